"""Wavelet leaders, and the regression estimate of the log-cumulants c1 and c2."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pywt
from scipy import ndimage

from mfseg.analysis.grids import pool, repeat, shrunk
from mfseg.compute import Array

PATCH_STRIDE = 4  # sites of the finest scale; a patch is four strides wide


def log_leaders(grey: Array, n_scales: int, vanishing_moments: int, integration: float, floor: float) -> list[Array]:
    """The log-leaders (ℓ_j) of scales 1..n_scales, each on a grid of shape ceil(shape / 2^j).

    A leader is the largest detail magnitude over the orientations, the 3×3 neighbourhood and all
    finer scales. Flat areas take the value `floor`; a site whose own wavelet touches a NaN is NaN.
    """
    wavelet = pywt.Wavelet(f"db{vanishing_moments}")
    approximation, below = grey, None
    leaders = []
    for scale in range(1, n_scales + 1):
        low, high = _split(approximation, wavelet, 0)
        approximation, across = _split(low, wavelet, 1)
        magnitude = np.maximum.reduce([np.abs(detail) for detail in (across, *_split(high, wavelet, 1))])
        magnitude *= np.float32(2.0 ** (scale * (integration - 1)))
        below = magnitude if below is None else np.maximum(magnitude, _largest_child(below))
        leader = np.maximum(_largest_neighbour(below), np.float32(floor))
        leaders.append(np.where(np.isnan(below), np.float32(np.nan), np.log(leader)))
    return leaders


def _split(signal: Array, wavelet: pywt.Wavelet, axis: int) -> tuple[Array, Array]:
    """One DWT step along `axis`, cropped so that coefficient n lies over samples 2n and 2n + 1."""
    length = -(-signal.shape[axis] // 2)
    halves = []
    # Antireflection continues a slope, so a border neither wraps nor makes a kink.
    for half, taps in zip(pywt.dwt(signal, wavelet, "antireflect", axis), wavelet.filter_bank[:2], strict=True):
        centre = np.arange(len(taps)) @ np.square(taps)
        first = min(round((centre - 0.5) / 2), half.shape[axis] - length)
        halves.append(half.take(np.arange(first, first + length), axis))
    return halves[0], halves[1]


def _largest_child(field: Array) -> Array:
    height, width = shrunk(field.shape, 2)
    even = np.pad(field, ((0, 2 * height - field.shape[0]), (0, 2 * width - field.shape[1])), mode="edge")
    rows = np.maximum(even[::2], even[1::2])
    return np.asarray(np.maximum(rows[:, ::2], rows[:, 1::2]))


def _largest_neighbour(field: Array) -> Array:
    padded = np.pad(field, 1, mode="edge")
    rows = np.fmax(np.fmax(padded[:-2], padded[1:-1]), padded[2:])
    return np.asarray(np.fmax(np.fmax(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:]))


def regression_weights(scales: Sequence[int]) -> tuple[Array, Array]:
    """Weights that turn a cumulant at each scale j into its intercept and its slope against ln 2^j."""
    if len(scales) == 1:
        return np.ones(1), np.zeros(1)
    design = np.stack([np.ones(len(scales)), np.log(2) * np.asarray(scales)], axis=1)
    intercept, slope = np.linalg.pinv(design)
    return intercept, slope


def patch_regression(leaders: Sequence[Array], scales: Sequence[int]) -> Array:
    """(2, h, w) intercept c2⁰ and slope c2 of overlapping patches, from their variances against scale."""
    variances = []
    for up, level in enumerate(leaders):
        known = ~np.isnan(level)
        if not known.any():
            break
        moments = repeat(np.nan_to_num(np.stack([known, level, level * level])), 1 << up, leaders[0].shape)
        moments = pool(moments, PATCH_STRIDE)
        for axis in (1, 2):  # four blocks wide, yet centred on one: half weight at either end
            moments = ndimage.correlate1d(moments, [0.5, 1, 1, 1, 0.5], axis, mode="constant")
        with np.errstate(invalid="ignore", divide="ignore"):
            variances.append(moments[2] / moments[0] - (moments[1] / moments[0]) ** 2)
    return np.asarray(np.einsum("cj,jhw->chw", regression_weights(scales[: len(variances)]), variances))
