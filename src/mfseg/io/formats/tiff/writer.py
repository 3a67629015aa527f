"""Write labels and probabilities as TIFF, with their geometry where other programs look for it.

An image or a map is a plain TIFF, with resolution tags or GeoTIFF tags. A stack or a volume is an ImageJ hyperstack or
an OME-TIFF, since microscopy programs take a spacing in depth only from those.
"""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mfseg.image.geometry import CHANNEL, TIME, Axis, Geometry, get_conversion_factor, get_unit_kind
from mfseg.io.axes import LETTERS_BY_KIND
from mfseg.io.formats.geotags import TAG_TYPES, make_geotags
from mfseg.io.formats.planes import Planes
from mfseg.io.formats.tiff.calibration import ORIENTATION_TAG
from mfseg.io.formats.tiff.pixels import NO_DATA_TAG
from mfseg.io.formats.tiff.reader import RECORD_TAG

_ROWS_PER_STRIP = 256  # Strips are written because ImageJ and ITK cannot read tiles.
_LARGEST_RATIONAL = 2**32 - 1
_LARGEST_IMAGEJ_BYTES = 2**32 - 2**27  # Past this, a file needs BigTIFF, which ImageJ's format lacks.


def write_tiff(path: Path, data: Any, geometry: Geometry, record: dict[str, Any]) -> None:
    """Write a plain TIFF strip by strip, so that `data` may be larger than memory."""

    def compress_strips() -> Iterator[bytes]:
        for index in np.ndindex(data.shape[:-2]):
            for top in range(0, data.shape[-2], _ROWS_PER_STRIP):
                strip = data[(*index, slice(top, top + _ROWS_PER_STRIP))]
                yield zlib.compress(np.asarray(strip).tobytes())

    # GIS tools want a map's planes as the bands of one page, and ImageJ reads only separate pages.
    has_bands = geometry.on_map and data.ndim == 3 and 1 < data.shape[0] < 2**16
    tifffile.imwrite(
        path,
        compress_strips(),
        shape=data.shape,
        dtype=data.dtype,
        rowsperstrip=_ROWS_PER_STRIP,
        photometric="minisblack",
        planarconfig="separate" if has_bands else None,
        compression="zlib",
        bigtiff=math.prod(data.shape) * data.dtype.itemsize > 2**31,
        metadata={"axes": _choose_letters(geometry), "mfseg": record},
        extratags=_make_extra_tags(geometry, holds_labels=data.dtype.kind == "u"),
        **_make_resolution_options(geometry),
    )


def _make_extra_tags(geometry: Geometry, holds_labels: bool) -> list[Any]:
    """Return the tags of a map and of an orientation. They go on every page, which GIS tools each read alone."""
    tags: list[Any] = []
    for code, value in make_geotags(geometry).items():
        if TAG_TYPES[code] == "s":
            tags.append((code, "s", 0, value.encode(), False))  # tifffile refuses a str that is not ASCII.
        else:
            tags.append((code, TAG_TYPES[code], len(value), value, False))
    if tags and holds_labels:
        tags.append((NO_DATA_TAG, "s", 0, "0", False))
    if geometry.orientation != 1:
        tags.append((ORIENTATION_TAG, "H", 1, geometry.orientation, False))
    return tags


def _choose_letters(geometry: Geometry) -> str:
    """Return a different one of tifffile's letters for each axis. An unnamed axis takes a spare one, Z first."""
    known_letters = [LETTERS_BY_KIND.get(axis.kind, "") for axis in geometry.axes[:-2]]
    spare_letters = [letter for letter in "PEARTZ" if letter not in known_letters]
    letters = "YX"
    for letter in reversed(known_letters):
        if not letter or letter in letters:
            letter = spare_letters.pop()
        letters = letter + letters
    return letters


def _make_resolution_options(geometry: Geometry) -> dict[str, Any]:
    """Return tifffile's arguments for the resolution tags, if the pixel size is known and they can hold it."""
    centimetres = get_conversion_factor(geometry.unit, "cm")
    if not geometry.pixel_size or not centimetres or geometry.on_map:
        return {}
    resolution = tuple(1 / (step * centimetres) for step in reversed(geometry.pixel_size))
    if min(resolution) <= 1 / _LARGEST_RATIONAL or max(resolution) >= _LARGEST_RATIONAL:
        return {}
    return {"resolution": resolution, "resolutionunit": "CENTIMETER"}


def find_hyperstack_letters(planes: Planes) -> str:
    """Return the letters of a stack whose axes are already in ImageJ's order. For anything else, return ""."""
    geometry = planes.geometry
    if geometry.on_map or geometry.orientation != 1 or 1 in planes.shape:
        return ""
    stack_letters = "".join(LETTERS_BY_KIND.get(axis.kind, "?") for axis in geometry.axes[:-2])
    if stack_letters not in ("T", "Z", "TZ", "ZC", "TC", "TZC"):
        return ""
    return stack_letters + "YX"


