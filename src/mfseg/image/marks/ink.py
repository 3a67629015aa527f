"""Scale bars and captions that are burnt into the picture: one colour, in a rectangle or along a baseline.

`distances` always holds how far each pixel's colour lies from that of the ink. `ringing` is how far compression may
have moved it. A *piece* is a connected set of pixels of the ink's colour.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.marks.margins import Box, measure_colour_distance

_RINGING = 0.15  # of the range; thin strokes suffer more from compression than flat margins do
_COMMON = 0.12  # of the image; a colour that covers more is the specimen's own
_MARGIN = 0.25  # of each side, within which ink of an inexact colour is believed
_FEWEST_PIXELS = 30  # of one colour
_SMALLEST_PIECE = 5  # pixels
_MOST_BARS = 4  # more rectangles are a pattern
_FEWEST_LETTERS = 4


def find_ink(plane: Array, shown: Array, span: float) -> Array:
    """Return the burnt-in marks among the `shown` pixels of a (C, H, W) plane, with their blurred rims.

    `span` is the range of the plane's values.
    """
    ringing = _RINGING * span
    ink = np.zeros(shown.shape, bool)
    for colour in _list_ink_colours(plane, shown, ringing):
        if np.mean(measure_colour_distance(plane[:, ::8, ::8], colour) == 0) > _COMMON:
            continue
        distances = measure_colour_distance(plane, colour)
        for is_exact in (True, False):
            inked = (distances <= (0 if is_exact else ringing)) & shown
            if not _FEWEST_PIXELS <= np.count_nonzero(inked) <= _COMMON * inked.size:
                continue
            drawn = _find_bars_and_captions(inked, distances, ringing, is_exact)
            if drawn is not None:
                ink |= ndimage.maximum_filter(drawn, 3 if is_exact else 5)
                break
    return ink


def _list_ink_colours(plane: Array, shown: Array, ringing: float) -> Array:
    """Return the (n, C) colours worth trying: those that stay the same along a sharp edge.

    Such a colour is *pure*, with every channel at its lowest or highest, or else it is the one most often repeated.
    """
    sample = plane[:, 2::2, :-4:6]
    above = plane[:, :-2:2, :-4:6]
    ahead = plane[:, 2::2, 1:-3:6]
    on_edge = (measure_colour_distance(sample, above) > 2 * ringing) & shown[2::2, :-4:6]
    values = sample[:, on_edge]
    steps = measure_colour_distance(values, ahead[:, on_edge])
    if values.shape[1] < 3:
        return np.empty((0, len(plane)))

    low = np.nanmin(values)
    high = np.nanmax(values)
    is_high = values >= high - ringing
    is_pure = (is_high | (values <= low + ringing)).all(axis=0) & (steps <= ringing)
    patterns, counts = np.unique(is_high[:, is_pure], axis=1, return_counts=True)
    colours = [np.where(pattern, high, low) for pattern in patterns.T[counts >= 3]]

    repeated, counts = np.unique(values[:, steps == 0], axis=1, return_counts=True)
    fewest = max(4, 3 * np.median(counts)) if len(counts) > 2 else 4
    if counts.max(initial=0) >= fewest:
        colours.append(repeated[:, counts.argmax()])
    return np.unique(np.array(colours, plane.dtype), axis=0)


def _find_bars_and_captions(inked: Array, distances: Array, ringing: float, is_exact: bool) -> Array | None:
    """Return the pixels of the bars and captions among those that are `inked`, or None if there are none."""
    pieces, n_pieces = ndimage.label(inked, np.ones((3, 3), bool))
    limits, sizes = _measure_pieces(pieces, n_pieces)
    is_candidate = sizes >= _SMALLEST_PIECE
    if not is_exact:
        off_centre = np.abs(limits.mean(axis=2) / inked.shape - 0.5)
        is_candidate &= (off_centre > 0.5 - _MARGIN).any(axis=1)
    is_long = np.ptp(limits, axis=2).max(axis=1) >= max(16, 0.04 * min(inked.shape))

    bars = []
    for index in np.flatnonzero(is_candidate & is_long):
        box = (slice(*limits[index, 0]), slice(*limits[index, 1]))
        piece = pieces[box] == index + 1
        if _is_bar(piece, box, distances, ringing):
            bars.append((box, piece))
    if len(bars) > _MOST_BARS:
        bars = []
    captions = list(_find_captions(limits[is_candidate], inked))
    if not bars and not captions:
        return None

    drawn = np.zeros(inked.shape, bool)
    is_near_ink = distances <= ringing
    for box in captions:
        line = _widen_caption(box, is_near_ink)
        drawn[line] |= is_near_ink[line]
    for box, piece in bars:
        drawn[box] |= ndimage.binary_fill_holes(piece)
        # Sparse ink beside a bar is its label, which may be too short to pass for a caption.
        beside = _grow_box(box, max(min(inked.shape) // 12, 20))
        if (inked[beside] & ~drawn[beside]).mean() < 0.15:
            drawn[beside] |= inked[beside] & (distances[beside] <= ringing / 2)
    return drawn


def _measure_pieces(pieces: Array, n_pieces: int) -> tuple[Array, Array]:
    """Return the (n, axis, 2) start and stop of each piece, and its size. `find_objects` is slow for many specks."""
    pixels = np.flatnonzero(pieces)
    owners = pieces.ravel()[pixels] - 1
    limits = np.tile([pieces.size, 0], (n_pieces, 2, 1))
    for axis, places in enumerate(np.divmod(pixels, pieces.shape[1])):
        np.minimum.at(limits[:, axis, 0], owners, places)
        np.maximum.at(limits[:, axis, 1], owners, places + 1)
    return limits, np.bincount(owners)


def _grow_box(box: Box, margin: int) -> Box:
    rows, columns = (slice(max(side.start - margin, 0), side.stop + margin) for side in box)
    return rows, columns


def _is_bar(piece: Array, box: Box, distances: Array, ringing: float) -> bool:
    """Tell whether a piece is a bar, with or without ticks, or the box of a label, that stands out on every side."""
    rows, columns = box
    if piece.shape[0] > piece.shape[1]:  # from here on, it lies along the rows
        piece = piece.T
        distances = distances.T
        columns, rows = box
    height, length = piece.shape
    if length > 0.7 * distances.shape[1] or height > 0.2 * distances.shape[0] or length < 1.5 * height:
        return False

    # The body runs from the first to the last row that is nearly full. Only ticks may lie outside it.
    row_shares = piece.mean(axis=1)
    full_rows = np.flatnonzero(row_shares >= 0.85)
    if len(full_rows) == 0:
        return False
    first = full_rows[0]
    last = full_rows[-1]
    if (row_shares[:first] > 0.3).any() or (row_shares[last + 1 :] > 0.3).any():
        return False

    has_text = last - first >= 8 and row_shares[first : last + 1].min() < 0.85 and piece[first:last].mean() > 0.5
    if not has_text:
        is_slender = length >= 4 * (last - first + 1)
        raggedness = np.ptp(piece[full_rows].argmax(axis=1)) + np.ptp(piece[full_rows, ::-1].argmax(axis=1))
        if not is_slender or raggedness > 4:
            return False
    if first == last and distances[rows.start + first, columns].std() > 0:  # natural lines are this thin, but uneven
        return False

    sides = [row for row in (rows.start + first - 2, rows.start + last + 2) if 0 <= row < len(distances)]
    ends = [column for column in (columns.start - 2, columns.stop + 1) if 0 <= column < distances.shape[1]]
    contrasts = [np.median(distances[row, columns]) for row in sides]
    contrasts.append(np.median(distances[rows, ends]))
    return bool(min(contrasts) > 1.5 * ringing and np.median(distances[rows, columns][piece]) < ringing / 2)


def _find_captions(limits: Array, inked: Array) -> Iterator[Box]:
    """Yield the box of each row of letters that stand on one baseline. `limits` are those of `_measure_pieces`."""
    heights, widths = np.ptp(limits, axis=2).T
    letters = limits[(heights >= 5) & (heights <= max(len(inked) // 8, 24)) & (widths <= 4 * heights)]
    bottoms = letters[:, 0, 1]
    baselines, counts = np.unique(bottoms, return_counts=True)
    for baseline in baselines[counts >= 3]:
        row = letters[np.abs(bottoms - baseline) <= 1]
        row = row[np.argsort(row[:, 1, 0])]
        height = int(np.median(np.ptp(row[:, 0], axis=1)))
        lefts, rights = row[:, 1].T
        wide_gaps = np.flatnonzero(lefts[1:] - rights[:-1] > 2 * height)
        for line in np.split(row, wide_gaps + 1):
            box = (slice(line[:, 0, 0].min(), baseline + 1), slice(line[0, 1, 0], line[:, 1, 1].max()))
            if _is_text(line, box, height, inked):
                yield _grow_box(box, height // 3 + 1)


def _is_text(letters: Array, box: Box, usual_height: int, inked: Array) -> bool:
    """Tell whether the pieces with these limits, which `box` holds, are a line of text."""
    heights, widths = np.ptp(letters, axis=2).T
    if len(letters) < _FEWEST_LETTERS or heights.max() > 1.8 * heights.min():
        return False
    # Letters are made of strokes, differ from each other and stand close, unlike a row of dots or holes.
    line = inked[box]
    fills = [inked[top:bottom, left:right].mean() for (top, bottom), (left, right) in letters]
    if np.median(fills) > 0.65 or np.ptp(fills) < 0.08 or widths.sum() < 0.4 * line.shape[1]:
        return False
    # Their colour is rare above and below them.
    rows, _ = _grow_box(box, usual_height // 2 + 2)
    band = inked[rows, box[1]]
    return bool((band.sum() - line.sum()) / (band.size - line.size) < 0.12 * line.mean())


def _widen_caption(box: Box, inked: Array) -> Box:
    """Return a caption's box, widened over the words that were too faint to be found themselves."""
    rows, columns = box
    if inked[rows].mean() > 0.2:
        return box
    has_stroke = inked[rows].sum(axis=0) >= 3
    words, _ = ndimage.label(ndimage.maximum_filter1d(has_stroke, rows.stop - rows.start))
    joined = np.flatnonzero(np.isin(words, words[columns]) & (words > 0))
    if len(joined) == 0:
        return box
    return rows, slice(joined[0], joined[-1] + 1)
