"""Frames and data bars: flat strips along the image's sides, with an edge so straight that only a machine draws it.

A plane is a (C, H, W) float array with NaN for missing pixels, and `span` is the range of its values.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import choose_stride

RINGING = 0.08  # of the span: how far compression moves a flat colour
_DEEPEST = 0.45  # of the image; a wider flat strip is part of the scene
_JPEG_BLOCK = 8  # pixels, all of which ring beside an edge
_N_SAMPLES = 256  # along a line
_LOWEST_TEXT = 7  # pixels

# The sides in the order in which they are tried: the axis across each, and whether it lies at that axis's far end.
_SIDES = ((0, True), (0, False), (1, True), (1, False))

Box = tuple[slice, slice]


class Strip(NamedTuple):
    """A data bar if it has text, and otherwise one side of a frame."""

    box: Box
    has_text: bool


def measure_colour_distance(pixels: Array, colour: Array) -> Array:
    """Return the largest difference in any channel between (C, ...) pixels and a colour, or one colour for each."""
    colour = np.reshape(colour, np.shape(colour) + (1,) * (pixels.ndim - np.ndim(colour)))
    differences = pixels - colour
    np.abs(differences, out=differences)
    if len(differences) == 1:
        return np.asarray(differences[0])
    return np.asarray(differences.max(axis=0))


def find_strips(plane: Array, box: Box, span: float) -> tuple[list[Strip], Box]:
    """Return the data bars and the sides of frames within `box`, and the box that they leave."""
    strips = []
    for is_second_round in (False, True):  # a frame may lie round a data bar
        for axis, at_far_end in _SIDES:
            lines = plane[:, *box].swapaxes(1, 1 + axis)
            if at_far_end:
                lines = lines[:, ::-1]
            depth, has_text = _measure_strip(lines[..., :: choose_stride(lines.shape[2], _N_SAMPLES)], span)
            is_thin = 8 * depth < lines.shape[1]
            if depth == 0 or (is_second_round and not has_text and not is_thin):
                continue
            if at_far_end:
                box, strip_box = _split_box(box, axis, box[axis].stop - depth)
            else:
                strip_box, box = _split_box(box, axis, box[axis].start + depth)
            strips.append(Strip(strip_box, has_text))
        if not strips:
            break
    return strips, box


def _split_box(box: Box, axis: int, index: int) -> tuple[Box, Box]:
    """Return the parts of a box before and after an index along one axis."""
    rows, columns = box
    before = slice(box[axis].start, index)
    after = slice(index, box[axis].stop)
    if axis == 0:
        return (before, columns), (after, columns)
    return (rows, before), (rows, after)


def _measure_strip(lines: Array, span: float) -> tuple[int, bool]:
    """Return how many of (C, lines, samples), counted from the image's edge, are a strip; and whether it has text."""
    tolerance = RINGING * span
    outermost = lines[:, :_JPEG_BLOCK]
    is_near_median = measure_colour_distance(outermost, _find_medians(outermost)) <= tolerance
    if is_near_median.mean(axis=1).max() < 0.6:  # most images end here, at little cost
        return 0, False

    # For each line, the shares of its samples that lie near its median, that equal it, and that equal the last sample.
    lines = lines[:, : int(_DEEPEST * lines.shape[1]) + 2]
    colours = _find_medians(lines)
    distances = measure_colour_distance(lines, colours)
    even_share = (distances <= tolerance).mean(axis=1)
    exact_share = (distances == 0).mean(axis=1)
    repeated_share = (measure_colour_distance(lines[..., 1:], lines[..., :-1]) == 0).mean(axis=1)

    # A strip ends at an even line from whose colour the next steps away: far, or at all if the colour is exact.
    steps = measure_colour_distance(lines[:, 1:], colours[:, :-1])
    ends_sharply = (even_share[:-1] >= 0.85) & ((steps > 1.5 * tolerance).mean(axis=1) >= 0.5)
    ends_faintly = (exact_share[:-1] >= 0.9) & ((steps > 0).mean(axis=1) >= 0.6) & (repeated_share[1:] < 0.4)

    for depth in np.flatnonzero(ends_sharply | ends_faintly)[::-1] + 1:
        is_thin = depth <= 2 * _JPEG_BLOCK
        body = slice(0 if is_thin else _JPEG_BLOCK // 2, depth)  # some bars stop short of the image's edge
        if even_share[body].mean() < 0.6 or np.mean(even_share[body] < 0.25) > 0.1:
            continue
        has_text = depth >= _LOWEST_TEXT and np.mean(distances[body] > 4 * tolerance) > 0.003
        is_flat = repeated_share[body].mean() >= (0.25 if has_text else 0.5)
        # Compression leaves no sample of a thin strip equal to the last, but it keeps the strip even and its edge high.
        is_ringing = is_thin and even_share[body].min() >= 0.85 and np.median(steps[depth - 1]) > 3 * tolerance
        if is_flat or is_ringing:
            return int(depth), bool(has_text)
    return 0, False


def _find_medians(lines: Array) -> Array:
    """Return the (C, lines) middle values of (C, lines, samples). A missing value counts as the highest."""
    middle = lines.shape[2] // 2
    return np.partition(lines, middle, axis=2)[..., middle]
