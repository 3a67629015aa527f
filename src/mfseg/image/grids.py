"""Moving fields between grids. NaN means missing, and never leaks into a value.

A *site* is a block of pixels. Grids are cell-centred and anchored at the top left, so a grid of half
the size has shape ceil(shape / 2). One factor or σ acts on the last two axes; a tuple has an entry for
each of the last two or three.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from mfseg._jit import Array, kernel, kernel_helper
from mfseg._parallel import over_planes, over_strips

Factors = int | tuple[int, ...]
Sigmas = float | tuple[float, ...]
Number = TypeVar("Number", int, float)


def _each(value: Number | tuple[Number, ...]) -> tuple[Number, ...]:
    return value if isinstance(value, tuple) else (value, value)


def shrunk(shape: tuple[int, ...], factor: Factors) -> tuple[int, ...]:
    factors = _each(factor)
    return tuple(-(-size // step) for size, step in zip(shape[-len(factors) :], factors, strict=True))


def _planes(field: Array) -> Array:
    return np.ascontiguousarray(field, np.float32).reshape(-1, *field.shape[-2:])


def _sheets(volumes: Array) -> Array:
    """Each volume as a plane with a row for each depth, so that 2-D kernels can work along depth."""
    return volumes.reshape(*volumes.shape[:-2], -1)


def pool(field: Array, factor: Factors, least: int = 1) -> Array:
    """Block means of the known values; NaN where fewer than `least` are known in each plane of a block."""
    *deep, down, across = _each(factor)
    planes = _planes(field)
    pooled = np.empty((len(planes), *shrunk(field.shape, (down, across))), np.float32)
    over_planes(_pool, planes, pooled, down, across, least)
    pooled = pooled.reshape(*field.shape[:-2], *pooled.shape[1:])
    if deep and deep[0] > 1:
        return pool(_sheets(pooled), (deep[0], 1)).reshape(*field.shape[:-3], -1, *pooled.shape[-2:])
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


def all_axes(factor: Factors, grid: Array) -> tuple[int, ...]:
    """A factor for each axis of `grid`, which has spatial axes only."""
    return factor if isinstance(factor, tuple) else (factor,) * grid.ndim


def block_means(features: Array, valid: Array, factor: Factors = 2) -> Array:
    """Means of the valid sites in each block; 0 where there is none."""
    factor = all_axes(factor, valid)
    return pool(features, factor) if valid.all() else np.nan_to_num(pool(np.where(valid, features, np.nan), factor))


def pool_any(mask: Array, factor: Factors) -> Array:
    """True for each block that holds a True."""
    factor = all_axes(factor, mask)
    return np.ones(shrunk(mask.shape, factor), bool) if mask.all() else pool(mask, factor) > 0


def totals(planes: Array) -> Array:
    """The sum of each plane, or volume, along the first axis."""
    return np.asarray(planes.reshape(len(planes), -1).sum(axis=1))


def one_hot(labels: Array, n_classes: int) -> Array:
    """(K, h, w) float32 indicators of classes 1..K."""
    return (labels == np.arange(1, n_classes + 1, dtype=labels.dtype).reshape(-1, *[1] * labels.ndim)).astype(
        np.float32
    )


def winner(scores: Array, valid: Array) -> Array:
    """The class, 1..K, with the highest of the (K, h, w) scores; 0 where not valid."""
    labels = np.ones(scores.shape[1:], np.uint8)

    def choose(rows: slice) -> None:
        best, chosen = scores[0, rows], labels[rows]
        for label, score in enumerate(scores[1:, rows], 2):  # several times faster than argmax over a short axis
            np.maximum(chosen, (score > best) * np.uint8(label), out=chosen)
            best = np.maximum(best, score)

    over_strips(choose, labels.shape)
    labels *= valid
    return labels


def pool_labels(labels: Array, factor: Factors, n_classes: int, pure: bool = False) -> Array:
    """Each block's commonest non-zero label or, with `pure`, its label only if the block has no other."""
    shares = np.stack([pool(labels == label, all_axes(factor, labels)) for label in range(1, n_classes + 1)])
    return winner(shares, shares.max(axis=0) > (0.999 if pure else 0))


