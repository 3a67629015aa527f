"""Kernel ridge regression on the network's tokens, and the distance from an image to the taught ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import serial_blas
from mfseg.features.transformer import TAPPED, WIDTH
from mfseg.models.supervised.ensemble import ABSENT

_SHARPNESS = 0.15  # of the kernel; each block of tokens has a variance of 1
_RIDGE = 0.1
_GAIN = 4.0  # log-odds for each unit of the regression
_NOISY = 1.25  # in a noisy image, even the nearest sample is about as far as the mean


def squared_distances(rows: Array, samples: Array) -> Array:
    with serial_blas():
        products = rows @ samples.T
    return np.asarray(
        np.maximum(np.square(rows).sum(axis=1)[:, None] + np.square(samples).sum(axis=1) - 2 * products, 0)
    )


@dataclass(frozen=True)
class Reference:
    """A sample of the taught images' features."""

    centre: Array  # (F,)
    scales: Array  # (F,)
    samples: Array  # (n, F), centred and scaled; float16, as they are saved
    usual: float  # the squared distance that `novelty` calls 1

    @classmethod
    def of(cls, values: Array, scales: Array, spread: Array) -> Reference:
        """From (n, F) values, of which those that `spread` marks were drawn evenly from the images."""
        centre, scales = values[spread].mean(axis=0).astype(np.float32), scales.astype(np.float32)
        samples = ((values - centre) * scales).clip(-1e4, 1e4).astype(np.float16)
        even = samples[spread].astype(np.float32)
        apart = squared_distances(even, even) + np.diag(np.full(len(even), np.inf if len(even) > 1 else 0))
        return cls(
            centre, scales, samples, float(max(even.var(axis=0).sum(), _NOISY * np.median(apart.min(axis=1)), 1e-6))
        )

    def restore(self) -> Array:
        """Return the (n, F) samples in the features' own units."""
        return np.asarray(self.samples.astype(np.float32) / np.maximum(self.scales, 1e-12) + self.centre)

    def distances(self, values: Array) -> Array:
        """(m, n) squared distances from (m, F) values to the samples."""
        return squared_distances((values - self.centre) * self.scales, self.samples.astype(np.float32))

    def novelty(self, nearest: Array) -> float:
        """Of an image, from the least of each row of its `distances`."""
        return float(np.median(nearest) / self.usual)


def block_scales(tokens: Array) -> Array:
    """What gives each of the network's blocks a total variance of 1."""
    return np.repeat((tokens.var(axis=0).reshape(len(TAPPED), WIDTH).sum(axis=1) + 1e-6) ** -0.5, WIDTH)


def fit_ridge(distances: Array, targets: Array, weights: Array) -> Array:
    """(n + 1, K) factors on the kernel, then offsets, from (n, K) class shares. The classes weigh alike."""
    from sklearn.kernel_ridge import KernelRidge

    totals = (weights[:, None] * targets).sum(axis=0)
    seen = totals > 0
    weights = weights * (targets[:, seen] * (totals[seen].mean() / totals[seen])).sum(axis=1)
    kernel, centred = np.exp(-_SHARPNESS * distances.astype(float)), targets - 1 / targets.shape[1]
    with serial_blas():
        fit = KernelRidge(_RIDGE, kernel="precomputed").fit(kernel, centred, weights)
    return np.vstack([_GAIN * fit.dual_coef_, np.where(seen, 0, ABSENT)]).astype(np.float32)


def ridge_scores(distances: Array, factors: Array) -> Array:
    """(m, K) log-odds."""
    with serial_blas():
        return np.asarray(np.exp(np.maximum(-_SHARPNESS * distances, -50)) @ factors[:-1] + factors[-1])
