"""Directions in feature space along which an image has regions rather than noise."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from mfseg._jit import Array, kernel
from mfseg.image.smoothing import blur_known

_SAMPLE_SIZE = 3000


def blur_and_centre(features: Array, valid: Array, sigma: float) -> Array:
    """Local means of the valid sites, centred; 0 at the others."""
    smooth = blur_known(features if valid.all() else np.where(valid, features, np.nan), (sigma,) * valid.ndim)
    smooth = np.where(valid, smooth, 0)
    mean = smooth.sum(axis=tuple(range(1, smooth.ndim)), keepdims=True, dtype=float) / np.count_nonzero(valid)
    return np.where(valid, smooth - mean.astype(np.float32), 0)


def sample_pairs(features: Array, valid: Array, lag: int) -> tuple[Array, Array]:
    """(F, n) features at both ends of valid pairs that are `lag` sites apart along an axis."""
    starts = []
    for axis in range(valid.ndim):
        along = valid.swapaxes(0, axis)
        both = np.zeros_like(valid)
        both.swapaxes(0, axis)[:-lag] = along[:-lag] & along[lag:]
        starts.append(np.flatnonzero(both))
    step = sum(map(len, starts)) // _SAMPLE_SIZE | 1
    near = np.concatenate([sites[::step] for sites in starts])
    far = np.concatenate([sites[::step] + lag * math.prod(valid.shape[axis:]) for axis, sites in enumerate(starts, 1)])
    flat = features.reshape(len(features), -1)
    return flat[:, near].astype(float), flat[:, far].astype(float)


def average_products(first: Array, second: Array) -> Array:
    """Mean outer product of the columns. BLAS would make the sums depend on its thread count."""
    out = np.empty((len(first), len(second)))
    _products(np.ascontiguousarray(first, float), np.ascontiguousarray(second, float), out)
    return out / max(first.shape[1], 1)


@kernel
def _products(first: Array, second: Array, out: Array) -> None:
    for row in range(len(first)):
        for column in range(len(second)):
            left, right, total = first[row], second[column], 0.0
            for index in range(len(left)):
                total += left[index] * right[index]
            out[row, column] = total


def find_leading_directions(signal: Array, noise: Array) -> tuple[Array, Array]:
    """Ratios of signal to noise variance and their directions (as rows), the largest first."""
    ridge = (1e-5 * np.trace(noise + np.abs(signal)) / len(noise) + 1e-12) * np.eye(len(noise))
    ratios, directions = linalg.eigh(signal, noise + ridge)
    return ratios[::-1], directions.T[::-1]


def project(directions: Array, features: Array) -> Array:
    return np.asarray(np.einsum("df,f...->d...", directions.astype(np.float32), features))


def find_principal_component(features: Array, valid: Array) -> Array:
    """The plane along which the features vary most."""
    centred = blur_and_centre(features, valid, 0)
    values = centred.reshape(len(centred), -1).compress(valid.ravel(), 1).astype(float)  # quicker than a mask
    return np.asarray(
        project(find_leading_directions(average_products(values, values), np.eye(len(features)))[1][:1], centred)[0]
    )


def find_slow_components(features: Array, valid: Array, sigma: float, lag: int, count: int) -> Array:
    """Up to `count` smoothed components that vary most across the image against their local variation."""
    smooth = blur_and_centre(features, valid, sigma)
    near, far = sample_pairs(smooth, valid, lag)
    if near.shape[1] <= 4 * len(features):
        return smooth
    steps = near - far
    local = average_products(steps, steps)
    for _ in range(2):  # the largest steps cross a border, and are not local variation
        whitened = np.einsum("df,fn->dn", find_leading_directions(local, local)[1], steps)
        size = np.square(whitened).sum(axis=0)
        small = steps[:, size <= np.quantile(size, 0.75)]
        local = average_products(small, small)
    return project(
        find_leading_directions(average_products(near, near) + average_products(far, far), local)[1][:count], smooth
    )
