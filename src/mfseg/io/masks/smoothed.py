"""Recover the classes of a mask whose edges were anti-aliased, resized or JPEG-compressed.

A class is a colour that fills areas. A blend is a colour that only leads from one class to another. Every function
takes (..., H, W, C) pixels, and looks at neighbours within a plane.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.io.limits import MAX_MASK_CLASSES

# These three are in grey levels of 255.
_NOISE = 24  # Values that are closer than this are one class.
_FLAT_RANGE = 6  # Inside a class, the values of a pixel's neighbours span no more than this.
_SNAP = 6  # JPEG shifts black and white by up to this much.

_FEWEST_BLENDS = 3  # One or two values along a border are more likely a class, or an ignore value.
_FEWEST_FLAT_PIXELS = 12
_SEARCH_WIDTH = 11  # A blend's classes are looked for in a window of this many pixels a side.


def _find_extremes(pixels: Array) -> tuple[Array, Array]:
    """Return the lowest and the highest value of each channel in each pixel's 3 × 3 neighbourhood."""
    lowest = ndimage.minimum_filter(pixels, 3, axes=(-3, -2))
    highest = ndimage.maximum_filter(pixels, 3, axes=(-3, -2))
    return lowest, highest


def _scale_to_bytes(pixels: Array) -> tuple[Array, float]:
    """Return the pixels from 0 to 255, and the size of one such level."""
    if pixels.dtype == np.uint8:
        return pixels, 1.0
    brightest = float(pixels.max())
    level_size = 1.0
    if brightest > 255 or (pixels.dtype.kind == "f" and brightest > 0 and (pixels % 1).any()):
        level_size = brightest / 255
    return np.round(pixels / np.float32(level_size)).clip(0, 255).astype(np.uint8), level_size


def _encode_colours(pixels: Array) -> Array:
    """Return one whole number for each colour of up to three 8-bit channels."""
    codes = pixels[..., 0].astype(np.int32)
    for channel in range(1, pixels.shape[-1]):
        codes = codes << 8 | pixels[..., channel]
    return codes


def is_smoothed(pixels: Array) -> bool:
    """Tell whether several of the colours are blends."""
    n_channels = pixels.shape[-1]
    if n_channels > 3 or pixels.dtype == bool or not np.isfinite(pixels).all() or pixels.min() < 0:
        return False
    pixels, _ = _scale_to_bytes(pixels)
    if pixels.max() < 2 * _NOISE:
        return False
    codes = _encode_colours(pixels)
    colours, counts = np.unique(codes, return_counts=True)
    if len(colours) < _FEWEST_BLENDS + 2:
        return False

    def count_by_colour(is_counted: Any) -> Array:
        return np.bincount(np.searchsorted(colours, codes[is_counted]), minlength=len(colours))

    lowest, highest = _find_extremes(pixels)
    n_between = count_by_colour(((lowest < pixels) & (pixels < highest)).any(axis=-1))
    n_flat = count_by_colour((lowest == highest).all(axis=-1))
    fills_areas = n_flat > counts / 100
    is_blend = (n_between > counts / 2) & ~fills_areas
    if np.count_nonzero(is_blend) < _FEWEST_BLENDS:
        return False
    # Small objects with a number each are also thin and lie between others, but their numbers leave no wide gap.
    gaps = np.diff(colours[fills_areas])
    return n_channels > 1 or len(gaps) == 0 or bool(gaps.max() >= _NOISE)


def is_mostly_flat(pixels: Array, where: Array) -> bool:
    """Tell paint, which is mostly flat, from a picture, which is not, however smooth it is."""
    pixels, _ = _scale_to_bytes(pixels)
    lowest, highest = _find_extremes(pixels)
    is_flat = (lowest == highest).all(axis=-1)
    return bool(is_flat[where].mean() > 0.5)


