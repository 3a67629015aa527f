"""Maps of c1 and c2: the estimator of a class, over a Gaussian window round each site."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mfseg._jit import Array
from mfseg.features.leaders import regression_weights
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import enlarge
from mfseg.image.pyramid import octave_offset
from mfseg.multifractal.cascade import gains_on
from mfseg.multifractal.laws import ScalingLaws

_WINDOW_SIGMAS = 4  # a window's width, in σ
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class LocalScaling:
    """c1 and c2 round each pixel. They describe the image only where it scales: see `Estimate.scaling_holds`.

    Attributes
    ----------
    c1, c2 : float32 maps of the image's shape; NaN where it was not analysed or is flat. c2 ≤ 0.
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
    maps = [enlarge(plane, lattice.factors, valid.shape) for plane in (_c1(space, reach), _c2(space, reach))]
    for plane in maps:
        plane[~valid] = np.nan
    return LocalScaling(maps[0], maps[1], window, space.pair)


def _c1(space: ScaleSpace, reach: float) -> Array:
    lattice, first = space.lattice, space.scales[0] + 1
    scales = list(range(first, first + max(len(space.scales), 2)))
    weights = regression_weights(scales)[1]
    slope = sum(w * lattice.smooth(space.log_magnitude(scale), reach) for w, scale in zip(weights, scales, strict=True))
    exponents = np.linspace(-1, 1.5, 6)
    shortfalls = [weights @ [octave_offset(lattice.at(1 << (j - 1)), h) for j in scales] for h in exponents]
    return np.asarray(slope - np.interp(slope, exponents + shortfalls, shortfalls), np.float32)


def _c2(space: ScaleSpace, reach: float) -> Array:
    """Reweighted least squares of each band's local variance on -c2·A + noise·B."""
    laws, lattice = ScalingLaws(space), space.lattice
    axis = lattice.thickest if space.valid.ndim == 3 else 0
    n_octaves = int(np.clip(np.log2(reach), 1, len(space.scales)))
    squares = _squared_contrasts(laws.amplitude.swapaxes(0, axis), n_octaves).swapaxes(1, axis + 1)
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
    """The bands of `cascade`, each at the middle of its window, within the last two axes."""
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
