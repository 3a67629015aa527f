"""One density for each class over the features of the sites.

Means and covariances are fitted as for Gaussians, but densities have the heavy tails of Student's distribution.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import Output, parallel_map, serial_blas
from mfseg.image.grids import pool
from mfseg.models.unsupervised import parameters

_RIDGE = 1e-4  # is added to each variance, and outweighs most rounding in float32
_CHUNK = 1 << 14  # sites whose features stay in cache, and whose float32 sum is still accurate
_EMPTY = 1e-3  # a class whose memberships add up to less has no members
_BLOCK_SIDE = 4  # sites along the blocks from which the correlation area is measured


@dataclass(frozen=True)
class Gaussians:
    """The location and the scale matrix of each class."""

    means: Array  # (K, F)
    covariances: Array  # (K, F, F)

    def compute_log_densities(self, features: Array) -> Array:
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
            chunk += np.float32(parameters.STUDENT_FREEDOM)
            np.log(chunk, out=chunk)
            chunk *= np.float32(-(parameters.STUDENT_FREEDOM + len(features)) / 2)
            chunk -= log_volumes[:, None]

        _map_chunks(fill_chunk, values)
        return densities.reshape(-1, *features.shape[1:])


def fit_gaussians(features: Array, weights: Array, sharing: float) -> Gaussians:
    """Fit a mean and a covariance to each class.

    With S_k the scatter of class k, n_k its weight and P the covariance pooled over the classes, its covariance is

        (1 − sharing) · (S_k + m P) / (n_k + m) + sharing · P,   where m = F + 8.

    Parameters
    ----------
    features : (F, *sites) array
    weights : (K, *sites) array
        The membership of each site in each class. A class with no members takes the distribution of the whole image.
    sharing : float
        How alike the covariances are, from 0 to 1.
    """
    moments = sum_moments(features, weights)
    is_empty = moments[:, 0, 0] < _EMPTY
    moments[is_empty] = moments.sum(axis=0) * 1e-6
    counts = moments[:, 0, 0]
    means = moments[:, 0, 1:] / counts[:, None]
    scatters = compute_scatter(moments)

    pooled = scatters.sum(axis=0) / counts.sum()
    prior_count = len(features) + 8
    own = (scatters + prior_count * pooled) / (counts + prior_count)[:, None, None]
    covariances = (1 - sharing) * own + sharing * pooled
    ridge = _RIDGE * np.diag(1 + np.square(means).max(axis=0) / 10)  # rounding errors grow with the means
    return Gaussians(means, _add_ridge(covariances, ridge))


def _add_ridge(covariances: Array, ridge: Array) -> Array:
    """Return (K, F, F) covariances plus the ridge, sure to be positive definite.

    Over many flat features, rounding errors add up to negative variances that outgrow the ridge. Those become 0 first.
    """
    try:
        np.linalg.cholesky(covariances + ridge / 2)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariances)
        covariances = np.einsum("kij,kj,klj->kil", axes, np.maximum(variances, 0), axes)
    return np.asarray(covariances + ridge)


def measure_correlation_area(features: Array, fitted: Gaussians, labels: Array) -> float:
    """Return how many neighbouring sites hold one independent observation.

    The mean of n independent sites has 1/n of a site's variance. So the area is n times the variance of the mean of a
    block of n sites, over that of one site, and is kept between 2 and n. Both variances are taken within the classes,
    along the directions that separate them.
    """
    # Label 0 gets a mean of NaN, so that sites that are not analysed are left out of their blocks.
    no_mean = np.full(fitted.means.shape[1], np.nan)
    label_means = np.vstack([no_mean, fitted.means]).astype(np.float32)
    residuals = features - label_means.T.take(labels, axis=1)
    block_means = pool(residuals, (_BLOCK_SIDE,) * labels.ndim, least=8)
    is_known = ~np.isnan(block_means[0])
    if not is_known.any():
        return 4.0  # the area is too scattered to measure, so take a usual value

    counts = np.bincount(labels.ravel(), minlength=len(label_means))[1:]
    precision = np.linalg.inv(np.average(fitted.covariances, axis=0, weights=counts))
    directions = (fitted.means - np.average(fitted.means, axis=0, weights=counts)) @ precision
    site_variance = np.einsum("kf,fg,kg->", directions, np.linalg.inv(precision), directions)
    block_components = np.einsum("kf,fn->kn", directions, block_means[:, is_known])
    block_variance = np.square(block_components).mean(axis=1).sum()
    n_sites = np.prod(np.minimum(labels.shape, _BLOCK_SIDE))
    return float(np.clip(n_sites * block_variance / max(site_variance, 1e-12), 2, n_sites))


def sum_moments(features: Array, weights: Array) -> Array:
    """Return the (K, F + 1, F + 1) weighted sums of the outer products of (1, features).

    Entry [k, 0, 0] is the weight of class k, and [k, 0, 1:] are the sums of its features. Moments add when classes
    merge.
    """
    values = _flatten_sites(features)
    memberships = _flatten_sites(weights)

    def sum_chunk(sites: slice) -> Array:
        chunk = np.ones((len(values) + 1, values[:, sites].shape[1]), np.float32)
        chunk[1:] = values[:, sites]
        return np.array([(chunk * membership) @ chunk.T for membership in memberships[:, sites]])

    moments = np.sum(_map_chunks(sum_chunk, values), axis=0, dtype=float)
    return np.asarray((moments + moments.swapaxes(1, 2)) / 2)  # rounding leaves them a little asymmetric


def compute_scatter(moments: Array) -> Array:
    """Return the (..., F, F) sums of outer products about the mean, given the result of `sum_moments`."""
    sums = moments[..., 0, 1:]
    counts = np.maximum(moments[..., :1, :1], 1e-12)
    return np.asarray(moments[..., 1:, 1:] - sums[..., :, None] * sums[..., None, :] / counts)


def _flatten_sites(planes: Array) -> Array:
    return np.ascontiguousarray(planes, np.float32).reshape(len(planes), -1)


def _map_chunks(function: Callable[[slice], Output], values: Array) -> list[Output]:
    """Return `function` of each chunk of the sites of (F, n) values. No result depends on the number of threads."""
    chunks = [slice(first, first + _CHUNK) for first in range(0, values.shape[1], _CHUNK)]
    with serial_blas():
        return parallel_map(function, chunks, values.size)
