"""Scale bars and captions that are burnt into the picture: one colour, in a rectangle or along a baseline."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.marks.margins import Box, measure_colour_distance

_RINGING = 0.15  # of the range; thin strokes suffer more from compression than flat margins do
_COMMON = 0.12  # of the image; a colour that covers more is the specimen's own
_MARGIN = 0.25  # of each side, within which ink of an inexact colour is believed
_MOST_BARS = 4
_EIGHT = np.ones((3, 3), bool)


def find_ink(plane: Array, shown: Array, span: float) -> Array | None:
    """The burnt-in marks among the `shown` pixels of a (C, H, W) plane, with their blurred rims."""
    found = None
    for colour in _colours(plane, shown, span):
        if np.mean(measure_colour_distance(plane[:, ::8, ::8], colour) == 0) > _COMMON:
            continue
        away = measure_colour_distance(plane, colour)
        for tolerance in (0, _RINGING * span):
            inked = (away <= tolerance) & shown
            count = np.count_nonzero(inked)
            if 30 <= count <= _COMMON * inked.size and (drawn := _drawn(inked, away, span, not tolerance)) is not None:
                drawn = ndimage.maximum_filter(drawn, 5 if tolerance else 3)
                found = drawn if found is None else found | drawn
                break
    return found


def _colours(plane: Array, shown: Array, span: float) -> Iterator[Array]:
    """The colours worth trying: those that stay the same along a sharp edge, if they are pure or exactly repeated."""
    here, above, ahead = plane[:, 2::2, :-4:6], plane[:, :-2:2, :-4:6], plane[:, 2::2, 1:-3:6]
    edges = (measure_colour_distance(here, above) > 2 * _RINGING * span) & shown[2::2, :-4:6]
    values, steps = here[:, edges], measure_colour_distance(here[:, edges], ahead[:, edges])
    if values.shape[1] < 3:
        return
    low, high = np.nanmin(values), np.nanmax(values)
    is_high = values >= high - _RINGING * span
    is_pure = (is_high | (values <= low + _RINGING * span)).all(axis=0) & (steps <= _RINGING * span)
    codes = np.bincount((1 << np.arange(len(plane))) @ is_high[:, is_pure], minlength=1)
    colours = [np.where(code >> np.arange(len(plane)) & 1, high, low) for code in np.flatnonzero(codes >= 3)]
    repeated, counts = np.unique(values[:, steps == 0], axis=1, return_counts=True)
    if len(counts) and counts.max() >= max(4, 3 * np.median(counts) if len(counts) > 2 else 0):
        colours.append(repeated[:, counts.argmax()])
    yield from np.unique(np.array(colours, plane.dtype), axis=0)


def _drawn(inked: Array, away: Array, span: float, is_exact: bool) -> Array | None:
    pieces, count = ndimage.label(inked, _EIGHT)
    sites = np.flatnonzero(inked)
    owners = pieces.ravel()[sites] - 1
    limits = np.tile([inked.size, 0], (2, count, 1))  # `find_objects` is slow for thousands of specks
    for axis, places in enumerate(np.divmod(sites, inked.shape[1])):
        np.minimum.at(limits[axis, :, 0], owners, places)
        np.maximum.at(limits[axis, :, 1], owners, places + 1)
    limits = limits.swapaxes(0, 1)
    wanted = np.bincount(owners) >= 5
    if not is_exact:
        wanted &= (np.abs(limits.mean(axis=2) / inked.shape - 0.5) > 0.5 - _MARGIN).any(axis=1)
    long = wanted & (np.ptp(limits, axis=2).max(axis=1) >= max(16, 0.04 * min(inked.shape)))
    boxes = {at: (slice(*limits[at, 0]), slice(*limits[at, 1])) for at in np.flatnonzero(long)}
    bars = [at for at, box in boxes.items() if _is_bar(pieces[box] == at + 1, box, away, span)]
    bars = bars if len(bars) <= _MOST_BARS else []  # many rectangles are a pattern
    captions = list(_captions(limits[wanted], inked))
    if not bars and not captions:
        return None
    drawn = np.zeros(inked.shape, bool)
    for box in captions:
        line = _whole_line(away <= _RINGING * span, box)
        drawn[line] |= away[line] <= _RINGING * span
    for at in bars:
        drawn[boxes[at]] |= ndimage.binary_fill_holes(pieces[boxes[at]] == at + 1)
        near = _grown(boxes[at], max(min(inked.shape) // 12, 20))
        if (inked[near] & ~drawn[near]).mean() < 0.15:  # its label, which may be too short to pass for a caption
            drawn[near] |= inked[near] & (away[near] <= (0 if is_exact else _RINGING * span / 2))
    return drawn


def _grown(box: Box, by: int) -> Box:
    rows, columns = (slice(max(part.start - by, 0), part.stop + by) for part in box)
    return rows, columns


def _is_bar(piece: Array, box: Box, away: Array, span: float) -> bool:
    """Whether it is a bar, with or without ticks, or a label's box, that stands out along both of its long sides."""
    if piece.shape[0] > piece.shape[1]:
        piece, box, away = piece.T, (box[1], box[0]), away.T
    height, length = piece.shape
    if length > 0.7 * away.shape[1] or height > 0.2 * away.shape[0] or length < 1.5 * height:
        return False
    shares = piece.mean(axis=1)
    if not len(full := np.flatnonzero(shares >= 0.85)):
        return False
    first, last = full[0], full[-1]
    outer = np.concatenate([shares[:first], shares[last + 1 :]])
    has_text = last - first >= 8 and shares[first : last + 1].min() < 0.85 and piece[first:last].mean() > 0.5
    if (outer > 0.3).any() or not (has_text or length >= 4 * (last - first + 1)):
        return False
    if first == last and away[box[0].start + first, box[1]].std() > 0:  # natural lines are this thin, but uneven
        return False
    body = piece[first : last + 1]
    if not has_text and np.ptp(body.argmax(axis=1)[full - first]) + np.ptp(body[full - first, ::-1].argmax(axis=1)) > 4:
        return False  # its ends are not square
    sides = [row for row in (box[0].start + first - 2, box[0].start + last + 2) if 0 <= row < len(away)]
    ends = [column for column in (box[1].start - 2, box[1].stop + 1) if 0 <= column < away.shape[1]]
    beyond = [np.median(away[row, box[1]]) for row in sides] + [np.median(away[box[0], ends])]
    return bool(min(beyond) > 1.5 * _RINGING * span and np.median(away[box][piece]) < _RINGING * span / 2)


