"""Volumes as ImageJ or OME-TIFF, the forms from which microscopy programs take a spacing in depth."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mfseg.image.geometry import CHANNEL, SPACE, TIME, Geometry, get_conversion_factor, get_unit_kind
from mfseg.io.formats.planes import Planes
from mfseg.io.formats.tiff.reader import RECORD_TAG

_CLASSIC_BYTES = 2**32 - 2**27


def imagej_letters(planes: Planes) -> str:
    """Return the letters of a stack that is already in ImageJ's order.

    They are empty for any other, and for one plane.
    """
    geometry = planes.geometry
    letters = "".join({TIME: "T", SPACE: "Z", CHANNEL: "C"}.get(axis.kind, "?") for axis in geometry.axes[:-2])
    plain = not geometry.on_map and geometry.orientation == 1 and 1 not in planes.shape
    return letters + "YX" if plain and letters in ("T", "Z", "TZ", "ZC", "TC", "TZC") else ""


def as_hyperstack(planes: Planes, name: str) -> tuple[Planes, str]:
    """Return planes with depth last in ImageJ's order, and their letters.

    An unnamed axis takes whichever place is free.
    """
    axes = planes.geometry.axes
    depth = len(planes.shape) - 3
    places = {"Z": depth} if planes.shape[depth] > 1 else {}  # tifffile drops axes of length 1 on reading
    long = [axis for axis in range(depth) if planes.shape[axis] > 1]
    for axis in sorted(long, key=lambda axis: axes[axis].kind not in (TIME, CHANNEL)):
        free = [letter for letter in ("CT" if axes[axis].kind == CHANNEL else "TC") if letter not in places]
        if not free:
            raise ValueError(f"{name} cannot hold {len(long)} axes before depth. Write .zarr or .h5 instead.")
        places[free[0]] = axis
    letters = [letter for letter in "TZC" if letter in places]
    return planes.stacked([places[letter] for letter in letters]), "".join(letters) + "YX"


def write_hyperstack(path: Path, planes: Planes, letters: str, record: dict[str, Any], ome: bool) -> None:
    """Write an ImageJ hyperstack, or OME-TIFF if that is asked for or the array needs BigTIFF."""
    big = math.prod(planes.shape) * planes.dtype.itemsize > _CLASSIC_BYTES
    steps, origins, unit = _find_calibration(planes.geometry, letters)
    time = planes.geometry.axes[0]
    seconds = time.step * (get_conversion_factor(time.unit, "s") or 0) if letters[0] == "T" else 0
    metadata: dict[str, Any] = {"axes": letters}
    if ome or big:
        for letter, step in steps.items():
            metadata |= {f"PhysicalSize{letter}": step, f"PhysicalSize{letter}Unit": {"inch": "in"}.get(unit, unit)}
        metadata |= {"TimeIncrement": seconds, "TimeIncrementUnit": "s"} if seconds else {}
        options: dict[str, Any] = {"ome": True, "bigtiff": big}
    else:
        metadata |= {"unit": {"µm": "micron", "Å": "\\u00C5"}.get(unit, unit)} if steps else {}
        metadata |= {"spacing": steps["Z"]} if "Z" in steps else {}
        metadata |= {f"{letter.lower()}origin": -at / steps[letter] for letter, at in origins.items() if at}
        metadata |= {"finterval": seconds} if seconds else {}
        options = {"imagej": True, **({"resolution": (1 / steps["X"], 1 / steps["Y"])} if steps else {})}
    tifffile.imwrite(
        path,
        iter(planes),
        shape=planes.shape,
        dtype=planes.dtype,
        photometric="minisblack",
        compression="zlib",
        metadata=metadata,
        extratags=[(RECORD_TAG, "s", 0, json.dumps(record), True)],
        **options,
    )


def _find_calibration(geometry: Geometry, letters: str) -> tuple[dict[str, float], dict[str, float], str]:
    """Return steps and origins by letter, and their one unit.

    Neither format can turn a volume, so a turned one has no origin.
    """
    for names in ("ZYX", "YX"):
        if names[0] not in letters:
            continue
        space = geometry.take([letters.index(letter) for letter in names])
        steps = space.spacing(len(names))
        unit = space.axes[-1].unit
        if steps and get_unit_kind(unit):
            origins = np.array([axis.origin * (get_conversion_factor(axis.unit, unit) or 0) for axis in space.axes])
            origins *= geometry.direction is None
            return dict(zip(names, steps, strict=True)), dict(zip(names, origins.tolist(), strict=True)), unit
    return {}, {}, ""
