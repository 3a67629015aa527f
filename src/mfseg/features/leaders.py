"""Wavelet leaders, and the regression estimate of the log-cumulants c1 and c2."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pywt
from scipy import ndimage

from mfseg._jit import Array
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image.grids import pool, repeat
from mfseg.image.lattice import Lattice

PATCH_STRIDE = 4  # sites of the finest scale; a patch is four strides wide
_FLAT = 0.01  # the floor on leaders, relative to the grain


@dataclass(frozen=True)
class Leaders(FeatureSource):
    """The log-leaders of every scale in the range, and of one more."""

    vanishing_moments: int
    integration: float
    name = "leaders"

    def halo(self, scales: tuple[int, int]) -> int:
        return (self.vanishing_moments + 1) << (scales[1] + 1)

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        prepared, (finest, coarsest) = image.prepared, image.pair
        floor = _FLAT * prepared.units.grain
        levels = compute_log_leaders(
            prepared.grey, lattice.at(1), coarsest + 1, self.vanishing_moments, self.integration, floor
        )
        return np.stack(
            [
                repeat(level, lattice.at(1 << scale).per_site(lattice), lattice.shape)
                for scale, level in enumerate(levels[finest - 1 :], finest)
            ]
        )


def compute_log_leaders(
    grey: Array, lattice: Lattice, n_scales: int, vanishing_moments: int, integration: float, floor: float
) -> list[Array]:
    """The log-leaders (ℓ_j) of scales 1..n_scales, each on sites of 2^j, for an image whose pixels are `lattice`.

    A leader is the largest detail magnitude over the orientations, the neighbourhood three sites wide and all
    finer scales. Flat areas take the value `floor`; a site whose own wavelet touches a NaN is NaN.
    An axis with thick slices joins the transform at the scale of their thickness.
    """
    wavelet = pywt.Wavelet(f"db{vanishing_moments}")
    approximation, below, n_splits = grey, None, 0
    leaders = []
    for scale in range(1, n_scales + 1):
        axes = np.flatnonzero(np.array(lattice.at(1 << scale).per_site(lattice.at(1 << (scale - 1)))) > 1)
        parts, n_splits = [approximation], n_splits + len(axes)
        for axis in axes:
            parts = [half for part in parts for half in _split(part, wavelet, int(axis))]
        approximation = parts[0]
        magnitude = reduce(np.maximum, map(np.abs, parts[1:]), 0 * np.abs(approximation))
        magnitude *= np.float32(2.0 ** (scale * integration - n_splits / 2))
        below = magnitude if below is None else np.maximum(magnitude, _largest_child(below, axes))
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


def _largest_child(field: Array, axes: Array) -> Array:
    for axis in axes:
        lines = field.swapaxes(0, axis)
        largest = lines[::2].copy()
        largest[: len(lines) // 2] = np.maximum(largest[: len(lines) // 2], lines[1::2])
        field = largest.swapaxes(0, axis)
    return field


def _largest_neighbour(field: Array) -> Array:
    field = np.pad(field, 1, mode="edge")
    for axis in range(field.ndim):
        lines = field.swapaxes(0, axis)
        field = np.fmax(np.fmax(lines[:-2], lines[1:-1]), lines[2:]).swapaxes(0, axis)
    return np.ascontiguousarray(field)


def compute_regression_weights(scales: Sequence[int]) -> tuple[Array, Array]:
    """Weights that turn a cumulant at each scale j into its intercept and its slope against ln 2^j."""
    if len(scales) == 1:
        return np.ones(1), np.zeros(1)
    design = np.stack([np.ones(len(scales)), np.log(2) * np.asarray(scales)], axis=1)
    intercept, slope = np.linalg.pinv(design)
    return intercept, slope


def regress_patches(leaders: Array, scales: Sequence[int]) -> Array:
    """(2, *patches) intercept c2⁰ and slope c2, from the variances against scale of `leaders` on the finest sites."""
    variances = []
    for level in leaders:
        known = ~np.isnan(level)
        if not known.any():
            break
        moments = pool(np.nan_to_num(np.stack([known, level, level * level])), (PATCH_STRIDE,) * level.ndim)
        for axis in range(1, moments.ndim):  # four blocks wide, yet centred on one: half weight at either end
            moments = ndimage.correlate1d(moments, [0.5, 1, 1, 1, 0.5], axis, mode="constant")
        with np.errstate(invalid="ignore", divide="ignore"):
            variances.append(moments[2] / moments[0] - (moments[1] / moments[0]) ** 2)
    return np.asarray(np.einsum("cj,j...->c...", compute_regression_weights(scales[: len(variances)]), variances))
