"""Read what instruments record in TIFF tags of their own: the size of a pixel, and where a data bar begins.

tifffile parses most of these tags. Each `_read_MAKER` function returns the steps in metres along x, y and perhaps z.
For another maker's file it returns no steps, or raises because the tag is absent.
"""

from __future__ import annotations

import re
from typing import Any
from xml.etree import ElementTree

import tifffile

from mfseg.image.geometry import Axis, get_conversion_factor, normalise_unit
from mfseg.io.axes import AXES_BY_LETTER

_ZEISS_SCREEN_WIDTH = 1024  # A Zeiss SEM states the size that a pixel would have in an image of this width.
_OLYMPUS_SIS_TAG = 33560
_GATAN_UNIT_TAG = 65003
_GATAN_STEP_TAGS = (65009, 65010)
_METRES_PER_UNIT = {tifffile.RESUNIT.INCH: 0.0254, tifffile.RESUNIT.CENTIMETER: 0.01}

Steps = list[float]


def read_makers_axes(tiff: tifffile.TiffFile, page: Any) -> dict[str, Axis]:
    """Return the axes that a maker's tags calibrate, by tifffile's letters, in nm or µm."""
    readers = (_read_fei, _read_zeiss_sem, _read_zeiss_lsm, _read_jeol, _read_olympus, _read_aperio, _read_gatan)
    for read_steps in readers:
        try:
            steps = read_steps(tiff, page)
            unit = "nm" if steps[0] < 1e-7 else "µm"
            metres_per_unit = {"nm": 1e-9, "µm": 1e-6}[unit]
            axes = {}
            for letter, step in zip("XYZ", steps, strict=False):
                axes[letter] = AXES_BY_LETTER[letter].with_calibration(step / metres_per_unit, unit)
        except (LookupError, TypeError, ValueError, ZeroDivisionError, ElementTree.ParseError):
            continue
        if axes["X"].unit and axes["Y"].unit:
            return axes
    return {}


def find_data_bar(tiff: tifffile.TiffFile, page: Any) -> int | None:
    """Return the first row of the data bar that FEI and Thermo Fisher microscopes add under the scanned image."""
    scanned = (tiff.fei_metadata or {}).get("Image", {})
    n_rows = scanned.get("ResolutionY")
    if scanned.get("ResolutionX") == page.imagewidth and type(n_rows) is int and 0 < n_rows < page.imagelength:
        return n_rows
    return None


def _read_fei(tiff: Any, page: Any) -> Steps:
    scan = tiff.fei_metadata["Scan"]
    return [float(scan["PixelWidth"]), float(scan["PixelHeight"])]


def _read_zeiss_sem(tiff: Any, page: Any) -> Steps:
    step = float(tiff.sem_metadata[""][3]) * _ZEISS_SCREEN_WIDTH / page.imagewidth
    return [step, step]


def _read_zeiss_lsm(tiff: Any, page: Any) -> Steps:
    return [float(tiff.lsm_metadata[f"VoxelSize{letter}"]) for letter in "XYZ"]


def _read_jeol(tiff: Any, page: Any) -> Steps:
    """Divide the camera's pixel size by the magnification in SightX's report. A diffraction pattern has no length."""
    if "<TemReporter" not in page.description:
        return []
    report = ElementTree.fromstring(re.sub(r"[\x00-\x08]", "", page.description))
    if report.findtext("Eos/EosMode") != "eosTEM" or report.findtext("ImageFormingSystem/ModeString") != "MAG":
        return []
    magnification = float(report.findtext("ImageFormingSystem/SelectorValue", ""))
    return [_METRES_PER_UNIT[page.resolutionunit] / dots / magnification for dots in page.resolution]


def _read_olympus(tiff: Any, page: Any) -> Steps:
    """Read the SIS tag. It may be on the second page alone, behind a copy that has the annotations burnt in."""
    for candidate in (page, *tiff.pages[1:2]):
        sis = candidate.keyframe.tags.valueof(_OLYMPUS_SIS_TAG)
        if sis and candidate.keyframe.imagewidth == page.imagewidth:
            return [sis["pixelsizex"], sis["pixelsizey"]]
    return []


def _read_aperio(tiff: Any, page: Any) -> Steps:
    """Read the micrometres per pixel, "MPP", from the description of a slide."""
    match = page.is_svs and re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", page.description)
    if not match:
        return []
    step = float(match[1].replace(",", ".")) * 1e-6
    return [step, step]


def _read_gatan(tiff: Any, page: Any) -> Steps:
    unit = normalise_unit(str(page.tags[_GATAN_UNIT_TAG].value))
    metres_per_unit = get_conversion_factor(unit, "m") or 0.0
    return [float(page.tags[code].value) * metres_per_unit for code in _GATAN_STEP_TAGS]
