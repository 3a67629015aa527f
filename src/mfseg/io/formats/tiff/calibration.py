"""Read a TIFF's steps, units and position, from whichever convention it follows.

From weakest to strongest, these are: the resolution tags of TIFF 6.0; an instrument's own tags; ImageJ's description,
which gives the resolution tags a unit; the Pixels and Plane elements of OME-XML; and GeoTIFF tags or a world file.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from mfseg.image.geometry import Axis, Geometry, get_conversion_factor, normalise_unit
from mfseg.io.axes import AXES_BY_LETTER, T
from mfseg.io.formats.geotags import TAG_TYPES, read_geotags
from mfseg.io.formats.tiff.makers import read_makers_axes
from mfseg.io.formats.world_files import read_world_file
from mfseg.notices import Notice

ORIENTATION_TAG = 274
_SCREEN_DPI = (1, 72, 96)  # Programs write these when they know no pixel size.
_PRINT_DPI = (*_SCREEN_DPI, 64, 75, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600)
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
_MICROMETRES_PER_INCH = 25400


def list_ome_images(tiff: tifffile.TiffFile) -> list[Any]:
    """Return the Pixels element of each image that an OME-TIFF describes. Any other TIFF has none."""
    try:
        return ElementTree.fromstring(tiff.ome_metadata or "").findall(".//{*}Pixels")
    except ElementTree.ParseError:
        return []


def read_tiff_geometry(
    path: Path, tiff: tifffile.TiffFile, page: Any, letters: str, ome_pixels: Any
) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry of one series, and any notices.

    `page` is its first page, `letters` are tifffile's names for its axes, and `ome_pixels` is its Pixels element or
    None.
    """
    imagej = tiff.imagej_metadata or {}
    makers_axes = read_makers_axes(tiff, page)
    resolution_axes = _read_resolution_axes(page, imagej)
    axes = AXES_BY_LETTER | resolution_axes | makers_axes
    if "unit" in imagej:  # The user has calibrated the image in ImageJ since it left the instrument.
        axes |= resolution_axes
    if ome_pixels is not None:
        axes |= _read_ome_axes(ome_pixels)

    plane = Geometry((axes["Y"], axes["X"]))
    geotags = {code: _read_plain_tag(page, code) for code in TAG_TYPES if code in page.tags}
    if geotags:
        plane = read_geotags(geotags, plane)
    else:
        plane = read_world_file(path) or plane

    other_axes = [axis for axis, letter in enumerate(letters) if letter not in "YX"]
    if len(other_axes) != len(letters) - 2:
        return Geometry((Axis(),) * len(letters)), ()
    geometry = plane.after(*(axes.get(letters[axis], Axis()) for axis in other_axes))
    stored_order = np.argsort([*other_axes, letters.index("Y"), letters.index("X")])
    geometry = geometry.take(stored_order.tolist())
    orientation = page.tags.valueof(ORIENTATION_TAG)
    if orientation in range(1, 9):
        geometry = replace(geometry, orientation=int(orientation))

    dpi = _find_print_dpi(page, imagej)
    if plane.pixel_size or dpi is None or dpi in _SCREEN_DPI:
        return geometry, ()
    text = (
        f"The file's {dpi} dpi was taken for a print resolution, so sizes are in pixels. If it is a scan at that "
        f"resolution, give a pixel size of {_MICROMETRES_PER_INCH / dpi:.4g} µm."
    )
    return geometry, (Notice("print-resolution", text, "info"),)


def _read_plain_tag(page: Any, code: int) -> str | tuple[Any, ...]:
    """Return a tag's value as text or as a tuple of numbers, which JSON can hold."""
    value = page.tags.valueof(code)
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, str):
        return value
    return tuple(np.ravel(value).tolist())


def _read_resolution_unit(page: Any, imagej: dict[str, Any]) -> str:
    return str(imagej.get("unit") or _RESOLUTION_UNITS.get(page.resolutionunit, ""))


def _find_print_dpi(page: Any, imagej: dict[str, Any]) -> int | None:
    """Return the dots per inch if they are those of a screen or a printer, even when restated per centimetre."""
    unit = normalise_unit(_read_resolution_unit(page, imagej))
    dots = float(page.resolution[0])
    if unit == "inch" and 1 <= round(dots) <= max(_PRINT_DPI):
        return round(dots)
    if unit == "cm" and "unit" not in imagej:
        for dpi in _PRINT_DPI:
            if abs(dots * 2.54 / dpi - 1) < 0.002:
                return dpi
    return None


def _read_resolution_axes(page: Any, imagej: dict[str, Any]) -> dict[str, Axis]:
    """Return the axes that the resolution tags and ImageJ's description calibrate, by letter."""
    axes = {"T": T.with_calibration(imagej.get("finterval"), imagej.get("tunit", "s"))}
    x_resolution, y_resolution = page.resolution
    unit = _read_resolution_unit(page, imagej)
    if not (unit and x_resolution > 0 and y_resolution > 0) or _find_print_dpi(page, imagej):
        return axes
    default_spacing = 1 if "unit" in imagej else None  # ImageJ leaves out a spacing of 1.
    steps = {"x": 1 / x_resolution, "y": 1 / y_resolution, "z": imagej.get("spacing", default_spacing)}
    for name, step in steps.items():
        axis = AXES_BY_LETTER[name.upper()].with_calibration(step, imagej.get(f"{name}unit", unit))
        pixel_at_zero = imagej.get(f"{name}origin", 0)
        if isinstance(pixel_at_zero, int | float):
            axis = replace(axis, origin=0.0 - pixel_at_zero * axis.step)  # Subtracting avoids an origin of -0.0.
        axes[name.upper()] = axis
    return axes


def _read_ome_axes(pixels: Any) -> dict[str, Axis]:
    """Return the axes that a Pixels element calibrates, by letter. The origin is the position of its first plane."""
    first_plane = {}
    for plane in pixels.findall("{*}Plane"):
        if all(plane.get(index, "0") == "0" for index in ("TheZ", "TheT", "TheC")):
            first_plane = plane.attrib
            break
    axes = {}
    for letter in "ZYX":
        size_name = f"PhysicalSize{letter}"
        if letter == "Y" and size_name not in pixels.attrib:  # The pixels are then square.
            size_name = "PhysicalSizeX"
        axis = AXES_BY_LETTER[letter].with_calibration(pixels.get(size_name), pixels.get(f"{size_name}Unit", "µm"))
        if axis.unit:
            position = Axis().with_calibration(
                1, first_plane.get(f"Position{letter}Unit"), first_plane.get(f"Position{letter}")
            )
            factor = get_conversion_factor(position.unit, axis.unit) or 0.0
            axes[letter] = replace(axis, origin=position.origin * factor)
    time = T.with_calibration(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    if time.unit:
        axes["T"] = time
    return axes
