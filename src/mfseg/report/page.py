"""The report: one HTML file that holds everything, with no scripts and nothing to fetch. page.html is its template."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from mfseg.api.files import Segmentation, get_legend
from mfseg.io.atomic import write_atomically
from mfseg.io.documents.settings import describe_settings
from mfseg.io.documents.tables import Row, get_software_version
from mfseg.io.names import escape_controls
from mfseg.report.methods import CITATION, describe_methods
from mfseg.report.sections import Picture, Section, describe_image
from mfseg.report.tables import Table, check_colour, make_class_tables
from mfseg.settings import Settings


@dataclass(frozen=True)
class Finding:
    """A part of the overview, such as a comparison of groups."""

    title: str
    sentences: Sequence[str] = ()
    tables: Sequence[Table] = ()
    chart: str = ""  # from `Chart.inline`
    pictures: Sequence[Picture] = ()


def check_report_name(path: Path) -> None:
    """Refuse a name that a browser would not open as a page."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is a web page, so its name must end in .html, unlike {path.name}.")


def report_segmentation(
    path: Path, segmentation: Segmentation, overwrite: bool, labels_file: Path | None = None
) -> None:
    """Write the report of one image. Labels that were made in tiles must be read from their `labels_file`."""
    image = segmentation.image
    estimate = segmentation.result or segmentation.batch.estimates.get(image.middle_index)
    notes = [segmentation.describe(), *map(str, segmentation.list_remarks())]
    labels = labels_file or segmentation.batch.labels
    section = describe_image(image, labels, get_legend(segmentation.classes), segmentation.rows, estimate, notes)
    methods = describe_methods(segmentation.classes, segmentation.settings, image.ndim, segmentation.applied)
    write_report(path, image.name, [section], overwrite, methods=[methods], settings=segmentation.settings)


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
    """Write a page with the `opening` sentences, thumbnails, the `findings`, the `methods`, and then each section."""
    from jinja2 import Environment, StrictUndefined  # slow to import

    check_report_name(path)
    present_classes = [row for section in sections for row in section.rows if row["pixels"]]
    opening = [f"Texture segmentation by napari-multifractal {get_software_version()}.", *opening]
    if present_classes:
        opening.append(_describe_scaling_laws(present_classes))
    legend = [(row["name"], check_colour(row["colour"])) for row in present_classes if row["colour"]]

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, finalize=_make_printable)
    template = environment.from_string(files("mfseg.report").joinpath("page.html").read_text("utf-8"))
    page = template.render(
        title=title,
        opening=opening,
        has_thumbnails=sum(bool(section.figures) for section in sections) > 1,
        legend=dict.fromkeys(legend),
        findings=findings,
        methods=methods,
        settings=describe_settings(settings) if settings else {},
        citation=CITATION,
        sections=sections,
        make_class_tables=make_class_tables,
    )
    with write_atomically(path, overwrite) as hidden:
        hidden.write_text(page, encoding="utf-8", errors="replace")


def _describe_scaling_laws(class_rows: Sequence[Row]) -> str:
    n_scaling = sum(bool(row["scaling_holds"]) for row in class_rows)
    return f"Classes that follow a scaling law: {n_scaling} of {len(class_rows)} ({n_scaling / len(class_rows):.0%})."


def _make_printable(value: Any) -> Any:
    """Spell out control characters in text, but not in markup, which is a subclass of str."""
    if type(value) is str:
        return escape_controls(value)
    return value
