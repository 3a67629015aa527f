"""All the marks of a plane or volume. They are found on an overview, so that all its tiles get the same ones."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import find_bounding_box
from mfseg.image.marks.ink import find_ink
from mfseg.image.marks.margins import find_strips, measure_colour_distance
from mfseg.image.marks.outliers import find_no_data
from mfseg.image.marks.surround import find_surround
from mfseg.image.units import sample_valid_pixels
from mfseg.notices import Notice

Colour = tuple[float, ...]  # raw values of the channels that `pick_channels` gives

_OVERVIEW_SIZES = {2: 2048**2, 3: 200**3}  # the most pixels of a plane, and of a volume
_SAMPLE_SIZE = 10_000
_FEW_VALUES = 8  # an image with no more is a drawing or a mask, in which everything is flat
_SHORTEST_SIDE = 16  # pixels; a narrower image has no room for margins or ink
_LEAST_PICTURE = 0.4  # of the image; a smaller rectangle on a flat ground is an object
_SAME_COLOUR = 0.02  # of the range
_FLAT_CLASS = 0.02  # of the analysed area


class Kind(IntEnum):
    """Why a pixel is not specimen. Arrays of kinds hold 0 for the specimen."""

    DATA_BAR = 1
    INK = 2
    FRAME = 3
    SURROUND = 4
    FILL = 5
    BACKGROUND = 6


PLAIN = frozenset({Kind.FRAME, Kind.SURROUND, Kind.FILL, Kind.BACKGROUND})
"""The kinds that are nothing but a flat area, which may also be a class."""
_DESCRIPTIONS = {
    Kind.DATA_BAR: "a data bar",
    Kind.INK: "a scale bar or caption",
    Kind.FRAME: "a flat frame",
    Kind.SURROUND: "the flat area round the field of view",
    Kind.FILL: "no-data pixels",
    Kind.BACKGROUND: "a constant background",
}


@dataclass(frozen=True)
class Marks:
    """The marks of a whole image, as they were found on its overview."""

    kinds: Array  # the uint8 `Kind` of each pixel of the overview
    step: int  # between the pixels of the overview
    colours: dict[Kind, Colour]

    def select_for_window(self, window: tuple[slice, ...]) -> Marks | None:
        """Return these marks if any lies in a window of the image, or else None, so that a tile need not carry them."""
        cells = tuple(slice(side.start // self.step, math.ceil(side.stop / self.step)) for side in window)
        return self if self.kinds[cells].any() else None

    def classify_pixels(self, channels: Array, corner: Iterable[int] | None = None) -> Array:
        """Return the kind of each pixel in a (C, *pixels) window of the image that starts at `corner`."""
        cells = []
        for start, length in zip(corner or (0,) * self.kinds.ndim, channels.shape[1:], strict=True):
            cells.append((start + np.arange(length)) // self.step)
        kinds = self.kinds[np.ix_(*cells)]
        if self.step > 1:
            # These kinds have an exact value, which places their edges better than the overview does.
            for kind in self.colours.keys() & {Kind.FILL, Kind.BACKGROUND}:
                differs = channels[0] != self.colours[kind][0]
                kinds[(kinds == kind) & differs] = 0
        return np.asarray(kinds)


def choose_overview_step(shape: tuple[int, ...]) -> int:
    """Return the smallest step between pixels that gives an overview of the allowed size."""
    return math.ceil((math.prod(shape) / _OVERVIEW_SIZES[len(shape)]) ** (1 / len(shape)))


def pick_channels(channels: Array) -> Array:
    """Return up to three channels, evenly spread from the first. Of RGBA, they are R, G and B."""
    return channels[:: max(len(channels) // 3, 1)][:3]


def find_marks(overview: Array, known: Array, step: int, flat_classes: Collection[Colour] | None) -> Marks | None:
    """Return the marks on a (C, *pixels) overview that holds every `step`th pixel, or None if there are none.

    A plain area whose colour is among the `flat_classes` is no mark. None stands for every colour.
    """
    if not known.any():
        return None
    has_gaps = not known.all()
    values = pick_channels(overview).astype(np.result_type(overview.dtype, np.float32), order="C", copy=has_gaps)
    if has_gaps:
        values[:, ~known] = np.nan
    if len(np.unique(_sample_values(values, known)[0])) <= _FEW_VALUES:
        return None

    find_kinds = _find_plane_marks if known.ndim == 2 else _find_volume_marks
    with np.errstate(invalid="ignore", over="ignore"):
        kinds = find_kinds(values, known)
    if not kinds.any():
        return None

    colours = {kind: measure_colour(values, kinds == kind) for kind in list_kinds(kinds)}
    tolerance = _SAME_COLOUR * _measure_span(values, known)
    for kind, colour in colours.items():
        if kind in PLAIN and _is_among(colour, flat_classes, tolerance):
            kinds[kinds == kind] = 0
    if not kinds.any():
        return None
    if step > 1:  # a mark may reach into the pixels that the overview skips
        kinds = ndimage.maximum_filter(kinds, 3)
    return Marks(kinds, step, colours)


def _is_among(colour: Colour, others: Collection[Colour] | None, tolerance: float) -> bool:
    if others is None:
        return True
    return any(np.abs(np.subtract(colour, other)).max() <= tolerance for other in others)


def _find_plane_marks(plane: Array, known: Array) -> Array:
    """Return the kinds of a (C, H, W) plane. Each search looks only at what the searches before it have left."""
    kinds = np.zeros(known.shape, np.uint8)
    filled = find_no_data(plane, known)
    if filled is not None:
        kinds[filled] = Kind.FILL
    span = _measure_span(plane, known & (kinds == 0))
    rows, columns = find_bounding_box(known)
    if span == 0 or min(known[rows, columns].shape) < _SHORTEST_SIDE:
        return kinds

    strips, picture = find_strips(plane, (rows, columns), span)
    if known[picture].size < _LEAST_PICTURE * known[rows, columns].size:
        strips = []
        picture = (rows, columns)
    for strip in strips:
        kinds[strip.box] = Kind.DATA_BAR if strip.has_text else Kind.FRAME

    outside = find_surround(plane[:, *picture], span)
    if outside is not None:
        kinds[picture][outside] = Kind.SURROUND

    shown = known & (kinds == 0)
    if shown.any():
        if kinds.any():
            span = _measure_span(plane, shown)
        kinds[find_ink(plane, shown, span) & shown] = Kind.INK
    return np.asarray(kinds * known)


def _find_volume_marks(volume: Array, known: Array) -> Array:
    """Return the kinds of a (C, D, H, W) volume: a background or no-data value, and the marks of all its slices."""
    kinds = np.zeros(known.shape, np.uint8)
    background = _find_background(volume)
    if background is not None:
        kinds[background] = Kind.BACKGROUND
    else:
        filled = find_no_data(volume, known)
        if filled is not None:
            kinds[filled] = Kind.FILL

    # An instrument puts the same marks on every slice, so three of them must agree.
    depths = np.linspace(0, len(known) - 1, 5).astype(int)[1:-1]
    plane_kinds = [_find_plane_marks(volume[:, z], known[z]) for z in depths if known[z].any()]
    if plane_kinds:
        shared = np.min(plane_kinds, axis=0)
        shared[shared == Kind.FILL] = 0
        if kinds.any():  # in a slice, the background looks like a frame or a surround
            shared[np.isin(shared, list(PLAIN))] = 0
        kinds = np.where(shared > 0, shared, kinds)
    return np.asarray(kinds * known)


def _find_background(volume: Array) -> Array | None:
    """Return the voxels of one colour that reach the outside, if that colour covers most of the volume's four sides."""
    sides = np.concatenate([volume.take([0, -1], axis).reshape(len(volume), -1) for axis in (2, 3)], axis=1)
    middle = sides.shape[1] // 2
    colour = np.partition(sides, middle, axis=1)[:, middle]
    if np.mean(measure_colour_distance(sides, colour) == 0) <= 0.5:
        return None
    pieces, n_pieces = ndimage.label(measure_colour_distance(volume, colour) == 0)
    reaches_outside = np.zeros(n_pieces + 1, bool)
    for axis in range(3):
        reaches_outside[pieces.take([0, -1], axis)] = True
    reaches_outside[0] = False
    return np.asarray(reaches_outside[pieces])


