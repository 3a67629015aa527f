"""One heavy-tailed Gaussian per class over per-site features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array, kernel
from mfseg._parallel import run_on_rows
from mfseg.image.grids import pool
from mfseg.models.unsupervised import parameters as p

_RIDGE = 1e-4
_CHUNK = 1024  # sites that stay in cache, and whose float32 sum is still accurate


@dataclass(frozen=True)
class Gaussians:
    means: Array  # (K, F)
    covariances: Array  # (K, F, F)

    def log_density(self, features: Array) -> Array:
        """(K, h, w) log-densities, up to a constant, of (F, h, w) features."""
        roots = np.linalg.cholesky(self.covariances)
        flat, whiteners = _flat(features), np.linalg.inv(roots).astype(np.float32)
        density, means = np.zeros((len(roots), flat.shape[1]), np.float32), self.means.astype(np.float32)
        log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1).astype(np.float32)[:, None]

        def fill(first: int, end: int) -> None:
            _add_squared_distances(flat, means, whiteners, density, first, end)
            part = density[:, first * _CHUNK : end * _CHUNK]
            part += np.float32(p.STUDENT_FREEDOM)
            np.log(part, out=part)
            part *= np.float32(-(p.STUDENT_FREEDOM + len(features)) / 2)
            part -= log_volumes

        run_on_rows(fill, (-(-flat.shape[1] // _CHUNK), _CHUNK))
        return density.reshape(-1, *features.shape[1:])


def fit_gaussians(features: Array, weights: Array, sharing: float) -> Gaussians:
    """Fit classes with (K, h, w) memberships, each covariance drawn toward the pooled one by `sharing`.

    A class with no members takes the distribution of the whole image.
    """
    moments = weighted_moments(features, weights)
    moments[moments[:, 0, 0] < 1e-3] = moments.sum(axis=0) * 1e-6
    counts = moments[:, 0, 0]
    means, scatters = moments[:, 0, 1:] / counts[:, None], scatter(moments)
    pooled = scatters.sum(axis=0) / counts.sum()
    prior_count = len(features) + 8
    own = (scatters + prior_count * pooled) / (counts + prior_count)[:, None, None]
    ridge = _RIDGE * np.diag(1 + np.square(means).max(axis=0) / 10)  # outweighs most float32 rounding
    return Gaussians(means, _with_ridge((1 - sharing) * own + sharing * pooled, ridge))


def _with_ridge(covariances: Array, ridge: Array) -> Array:
    """Over many flat features, rounding errors add up to negative variances that outgrow the ridge. Those become 0."""
    try:
        np.linalg.cholesky(covariances + ridge / 2)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariances)
        covariances = np.einsum("kij,kj,klj->kil", axes, np.maximum(variances, 0), axes)
    return np.asarray(covariances + ridge)


def correlation_area(features: Array, fitted: Gaussians, labels: Array) -> float:
    """How many neighbouring sites hold one independent observation, judged over blocks four sites wide."""
    means = np.vstack([np.full(fitted.means.shape[1], np.nan), fitted.means]).astype(np.float32)
    residuals = features - means.T.take(labels, axis=1)
    blocks = pool(residuals, (4,) * labels.ndim, least=8)
    if np.isnan(blocks[0]).all():
        return 4.0
    blocks = blocks[:, ~np.isnan(blocks[0])]
    counts = np.bincount(labels.ravel(), minlength=len(means))[1:]
    precision = np.linalg.inv(np.average(fitted.covariances, axis=0, weights=counts))
    separating = (fitted.means - np.average(fitted.means, axis=0, weights=counts)) @ precision
    site_variance = np.einsum("kf,fg,kg->", separating, np.linalg.inv(precision), separating)
    block_variance = np.square(np.einsum("kf,fn->kn", separating, blocks)).mean(axis=1).sum()
    size = np.prod(np.minimum(labels.shape, 4))
    return float(np.clip(size * block_variance / max(site_variance, 1e-12), 2, size))


def weighted_moments(features: Array, weights: Array) -> Array:
    """(K, F+1, F+1) weighted sums of the outer products of (1, features). They add when classes merge."""
    moments = np.zeros((len(weights), len(features) + 1, len(features) + 1))
    _add_moments(_flat(features), _flat(weights), moments)
    return moments


def scatter(moments: Array) -> Array:
    """Sums of squares about the mean, from `weighted_moments`."""
    sums, counts = moments[..., 0, 1:], np.maximum(moments[..., :1, :1], 1e-12)
    return np.asarray(moments[..., 1:, 1:] - sums[..., :, None] * sums[..., None, :] / counts)


def _flat(planes: Array) -> Array:
    return np.ascontiguousarray(planes, np.float32).reshape(len(planes), -1)


@kernel
def _add_moments(features: Array, weights: Array, moments: Array) -> None:
    n_features, n_sites = features.shape
    weighted = np.empty(_CHUNK, np.float32)
    for first in range(0, n_sites, _CHUNK):
        size = min(_CHUNK, n_sites - first)
        for index in range(len(weights)):
            weight, count = weights[index, first:], np.float32(0)
            for site in range(size):
                count += weight[site]
            if count < 1e-6:
                continue
            moments[index, 0, 0] += count
            for row in range(n_features):
                values, total = features[row, first:], np.float32(0)
                for site in range(size):
                    weighted[site] = weight[site] * values[site]
                    total += weighted[site]
                moments[index, 0, row + 1] += total
                moments[index, row + 1, 0] += total
                for column in range(row + 1):
                    values, total = features[column, first:], np.float32(0)
                    for site in range(size):
                        total += weighted[site] * values[site]
                    moments[index, row + 1, column + 1] += total
                    moments[index, column + 1, row + 1] = moments[index, row + 1, column + 1]


@kernel
def _add_squared_distances(
    features: Array,
    means: Array,
    whiteners: Array,
    distances: Array,
    first_chunk: int,
    end_chunk: int,
) -> None:
    n_features, n_sites = features.shape
    component = np.empty(_CHUNK, np.float32)
    for first in range(first_chunk * _CHUNK, end_chunk * _CHUNK, _CHUNK):
        size = min(_CHUNK, n_sites - first)
        for index in range(len(means)):
            out = distances[index, first:]
            for row in range(n_features):
                component[:] = 0
                for column in range(row + 1):
                    values, gain, mean = features[column, first:], whiteners[index, row, column], means[index, column]
                    for site in range(size):
                        component[site] += gain * (values[site] - mean)
                for site in range(size):
                    out[site] += component[site] * component[site]
