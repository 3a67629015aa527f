"""Specks of a few doubtful pixels. The prior on sites cannot see them, and they would be counted as objects."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import choose_labels

_LEAST_LEAD = 1.5  # more than one pixel can have, and less than two that are sure
_LARGEST = 30  # pixels; a larger piece is left alone


def remove_specks(probabilities: Array, valid: Array) -> None:
    """Give each speck to the class that came second, by swapping the two in these (K, *pixels) probabilities.

    A speck is a small connected piece of one class whose lead, Σ (p_first − p_second) over its pixels, is slight.
    So a tiny object stays if its pixels are sure of it.
    """
    from skimage.measure import label

    pieces = label(choose_labels(probabilities, valid)).ravel()
    is_small = np.bincount(pieces) <= _LARGEST
    is_small[0] = False
    pixels = np.flatnonzero(is_small[pieces])
    shares = probabilities.reshape(len(probabilities), -1)[:, pixels]
    second, first = np.argsort(shares, axis=0)[-2:]
    columns = np.arange(len(pixels))
    leads = (shares[first, columns] - shares[second, columns]) / shares.sum(axis=0)
    in_speck = np.bincount(pieces[pixels], leads)[pieces[pixels]] < _LEAST_LEAD

    swapped = shares.copy()
    swapped[first, columns] = shares[second, columns]
    swapped[second, columns] = shares[first, columns]
    for plane, values in zip(probabilities, swapped, strict=True):
        plane.flat[pixels[in_speck]] = values[in_speck]
