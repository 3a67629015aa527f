"""Make the table of an image's classes: their areas, and their c1, c2 and texture.

docs/formats.md lists its columns.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.estimating import estimate
from mfseg.api.images import Image
from mfseg.api.labelled import Labelled
from mfseg.api.progress import Progress, ignore_progress
from mfseg.image.geometry import get_conversion_factor
from mfseg.image.ground import measure_pixel, measure_rows
from mfseg.image.prepared import NothingToAnalyse
from mfseg.io.documents.tables import Row
from mfseg.io.masks.reading import Tell, silent
from mfseg.io.source import Index, Window
from mfseg.notices import Notice
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate, Result
from mfseg.settings import Settings

_AREA_COLUMNS = ("area", "area_low", "area_high")
_SAME_IN_ALL_BANDS = ("plane", "pixels", "share", "area", "area_unit", "predicted_error")
_LENGTH_COLUMNS = ("scaling_from", "scaling_to", "grain_size")


def tabulate_classes(
    labelled: Labelled, estimates: Mapping[Index, Estimate], notices: Iterable[Notice] = ()
) -> list[Row]:
    """Return a row for each class of each plane or volume.

    Areas are counted in the labels, and shares are of the analysed pixels. The other columns come from the part's
    estimate, if it has one. An estimate describes either every class, or those that are present in the part.
    `notices` concern the whole image.
    """
    pixel_area, pixel_length, unit = measure_pixel(labelled.geometry, labelled.ndim)
    rows = []
    for index in labelled.indices():
        counts, areas, n_analysed = _count_pixels(labelled, index, pixel_area)
        if not n_analysed:
            continue
        part_estimate = estimates.get(index)
        estimated = [value for value in counts if counts[value]]
        if part_estimate and len(part_estimate.area) == len(counts):
            estimated = list(counts)
        for value, style in labelled.classes.items():
            row: Row = {"plane": labelled.name_part(index), "class": value, "name": style.name, "colour": style.colour}
            row["pixels"] = counts[value]
            row["share"] = counts[value] / n_analysed
            row["area"] = areas[value]
            row["area_unit"] = name_area_unit(unit, labelled.ndim)
            row["scaling_holds"] = False
            class_notices = list(notices)
            if part_estimate and value in estimated:
                position = estimated.index(value)
                row |= _describe_class(part_estimate, position, pixel_length)
                row |= _describe_sensitivity(part_estimate, position, row, n_analysed)
                class_notices += [notice for notice in part_estimate.notices if notice.label in (None, value)]
            row["length_unit"] = unit
            row["notices"] = " ".join(dict.fromkeys(notice.code for notice in class_notices))
            row["predicted_error"] = getattr(part_estimate, "predicted_error", None)
            rows.append(row)
    return rows


def estimate_classes(
    labelled: Labelled, image: Image, settings: Settings, tell: Tell = silent
) -> dict[Index, Estimate]:
    """Measure c1, c2 and texture in labels that no run has measured, such as a mask or a correction."""
    arguments = asdict(replace(settings, n_classes=2))
    estimates = {}
    for index, part in labelled.parts():
        if not (part > 0).any():
            continue
        try:
            image.check_fits(settings)
            pixels = image.read(index)
            estimates[index] = estimate(pixels, part.clip(0), channel_axis=-1, spacing=image.spacing, **arguments)
        except ValueError as error:  # the areas stand without them
            tell(f"c1 and c2 were not measured. {error}")
    return estimates


def measure_classes(labelled: Labelled, image: Image | None, settings: Settings, tell: Tell = silent) -> list[Row]:
    """Return the class table of any labels, with c1, c2 and texture if their image is given."""
    if image is None:
        return tabulate_classes(labelled, {})
    return tabulate_classes(labelled, estimate_classes(labelled, image, settings, tell), image.notices)


def name_area_unit(unit: str, ndim: int) -> str:
    """Return the unit of area, or of volume, that goes with a unit of length."""
    if unit == "voxel":
        return unit
    return f"{unit}²" if ndim == 2 else f"{unit}³"


def convert_row(row: Row, unit: str) -> Row:
    """Return a class's row with its sizes in another unit of length, if they can be converted."""
    factor = get_conversion_factor(row.get("length_unit", ""), unit)
    if factor is None or factor == 1:
        return row
    ndim = 2 if row["area_unit"].endswith("²") else 3
    converted = {**row, "length_unit": unit, "area_unit": name_area_unit(unit, ndim)}
    for columns, power in ((_AREA_COLUMNS, ndim), (_LENGTH_COLUMNS, 1)):
        for column in columns:
            if row.get(column) is not None:
                converted[column] = row[column] * factor**power
    return converted


def list_notice_codes(rows: Sequence[Row]) -> list[str]:
    """Return the distinct codes in the column `notices`."""
    codes = (code for row in rows for code in (row.get("notices") or "").split())
    return list(dict.fromkeys(codes))


