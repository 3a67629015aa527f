"""Labels and probabilities as TIFF, with their geometry where other programs look for it."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mfseg.image.geometry import CHANNEL, SPACE, TIME, Geometry, get_conversion_factor
from mfseg.io.formats.geotags import KEY_TEXT, TAG_TYPES, tags_of_geometry
from mfseg.io.formats.tiff.reader import NO_DATA_TAG

_STRIP = 256  # rows; ImageJ and ITK cannot read tiles
_LETTERS = {TIME: "T", SPACE: "Z", CHANNEL: "C"}
_LARGEST_RATIONAL = 2**32 - 1


def write_tiff(path: Path, data: Any, geometry: Geometry, record: dict[str, Any]) -> None:
    """Write planes strip by strip, so that `data` may be larger than memory."""
    # On every page, since GIS tools take each page for an image of its own. tifffile refuses non-ASCII text.
    tags: list[Any] = [
        (code, "s", 0, value.encode(), False) if code == KEY_TEXT else (code, TAG_TYPES[code], len(value), value, False)
        for code, value in tags_of_geometry(geometry).items()
    ]
    if tags and data.dtype.kind == "u":
        tags.append((NO_DATA_TAG, "s", 0, "0", False))
    if geometry.orientation != 1:
        tags.append((274, "H", 1, geometry.orientation, False))
    as_bands = data.ndim == 3 and 1 < data.shape[0] < 2**16 and geometry.on_map  # ImageJ reads only pages

    def strips() -> Iterator[bytes]:
        for index in np.ndindex(data.shape[:-2]):
            for top in range(0, data.shape[-2], _STRIP):
                yield zlib.compress(np.asarray(data[(*index, slice(top, top + _STRIP))]).tobytes())

    tifffile.imwrite(
        path,
        strips(),
        shape=data.shape,
        dtype=data.dtype,
        rowsperstrip=_STRIP,
        photometric="minisblack",
        planarconfig="separate" if as_bands else None,
        compression="zlib",
        bigtiff=math.prod(data.shape) * data.dtype.itemsize > 2**31,
        metadata={"axes": _choose_letters(geometry), "mfseg": record},
        extratags=tags,
        **_make_resolution(geometry),
    )


def _choose_letters(geometry: Geometry) -> str:
    known = [_LETTERS.get(axis.kind, "") for axis in geometry.axes[:-2]]
    spare = [letter for letter in "PEARTZ" if letter not in known]
    letters = ""
    for letter in reversed(known):
        letters = (letter if letter and letter not in letters else spare.pop()) + letters
    return letters + "YX"


def _make_resolution(geometry: Geometry) -> dict[str, Any]:
    size = geometry.pixel_size
    centimetres = get_conversion_factor(geometry.unit, "cm")
    if not size or not centimetres or geometry.on_map:
        return {}
    down, across = (1 / (step * centimetres) for step in size)
    if not all(1 / _LARGEST_RATIONAL < value < _LARGEST_RATIONAL for value in (down, across)):
        return {}
    return {"resolution": (across, down), "resolutionunit": "CENTIMETER"}
