"""Kernel ridge regression on the network's tokens, and the distance from an image to the taught ones.

Reference: Rasmussen and Williams, Gaussian Processes for Machine Learning (2006), section 6.2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import serial_blas
from mfseg.features.transformer import TAPPED, WIDTH
from mfseg.models.supervised.logistic import ABSENT_SCORE

LARGEST_SAMPLE_VALUE = 1e4  # of a centred and scaled feature, so that float16 can hold it
_SHARPNESS = 0.15  # of the kernel exp(−sharpness · squared distance); each block of tokens has a variance of 1
_RIDGE = 0.1  # the penalty on the regression
_GAIN = 4.0  # the log-odds for each unit of the regression
_NEIGHBOUR_FACTOR = 1.25  # on the distance between nearest samples, which in a noisy image is as large as any other


@dataclass(frozen=True)
class Reference:
    """A sample of the taught images' features, which the features of another image are compared with."""

    centre: Array  # (F,)
    scales: Array  # (F,)
    samples: Array  # (n, F), centred and scaled; float16, as they are saved
    usual_distance: float  # the squared distance to the nearest sample at which novelty is 1

    def restore_samples(self) -> Array:
        """Return the (n, F) samples in the features' own units."""
        return np.asarray(self.samples.astype(np.float32) / np.maximum(self.scales, 1e-12) + self.centre)

    def measure_distances(self, values: Array) -> Array:
        """Return the (m, n) squared distances from (m, F) features to the samples."""
        return _measure_squared_distances((values - self.centre) * self.scales, self.samples.astype(np.float32))

    def measure_novelty(self, nearest_distances: Array) -> float:
        """Return how far an image lies from the taught ones, given its squared distances to the nearest samples."""
        return float(np.median(nearest_distances) / self.usual_distance)


def make_reference(values: Array, scales: Array, is_even: Array) -> Reference:
    """Return the reference of (n, F) features. `is_even` marks those that were drawn evenly from the images.

    The usual distance is the total variance of those, or 1.25 times their median squared distance to the nearest
    other one if that is more.
    """
    centre = values[is_even].mean(axis=0).astype(np.float32)
    scales = scales.astype(np.float32)
    samples = ((values - centre) * scales).clip(-LARGEST_SAMPLE_VALUE, LARGEST_SAMPLE_VALUE).astype(np.float16)

    even_samples = samples[is_even].astype(np.float32)
    distances = _measure_squared_distances(even_samples, even_samples).astype(float)
    if len(even_samples) > 1:
        np.fill_diagonal(distances, np.inf)
    total_variance = even_samples.var(axis=0).sum()
    neighbour_distance = np.median(distances.min(axis=1))
    usual_distance = max(total_variance, _NEIGHBOUR_FACTOR * neighbour_distance, 1e-6)
    return Reference(centre, scales, samples, float(usual_distance))


def _measure_squared_distances(first: Array, second: Array) -> Array:
    """Return the (m, n) squared distances between the rows of two arrays, as |a|² + |b|² − 2 a·b.

    Unlike SciPy's `cdist`, this is a matrix product in float32, which thousands of features need.
    """
    with serial_blas():
        products = first @ second.T
    norms = np.square(first).sum(axis=1)[:, None] + np.square(second).sum(axis=1)
    return np.asarray(np.maximum(norms - 2 * products, 0))


def compute_block_scales(tokens: Array) -> Array:
    """Return the (F,) factors that give each of the network's blocks a total variance of 1 over (n, F) tokens."""
    block_variances = tokens.var(axis=0).reshape(len(TAPPED), WIDTH).sum(axis=1)
    return np.repeat((block_variances + 1e-6) ** -0.5, WIDTH)


def fit_ridge(distances: Array, targets: Array, weights: Array) -> Array:
    """Fit a kernel ridge regression in which all classes weigh alike.

    Parameters
    ----------
    distances : (n, n) array
        The squared distances between the samples.
    targets : (n, K) array
        The class shares of each sample.
    weights : (n,) array

    Returns
    -------
    (n + 1, K) array
        The factors on the kernel of each sample. The last row holds offsets, which rule out classes without samples.
    """
    from sklearn.kernel_ridge import KernelRidge

    class_weights = (weights[:, None] * targets).sum(axis=0)
    is_seen = class_weights > 0
    boosts = class_weights[is_seen].mean() / class_weights[is_seen]
    weights = weights * (targets[:, is_seen] * boosts).sum(axis=1)

    covariances = np.exp(-_SHARPNESS * distances.astype(float))
    centred_targets = targets - 1 / targets.shape[1]
    with serial_blas():
        regression = KernelRidge(_RIDGE, kernel="precomputed").fit(covariances, centred_targets, weights)
    offsets = np.where(is_seen, 0, ABSENT_SCORE)
    return np.vstack([_GAIN * regression.dual_coef_, offsets]).astype(np.float32)


def score_ridge(distances: Array, factors: Array) -> Array:
    """Return (m, K) log-odds, given (m, n) squared distances to the samples and the factors from `fit_ridge`."""
    covariances = np.exp(np.maximum(-_SHARPNESS * distances, -50))  # denormal numbers would be very slow
    with serial_blas():
        return np.asarray(covariances @ factors[:-1] + factors[-1])
