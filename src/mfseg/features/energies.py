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
_SMOOTHING = 0.5  # σ in sites


class Orientation(FeatureSource):
    """½ ln(E + leak · Ē + floor), where E is the energy in one direction and Ē is its mean over the directions.

    The features come scale by scale, with 4 directions in a plane and 9 in a volume.
    """

    name = "orientation"

    def halo(self, scales: tuple[int, int]) -> int:
        return 6 * 2 ** scales[1]

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        valid = pool_any(image.prepared.valid, lattice.factors)
        energies = parallel_map(lambda scale: image.octaves.energy(scale, lattice.size), image.scales)
        leaks = [np.float32(_LEAK) * energy.mean(axis=0) for energy in energies]

        def compute_feature(index: int) -> Array:
            octave, direction = divmod(index, image.n_directions)
            energy = lattice.smooth(energies[octave][direction] + leaks[octave], _SMOOTHING)
            return fill_gaps(0.5 * np.log(energy + np.float32(image.energy_floor)), valid)

        return stack_fields(compute_feature, range(len(energies) * image.n_directions), valid.shape)


class Roughness(Orientation):
    """The mean of the features of `Orientation` over the directions, at each scale."""

    name = "roughness"

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        is_kept = lattice == image.lattice  # on its own sites, the scale space keeps what it has computed
        by_direction = image.features(ORIENTATION) if is_kept else super().compute(image, lattice)
        return np.asarray(by_direction.reshape(-1, image.n_directions, *lattice.shape).mean(axis=1))


ORIENTATION = Orientation()
ROUGHNESS = Roughness()
