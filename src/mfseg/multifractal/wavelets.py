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
    """Return (Σ |d|^p)^(1/p) for each scale j from 1, on sites of 2^j pixels along `axes`.

    The sum is over the orientations of the L1-normalised wavelet coefficients d. For p = ∞ it is their maximum.
    """
    filters = [np.array(taps) / np.sqrt(2) for taps in (wavelet.rec_lo, wavelet.rec_hi)]
    approximation = region
    magnitudes = []
    while min(approximation.shape[axis] for axis in axes) >= 2 * wavelet.dec_len:
        subbands = [approximation]
        for axis in axes:
            subbands = [_filter_and_halve(subband, taps, axis) for subband in subbands for taps in filters]
        approximation, *details = subbands
        if np.isnan(approximation).all():
            break
        if np.isinf(p):
            magnitudes.append(reduce(np.maximum, map(np.abs, details)))
        else:
            powers = (np.abs(detail).astype(float) ** p for detail in details)
            magnitudes.append(reduce(np.add, powers) ** (1 / p))
    return magnitudes


def _filter_and_halve(field: Array, taps: Array, axis: int) -> Array:
    """Filter along one axis and keep every second value, so that value n is centred on the samples 2n and 2n + 1."""
    filtered = ndimage.correlate1d(field, taps, axis, mode="constant", cval=np.nan, origin=-1)
    return np.ascontiguousarray(filtered.swapaxes(0, axis)[:-1:2].swapaxes(0, axis))


def compute_leaders(magnitudes: Sequence[Array], axes: Sequence[int], p: float, integration: float) -> Iterator[Array]:
    """Yield the p-leaders of each scale j, from the magnitudes m that `measure_details` gave.

        L_j = (Σ 2^((γp + n)(i − j)) m_i^p)^(1/p),

    where γ is the `integration` and n is the number of `axes`. The sum is over a neighbourhood three sites wide, and
    over all scales i ≤ j under it. For p = ∞, L_j is the maximum of 2^(γ(i − j)) m_i. Scale j itself has the weight 1,
    so the integration does not change the slopes. See Jaffard et al., "p-exponent and p-leaders, Part I", Physica A
    448, 2016.
    """
    combine: np.ufunc
    if np.isinf(p):
        combine = np.maximum
        power = 1.0
        finer_weight = 2.0**-integration
    else:
        combine = np.add
        power = p
        finer_weight = 2.0 ** (-integration * p - len(axes))

    finer = None  # combined over each site of the last scale, and all that lies under it
    for magnitude in magnitudes:
        combined = magnitude**power
        if finer is not None:
            combined = combine(combined, finer_weight * _combine_children(finer, axes, combine))
        yield _combine_neighbours(combined, axes, combine) ** (1 / power)
        finer = combined


def _combine_children(field: Array, axes: Sequence[int], combine: np.ufunc) -> Array:
    """Halve a field along `axes` by combining each pair of sites. A last site without a partner is dropped."""
    for axis in axes:
        lines = field.swapaxes(0, axis)
        field = combine(lines[:-1:2], lines[1::2]).swapaxes(0, axis)
    return field


def _combine_neighbours(field: Array, axes: Sequence[int], combine: np.ufunc) -> Array:
    """Combine each site with those beside it along `axes`. The outermost sites become NaN."""
    widths = [(1, 1) if axis in axes else (0, 0) for axis in range(field.ndim)]
    field = np.pad(field, widths, constant_values=np.nan)
    for axis in axes:
        lines = field.swapaxes(0, axis)
        field = combine(combine(lines[:-2], lines[1:-1]), lines[2:]).swapaxes(0, axis)
    return field
