"""Read and write ImageJ's ROIs through roifile.

Shapes and positions are interpreted as ImageJ's class RoiDecoder does. An object with holes is one composite ROI, whose
path is a flat list in which each segment is its type and then its points, as in java.awt.geom.PathIterator.
"""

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

_MOVE, _LINE, _QUADRATIC, _CUBIC, _CLOSE = range(5)
_POINTS_PER_SEGMENT = {_MOVE: 1, _LINE: 1, _QUADRATIC: 2, _CUBIC: 3, _CLOSE: 0}
_POINTS_PER_CURVE = 33
_LONGEST_SIDE = 32767  # A ROI's bounds are 16-bit.
_LINE_TYPES = (ROI_TYPE.LINE, ROI_TYPE.FREELINE, ROI_TYPE.POLYLINE, ROI_TYPE.ANGLE)
_MADE_UP_NAME = re.compile(
    r"\d{4,}(-\d+)+"  # the ROI Manager's, from a place
    r"|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}(-\d+)*"  # roifile's, from a UUID
    r"|F\d+-C\d+",  # roifile's, from an index
    re.IGNORECASE,
)
_NAME_WITH_PAGE = re.compile(r"(\d{4,})-\d{4,}-\d{4,}")


def write_rois(path: Path, outlines: Sequence[Outline], geometry: Geometry) -> None:
    """Write a ROI set in which each class is a group."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, outline in enumerate(outlines, 1):
            roi = _make_roi(outline, f"{_make_file_name(outline.name)}-{number:04}")
            if outline.plane:
                depth, time = find_depth_and_time(outline.plane, geometry)
                roi.z_position = depth + 1
                roi.t_position = time + 1
            if len(outline.plane) == 1:  # A plain stack goes by this position alone.
                roi.position = outline.plane[0] + 1
            archive.writestr(f"{roi.name}.roi", roi.tobytes())


def _make_file_name(class_name: str) -> str:
    return re.sub(r"[^\w ]", "_", class_name)


def _make_roi(outline: Outline, name: str) -> ImagejRoi:
    left, top, right, bottom = map(int, outline.shape.bounds)
    advice = "Write .geojson instead."
    check_limit("The image", [max(right, bottom)], _LONGEST_SIDE, "pixels a side for a ROI set", advice)
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, name=name, left=left, top=top, right=right, bottom=bottom)
    roi.multi_coordinates = _make_path(outline.shape)
    roi.shape_roi_size = len(roi.multi_coordinates)
    roi.group = outline.label or 0
    roi.stroke_color = bytes.fromhex(f"ff{outline.colour[1:]}")
    roi.properties = {**make_stamp("outlines"), "class_name": outline.name, "class": roi.group}
    return roi


def _make_path(shape: Any) -> Array:
    """Return the path of a composite ROI. It is built for all rings at once, since a shape may have many holes."""
    rings = shapely.get_rings(shapely.get_parts(shape))
    corners, ring_numbers = shapely.get_coordinates(rings, return_index=True)
    begins_ring = np.diff(ring_numbers, prepend=-1) > 0
    ends_ring = np.diff(ring_numbers, append=np.inf) > 0
    segments = np.insert(corners, 0, _LINE, axis=1)
    segments[begins_ring, 0] = _MOVE
    segments[ends_ring] = (_CLOSE, np.nan, np.nan)  # A ring's last corner repeats its first, and is dropped.
    return segments[np.isfinite(segments)].astype(np.float32)


def read_roi(contents: bytes, member_name: str, canvas: Canvas) -> list[Outline]:
    """Return the outline of one ROI, or one for each of its points. Text and pictures have none."""
    roi = ImagejRoi.frombytes(contents)
    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        return []
    name = (roi.name or member_name).removesuffix(".roi")
    our_version = None
    if roi.properties.get("format") == make_stamp("outlines")["format"]:
        check_stamp(roi.properties, "outlines", "a ROI")
        our_version = roi.properties["version"]
    plane = _find_plane(roi, name, canvas, our_version)
    outline = _read_class(roi, name, is_ours=our_version is not None)
    if roi.roitype != ROI_TYPE.POINT:
        return [replace(outline, shape=_make_shape(roi), plane=plane)]

    points = shapely.points(np.add(roi.coordinates(), 0.5))
    pages = roi.counter_positions
    if pages is None:
        pages = np.zeros(len(points), np.uint32)
    outlines = []
    for point, page in zip(points, pages, strict=True):  # Each point may lie on a page of its own.
        point_plane = canvas.find_page(int(page) - 1) if page else plane
        outlines.append(replace(outline, shape=point, plane=point_plane))
    return outlines


def _read_class(roi: ImagejRoi, name: str, is_ours: bool) -> Outline:
    """Return an outline without a shape, which has what the ROI's group and name say of its class."""
    properties = roi.properties
    label = roi.group or None
    was_regrouped = roi.group != properties.get("class", roi.group)
    if was_regrouped or _MADE_UP_NAME.fullmatch(name):
        return Outline(None, label, is_own_name=True)
    if not is_ours:
        return Outline(None, label, name, is_own_name=True)
    class_name = str(properties.get("class_name"))
    if name.startswith(_make_file_name(class_name)):
        return Outline(None, label, class_name, roi.hexcolor(roi.stroke_color) or "")
    # It was renamed in ImageJ, and is still in the group of its old class.
    return Outline(None, name=name, is_own_name=True)


