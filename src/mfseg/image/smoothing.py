"""Gaussian blurs, and the filling of gaps with them.

A single σ acts on the last two axes. A tuple has one for each of the last two or three.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from mfseg._jit import Array, kernel, reads, writes
from mfseg._parallel import run_on_rows
from mfseg.image.grids import flatten_each_plane, flatten_to_planes, list_factors

Sigmas = float | tuple[float, ...]

_FILLING_SIGMAS = (0.7, 2.0, 6.0)  # tried in turn, until no gap is left
_PINHOLE_SIGMA = 2.0


def blur(field: Array, sigma: Sigmas) -> Array:
    """Return the float32 Gaussian blur of a field without NaN, as `ndimage.gaussian_filter` with truncate=3 would."""
    sigmas = list_factors(sigma)
    if len(sigmas) == 3:
        field = blur(flatten_each_plane(field), (sigmas[0], 0.0)).reshape(field.shape)
    planes = flatten_to_planes(field)
    taps_down = _make_taps(sigmas[-2])
    taps_across = _make_taps(sigmas[-1])
    if len(taps_down) == 1 and len(taps_across) == 1:
        return planes.reshape(field.shape)

    n_planes, height, width = planes.shape
    rows = _mirror_indices(height, len(taps_down) // 2)
    columns = _mirror_indices(width, len(taps_across) // 2)
    blurred = np.empty_like(planes)
    run_on_rows(_blur_rows, (n_planes * height, width), planes, taps_down, taps_across, rows, columns, blurred)
    return blurred.reshape(field.shape)


@lru_cache
def _make_taps(sigma: float) -> Array:
    """Return the weights of a Gaussian, out to 3σ."""
    radius = int(3 * sigma + 0.5)
    offsets = np.arange(-radius, radius + 1, dtype=np.float32)
    taps = np.exp(-0.5 * (offsets / np.float32(sigma or 1)) ** 2)
    return np.asarray(taps / taps.sum())


def _mirror_indices(length: int, radius: int) -> Array:
    """Return the indices −radius to length + radius − 1, with those outside an axis mirrored into it."""
    indices = np.arange(-radius, length + radius) % (2 * length)
    return np.minimum(indices, 2 * length - 1 - indices)


@kernel(
    planes=reads(np.float32, 3),
    taps_down=reads(np.float32, 1),
    taps_across=reads(np.float32, 1),
    rows=reads(np.int64, 1),
    columns=reads(np.int64, 1),
    blurred=writes(np.float32, 3),
)
def _blur_rows(
    planes: Array,
    taps_down: Array,
    taps_across: Array,
    rows: Array,
    columns: Array,
    blurred: Array,
    first: int,
    end: int,
) -> None:
    """Fill the rows `first` to `end` of `blurred`, which are counted through all of its planes.

    Each pass over a row adds two taps, which halves the traffic to memory. Unsigned indices spare numba its test for
    negative ones, which would keep the loops from vectorising.
    """
    _, height, width = planes.shape
    reach_down = len(taps_down) // 2
    radius = len(taps_across) // 2
    padded = np.empty(len(columns), np.float32)  # one row, blurred down its columns, with mirrored ends
    for line in range(first, end):
        plane = np.uint64(line // height)
        y = line % height

        tap = taps_down[reach_down]
        for x in range(width):
            padded[np.uint64(radius + x)] = tap * planes[plane, y, x]
        for index in range(reach_down):
            above = np.uint64(rows[y + index])
            below = np.uint64(rows[y + 2 * reach_down - index])
            tap = taps_down[index]
            for x in range(width):
                padded[np.uint64(radius + x)] += tap * (planes[plane, above, x] + planes[plane, below, x])
        for x in range(radius):
            padded[x] = padded[radius + columns[x]]
            padded[-1 - x] = padded[radius + columns[-1 - x]]

        tap = taps_across[radius]
        for x in range(width):
            blurred[plane, y, x] = tap * padded[np.uint64(radius + x)]
        for left in range(radius):
            right = radius + 1 + left  # LLVM vectorises the next loop only if both indices rise from pass to pass
            left_tap = taps_across[left]
            right_tap = taps_across[right]
            for x in range(width):
                left_term = left_tap * padded[np.uint64(left + x)]
                right_term = right_tap * padded[np.uint64(right + x)]
                blurred[plane, y, x] += left_term + right_term


def blur_known(field: Array, sigma: Sigmas) -> Array:
    """Return the Gaussian mean of the known values round each site, or NaN where none is in reach.

    This is the normalised convolution G(f·m) / G(m), where m is 1 at the known values of f and 0 elsewhere.
    """
    missing = np.isnan(field)
    if not missing.any():
        return blur(field, sigma)
    with np.errstate(invalid="ignore"):
        return np.asarray(blur(np.where(missing, 0, field), sigma) / blur(~missing, sigma))


def find_pinholes(valid: Array) -> Array:
    """Return the missing pixels that lie among known ones. Filters bridge these, but not the edge of a mask."""
    if valid.all():
        return np.zeros(valid.shape, bool)
    return np.asarray(~valid & (blur(valid, _PINHOLE_SIGMA) > 0.5))


def fill_gaps(field: Array, valid: Array) -> Array:
    """Return a float32 field whose NaN at valid sites are filled from their surroundings, with 0 at other sites."""
    missing = np.isnan(field)
    if valid.all() and not missing.any():
        return field.astype(np.float32, copy=False)

    for sigma in _FILLING_SIGMAS:
        if (missing & valid).any():
            field = np.where(missing, blur_known(field, (sigma,) * field.ndim), field)
            missing = np.isnan(field)
    if missing.all():
        return np.zeros(field.shape, np.float32)
    if (missing & valid).any():
        field = np.where(missing, field[~missing].mean(), field)
    return np.where(valid, field, 0).astype(np.float32, copy=False)
