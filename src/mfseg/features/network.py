"""A pretrained network's description of each patch of an image, with what it says of position removed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import product

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg._parallel import serial_blas
from mfseg.features import weights
from mfseg.features.colour import is_colour
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.features.transformer import PATCH, TAPPED, WIDTH, compute_tokens
from mfseg.image.grids import pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import Units

N_FEATURES = len(TAPPED) * WIDTH
PATCHES_ACROSS = 32  # a taught image
PATCH_SIZES = 7.0, 32.0  # the least and most pixels of an image in one patch's side
_MOST_PATCHES = 40**2  # in one pass, whose time grows with their square
_WINDOW, _OVERLAP = 36, 6  # patches
_KEPT_PATCHES = 6000
_SAMPLE_SIZE = 60_000


def suits_network(units: Units) -> bool:
    """Whether these are planes in grey or colour, which is what the network knows."""
    return units.ndim == 2 and (len(units.bands) == 1 or is_colour(units))


def choose_patch_size(prepared: PreparedImage) -> float:
    rows, columns = _box(prepared.valid)
    return float(np.clip(math.sqrt(prepared.valid[rows, columns].size) / PATCHES_ACROSS, *PATCH_SIZES))


def measure_display_range(prepared: PreparedImage) -> Array:
    """The levels that the network is shown as black and white. So neither exposure nor bit depth matters to it."""
    pixels = np.flatnonzero(prepared.valid)
    sample = prepared.channels.reshape(len(prepared.channels), -1)[:, pixels[:: len(pixels) // _SAMPLE_SIZE | 1]]
    low, high = np.quantile(_levels(sample.T, prepared.units), [0.005, 0.995])
    return np.array([low, max(high, low + 1e-3)])


class Patches:
    """A grid of patches of about `size` pixels over an image's valid part. One with no valid pixel is left out.

    The others are numbered row by row. A large image is read in windows that fade into each other.
    """

    def __init__(self, prepared: PreparedImage, size: float, shown: Array) -> None:
        self._prepared, self._shown, box = prepared, shown, _box(prepared.valid)
        self._edges = [
            np.linspace(span.start, span.stop, max(round((span.stop - span.start) / size), 1) + 1) for span in box
        ]
        present = prepared.valid
        for axis, edges in enumerate(self._edges):
            present = np.logical_or.reduceat(present, edges[:-1].astype(int), axis)
        self._present, self.count = present, int(np.count_nonzero(present))
        self._numbers = (present.cumsum().reshape(present.shape) - 1)[*_nearest(present)]
        self._kept: dict[tuple[int, int], Array] = {}

    def at(self, sites: Array, lattice: Lattice) -> Array:
        """The number of the patch that each of these flat indices lies in."""
        places = zip(self._edges, np.unravel_index(sites, lattice.shape), lattice.factors, strict=True)
        return np.asarray(
            self._numbers[*(np.searchsorted(edges[1:-1], (at + 0.5) * step) for edges, at, step in places)]
        )

    def means(self, planes: Array, lattice: Lattice) -> Array:
        """(count, K) means of (K, *sites) planes over each patch."""
        rows, columns = (_overlaps(self._edges[axis] / lattice.factors[axis], lattice.shape[axis]) for axis in (0, 1))
        with serial_blas():
            return np.asarray((rows @ planes @ columns.T)[:, self._present].T)

    def on_sites(self, values: Array, lattice: Lattice) -> Array:
        """(K, *sites) linear interpolation of (count, K) values."""
        starts, steps = np.array([(edges[0], edges[1] - edges[0]) for edges in self._edges]).T
        zoom, first = lattice.factors / steps, (np.array(lattice.factors) / 2 - starts) / steps - 0.5
        return np.stack(
            [
                ndimage.affine_transform(
                    column[self._numbers], np.diag(zoom), first, lattice.shape, order=1, mode="nearest"
                )
                for column in values.T
            ]
        )

    def read(self, function: Callable[[Array], Array] = np.asarray, wanted: Array | None = None) -> Array:
        """A row for each patch, or each `wanted` one in increasing order: `function` of (n, N_FEATURES) tokens.

        It is applied window by window, since all the tokens of a large image would not fit in memory.
        """
        wanted = np.arange(self.count) if wanted is None else wanted
        total, fades, whole = None, np.zeros((len(wanted), 1), np.float32), self._present.size <= _MOST_PATCHES
        for rows, columns in product(*([slice(0, side)] if whole else _spans(side) for side in self._present.shape)):
            inside = self._present[rows, columns]
            _, own, among = np.intersect1d(self._numbers[rows, columns][inside], wanted, return_indices=True)
            if len(own):
                fade = np.outer(*map(_ramp, inside.shape))[inside][own, None]
                values = function(self._tokens(rows, columns)[own])
                total = np.zeros((len(wanted), values.shape[1]), np.float32) if total is None else total
                total[among] += fade * values
                fades[among] += fade
        assert total is not None
        return total / fades

    def _tokens(self, rows: slice, columns: slice) -> Array:
        if (tokens := self._kept.get((rows.start, columns.start))) is None:
            tokens = compute_tokens(weights.load(), self._picture(rows, columns), self._present[rows, columns])
            for block, directions in zip(tokens.swapaxes(0, 1), load_position_directions(), strict=True):
                block -= np.einsum("nd,df->nf", np.einsum("nf,df->nd", block, directions), directions)
            if self.count <= _KEPT_PATCHES:  # for the next stroke
                self._kept[rows.start, columns.start] = tokens
        return tokens.reshape(len(tokens), -1)

    def _picture(self, rows: slice, columns: slice) -> Array:
        """What the network is shown of these patches. A pixel that is not valid takes the nearest valid level."""
        from PIL import Image

        (top, bottom), (left, right) = (
            self._edges[0][[rows.start, rows.stop]],
            self._edges[1][[columns.start, columns.stop]],
        )
        crop = slice(int(top), math.ceil(bottom)), slice(int(left), math.ceil(right))
        levels = _levels(np.moveaxis(self._prepared.channels[:, *crop], 0, -1), self._prepared.units)
        if not (valid := self._prepared.valid[crop]).all():
            levels = levels[*_nearest(valid)]
        levels = ((levels - self._shown[0]) / np.ptp(self._shown)).clip(0, 1).astype(np.float32)
        size = PATCH * (columns.stop - columns.start), PATCH * (rows.stop - rows.start)
        box = left % 1, top % 1, right - int(left), bottom - int(top)
        planes = [
            Image.fromarray(plane).resize(size, Image.Resampling.BICUBIC, box) for plane in levels.transpose(2, 0, 1)
        ]
        return np.broadcast_to(np.array(planes).transpose(1, 2, 0), (size[1], size[0], 3))


def get_patches(prepared: PreparedImage, size: float, shown: Array) -> Patches:
    """Measured once for each image. `shown` are the levels of black and white."""
    return prepared.measured("network", (size, *shown), lambda image: Patches(image, size, shown))


@dataclass(frozen=True)
class Network(FeatureSource):
    patch_size: float

    name = "dinov2-with-registers-small"
    dimensions = (2,)

    def halo(self, scales: tuple[int, int]) -> int:
        return math.ceil(_OVERLAP * self.patch_size)

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        """A classifier scores the `Patches` and enlarges its few scores, which takes far less memory than this."""
        patches = get_patches(image.prepared, self.patch_size, measure_display_range(image.prepared))
        return np.asarray(patches.on_sites(patches.read(), lattice) * pool_any(image.prepared.valid, lattice.factors))


@cache
def load_position_directions() -> Array:
    """(len(TAPPED), n, WIDTH) directions in which tokens tell where they lie. scripts/fit_positions.py finds them."""
    with files("mfseg.features").joinpath("positions.npy").open("rb") as file:
        return np.asarray(np.load(file), np.float32)


def _ramp(length: int) -> Array:
    return np.minimum(np.arange(length), np.arange(length)[::-1]).clip(0, _OVERLAP).astype(np.float32) + 1


def _spans(length: int) -> list[slice]:
    count = max(math.ceil((length - _OVERLAP) / (_WINDOW - _OVERLAP)), 1)
    side = math.ceil((length - _OVERLAP) / count) + _OVERLAP
    return [slice(start, start + side) for start in np.linspace(0, length - side, count).round().astype(int).tolist()]


def _levels(channels: Array, units: Units) -> Array:
    """Channels-last values with the colour balance that standard units took away."""
    unit = np.mean(units.spreads)
    gains, offsets = np.divide(units.spreads, unit), (np.array(units.offsets) - np.mean(units.offsets)) / unit
    return np.asarray(channels * gains.astype(np.float32) + offsets.astype(np.float32))


def _box(valid: Array) -> tuple[slice, slice]:
    rows, columns = np.flatnonzero(valid.any(axis=1)), np.flatnonzero(valid.any(axis=0))
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


def _nearest(known: Array) -> Array:
    return np.asarray(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))


def _overlaps(edges: Array, size: int) -> Array:
    """(intervals, size) share of each interval that lies on each unit cell."""
    covered = np.diff(np.clip(edges[:, None] - np.arange(size), 0, 1), axis=0)
    return np.asarray(covered / np.diff(edges)[:, None], np.float32)
