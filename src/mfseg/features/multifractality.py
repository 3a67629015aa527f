"""Local c2: how fast the log-amplitude varies. Its squared steps are linear in −c2 at each scale."""

from __future__ import annotations

from functools import reduce

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import apply_in_strips, parallel_map, stack_fields
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image.grids import pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.smoothing import fill_gaps

_FLAT = 1e-4  # the floor on squared steps
_SPIKE = 1.3  # how far a log-amplitude may rise above its surroundings


class Multifractality(FeatureSource):
    name = "multifractality"

    def halo(self, scales: tuple[int, int]) -> int:
        return 8 << scales[1]

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        amplitude, fine = image.amplitude, image.lattice.at(image.lattice.size // 2)
        missing = np.isnan(amplitude)
        flat = np.isnan(image.pooled(amplitude)) & ~np.isnan(image.energy(image.scales[0])[0])
        around = fine.smooth(amplitude, 2.5)
        energy = apply_in_strips(_capped_energy, amplitude, around, out=around)
        valid = pool_any(image.prepared.valid, lattice.factors)

        def at_scale(octaves_up: int) -> Array:
            smooth = fine.smooth(energy, 0.32 * 2**octaves_up if octaves_up else 0)
            smooth = apply_in_strips(lambda own, gap: np.where(gap, np.nan, 0.5 * np.log(own)), smooth, missing)
            steps = image.lattice.smooth(np.where(flat, 0, _squared_steps(image, smooth)), 0.55)
            return fill_gaps(
                lattice.take(0.5 * np.log(steps + np.float32(_FLAT / 4**octaves_up)), image.lattice), valid
            )

        return stack_fields(at_scale, range(len(image.scales)), valid.shape)


def _capped_energy(amplitude: Array, around: Array) -> Array:
    """Energy is smoothed before its logarithm is taken, which is far less noisy than the reverse.

    The cap stops that from spreading one spike over its neighbours.
    """
    return np.asarray(np.exp(2 * np.minimum(amplitude, around + np.float32(_SPIKE))))


def _squared_steps(image: ScaleSpace, field: Array) -> Array:
    """For each site, the mean squared step to a neighbour, summed over the axes."""
    edge, spacing = np.float32(np.nan), image.lattice.at(image.lattice.size // 2).steps

    def along(axis: int) -> Array:
        steps = np.square(np.diff(field, axis=axis, prepend=edge, append=edge)).swapaxes(0, axis)
        return (image.pooled(steps[1:].swapaxes(0, axis)) + image.pooled(steps[:-1].swapaxes(0, axis))) / 2

    axes = [axis for axis, step in enumerate(spacing) if step < 1.5 * sorted(spacing)[1]]
    return reduce(np.add, parallel_map(along, axes))


MULTIFRACTALITY = Multifractality()
