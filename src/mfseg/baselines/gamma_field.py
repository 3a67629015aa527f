"""Local Bayesian c2 under a gamma Markov random field prior (Wendt et al., 2018), for Kmeans-GaMRF."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from mfseg._jit import Array
from mfseg.models.published.whittle import SpectralGrid, Spectrum

_PATCH = 16  # finest-scale leaders
_STRIDE = 4
_COUPLING = 10.0
_DRAWS, _BURN_IN = 240, 80


def estimate_local_c2(log_leaders: list[Array], rng: np.random.Generator) -> tuple[Array, int]:
    """Posterior mean c2 of overlapping patches, and their spacing in pixels. Scales start at j = 1."""
    magnitudes, templates = [], []
    for up, level in enumerate(log_leaders):
        side, stride = _PATCH >> up, _STRIDE >> up
        margin = (side - stride) // 2
        padded = np.pad(level, [(margin, margin + -size % stride) for size in level.shape], "reflect")
        patches = sliding_window_view(padded, (side, side))[::stride, ::stride]
        grid = SpectralGrid((side, side), up + 1)
        magnitudes.append(np.abs(fft.rfft2(patches)[..., : grid.retained.shape[1]][..., grid.retained]) / side)
        templates.append(grid.measure(patches[0, 0], np.ones((side, side), bool)))
    spectrum = Spectrum.join(templates)
    assert spectrum is not None
    x, gains = np.concatenate(magnitudes, axis=-1), np.stack([spectrum.g1, spectrum.g2])[:, None, None]

    theta = np.full((2, *x.shape[:2]), 0.05)
    total = np.zeros(x.shape[:2])
    for draw in range(_DRAWS):
        first, second = theta[..., None].astype(np.float32) * gains
        share = second / (first + second)
        noise = np.sqrt(0.5 * first * share) * rng.standard_normal((2, *x.shape), np.float32)
        latent = share * x + noise[0]
        sums = ((np.stack([x - latent, latent]) ** 2 + noise[1] ** 2) / gains).sum(axis=-1)
        # One auxiliary gamma variable at each corner ties the four patches that meet there.
        corners = rng.standard_gamma(4 * _COUPLING, (2, x.shape[0] + 1, x.shape[1] + 1))
        corners /= _COUPLING * _sum_of_four(np.pad(1 / theta, ((0, 0), (1, 1), (1, 1)), "edge"))
        theta = (sums + _COUPLING * _sum_of_four(corners)) / rng.standard_gamma(
            x.shape[-1] + 4 * _COUPLING, theta.shape
        )
        if draw >= _BURN_IN:
            total += theta[0]
    return -total / (_DRAWS - _BURN_IN), 2 * _STRIDE


def _sum_of_four(field: Array) -> Array:
    return np.asarray(field[:, 1:, 1:] + field[:, 1:, :-1] + field[:, :-1, 1:] + field[:, :-1, :-1])
