"""Local Bayesian c2 under a gamma Markov random field prior, for the rival kmeans-gamrf.

Each patch has the parameters θ1 = −c2 and θ2 of `models.published.whittle`. At each corner where four patches meet, an
auxiliary variable z ties them together with the strength a:

    z ~ Gamma(4a, rate a Σ 1 / θ),        θ ~ IG(S + 4a, the sum of squares of the likelihood + a Σ z).

See Wendt et al., "Multifractal analysis of multivariate images using gamma Markov random field priors", SIAM J.
Imaging Sciences 11, 2018.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from mfseg._jit import Array
from mfseg.models.published.whittle import SpectralGrid, Spectrum

# These count leaders of the finest scale, which lie two pixels apart.
_PATCH_SIDE = 16
_STRIDE = 4

_COUPLING = 10.0  # a
_N_DRAWS = 240
_BURN_IN = 80


def estimate_local_c2(log_leaders: list[Array], rng: np.random.Generator) -> tuple[Array, int]:
    """Return the (h, w) posterior mean c2 of overlapping patches, and their spacing in pixels. Scales start at 1."""
    magnitudes, spectrum = _measure_patches(log_leaders)
    height, width, n_frequencies = magnitudes.shape
    gains = np.stack([spectrum.g1, spectrum.g2])[:, None, None]
    theta = np.full((2, height, width), 0.05)
    total_theta1 = np.zeros((height, width))

    for draw in range(_N_DRAWS):
        # Draw the latent μ, as `Spectrum.draw` does for one region.
        first_power, second_power = theta[..., None].astype(np.float32) * gains
        share = second_power / (first_power + second_power)
        deviation = np.sqrt(0.5 * first_power * share)
        real_noise, imaginary_noise = deviation * rng.standard_normal((2, *magnitudes.shape), np.float32)
        latent = share * magnitudes + real_noise
        squares = np.stack([magnitudes - latent, latent]) ** 2 + imaginary_noise**2
        sums_of_squares = (squares / gains).sum(axis=-1)

        rates = _COUPLING * _sum_of_four(np.pad(1 / theta, ((0, 0), (1, 1), (1, 1)), "edge"))
        corners = rng.standard_gamma(4 * _COUPLING, rates.shape) / rates

        scales = sums_of_squares + _COUPLING * _sum_of_four(corners)
        theta = scales / rng.standard_gamma(n_frequencies + 4 * _COUPLING, theta.shape)
        if draw >= _BURN_IN:
            total_theta1 += theta[0]
    return -total_theta1 / (_N_DRAWS - _BURN_IN), 2 * _STRIDE


def _measure_patches(log_leaders: list[Array]) -> tuple[Array, Spectrum]:
    """Return the (h, w, S) magnitudes of the patches' Fourier coefficients, and a spectrum with their G1 and G2."""
    magnitudes = []
    first_patch = []
    for octave, level in enumerate(log_leaders):
        side = _PATCH_SIDE // 2**octave
        stride = _STRIDE // 2**octave
        margin = (side - stride) // 2
        padded = np.pad(level, [(margin, margin + -size % stride) for size in level.shape], "reflect")
        patches = sliding_window_view(padded, (side, side))[::stride, ::stride]
        grid = SpectralGrid((side, side), octave + 1)
        low_columns = fft.rfft2(patches)[..., : grid.retained.shape[1]]
        magnitudes.append(np.abs(low_columns[..., grid.retained]) / side)
        first_patch.append(grid.measure(patches[0, 0], np.ones((side, side), bool)))
    spectrum = Spectrum.join(first_patch)
    assert spectrum is not None
    return np.concatenate(magnitudes, axis=-1), spectrum


def _sum_of_four(field: Array) -> Array:
    """Return the sums of each 2 × 2 neighbours over the last two axes."""
    return np.asarray(field[:, 1:, 1:] + field[:, 1:, :-1] + field[:, :-1, 1:] + field[:, :-1, :-1])
