"""Gaussian blurs, and the filling of gaps with them."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array, kernel, kernel_helper
from mfseg._parallel import run_on_planes
from mfseg.image.grids import flatten_each_plane, flatten_to_planes, list_factors

Sigmas = float | tuple[float, ...]


def _taps(sigma: float) -> Array:
    radius = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1, dtype=np.float32) / np.float32(sigma or 1)) ** 2)
    return np.asarray(taps / taps.sum())


def blur(field: Array, sigma: Sigmas) -> Array:
    """Gaussian smoothing of a field without NaN, mirrored at the edges."""
    *deep, down, across = list_factors(sigma)
    if deep:
        field = blur(flatten_each_plane(field), (deep[0], 0.0)).reshape(field.shape)
    planes, taps_down, taps = flatten_to_planes(field), _taps(down), _taps(across)
    if len(taps_down) == len(taps) == 1:
        return planes.reshape(field.shape)
    blurred = np.empty_like(planes)
    run_on_planes(_blur, planes, blurred, taps_down, taps)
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


def blur_known(field: Array, sigma: Sigmas) -> Array:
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


def fill_gaps(plane: Array, valid: Array) -> Array:
    """`plane` with gaps at valid sites filled from their surroundings, and 0 at the other sites."""
    if valid.all() and not np.isnan(plane).any():
        return plane.astype(np.float32, copy=False)
    for sigma in (0.7, 2.0, 6.0):
        if not (np.isnan(plane) & valid).any():
            break
        plane = np.where(np.isnan(plane), blur_known(plane, (sigma,) * plane.ndim), plane)
    missing = np.isnan(plane)
    if (missing & valid).any():
        plane = np.where(missing, 0 if missing.all() else plane[~missing].mean(), plane)
    return np.where(valid, plane, 0).astype(np.float32, copy=False)