def arrange_hyperstack(planes: Planes, file_name: str) -> tuple[Planes, str]:
    """Put volumes, whose depth comes just before their rows, in ImageJ's order TZC. Return them with their letters."""
    axes = planes.geometry.axes
    depth_axis = len(planes.shape) - 3
    axes_by_letter = {}
    if planes.shape[depth_axis] > 1:  # tifffile drops axes of length 1 on reading, so none is written.
        axes_by_letter["Z"] = depth_axis
    leading_axes = [axis for axis in range(depth_axis) if planes.shape[axis] > 1]
    # The named axes choose first, and an unnamed one takes whichever place is left.
    for axis in sorted(leading_axes, key=lambda axis: axes[axis].kind not in (TIME, CHANNEL)):
        wanted_letters = "CT" if axes[axis].kind == CHANNEL else "TC"
        free_letters = [letter for letter in wanted_letters if letter not in axes_by_letter]
        if not free_letters:
            raise ValueError(
                f"{file_name} cannot hold {len(leading_axes)} axes before depth. Write .zarr or .h5 instead."
            )
        axes_by_letter[free_letters[0]] = axis
    letters = "".join(letter for letter in "TZC" if letter in axes_by_letter)
    return planes.reorder_stack([axes_by_letter[letter] for letter in letters]), letters + "YX"


def write_hyperstack(path: Path, planes: Planes, letters: str, record: dict[str, Any], is_ome: bool) -> None:
    """Write an ImageJ hyperstack, or an OME-TIFF if that is asked for or the array needs BigTIFF."""
    space, unit = _find_calibrated_axes(planes.geometry, letters)
    interval = 0.0
    if letters[0] == "T":
        time = planes.geometry.axes[0]
        interval = time.step * (get_conversion_factor(time.unit, "s") or 0)

    needs_bigtiff = math.prod(planes.shape) * planes.dtype.itemsize > _LARGEST_IMAGEJ_BYTES
    if is_ome or needs_bigtiff:
        options = _make_ome_options(space, unit, interval)
        options["bigtiff"] = needs_bigtiff
    else:
        options = _make_imagej_options(space, unit, interval)
    options["metadata"]["axes"] = letters
    tifffile.imwrite(
        path,
        iter(planes),
        shape=planes.shape,
        dtype=planes.dtype,
        photometric="minisblack",
        compression="zlib",
        extratags=[(RECORD_TAG, "s", 0, json.dumps(record), True)],
        **options,
    )


def _find_calibrated_axes(geometry: Geometry, letters: str) -> tuple[dict[str, Axis], str]:
    """Return the calibrated spatial axes by letter, with their steps and origins in one unit, and that unit."""
    for spatial_letters in ("ZYX", "YX"):
        if spatial_letters[0] not in letters:
            continue
        space = geometry.take([letters.index(letter) for letter in spatial_letters])
        steps = space.spacing(len(spatial_letters))
        unit = space.axes[-1].unit
        if not steps or not get_unit_kind(unit):
            continue
        axes = {}
        for letter, axis, step in zip(spatial_letters, space.axes, steps, strict=True):
            origin = 0.0
            if geometry.direction is None:  # Neither format can turn a volume, so a turned one gets no origin.
                origin = axis.origin * (get_conversion_factor(axis.unit, unit) or 0)
            axes[letter] = axis.with_calibration(step, unit, origin)
        return axes, unit
    return {}, ""


def _make_ome_options(space: dict[str, Axis], unit: str, interval: float) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    for letter, axis in space.items():
        metadata[f"PhysicalSize{letter}"] = axis.step
        metadata[f"PhysicalSize{letter}Unit"] = {"inch": "in"}.get(unit, unit)
    if interval:
        metadata["TimeIncrement"] = interval
        metadata["TimeIncrementUnit"] = "s"
    return {"ome": True, "metadata": metadata}


def _make_imagej_options(space: dict[str, Axis], unit: str, interval: float) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    options = {"imagej": True, "metadata": metadata}
    if space:
        options["resolution"] = (1 / space["X"].step, 1 / space["Y"].step)
        metadata["unit"] = {"µm": "micron", "Å": "\\u00C5"}.get(unit, unit)  # The description must be ASCII.
    if "Z" in space:
        metadata["spacing"] = space["Z"].step
    for letter, axis in space.items():
        if axis.origin:  # ImageJ gives the pixel at which the coordinate is 0.
            metadata[f"{letter.lower()}origin"] = -axis.origin / axis.step
    if interval:
        metadata["finterval"] = interval
    return options
