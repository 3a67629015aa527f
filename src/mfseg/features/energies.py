"""Wavelet energies: the log energy of second derivatives, at each scale and in each direction."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map, stack_fields
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image.grids import pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.smoothing import fill_gaps

_LEAK = 0.08  # of the mean energy into each direction, or one clean edge would outweigh every texture


class Orientation(FeatureSource):
    """Scale by scale, 4 directions in a plane and 9 in a volume."""

    name = "orientation"

    def halo(self, scales: tuple[int, int]) -> int:
        return 6 << scales[1]

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        valid, floor = pool_any(image.prepared.valid, lattice.factors), np.float32(image.energy_floor)
        energies = parallel_map(lambda scale: image.octaves.energy(scale, lattice.size), image.scales)
        leaks = [np.float32(_LEAK) * energy.mean(axis=0) for energy in energies]
        pairs = [(plane, leak) for energy, leak in zip(energies, leaks, strict=True) for plane in energy]
        return stack_fields(
            lambda pair: fill_gaps(0.5 * np.log(lattice.smooth(np.add(*pair), 0.5) + floor), valid), pairs, valid.shape
        )


class Roughness(Orientation):
    """The mean over directions at each scale."""

    name = "roughness"

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        directed = image.features(ORIENTATION) if lattice == image.lattice else super().compute(image, lattice)
        return np.asarray(directed.reshape(-1, image.n_directions, *lattice.shape).mean(axis=1))


ORIENTATION, ROUGHNESS = Orientation(), Roughness()
