"""ImageJ's ROIs, as its RoiDecoder reads them. An object with holes is one composite ROI."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi
from scipy.interpolate import BPoly

from mfseg._jit import Array
from mfseg.image.geometry import Geometry
from mfseg.io.documents.migrations import find_plane_of_outline_1
from mfseg.io.documents.versions import check_stamp, make_stamp
from mfseg.io.limits import check_limit
from mfseg.io.outlines.canvas import Canvas, Plane, find_depth_and_time
from mfseg.measure.outlines import Outline, fill_rings, fit_spline, round_box

_MOVE, _LINE, _QUADRATIC, _CUBIC, _CLOSE = range(5)  # the segments of java.awt.geom.PathIterator
_LONGEST_SIDE = 32767  # a ROI's bounds are 16-bit
_LINES = ROI_TYPE.LINE, ROI_TYPE.FREELINE, ROI_TYPE.POLYLINE, ROI_TYPE.ANGLE
# The names that programs make up: the ROI Manager's from a place, and roifile's from a UUID or an index.
_MADE_UP_NAME = re.compile(r"\d{4,}(-\d+)+|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}(-\d+)*|F\d+-C\d+", re.IGNORECASE)
_NAME_WITH_PAGE = re.compile(r"(\d{4,})-\d{4,}-\d{4,}")


def write_rois(path: Path, outlines: Sequence[Outline], geometry: Geometry) -> None:
    """Write a ROI set in which each class is a group."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, outline in enumerate(outlines, 1):
            roi = _make_roi(outline, f"{_make_safe(outline.name)}-{number:04}")
            if outline.plane:
                roi.z_position, roi.t_position = np.add(find_depth_and_time(outline.plane, geometry), 1)
            if len(outline.plane) == 1:  # a plain stack goes by this alone
                roi.position = outline.plane[0] + 1
            archive.writestr(f"{roi.name}.roi", roi.tobytes())


def _make_safe(class_name: str) -> str:
    """Return a name that can be a file's."""
    return re.sub(r"[^\w ]", "_", class_name)


def _make_roi(outline: Outline, name: str) -> ImagejRoi:
    left, top, right, bottom = map(int, outline.shape.bounds)
    check_limit("The image", [max(right, bottom)], _LONGEST_SIDE, "pixels a side for a ROI set", "Write .geojson.")
    corners, rings = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(outline.shape)), return_index=True)
    segments = np.insert(corners, 0, _LINE, axis=1)
    segments[np.diff(rings, prepend=-1) > 0, 0] = _MOVE
    segments[np.diff(rings, append=np.inf) > 0] = _CLOSE, np.nan, np.nan
    path = segments[np.isfinite(segments)].astype(np.float32)
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, name=name, left=left, top=top, right=right, bottom=bottom)
    roi.multi_coordinates = path
    roi.shape_roi_size = len(path)
    roi.group = outline.label or 0
    roi.stroke_color = bytes.fromhex(f"ff{outline.colour[1:]}")
    roi.properties = {**make_stamp("outlines"), "class_name": outline.name, "class": roi.group}
    return roi


def read_roi(contents: bytes, member_name: str, canvas: Canvas) -> list[Outline]:
    """Return the outline of one ROI, or one for each of its points. Text and pictures have none."""
    roi = ImagejRoi.frombytes(contents)
    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        return []
    name = (roi.name or member_name).removesuffix(".roi")
    properties = roi.properties
    is_ours = properties.get("format") == make_stamp("outlines")["format"]
    if is_ours:
        check_stamp(properties, "outlines", "a ROI")
    plane = _find_plane(roi, name, canvas, is_ours and properties["version"] == 1)
    outline = Outline(None, roi.group or None, name, plane=plane, is_own_name=True)
    class_name = str(properties.get("class_name"))
    if _MADE_UP_NAME.fullmatch(name) or roi.group != properties.get("class", roi.group):
        outline = replace(outline, name="")
    elif is_ours and name.startswith(_make_safe(class_name)):
        outline = replace(outline, name=class_name, colour=roi.hexcolor(roi.stroke_color) or "", is_own_name=False)
    elif is_ours:  # it was renamed in ImageJ, and is still in the group of its old class
        outline = replace(outline, label=None)
    if roi.roitype != ROI_TYPE.POINT:
        return [replace(outline, shape=_make_shape(roi))]
    points = shapely.points(np.add(roi.coordinates(), 0.5))
    pages = np.zeros(len(points)) if roi.counter_positions is None else roi.counter_positions
    planes = [canvas.find_page(int(page) - 1) if page else plane for page in pages]
    return [replace(outline, shape=point, plane=plane) for point, plane in zip(points, planes, strict=True)]


