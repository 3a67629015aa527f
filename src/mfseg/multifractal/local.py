"""Maps of c1 and c2: the estimator of a class, over a Gaussian window round each site."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mfseg._jit import Array
from mfseg.features.leaders import regression_weights
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import enlarge
from mfseg.multifractal.cascade import gains_on
from mfseg.multifractal.filters import corrected_slope
from mfseg.multifractal.flat import flat_sites
from mfseg.multifractal.laws import SMOOTHEST, ScalingLaws

_WINDOW_SIGMAS = 4  # a window's width, in σ
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class LocalScaling:
    """c1 and c2 round each pixel. They describe the image only where it scales: see `Estimate.scaling_holds`.

    Attributes
    ----------
    c1, c2 : float32 maps of the image's shape; NaN where it was not analysed or is saturated or flat. c2 ≤ 0,
        and it is also NaN where c1 is over 1.45, since a field so smooth would look multifractal.
    window : the window's width in pixels.
    scales : the scales that they were measured over.
    """

    c1: Array = field(repr=False)
    c2: Array = field(repr=False)
    window: float
    scales: tuple[int, int]


def narrowest_window(scales: tuple[int, int]) -> int:
    return 8 << scales[0]


def local_maps(space: ScaleSpace, window: float) -> LocalScaling:
    lattice, valid = space.lattice, space.prepared.valid
    reach = window / _WINDOW_SIGMAS / lattice.size
    laws = ScalingLaws(space)
    c1, c2 = (enlarge(plane, lattice.factors, valid.shape) for plane in (_c1(laws, reach), _c2(laws, reach)))
    left_out = ~valid | flat_sites(space.prepared, lattice.at(1))
    c2[left_out | (c1 > SMOOTHEST)] = c1[left_out] = np.nan
    return LocalScaling(c1, c2, window, space.pair)


def _c1(laws: ScalingLaws, reach: float) -> Array:
    space = laws.space
    lattice, first = space.lattice, space.scales[0]
    scales = list(range(first, first + max(len(space.scales), 2)))
    weights = regression_weights(scales)[1]
    logs = (np.where(laws.flat, np.float32(np.nan), space.log_magnitude(scale)) for scale in scales)
    slope = sum(weight * lattice.smooth(log, reach) for weight, log in zip(weights, logs, strict=True))
    return corrected_slope(np.asarray(slope), lattice, scales).astype(np.float32)


def _c2(laws: ScalingLaws, reach: float) -> Array:
    """Reweighted least squares of each contrast's local variance on -c2·A + noise·B."""
    space, lattice = laws.space, laws.space.lattice
    amplitude = np.where(laws.flat, np.float32(np.nan), laws.amplitude)
    axis = lattice.thickest if space.valid.ndim == 3 else 0
    n_octaves = int(np.clip(np.log2(reach), 1, len(space.scales)))
    squares = _squared_contrasts(amplitude.swapaxes(0, axis), n_octaves).swapaxes(1, axis + 1)
    variances = lattice.smooth(squares, reach).astype(float) + 1e-9
    cascade, noise = (gain.reshape(-1, *[1] * space.valid.ndim) for gain in gains_on(lattice, n_octaves))
    freedom, expected = noise.copy(), variances
    freedom[0] /= 2
    for _ in range(_ROUNDS):
        weights = freedom / expected**2
        aa, ab, bb, av, bv = (
            (weights * x * y).sum(axis=0)
            for x, y in [(cascade, cascade), (cascade, noise), (noise, noise), (cascade, variances), (noise, variances)]
        )
        strength = np.maximum((av * bb - bv * ab) / np.maximum(aa * bb - ab**2, 1e-12 * aa * bb), 0)
        expected = strength * cascade + np.maximum((bv - strength * ab) / bb, 1e-6) * noise
    return np.asarray(-strength / np.maximum(lattice.smooth(laws.damping, reach), 0.5), np.float32)


def _squared_contrasts(amplitude: Array, n_octaves: int) -> Array:
    """The contrasts of `cascade`, each at the middle of its window, within the last two axes."""
    squares, mean = np.full((1 + n_octaves, *amplitude.shape), np.nan, np.float32), amplitude
    for octave in range(n_octaves):
        step = 1 << octave
        a, b, c, d = (
            mean[..., down, across]
            for down in (slice(-step), slice(step, None))
            for across in (slice(-step), slice(step, None))
        )
        middle = (..., *(slice(step - 1, step - 1 + side) for side in a.shape[-2:]))
        if octave == 0:
            squares[0][middle] = np.square(a - b - c + d) / 4
        squares[octave + 1][middle] = (np.square(a - d) + np.square(b - c)) / 4
        mean = (a + b + c + d) / 4
    return squares
