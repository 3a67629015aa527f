"""Results as rows, and rows as CSV files."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import Geometry, conversion
from mfseg.image.ground import mean_pixel_areas, true_pixel_size
from mfseg.io.atomic import atomic
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.versions import VERSIONS
from mfseg.io.names import printable
from mfseg.io.source import Index
from mfseg.measure.scores import Score
from mfseg.notices import Notice
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate, Result
from mfseg.settings import Settings

Row = dict[str, Any]

DESCRIPTORS = "* No scaling law holds, so this is only a descriptor: a slope over the stated range."
_STAMP_COLUMNS = ["settings", "mfseg_version", "table_version"]
# A spreadsheet that splits at semicolons or tabs ignores our quotes, so a cell can begin after any of these.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])|^(?=[\t\r])')


@cache
def software_version() -> str:
    return version("napari-multifractal")


def class_rows(estimate: Estimate, geometry: Geometry, ndim: int = 2, ground: Array | None = None) -> list[Row]:
    """One row per class. An empty class has no measurements, nor has one past those that were fitted.

    With `ndim` 3, the last three axes of `geometry` are a volume: pixels are voxels, and the area is a volume.
    `ground` is the area of each class's mean pixel, on a map where that varies.
    """
    extent, length, unit = pixel_measures(geometry, ndim)
    if ground is None and ndim == 2:
        ground = mean_pixel_areas(geometry, len(estimate.area), getattr(estimate, "labels", None))
    intervals, total = getattr(estimate, "area_interval", ()), max(int(estimate.area.sum()), 1)
    rows, error = [], getattr(estimate, "predicted_error", None)
    for index, pixels in enumerate(estimate.area.tolist()):
        extent = extent if ground is None else float(ground[index])
        codes = notice_codes(estimate.notices, index + 1)
        row: Row = {
            "class": index + 1,
            "pixels": pixels,
            "share": pixels / total,
            "area": pixels * extent,
            "area_unit": "voxel" if unit == "voxel" else unit + "²³"[ndim - 2],
        }
        if index >= len(estimate.c1):
            rows += [{**row, "scaling_holds": False, "notices": codes}] if pixels else []
            continue
        for name, means, bounds in (
            ("c1", estimate.c1, estimate.c1_interval),
            ("c2", estimate.c2, estimate.c2_interval),
        ):
            for column, value in zip(
                (name, f"{name}_low", f"{name}_high"), (means[index], *bounds[index]), strict=True
            ):
                row[column] = float(value) if pixels and math.isfinite(value) else None
        row["scaling_holds"] = bool(estimate.scaling_holds[index])
        row["verdict"] = estimate.verdict[index]
        if len(intervals):  # painting on a result can move an area out of its interval
            low, high = min(int(intervals[index][0]), pixels), max(int(intervals[index][1]), pixels)
            row |= {"share_low": low / total, "share_high": min(high / total, 1.0)}
            row |= {"area_low": low * extent, "area_high": high * extent}
        for column, value in _description(estimate, index, length).items():
            row[column] = float(value) if pixels and math.isfinite(value) else None
        rows.append({**row, "length_unit": unit, "notices": codes, "predicted_error": error})
    return rows


def converted(row: Row, unit: str) -> Row:
    """A class's row with its sizes in another unit of length, if theirs is one."""
    if (factor := conversion(row.get("length_unit", ""), unit)) is None or factor == 1:
        return row
    power = 2 if row["area_unit"].endswith("²") else 3
    powers = dict.fromkeys(("area", "area_low", "area_high"), power)
    powers |= dict.fromkeys(("scaling_from", "scaling_to", "grain_size"), 1)
    sizes = {key: row[key] * factor**power for key, power in powers.items() if row.get(key) is not None}
    return {**row, **sizes, "length_unit": unit, "area_unit": unit + row["area_unit"][-1]}


def notice_codes(notices: Iterable[Notice], label: int | None = None) -> str:
    """The cell of a table that lists the codes which concern one class."""
    return " ".join(dict.fromkeys(notice.code for notice in notices if notice.label in (None, label)))


