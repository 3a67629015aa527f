"""Wavelet leaders at every site, and the regression estimate of their log-cumulants.

See Wendt, Roux, Jaffard and Abry, "Wavelet leaders and bootstrap for multifractal analysis of images", Signal
Processing 89, 2009.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pywt
from scipy import ndimage

from mfseg._jit import Array
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image.grids import pool, repeat
from mfseg.image.lattice import Lattice

PATCH_STRIDE = 4  # sites of the finest scale
_PATCH_WEIGHTS = (0.5, 1, 1, 1, 0.5)  # a patch is four strides wide, and yet is centred on one
_FLOOR = 0.01  # on leaders, relative to the grain


@dataclass(frozen=True)
class Leaders(FeatureSource):
    """The log-leaders of every scale in the range, and of one more."""

    vanishing_moments: int
    integration: float
    name = "leaders"

    def halo(self, scales: tuple[int, int]) -> int:
        return (self.vanishing_moments + 1) * 2 ** (scales[1] + 1)

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        finest, coarsest = image.pair
        floor = _FLOOR * image.prepared.units.grain
        levels = compute_log_leaders(
            image.prepared.grey, lattice.at(1), coarsest + 1, self.vanishing_moments, self.integration, floor
        )
        features = []
        for scale in range(finest, coarsest + 2):
            features.append(repeat(levels[scale - 1], lattice.at(2**scale).per_site(lattice), lattice.shape))
        return np.stack(features)


def compute_log_leaders(
    grey: Array, lattice: Lattice, n_scales: int, vanishing_moments: int, integration: float, floor: float
) -> list[Array]:
    """Return the log-leaders of the scales j = 1 to `n_scales`, each on sites of 2^j pixels.

    A leader is the largest 2^(γj) |d| over the orientations, a neighbourhood three sites wide and all finer scales,
    where d are the L1-normalised Daubechies coefficients and γ is the `integration`. It is at least `floor`, and is NaN
    where its own wavelet touches a NaN.

    `grey` lies on `lattice`. An axis with thick slices joins the transform at the scale of their thickness.
    """
    wavelet = pywt.Wavelet(f"db{vanishing_moments}")
    approximation = grey
    n_halvings = 0
    suprema = None  # over each site and all finer scales under it
    log_leaders = []
    for scale in range(1, n_scales + 1):
        factors = lattice.at(2**scale).per_site(lattice.at(2 ** (scale - 1)))
        axes = [axis for axis, factor in enumerate(factors) if factor > 1]
        subbands = [approximation]
        for axis in axes:
            subbands = [half for subband in subbands for half in _transform_axis(subband, wavelet, axis)]
        approximation, *details = subbands
        n_halvings += len(axes)

        magnitudes = 0 * np.abs(approximation)  # which keeps its NaN
        for detail in details:
            magnitudes = np.maximum(magnitudes, np.abs(detail))
        magnitudes *= np.float32(2.0 ** (scale * integration - n_halvings / 2))
        suprema = magnitudes if suprema is None else np.maximum(magnitudes, _find_largest_child(suprema, axes))
        leaders = np.maximum(_find_largest_neighbour(suprema), np.float32(floor))
        log_leaders.append(np.where(np.isnan(suprema), np.float32(np.nan), np.log(leaders)))
    return log_leaders


def _transform_axis(signal: Array, wavelet: pywt.Wavelet, axis: int) -> list[Array]:
    """Return the approximation and the detail along one axis, cropped so that value n lies over samples 2n, 2n + 1."""
    length = math.ceil(signal.shape[axis] / 2)
    # Antireflection continues a slope, so a border neither wraps nor makes a kink.
    halves = pywt.dwt(signal, wavelet, "antireflect", axis)
    cropped = []
    for half, taps in zip(halves, (wavelet.dec_lo, wavelet.dec_hi), strict=True):
        centre = np.arange(len(taps)) @ np.square(taps)
        first = min(round((centre - 0.5) / 2), half.shape[axis] - length)
        cropped.append(half.take(np.arange(first, first + length), axis))
    return cropped


def _find_largest_child(field: Array, axes: Sequence[int]) -> Array:
    """Halve a field along these axes, keeping the larger of each pair."""
    for axis in axes:
        lines = field.swapaxes(0, axis)
        n_pairs = len(lines) // 2
        largest = lines[::2].copy()
        largest[:n_pairs] = np.maximum(largest[:n_pairs], lines[1::2])
        field = largest.swapaxes(0, axis)
    return field


def _find_largest_neighbour(field: Array) -> Array:
    """Return the maximum over three sites along every axis. Unlike `ndimage.maximum_filter`, this skips NaN."""
    field = np.pad(field, 1, mode="edge")
    for axis in range(field.ndim):
        lines = field.swapaxes(0, axis)
        field = np.fmax(np.fmax(lines[:-2], lines[1:-1]), lines[2:]).swapaxes(0, axis)
    return np.ascontiguousarray(field)


def compute_regression_weights(scales: Sequence[int]) -> tuple[Array, Array]:
    """Return the weights that turn a cumulant at each scale j into its intercept, and into its slope against ln 2^j."""
    if len(scales) == 1:
        return np.ones(1), np.zeros(1)
    design = np.stack([np.ones(len(scales)), np.log(2) * np.asarray(scales)], axis=1)
    intercept_weights, slope_weights = np.linalg.pinv(design)
    return intercept_weights, slope_weights


def regress_patches(log_leaders: Array, scales: Sequence[int]) -> Array:
    """Fit var(ℓ_j) = c2⁰ + c2 ln 2^j in overlapping patches, and return the (2, *patches) values of c2⁰ and c2.

    The (J, *sites) log-leaders ℓ all lie on the finest sites. Scales at which none is known are left out.
    """
    variances = []
    for level in log_leaders:
        is_known = ~np.isnan(level)
        if not is_known.any():
            break
        moments = pool(np.nan_to_num(np.stack([is_known, level, level * level])), (PATCH_STRIDE,) * level.ndim)
        for axis in range(1, moments.ndim):
            moments = ndimage.correlate1d(moments, _PATCH_WEIGHTS, axis, mode="constant")
        counts, sums, sums_of_squares = moments
        with np.errstate(invalid="ignore", divide="ignore"):
            variances.append(sums_of_squares / counts - (sums / counts) ** 2)
    weights = compute_regression_weights(scales[: len(variances)])
    return np.asarray(np.einsum("cj,j...->c...", weights, variances))
