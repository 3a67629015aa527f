"""ImageJ's ROI sets. An object with holes is one composite ROI."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from roifile import ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from mfseg.io.documents.versions import check_stamp, stamp
from mfseg.io.limits import MAX_JSON_BYTES, check_limit
from mfseg.measure.outlines import Outline

_MOVE, _LINE, _CLOSE = 0, 1, 4  # java.awt.geom.PathIterator
_LONGEST_SIDE = 32767  # a ROI's bounds are 16-bit
_LINES = ROI_TYPE.LINE, ROI_TYPE.FREELINE, ROI_TYPE.POLYLINE, ROI_TYPE.ANGLE


def write_rois(path: Path, outlines: Sequence[Outline], stacked: bool) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, outline in enumerate(outlines, 1):
            name = re.sub(r"[^\w ]", "_", outline.name) + f"-{number:04}"  # it becomes a file's name
            archive.writestr(f"{name}.roi", _roi(outline, name, outline.plane + 1 if stacked else 0).tobytes())


def _roi(outline: Outline, name: str, position: int) -> ImagejRoi:
    left, top, right, bottom = map(int, outline.shape.bounds)
    check_limit("The image", [max(right, bottom)], _LONGEST_SIDE, "pixels a side for a ROI set", "Write .geojson.")
    segments = []
    for ring in shapely.get_rings(shapely.get_parts(outline.shape)):
        corners = np.insert(shapely.get_coordinates(ring)[:-1], 0, _LINE, axis=1)
        corners[0, 0] = _MOVE
        segments += [corners.ravel(), np.array([_CLOSE])]
    path = np.concatenate(segments).astype(np.float32)
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, name=name, left=left, top=top, right=right, bottom=bottom)
    roi.multi_coordinates, roi.shape_roi_size = path, len(path)
    roi.position, roi.group, roi.stroke_color = position, outline.label or 0, bytes.fromhex(f"ff{outline.colour[1:]}")
    roi.properties = {**stamp("outlines"), "class_name": outline.name}
    return roi


def read_rois(path: Path) -> list[Outline]:
    if path.suffix.lower() == ".roi":
        return [_outline(ImagejRoi.frombytes(path.read_bytes()), path.name)]
    with zipfile.ZipFile(path) as archive:
        members = [one for one in archive.infolist() if re.fullmatch(r"(.*/)?[^./][^/]*\.roi", one.filename, re.I)]
        check_limit(path.name, [sum(one.file_size for one in members)], MAX_JSON_BYTES, "bytes of ROIs")
        rois = [ImagejRoi.frombytes(archive.read(one)) for one in members]
    return [_outline(roi, path.name) for roi in rois if roi.subtype not in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE)]


def _outline(roi: ImagejRoi, file_name: str) -> Outline:
    """Its class is its group, or else its name without the numbers that ImageJ adds."""
    properties = roi.properties
    if properties.get("format") == stamp("outlines")["format"]:
        check_stamp(properties, "outlines", file_name)
    name = str(properties.get("class_name", re.sub(r"([-_ ]*\d+)+$", "", roi.name.removesuffix(".roi")[:200])))
    if roi.z_position > 1 and roi.t_position > 1:
        raise ValueError("outlines can lie along depth or along time, but not both")
    plane = max(max(roi.z_position, roi.t_position) or roi.position, 1) - 1
    return Outline(_shape(roi), roi.group or None, name, plane=plane)


def _shape(roi: ImagejRoi) -> Any:
    parts = [np.asarray(part, float) for part in roi.coordinates(multi=True)]
    if roi.roitype == ROI_TYPE.POINT:  # points and lines lie at the centres of pixels, and areas at their corners
        return shapely.MultiPoint(parts[0] + 0.5)
    if roi.roitype in _LINES:
        return shapely.LineString(parts[0] + 0.5).buffer(max(roi.float_stroke_width or roi.stroke_width, 1.5) / 2)
    polygons = [shapely.make_valid(shapely.Polygon(part)) for part in parts if len(part) > 2]
    return reduce(shapely.symmetric_difference, polygons, shapely.Polygon())