def sharpen(pixels: Array) -> Array | None:
    """Return each pixel as the colour of the class that it most resembles, or None if classes cannot be told apart."""
    if pixels.shape[-1] > 3:
        return None
    byte_pixels, level_size = _scale_to_bytes(pixels)
    lowest, highest = _find_extremes(byte_pixels)
    local_ranges = (highest - lowest).max(axis=-1)
    class_colours = _find_class_colours(byte_pixels, local_ranges)
    if class_colours is None:
        return None
    classes, distances, n_nearby = _classify_pixels(byte_pixels, local_ranges, class_colours)

    is_blend = distances > _NOISE * np.sqrt(pixels.shape[-1])
    if is_blend.mean() > 0.3:
        return None
    # Blends that do not lie between two classes may be a thin class of their own.
    n_stray = np.count_nonzero(is_blend & (n_nearby < 2))
    is_black_and_white = class_colours.shape == (2, 1) and np.ptp(class_colours) >= np.ptp(byte_pixels) - _NOISE
    if not is_black_and_white and n_stray > max(0.1 * is_blend.sum(), _FEWEST_FLAT_PIXELS):
        return None
    class_colours[class_colours <= _SNAP] = 0
    class_colours[class_colours >= 255 - _SNAP] = 255
    if (local_ranges == 0).mean() < 0.25 and not np.isin(class_colours, (0, 255)).all():
        return None  # It is a picture with two tones.
    return (class_colours * level_size).astype(pixels.dtype)[classes]


def _classify_pixels(pixels: Array, local_ranges: Array, class_colours: Array) -> tuple[Array, Array, Array]:
    """Return each pixel's class, its distance from the nearest class colour, and how many classes are near it.

    Where two or more classes are near, the pixel gets the most similar of those. So a border between black and white,
    which passes through grey, does not get a grey class that lies elsewhere.
    """
    distances = np.full(local_ranges.shape, np.inf, np.float32)
    classes = np.zeros(local_ranges.shape, np.uint8)
    nearby_distances = distances.copy()
    nearby_classes = classes.copy()
    n_nearby = classes.copy()
    for number, colour in enumerate(class_colours):
        distance = np.linalg.norm(pixels - colour, axis=-1)
        is_closer = distance < distances
        distances[is_closer] = distance[is_closer]
        classes[is_closer] = number

        is_inside = (local_ranges <= _NOISE) & (distance <= _NOISE)
        is_nearby = ndimage.maximum_filter(is_inside, _SEARCH_WIDTH, axes=(-2, -1))
        n_nearby += is_nearby
        is_closer = is_nearby & (distance < nearby_distances)
        nearby_distances[is_closer] = distance[is_closer]
        nearby_classes[is_closer] = number
    return np.where(n_nearby > 1, nearby_classes, classes), distances, n_nearby


def _find_class_colours(pixels: Array, local_ranges: Array) -> Array | None:
    """Return the (classes, C) colours that fill areas, or None if there are too few, too many or two too alike.

    The commonest colour of the flat pixels is a class, and takes all those within the noise of it. This is repeated.
    """
    is_flat = local_ranges <= _FLAT_RANGE
    flat_pixels = pixels[is_flat]
    _, first_pixels, colour_numbers, counts = np.unique(
        _encode_colours(flat_pixels), return_index=True, return_inverse=True, return_counts=True
    )
    colours = flat_pixels[first_pixels].astype(np.float32)
    n_exactly_flat = np.bincount(colour_numbers[local_ranges[is_flat] == 0], minlength=len(colours))
    class_colours: list[Array] = []
    while counts.max(initial=0) >= _FEWEST_FLAT_PIXELS and len(class_colours) <= MAX_MASK_CLASSES:
        commonest = counts.argmax()
        is_close = (np.abs(colours - colours[commonest]).max(axis=1) <= _NOISE) & (counts > 0)
        second_largest_area = np.sort(np.append(n_exactly_flat[is_close], 0))[-2]
        if second_largest_area > max(n_exactly_flat[commonest] / 10, 64):  # Noise would mix these two classes.
            return None
        class_colours.append(colours[commonest])
        counts[is_close] = 0
    if not 2 <= len(class_colours) <= MAX_MASK_CLASSES:
        return None
    return np.array(class_colours)
