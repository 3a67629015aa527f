"""Divide an image by the grey level of each pixel, which keeps objects that are only a few pixels wide."""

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
_DARK = 0.05  # of the range; it keeps the logarithm finite
_MOST_CONTRAST = 30  # a clipped class has no spread at all
_N_BINS = 128
_SAMPLE_SIZE = 30_000


@dataclass(frozen=True)
class Levels:
    """Classes that are ranges of grey. Each pixel belongs to the class whose mean is nearest on a warped scale.

    The scale is linear if `sign` is 0. Otherwise it is sign · ln(sign · (grey − origin)), which stretches the dark end
    (+1) or the bright end (−1). That suits an even background with objects of many levels, such as stained nuclei.
    """

    sign: float
    origin: float
    floor: float  # the least that the logarithm is taken of
    means: Array  # (K,), on the warped scale
    variance: float  # within the classes

    @property
    def gaps(self) -> Array:
        """The differences in grey level between neighbouring classes, from dark to bright."""
        greys = self.means if self.sign == 0 else self.sign * np.exp(np.minimum(self.sign * self.means, 50))
        return np.diff(np.sort(greys))

    def warp(self, grey: Array) -> Array:
        """Return grey levels on the warped scale."""
        return _warp(grey, self.sign, self.origin, self.floor)

    def classify(self, grey: Array) -> Array:
        """Return the labels 1..K of grey levels, and 0 for NaN."""
        order = np.argsort(self.means)
        thresholds = (self.means[order][1:] + self.means[order][:-1]) / 2
        labels = (order + 1).astype(np.uint8)[np.searchsorted(thresholds, self.warp(grey))]
        return np.asarray(labels * ~np.isnan(grey))


class Separation(NamedTuple):
    """How far apart the two least distinct of neighbouring classes lie, on the warped scale."""

    dip: float  # a quarter of their joint variance over that within them: 0.7 for a bell curve, 1 for a flat histogram
    contrast: float  # the distance of their means, in robust standard deviations of the more even or the middle class

    @property
    def plainness(self) -> float:
        """ln(dip · contrast) − 1, which is about 0 for a texture without distinct levels."""
        return float(np.log(self.dip * self.contrast) - 1)


def smooth_grey(prepared: PreparedImage) -> Array:
    """Return the grey image with its pixel noise lowered, and NaN where it is not analysed."""
    pixels = prepared.lattice(1)
    if prepared.valid.all():
        return blur(prepared.grey, pixels.sigmas(_SMOOTHING))
    return np.where(prepared.valid, pixels.smooth(prepared.grey, _SMOOTHING), np.float32(np.nan))


def sample_levels(grey: Array) -> Array:
    """Return the known levels of evenly spread pixels."""
    return np.asarray(grey.ravel()[sample_labelled_sites(~np.isnan(grey), _SAMPLE_SIZE)], float)


def fit_levels(sample: Array, n_classes: int) -> Levels:
    """Find Otsu's thresholds on each of the three scales, and keep those that explain most of the variance."""
    low, high = np.quantile(sample, [0.01, 0.99])
    floor = max(_DARK * (high - low), _DARK * np.ptp(sample) / 10, 1e-6)
    fits = []
    # The origins lie beyond all levels, since clipped ones would pile up and pass for a class.
    for sign, origin in ((0, 0), (1, sample.min() - floor), (-1, sample.max() + floor)):
        warped = _warp(sample, sign, origin, floor)
        means, variance = _cluster_histogram(warped, n_classes)
        fits.append((variance / (warped.var() + 1e-12), Levels(sign, origin, floor, means, variance)))
    return min(fits, key=lambda fit: fit[0])[1]


def measure_separation(sample: Array, levels: Levels) -> Separation:
    """Measure how distinct the classes are in a sample of grey levels."""
    warped = levels.warp(sample)
    labels = levels.classify(sample)
    classes = [warped[labels == label] for label in range(1, len(levels.means) + 1)]
    if min(map(len, classes)) == 0:
        return Separation(0, 0)
    dips = []
    for darker, brighter in pairwise(classes):
        both = np.concatenate([darker, brighter])
        within = (len(darker) * darker.var() + len(brighter) * brighter.var()) / len(both)
        dips.append(both.var() / (4 * within + 1e-12))

    gaps = np.diff([values.mean() for values in classes])
    spreads = np.array([1.48 * np.median(np.abs(values - np.median(values))) for values in classes]) + 1e-12
    contrast = gaps[0] / spreads.min()
    if len(classes) > 2:
        # A class between two others must be even itself, or it is just the blur of their border.
        contrast = np.min(np.minimum(gaps[:-1], gaps[1:]) / spreads[1:-1])
    return Separation(float(min(dips)), float(min(contrast, _MOST_CONTRAST)))


def sharpen_edges(grey: Array, spacing: tuple[float, ...]) -> Array:
    """Give each pixel the highest or the lowest level near it, whichever is closer to its own.

    A threshold then cuts every edge at half its height, so neither bright nor dim objects change in size.
    This is the toggle filter of Kramer and Bruckner (1975).
    """
    window = [2 * round(_EDGE_REACH / step) + 1 for step in spacing]
    missing = np.isnan(grey)
    highest = ndimage.maximum_filter(np.where(missing, -np.inf, grey), window)
    lowest = ndimage.minimum_filter(np.where(missing, np.inf, grey), window)
    return np.where(missing, grey, np.where(highest - grey < grey - lowest, highest, lowest))


def _warp(grey: Array, sign: float, origin: float, floor: float) -> Array:
    if sign == 0:
        return grey
    return np.asarray(float(sign) * np.log(np.maximum(float(sign) * (grey - float(origin)), float(floor))))


def _cluster_histogram(values: Array, n_classes: int) -> tuple[Array, float]:
    """Return the means of the K ranges of values that have the least variance within them, and that variance.

    With n and s the count and the sum of a range, it maximises Σ s² / n by dynamic programming. scikit-image's
    `threshold_multiotsu` tries every combination instead, which takes minutes for seven classes.
    """
    counts, edges = np.histogram(values, _N_BINS)
    sums, _ = np.histogram(values, _N_BINS, weights=values)
    count_below = np.r_[0, np.cumsum(counts)]
    sum_below = np.r_[0, np.cumsum(sums)]
    range_counts = count_below - count_below[:, None]  # [first bin, end bin]
    range_sums = sum_below - sum_below[:, None]
    gains = range_sums**2 / np.maximum(range_counts, 1)
    gains[np.tril_indices(_N_BINS + 1)] = -np.inf

    best = gains[0]
    starts = []
    for _ in range(n_classes - 1):
        totals = best[:, None] + gains
        starts.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    bounds = [_N_BINS]
    for start in reversed(starts):
        bounds.insert(0, int(start[bounds[0]]))

    first = np.array([0, *bounds[:-1]])
    sizes = range_counts[first, bounds]
    means = np.where(sizes > 0, range_sums[first, bounds] / np.maximum(sizes, 1), (edges[first] + edges[bounds]) / 2)
    variance = (np.sum(values**2) - best[-1]) / len(values)
    return means, float(max(variance, 1e-4 * values.var(), 1e-12))
