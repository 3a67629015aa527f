"""Means of maps over a region, with standard errors that allow for the correlation between neighbouring sites.

The maps are summed in blocks, and the error comes from the scatter of overlapping windows of 3 × 3 (× 3) blocks. See
Politis and Romano, "Nonparametric resampling for homogeneous strong mixing random fields", J. Multivariate Anal. 47.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from mfseg._jit import Array
from mfseg.image.grids import pool

FEWEST_WINDOWS = 1.5  # with fewer, the error is unknown
_WINDOW = 3  # blocks a side
_OVERLAP_GAIN = 1.5  # overlapping windows have this many times the degrees of freedom of a tiling


@dataclass(frozen=True)
class Average:
    """The mean of a map's known sites."""

    value: float
    count: int
    influence: Array  # what each block adds to the error of the mean
    n_windows: float  # how many separate windows the sites would fill


def average_maps(maps: Sequence[Array], block: tuple[int, int]) -> Average:
    """Return the joint mean of (planes, rows, columns) maps that are NaN outside a region.

    `block` is the number of planes in a block, and the number of sites along its side.
    """
    depth, side = block
    n_planes, n_rows, n_columns = maps[0].shape
    sizes = np.outer(np.bincount(np.arange(n_rows) // side), np.bincount(np.arange(n_columns) // side))
    counts = np.zeros((n_planes, *sizes.shape))
    sums = np.zeros_like(counts)
    for field in maps:
        known = np.round(pool(~np.isnan(field), side) * sizes)
        counts += known
        sums += np.where(known > 0, pool(field, side), 0) * known
    first_planes = np.arange(0, n_planes, depth)
    counts = np.add.reduceat(counts, first_planes)
    sums = np.add.reduceat(sums, first_planes)

    total = counts.sum()
    if total == 0:
        return Average(np.nan, 0, counts, 0.0)
    mean = sums.sum() / total
    return Average(float(mean), int(total), (sums - mean * counts) / total, 1 / _sum_window_squares(counts / total))


def estimate_standard_error(averages: Sequence[Average], weights: Sequence[float] | Array) -> float:
    """Return the standard error of a weighted sum of averages that were taken in the same blocks.

    It is widened by Student's factor, so that 1.96 errors hold 95% even where there are few windows.
    """
    n_windows = min(average.n_windows for average in averages)
    if n_windows < FEWEST_WINDOWS:
        return np.inf
    influence = np.tensordot(weights, [average.influence for average in averages], 1)
    variance = _sum_window_squares(influence) * n_windows / (n_windows - 1)
    student = stdtrit(_OVERLAP_GAIN * (n_windows - 1), 0.975) / ndtri(0.975)
    return float(student * np.sqrt(variance))


def _sum_window_squares(blocks: Array) -> float:
    """Return the sum of the squared totals of all windows that meet the grid, over the number of blocks in a window."""
    for axis in range(blocks.ndim):
        lines = blocks.swapaxes(0, axis)
        totals = np.zeros((len(lines) + _WINDOW - 1, *lines.shape[1:]))
        for shift in range(_WINDOW):
            totals[shift : shift + len(lines)] += lines
        blocks = totals.swapaxes(0, axis)
    return float(np.square(blocks).sum() / _WINDOW**blocks.ndim)
