"""Where a stroke would help most: in wide areas of doubt, and beside a border that no strokes show yet."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import pool
from mfseg.image.lattice import Lattice

_COARSE_SITES = 128  # along the image's side, at most
_STROKE = 1 / 50  # σ of the area that one stroke settles, as a share of that side
_APART = 6.0  # places are at least this many such σ from each other
_LEAST_WORTH = 0.005
_BESIDE = 3  # pixels from a border


def find_places_to_paint(
    uncertainty: Array,
    scribbles: Array | None = None,
    count: int = 3,
    spacing: tuple[float, ...] | None = None,
    labels: Array | None = None,
) -> Array:
    """Return the (n, ndim) pixels at which a stroke would help most, best first.

    They lie in the middle of the widest unpainted areas of doubt. Given the `labels`, the last of several lies beside
    a doubtful border instead: strokes on both sides of it teach where borders run, which no other stroke does.
    There are fewer than `count` if little doubt is left.
    """
    lattice = _choose_lattice(uncertainty.shape, spacing)
    reach = max(_STROKE * _side_of(lattice) / lattice.size, 1)
    free = np.ones(lattice.shape, bool)
    if scribbles is not None:
        free = lattice.smooth(pool(scribbles > 0, lattice.factors), reach / 2) < 0.01
    sites = np.moveaxis(np.indices(lattice.shape), 0, -1)

    def take_places(doubt: Array, most: int) -> list[Array]:
        """Return the most doubtful pixel of each of the best free sites. Their surroundings are then not free."""
        coarse = pool(doubt, lattice.factors)
        worth = lattice.smooth(coarse, reach) * np.sqrt(coarse) * free
        places = list[Array]()
        while len(places) < most and worth.max() > _LEAST_WORTH:
            site = np.array(np.unravel_index(worth.argmax(), worth.shape))
            corner = site * lattice.factors
            block = doubt[tuple(map(slice, corner, corner + lattice.factors))]
            places.append(corner + np.unravel_index(block.argmax(), block.shape))
            free[np.linalg.norm((sites - site) * lattice.steps, axis=-1) < _APART * reach] = False
            worth *= free
        return places

    if labels is None or count < 2:
        return np.array(take_places(uncertainty, count), int).reshape(-1, uncertainty.ndim)
    places = take_places(uncertainty, count - 1)
    beside = _beside_borders(labels, lattice)
    # The doubt lies on the border itself, where a stroke would be a guess.
    nearby_doubt = ndimage.maximum_filter(uncertainty, _window(lattice, _BESIDE))
    places += take_places(nearby_doubt * beside, count - len(places)) or take_places(uncertainty, 1)
    return np.array(places, int).reshape(-1, uncertainty.ndim)


def _choose_lattice(shape: tuple[int, ...], spacing: tuple[float, ...] | None) -> Lattice:
    steps = tuple(step / min(spacing) for step in spacing) if spacing else (1.0,) * len(shape)
    pixels = Lattice(shape, steps, 1)
    return pixels.at(1 << max(int(np.ceil(np.log2(_side_of(pixels) / _COARSE_SITES))), 0))


def _side_of(lattice: Lattice) -> float:
    """Return the side, in pixels, of a square or cube as large as the image."""
    return float(np.prod(np.multiply(lattice.pixels, lattice.spacing)) ** (1 / len(lattice.pixels)))


def _window(lattice: Lattice, radius: int) -> list[int]:
    """Return the size of a box that reaches this many pixels of the finest axis."""
    return [2 * int(radius / step) + 1 for step in lattice.spacing]


def _beside_borders(labels: Array, lattice: Lattice) -> Array:
    """Return the pixels that are near another class, but do not touch it."""
    without_gaps = np.where(labels == 0, np.uint8(255), labels)

    def near_border(radius: int) -> Array:
        size = _window(lattice, radius)
        return np.asarray(ndimage.maximum_filter(labels, size) > ndimage.minimum_filter(without_gaps, size))

    return np.asarray(near_border(_BESIDE) & ~near_border(1) & (labels > 0))