def _find_plane(roi: ImagejRoi, name: str, canvas: Canvas, is_version_1: bool) -> Plane:
    """Return where a ROI lies. Its positions count from 1, and 0 stands for all."""
    if roi.c_position or roi.z_position or roi.t_position:
        depth, time = (position - 1 if position else None for position in (roi.z_position, roi.t_position))
        return canvas.find_plane(depth, time)
    if roi.position > 0 and is_version_1:
        return find_plane_of_outline_1(roi.position - 1, canvas.shape)
    if roi.position > 0:
        return canvas.find_page(roi.position - 1)
    named_page = _NAME_WITH_PAGE.match(name)  # the ROI Manager falls back on this
    if named_page and int(named_page[1]) and len(canvas.shape) > 2:
        return canvas.find_page(int(named_page[1]) - 1)
    return canvas.find_plane(None, None)


def _make_shape(roi: ImagejRoi) -> Any:
    """Return a ROI's geometry. Lines run through the centres of pixels, and the borders of areas along their edges."""
    if roi.multi_coordinates is not None:
        return fill_rings(_flatten_path(roi.multi_coordinates))
    if roi.roitype == ROI_TYPE.OVAL:
        return round_box(roi.left, roi.top, roi.right, roi.bottom, np.inf)
    if roi.roitype == ROI_TYPE.RECT and roi.rounded_rect_arc_size:
        return round_box(roi.left, roi.top, roi.right, roi.bottom, roi.rounded_rect_arc_size)
    points = np.asarray(roi.coordinates(), float)
    if ROI_OPTIONS.SPLINE_FIT in roi.options:
        points = fit_spline(points, is_closed=roi.roitype not in _LINES)
    if roi.roitype in _LINES:
        return shapely.LineString(points + 0.5).buffer(max(roi.float_stroke_width or roi.stroke_width, 1.5) / 2)
    # Cellpose lists each pixel of a cell's border, and all of them belong to the cell.
    is_chain = (np.abs(np.diff(points, axis=0)).max(axis=1) == 1).all()
    if is_chain and roi.subpixel_coordinates is None and roi.right == points[:, 0].max() + 1:
        return fill_rings([points + 0.5]).buffer(0.25)
    return fill_rings([points])


def _flatten_path(path: Array) -> list[Array]:
    """Return the rings of a composite ROI, with its Bézier curves as short lines. roifile refuses curves."""
    rings: list[list[Array]] = []
    start = 0
    while start < len(path):
        segment = int(path[start])
        n_points = {_MOVE: 1, _LINE: 1, _QUADRATIC: 2, _CUBIC: 3, _CLOSE: 0}[segment]
        points = path[start + 1 : start + 1 + 2 * n_points].reshape(n_points, 2).astype(float)
        start += 1 + 2 * n_points
        if segment == _MOVE:
            rings.append([])
        elif n_points > 1:
            controls = np.vstack([rings[-1][-1], points])
            points = BPoly(controls[:, None], [0, 1])(np.linspace(0, 1, 33))
        rings[-1].extend(points)
    return [np.array(ring) for ring in rings]
