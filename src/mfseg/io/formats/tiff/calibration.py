"""Steps, units and positions, from whichever convention a TIFF follows."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from mfseg.image.geometry import Axis, Geometry, get_conversion_factor, normalise_unit
from mfseg.io.formats.geotags import TAG_TYPES, geometry_of_tags
from mfseg.io.formats.tiff.makers import makers_axes
from mfseg.io.formats.world_files import world_geometry
from mfseg.io.source import AXES_BY_LETTER
from mfseg.notices import Notice

_SCREEN_DPI = (1, 72, 96)  # what programs write when they know no pixel size
_PRINT_DPI = (*_SCREEN_DPI, 64, 75, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600)
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}


def ome_images(tiff: tifffile.TiffFile) -> list[Any]:
    """Return the Pixels element of each image that an OME-TIFF describes."""
    try:
        return ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels") if tiff.ome_metadata else []
    except ElementTree.ParseError:
        return []


def tiff_geometry(
    path: Path, tiff: tifffile.TiffFile, page: Any, letters: str, number: int
) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry of series `number`, whose first page is `page` and whose axes tifffile calls `letters`."""
    imagej = tiff.imagej_metadata or {}
    makers = makers_axes(tiff, page)
    by_resolution = _read_resolution_axes(page, imagej)
    axes = AXES_BY_LETTER | (makers | by_resolution if "unit" in imagej else by_resolution | makers)
    images = ome_images(tiff)
    if number < len(images):
        axes |= _read_ome_axes(images[number])
    plane = Geometry((axes["Y"], axes["X"]))
    tags = {code: _make_plain(page.tags.valueof(code)) for code in TAG_TYPES if code in page.tags}
    plane = geometry_of_tags(tags, plane) if tags else world_geometry(path) or plane
    others = [axis for axis, letter in enumerate(letters) if letter not in "YX"]
    if len(others) != len(letters) - 2:
        return Geometry((Axis(),) * len(letters)), ()
    geometry = plane.after(*(axes.get(letters[axis], Axis()) for axis in others))
    geometry = geometry.take(np.argsort([*others, letters.index("Y"), letters.index("X")]).tolist())
    orientation = page.tags.valueof(274)
    geometry = replace(geometry, orientation=int(orientation) if orientation in range(1, 9) else 1)
    dpi = _find_print_dpi(page, imagej)
    if plane.pixel_size or dpi in (None, *_SCREEN_DPI):
        return geometry, ()
    text = (
        f"The file's {dpi} dpi was taken for a print resolution, so sizes are in pixels. If it is a scan at that "
        f"resolution, give a pixel size of {25400 / (dpi or 1):.4g} µm."
    )
    return geometry, (Notice("print-resolution", text, "info"),)


def _read_resolution_unit(page: Any, imagej: dict[str, Any]) -> str:
    return normalise_unit(str(imagej.get("unit") or _RESOLUTION_UNITS.get(page.resolutionunit, "")))


def _find_print_dpi(page: Any, imagej: dict[str, Any]) -> int | None:
    """Return the dots per inch, if they are those of a screen or a printer.

    Some programs restate them per centimetre.
    """
    unit = _read_resolution_unit(page, imagej)
    dots = page.resolution[0]
    if unit == "inch" and 1 <= round(dots) <= max(_PRINT_DPI):
        return round(float(dots))
    if unit == "cm" and "unit" not in imagej:
        return next((dpi for dpi in _PRINT_DPI if abs(dots * 2.54 / dpi - 1) < 0.002), None)
    return None


def _make_plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode("latin-1")
    return value if isinstance(value, str) else tuple(np.ravel(value).tolist())


def _read_resolution_axes(page: Any, imagej: dict[str, Any]) -> dict[str, Axis]:
    across, down = page.resolution
    unit = imagej.get("unit") or _read_resolution_unit(page, imagej)
    axes = {"T": AXES_BY_LETTER["T"].measured(imagej.get("finterval"), imagej.get("tunit", "s"))}
    if unit and across > 0 and down > 0 and not _find_print_dpi(page, imagej):
        steps = {"X": 1 / across, "Y": 1 / down, "Z": imagej.get("spacing", 1 if "unit" in imagej else None)}
        for letter, step in steps.items():
            axis = AXES_BY_LETTER[letter].measured(step, imagej.get(f"{letter.lower()}unit", unit))
            zero = imagej.get(f"{letter.lower()}origin", 0)  # ImageJ gives the pixel at which the coordinate is 0
            axes[letter] = replace(axis, origin=0.0 - zero * axis.step) if isinstance(zero, int | float) else axis
    return axes


def _read_ome_axes(pixels: Any) -> dict[str, Axis]:
    planes = (
        plane for plane in pixels.findall("{*}Plane") if all(plane.get(f"The{axis}", "0") == "0" for axis in "ZTC")
    )
    first: dict[str, str] = next((plane.attrib for plane in planes), {})
    axes = {}
    for letter in "ZYX":
        given = "X" if letter == "Y" and pixels.get("PhysicalSizeY") is None else letter
        step = pixels.get(f"PhysicalSize{given}")
        unit = pixels.get(f"PhysicalSize{given}Unit", "µm")
        axis = AXES_BY_LETTER[letter].measured(step, unit)
        if axis.unit:
            factor = get_conversion_factor(normalise_unit(first.get(f"Position{letter}Unit", "")), axis.unit) or 0.0
            position = Axis().measured(1, "", first.get(f"Position{letter}")).origin
            axes[letter] = replace(axis, origin=position * factor)
    time = AXES_BY_LETTER["T"].measured(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    if time.unit:
        axes["T"] = time
    return axes
