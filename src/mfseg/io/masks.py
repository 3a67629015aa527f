"""Label images as people save them: any values, palettes, colours, or paint over a picture."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mfseg.compute import Array
from mfseg.io.decoding import UnreadableFile
from mfseg.io.images import open_raw

_MAX_CLASSES = 64


def read_labels(path: Path) -> Array:
    """Integer labels: 0 is unpainted, and negative means that the file marks the pixel as unlabelled.

    Grey values and palette indices are kept. Colours are numbered from 1 in (red, green, blue) order.
    """
    source = open_raw(path, keep_indices=True)
    pixels = np.asarray(source.data[...])
    axes = source.axes
    if "C" not in axes and pixels.ndim == 3 and pixels.shape[-1] in (3, 4):
        axes = "YXC"
    transparent = None
    if "C" in axes:
        pixels = np.moveaxis(pixels, axes.index("C"), -1)
        if source.has_alpha or pixels.shape[-1] == 4:
            pixels, transparent = pixels[..., :-1], pixels[..., -1] == 0
        labels = _from_colours(pixels, transparent, path)
    else:
        labels = _from_values(pixels, path)
    if source.no_data:  # a no-data value of 0 already means unpainted
        labels = np.where(labels == source.no_data, -1, labels.astype(np.int64))
    small = labels.dtype.kind == "u" and labels.max(initial=0) <= _MAX_CLASSES
    if not small:
        _check_count(len(np.unique(labels)), path)
    return labels


def _check_count(count: int, path: Path) -> None:
    if count > _MAX_CLASSES + 1:
        raise UnreadableFile(
            f"{path.name} has {count} distinct values, so it looks like a picture, not a mask of classes. "
            "Masks must be saved without JPEG compression or smoothing."
        )


def _from_values(values: Array, path: Path) -> Array:
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    if values.dtype.kind in "iu":
        return values
    values = np.where(np.isfinite(values), values, -1)
    if (values % 1).any():
        distinct = np.unique(values[values > 0])
        _check_count(len(distinct), path)
        values = np.where(values < 0, -1, np.searchsorted(distinct, values, "right"))
    return values.astype(np.int64)


def _from_colours(pixels: Array, transparent: Array | None, path: Path) -> Array:
    grey = (pixels == pixels[..., :1]).all(axis=-1)
    if transparent is not None and transparent.any():
        painted = ~transparent
        if grey[painted].all() and pixels[painted].all():
            return _from_values(pixels[..., 0] * painted, path)
    elif grey.all():
        return _from_values(pixels[..., 0], path)
    elif len(np.unique(pixels[grey][:, 0])) > 8:  # colours painted over the grey picture
        painted = ~grey
    else:
        painted = np.asarray(pixels.any(axis=-1))
    codes = np.zeros(np.count_nonzero(painted), np.int64)
    for channel in pixels[painted].T:
        levels, ranks = np.unique(channel, return_inverse=True)
        codes = codes * len(levels) + ranks
    colours, numbers = np.unique(codes, return_inverse=True)
    _check_count(len(colours), path)
    labels = np.zeros(painted.shape, np.uint8)
    labels[painted] = numbers + 1
    return labels


def read_scribbles(path: Path, n_classes: int) -> Array:
    """Strokes numbered 1..K. Values past K, such as 128 and 255, are renumbered in increasing order."""
    labels = np.maximum(read_labels(path), 0)
    if labels.max() <= n_classes:
        return labels
    values = np.unique(labels[labels > 0])
    if len(values) > n_classes:
        raise UnreadableFile(f"{path.name} holds strokes of {len(values)} classes, but K is {n_classes}.")
    return np.asarray(np.searchsorted(values, labels, "right"))
