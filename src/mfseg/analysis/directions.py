"""Directions in feature space along which an image has regions rather than noise."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from mfseg.analysis.grids import local_mean
from mfseg.compute import Array

_SAMPLE_SIZE = 8000


def smoothed(features: Array, valid: Array, sigma: float) -> Array:
    """Local means of the valid sites, centred; 0 at the others."""
    smooth = local_mean(features if valid.all() else np.where(valid, features, np.nan), sigma)
    smooth = np.where(valid, smooth, 0)
    mean = smooth.sum(axis=(1, 2), keepdims=True, dtype=float) / np.count_nonzero(valid)
    return np.where(valid, smooth - mean.astype(np.float32), 0)


def pairs_at(features: Array, valid: Array, lag: int) -> tuple[Array, Array]:
    """(F, n) features at both ends of valid horizontal and vertical pairs `lag` sites apart."""
    index = np.arange(valid.size).reshape(valid.shape)
    down, across = index[:-lag][valid[:-lag] & valid[lag:]], index[:, :-lag][valid[:, :-lag] & valid[:, lag:]]
    step = (len(down) + len(across)) // _SAMPLE_SIZE | 1
    down, across = down[::step], across[::step]
    flat = features.reshape(len(features), -1)
    near, far = np.concatenate([down, across]), np.concatenate([down + lag * valid.shape[1], across + lag])
    return flat[:, near].astype(float), flat[:, far].astype(float)


def products(first: Array, second: Array) -> Array:
    """Mean outer product of the columns. einsum, unlike BLAS, does not depend on the thread count."""
    return np.asarray(np.einsum("in,jn->ij", first, second) / max(first.shape[1], 1))


def leading(signal: Array, noise: Array) -> tuple[Array, Array]:
    """Ratios of signal to noise variance and their directions (as rows), the largest first."""
    ridge = (1e-5 * np.trace(noise + np.abs(signal)) / len(noise) + 1e-12) * np.eye(len(noise))
    ratios, directions = linalg.eigh(signal, noise + ridge)
    return ratios[::-1], directions.T[::-1]


def project(directions: Array, features: Array) -> Array:
    return np.asarray(np.einsum("df,fhw->dhw", directions.astype(np.float32), features))


def principal_component(features: Array, valid: Array) -> Array:
    """The plane along which the features vary most."""
    centred = smoothed(features, valid, 0)
    values = centred[:, valid].astype(float)
    return np.asarray(project(leading(products(values, values), np.eye(len(features)))[1][:1], centred)[0])


def slow_components(features: Array, valid: Array, sigma: float, lag: int, count: int) -> Array:
    """Up to `count` smoothed components that vary most across the image against their local variation."""
    smooth = smoothed(features, valid, sigma)
    near, far = pairs_at(smooth, valid, lag)
    if near.shape[1] <= 4 * len(features):
        return smooth
    steps = near - far
    local = products(steps, steps)
    for _ in range(2):  # the largest steps cross a border, and are not local variation
        whitened = np.einsum("df,fn->dn", leading(local, local)[1], steps)
        size = np.square(whitened).sum(axis=0)
        small = steps[:, size <= np.quantile(size, 0.75)]
        local = products(small, small)
    return project(leading(products(near, near) + products(far, far), local)[1][:count], smooth)