def with_notices(rows: Sequence[Row], notices: Iterable[Notice]) -> list[Row]:
    """With the codes of notices that concern the whole file, such as its reader's."""
    codes = notice_codes(notices).split()
    return [{**row, "notices": " ".join(dict.fromkeys([*codes, *row.get("notices", "").split()]))} for row in rows]


def pixel_measures(geometry: Geometry, ndim: int) -> tuple[float, float, str]:
    """A pixel's area or a voxel's volume, the length that sizes in pixels count, and their unit."""
    if ndim == 2:
        size, unit = true_pixel_size(geometry)
        area = math.prod(size or (1, 1))
        return area, math.sqrt(area), unit
    matrix, unit = geometry.in_space()
    if not unit:
        return 1, 1, "voxel"
    return abs(float(np.linalg.det(matrix))), float(np.linalg.norm(matrix[:3, :3], axis=0).min()), unit


def _description(estimate: Estimate, index: int, length: float) -> dict[str, float]:
    (finest, coarsest), textures = estimate.scaling_range[index], estimate.textures
    return {
        "scaling_from_pixels": finest,
        "scaling_to_pixels": coarsest,
        "scaling_from": finest * length,
        "scaling_to": coarsest * length,
        "mean_level": textures.mean_level[index],
        "contrast": textures.contrast[index],
        "grain_size_pixels": textures.grain_size[index],
        "grain_size": textures.grain_size[index] * length,
        "direction": textures.direction[index],
        "direction_strength": textures.direction_strength[index],
    }


def plane_rows(estimates: Mapping[Index, Estimate], geometry: Geometry, ndim: int = 2, labels: Any = None) -> list[Row]:
    """The column `plane` holds the index of each plane or, with `ndim` 3, of each volume.

    `labels` are those of all planes, by which a map's ground areas are summed row by row.
    """
    rows = []
    for index, estimate in estimates.items():
        ground = None if labels is None or ndim == 3 else mean_pixel_areas(geometry, len(estimate.area), labels, index)
        rows += [{"plane": " ".join(map(str, index)), **row} for row in class_rows(estimate, geometry, ndim, ground)]
    return rows


def with_names(rows: Sequence[Row], legend: Legend) -> list[Row]:
    """Each class's name and colour, after its number. A label past the legend was painted by hand, and has none."""
    entries = dict(enumerate(zip(legend.names, legend.colours, strict=True), 1))
    named = []
    for row in rows:
        name, colour = entries.get(row["class"], ("", ""))
        leading: Row = {key: row[key] for key in ("plane", "band", "class") if key in row}
        named.append({**leading, "name": name, "colour": colour, **row})
    return named


def named_notes(estimate: Estimate, legend: Legend) -> list[str]:
    return [re.sub(r"^Class (\d+)", lambda found: legend.names[int(found[1]) - 1], note) for note in estimate.notes]


def interval_text(row: Row, name: str, separator: str = " ") -> str:
    """c1 or c2 with its interval, for people. A descriptor has an asterisk, which `DESCRIPTORS` explains."""
    if not (row["scaling_holds"] or is_descriptive(row)):
        return "not measured" if row.get("pixels", 1) else "empty"
    digits = 2 if name == "c1" else 3
    if not row["scaling_holds"]:
        return f"{row[name]:.{digits}f}*"
    mean, low, high = (f"{row[name + suffix]:.{digits}f}" for suffix in ("", "_low", "_high"))
    return f"{mean}{separator}({low}, {high})"


def is_descriptive(row: Row) -> bool:
    """Whether c1 and c2 were measured, but are only slopes over the row's range."""
    return not row["scaling_holds"] and "no-scaling-law" in (row.get("notices") or "").split()


def range_text(row: Row) -> str:
    """The sizes of detail that c1 and c2 were fitted over."""
    return length_text(row, "scaling_from", "scaling_to") if row["scaling_holds"] or is_descriptive(row) else ""