def _find_plane(roi: ImagejRoi, name: str, canvas: Canvas, our_version: int | None) -> Plane:
    """Return where a ROI lies. Its positions count from 1, and 0 stands for all."""
    if roi.c_position or roi.z_position or roi.t_position:
        depth = roi.z_position - 1 if roi.z_position else None
        time = roi.t_position - 1 if roi.t_position else None
        return canvas.find_plane(depth, time)
    if roi.position > 0 and our_version == 1:
        return find_plane_of_outline_1(roi.position - 1, canvas.shape)
    if roi.position > 0:
        return canvas.find_page(roi.position - 1)
    page_in_name = _NAME_WITH_PAGE.match(name)  # The ROI Manager falls back on this.
    if page_in_name and int(page_in_name[1]) and len(canvas.shape) > 2:
        return canvas.find_page(int(page_in_name[1]) - 1)
    return canvas.find_plane(None, None)


def _make_shape(roi: ImagejRoi) -> Any:
    """Return a ROI's geometry. Lines run through the centres of pixels, and the borders of areas along their edges."""
    if roi.multi_coordinates is not None:
        return fill_rings(_flatten_path(roi.multi_coordinates))
    bounds = (roi.left, roi.top, roi.right, roi.bottom)
    if roi.roitype == ROI_TYPE.OVAL:
        return round_box(*bounds, np.inf)
    if roi.roitype == ROI_TYPE.RECT and roi.rounded_rect_arc_size:
        return round_box(*bounds, roi.rounded_rect_arc_size)

    points = np.asarray(roi.coordinates(), float)
    is_line = roi.roitype in _LINE_TYPES
    if ROI_OPTIONS.SPLINE_FIT in roi.options:
        points = fit_spline(points, is_closed=not is_line)
    if is_line:
        width = max(roi.float_stroke_width or roi.stroke_width, 1.5)
        return shapely.LineString(points + 0.5).buffer(width / 2)
    # Cellpose lists each pixel of a cell's border, and all of them belong to the cell.
    are_neighbours = (np.abs(np.diff(points, axis=0)).max(axis=1) == 1).all()
    if are_neighbours and roi.subpixel_coordinates is None and roi.right == points[:, 0].max() + 1:
        return fill_rings([points + 0.5]).buffer(0.25)
    return fill_rings([points])


def _flatten_path(path: Array) -> list[Array]:
    """Return the rings of a composite ROI, with its Bézier curves as short lines. roifile refuses curves."""
    rings: list[list[Array]] = []
    start = 0
    while start < len(path):
        segment_type = int(path[start])
        n_points = _POINTS_PER_SEGMENT[segment_type]
        end = start + 1 + 2 * n_points
        points = path[start + 1 : end].reshape(n_points, 2).astype(float)
        if segment_type == _MOVE:
            rings.append([])
        elif segment_type in (_QUADRATIC, _CUBIC):
            control_points = np.vstack([rings[-1][-1], points])
            curve = BPoly(control_points[:, None], [0, 1])
            points = curve(np.linspace(0, 1, _POINTS_PER_CURVE))
        rings[-1].extend(points)
        start = end
    return [np.array(ring) for ring in rings]
