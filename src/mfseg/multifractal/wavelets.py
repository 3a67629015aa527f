"""Wavelet leaders and p-leaders of one region. NaN marks what lies outside it, and spreads to all that it touches.

`features/leaders.py` keeps the leaders that cross a border, since a segmentation needs one at every site.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
import pywt
from scipy import ndimage

from mfseg._jit import Array


def measure_details(region: Array, wavelet: pywt.Wavelet, axes: Sequence[int], p: float) -> list[Array]:
    """For each scale j from 1, the p-norm over orientations of the L1-normalised coefficients, on sites of 2^j."""
    approximation, magnitudes = region, []
    low, high = (np.array(taps) / np.sqrt(2) for taps in (wavelet.rec_lo, wavelet.rec_hi))
    while min(approximation.shape[axis] for axis in axes) >= 2 * wavelet.dec_len:
        parts = [approximation]
        for axis in axes:
            parts = [_filtered_and_halved(part, taps, axis) for part in parts for taps in (low, high)]
        approximation, details = parts[0], map(np.abs, parts[1:])
        if np.isnan(approximation).all():
            break
        if np.isinf(p):
            magnitudes.append(reduce(np.maximum, details))
        else:
            magnitudes.append(reduce(np.add, (detail.astype(float) ** p for detail in details)) ** (1 / p))
    return magnitudes


def _filtered_and_halved(field: Array, taps: Array, axis: int) -> Array:
    """The support of coefficient n is centred on samples 2n and 2n + 1."""
    filtered = ndimage.correlate1d(field, taps, axis, mode="constant", cval=np.nan, origin=-1)
    return np.ascontiguousarray(filtered.swapaxes(0, axis)[:-1:2].swapaxes(0, axis))


def compute_leaders(magnitudes: Sequence[Array], axes: Sequence[int], p: float, integration: float) -> Iterator[Array]:
    """For each scale, the p-norm over the neighbourhood three sites wide and over all finer scales.

    Scale j is weighted by 2^(integration·j), and its leaders are divided by the same, which undoes the integration.
    """
    combine, power = (np.maximum, 1.0) if np.isinf(p) else (np.add, p)
    finer_weight = 2.0 ** (-integration * power - (0 if np.isinf(p) else len(axes)))
    below = None
    for magnitude in magnitudes:
        own = magnitude**power
        below = own if below is None else combine(own, finer_weight * _over_children(below, axes, combine))
        yield _over_neighbours(below, axes, combine) ** (1 / power)


def _over_children(field: Array, axes: Sequence[int], combine: np.ufunc) -> Array:
    for axis in axes:
        lines = field.swapaxes(0, axis)
        field = combine(lines[:-1:2], lines[1::2]).swapaxes(0, axis)
    return field


def _over_neighbours(field: Array, axes: Sequence[int], combine: np.ufunc) -> Array:
    field = np.pad(field, [(1, 1) if axis in axes else (0, 0) for axis in range(field.ndim)], constant_values=np.nan)
    for axis in axes:
        lines = field.swapaxes(0, axis)
        field = combine(combine(lines[:-2], lines[1:-1]), lines[2:]).swapaxes(0, axis)
    return field
