"""One heavy-tailed Gaussian per class over per-site features."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import Output, parallel_map, serial_blas
from mfseg.image.grids import pool
from mfseg.models.unsupervised import parameters as p

_RIDGE = 1e-4
_CHUNK = 1 << 14  # sites whose features stay in cache, and whose float32 sum is still accurate


@dataclass(frozen=True)
class Gaussians:
    means: Array  # (K, F)
    covariances: Array  # (K, F, F)

    def log_density(self, features: Array) -> Array:
        """Return the (K, *sites) log-densities, up to a constant, of (F, *sites) features x.

        Each is that of Student's distribution with ν degrees of freedom: −(ν + F) / 2 · ln(ν + d²) − ½ ln |Σ|,
        where d² = (x − μ)ᵀ Σ⁻¹ (x − μ).
        """
        roots = np.linalg.cholesky(self.covariances)
        whiteners = np.linalg.inv(roots).astype(np.float32)
        means = self.means.astype(np.float32)
        log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1).astype(np.float32)
        values = _flatten_sites(features)
        densities = np.empty((len(means), values.shape[1]), np.float32)

        def fill_chunk(sites: slice) -> None:
            chunk = densities[:, sites]
            for index, whitener in enumerate(whiteners):
                whitened = whitener @ (values[:, sites] - means[index, :, None])
                np.einsum("fn,fn->n", whitened, whitened, out=chunk[index])
            chunk += np.float32(p.STUDENT_FREEDOM)
            np.log(chunk, out=chunk)
            chunk *= np.float32(-(p.STUDENT_FREEDOM + len(features)) / 2)
            chunk -= log_volumes[:, None]

        _map_chunks(fill_chunk, values)
        return densities.reshape(-1, *features.shape[1:])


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
    values = _flatten_sites(features)
    memberships = _flatten_sites(weights)

    def sum_chunk(sites: slice) -> Array:
        chunk = np.ones((len(values) + 1, values[:, sites].shape[1]), np.float32)
        chunk[1:] = values[:, sites]
        return np.array([(chunk * membership) @ chunk.T for membership in memberships[:, sites]])

    moments = np.sum(_map_chunks(sum_chunk, values), axis=0, dtype=float)
    return np.asarray((moments + moments.swapaxes(1, 2)) / 2)  # rounding leaves them a little asymmetric


def scatter(moments: Array) -> Array:
    """Sums of squares about the mean, from `weighted_moments`."""
    sums, counts = moments[..., 0, 1:], np.maximum(moments[..., :1, :1], 1e-12)
    return np.asarray(moments[..., 1:, 1:] - sums[..., :, None] * sums[..., None, :] / counts)


def _flatten_sites(planes: Array) -> Array:
    return np.ascontiguousarray(planes, np.float32).reshape(len(planes), -1)


def _map_chunks(function: Callable[[slice], Output], values: Array) -> list[Output]:
    """Return `function` of each chunk of the sites of (F, n) values. No result depends on the number of threads."""
    chunks = [slice(first, first + _CHUNK) for first in range(0, values.shape[1], _CHUNK)]
    with serial_blas():
        return parallel_map(function, chunks, values.size)