def list_kinds(kinds: Array) -> list[Kind]:
    """Return the kinds of marks that occur in an array of them."""
    counts = np.bincount(kinds[kinds > 0])
    return [Kind(value) for value in np.flatnonzero(counts).tolist()]


def measure_colour(channels: Array, where: Array) -> Colour:
    """Return the median colour of the pixels of a mask."""
    sample = _sample_values(pick_channels(channels), where).astype(float)
    return tuple(np.quantile(sample, 0.5, axis=1, method="nearest").tolist())


def find_flat_colours(channels: Array, valid: Array) -> list[Colour]:
    """Return the commonest colour of the flat pixels, if it covers enough to be a class, or else an empty list."""
    step = int((valid.size / _SAMPLE_SIZE) ** (1 / valid.ndim)) | 1
    planes = (slice(None, None, step),) * (valid.ndim - 2)
    near = slice(0, -2, step)
    far = slice(2, None, step)
    values = pick_channels(channels)[:, *planes]
    own = values[..., near, near]
    is_valid = valid[*planes, near, near]
    is_flat = ((own == values[..., near, far]) & (own == values[..., far, near])).all(axis=0) & is_valid

    fewest = max(_FLAT_CLASS * np.count_nonzero(is_valid), 1)
    if np.count_nonzero(is_flat) < fewest:
        return []
    colours, counts = np.unique(own[:, is_flat].astype(float), axis=1, return_counts=True)
    if counts.max() < fewest:
        return []
    return [tuple(colours[:, counts.argmax()].tolist())]


def make_marks_notice(kinds: Array, n_analysed: int) -> Notice:
    """Say which marks were left out, and how to include them."""
    n_marked = np.count_nonzero(kinds)
    share = n_marked / (n_marked + n_analysed)
    amount = f"{share:.1%} of the image" if share >= 0.001 else f"{n_marked} pixels"
    described = "; ".join(_DESCRIPTIONS[kind] for kind in list_kinds(kinds))
    text = f'Left out as not specimen ({amount}): {described}. To include it, paint on it or set marks to "keep".'
    return Notice("marks-left-out", text, "info")


def _sample_values(values: Array, where: Array) -> Array:
    """Return the (C, n) values at a sample of the pixels of a mask."""
    return values.reshape(len(values), -1)[:, sample_valid_pixels(where, _SAMPLE_SIZE)]


def _measure_span(values: Array, where: Array) -> float:
    """Return the range that holds 99% of the values in a mask, over all channels."""
    low, high = np.quantile(_sample_values(values, where).astype(float), [0.005, 0.995], method="nearest")
    return float(high - low)
