"""Two last steps on the probabilities of single pixels: a histogram for volumes, and the removal of specks.

A volume's sites are too large for its thinnest structures, so each voxel's own level counts too. A *histogram* here
is a (1 + K, N_BINS) array: the level at which each bin ends, and then each class's log-odds in each bin.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import choose_labels
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur_known
from mfseg.models.scribbles import Example

N_BINS = 24
_DENOISING = 0.6  # the σ, in voxels, of the blur before levels are binned
_BIN_FLOOR = 0.01  # is added to a class's probability in a bin before its logarithm is taken
_LEAST_LEAD = 1.5  # that keeps a small piece; it is more than one pixel can have, and less than two that are sure
_LARGEST_SPECK = 30  # pixels


def fit_histogram(examples: Sequence[Example], n_classes: int) -> Array | None:
    """Return the histogram of the painted voxels. It is None for planes, and unless all classes are painted.

    The log-odds are s² ln(p + 0.01), where p is a class's probability in a bin. The skill s is the accuracy of p on the
    painted voxels, scaled so that chance is 0 and certainty is 1. So level counts only as far as it tells the classes
    apart.
    """
    first_image, _ = examples[0]
    if first_image.valid.ndim == 2:
        return None
    labels = np.concatenate([scribbles[scribbles > 0] for _, scribbles in examples])
    if len(np.unique(labels)) < n_classes:
        return None
    levels = np.concatenate([_denoise(prepared)[scribbles > 0] for prepared, scribbles in examples])

    bin_ends = np.quantile(levels, np.arange(1, N_BINS + 1) / N_BINS)
    bins = np.searchsorted(bin_ends[:-1], levels)
    counts = np.array([np.bincount(bins[labels == label], minlength=N_BINS) for label in range(1, n_classes + 1)])
    shares = counts / counts.sum(axis=1, keepdims=True)
    probabilities = ndimage.gaussian_filter1d(shares, 1) + 1e-9
    probabilities /= probabilities.sum(axis=0)
    skill = max(((shares * probabilities).sum() - 1) / (n_classes - 1), 0)
    return np.vstack([bin_ends, skill**2 * np.log(probabilities + _BIN_FLOOR)])


def average_histograms(first: Array | None, second: Array | None) -> Array | None:
    """Return the histogram with the mean log-odds of two, over the levels of both. It is None unless both exist."""
    if first is None or second is None:
        return None
    bin_ends = np.sort(np.append(first[0], second[0]))[1::2]
    odds = []
    for histogram in (first, second):
        bins = np.searchsorted(histogram[0, :-1], bin_ends)
        odds.append(histogram[1:, bins])
    return np.vstack([bin_ends, np.mean(odds, axis=0)])


def weigh_by_histogram(probabilities: Array, prepared: PreparedImage, histogram: Array, trust: float) -> None:
    """Multiply (K, *voxels) probabilities, in place, by the odds of each voxel's level to the power `trust`."""
    bin_ends = histogram[0, :-1].astype(np.float32)
    odds = np.exp(trust * histogram[1:].clip(-30, 30)).astype(np.float32)
    for depth, levels in enumerate(_denoise(prepared)):  # plane by plane, to spare memory
        probabilities[:, depth] *= odds[:, np.searchsorted(bin_ends, levels)]


def _denoise(prepared: PreparedImage) -> Array:
    return blur_known(prepared.grey, prepared.lattice(1).sigmas(_DENOISING))


def remove_specks(probabilities: Array, valid: Array) -> None:
    """Give each speck to the class that came second, by swapping the two in these (K, *pixels) probabilities.

    A speck is a small connected piece of one class whose lead, Σ (p_first − p_second) over its pixels, is slight. So a
    tiny object stays if its pixels are sure of it. The prior on sites cannot see specks, and they would be counted as
    objects.
    """
    from skimage import measure

    pieces = measure.label(choose_labels(probabilities, valid)).ravel()
    is_small = np.bincount(pieces) <= _LARGEST_SPECK
    is_small[0] = False
    pixels = np.flatnonzero(is_small[pieces])

    shares = probabilities.reshape(len(probabilities), -1)[:, pixels]
    second, first = np.argsort(shares, axis=0)[-2:]
    columns = np.arange(len(pixels))
    leads = (shares[first, columns] - shares[second, columns]) / shares.sum(axis=0)
    piece_leads = np.bincount(pieces[pixels], leads)
    in_speck = piece_leads[pieces[pixels]] < _LEAST_LEAD

    swapped = shares.copy()
    swapped[first, columns] = shares[second, columns]
    swapped[second, columns] = shares[first, columns]
    for plane, values in zip(probabilities, swapped, strict=True):
        plane.flat[pixels[in_speck]] = values[in_speck]
