"""Dividing an image by the grey level of each pixel, which keeps objects that are only a few pixels wide.

Reference: Otsu, "A threshold selection method from gray-level histograms", IEEE Trans. Systems, Man, and
Cybernetics 9, 1979.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import sample_labelled_sites
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur

_SMOOTHING = 0.8  # σ in pixels
_EDGE_REACH = 2  # pixels from the middle of a blurred edge to the levels on its two sides
_FLOOR_SHARE = 0.05  # of the range of levels, which is added to keep the logarithm finite
_MOST_CONTRAST = 30  # caps the contrast, since a clipped class has no spread at all
_MAD_TO_DEVIATION = 1.48  # the standard deviation of a bell curve, over its median absolute deviation
_N_BINS = 128
_SAMPLE_SIZE = 30_000  # pixels


@dataclass(frozen=True)
class Levels:
    """Classes that are ranges of grey. Each pixel belongs to the class whose mean is nearest on a warped scale.

    The scale is linear if `sign` is 0. Otherwise it is sign · ln(sign · (grey − origin)), which stretches the dark end
    (+1) or the bright end (−1). That suits an even background with objects of many levels, such as stained nuclei.
    """

    sign: float
    origin: float
    floor: float  # the least value that the logarithm is taken of
    means: Array  # (K,), on the warped scale
    variance: float  # within the classes, on that scale

    @property
    def gaps(self) -> Array:
        """The differences in grey level between neighbouring classes, from dark to bright."""
        greys = self.means
        if self.sign != 0:
            greys = self.sign * np.exp(np.minimum(self.sign * self.means, 50))
        return np.diff(np.sort(greys))

    def warp(self, grey: Array) -> Array:
        """Return grey levels on the warped scale."""
        return _warp(grey, self.sign, self.origin, self.floor)

    def classify(self, grey: Array) -> Array:
        """Return the labels 1..K of grey levels, and 0 for NaN."""
        order = np.argsort(self.means)
        sorted_means = self.means[order]
        thresholds = (sorted_means[1:] + sorted_means[:-1]) / 2
        ranges = np.searchsorted(thresholds, self.warp(grey))
        labels = (order + 1).astype(np.uint8)[ranges]
        return np.asarray(labels * ~np.isnan(grey))


class Separation(NamedTuple):
    """How far apart the two least distinct of neighbouring classes lie, on the warped scale.

    Attributes
    ----------
    dip : float
        The variance of both classes together, over four times the variance within them. It is 0.7 for a bell curve
        that is cut in two, 1 for a flat histogram, and more where the histogram dips between the classes.
    contrast : float
        The distance between their means, in robust standard deviations. Those are of the more even of two classes,
        or of the middle one of three.
    """

    dip: float
    contrast: float

    @property
    def plainness(self) -> float:
        """The value ln(dip · contrast) − 1, which is about 0 for a texture without distinct levels."""
        return float(np.log(self.dip * self.contrast) - 1)


def smooth_grey(prepared: PreparedImage) -> Array:
    """Return the grey image with its pixel noise lowered, and NaN where it is not analysed."""
    pixels = prepared.lattice(1)
    if prepared.valid.all():
        return blur(prepared.grey, pixels.sigmas(_SMOOTHING))
    return np.where(prepared.valid, pixels.smooth(prepared.grey, _SMOOTHING), np.float32(np.nan))


def sample_levels(grey: Array) -> Array:
    """Return the known levels of evenly spread pixels."""
    pixels = sample_labelled_sites(~np.isnan(grey), _SAMPLE_SIZE)
    return np.asarray(grey.ravel()[pixels], float)


def fit_levels(sample: Array, n_classes: int) -> Levels:
    """Find Otsu's thresholds on each of the three scales, and keep those that explain most of the variance."""
    low, high = np.quantile(sample, [0.01, 0.99])
    floor = max(_FLOOR_SHARE * (high - low), _FLOOR_SHARE * np.ptp(sample) / 10, 1e-6)
    # The origins lie beyond all levels, since clipped ones would pile up and pass for a class.
    scales = [(0, 0), (1, sample.min() - floor), (-1, sample.max() + floor)]
    fits = []
    unexplained_shares = []
    for sign, origin in scales:
        warped = _warp(sample, sign, origin, floor)
        means, variance = _cluster_histogram(warped, n_classes)
        fits.append(Levels(sign, origin, floor, means, variance))
        unexplained_shares.append(variance / (warped.var() + 1e-12))
    return fits[np.argmin(unexplained_shares)]


