"""One HTML file that holds everything: no scripts, and nothing to fetch. page.html is its template."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from mfseg._jit import Array
from mfseg.image.geometry import Geometry
from mfseg.io.atomic import atomic
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.tables import Row, class_rows, named_notes, software_version, with_names
from mfseg.io.names import printable
from mfseg.notices import NEEDS_A_LOOK
from mfseg.report.charts import scaling_chart
from mfseg.report.methods import CITATION, methods_paragraph
from mfseg.report.overlays import View, thumbnail, views
from mfseg.report.tables import Table, class_tables
from mfseg.sampling.areas import SENSITIVITY
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate
from mfseg.settings import Settings


@dataclass(frozen=True)
class Picture:
    """A view, as data URLs."""

    caption: str
    image: str
    overlay: str = ""
    thumbnail: str = ""


@dataclass(frozen=True)
class Section:
    """The part of a report for one image or volume. It holds no large array, so a folder's can all be kept."""

    title: str
    notes: Sequence[str]
    rows: Sequence[Row] = ()
    figures: Sequence[Picture] = ()
    charts: str = ""  # from `Chart.inline`
    comparisons: Sequence[str] = ()
    settings: Settings | None = None
    methods: str = ""
    status: str = ""  # in a review

    @property
    def flags(self) -> list[str]:
        """Why the image deserves a look."""
        return [code for code in flags_of(self.rows) if code in NEEDS_A_LOOK] if self.rows else ["not segmented"]

    @property
    def remark(self) -> str:
        error = predicted_error(self.rows)
        return ", ".join(filter(None, (self.status, "" if error is None else f"predicted error {error:.0%}")))


@dataclass(frozen=True)
class Finding:
    """A part of the overview, such as a comparison of groups."""

    title: str
    sentences: Sequence[str] = ()
    tables: Sequence[Table] = ()
    chart: str = ""  # from `Chart.inline`
    pictures: Sequence[Picture] = ()


def flags_of(rows: Sequence[Row]) -> list[str]:
    """The codes in the `notices` column of an image's rows."""
    return list(dict.fromkeys(code for row in rows for code in (row.get("notices") or "").replace(";", " ").split()))


def predicted_error(rows: Sequence[Row]) -> float | None:
    """The highest of an image's planes. Older tables have none."""
    return max((row["predicted_error"] for row in rows if row.get("predicted_error") is not None), default=None)


def section_of(
    title: str,
    pixels: Array,
    labels: Array,
    estimate: Estimate,
    classes: Classes,
    settings: Settings,
    geometry: Geometry,
    notes: Sequence[str] = (),
    applied: bool = False,
) -> Section:
    """For (H, W) or (Z, H, W) `labels`, and `pixels` of that shape with any channels last.

    `notes` are shown first, such as a result's reason. `applied` says that the classes were fitted beforehand.
    """
    pixels = pixels if pixels.ndim > labels.ndim else pixels[..., None]
    shown = views(pixels.__getitem__, labels.__getitem__, labels.shape, classes.colours, steps(geometry, labels.ndim))
    rows = with_names(class_rows(estimate, geometry, labels.ndim), Legend(classes.names, classes.colours))
    methods = methods_paragraph(classes.model, settings, classes.scales, labels.ndim, applied)
    section = Section(title, notes, rows, figures(shown), settings=settings, methods=methods)
    return with_scaling(section, estimate, classes, labels.ndim)


def steps(geometry: Geometry, ndim: int) -> list[float] | None:
    return np.linalg.norm(geometry.in_space()[0][:3, :3], axis=0).tolist() if ndim == 3 else None


def with_scaling(section: Section, estimate: Estimate, classes: Classes, ndim: int) -> Section:
    comparisons = [*estimate.comparisons(classes.names), *named_notes(estimate, Legend(classes.names))]
    chart = scaling_chart(estimate, classes.colours, ndim)
    return replace(section, charts=chart.inline() if chart else "", comparisons=comparisons)


def figures(shown: Sequence[View]) -> list[Picture]:
    return [Picture(one.caption, *map(data_url, (one.image, one.overlay, thumbnail(one)))) for one in shown]


def data_url(image: Image.Image) -> str:
    encoded = io.BytesIO()
    image.save(encoded, "JPEG", quality=88, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(encoded.getvalue()).decode()


def write_report(
    path: Path,
    title: str,
    sections: Sequence[Section],
    overwrite: bool,
    *,
    opening: Sequence[str] = (),
    findings: Sequence[Finding] = (),
    review: str = "",
) -> None:
    """An overview, `findings` and the methods, then each section. `review` is added to the methods."""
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
        opening=[f"Texture segmentation by napari-multifractal {software_version()}.", *opening],
        thumbnails=list(enumerate(sections, 1)) if several else [],
        legend=dict.fromkeys((row["name"], *Legend((), [row["colour"]]).colours) for row in present if row["colour"]),
        findings=findings,
        ways=_ways(sections),
        review=review,
        citation=CITATION,
        sections=sections,
        class_tables=class_tables,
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


def _ways(sections: Sequence[Section]) -> dict[tuple[str, str], list[str]]:
    """For each methods paragraph and its settings, the images that were segmented in that way."""
    ways: dict[tuple[str, str], list[str]] = {}
    for section in sections:
        if section.settings:
            listed = "; ".join(f"{name} = {value}" for name, value in settings_document(section.settings).items())
            ways.setdefault((section.methods, listed), []).append(section.title)
    return ways
