"""Moving fields between grids. NaN means missing, and never leaks into a value.

A *site* is a block of pixels. Grids are cell-centred and anchored at the top left, so a grid of half
the size has shape ceil(shape / 2). One factor or σ acts on the last two axes; a tuple has an entry for
each of the last two or three.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from scipy import ndimage

from mfseg._jit import Array, kernel
from mfseg._parallel import run_on_planes, run_on_strips

Factors = int | tuple[int, ...]
Number = TypeVar("Number", int, float)


def list_factors(value: Number | tuple[Number, ...]) -> tuple[Number, ...]:
    return value if isinstance(value, tuple) else (value, value)


def shrink_shape(shape: tuple[int, ...], factor: Factors) -> tuple[int, ...]:
    factors = list_factors(factor)
    return tuple(-(-size // step) for size, step in zip(shape[-len(factors) :], factors, strict=True))


def flatten_to_planes(field: Array) -> Array:
    return np.ascontiguousarray(field, np.float32).reshape(-1, *field.shape[-2:])


def flatten_each_plane(volumes: Array) -> Array:
    """Each volume as a plane with a row for each depth, so that 2-D kernels can work along depth."""
    return volumes.reshape(*volumes.shape[:-2], -1)


def pool(field: Array, factor: Factors, least: int = 1) -> Array:
    """Block means of the known values; NaN where fewer than `least` are known in each plane of a block."""
    *deep, down, across = list_factors(factor)
    planes = flatten_to_planes(field)
    pooled = np.empty((len(planes), *shrink_shape(field.shape, (down, across))), np.float32)
    run_on_planes(_pool, planes, pooled, down, across, least)
    pooled = pooled.reshape(*field.shape[:-2], *pooled.shape[1:])
    if deep and deep[0] > 1:
        return pool(flatten_each_plane(pooled), (deep[0], 1)).reshape(*field.shape[:-3], -1, *pooled.shape[-2:])
    return pooled


@kernel
def _pool(plane: Array, down: int, factor: int, least: int, out: Array, first: int, end: int) -> None:
    height, width = plane.shape
    total, count = np.empty(out.shape[1] * factor, np.float32), np.empty(out.shape[1] * factor, np.float32)
    for row in range(first, end):
        for x in range(len(total)):
            total[x] = count[x] = 0
        for y in range(row * down, min((row + 1) * down, height)):
            for x in range(width):
                known = not np.isnan(plane[y, x])
                total[x] += plane[y, x] if known else np.float32(0)
                count[x] += np.float32(known)
        for column in range(out.shape[1]):
            block_total = block_count = np.float32(0)
            for step in range(factor):
                block_total += total[np.uint64(column * factor + step)]
                block_count += count[np.uint64(column * factor + step)]
            out[row, column] = block_total / block_count if block_count >= least else np.nan


def expand_factor(factor: Factors, grid: Array) -> tuple[int, ...]:
    """A factor for each axis of `grid`, which has spatial axes only."""
    return factor if isinstance(factor, tuple) else (factor,) * grid.ndim


def pool_valid(features: Array, valid: Array, factor: Factors = 2) -> Array:
    """Means of the valid sites in each block; 0 where there is none."""
    factor = expand_factor(factor, valid)
    return pool(features, factor) if valid.all() else np.nan_to_num(pool(np.where(valid, features, np.nan), factor))


def pool_any(mask: Array, factor: Factors) -> Array:
    """True for each block that holds a True."""
    factor = expand_factor(factor, mask)
    return np.ones(shrink_shape(mask.shape, factor), bool) if mask.all() else pool(mask, factor) > 0


def sum_planes(planes: Array) -> Array:
    """The sum of each plane, or volume, along the first axis."""
    return np.asarray(planes.reshape(len(planes), -1).sum(axis=1))


def one_hot(labels: Array, n_classes: int) -> Array:
    """(K, h, w) float32 indicators of classes 1..K."""
    return (labels == np.arange(1, n_classes + 1, dtype=labels.dtype).reshape(-1, *[1] * labels.ndim)).astype(
        np.float32
    )


def choose_labels(scores: Array, valid: Array) -> Array:
    """The class, 1..K, with the highest of the (K, h, w) scores; 0 where not valid."""
    labels = np.ones(scores.shape[1:], np.uint8)

    def choose(rows: slice) -> None:
        best, chosen = scores[0, rows], labels[rows]
        for label, score in enumerate(scores[1:, rows], 2):  # several times faster than argmax over a short axis
            np.maximum(chosen, (score > best) * np.uint8(label), out=chosen)
            best = np.maximum(best, score)

    run_on_strips(choose, labels.shape)
    labels *= valid
    return labels


def pool_labels(labels: Array, factor: Factors, n_classes: int, pure: bool = False) -> Array:
    """Each block's commonest non-zero label or, with `pure`, its label only if the block has no other."""
    shares = np.stack([pool(labels == label, expand_factor(factor, labels)) for label in range(1, n_classes + 1)])
    return choose_labels(shares, shares.max(axis=0) > (0.999 if pure else 0))