def measure_separation(sample: Array, levels: Levels) -> Separation:
    """Measure how distinct the classes are in a sample of grey levels. They must be numbered from dark to bright."""
    warped = levels.warp(sample)
    labels = levels.classify(sample)
    class_values = [warped[labels == label] for label in range(1, len(levels.means) + 1)]
    if any(len(values) == 0 for values in class_values):
        return Separation(dip=0, contrast=0)

    dips = []
    for darker, brighter in pairwise(class_values):
        both = np.concatenate([darker, brighter])
        variance_within = (len(darker) * darker.var() + len(brighter) * brighter.var()) / len(both)
        dips.append(both.var() / (4 * variance_within + 1e-12))

    gaps = np.diff([values.mean() for values in class_values])
    deviations = np.array([np.median(np.abs(values - np.median(values))) for values in class_values])
    spreads = _MAD_TO_DEVIATION * deviations + 1e-12
    if len(class_values) == 2:
        contrast = gaps[0] / spreads.min()
    else:
        # A class between two others must be even itself, or it is just the blur of their border.
        contrast = np.min(np.minimum(gaps[:-1], gaps[1:]) / spreads[1:-1])
    return Separation(float(min(dips)), float(min(contrast, _MOST_CONTRAST)))


def sharpen_edges(grey: Array, spacing: tuple[float, ...]) -> Array:
    """Give each pixel the highest or the lowest level near it, whichever is closer to its own.

    A threshold then cuts every edge at half its height, so neither bright nor dim objects change in size.
    This is the toggle filter of Kramer and Bruckner (1975).
    """
    window = [2 * round(_EDGE_REACH / step) + 1 for step in spacing]
    is_missing = np.isnan(grey)
    highest = ndimage.maximum_filter(np.where(is_missing, -np.inf, grey), window)
    lowest = ndimage.minimum_filter(np.where(is_missing, np.inf, grey), window)
    nearer = np.where(highest - grey < grey - lowest, highest, lowest)
    return np.where(is_missing, grey, nearer)


def _warp(grey: Array, sign: float, origin: float, floor: float) -> Array:
    """Return grey levels on the scale that `Levels` describes. Python floats leave float32 levels as float32."""
    if sign == 0:
        return grey
    distances = float(sign) * (grey - float(origin))
    return np.asarray(float(sign) * np.log(np.maximum(distances, float(floor))))


def _cluster_histogram(values: Array, n_classes: int) -> tuple[Array, float]:
    """Return the means of the K ranges of values that have the least variance within them, and that variance.

    With n and s the count and the sum of a range, it maximises Σ s² / n by dynamic programming. scikit-image's
    `threshold_multiotsu` tries every combination instead, which takes minutes for seven classes.
    """
    counts, bin_edges = np.histogram(values, _N_BINS)
    sums, _ = np.histogram(values, _N_BINS, weights=values)
    count_below = np.append(0, np.cumsum(counts))
    sum_below = np.append(0, np.cumsum(sums))

    # Entry [first, end] of these tables describes the range of the bins from `first` up to `end`.
    range_counts = count_below - count_below[:, None]
    range_sums = sum_below - sum_below[:, None]
    gains = range_sums**2 / np.maximum(range_counts, 1)
    gains[np.tril_indices(_N_BINS + 1)] = -np.inf

    # best_gains[end] is the most that the bins below `end` can gain with the number of ranges so far.
    best_gains = gains[0]
    best_firsts = []
    for _ in range(n_classes - 1):
        totals = best_gains[:, None] + gains
        best_firsts.append(totals.argmax(axis=0))
        best_gains = totals.max(axis=0)

    # Trace the ranges back from the last bin: each ends where the next begins.
    ends = [_N_BINS]
    for first_by_end in reversed(best_firsts):
        ends.insert(0, int(first_by_end[ends[0]]))
    firsts = [0, *ends[:-1]]

    sizes = range_counts[firsts, ends]
    middles = (bin_edges[firsts] + bin_edges[ends]) / 2
    means = np.where(sizes > 0, range_sums[firsts, ends] / np.maximum(sizes, 1), middles)
    variance = (np.sum(values**2) - best_gains[-1]) / len(values)
    return means, float(max(variance, 1e-4 * values.var(), 1e-12))
