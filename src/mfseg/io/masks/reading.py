"""Label images as people save them: any values, palettes, colours, or paint over a picture."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.io.coding import Coding
from mfseg.io.decoding import UnreadableFile
from mfseg.io.images import open_raw
from mfseg.io.limits import MAX_MASK_CLASSES, MAX_MASK_VALUES, check_limit
from mfseg.io.masks.alignment import aligned
from mfseg.io.masks.meaning import as_scribbles, count_objects, with_background
from mfseg.io.masks.smoothed import is_mostly_flat, is_smoothed, sharpened
from mfseg.io.names import holds_outlines
from mfseg.io.source import Source, squeezed
from mfseg.measure.scores import void_value
from mfseg.notices import Notice
from mfseg.settings import MAX_PIXELS, MIN_COEFFICIENTS

_SIDE = 2 * MIN_COEFFICIENTS  # a shorter axis is not the side of an image

Tell = Callable[[str], None]
"""Receives each choice in reading a mask that the user should know of."""


def silent(note: str) -> None:
    pass


def open_mask(
    path: Path, *, over: Source | None = None, series: int | None = None, names: Sequence[str] = ()
) -> Source:
    """With `over`, the axes are put as that image's lie, and a mask that does not fit it is refused.

    Outlines are drawn on the grid of `over`. Their classes are numbered by `names`, if the file gives no numbers.
    """
    if holds_outlines(path):
        return _drawn(path, over, names)
    source = open_raw(path, series).with_marks()
    shape, axes = tuple(source.data.shape), source.axes
    if "?" in axes or "Y" not in axes:
        long = [axis for axis, size in enumerate(shape) if size > 1]
        long = long if len(long) > 1 else list(range(len(shape)))
        if len(long) < 2:
            raise UnreadableFile(f"{path.name} has shape {shape}, so it holds no 2-D mask.")
        letters = ["Z"] * len(shape)
        if "C" in axes and shape[axes.index("C")] > 1 and len(long) > 2:
            letters[long.pop(long.index(axes.index("C")))] = "C"
        elif len(long) > 2 and (
            shape[long[-1]] in (3, 4) or shape[long[-1]] < _SIDE <= min(shape[at] for at in long[-3:-1])
        ):
            letters[long.pop()] = "C"
        letters[long[-2]], letters[long[-1]] = "YX"
        source = replace(source, axes="".join(letters))
    source = source.checked(path.name).upright()
    return source if over is None else aligned(source, over, path.name)


def _drawn(path: Path, over: Source | None, names: Sequence[str]) -> Source:
    from mfseg.io.outlines.files import outline_labels

    if over is None:
        raise UnreadableFile(f"{path.name} holds outlines, which need the image that they were drawn on.")
    notes: list[str] = []
    labels = outline_labels(path, over.geometry, mask_shape(over), notes.append, names)
    return replace(Source.of_array(labels, None), notices=tuple(Notice("mask-reading", note) for note in notes))


def _opened(path: Path, tell: Tell, over: Source | None, series: int | None, names: Sequence[str] = ()) -> Source:
    source = open_mask(path, over=over, series=series, names=names)
    for note in source.notes if over is not None else ():
        tell(note)
    return source


def mask_shape(source: Source) -> tuple[int, ...]:
    return (*squeezed(source.stack_shape), *source.shape)


def read_labels(
    path: Path,
    tell: Tell = silent,
    shape: tuple[int, ...] | None = None,
    *,
    over: Source | None = None,
    series: int | None = None,
    objects: bool = False,
    names: Sequence[str] = (),
) -> Array:
    """Integer labels: 0 is unpainted, and negative means that the file marks the pixel as unlabelled.

    Grey values and palette indices are kept. Colours are numbered from 1 in (red, green, blue) order.
    Axes of length 1 are dropped. A file of another shape than `shape` is refused before it is read.
    `over` is the image that the labels are for, and `series` chooses among several in the file.
    With `objects`, any number of values is accepted if they number objects one by one.
    """
    source = _opened(path, tell, over, series, names)
    if shape is not None and squeezed(shape) != squeezed(mask_shape(source)):
        raise UnreadableFile(f"The shape of {path.name} is {mask_shape(source)}, not {shape}. They must match.")
    return _labels(source, path, tell, objects)


def _labels(source: Source, path: Path, tell: Tell, objects: bool) -> Array:
    if holds_outlines(path):
        return np.asarray(source.data)
    check_limit(path.name, source.data.shape, MAX_MASK_VALUES, "values", "A mask is read whole; use a part of it.")
    stored, coding = _whole(source, source.data), source.coding
    if coding.palette is not None and stored.shape[-1] == 1:
        labels = _from_indices(stored[..., 0], coding, path.name, tell)
    elif has_class_channels(source, stored):
        labels = _from_channels(stored, path.name, tell)
    else:
        labels = _from_pixels(stored, coding, path.name, tell)
    if isinstance(coding.no_data, float) and coding.no_data:  # a no-data value of 0 already means unpainted
        labels = np.where(coding.is_no_data(stored), -1, labels.astype(np.int64))
    if source.gaps is not None:
        labels = np.where(
            _whole(source, source.gaps).any(axis=-1), -1 if coding.no_data else 0, labels.astype(np.int64)
        )
    if labels.max(initial=0) > MAX_MASK_CLASSES and not (objects and count_objects(labels)):
        _check_count(len(np.unique(labels)), path.name)
    return labels


def has_class_channels(source: Source, stored: Array) -> bool:
    """Whether each of the (..., C) channels is the binary mask of one class, and they are not colours."""
    if (count := stored.shape[-1]) < 2 or source.coding.alpha or not ((stored == 0) | (stored == stored.max())).all():
        return False
    if _is_grey(stored).all():
        return False
    axis = source.axes.index("C")
    interleaved = axis == len(source.axes) - 1 or source.described().axes[axis].name == "s"
    if count not in (3, 4):
        return True
    apart = np.count_nonzero(stored, axis=-1).max() == 1
    if count == 3:
        return bool(apart and not interleaved)
    return bool(not interleaved or (apart and stored[..., :3].any()))  # paint is never outside its alpha


def _from_channels(stored: Array, name: str, tell: Tell) -> Array:
    if np.count_nonzero(stored, axis=-1).max() > 1:
        raise UnreadableFile(f"The channels of {name} overlap, so they cannot each be a class. Save one value a pixel.")
    tell(f"Each of the {stored.shape[-1]} channels of {name} was taken as a class.")
    return np.where(stored.any(axis=-1), stored.argmax(axis=-1) + 1, 0)


def _whole(source: Source, data: Any) -> Array:
    """(..., H, W, C), as stored."""
    order = source.label_axes + [axis for axis, letter in enumerate(source.axes) if letter == "C"]
    return np.asarray(data[...]).transpose(order).reshape(*mask_shape(source), -1)


def without_smoothing(pixels: Array, name: str, tell: Tell = silent, lossy: bool = False) -> Array:
    """(..., H, W, C) pixels with hard edges: the same ones, unless they were smoothed or compressed."""
    if not (is_smoothed(pixels) or (lossy and pixels.min() != pixels.max())):
        return pixels
    if not lossy and _is_painted_over(pixels) and not is_mostly_flat(pixels, _is_grey(pixels)):
        return pixels
    if (sharp := sharpened(pixels)) is not None:
        tell(f"{name} is smoothed or JPEG-compressed; each pixel was given the class that it most resembles.")
        return sharp
    if not lossy and _is_painted_over(pixels):
        return pixels
    raise UnreadableFile(
        f"{name} looks like a picture, or its classes cannot be told apart after JPEG compression or smoothing. "
        "Save the mask as PNG or TIFF, without anti-aliasing."
    )


def _from_indices(indices: Array, coding: Coding, name: str, tell: Tell) -> Array:
    indices = indices.astype(np.uint8) if indices.dtype.kind == "b" else indices
    colours = coding.colours(indices)
    if coding.palette_is_data and is_smoothed(colours[..., :3]):
        return _from_pixels(colours, Coding(alpha=(3,)), name, tell)
    indices = without_smoothing(indices[..., None], name, tell)[..., 0] if not coding.palette_is_data else indices
    clear = colours[..., 3] == 0
    if not clear.any() or not (opaque_zero := (indices == 0) & ~clear).any():
        return np.where(clear, 0, indices)
    if colours[opaque_zero][0, :3].any():  # index 0 is a paint like the others
        return np.where(clear, 0, indices.astype(np.int64) + 1)
    return np.where(clear, -1, indices.astype(np.int64))


def _from_pixels(stored: Array, coding: Coding, name: str, tell: Tell) -> Array:
    if not coding.alpha and stored.shape[-1] == 4:
        coding = replace(coding, alpha=(3,))
    pixels, clear = coding.without_alpha(stored), np.zeros(stored.shape[:-1], bool)
    for channel in coding.alpha:  # a soft brush ends where it is half as opaque as its middle
        opacity = stored[..., channel]
        soft = len(np.unique(opacity)) > 4
        clear |= opacity <= (ndimage.maximum_filter(opacity, 5, axes=(-2, -1)) / 2 if soft else 0)
    if coding.no_data is not None and not isinstance(coding.no_data, float):  # a PNG's transparent colour
        clear |= coding.is_no_data(stored)
    if coding.white is not None and (coding.white <= MAX_MASK_CLASSES or pixels.max() > MAX_MASK_CLASSES):
        pixels = coding.inverted(pixels)  # but small numbers among 256 are class numbers, not shades of white
        tell(f"{name} is stored with white as zero. It was read as it is displayed: black is 0.")
    if pixels.shape[-1] > 1 and _is_grey(pixels)[~clear].all():
        pixels = pixels[..., :1]
    if not clear.any():
        pixels = without_smoothing(pixels, name, tell, coding.lossy)
        if pixels.shape[-1] == 1 or (grey := _is_grey(pixels)).all():
            return _from_values(pixels[..., 0], name)
        return _from_colours(pixels, ~grey if _is_painted_over(pixels) else np.asarray(pixels.any(axis=-1)), name)
    if pixels[~clear].any(axis=-1).all():  # otherwise black is a paint, and cannot stand for what is transparent
        pixels = without_smoothing(pixels * ~clear[..., None], name, tell)
        clear |= ~pixels.any(axis=-1)
        if pixels.shape[-1] == 1:
            return _from_values(pixels[..., 0], name)
    return _from_colours(pixels, ~clear, name)


def _is_grey(pixels: Array) -> Array:
    return np.asarray((pixels == pixels[..., :1]).all(axis=-1))


def _is_painted_over(pixels: Array) -> bool:
    """Whether these are colours on a grey picture."""
    grey = _is_grey(pixels)
    return not grey.all() and len(np.unique(pixels[grey][:, 0])) > 8


def _check_count(count: int, name: str) -> None:
    if count > MAX_MASK_CLASSES + 1:
        raise UnreadableFile(
            f"{name} has {count} distinct values, so it looks like a picture, not a mask of up to "
            f"{MAX_MASK_CLASSES} classes. Masks must be saved without JPEG compression or smoothing."
        )


def _from_values(values: Array, name: str) -> Array:
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    if values.dtype.kind in "iu":
        return values
    if values.dtype.kind != "f":
        raise UnreadableFile(f"{name} holds values of type {values.dtype}, not class numbers.")
    values = np.where(np.isfinite(values) & (values >= 0), values, -1)
    if (values % 1).any() or values.max() > 2**53:
        distinct = np.unique(values[values > 0])
        _check_count(len(distinct), name)
        values = np.where(values < 0, -1, np.searchsorted(distinct, values, "right"))
    return values.astype(np.int64)


def _from_colours(pixels: Array, painted: Array, name: str) -> Array:
    numbers = np.zeros(np.count_nonzero(painted), np.int64)
    for channel in pixels[painted].T:
        levels, ranks = np.unique(channel, return_inverse=True)
        colours, numbers = np.unique(numbers * len(levels) + ranks, return_inverse=True)
        _check_count(len(colours), name)
    labels = np.zeros(painted.shape, np.uint8)
    labels[painted] = numbers + 1
    return labels


def read_scribbles(
    path: Path,
    n_classes: int,
    tell: Tell = silent,
    *,
    over: Source | None = None,
    series: int | None = None,
    unlabelled: str = "auto",
    names: Sequence[str] = (),
) -> Array:
    """Scribbles numbered 1..K. Values past K, such as 128 and 255, are renumbered in increasing order."""
    plane = (over or open_mask(path, series=series)).shape
    check_limit(path.name, plane, MAX_PIXELS, "pixels", "Scribbles are for one whole plane or volume.")
    stored = read_labels(path, tell, over=over, series=series, objects=True, names=names)
    stored = as_scribbles(stored, path.name, unlabelled, tell)
    if unlabelled == "background":
        return with_background(_numbered(np.maximum(stored, 0), path, n_classes - 1, tell), stored)
    return _numbered(np.maximum(stored, 0), path, n_classes, tell)


def _numbered(labels: Array, path: Path, n_classes: int, tell: Tell) -> Array:
    if labels.max() <= n_classes:
        return labels
    values = np.unique(labels[labels > 0])
    if (void := void_value(labels)) is not None:
        mostly_void = np.mean(labels == void) > 0.5
        if mostly_void and not labels.all():
            raise UnreadableFile(
                f"{path.name} is mostly {void}, and also holds 0: either could mean unpainted. "
                "Save unpainted pixels as 0, and the scribbles as 1, 2 and so on."
            )
        if mostly_void or len(values) > n_classes:
            tell(f"In {path.name}, {void} was taken as an ignore value, not as a class.")
            labels, values = np.where(labels == void, 0, labels), values[:-1]
    if len(values) > n_classes:
        raise UnreadableFile(
            f"{path.name} holds scribbles of {len(values)} classes, but K leaves room for {n_classes}."
        )
    if values[-1] <= n_classes:
        return labels
    tell(f"The values {', '.join(map(str, values))} of {path.name} were renumbered in order, since one is past K.")
    return np.asarray(np.searchsorted(values, labels, "right"))


@dataclass(frozen=True)
class LargeRegion:
    """A mask that is read in windows, where a pixel is inside unless it is 0, black or missing."""

    path: Path
    source: Source

    @property
    def shape(self) -> tuple[int, ...]:
        return mask_shape(self.source)

    def __getitem__(self, key: Any) -> Array:
        if slices := [at for at, part in enumerate(key[:-2]) if isinstance(part, slice)]:
            at = slices[0]
            return np.stack([self[(*key[:at], one, *key[at + 1 :])] for one in range(self.shape[at])[key[at]]])
        position = iter(key[:-2])
        index = tuple(next(position) if size > 1 else 0 for size in self.source.stack_shape)
        return np.asarray(np.ma.filled(self.source.read(index, key[-2:]) > 0, False).any(axis=-1))


def read_region(path: Path, tell: Tell = silent, *, over: Source | None = None, series: int | None = None) -> Any:
    """True where an image is to be analysed."""
    source = _opened(path.absolute(), tell, over, series)
    if (
        math.prod(mask_shape(source)) > MAX_PIXELS
        and getattr(source.data, "windowed", False)
        and not source.coding.lossy
    ):
        return LargeRegion(path.absolute(), replace(source, coding=replace(source.coding, palette_is_data=False)))
    labels = _labels(source, path, tell, objects=True)
    if (void := void_value(labels)) is not None:
        tell(f"In {path.name}, {void} may be an ignore value. Like every value but 0, it was analysed.")
    if labels.min() > 0:
        tell(f"{path.name} holds no 0, so the whole image was analysed. Save what is to be left out as 0.")
    return labels > 0