def find_predicted_error(rows: Sequence[Row]) -> float | None:
    """Return the highest predicted error of an image's parts. Corrected labels have none."""
    return max((row["predicted_error"] for row in rows if row.get("predicted_error") is not None), default=None)


def _count_pixels(labelled: Labelled, index: Index, pixel_area: float) -> tuple[dict[int, int], dict[int, float], int]:
    """Return each class's pixels and area in one part, and the number of analysed pixels."""
    ground_sizes = measure_rows(labelled.geometry) if labelled.ndim == 2 else None
    counts = dict.fromkeys(labelled.classes, 0)
    ground_areas = dict.fromkeys(labelled.classes, 0.0)
    n_analysed = 0
    for window in _list_blocks(labelled.labels, labelled.ndim):
        block = np.asarray(labelled.labels[(*index, *window)])
        n_analysed += int(np.count_nonzero(labelled.find_analysed(block)))
        for value in counts:
            inside = block == value
            counts[value] += int(np.count_nonzero(inside))
            if ground_sizes is not None:  # on this map, the area of a pixel changes from row to row
                ground_areas[value] += float(inside.sum(axis=1) @ ground_sizes[window[0]].prod(axis=1))
    if ground_sizes is not None:
        return counts, ground_areas, n_analysed
    return counts, {value: float(count * pixel_area) for value, count in counts.items()}, n_analysed


def _list_blocks(labels: Any, ndim: int) -> Iterator[Window]:
    """List windows that cover one part: the chunks of a Zarr array, or else the whole."""
    shape = labels.shape[-ndim:]
    sides = getattr(labels, "chunks", labels.shape)[-ndim:]
    spans = [
        [slice(start, start + side) for start in range(0, size, side)] for size, side in zip(shape, sides, strict=True)
    ]
    return product(*spans)


def _describe_class(estimate: Estimate, position: int, pixel_length: float) -> Row:
    """Return the columns of one class's exponents and texture. A number that was not measured is None."""
    finest, coarsest = estimate.scaling_range[position]
    textures = estimate.textures
    numbers = {
        "c1": estimate.c1[position],
        "c1_low": estimate.c1_interval[position, 0],
        "c1_high": estimate.c1_interval[position, 1],
        "c2": estimate.c2[position],
        "c2_low": estimate.c2_interval[position, 0],
        "c2_high": estimate.c2_interval[position, 1],
        "scaling_from_pixels": finest,
        "scaling_to_pixels": coarsest,
        "scaling_from": finest * pixel_length,
        "scaling_to": coarsest * pixel_length,
        "mean_level": textures.mean_level[position],
        "contrast": textures.contrast[position],
        "grain_size_pixels": textures.grain_size[position],
        "grain_size": textures.grain_size[position] * pixel_length,
        "direction": textures.direction[position],
        "direction_strength": textures.direction_strength[position],
    }
    is_present = estimate.area[position] > 0
    row: Row = {}
    for column, number in numbers.items():
        row[column] = float(number) if is_present and math.isfinite(number) else None
    return row | {"scaling_holds": bool(estimate.scaling_holds[position]), "verdict": estimate.verdict[position]}


def _describe_sensitivity(estimate: Estimate, position: int, row: Row, n_analysed: int) -> Row:
    """Return the columns of the sensitivity range of one class's area, which only a run's own labels have."""
    intervals: Array | None = getattr(estimate, "area_interval", None)
    if intervals is None or not row["pixels"]:
        return {}
    low, high = intervals[position].tolist()
    pixel_area = row["area"] / row["pixels"]
    return {
        "share_low": low / n_analysed,
        "share_high": high / n_analysed,
        "area_low": low * pixel_area,
        "area_high": high * pixel_area,
    }


def tabulate_bands(
    image: Image,
    index: Index,
    result: Result,
    legend: Legend,
    bands: Sequence[int] = (),
    progress: Progress = ignore_progress,
) -> list[Row]:
    """Return a row for each band and each class that is present in the result of one part of an image.

    By default, the bands are those that the result used. A flat or empty band gets a note in place of numbers.
    """
    pixels, mask = image.read_whole(index, result.settings)
    labelled = Labelled.of_segmentation(result.labels, image.geometry, image.ndim, legend)
    settings = asdict(replace(result.settings, bands=()))
    bands = bands or result.settings.bands or range(pixels.shape[-1])
    rows = []
    for done, band in enumerate(bands, 1):
        importance = None if result.band_importance is None else float(result.band_importance[band])
        try:
            values = pixels[..., band : band + 1]
            measured = estimate(values, result.labels, mask=mask, channel_axis=-1, spacing=image.spacing, **settings)
            class_rows = tabulate_classes(labelled, {(): measured})
        except NothingToAnalyse as error:
            class_rows = [
                {**row, "note": str(error), "notices": "flat-channel"} for row in tabulate_classes(labelled, {})
            ]
        for row in class_rows:
            if row["pixels"]:
                own_columns = {column: value for column, value in row.items() if column not in _SAME_IN_ALL_BANDS}
                rows.append({"band": band, "importance": importance, **own_columns})
        progress(done, len(bands))
    return rows
