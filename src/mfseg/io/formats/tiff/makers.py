"""What instruments record in tags of their own: the size of a pixel, and where a data bar begins."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import tifffile

from mfseg.image.geometry import Axis, X, Y, Z, get_conversion_factor, normalise_unit

_ZEISS_SCREEN = 1024  # a Zeiss SEM states the size that a pixel has in an image of this width
_OLYMPUS_SIS, _GATAN_UNIT, _GATAN_STEP = 33560, 65003, 65009
_METRES = {tifffile.RESUNIT.INCH: 0.0254, tifffile.RESUNIT.CENTIMETER: 0.01}

Steps = tuple[float, ...]  # in metres: across, down and perhaps in depth


def makers_axes(tiff: tifffile.TiffFile, page: Any) -> dict[str, Axis]:
    """Return the axes that a maker's tags calibrate, by tifffile's letters."""
    for read in (_read_fei, _read_zeiss_sem, _read_zeiss_lsm, _read_jeol, _read_olympus, _read_aperio, _read_gatan):
        with suppress(LookupError, TypeError, ValueError, ZeroDivisionError, ElementTree.ParseError):  # another maker
            steps = read(tiff, page)
            unit, size = ("nm", 1e-9) if steps[0] < 1e-7 else ("µm", 1e-6)
            axes = {
                axis.name.upper(): axis.measured(step / size, unit)
                for axis, step in zip((X, Y, Z), steps, strict=False)
            }
            if axes["X"].unit and axes["Y"].unit:
                return axes
    return {}


def data_bar_top(tiff: tifffile.TiffFile, page: Any) -> int | None:
    """Return the first row of the data bar that FEI and Thermo Fisher microscopes add under the image."""
    image = (tiff.fei_metadata or {}).get("Image", {})
    rows = image.get("ResolutionY")
    fits = image.get("ResolutionX") == page.imagewidth and type(rows) is int and 0 < rows < page.imagelength
    return rows if fits else None


def _read_fei(tiff: Any, page: Any) -> Steps:
    scan = tiff.fei_metadata["Scan"]
    return float(scan["PixelWidth"]), float(scan["PixelHeight"])


def _read_zeiss_sem(tiff: Any, page: Any) -> Steps:
    return (float(tiff.sem_metadata[""][3]) * _ZEISS_SCREEN / page.imagewidth,) * 2


def _read_zeiss_lsm(tiff: Any, page: Any) -> Steps:
    return tuple(float(tiff.lsm_metadata[f"VoxelSize{letter}"]) for letter in "XYZ")


def _read_jeol(tiff: Any, page: Any) -> Steps:
    """SightX gives the resolution on the camera, and the magnification. Diffraction patterns have no length."""
    if "<TemReporter" not in page.description:
        return ()
    report = ElementTree.fromstring(re.sub(r"[\x00-\x08]", "", page.description))
    if (report.findtext("Eos/EosMode"), report.findtext("ImageFormingSystem/ModeString")) != ("eosTEM", "MAG"):
        return ()
    magnification = float(report.findtext("ImageFormingSystem/SelectorValue", ""))
    return tuple(_METRES[page.resolutionunit] / dots / magnification for dots in page.resolution)


def _read_olympus(tiff: Any, page: Any) -> Steps:
    """The tag may be on the second page alone, behind a copy that has the annotations burnt in."""
    for other in (page, *tiff.pages[1:2]):
        sis = other.keyframe.tags.valueof(_OLYMPUS_SIS)
        if sis and other.keyframe.imagewidth == page.imagewidth:
            return sis["pixelsizex"], sis["pixelsizey"]
    return ()


def _read_aperio(tiff: Any, page: Any) -> Steps:
    match = re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", page.description) if page.is_svs else None
    return (float(match[1].replace(",", ".")) * 1e-6,) * 2 if match else ()


def _read_gatan(tiff: Any, page: Any) -> Steps:
    metres = get_conversion_factor(normalise_unit(str(page.tags[_GATAN_UNIT].value)), "m") or 0.0
    return tuple(float(page.tags[_GATAN_STEP + axis].value) * metres for axis in (0, 1))
