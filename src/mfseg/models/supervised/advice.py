"""Where a stroke would help most: in wide areas of doubt, and beside a border that no strokes show yet."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import pool
from mfseg.image.lattice import Lattice

_MOST_SITES = 128  # along the image's side, in the coarse grid on which places are sought
_STROKE_REACH = 1 / 50  # the σ of the area that one stroke settles, as a share of that side
_LEAST_DISTANCE = 6.0  # between two places, in such σ
_LEAST_WORTH = 0.005  # below this, too little doubt is left to be worth a stroke
_BESIDE_BORDER = 3  # pixels from a border


def find_places_to_paint(
    uncertainty: Array,
    scribbles: Array | None = None,
    count: int = 3,
    spacing: tuple[float, ...] | None = None,
    labels: Array | None = None,
) -> Array:
    """Return the (n, ndim) coordinates of the pixels at which a stroke would help most, best first.

    They lie in the middle of the widest unpainted areas of doubt. Given the `labels`, the last of several lies beside
    a doubtful border instead: strokes on both sides of it teach where borders run, which no other stroke does.
    There are fewer than `count` if little doubt is left.
    """
    lattice = _choose_lattice(uncertainty.shape, spacing)
    finder = _PlaceFinder(lattice, scribbles)
    if labels is None or count < 2:
        places = finder.take_places(uncertainty, count)
    else:
        places = finder.take_places(uncertainty, count - 1)
        # The doubt lies on the border itself, where a stroke would be a guess.
        nearby_doubt = ndimage.maximum_filter(uncertainty, _choose_window(lattice, _BESIDE_BORDER))
        border_doubt = nearby_doubt * _find_pixels_beside_borders(labels, lattice)
        last_places = finder.take_places(border_doubt, count - len(places))
        if not last_places:
            last_places = finder.take_places(uncertainty, 1)
        places += last_places
    return np.array(places, int).reshape(-1, uncertainty.ndim)


class _PlaceFinder:
    """Hands out places on a coarse grid that lie away from the scribbles, and from the places that it gave before."""

    def __init__(self, lattice: Lattice, scribbles: Array | None) -> None:
        self._lattice = lattice
        self._reach = max(_STROKE_REACH * _measure_side(lattice) / lattice.size, 1)  # in sites
        self._is_free = np.ones(lattice.shape, bool)
        if scribbles is not None:
            paint = lattice.smooth(pool(scribbles > 0, lattice.factors), self._reach / 2)
            self._is_free = paint < 0.01

    def take_places(self, doubt: Array, most: int) -> list[Array]:
        """Return the most doubtful pixel in each of up to `most` free sites, given the (*pixels) doubt.

        A site's worth is the doubt that a stroke there would reach, times the square root of its own doubt.
        """
        lattice = self._lattice
        site_doubt = pool(doubt, lattice.factors)
        worth = lattice.smooth(site_doubt, self._reach) * np.sqrt(site_doubt) * self._is_free
        places: list[Array] = []
        while len(places) < most and worth.max() > _LEAST_WORTH:
            site = np.array(np.unravel_index(worth.argmax(), worth.shape))
            corner = site * lattice.factors
            block = doubt[tuple(map(slice, corner, corner + lattice.factors))]
            places.append(corner + np.unravel_index(block.argmax(), block.shape))
            self._occupy_surroundings(site)
            worth *= self._is_free
        return places

    def _occupy_surroundings(self, site: Array) -> None:
        all_sites = np.moveaxis(np.indices(self._lattice.shape), 0, -1)
        distances = np.linalg.norm((all_sites - site) * self._lattice.steps, axis=-1)
        self._is_free[distances < _LEAST_DISTANCE * self._reach] = False


def _choose_lattice(shape: tuple[int, ...], spacing: tuple[float, ...] | None) -> Lattice:
    """Return the finest lattice that has at most `_MOST_SITES` along the image's side."""
    steps = (1.0,) * len(shape)
    if spacing:
        steps = tuple(step / min(spacing) for step in spacing)
    pixels = Lattice(shape, steps, 1)
    n_halvings = max(math.ceil(math.log2(_measure_side(pixels) / _MOST_SITES)), 0)
    return pixels.at(2**n_halvings)


def _measure_side(lattice: Lattice) -> float:
    """Return the side, in pixels, of a square or cube that is as large as the image."""
    lengths = np.multiply(lattice.pixels, lattice.spacing)
    return float(np.prod(lengths) ** (1 / len(lengths)))


def _choose_window(lattice: Lattice, radius: int) -> list[int]:
    """Return the size of a box that reaches this many pixels of the finest axis."""
    return [2 * int(radius / step) + 1 for step in lattice.spacing]


def _find_pixels_beside_borders(labels: Array, lattice: Lattice) -> Array:
    """Return the mask of the pixels that are near another class, but do not touch it."""
    labels_without_zero = np.where(labels == 0, np.uint8(255), labels)

    def find_near_border(radius: int) -> Array:
        window = _choose_window(lattice, radius)
        highest = ndimage.maximum_filter(labels, window)
        lowest = ndimage.minimum_filter(labels_without_zero, window)
        return np.asarray(highest > lowest)

    return np.asarray(find_near_border(_BESIDE_BORDER) & ~find_near_border(1) & (labels > 0))
