"""The multiscale features of one image, with the statistics that the supervised models weigh them by."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg.features.multiscale import MULTISCALE, list_features
from mfseg.features.scale_space import ScaleSpace, get_scale_space
from mfseg.image.edges import Edges
from mfseg.image.grids import pool_any
from mfseg.image.prepared import PreparedImage

_SAMPLE_SIZE, _PAIRS = 4000, 3000


def feature_stack(prepared: PreparedImage, scales: tuple[int, int], size: int) -> FeatureStack:
    """Measured once for each image, however many scribbles follow."""
    space = get_scale_space(prepared, scales)
    return prepared.measured("feature stack", (scales, size), lambda _: FeatureStack(space, size))


class FeatureStack:
    """On sites of `size` pixels: `values` is (F, *sites), and 0 where not `valid`."""

    def __init__(self, space: ScaleSpace, size: int) -> None:
        prepared, self._finest = space.prepared, space.scales[0] - 1
        self.lattice = prepared.lattice(size)
        self.valid = pool_any(prepared.valid, self.lattice.factors)
        self.features = list_features(prepared.units, space.pair, prepared.valid.ndim)
        self.values = MULTISCALE.compute(space, self.lattice)

    def where(self, *kinds: str) -> Array:
        return np.array([feature.kind in kinds for feature in self.features])

    @property
    def reaches(self) -> Array:
        return np.array([feature.reach for feature in self.features])

    @property
    def colour(self) -> Array:
        """Each site's own level and chroma."""
        return np.asarray(self.values[self.where("level", "chroma") & (self.reaches == 0)])

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.colour, self.valid, self.lattice)

    @cached_property
    def sample(self) -> Array:
        """(F, n) features at sites spread evenly over the image."""
        sites = np.flatnonzero(self.valid)
        return self.values.reshape(len(self.values), -1).take(sites[:: len(sites) // _SAMPLE_SIZE | 1], axis=1)

    @cached_property
    def means_and_spreads(self) -> tuple[Array, Array]:
        """Both (F, 1)."""
        return self.sample.mean(axis=1, keepdims=True), self.sample.std(axis=1, keepdims=True) + np.float32(1e-4)

    @cached_property
    def persistence(self) -> Array:
        """Each feature's correlation between sites beyond its window: 0 for noise, near 1 where it marks regions."""
        sites = np.flatnonzero(self.valid)
        sites = sites[:: len(sites) // _PAIRS | 1]
        places, flat = np.unravel_index(sites, self.valid.shape), self.values.reshape(len(self.values), -1)
        found, reaches = np.zeros(len(flat)), self.reaches
        for reach in np.unique(reaches):
            rows, steps = np.flatnonzero(reaches == reach)[:, None], []
            here = flat[rows, sites]
            for axis, size in enumerate(self.valid.shape):
                lag = 3 * 2 ** (reach + self._finest) / self.lattice.size / self.lattice.steps[axis]
                moved = list(places)
                moved[axis] = places[axis] + min(max(int(lag), 2), size // 2)
                others = np.ravel_multi_index(moved, self.valid.shape, mode="clip")
                both = (moved[axis] < size) & self.valid.ravel()[others]
                steps.append(flat[rows, others[both]] - here[:, both])
            squares = np.square(np.hstack(steps))
            found[rows[:, 0]] = 1 - squares.sum(axis=1) / max(squares.shape[1], 1) / (2 * here.var(axis=1) + 1e-9)
        return found.clip(0, 1)
