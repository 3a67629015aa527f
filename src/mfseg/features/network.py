"""A pretrained network's description of each patch of an image, with what it says about position removed."""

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
from mfseg.image.grids import find_bounding_box, pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import Units, sample_valid_pixels

N_FEATURES = len(TAPPED) * WIDTH
PATCHES_ACROSS = 32  # a taught image
PATCH_SIZES = (7.0, 32.0)  # the fewest and the most pixels of an image along one patch's side
_SAMPLE_SIZE = 60_000  # pixels

# These count patches.
_MOST_PATCHES = 40**2  # in one pass of the network, whose time grows with their square
_WINDOW = 36  # the longest side of a window of a larger image
_OVERLAP = 6  # between windows
_KEPT_PATCHES = 6000  # an image with more does not keep its tokens


def suits_network(units: Units) -> bool:
    """Tell whether these are the units of a plane in grey or colour, which is what the network knows."""
    return units.ndim == 2 and (len(units.bands) == 1 or is_colour(units))


def choose_patch_size(prepared: PreparedImage) -> float:
    """Return the side of a patch, in pixels, that puts about `PATCHES_ACROSS` across the analysed area."""
    area = prepared.valid[find_bounding_box(prepared.valid)].size
    return float(np.clip(math.sqrt(area) / PATCHES_ACROSS, *PATCH_SIZES))


def measure_display_range(prepared: PreparedImage) -> Array:
    """Return the levels that the network is shown as black and white, so that exposure and bit depth do not matter."""
    pixels = sample_valid_pixels(prepared.valid, _SAMPLE_SIZE)
    sample = prepared.channels.reshape(len(prepared.channels), -1)[:, pixels]
    black, white = np.quantile(_restore_balance(sample.T, prepared.units), [0.005, 0.995])
    return np.array([black, max(white, black + 1e-3)])


def get_patches(prepared: PreparedImage, size: float, shown: Array) -> Patches:
    """Return the image's patches, which it keeps with their tokens. `shown` holds the levels of black and white."""
    return prepared.measure_once("network", (size, *shown), lambda image: Patches(image, size, shown))


class Patches:
    """A grid of patches of about `size` pixels over the analysed part of an image.

    A patch with no valid pixel is left out. The `count` others are numbered row by row.
    """

    def __init__(self, prepared: PreparedImage, size: float, shown: Array) -> None:
        self._prepared = prepared
        self._shown = shown
        self._edges = []  # of the patches along each axis, in pixels, which need not be whole
        present = prepared.valid
        for axis, side in enumerate(find_bounding_box(prepared.valid)):
            n_patches = max(round((side.stop - side.start) / size), 1)
            edges = np.linspace(side.start, side.stop, n_patches + 1)
            self._edges.append(edges)
            present = np.logical_or.reduceat(present, edges[:-1].astype(int), axis)
        self._present = present
        self.count = int(np.count_nonzero(present))
        # A patch that is left out has the number of the nearest one that is not.
        numbers = present.cumsum().reshape(present.shape) - 1
        self._numbers = numbers[*_find_nearest(present)]
        self._kept_tokens: dict[tuple[int, int], Array] = {}  # by the corner of their window

    def find_numbers(self, sites: Array, lattice: Lattice) -> Array:
        """Return the number of the patch in which each site lies, given the sites' flat indices."""
        cells = []
        for axis, places in enumerate(np.unravel_index(sites, lattice.shape)):
            centres = (places + 0.5) * lattice.factors[axis]
            cells.append(np.searchsorted(self._edges[axis][1:-1], centres))
        return np.asarray(self._numbers[*cells])

    def average(self, planes: Array, lattice: Lattice) -> Array:
        """Return the (count, K) means of (K, *sites) planes over each patch."""
        row_shares = _measure_overlaps(self._edges[0] / lattice.factors[0], lattice.shape[0])
        column_shares = _measure_overlaps(self._edges[1] / lattice.factors[1], lattice.shape[1])
        with serial_blas():
            means = row_shares @ planes @ column_shares.T
        return np.asarray(means[:, self._present].T)

    def interpolate(self, values: Array, lattice: Lattice) -> Array:
        """Interpolate the (count, K) values of the patches linearly, and return them as (K, *sites) planes."""
        starts = np.array([edges[0] for edges in self._edges])
        sides = np.array([edges[1] - edges[0] for edges in self._edges])
        factors = np.array(lattice.factors)
        zoom = np.diag(factors / sides)
        offset = (factors / 2 - starts) / sides - 0.5  # of the first site's centre, on the grid of patches
        planes = []
        for column in values.T:
            grid = column[self._numbers]
            planes.append(ndimage.affine_transform(grid, zoom, offset, lattice.shape, order=1, mode="nearest"))
        return np.stack(planes)

    def read(self, function: Callable[[Array], Array] = np.asarray, wanted: Array | None = None) -> Array:
        """Return a row for each patch, or for each of the `wanted` numbers, which must be in increasing order.

        The rows are a `function` of (n, N_FEATURES) tokens. All the tokens of a large image would not fit in memory,
        so it is read in windows, whose rows fade into each other.
        """
        if wanted is None:
            wanted = np.arange(self.count)
        totals = None
        total_fades = np.zeros((len(wanted), 1), np.float32)
        for rows, columns in self._list_windows():
            present = self._present[rows, columns]
            numbers = self._numbers[rows, columns][present]
            _, in_window, in_wanted = np.intersect1d(numbers, wanted, return_indices=True)
            if len(in_window) == 0:
                continue
            values = function(self._get_tokens(rows, columns)[in_window])
            fades = np.outer(_make_ramp(present.shape[0]), _make_ramp(present.shape[1]))[present][in_window, None]
            if totals is None:
                totals = np.zeros((len(wanted), values.shape[1]), np.float32)
            totals[in_wanted] += fades * values
            total_fades[in_wanted] += fades
        assert totals is not None
        return totals / total_fades

    def _list_windows(self) -> list[tuple[slice, slice]]:
        """Return the rows and columns of patches that each pass of the network sees."""
        n_rows, n_columns = self._present.shape
        if n_rows * n_columns <= _MOST_PATCHES:
            return [(slice(0, n_rows), slice(0, n_columns))]
        return list(product(_split_axis(n_rows), _split_axis(n_columns)))

    def _get_tokens(self, rows: slice, columns: slice) -> Array:
        """Return the (n, N_FEATURES) tokens of a window. A small image keeps them for the next stroke."""
        corner = (rows.start, columns.start)
        if corner in self._kept_tokens:
            return self._kept_tokens[corner]
        tokens = compute_tokens(weights.load(), self._draw_window(rows, columns), self._present[rows, columns])
        for block, directions in zip(tokens.swapaxes(0, 1), load_position_directions(), strict=True):
            positions = np.einsum("nf,df->nd", block, directions)
            block -= np.einsum("nd,df->nf", positions, directions)
        tokens = tokens.reshape(len(tokens), -1)
        if self.count <= _KEPT_PATCHES:
            self._kept_tokens[corner] = tokens
        return tokens

    def _draw_window(self, rows: slice, columns: slice) -> Array:
        """Return the RGB picture that the network is shown. A pixel that is not valid takes the nearest valid level."""
        from PIL import Image

        top, bottom = self._edges[0][[rows.start, rows.stop]]
        left, right = self._edges[1][[columns.start, columns.stop]]
        crop = (slice(int(top), math.ceil(bottom)), slice(int(left), math.ceil(right)))
        levels = _restore_balance(np.moveaxis(self._prepared.channels[:, *crop], 0, -1), self._prepared.units)
        valid = self._prepared.valid[crop]
        if not valid.all():
            levels = levels[*_find_nearest(valid)]
        black, white = self._shown
        levels = np.clip((levels - black) / (white - black), 0, 1).astype(np.float32)

        height = PATCH * (rows.stop - rows.start)
        width = PATCH * (columns.stop - columns.start)
        box = (left % 1, top % 1, right - int(left), bottom - int(top))  # within the crop
        planes = []
        for plane in np.moveaxis(levels, -1, 0):
            planes.append(Image.fromarray(plane).resize((width, height), Image.Resampling.BICUBIC, box))
        return np.broadcast_to(np.moveaxis(np.array(planes), 0, -1), (height, width, 3))