def number_text(value: float, digits: int) -> str:
    """Without an exponent, unless it is tiny."""
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def share_text(row: Row, separator: str = " ") -> str:
    interval = f"{separator}({row['share_low']:.1%}, {row['share_high']:.1%})" if "share_low" in row else ""
    return f"{row['share']:.1%}{interval}"


def length_text(row: Row, *columns: str) -> str:
    """A length, or a range given two columns, in pixels and in the image's unit; empty if it was not measured."""
    if any(row.get(column) is None for column in columns):
        return ""
    pixels, lengths = ("–".join(number_text(row[column + end], 3) for column in columns) for end in ("_pixels", ""))
    unit = row["length_unit"]
    return f"{pixels} px" if unit in ("pixel", "voxel") else f"{pixels} px ({lengths} {unit})"


def score_rows(score: Score, unit: str = "pixel") -> list[Row]:
    """`unit` is that of the spacing that the score was given."""
    return [
        {
            "true_class": int(value),
            "matched_label": int(score.matches[at]),
            "dice": float(score.dice[at]),
            "mean_dice": score.mean_dice,
            "error": score.error,
            "iou": float(score.iou[at]),
            "hausdorff95": float(score.hausdorff95[at]),
            "length_unit": unit,
            **{
                f"pixels_labelled_{label}": int(count)
                for label, count in zip(score.label_values, score.confusion[at], strict=True)
            },
        }
        for at, value in enumerate(score.truth_values)
    ]


def trace_rows(result: Result) -> list[Row]:
    betas = ["beta_scale", *(f"beta_{size}px" for size in result.scale_labels)]
    return [
        {
            "chain": chain + 1,
            "iteration": index + 1,
            "burn_in": index < result.settings.burn_in,
            **{f"c2_class_{number}": float(value) for number, value in enumerate(draws, 1)},
            **dict(zip(betas, result.granularity_trace[chain, index].tolist(), strict=True)),
        }
        for chain, trace in enumerate(result.c2_trace)
        for index, draws in enumerate(trace)
    ]


def write_table(path: Path, rows: Sequence[Row], settings: Settings | None, overwrite: bool) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    version = VERSIONS["class table" if "class" in columns else "table"]
    stamp = [json.dumps(settings_document(settings)) if settings else "", software_version(), version]
    # The byte-order mark makes Excel read UTF-8.
    with (
        atomic(path, overwrite) as partial,
        partial.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(columns + _STAMP_COLUMNS)
        writer.writerows([_as_text(row.get(column)) for column in columns] + stamp for row in rows)


def _first_lines(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            return list(islice(csv.reader(file), 2))
        except csv.Error:
            return []


def is_own_table(path: Path) -> bool:
    """Whether `write_table` made this file, and nobody has added a column after its own."""
    return [header[-3:] for header in _first_lines(path)[:1]] == [_STAMP_COLUMNS]


def was_written_with(path: Path, settings: Settings) -> bool:
    try:
        saved = parse_json(_first_lines(path)[1][-3], path.name)
    except (IndexError, ValueError):
        return False
    return is_own_table(path) and json.dumps(saved) == json.dumps(as_saved_then(settings, saved))


def as_saved_then(settings: Settings, saved: Any) -> dict[str, Any]:
    """The settings without the fields that are newer than `saved`, as long as those are at their defaults."""
    known, defaults = saved if isinstance(saved, dict) else {}, settings_document(Settings())
    stored = settings_document(settings)
    if "outline" not in known:  # version 1 wrote its default scales as a pair, and measured over no others
        stored["scales"] = (1, 3) if stored["scales"] == "auto" else stored["scales"]
        del stored["scaling_range"]
    return {name: value for name, value in stored.items() if name in known or value != defaults.get(name)}


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula, or reading "nan" as text."""
    if isinstance(value, float) and math.isnan(value):
        return None
    return _FORMULA_START.sub(r"\g<0>'", printable(value, keep="\t\r\n")) if isinstance(value, str) else value
