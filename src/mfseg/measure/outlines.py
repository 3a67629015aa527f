"""From masks to polygons and back. x and y count pixels from the image's top left corner, as in QuPath and ImageJ."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from scipy import ndimage
from scipy.interpolate import CubicSpline

from mfseg._jit import Array

_THINNEST_LINE = 0.75  # half the width at which a line or point covers pixels without a gap
# A pixel's centre, moved a hair as in ImageJ, so that one on the border of two outlines falls to only one of them.
_CENTRE_X = 0.4999
_CENTRE_Y = 0.4999999
_PIXEL_ON_RIGHT = np.array([[0, 0], [-1, 0], [-1, -1], [0, -1]])  # of an edge's start, heading east, south, west, north
_SPLINE_STEPS = 32  # straight segments from one knot to the next


@dataclass(frozen=True)
class Outline:
    """One object as a shapely geometry, with what its file says of its class."""

    shape: Any
    label: int | None = None
    name: str = ""
    colour: str = ""
    plane: tuple[Any, ...] = ()  # an index along each axis of the image's stack, or None for all planes along it
    measurements: Mapping[str, float] = field(default_factory=dict)
    is_own_name: bool = False  # whether `name` was given to this object, and so may or may not be a class


def trace(mask: Array, top: int = 0, left: int = 0) -> Any:
    """Return the polygon or multipolygon, with its holes, that follows the edges of these pixels exactly.

    It takes time linear in the corners. shapely's union and polygonize slow down with many holes: see
    benchmarks/outlines.py.
    """
    starts, ends, headings = _find_edges(mask)
    # An edge goes on with the one that starts at its end. Where two do, it turns right, and stays by its pixel.
    following = np.empty(len(starts), int)
    following[np.lexsort([(headings + 1) % 4, *ends.T])] = np.lexsort([headings, *starts.T])
    rings = _follow_rings(following.tolist(), (starts @ [1, mask.shape[1] + 1]).tolist())
    if not rings:
        return shapely.Polygon()
    ring_of_corner = np.repeat(np.arange(len(rings)), list(map(len, rings)))
    borders = shapely.linearrings(starts[np.concatenate(rings)] + np.array([left, top]), indices=ring_of_corner)
    first_edges = [ring[0] for ring in rings]
    x, y = (starts[first_edges] + _PIXEL_ON_RIGHT[headings[first_edges]]).T
    pieces = ndimage.label(mask)[0][y, x] - 1
    order = np.lexsort([~shapely.is_ccw(borders), pieces])  # each piece's outer border, then its holes
    polygons = shapely.polygons(borders[order], indices=pieces[order])
    return polygons[0] if len(polygons) == 1 else shapely.multipolygons(polygons)


def _find_edges(mask: Array) -> tuple[Array, Array, Array]:
    """Return the straight edges of a mask, each with the mask on its right: (n, 2) starts and ends, and headings."""
    padded = np.pad(mask, 1).astype(np.int8)
    edges = []
    headings = []
    for is_vertical in (False, True):
        steps = np.diff(padded.T if is_vertical else padded, axis=0)
        lines, places = np.nonzero(np.diff(steps, axis=1))
        corners = np.column_stack([lines, places] if is_vertical else [places, lines])
        sides = steps[lines, places + 1]  # 1 where the mask lies below or to the east, and 0 where no edge starts
        first = np.flatnonzero(sides)
        is_backward = (sides[first] > 0) == is_vertical
        edges.append(corners[[first + is_backward, first + ~is_backward]])
        headings.append(is_vertical + 2 * is_backward)
    starts, ends = np.concatenate(edges, axis=1)
    return starts, ends, np.concatenate(headings)


def _follow_rings(following: list[int], corners: list[int]) -> list[list[int]]:
    """Return the edges of each ring, given the edge that follows each and the corner at which each starts.

    A border that comes back to a corner is cut there, since a valid polygon's ring never touches itself.
    """
    rings = []
    for edge in range(len(following)):
        path: dict[int, int] = {}  # the edges so far, by their corners
        while following[edge] >= 0:
            path[corners[edge]] = edge
            next_edge = following[edge]
            following[edge] = -1
            edge = next_edge
            ring = []
            while corners[edge] in path:
                ring.append(path.popitem()[1])
            if ring:
                rings.append(ring[::-1])
    return rings


def fill_rings(rings: Sequence[Array]) -> Any:
    """Return the area that lies inside an odd number of these rings of (x, y) points."""
    areas = [shapely.make_valid(shapely.Polygon(ring)) for ring in rings if len(ring) > 2] or [shapely.Polygon()]
    while len(areas) > 1:  # in pairs, since one by one would take time quadratic in the holes
        n_paired = len(areas) // 2 * 2
        areas = [*shapely.symmetric_difference(areas[:n_paired:2], areas[1::2]), *areas[n_paired:]]
    return areas[0]


def round_box(left: float, top: float, right: float, bottom: float, diameter: float) -> Any:
    """Return a box whose corners are arcs of this diameter. With an infinite diameter, it is an ellipse."""
    radii = np.minimum(diameter, [right - left, bottom - top]) / 2
    angles = np.radians(np.arange(360))
    arc = np.column_stack([np.cos(angles), np.sin(angles)]) * radii
    centres = shapely.get_coordinates(shapely.box(*(radii + np.array([left, top])), *([right, bottom] - radii)))
    return shapely.multipoints((centres[:, None] + arc).reshape(-1, 2)).convex_hull


def fit_spline(knots: Array, is_closed: bool) -> Array:
    """Return points on the cubic spline through (n, 2) knots, as ImageJ's PolygonRoi fits it.

    From one knot to the next, the spline's parameter grows by the square root of their distance.
    """
    if is_closed:
        knots = np.vstack([knots, knots[:1]])
    steps = np.sqrt(np.linalg.norm(np.diff(knots, axis=0), axis=1)).clip(0.001)
    places = np.append(0, np.cumsum(steps))
    spline = CubicSpline(places, knots, bc_type="periodic" if is_closed else "natural")
    points = spline(np.linspace(0, places[-1], _SPLINE_STEPS * len(steps) + 1))
    return np.asarray(points[:-1] if is_closed else points)


def rasterise(outlines: Sequence[Outline], shape: tuple[int, ...]) -> tuple[Array, int]:
    """Give each pixel the number, from 1, of the outline that covers its centre. The smaller of two lies on top.

    Returns the numbers, and how many outlines lost pixels to another.
    """
    numbers = np.zeros(shape, np.min_scalar_type(len(outlines)))
    covered = {0}
    for number, outline in sorted(enumerate(outlines, 1), key=lambda pair: -pair[1].shape.area):
        area = outline.shape if outline.shape.area else outline.shape.buffer(_THINNEST_LINE)
        left, top, right, bottom = np.clip(area.bounds, 0, [shape[-1], shape[-2]] * 2)
        box = np.s_[int(top) : int(np.ceil(bottom)), int(left) : int(np.ceil(right))]
        y, x = np.ogrid[box]
        shapely.prepare(area)
        inside = shapely.intersects_xy(area, x + _CENTRE_X, y + _CENTRE_Y)
        planes = [slice(None) if index is None else index for index in outline.plane]
        window = numbers[(*planes, *box)]
        covered.update(np.unique(window[..., inside]).tolist())
        window[..., inside] = number
    return numbers, len(covered) - 1