def _whole_line(inked: Array, box: Box) -> Box:
    """A caption's box, widened over the words that were too faint to be found themselves."""
    height = box[0].stop - box[0].start
    if inked[box[0]].mean() > 0.2:
        return box
    words, _ = ndimage.label(ndimage.maximum_filter1d(inked[box[0]].sum(axis=0) >= 3, height))
    columns = np.flatnonzero(np.isin(words, words[box[1]]) & (words > 0))
    return (box[0], slice(columns[0], columns[-1] + 1)) if len(columns) else box


def _captions(limits: Array, inked: Array) -> Iterator[Box]:
    """Rows of pieces that stand on one baseline, where their colour is otherwise rare. `limits` is (n, axis, end)."""
    heights = np.ptp(limits[:, 0], axis=1)
    letters = limits[
        (heights >= 5) & (heights <= max(len(inked) // 8, 24)) & (np.ptp(limits[:, 1], axis=1) <= 4 * heights)
    ]
    bases, counts = np.unique(letters[:, 0, 1], return_counts=True)
    for base in bases[counts >= 3]:
        row = letters[np.abs(letters[:, 0, 1] - base) <= 1]
        row = row[np.argsort(row[:, 1, 0])]
        height = int(np.median(np.ptp(row[:, 0], axis=1)))
        gaps = row[1:, 1, 0] - row[:-1, 1, 1]
        for line in np.split(row, np.flatnonzero(gaps > 2 * height) + 1):
            widths, talls = np.ptp(line[:, 1], axis=1), np.ptp(line[:, 0], axis=1)
            if len(line) < 4 or talls.max() > 1.8 * talls.min():
                continue
            box = slice(line[:, 0, 0].min(), base + 1), slice(line[0, 1, 0], line[:, 1, 1].max())
            # Letters are strokes and differ from each other, unlike a row of dots or holes.
            filled = [inked[top:bottom, left:right].mean() for (top, bottom), (left, right) in line]
            if np.median(filled) > 0.65 or np.ptp(filled) < 0.08 or widths.sum() < 0.4 * inked[box].shape[1]:
                continue
            around = inked[_grown(box, height // 2 + 2)[0], box[1]]
            if (around.sum() - inked[box].sum()) / (around.size - inked[box].size) < 0.12 * inked[box].mean():
                yield _grown(box, height // 3 + 1)
