"""The flat area round a field of view that is round, rotated or otherwise convex.

`distances` always holds how far each pixel's colour lies from that of a flat corner. Up to the `tolerance`, a pixel
counts as having that colour. The tolerance is 0 unless the image may have been compressed.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import choose_stride
from mfseg.image.marks.margins import RINGING, measure_colour_distance

_CORNER_SIDE = 4  # pixels
_LEAST_REACH = 0.8  # of the image's height or width; a smaller convex shape is an object, not a field of view
_LEAST_AREA = 0.25  # of the image


def find_surround(plane: Array, span: float) -> Array | None:
    """Return what lies outside the field of view of a (C, H, W) plane whose values have the range `span`, or None."""
    ringing = RINGING * span
    step = choose_stride(max(plane.shape), 256)
    for colour, is_exact in _list_corner_colours(plane, ringing / 8):
        tolerances = [0.0] if is_exact else []
        tolerances += [ringing / 2, ringing]
        # Most images fail the first test, which needs no detail.
        coarse_distances = measure_colour_distance(plane[:, ::step, ::step], colour)
        for tolerance in tolerances:
            if not _may_be_field(coarse_distances, tolerance):
                continue
            outside = _find_outside(measure_colour_distance(plane, colour), tolerance)
            if outside is not None:
                return outside
    return None


def _list_corner_colours(plane: Array, tolerance: float) -> Iterator[tuple[Array, bool]]:
    """Yield each colour of a flat corner, and whether it is exact.

    Any smooth image has one corner that is nearly flat, so an inexact colour must occur in two.
    """
    ends = (slice(_CORNER_SIDE), slice(-_CORNER_SIDE, None))
    corners = np.array([plane[:, rows, columns].reshape(len(plane), -1) for rows in ends for columns in ends])
    colours = np.median(corners, axis=2)
    spreads = np.median(np.abs(corners - colours[..., None]).max(axis=1), axis=1)
    are_alike = np.abs(colours[:, None] - colours).max(axis=2) <= tolerance
    for corner in np.flatnonzero(spreads <= tolerance):
        is_new = not are_alike[corner, :corner].any()
        is_exact = bool(spreads[corner] == 0)
        if is_new and (is_exact or are_alike[corner].sum() >= 2):
            yield colours[corner], is_exact


def _may_be_field(distances: Array, tolerance: float) -> bool:
    """Tell whether the pixels of other colours could be one convex shape across the image, with a sharp edge."""
    shown = distances > tolerance
    width = shown.shape[1]
    reach = max(shown.any(axis=0).mean(), shown.any(axis=1).mean())
    if reach < _LEAST_REACH or shown.mean() < _LEAST_AREA:
        return False
    left_margins = shown.argmax(axis=1)
    right_margins = shown[:, ::-1].argmax(axis=1)
    row_lengths = width - left_margins - right_margins
    if shown.sum() < 0.6 * row_lengths[shown.any(axis=1)].sum():  # it has too many holes
        return False

    for from_side, margins in ((distances, left_margins), (distances[:, ::-1], right_margins)):
        rows = np.flatnonzero(margins)
        just_inside = from_side[rows, np.minimum(margins[rows] + 4, width - 1)]
        if len(rows) > 0 and np.median(just_inside) > 2 * tolerance:
            return True
    return False


def _find_outside(distances: Array, tolerance: float) -> Array | None:
    """Return the pixels outside the convex hull of the field, or None if that is not the outline of a field of view."""
    field = _find_largest_piece(distances, tolerance)
    if field is None:
        return None
    inside = _fill_convex_hull(field)
    if inside.mean() > 0.998 or np.mean(distances[~inside] <= tolerance) < 0.8:
        return None

    core = ndimage.minimum_filter(inside, 3)
    rim = core & ~ndimage.minimum_filter(core, 3)
    inner_ring = ndimage.minimum_filter(inside, 9) & ~ndimage.minimum_filter(inside, 11)
    if not inner_ring.any() or field[rim].mean() < 0.8:  # a ragged outline is the specimen's own
        return None
    contrast = np.median(distances[inner_ring])
    if contrast <= 3 * tolerance:  # and so is one that fades
        return None
    if tolerance > 0:
        return np.asarray(~core)
    # A smooth slope that is clipped has a convex outline too, but no step at it.
    has_step = np.median(distances[rim]) > 0.5 * contrast
    return ~inside if has_step else None


def _find_largest_piece(distances: Array, tolerance: float) -> Array | None:
    """Return the largest piece of the pixels of other colours, or None if it is too small for a field of view."""
    shown = distances > tolerance
    # An opening removes ringing and thin text. An exact colour has no ringing, and may be common in the specimen too.
    if tolerance > 0:
        shown = ndimage.minimum_filter(shown, 3)
    pieces, n_pieces = ndimage.label(shown, np.ones((3, 3)))
    sizes = np.bincount(pieces.ravel())[1:]
    if n_pieces == 0 or sizes.max() < _LEAST_AREA * shown.size:
        return None
    largest = pieces == sizes.argmax() + 1
    if tolerance > 0:
        largest = ndimage.maximum_filter(largest, 3)
    return np.asarray(largest)


def _fill_convex_hull(mask: Array) -> Array:
    """Return the pixels whose centres lie in the convex hull of the centres of a connected mask."""
    from scipy.spatial import ConvexHull

    width = mask.shape[1]
    rows = np.flatnonzero(mask.any(axis=1))
    firsts = mask[rows].argmax(axis=1)
    lasts = width - 1 - mask[rows, ::-1].argmax(axis=1)
    hull = ConvexHull(np.column_stack([np.tile(rows, 2), np.concatenate([firsts, lasts])]))

    # Inside, each side of the hull has down·y + across·x + offset ≤ 0, which bounds x in each row.
    down, across, offset = hull.equations.T
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = (1e-6 - offset - down * rows[:, None]) / across
    left = bounds[:, across < 0].max(axis=1, keepdims=True)
    right = bounds[:, across > 0].min(axis=1, keepdims=True)
    columns = np.arange(width)
    inside = np.zeros(mask.shape, bool)
    inside[rows] = (columns >= left) & (columns <= right)
    return inside
