"""Means within classes, and the parts of classes that lie clear of their borders."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from mfseg._jit import Array


def interior(labels: Array, margin: int) -> Array:
    """`labels` with 0 within `margin` sites of another class, where coarse filters mix the two."""
    size = 2 * margin + 1
    highest = ndimage.maximum_filter(labels, size)
    lowest = ndimage.minimum_filter(np.where(labels == 0, np.uint8(255), labels), size)
    return np.where(highest == lowest, labels, np.uint8(0))


def class_means(fields: Array, labels: Array, n_classes: int) -> Array:
    """Return the (K, J) means of the known values of (J, ...) fields within each class; NaN where it has none."""
    means = np.empty((n_classes, len(fields)))
    for index, field in enumerate(fields):
        known = ~np.isnan(field)
        totals = np.bincount(labels[known], field[known], n_classes + 1)
        counts = np.bincount(labels[known], minlength=n_classes + 1)
        with np.errstate(invalid="ignore"):
            means[:, index] = totals[1:] / counts[1:]
    return means
