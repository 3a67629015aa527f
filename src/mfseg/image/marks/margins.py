"""Flat margins with an edge that only a machine draws: straight from side to side, or convex all round.

Planes are (C, H, W) floats with NaN for missing pixels, and `span` is the range of their values.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mfseg._jit import Array

_RINGING = 0.08  # of the range: how far compression moves a flat colour
_DEEPEST = 0.45  # of the image; a wider flat strip is part of the scene
_BLOCK = 8  # of JPEG, whose ringing fills it
_SAMPLES = 256  # along a line
_SPANNED = 0.8  # of the image's height or width; a smaller convex shape is an object, not a field of view

Box = tuple[slice, slice]


class Strip(NamedTuple):
    box: Box
    has_text: bool


def measure_colour_distance(pixels: Array, colour: Array) -> Array:
    """The largest difference in any channel. Channels come first."""
    colour = np.reshape(colour, np.shape(colour) + (1,) * (pixels.ndim - np.ndim(colour)))
    differences = pixels - colour
    np.abs(differences, out=differences)
    return np.asarray(differences[0] if len(differences) == 1 else differences.max(axis=0))


def find_strips(plane: Array, box: Box, span: float) -> tuple[list[Strip], Box]:
    """The data bars and the sides of frames in `box`, and the box that they leave."""
    found, limits = [], [[part.start, part.stop] for part in box]
    for turn in range(2):  # a frame may lie round a data bar
        for axis, end in ((0, 1), (0, 0), (1, 1), (1, 0)):
            inner = [slice(*pair) for pair in limits]
            lines = plane[:, inner[0], inner[1]].swapaxes(1, 1 + axis)[:, :: -1 if end else 1]
            depth, has_text = _strip(lines[..., :: lines.shape[2] // _SAMPLES | 1], span)
            if depth and (has_text or not turn or lines.shape[1] > 8 * depth):
                edge = limits[axis][end] + (-depth if end else depth)
                inner[axis] = slice(*sorted((edge, limits[axis][end])))
                found.append(Strip((inner[0], inner[1]), has_text))
                limits[axis][end] = edge
        if not found:
            break
    return found, (slice(*limits[0]), slice(*limits[1]))


def _strip(lines: Array, span: float) -> tuple[int, bool]:
    """How many of these (C, lines, samples), counted from the image's edge, are a strip; and whether it has text."""
    tolerance = _RINGING * span
    outermost = lines[:, :_BLOCK]
    if not (measure_colour_distance(outermost, _medians(outermost)) <= tolerance).mean(axis=1).max() >= 0.6:
        return 0, False
    lines = lines[:, : int(_DEEPEST * lines.shape[1]) + 2]
    colours = _medians(lines)
    away = measure_colour_distance(lines, colours)
    even, exact = (away <= tolerance).mean(axis=1), (away == 0).mean(axis=1)
    repeats = (measure_colour_distance(lines[..., 1:], lines[..., :-1]) == 0).mean(axis=1)
    beyond = measure_colour_distance(lines[:, 1:], colours[:, :-1])  # the next line, against the colour of this one
    sharp = (even[:-1] >= 0.85) & ((beyond > 1.5 * tolerance).mean(axis=1) >= 0.5)
    faint = (exact[:-1] >= 0.9) & ((beyond > 0).mean(axis=1) >= 0.6) & (repeats[1:] < 0.4)
    for depth in np.flatnonzero(sharp | faint)[::-1] + 1:
        body = slice(_BLOCK // 2 if depth > 2 * _BLOCK else 0, depth)  # some bars stop short of the image's edge
        if even[body].mean() < 0.6 or np.mean(even[body] < 0.25) > 0.1:
            continue
        has_text = depth >= 7 and np.mean(away[body] > 4 * tolerance) > 0.003
        rings = depth <= 2 * _BLOCK and even[body].min() >= 0.85 and np.median(beyond[depth - 1]) > 3 * tolerance
        if repeats[body].mean() >= (0.25 if has_text else 0.5) or rings:
            return int(depth), bool(has_text)
    return 0, False


def _medians(lines: Array) -> Array:
    return np.partition(lines, lines.shape[2] // 2, axis=2)[..., lines.shape[2] // 2]  # NaN sorts last


def find_surround(plane: Array, span: float) -> Array | None:
    """What lies outside a round, rotated or otherwise convex field of view."""
    for colour, is_exact in _corner_colours(plane, _RINGING * span / 2):
        step = max(plane.shape) // 256 | 1  # most images fail the first test, which needs no detail
        rough = measure_colour_distance(plane[:, ::step, ::step], colour)
        for tolerance in (0, _RINGING * span / 2, _RINGING * span)[0 if is_exact else 1 :]:
            if (
                _may_be_field(rough, tolerance)
                and (found := _outside_convex(measure_colour_distance(plane, colour), tolerance)) is not None
            ):
                return found
    return None


def _corner_colours(plane: Array, tolerance: float) -> Iterator[tuple[Array, bool]]:
    """The colours of flat corners, and whether they are exact. Any smooth image has one corner that is nearly flat."""
    ends = slice(4), slice(-4, None)
    corners = np.array([plane[:, rows, columns].reshape(len(plane), -1) for rows in ends for columns in ends])
    colours = np.median(corners, axis=2)
    spreads = np.median(np.abs(corners - colours[..., None]).max(axis=1), axis=1)
    alike = np.abs(colours[:, None] - colours).max(axis=2) <= tolerance / 4
    for at in np.flatnonzero(spreads <= tolerance / 4):
        if not alike[at, :at].any() and (spreads[at] == 0 or alike[at].sum() >= 2):
            yield colours[at], bool(spreads[at] == 0)


def _outside_convex(away: Array, tolerance: float) -> Array | None:
    """`away` is each pixel's distance from the colour of a corner."""
    from scipy.spatial import ConvexHull

    # Without ringing and thin text; an exact colour has no ringing, and may be common in the specimen too.
    pieces, _ = ndimage.label(ndimage.minimum_filter(away > tolerance, 3) if tolerance else away > 0, np.ones((3, 3)))
    sizes = np.bincount(pieces.ravel())[1:]
    if not len(sizes) or sizes.max() < 0.25 * away.size:
        return None
    field = ndimage.maximum_filter(pieces == sizes.argmax() + 1, 3 if tolerance else 1)
    rows = np.flatnonzero(field.any(axis=1))
    ends = field[rows].argmax(axis=1), away.shape[1] - 1 - field[rows, ::-1].argmax(axis=1)
    down, across, offset = ConvexHull(np.column_stack([np.tile(rows, 2), np.concatenate(ends)])).equations.T
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = (1e-6 - offset - down * rows[:, None]) / across
    columns, inside = np.arange(away.shape[1]), np.zeros(away.shape, bool)
    left, right = bounds[:, across < 0].max(axis=1), bounds[:, across > 0].min(axis=1)
    inside[rows] = (columns >= left[:, None]) & (columns <= right[:, None])
    if inside.mean() > 0.998 or np.mean(away[~inside] <= tolerance) < 0.8:
        return None
    core = ndimage.minimum_filter(inside, 3)
    rim = core & ~ndimage.minimum_filter(core, 3)
    deeper = ndimage.minimum_filter(inside, 9) & ~ndimage.minimum_filter(inside, 11)
    if not deeper.any() or field[rim].mean() < 0.8 or np.median(away[deeper]) <= 3 * tolerance:
        return None  # a ragged outline, or a fading one, is the specimen's own
    if not tolerance:  # a smooth slope that is clipped has a convex outline too, but no step at it
        return ~inside if np.median(away[rim]) > 0.5 * np.median(away[deeper]) else None
    return np.asarray(~core)


def _may_be_field(away: Array, tolerance: float) -> bool:
    """Whether the pixels of other colours could be one convex shape across the image, with a sharp edge."""
    shown = away > tolerance
    spanned = max(shown.any(axis=0).mean(), shown.any(axis=1).mean())
    widths = shown.shape[1] - shown.argmax(axis=1) - shown[:, ::-1].argmax(axis=1)
    if spanned < _SPANNED or shown.mean() < 0.25 or shown.sum() < 0.6 * widths[shown.any(axis=1)].sum():
        return False
    steps = [
        side[np.flatnonzero(first), np.minimum(first[first > 0] + 4, side.shape[1] - 1)]
        for side, first in ((away, shown.argmax(axis=1)), (away[:, ::-1], shown[:, ::-1].argmax(axis=1)))
    ]
    return any(len(one) and np.median(one) > 2 * tolerance for one in steps)
