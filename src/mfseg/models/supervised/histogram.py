"""What a single voxel's level says about its class. A volume's sites are too large for its thinnest structures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur_known

N_BINS = 24
_DENOISING = 0.6  # σ in voxels
_FLOOR = 0.01


def _levels(prepared: PreparedImage) -> Array:
    return blur_known(prepared.grey, prepared.lattice(1).sigmas(_DENOISING))


def fit_histogram(examples: Sequence[tuple[PreparedImage, Array]], n_classes: int) -> Array | None:
    """(1 + K, N_SHADES): where each bin ends, then its log-odds for each class. None unless all are painted."""
    labels = np.concatenate([scribbles[scribbles > 0] for _, scribbles in examples])
    if len(np.unique(labels)) < n_classes:
        return None
    levels = np.concatenate([_levels(prepared)[scribbles > 0] for prepared, scribbles in examples])
    ends = np.quantile(levels, np.arange(1, N_BINS + 1) / N_BINS)
    bins = np.searchsorted(ends[:-1], levels)
    counts = np.array([np.bincount(bins[labels == label], minlength=N_BINS) for label in range(1, n_classes + 1)])
    shares = counts / counts.sum(axis=1, keepdims=True)
    chances = ndimage.gaussian_filter1d(shares, 1) + 1e-9
    chances /= chances.sum(axis=0)
    skill = max(((shares * chances).sum() - 1) / (n_classes - 1), 0)
    return np.vstack([ends, skill**2 * np.log(chances + _FLOOR)])


def average_histograms(first: Array | None, second: Array | None) -> Array | None:
    """Return the histogram with the mean log-odds of two, over the levels of both. None unless both exist."""
    if first is None or second is None:
        return None
    ends = np.sort(np.append(first[0], second[0]))[1::2]
    odds = [histogram[1:, np.searchsorted(histogram[0, :-1], ends)] for histogram in (first, second)]
    return np.vstack([ends, np.mean(odds, axis=0)])


def weigh_by_histogram(probabilities: Array, prepared: PreparedImage, histogram: Array, trust: float) -> None:
    """Multiply (K, *voxels) probabilities, in place, by the odds of each voxel's level."""
    ends, gains = histogram[0, :-1].astype(np.float32), np.exp(trust * histogram[1:].clip(-30, 30)).astype(np.float32)
    for index, plane in enumerate(_levels(prepared)):
        probabilities[:, index] *= gains[:, np.searchsorted(ends, plane)]