def sample_labelled_sites(labels: Array, count: int) -> Array:
    """Flat indices of at most about `count` labelled sites, spread evenly. Only sparse labels are searched whole."""
    sites = np.arange(0, labels.size, labels.size // count | 1)
    sites = sites[labels.ravel()[sites] > 0]
    return sites if len(sites) >= count // 10 else np.flatnonzero(labels)[:: np.count_nonzero(labels) // count | 1]


def count_overlaps(first: Array, second: Array, n_classes: int) -> Array:
    """(K, K) counts of the sites with each pair of labels 1..K."""
    side = n_classes + 1
    pairs = first.ravel().astype(np.intp) * side + second.ravel()
    return np.bincount(pairs, minlength=side * side).reshape(side, side)[1:, 1:]


def repeat(field: Array, factor: Factors, shape: tuple[int, ...]) -> Array:
    """Nearest-neighbour enlargement, cropped to `shape`."""
    for back, step in enumerate(reversed(list_factors(factor)), 1):
        field = field.repeat(step, -back).swapaxes(0, -back)[: shape[-back]].swapaxes(0, -back)
    return field


def enlarge(field: Array, factor: Factors, shape: tuple[int, ...]) -> Array:
    """Linear enlargement, cropped to `shape`."""
    *deep, down, across = list_factors(factor)
    if deep and deep[0] > 1:
        sheets = flatten_each_plane(field)
        field = enlarge(sheets, (deep[0], 1), (shape[-3], sheets.shape[-1])).reshape(
            *field.shape[:-3], -1, *field.shape[-2:]
        )
    planes = flatten_to_planes(field)
    large = np.empty((len(planes), *shape[-2:]), np.float32)
    run_on_planes(_enlarge, planes, large, down, across)
    return large.reshape(*field.shape[:-2], *shape[-2:])


@kernel
def _enlarge(plane: Array, down: int, across: int, out: Array, first: int, end: int) -> None:
    height, width = plane.shape
    upper, lower = np.empty(out.shape[1], np.float32), np.empty(out.shape[1], np.float32)
    stretched = -1
    for y in range(first, end):
        row = min(max((y + 0.5) / down - 0.5, 0), height - 1)
        top = int(row)
        if top != stretched:
            stretched, bottom = top, min(top + 1, height - 1)
            for x in range(out.shape[1]):
                column = min(max((x + 0.5) / across - 0.5, 0), width - 1)
                left = int(column)
                right = min(left + 1, width - 1)
                upper[x] = plane[top, left] + (column - left) * (plane[top, right] - plane[top, left])
                lower[x] = plane[bottom, left] + (column - left) * (plane[bottom, right] - plane[bottom, left])
        share = np.float32(row - top)
        for x in range(out.shape[1]):
            out[y, x] = upper[x] + share * (lower[x] - upper[x])


def softmax(scores: Array) -> Array:
    """Probabilities over the first axis."""
    probabilities = np.empty_like(scores)

    def weigh(rows: slice) -> None:
        weights = np.subtract(scores[:, rows], scores[:, rows].max(axis=0), out=probabilities[:, rows])
        np.exp(np.maximum(weights, -50, out=weights), out=weights)  # denormal numbers are very slow
        weights /= weights.sum(axis=0)

    run_on_strips(weigh, scores.shape[1:])
    return probabilities


def find_interior(labels: Array, margin: int) -> Array:
    """`labels` with 0 within `margin` sites of another class, where coarse filters mix the two."""
    size = 2 * margin + 1
    highest = ndimage.maximum_filter(labels, size)
    lowest = ndimage.minimum_filter(np.where(labels == 0, np.uint8(255), labels), size)
    return np.where(highest == lowest, labels, np.uint8(0))


def average_by_class(fields: Array, labels: Array, n_classes: int) -> Array:
    """Return the (K, J) means of the known values of (J, ...) fields within each class; NaN where it has none."""
    means = np.empty((n_classes, len(fields)))
    for index, field in enumerate(fields):
        known = ~np.isnan(field)
        totals = np.bincount(labels[known], field[known], n_classes + 1)
        counts = np.bincount(labels[known], minlength=n_classes + 1)
        with np.errstate(invalid="ignore"):
            means[:, index] = totals[1:] / counts[1:]
    return means