def labelled_sample(labels: Array, count: int) -> Array:
    """Flat indices of at most about `count` labelled sites, spread evenly. Only sparse labels are searched whole."""
    sites = np.arange(0, labels.size, labels.size // count | 1)
    sites = sites[labels.ravel()[sites] > 0]
    return sites if len(sites) >= count // 10 else np.flatnonzero(labels)[:: np.count_nonzero(labels) // count | 1]


def overlap_table(first: Array, second: Array, n_classes: int) -> Array:
    """(K, K) counts of the sites with each pair of labels 1..K."""
    side = n_classes + 1
    pairs = first.ravel().astype(np.intp) * side + second.ravel()
    return np.bincount(pairs, minlength=side * side).reshape(side, side)[1:, 1:]


def repeat(field: Array, factor: Factors, shape: tuple[int, ...]) -> Array:
    """Nearest-neighbour enlargement, cropped to `shape`."""
    for back, step in enumerate(reversed(_each(factor)), 1):
        field = field.repeat(step, -back).swapaxes(0, -back)[: shape[-back]].swapaxes(0, -back)
    return field


def enlarge(field: Array, factor: Factors, shape: tuple[int, ...]) -> Array:
    """Linear enlargement, cropped to `shape`."""
    *deep, down, across = _each(factor)
    if deep and deep[0] > 1:
        sheets = _sheets(field)
        field = enlarge(sheets, (deep[0], 1), (shape[-3], sheets.shape[-1])).reshape(
            *field.shape[:-3], -1, *field.shape[-2:]
        )
    planes = _planes(field)
    large = np.empty((len(planes), *shape[-2:]), np.float32)
    over_planes(_enlarge, planes, large, down, across)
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


def _taps(sigma: float) -> Array:
    radius = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1, dtype=np.float32) / np.float32(sigma or 1)) ** 2)
    return np.asarray(taps / taps.sum())


def blur(field: Array, sigma: Sigmas) -> Array:
    """Gaussian smoothing of a field without NaN, mirrored at the edges."""
    *deep, down, across = _each(sigma)
    if deep:
        field = blur(_sheets(field), (deep[0], 0.0)).reshape(field.shape)
    planes, taps_down, taps = _planes(field), _taps(down), _taps(across)
    if len(taps_down) == len(taps) == 1:
        return planes.reshape(field.shape)
    blurred = np.empty_like(planes)
    over_planes(_blur, planes, blurred, taps_down, taps)
    return blurred.reshape(field.shape)


@kernel_helper
def _mirrored(index: int, size: int) -> int:
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@kernel
def _blur(plane: Array, taps_down: Array, taps: Array, out: Array, first: int, end: int) -> None:
    height, width = plane.shape
    radius = len(taps) // 2
    line = np.empty(width + 2 * radius, np.float32)
    middle = line[radius : radius + width]
    for y in range(first, end):
        line[:] = 0
        for index in range(len(taps_down)):
            source, tap = plane[_mirrored(y + index - len(taps_down) // 2, height)], taps_down[index]
            for x in range(width):
                middle[x] += tap * source[x]
        for step in range(radius):
            line[radius - 1 - step] = middle[_mirrored(step, width)]
            line[radius + width + step] = middle[_mirrored(width + step, width)]
        target = out[y]
        target[:] = 0
        for index in range(len(taps)):
            source, tap = line[index:], taps[index]
            for x in range(width):
                target[x] += tap * source[x]


def local_mean(field: Array, sigma: Sigmas) -> Array:
    """Gaussian-weighted mean of the known values; NaN where none is in reach."""
    missing = np.isnan(field)
    if not missing.any():
        return blur(field, sigma)
    with np.errstate(invalid="ignore"):
        return np.asarray(blur(np.where(missing, 0, field), sigma) / blur(~missing, sigma))


def find_pinholes(valid: Array) -> Array:
    """Return the missing pixels that lie among known ones. Filters bridge these, but not the edge of a mask."""
    if valid.all():
        return np.zeros(valid.shape, bool)
    return np.asarray(~valid & (blur(valid, 2.0) > 0.5))


def fill(plane: Array, valid: Array) -> Array:
    """`plane` with gaps at valid sites filled from their surroundings, and 0 at the other sites."""
    if valid.all() and not np.isnan(plane).any():
        return plane.astype(np.float32, copy=False)
    for sigma in (0.7, 2.0, 6.0):
        if not (np.isnan(plane) & valid).any():
            break
        plane = np.where(np.isnan(plane), local_mean(plane, (sigma,) * plane.ndim), plane)
    missing = np.isnan(plane)
    if (missing & valid).any():
        plane = np.where(missing, 0 if missing.all() else plane[~missing].mean(), plane)
    return np.where(valid, plane, 0).astype(np.float32, copy=False)


def softmax(scores: Array) -> Array:
    """Probabilities over the first axis."""
    probabilities = np.empty_like(scores)

    def weigh(rows: slice) -> None:
        weights = np.subtract(scores[:, rows], scores[:, rows].max(axis=0), out=probabilities[:, rows])
        np.exp(np.maximum(weights, -50, out=weights), out=weights)  # denormal numbers are very slow
        weights /= weights.sum(axis=0)

    over_strips(weigh, scores.shape[1:])
    return probabilities
