"""Choose windows that are spread evenly over a large image, and join their pixels into one small image.

Every window, and every patch of a mosaic, starts on a multiple of `step`, so that it shares the image's grids.
"""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from mfseg._jit import Array
from mfseg.io.source import Window

_LONGEST_WINDOW_SIDE = 2048


def choose_windows(shape: tuple[int, ...], n_pixels: int, step: int) -> list[Window]:
    """Return a grid of windows of a plane that together hold about `n_pixels`, and at least one window."""
    height, width = shape
    side = min(8 * step, _LONGEST_WINDOW_SIDE)
    window_height = min(height, side)
    window_width = min(width, side)
    n_windows = max(n_pixels // (window_height * window_width), 1)
    n_rows = round(math.sqrt(n_windows * height / width))  # The grid has the proportions of the plane.
    n_rows = min(max(n_rows, 1), n_windows, height // window_height)
    n_columns = min(n_windows // n_rows, width // window_width)
    rows = _spread_slices(height, window_height, n_rows, step)
    columns = _spread_slices(width, window_width, n_columns, step)
    return list(product(rows, columns))


def choose_boxes(shape: tuple[int, ...], n_voxels: int, axis_steps: tuple[int, ...], step: int) -> list[Window]:
    """Return a grid of boxes of a volume that together hold up to `n_voxels`, and at least one box.

    They are the smallest that hold the coarsest scale, so that there are many. `axis_steps` is `step` in the voxels of
    each axis.
    """
    box_shape = [min(size, 2 * step) for size in shape]
    box_shape[0] = min(box_shape[0], 3 * axis_steps[0])
    most_boxes = n_voxels // math.prod(box_shape)
    counts = [1, 1, 1]
    while True:  # Add a layer of boxes along the axis that is sampled most thinly, as long as one fits.
        room_by_axis = {}
        for axis, count in enumerate(counts):
            n_boxes_after = math.prod(counts) // count * (count + 1)
            if count < shape[axis] // box_shape[axis] and n_boxes_after <= most_boxes:
                room_by_axis[axis] = shape[axis] / box_shape[axis] / count
        if not room_by_axis:
            return list(product(*map(_spread_slices, shape, box_shape, counts, axis_steps)))
        counts[max(room_by_axis, key=room_by_axis.__getitem__)] += 1


def _spread_slices(size: int, length: int, count: int, step: int) -> list[slice]:
    """Return `count` slices of this length, near the middles of equal parts of an axis of `size`."""
    centres = (np.arange(count) + 0.5) * size / count
    starts = (centres - length / 2) // step * step
    starts = np.clip(starts, 0, size - length).astype(int)
    return [slice(start, start + length) for start in starts.tolist()]


def join_patches(patches: list[Array], step: int) -> Array:
    """Join (H, W, C) or (Z, H, W, C) patches into one array of floats, with gaps of NaN so that no seam is measured."""
    if patches[0].ndim == 3:
        corners, shape = _lay_out_in_rows(patches, step)
    else:
        corners, shape = _lay_out_side_by_side(patches, step)
    dtype = np.result_type(np.float32, *(patch.dtype for patch in patches))
    mosaic = np.full((*shape, patches[0].shape[-1]), np.nan, dtype)
    for patch, corner in zip(patches, corners, strict=True):
        window = tuple(slice(start, start + size) for start, size in zip(corner, patch.shape[:-1], strict=True))
        mosaic[window] = np.ma.filled(patch.astype(dtype), np.nan)
    return mosaic


def _add_gap(size: int, step: int) -> int:
    """Return the room that a patch takes along one axis: whole steps, with a gap of at least one."""
    return (math.ceil(size / step) + 1) * step


def _lay_out_in_rows(patches: list[Array], step: int) -> tuple[list[tuple[int, ...]], tuple[int, ...]]:
    """Return the corner of each 2-D patch in a mosaic that is about square, and the mosaic's shape."""
    heights = [_add_gap(patch.shape[0], step) for patch in patches]
    widths = [_add_gap(patch.shape[1], step) for patch in patches]
    mosaic_width = max(int(math.sqrt(np.dot(heights, widths))), *widths)
    corners: list[tuple[int, ...]] = []
    top = left = bottom = 0
    for height, width in zip(heights, widths, strict=True):
        if left + width > mosaic_width:  # Begin a new row.
            top = bottom
            left = 0
        corners.append((top, left))
        left += width
        bottom = max(bottom, top + height)
    return corners, (bottom, mosaic_width)


def _lay_out_side_by_side(patches: list[Array], step: int) -> tuple[list[tuple[int, ...]], tuple[int, ...]]:
    """Return the corner of each 3-D patch in one row along the last axis, and the row's shape."""
    corners: list[tuple[int, ...]] = []
    left = 0
    for patch in patches:
        corners.append((0, 0, left))
        left += _add_gap(patch.shape[2], step)
    depth = max(patch.shape[0] for patch in patches)
    height = max(patch.shape[1] for patch in patches)
    return corners, (depth, height, left - step)