@dataclass(frozen=True)
class Network(FeatureSource):
    """The tokens of the patches round each site."""

    patch_size: float

    name = "dinov2-with-registers-small"
    dimensions = (2,)

    def halo(self, scales: tuple[int, int]) -> int:
        return math.ceil(_OVERLAP * self.patch_size)

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        """Return all the features. A classifier instead scores the `Patches` first, which takes far less memory."""
        patches = get_patches(image.prepared, self.patch_size, measure_display_range(image.prepared))
        valid = pool_any(image.prepared.valid, lattice.factors)
        return np.asarray(patches.interpolate(patches.read(), lattice) * valid)


@cache
def load_position_directions() -> Array:
    """Return the (len(TAPPED), n, WIDTH) directions in which tokens tell where they lie.

    scripts/fit_positions.py finds them.
    """
    with files("mfseg.features").joinpath("positions.npy").open("rb") as file:
        return np.asarray(np.load(file), np.float32)


def _split_axis(length: int) -> list[slice]:
    """Return the fewest overlapping windows of equal size that cover this many patches."""
    n_windows = max(math.ceil((length - _OVERLAP) / (_WINDOW - _OVERLAP)), 1)
    side = math.ceil((length - _OVERLAP) / n_windows) + _OVERLAP
    starts = np.linspace(0, length - side, n_windows).round().astype(int)
    return [slice(start, start + side) for start in starts.tolist()]


def _make_ramp(length: int) -> Array:
    """Return weights along a window that rise over its overlap at each end."""
    from_start = np.arange(length, dtype=np.float32)
    from_either_end = np.minimum(from_start, from_start[::-1])
    return np.asarray(np.minimum(from_either_end, _OVERLAP) + 1)


def _restore_balance(bands: Array, units: Units) -> Array:
    """Return (..., B) values with the colour balance that standard units took away."""
    unit = np.mean(units.spreads)
    gains = np.divide(units.spreads, unit)
    offsets = (np.array(units.offsets) - np.mean(units.offsets)) / unit
    return np.asarray(bands * gains.astype(np.float32) + offsets.astype(np.float32))


def _find_nearest(is_known: Array) -> Array:
    """Return the (2, H, W) coordinates of the known element that is nearest to each."""
    return np.asarray(ndimage.distance_transform_edt(~is_known, return_distances=False, return_indices=True))


def _measure_overlaps(edges: Array, n_cells: int) -> Array:
    """Return the (intervals, n_cells) share of each interval between `edges` that lies on each cell of width 1."""
    covered = np.diff(np.clip(edges[:, None] - np.arange(n_cells), 0, 1), axis=0)
    return np.asarray(covered / np.diff(edges)[:, None], np.float32)
