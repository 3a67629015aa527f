"""Moving fields and labels between grids. NaN means missing, and never leaks into a value.

A *site* is a block of pixels. Grids are cell-centred and anchored at the top left, so a grid of half the size has the
shape ceil(shape / 2). A single factor acts on the last two axes. A tuple has one for each of the last two or three.
Labels run from 1 to K, and 0 means that a site is not analysed.
"""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np
from scipy import ndimage

from mfseg._jit import Array, kernel, reads, writes
from mfseg._parallel import parallel_map, run_on_rows, run_on_strips

Factors = int | tuple[int, ...]
Number = TypeVar("Number", int, float)


def list_factors(factor: Number | tuple[Number, ...]) -> tuple[Number, ...]:
    """Return a factor for each axis that `factor` acts on."""
    if isinstance(factor, tuple):
        return factor
    return factor, factor


def expand_factor(factor: Factors, grid: Array) -> tuple[int, ...]:
    """Return a factor for every axis of `grid`, which has spatial axes only."""
    if isinstance(factor, tuple):
        return factor
    return (factor,) * grid.ndim


def shrink_shape(shape: tuple[int, ...], factor: Factors) -> tuple[int, ...]:
    """Return the number of blocks along each axis that `factor` acts on."""
    factors = list_factors(factor)
    sizes = shape[-len(factors) :]
    return tuple(math.ceil(size / step) for size, step in zip(sizes, factors, strict=True))


def choose_stride(size: int, count: int) -> int:
    """Return the stride that takes about `count` of `size` values. It is odd, so that it follows no column."""
    return size // count | 1


def flatten_to_planes(field: Array) -> Array:
    """Return a field as contiguous float32 (planes, rows, columns), which is what the kernels take."""
    return np.ascontiguousarray(field, np.float32).reshape(-1, *field.shape[-2:])


def flatten_each_plane(volumes: Array) -> Array:
    """Return each volume as one plane with a row for each depth, so that a 2-D kernel can work along depth."""
    return volumes.reshape(*volumes.shape[:-2], -1)


def pool(field: Array, factor: Factors, least: int = 1) -> Array:
    """Return the float32 mean of the known values in each block.

    A plane of a block in which fewer than `least` values are known counts as missing.
    """
    factors = list_factors(factor)
    planes = flatten_to_planes(field)
    height, width = shrink_shape(field.shape, factors[-2:])
    pooled = np.empty((len(planes), height, width), np.float32)
    work = (len(planes) * height, factors[-2], field.shape[-1])
    run_on_rows(_pool_rows, work, planes, factors[-2], factors[-1], least, pooled)
    pooled = pooled.reshape(*field.shape[:-2], height, width)

    if len(factors) == 3 and factors[0] > 1:
        pooled = pool(flatten_each_plane(pooled), (factors[0], 1))
        pooled = pooled.reshape(*field.shape[:-3], -1, height, width)
    return pooled


@kernel(planes=reads(np.float32, 3), pooled=writes(np.float32, 3))
def _pool_rows(planes: Array, down: int, across: int, least: int, pooled: Array, first: int, end: int) -> None:
    """Fill the rows `first` to `end` of `pooled`, which are counted through all of its planes."""
    _, height, width = planes.shape
    _, n_rows, n_columns = pooled.shape
    zero = np.float32(0)
    totals = np.empty(n_columns * across, np.float32)
    counts = np.empty(n_columns * across, np.float32)
    for line in range(first, end):
        plane = line // n_rows
        row = line % n_rows

        # Sum down each column of pixels.
        for x in range(len(totals)):
            totals[x] = 0
            counts[x] = 0
        for y in range(row * down, min((row + 1) * down, height)):
            for x in range(width):
                value = planes[plane, y, x]
                is_known = value == value
                totals[x] += value if is_known else zero
                counts[x] += np.float32(is_known)

        # Sum across each block. An unsigned index spares numba its test for negative ones.
        for column in range(n_columns):
            total = zero
            count = zero
            for step in range(across):
                total += totals[np.uint64(column * across + step)]
                count += counts[np.uint64(column * across + step)]
            pooled[plane, row, column] = total / count if count >= least else np.nan


def pool_valid(features: Array, valid: Array, factor: Factors = 2) -> Array:
    """Return the mean of (F, *sites) features over the valid sites of each block, or 0 where it has none."""
    factor = expand_factor(factor, valid)
    if valid.all():
        return pool(features, factor)
    return np.nan_to_num(pool(np.where(valid, features, np.nan), factor))


def pool_any(mask: Array, factor: Factors) -> Array:
    """Return True for each block that holds a True."""
    factor = expand_factor(factor, mask)
    if mask.all():
        return np.ones(shrink_shape(mask.shape, factor), bool)
    return pool(mask, factor) > 0


def pool_labels(labels: Array, factor: Factors, n_classes: int, pure: bool = False) -> Array:
    """Return each block's commonest label other than 0. With `pure`, a block of mixed labels gets 0."""
    factor = expand_factor(factor, labels)
    shares = np.stack([pool(labels == label, factor) for label in range(1, n_classes + 1)])
    least_share = 0.999 if pure else 0
    return choose_labels(shares, shares.max(axis=0) > least_share)


def repeat(field: Array, factor: Factors, shape: tuple[int, ...]) -> Array:
    """Enlarge a field by repeating each site, and crop it to `shape`."""
    factors = list_factors(factor)
    for axis in reversed(range(-len(factors), 0)):
        repeated = field.repeat(factors[axis], axis)
        field = repeated.swapaxes(0, axis)[: shape[axis]].swapaxes(0, axis)
    return field


