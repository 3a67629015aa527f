"""One HTML file that holds everything: no scripts, and nothing to fetch."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from mfseg._jit import Array
from mfseg.image.geometry import Geometry
from mfseg.io.atomic import atomic
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.tables import (
    Row,
    class_rows,
    interval_text,
    length_text,
    named_notes,
    number_text,
    share_text,
    software_version,
    with_names,
)
from mfseg.io.names import printable
from mfseg.report.charts import scaling_charts
from mfseg.report.methods import CITATION, methods_paragraph
from mfseg.report.overlays import View, views
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate
from mfseg.settings import Settings

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 62em; margin: 2em auto;
       padding: 0 1em; overflow-wrap: break-word }
h2 { border-top: 1px solid #ccc; padding-top: .8em }
table { border-collapse: collapse; margin: 1em 0; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .25em .7em; border-bottom: 1px solid #ddd }
figure { display: inline-block; margin: 0 .6em .6em 0; vertical-align: top }
figcaption, .aside { color: #555; font-size: 13px }
img { max-width: 100% }
.swatch { display: inline-block; width: .8em; height: .8em; margin-right: .4em }
"""
_CHART_KEY = (
    "Dots are measured. Each line spans its class's scaling range, with the slope c1 or c2; it is dashed where the "
    "scaling law fails. D(h) is drawn for the classes that scale."
)
_CLEAR_DIRECTION = 0.15


@dataclass(frozen=True)
class Section:
    """The part of a report for one image or volume. It holds no large array, so a folder's can all be kept."""

    title: str
    notes: Sequence[str]
    rows: Sequence[Row] = ()
    figures: str = ""  # HTML
    charts: str = ""  # HTML
    comparisons: Sequence[str] = ()
    settings: Settings | None = None
    methods: str = ""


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
    return replace(section, charts="".join(scaling_charts(estimate, classes.colours, ndim)), comparisons=comparisons)


def figures(shown: Sequence[View]) -> str:
    return "".join(
        f"<div>{_figure(view.image, 'Image', view.caption)}{_figure(view.overlay, 'Classes', view.caption)}</div>"
        for view in shown
    )


def write_report(path: Path, title: str, sections: Sequence[Section], overwrite: bool) -> None:
    check_report_name(path)
    present = [row for section in sections for row in section.rows if row["pixels"]]
    scaling = sum(bool(row["scaling_holds"]) for row in present)
    share = f"Classes that follow a scaling law: {scaling} of {len(present)} ({scaling / max(len(present), 1):.0%})."
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{_STYLE}</style></head><body>",
        _tag("h1", title),
        _tag("p", f"Texture segmentation by napari-multifractal {software_version()}. {share}"),
        *(_section(section, len(sections) > 1 or section.title != title) for section in sections),
        "<h2>Methods</h2>",
        *_methods(sections),
        "<h2>Citation</h2>",
        _tag("p", CITATION),
        "</body></html>",
    ]
    with atomic(path, overwrite) as partial:
        partial.write_text("\n".join(parts), encoding="utf-8", errors="replace")


def check_report_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is a web page, so its name must end in .html, unlike {path.name}.")


def _text(value: Any) -> str:
    return escape(printable(str(value)))


def _tag(name: str, value: Any) -> str:
    return f"<{name}>{_text(value)}</{name}>"


def _figure(image: Image.Image, what: str, where: str) -> str:
    encoded, caption = io.BytesIO(), _text(", ".join(filter(None, (what, where))))
    image.save(encoded, "JPEG", quality=88, subsampling=0)
    source = "data:image/jpeg;base64," + base64.b64encode(encoded.getvalue()).decode()
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'


def _section(section: Section, titled: bool) -> str:
    parts = [_tag("h2", section.title) * titled, *(_tag("p", note) for note in section.notes), section.figures]
    if section.rows:
        parts += [_class_table(section.rows, columns) for columns in (_measured, _described)]
    parts += [_tag("p", sentence) for sentence in section.comparisons]
    if section.charts:
        parts += [f"<div>{section.charts}</div>", f'<p class="aside">{_text(_CHART_KEY)}</p>']
    return "\n".join(parts)


def _measured(row: Row) -> dict[str, str]:
    unit = row["area_unit"]
    bounds = [number_text(row[name], 4) for name in ("area_low", "area_high") if name in row]
    interval = f"\n({' to '.join(bounds)})" * bool(bounds)
    return {
        "Share (95%)": share_text(row, "\n"),
        f"{'Area' if unit.endswith('²') else 'Volume'}, {unit} (95%)": number_text(row["area"], 4) + interval,
        "c1 (95%)": interval_text(row, "c1", "\n"),
        "c2 (95%)": interval_text(row, "c2", "\n"),
        "Scaling range": length_text(row, "scaling_from", "scaling_to") * bool(row["scaling_holds"]),
    }


def _described(row: Row) -> dict[str, str]:
    level, contrast, strength = (row.get(name) for name in ("mean_level", "contrast", "direction_strength"))
    direction = f"{row['direction']:.0f}°" if strength and strength >= _CLEAR_DIRECTION else "none"
    return {
        "Mean level": "" if level is None else number_text(level, 4),
        "Contrast (SD)": "" if contrast is None else number_text(contrast, 3),
        "Grain size": length_text(row, "grain_size") or "no typical size" * (strength is not None),
        "Direction (strength)": "" if strength is None else f"{direction} ({strength:.2f})",
    }


def _class_table(rows: Sequence[Row], columns: Callable[[Row], dict[str, str]]) -> str:
    indexed = any(row.get("plane") for row in rows)
    lines = [_line("th", ["Index"] * indexed + ["Class", *columns(rows[0])])]
    for row in rows:
        swatch = f'<span class="swatch" style="background:{_text(row["colour"])}"></span>'
        name = _text(row["name"] or f"Class {row['class']}")
        cells = "".join(
            f"<td>{'<br>'.join(map(_text, value.splitlines())) or '–'}</td>" for value in columns(row).values()
        )
        lines.append(f"<tr>{_tag('td', row.get('plane')) * indexed}<td>{swatch}{name}</td>{cells}</tr>")
    return f"<table>{''.join(lines)}</table>"


def _line(cell: str, values: Iterable[Any]) -> str:
    return f"<tr>{''.join(_tag(cell, value) for value in values)}</tr>"


def _methods(sections: Sequence[Section]) -> list[str]:
    """Once for each way in which images were segmented."""
    ways: dict[tuple[str, str], list[str]] = {}
    for section in sections:
        if section.settings:
            listed = "; ".join(f"{name} = {value}" for name, value in settings_document(section.settings).items())
            ways.setdefault((section.methods, listed), []).append(section.title)
    return [
        _tag("h3", ", ".join(titles)) * (len(ways) > 1)
        + _tag("p", methods) * bool(methods)
        + f'<p class="aside">Settings: {_text(listed)}</p>'
        for (methods, listed), titles in ways.items()
    ]
