"""Features of local c2: how fast the log-amplitude varies from place to place."""

from __future__ import annotations

from functools import reduce

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import apply_in_strips, parallel_map, stack_fields
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image.grids import pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.smoothing import fill_gaps

_FLOOR = 1e-4  # on the squared steps of the finest scale
_SPIKE = 1.3  # how far a log-amplitude may rise above its surroundings

# These σ are in the sites of the log-amplitude, but for the last, which is in those of the features.
_SURROUNDINGS_SIGMA = 2.5
_OCTAVE_SIGMA = 0.32  # doubled for each octave above the finest
_STEP_SIGMA = 0.55


class Multifractality(FeatureSource):
    """½ ln(mean of |∇a_j|² + floor) for each scale j, where a_j = ½ ln(local mean of exp(2a)).

    a is the log-amplitude of the finest scale, and the window of its mean doubles from scale to scale. In a cascade,
    the squared steps of a_j are linear in −c2. The mean is taken before the logarithm, which is far less noisy than
    the reverse.
    """

    name = "multifractality"

    def halo(self, scales: tuple[int, int]) -> int:
        return 8 * 2 ** scales[1]

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        amplitude = image.amplitude
        is_missing = np.isnan(amplitude)
        # A site that has an energy but no log-amplitude is flat.
        is_flat = np.isnan(image.pool_onto_sites(amplitude)) & ~np.isnan(image.energy(image.scales[0])[0])
        surroundings = image.amplitude_lattice.smooth(amplitude, _SURROUNDINGS_SIGMA)
        energy = apply_in_strips(_compute_capped_energy, amplitude, surroundings, out=surroundings)
        valid = pool_any(image.prepared.valid, lattice.factors)

        def compute_feature(octave: int) -> Array:
            sigma = _OCTAVE_SIGMA * 2**octave if octave > 0 else 0
            mean_energy = image.amplitude_lattice.smooth(energy, sigma)
            smooth_amplitude = apply_in_strips(_compute_log_amplitude, mean_energy, is_missing)
            steps = np.where(is_flat, 0, _measure_squared_steps(image, smooth_amplitude))
            steps = image.lattice.smooth(steps, _STEP_SIGMA)
            feature = 0.5 * np.log(steps + np.float32(_FLOOR / 4**octave))
            return fill_gaps(lattice.take(feature, image.lattice), valid)

        return stack_fields(compute_feature, range(len(image.scales)), valid.shape)


def _compute_capped_energy(amplitude: Array, surroundings: Array) -> Array:
    """Return exp(2a), with a cap on a that keeps one spike from passing for a patch once it is smoothed."""
    return np.asarray(np.exp(2 * np.minimum(amplitude, surroundings + np.float32(_SPIKE))))


def _compute_log_amplitude(energy: Array, is_missing: Array) -> Array:
    return np.where(is_missing, np.nan, 0.5 * np.log(energy))


def _measure_squared_steps(image: ScaleSpace, amplitude: Array) -> Array:
    """Return each site's mean squared step of a log-amplitude, summed over the axes that are not sampled coarsely."""
    spacing = image.amplitude_lattice.steps
    axes = [axis for axis, step in enumerate(spacing) if step < 1.5 * sorted(spacing)[1]]
    edge = np.float32(np.nan)

    def measure_along(axis: int) -> Array:
        squares = np.square(np.diff(amplitude, axis=axis, prepend=edge, append=edge)).swapaxes(0, axis)
        ahead = image.pool_onto_sites(squares[1:].swapaxes(0, axis))
        behind = image.pool_onto_sites(squares[:-1].swapaxes(0, axis))
        return (ahead + behind) / 2

    return reduce(np.add, parallel_map(measure_along, axes))


MULTIFRACTALITY = Multifractality()