def enlarge(field: Array, factor: Factors, shape: tuple[int, ...]) -> Array:
    """Enlarge a field by linear interpolation between the centres of its sites, and crop it to `shape`."""
    factors = list_factors(factor)
    field = np.asarray(field, np.float32)
    if len(factors) == 3 and factors[0] > 1:
        field = _interpolate(field, -3, _locate_samples(shape[-3], factors[0]))
    rows = _locate_samples(shape[-2], factors[-2])
    wide = _interpolate(flatten_to_planes(field), -1, _locate_samples(shape[-1], factors[-1]))
    enlarged = np.empty((len(wide), *shape[-2:]), np.float32)

    def enlarge_plane(index: int) -> None:
        _interpolate(wide[index], -2, rows, out=enlarged[index])

    parallel_map(enlarge_plane, range(len(wide)), math.prod(shape[-2:]))
    return enlarged.reshape(*field.shape[:-2], *shape[-2:])


def _locate_samples(length: int, factor: int) -> Array:
    """Return where each of `length` fine samples lies on a grid that is `factor` times as coarse."""
    return np.maximum((np.arange(length) + 0.5) / factor - 0.5, 0)


def _interpolate(field: Array, axis: int, places: Array, out: Array | None = None) -> Array:
    """Return the field at fractional indices along a negative `axis`. Past its last sample, it stays level."""
    before = places.astype(np.intp)
    shares = (places - before).astype(np.float32).reshape(-1, *[1] * (-1 - axis))
    slopes = np.diff(field, axis=axis, append=field.take([-1], axis))
    values: Array = slopes.take(before, axis, out=out, mode="clip")
    values *= shares
    values += field.take(before, axis, mode="clip")
    return values


def sum_planes(planes: Array) -> Array:
    """Return the (K,) sums of (K, *sites) planes."""
    return np.asarray(planes.reshape(len(planes), -1).sum(axis=1))


def one_hot(labels: Array, n_classes: int) -> Array:
    """Return (K, *sites) float32 planes that are 1 where a site has their class."""
    classes = np.arange(1, n_classes + 1, dtype=labels.dtype)
    return np.equal.outer(classes, labels).astype(np.float32)


def softmax(scores: Array) -> Array:
    """Return the probabilities exp(s_k) / Σ_j exp(s_j) of (K, *sites) scores s."""
    probabilities = np.empty_like(scores)

    def fill_strip(rows: slice) -> None:
        weights = probabilities[:, rows]
        np.subtract(scores[:, rows], scores[:, rows].max(axis=0), out=weights)
        np.maximum(weights, -50, out=weights)  # denormal numbers are very slow
        np.exp(weights, out=weights)
        weights /= weights.sum(axis=0)

    run_on_strips(fill_strip, scores.shape[1:])
    return probabilities


def choose_labels(scores: Array, valid: Array) -> Array:
    """Return the uint8 class with the highest of (K, *sites) scores, and 0 where a site is not valid."""
    labels = np.ones(scores.shape[1:], np.uint8)

    def fill_strip(rows: slice) -> None:
        # This is several times as fast as `argmax` over a short axis.
        best = scores[0, rows]
        for label, score in enumerate(scores[1:, rows], 2):
            np.maximum(labels[rows], (score > best) * np.uint8(label), out=labels[rows])
            best = np.maximum(best, score)

    run_on_strips(fill_strip, labels.shape)
    labels *= valid
    return labels


def sample_labelled_sites(labels: Array, count: int) -> Array:
    """Return the flat indices of up to about `count` labelled sites, spread evenly."""
    sites = np.arange(0, labels.size, choose_stride(labels.size, count))
    sites = sites[labels.ravel()[sites] > 0]
    if len(sites) >= count // 10:
        return sites
    # Only sparse labels are worth a search of the whole grid.
    sites = np.flatnonzero(labels)
    return sites[:: choose_stride(len(sites), count)]


def count_overlaps(first: Array, second: Array, n_classes: int) -> Array:
    """Return the (K, K) numbers of sites that have each pair of classes in two label images."""
    side = n_classes + 1
    pairs = first.ravel().astype(np.intp) * side + second.ravel()
    counts = np.bincount(pairs, minlength=side * side).reshape(side, side)
    return counts[1:, 1:]


def find_interior(labels: Array, margin: int) -> Array:
    """Return the labels with 0 within `margin` sites of another class, where coarse filters mix the two."""
    size = 2 * margin + 1
    highest = ndimage.maximum_filter(labels, size)
    lowest = ndimage.minimum_filter(np.where(labels == 0, np.uint8(255), labels), size)
    return np.where(highest == lowest, labels, np.uint8(0))


def average_by_class(fields: Array, labels: Array, n_classes: int) -> Array:
    """Return the (K, J) means of the known values of (J, ...) fields within each class, or NaN where it has none."""
    means = np.empty((n_classes, len(fields)))
    for index, field in enumerate(fields):
        known = ~np.isnan(field)
        totals = np.bincount(labels[known], field[known], n_classes + 1)
        counts = np.bincount(labels[known], minlength=n_classes + 1)
        with np.errstate(invalid="ignore"):
            means[:, index] = totals[1:] / counts[1:]
    return means


def find_bounding_box(mask: Array) -> tuple[slice, ...]:
    """Return the bounding box of a mask that is not empty."""
    box = []
    for axis in range(mask.ndim):
        others = tuple(other for other in range(mask.ndim) if other != axis)
        occupied = np.flatnonzero(mask.any(axis=others))
        box.append(slice(int(occupied[0]), int(occupied[-1]) + 1))
    return tuple(box)
