"""One HTML file that holds everything: no scripts, and nothing to fetch. page.html is its template."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from mfseg.api.files import Segmentation, get_legend
from mfseg.io.atomic import atomic
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.tables import get_software_version
from mfseg.io.names import printable
from mfseg.report.methods import CITATION, describe_methods
from mfseg.report.sections import Picture, Section, describe_image, middle_index
from mfseg.report.tables import Table, make_class_tables
from mfseg.sampling.areas import SENSITIVITY
from mfseg.sampling.legend import Legend
from mfseg.settings import Settings


@dataclass(frozen=True)
class Finding:
    """A part of the overview, such as a comparison of groups."""

    title: str
    sentences: Sequence[str] = ()
    tables: Sequence[Table] = ()
    chart: str = ""  # from `Chart.inline`
    pictures: Sequence[Picture] = ()


def write_report(
    path: Path,
    title: str,
    sections: Sequence[Section],
    overwrite: bool,
    *,
    opening: Sequence[str] = (),
    findings: Sequence[Finding] = (),
    methods: Sequence[str] = (),
    settings: Settings | None = None,
) -> None:
    """Write a page with an overview, the `findings` and the paragraphs of `methods`, and then each section."""
    from jinja2 import Environment, StrictUndefined

    check_report_name(path)
    present = [row for section in sections for row in section.rows if row["pixels"]]
    if present and not any("scaling law" in sentence for sentence in opening):
        scaling = sum(bool(row["scaling_holds"]) for row in present)
        share = f"{scaling} of {len(present)} ({scaling / len(present):.0%})"
        opening = [*opening, f"Classes that follow a scaling law: {share}."]
    several = sum(bool(section.figures) for section in sections) > 1
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, finalize=_visible)
    page = environment.from_string(files("mfseg.report").joinpath("page.html").read_text("utf-8")).render(
        title=title,
        opening=[f"Texture segmentation by napari-multifractal {get_software_version()}.", *opening],
        thumbnails=list(enumerate(sections, 1)) if several else [],
        legend=dict.fromkeys((row["name"], *Legend((), [row["colour"]]).colours) for row in present if row["colour"]),
        findings=findings,
        methods=methods,
        settings=settings_document(settings) if settings else {},
        citation=CITATION,
        sections=sections,
        make_class_tables=make_class_tables,
        sensitivity=SENSITIVITY,
    )
    with atomic(path, overwrite) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def check_report_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is a web page, so its name must end in .html, unlike {path.name}.")


def _visible(value: Any) -> Any:
    """Spell out control characters in text, but not in markup, which is a subclass of str."""
    return printable(value) if type(value) is str else value


def report_segmentation(path: Path, segmentation: Segmentation, overwrite: bool, saved: Path | None = None) -> None:
    """Write the report. `saved` is the file of the labels, which is needed if they were made in tiles."""
    image = segmentation.image
    estimates = segmentation.batch.estimates
    estimate = segmentation.result or estimates.get(middle_index(image))
    notes = [segmentation.describe(), *map(str, segmentation.list_remarks())]
    labels = saved or segmentation.batch.labels
    section = describe_image(image, labels, get_legend(segmentation.classes), segmentation.rows, estimate, notes)
    methods = describe_methods(segmentation.classes, segmentation.settings, image.ndim, segmentation.applied)
    write_report(path, image.name, [section], overwrite, methods=[methods], settings=segmentation.settings)
