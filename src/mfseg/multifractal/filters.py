"""What the pyramid's filters add to the mean and variance of the log-magnitude of a Gaussian power-law field.

The first scales are smoothed less than later ones, and sampled more coarsely for their detail.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from mfseg._jit import Array
from mfseg.features.leaders import regression_weights
from mfseg.image.lattice import Lattice
from mfseg.image.pyramid import octave_offset

EXPONENTS = np.linspace(-1.5, 1.5, 7)  # the corrections are interpolated between these


def mean_offsets(lattice: Lattice, scales: Sequence[int]) -> Array:
    """(J, exponents)"""
    return np.array(
        [[octave_offset(lattice.at(1 << (j - 1)), h) + _log_moments(j, h)[0] for h in EXPONENTS] for j in scales]
    )


def variance_offsets(scales: Sequence[int]) -> Array:
    """(J, exponents)"""
    return np.array([[_log_moments(j, h)[1] for h in EXPONENTS] for j in scales])


def at_exponents(offsets: Array, c1: Array) -> Array:
    """(J, K) offsets for classes with these exponents."""
    return np.array([np.interp(c1, EXPONENTS, row) for row in offsets])


def corrected_slope(slope: Array, lattice: Lattice, scales: Sequence[int]) -> Array:
    """The c1 for which the uncorrected mean log-magnitude has this slope over these scales."""
    excess = regression_weights(scales)[1] @ mean_offsets(lattice, scales)
    return np.asarray(slope - np.interp(slope, EXPONENTS + excess, excess))


@cache
def _log_moments(scale: int, hurst: float) -> tuple[float, float]:
    """The energy is a weighted sum of three squared normals. This is what unequal weights do to half its logarithm."""
    u = (np.arange(48) + 0.5) * np.pi * min(2 ** (scale - 1), 4) / 48  # radians per sample of this scale
    passed = np.prod([np.ones_like(u), *(np.cos(u / 2 ** (step + 2)) ** 6 for step in range(scale - 1))], axis=0)
    spectrum = np.outer(passed, passed) * (u**2 + u[:, None] ** 2) ** -(hurst + 1)
    xx = 4 * np.sin(u / 2) ** 2
    responses = 2 * (xx + xx[:, None]) ** 2, (xx - xx[:, None]) ** 2, 4 * np.outer(np.sin(u), np.sin(u)) ** 2
    weights = np.array([np.sum(response * spectrum) for response in responses])
    of_sum, of_difference, of_cross = weights / weights.mean()
    height = (np.arange(32)[:, None] + 0.5) / 32  # with the angle, a uniform grid on the sphere
    angle = height.T * np.pi / 2
    around = of_difference * np.cos(angle) ** 2 + of_cross * np.sin(angle) ** 2
    logs = 0.5 * np.log(of_sum * height**2 + (1 - height**2) * around)
    return float(logs.mean()), float(logs.var())
