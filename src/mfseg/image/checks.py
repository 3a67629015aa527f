"""Checks of an image's shape, size and spacing, which need none of its pixels."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.settings import (
    MAX_PIXELS,
    MAX_PROBABILITIES,
    MIN_COEFFICIENTS,
    Settings,
    class_count_range,
    coarsest_scale,
    usual_scales,
)

_MIN_PLANES = 4
_MOST_ANISOTROPY = 1000


def get_plane_shape(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, int]:
    """Return the height and width of an image of this shape. Raise `ValueError` if it is not one plane."""
    if channel_axis is None:
        if len(shape) != 2:
            raise ValueError(
                f"The image has shape {shape}, but one 2-D plane is needed. For colour or bands, give "
                "channel_axis (-1 if the channels come last); for a volume, give spacing=(dz, dy, dx); "
                "for a stack of separate planes, use segment_stack."
            )
        return shape[0], shape[1]
    if len(shape) != 3 or not -3 <= channel_axis < 3:
        raise ValueError(
            f"channel_axis={channel_axis} needs a 3-D image with that axis, not shape {shape}. "
            "Leave it out for a grey image."
        )
    height, width = (size for axis, size in enumerate(shape) if axis != channel_axis % 3)
    return height, width


def get_volume_shape(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, ...]:
    """Return the depth, height and width of an image of this shape. Raise `ValueError` if it is not one volume."""
    if channel_axis is None and len(shape) == 3:
        return shape
    if channel_axis is not None and len(shape) == 4 and -4 <= channel_axis < 4:
        return tuple(size for axis, size in enumerate(shape) if axis != channel_axis % 4)
    wanted = "three axes" if channel_axis is None else f"three axes and the channels on axis {channel_axis}"
    raise ValueError(
        f"spacing makes the image one volume, which needs {wanted}, but its shape is {shape}. Give channel_axis "
        "if it has channels, and segment each time point on its own."
    )


def normalise_spacing(spacing: Any) -> tuple[float, ...]:
    """Return the steps (dz, dy, dx) divided by the smallest of them."""
    try:
        steps = np.array(spacing, float)
    except (TypeError, ValueError):
        steps = np.empty(0)
    if steps.shape != (3,) or not (np.isfinite(steps) & (steps > 0)).all():
        raise ValueError(f"spacing must be three positive steps (dz, dy, dx), not {spacing!r}. A plane needs none.")
    if steps.max() > _MOST_ANISOTROPY * steps.min():
        raise ValueError(f"The steps {spacing!r} differ over {_MOST_ANISOTROPY}-fold. Give all three in one unit.")
    return tuple((steps / steps.min()).round(6).tolist())


def check_size(shape: tuple[int, ...], settings: Settings) -> None:
    """Refuse a plane or volume that is too large for memory, or too small for the scales."""
    size = "×".join(map(str, shape))
    n_classes, _ = class_count_range(settings)
    most_pixels = min(MAX_PIXELS, MAX_PROBABILITIES // n_classes)
    if math.prod(shape) > most_pixels:
        raise ValueError(
            f"The image is {size} pixels, past the limit of {most_pixels:,} in memory for {n_classes} classes. "
            "Segment it in tiles: mfseg.segment_tiled, or `mfseg segment FILE -o OUT.zarr`."
        )
    allowed = coarsest_scale(shape)
    if allowed < 1:
        side = 2 * MIN_COEFFICIENTS
        raise ValueError(f"The image is too small: {size} pixels. Texture needs at least {side}×{side}.")
    if min(shape) < _MIN_PLANES:
        raise ValueError(
            f"The volume is too thin: {size} voxels. It needs {_MIN_PLANES} planes; segment these one by one."
        )
    finest, coarsest = usual_scales(shape, settings)
    if coarsest > allowed:
        raise ValueError(
            f"The image ({size} pixels) is too small for scales ({finest}, {coarsest}): scale {coarsest} needs "
            f"{MIN_COEFFICIENTS * 2**coarsest} pixels a side. Use scales ({min(finest, allowed)}, {allowed})."
        )


def check_on_grid(array: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return a mask or labels as a NumPy array. Raise `ValueError` unless they have the image's shape."""
    own_shape = tuple(np.shape(array))
    if own_shape != shape:
        raise ValueError(f"The shape of {name} is {own_shape}, but the image's is {shape}. They must match.")
    return np.asarray(array)
