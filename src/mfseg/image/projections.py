"""Directions in feature space along which an image has regions rather than noise."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from mfseg._jit import Array
from mfseg._parallel import serial_blas
from mfseg.image.grids import choose_stride
from mfseg.image.smoothing import blur_known

_SAMPLE_SIZE = 3000  # pairs of sites
_LOCAL_SHARE = 0.75  # of the steps; the larger ones are taken to cross a border


def blur_and_centre(features: Array, valid: Array, sigma: float) -> Array:
    """Return the local means of (F, *sites) features, less their overall means, with 0 at sites that are not valid."""
    if not valid.all():
        features = np.where(valid, features, np.nan)
    smooth = np.where(valid, blur_known(features, (sigma,) * valid.ndim), 0)
    totals = smooth.sum(axis=tuple(range(1, smooth.ndim)), keepdims=True, dtype=float)
    means = totals / np.count_nonzero(valid)
    return np.where(valid, smooth - means.astype(np.float32), 0)


def sample_pairs(features: Array, valid: Array, lag: int) -> tuple[Array, Array]:
    """Return the (F, n) features at both ends of a sample of valid pairs that lie `lag` sites apart along an axis."""
    starts_by_axis = []
    for axis in range(valid.ndim):
        lines = valid.swapaxes(0, axis)
        starts_pair = np.zeros_like(valid)
        starts_pair.swapaxes(0, axis)[:-lag] = lines[:-lag] & lines[lag:]
        starts_by_axis.append(np.flatnonzero(starts_pair))

    stride = choose_stride(sum(len(starts) for starts in starts_by_axis), _SAMPLE_SIZE)
    near = []
    far = []
    for axis, starts in enumerate(starts_by_axis):
        near.append(starts[::stride])
        far.append(starts[::stride] + lag * math.prod(valid.shape[axis + 1 :]))
    flat = features.reshape(len(features), -1)
    return flat[:, np.concatenate(near)].astype(float), flat[:, np.concatenate(far)].astype(float)


def average_products(first: Array, second: Array) -> Array:
    """Return the (F, G) mean outer product of the columns of an (F, n) and a (G, n) array."""
    with serial_blas():
        totals = np.asarray(first, float) @ np.asarray(second, float).T
    return np.asarray(totals / max(first.shape[1], 1))


def find_leading_directions(signal: Array, noise: Array) -> tuple[Array, Array]:
    """Solve signal·v = λ noise·v for two (F, F) covariances.

    Return the (F,) ratios λ of signal to noise, the largest first, and the (F, F) directions v as rows.
    """
    ridge = 1e-5 * np.trace(noise + np.abs(signal)) / len(noise) + 1e-12
    ratios, directions = linalg.eigh(signal, noise + ridge * np.eye(len(noise)))
    return ratios[::-1], directions.T[::-1]


def project(directions: Array, features: Array) -> Array:
    """Return the (D, *sites) components of (F, *sites) features along (D, F) directions."""
    return np.asarray(np.einsum("df,f...->d...", directions.astype(np.float32), features))


def find_principal_component(features: Array, valid: Array) -> Array:
    """Return the component of (F, *sites) features along which they vary most."""
    centred = blur_and_centre(features, valid, 0)
    values = centred.reshape(len(centred), -1).compress(valid.ravel(), axis=1).astype(float)  # quicker than a mask
    _, directions = find_leading_directions(average_products(values, values), np.eye(len(features)))
    return np.asarray(project(directions[:1], centred)[0])


def find_slow_components(features: Array, valid: Array, sigma: float, lag: int, count: int) -> Array:
    """Return up to `count` components of the blurred features that vary most overall, for their local variation.

    This is slow feature analysis (Wiskott and Sejnowski, Neural Computation 14, 2002): the directions v maximise
    var(v·x) / var(v·Δx), where Δx is the step between two sites that lie `lag` apart.
    """
    smooth = blur_and_centre(features, valid, sigma)
    near, far = sample_pairs(smooth, valid, lag)
    if near.shape[1] <= 4 * len(features):
        return smooth

    steps = near - far
    local_covariance = average_products(steps, steps)
    for _ in range(2):
        _, whitener = find_leading_directions(local_covariance, local_covariance)
        sizes = np.square(np.einsum("df,fn->dn", whitener, steps)).sum(axis=0)
        local_steps = steps[:, sizes <= np.quantile(sizes, _LOCAL_SHARE)]
        local_covariance = average_products(local_steps, local_steps)
    overall_covariance = average_products(near, near) + average_products(far, far)
    _, directions = find_leading_directions(overall_covariance, local_covariance)
    return project(directions[:count], smooth)
