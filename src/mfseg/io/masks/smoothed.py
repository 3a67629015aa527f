"""Recover the classes of a mask whose edges were anti-aliased, resized or JPEG-compressed."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.io.limits import MAX_MASK_CLASSES

# In grey levels of 255.
_NOISE = 24  # values closer than this are one class
_FLAT = 6  # the range of values among the neighbours of a pixel that is inside a class
_SNAP = 6  # JPEG shifts black and white by up to this much

_FEWEST_BLENDS = 3  # one or two values along a border are more likely a class, or an ignore value
_FEWEST_FLAT_PIXELS = 12
_REACH = 11  # the width of the window in which a blend's classes are looked for


def _make_window(pixels: Array, side: int) -> tuple[int, ...]:
    return (1,) * (pixels.ndim - 3) + (side, side, 1)


def _find_extremes(pixels: Array) -> tuple[Array, Array]:
    return ndimage.minimum_filter(pixels, _make_window(pixels, 3)), ndimage.maximum_filter(
        pixels, _make_window(pixels, 3)
    )


def _scale_to_bytes(pixels: Array) -> tuple[Array, float]:
    """Return the pixels from 0 to 255, and the size of one such level."""
    if pixels.dtype == np.uint8:
        return pixels, 1.0
    top = float(pixels.max())
    level = top / 255 if top > 255 or (pixels.dtype.kind == "f" and top > 0 and (pixels % 1).any()) else 1.0
    return np.round(pixels / np.float32(level)).clip(0, 255).astype(np.uint8), level


def _encode_colours(pixels: Array) -> Array:
    """Return one whole number for each colour."""
    codes = pixels[..., 0].astype(np.int32)
    for channel in range(1, pixels.shape[-1]):
        codes = codes << 8 | pixels[..., channel]
    return codes


def is_smoothed(pixels: Array) -> bool:
    """Tell whether several values of (..., H, W, C) pixels fill no area, and only lead from one value to another."""
    if pixels.shape[-1] > 3 or pixels.dtype.kind == "b" or not np.isfinite(pixels).all() or pixels.min() < 0:
        return False
    pixels = _scale_to_bytes(pixels)[0]
    codes = _encode_colours(pixels)
    if pixels.max() < 2 * _NOISE or len(np.unique(codes)) < _FEWEST_BLENDS + 2:
        return False
    low, high = _find_extremes(pixels)
    values, counts = np.unique(codes, return_counts=True)
    between, flat = (
        np.bincount(np.searchsorted(values, codes[chosen]), minlength=len(values))
        for chosen in (((low < pixels) & (pixels < high)).any(axis=-1), (low == high).all(axis=-1))
    )
    blends = (between > counts / 2) & (flat <= counts / 100)
    # Small objects with a number each are also thin and lie between others, but their numbers use up the range.
    solid = np.sort(values[flat > counts / 100])
    spread = pixels.shape[-1] > 1 or len(solid) < 2 or np.diff(solid).max() >= _NOISE
    return bool(np.count_nonzero(blends) >= _FEWEST_BLENDS and spread)


def is_mostly_flat(pixels: Array, where: Array) -> bool:
    """Tell paint, which is mostly flat, from a picture, which is not, however smooth."""
    low, high = _find_extremes(_scale_to_bytes(pixels)[0])
    return bool((low == high).all(axis=-1)[where].mean() > 0.5)


def sharpened(pixels: Array) -> Array | None:
    """Return each pixel as the class that it most resembles, or None if the classes cannot be told apart."""
    if pixels.shape[-1] > 3:
        return None
    small, size = _scale_to_bytes(pixels)
    low, high = _find_extremes(small)
    ranges = (high - low).max(axis=-1)
    levels = _find_levels(small, ranges)
    if levels is None:
        return None
    distances = np.full((2, *ranges.shape), np.inf, np.float32)  # to the nearest class of all, and of those nearby
    nearest = np.zeros(distances.shape, np.uint8)
    n_nearby = np.zeros(ranges.shape, np.uint8)
    for number, level in enumerate(levels):
        distance = np.linalg.norm(small - level, axis=-1)
        nearby = ndimage.maximum_filter((ranges <= _NOISE) & (distance <= _NOISE), _make_window(small, _REACH)[:-1])
        n_nearby += nearby
        for among, allowed in enumerate((True, nearby)):
            closer = (distance < distances[among]) & allowed
            distances[among, closer] = distance[closer]
            nearest[among, closer] = number
    blends = distances[0] > _NOISE * np.sqrt(small.shape[-1])
    stray = np.count_nonzero(blends & (n_nearby < 2))  # these may be a thin class of their own
    black_and_white = levels.shape == (2, 1) and np.ptp(levels) >= np.ptp(small) - _NOISE
    if blends.mean() > 0.3 or (not black_and_white and stray > max(0.1 * blends.sum(), _FEWEST_FLAT_PIXELS)):
        return None
    levels = np.where(levels <= _SNAP, 0, np.where(levels >= 255 - _SNAP, 255, levels))
    if (ranges == 0).mean() < 0.25 and not np.isin(levels, (0, 255)).all():  # a picture with two tones
        return None
    # A border between black and white passes through grey, which is a class only where grey is nearby.
    return np.asarray((levels * size).astype(pixels.dtype)[np.where(n_nearby > 1, nearest[1], nearest[0])])


def _find_levels(pixels: Array, ranges: Array) -> Array | None:
    """Return the (classes, C) values that fill areas."""
    inside = pixels[ranges <= _FLAT]
    _, first, number, counts = np.unique(
        _encode_colours(inside), return_index=True, return_inverse=True, return_counts=True
    )
    exact = np.bincount(number[ranges[ranges <= _FLAT] == 0], minlength=len(counts))
    colours = inside[first].astype(np.float32)
    levels: list[Array] = []
    while counts.max(initial=0) >= _FEWEST_FLAT_PIXELS and len(levels) <= MAX_MASK_CLASSES:
        top = counts.argmax()
        close = (np.abs(colours - colours[top]).max(axis=1) <= _NOISE) & (counts > 0)
        if np.sort(np.append(exact[close], 0))[-2] > max(exact[top] / 10, 64):  # two classes that noise would mix
            return None
        levels.append(colours[top])
        counts[close] = 0
    return np.array(levels) if 2 <= len(levels) <= MAX_MASK_CLASSES else None
