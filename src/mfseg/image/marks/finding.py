"""All the marks of a plane or volume, found on an overview so that every part of a large image gets the same ones."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.marks.ink import find_ink
from mfseg.image.marks.margins import find_strips, find_surround, measure_colour_distance
from mfseg.image.marks.outliers import find_no_data
from mfseg.notices import Notice

Colour = tuple[float, ...]  # raw values of the `probed` channels

_OVERVIEW = {2: 2048**2, 3: 200**3}
_SAMPLE_SIZE = 10_000
_FEW_VALUES = 8  # an image with no more is a drawing or a mask, in which everything is flat
_LEAST_PICTURE = 0.4  # of the image; a smaller rectangle on a flat ground is an object
_SAME_COLOUR = 0.02  # of the range
_FLAT_CLASS = 0.02  # of the analysed area


class Kind(IntEnum):
    DATA_BAR = 1
    INK = 2
    FRAME = 3
    SURROUND = 4
    FILL = 5
    BACKGROUND = 6


PLAIN = frozenset({Kind.FRAME, Kind.SURROUND, Kind.FILL, Kind.BACKGROUND})
"""The kinds that are nothing but a flat area, which may also be a class."""
_WORDS = {
    Kind.DATA_BAR: "a data bar",
    Kind.INK: "a scale bar or caption",
    Kind.FRAME: "a flat frame",
    Kind.SURROUND: "the flat area round the field of view",
    Kind.FILL: "no-data pixels",
    Kind.BACKGROUND: "a constant background",
}


@dataclass(frozen=True)
class Marks:
    kinds: Array  # uint8, the `Kind` of each pixel of the overview; 0 for specimen
    step: int  # of the overview, in pixels
    colours: dict[Kind, Colour]

    def near(self, window: tuple[slice, ...]) -> Marks | None:
        """Themselves if any lies in this window of the image, so that other tiles need not carry them."""
        cells = tuple(slice(part.start // self.step, -(-part.stop // self.step)) for part in window)
        return self if self.kinds[cells].any() else None

    def within(self, channels: Array, corner: Iterable[int] | None = None) -> Array:
        """The kind of each pixel in a (C, ...) window of the image that starts at `corner`."""
        starts = corner or (0,) * self.kinds.ndim
        places = (
            (start + np.arange(size)) // self.step for start, size in zip(starts, channels.shape[1:], strict=True)
        )
        kinds = self.kinds[np.ix_(*places)]
        for kind in self.colours.keys() & {Kind.FILL, Kind.BACKGROUND} if self.step > 1 else ():
            kinds[(kinds == kind) & (pick_channels(channels)[0] != self.colours[kind][0])] = (
                0  # these are known exactly
            )
        return np.asarray(kinds)


def choose_overview_step(shape: tuple[int, ...]) -> int:
    return math.ceil((math.prod(shape) / _OVERVIEW[len(shape)]) ** (1 / len(shape)))


def pick_channels(channels: Array) -> Array:
    """Three channels at most, evenly spread; the first three of RGBA."""
    return channels[:: max(len(channels) // 3, 1)][:3]


def find_marks(overview: Array, known: Array, step: int, flat_classes: Collection[Colour] | None) -> Marks | None:
    """`overview` is (C, ...), every `step`th pixel. Plain areas with a colour in `flat_classes` are no marks.

    None for `flat_classes` stands for every colour.
    """
    if not known.any():
        return None
    values = pick_channels(overview).astype(np.result_type(overview.dtype, np.float32), order="C", copy=not known.all())
    if not known.all():
        values[:, ~known] = np.nan
    if len(np.unique(_sample(values, known)[0])) <= _FEW_VALUES:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        kinds = (_in_plane if known.ndim == 2 else _in_volume)(values, known)
    if not kinds.any():
        return None
    colours, span = {}, _span(values, known)
    for kind in list_kinds(kinds):
        colour = colours[kind] = measure_colour(values, kinds == kind)
        if kind in PLAIN and (
            flat_classes is None
            or any(np.abs(np.subtract(colour, one)).max() <= _SAME_COLOUR * span for one in flat_classes)
        ):
            kinds[kinds == kind] = 0
    return Marks(ndimage.maximum_filter(kinds, 3) if step > 1 else kinds, step, colours) if kinds.any() else None


def list_kinds(kinds: Array) -> list[Kind]:
    return [Kind(value) for value in np.flatnonzero(np.bincount(kinds[kinds > 0])).tolist()]


def measure_colour(channels: Array, where: Array) -> Colour:
    return tuple(
        np.quantile(_sample(pick_channels(channels), where).astype(float), 0.5, axis=1, method="nearest").tolist()
    )


def find_flat_colours(channels: Array, valid: Array) -> list[Colour]:
    """The commonest colour of the flat pixels, if it covers enough to be a class."""
    step = int((valid.size / _SAMPLE_SIZE) ** (1 / valid.ndim)) | 1
    leading = (slice(None, None, step),) * (valid.ndim - 2)
    here, across, down = (
        (*leading, slice(y, y - 2 or None, step), slice(x, x - 2 or None, step)) for y, x in ((0, 0), (0, 2), (2, 0))
    )
    values = pick_channels(channels)
    own = values[:, *here]
    flat = ((own == values[:, *across]) & (own == values[:, *down])).all(axis=0) & valid[here]
    least = max(_FLAT_CLASS * np.count_nonzero(valid[here]), 1)
    if np.count_nonzero(flat) < least:
        return []
    colours, counts = np.unique(own[:, flat].astype(float), axis=1, return_counts=True)
    return [tuple(colours[:, counts.argmax()].tolist())] if counts.max() >= least else []


def make_marks_notice(kinds: Array, analysed: int) -> Notice:
    count = np.count_nonzero(kinds)
    share = count / (count + analysed)
    words = "; ".join(_WORDS[kind] for kind in list_kinds(kinds))
    amount = f"{share:.1%} of the image" if share >= 0.001 else f"{count} pixels"
    text = f'Left out as not specimen ({amount}): {words}. To include it, paint on it or set marks to "keep".'
    return Notice("marks-left-out", text, "info")


def _sample(values: Array, where: Array) -> Array:
    if where.all():
        sites = np.arange(0, where.size, where.size // _SAMPLE_SIZE | 1)
    else:
        sites = np.flatnonzero(where)
        sites = sites[:: len(sites) // _SAMPLE_SIZE | 1]
    return values.reshape(len(values), -1)[:, sites]


def _span(values: Array, where: Array) -> float:
    return float(np.ptp(np.quantile(_sample(values, where).astype(float), [0.005, 0.995], method="nearest")))


def _in_plane(plane: Array, known: Array) -> Array:
    kinds = np.zeros(known.shape, np.uint8)
    if (filled := find_no_data(plane, known)) is not None:
        kinds[filled] = Kind.FILL
    span = _span(plane, known & (kinds == 0))
    rows, columns = (np.flatnonzero(known.any(axis=axis)) for axis in (1, 0))
    whole = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    if not span or min(known[whole].shape) < 16:
        return kinds
    found, box = find_strips(plane, whole, span)
    if known[box].size < _LEAST_PICTURE * known[whole].size:
        found, box = [], whole
    for strip in found:
        kinds[strip.box] = Kind.DATA_BAR if strip.has_text else Kind.FRAME
    if (outside := find_surround(plane[:, *box], span)) is not None:
        kinds[box][outside] = Kind.SURROUND
    shown = known & (kinds == 0)
    if shown.any() and (drawn := find_ink(plane, shown, _span(plane, shown) if kinds.any() else span)) is not None:
        kinds[drawn & shown] = Kind.INK
    return np.asarray(kinds * known)


def _in_volume(volume: Array, known: Array) -> Array:
    """A constant background of any shape, or else what three planes share, as the slices of one instrument do."""
    kinds = np.zeros(known.shape, np.uint8)
    faces = np.concatenate([volume.take([0, -1], axis).reshape(len(volume), -1) for axis in (2, 3)], axis=1)
    colour = np.partition(faces, faces.shape[1] // 2, axis=1)[:, faces.shape[1] // 2]
    if np.mean(measure_colour_distance(faces, colour) == 0) > 0.5:
        pieces, count = ndimage.label(measure_colour_distance(volume, colour) == 0)
        outer = np.zeros(count + 1, bool)
        for axis in range(3):
            outer[pieces.take([0, -1], axis)] = True
        outer[0] = False
        kinds[outer[pieces]] = Kind.BACKGROUND
    elif (filled := find_no_data(volume, known)) is not None:
        kinds[filled] = Kind.FILL
    planes = [at for at in np.linspace(0, len(known) - 1, 5).astype(int)[1:-1] if known[at].any()]
    shared = np.min([_in_plane(volume[:, at], known[at]) for at in planes] or [kinds[0] * 0], axis=0)
    shared[(shared == Kind.FILL) | (kinds.any() & (shared > Kind.INK))] = 0
    return np.asarray(np.where(shared > 0, shared, kinds) * known)
