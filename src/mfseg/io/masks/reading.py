"""Label images as people save them: any values, palettes, colours, or paint over a picture."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.io.coding import Coding
from mfseg.io.decoding import UnreadableFile
from mfseg.io.images import open_raw
from mfseg.io.limits import MAX_MASK_CLASSES, MAX_MASK_VALUES, check_limit
from mfseg.io.masks.alignment import aligned
from mfseg.io.masks.smoothed import is_mostly_flat, is_smoothed, sharpened
from mfseg.io.names import holds_outlines
from mfseg.io.source import Source, squeezed
from mfseg.settings import MIN_COEFFICIENTS

_SIDE = 2 * MIN_COEFFICIENTS  # a shorter axis is not the side of an image
_MOST_COLOURS = 2**16

Tell = Callable[[str], None]
"""Receives each choice in reading a mask that the user should know of."""


def silent(note: str) -> None:
    """Drop a note."""


def open_mask(path: Path, *, over: Source | None = None, series: int | None = None, tell: Tell = silent) -> Source:
    """Open a label image. With `over`, its axes are put as that image's lie, and one that does not fit is refused."""
    if holds_outlines(path):
        raise UnreadableFile(f"{path.name} holds outlines, which need the image that they were drawn on.")
    source = open_raw(path, series).with_marks()
    if "?" in source.axes or "Y" not in source.axes:
        source = replace(source, axes=_guess_axes(source, path.name))
    source = source.checked(path.name).upright()
    if over is None:
        return source
    source = aligned(source, over, path.name)
    for note in source.notes:
        tell(note)
    return source


def _guess_axes(source: Source, name: str) -> str:
    """Return the part of each axis. The last two long axes are the plane, unless the very last holds channels."""
    shape = tuple(source.data.shape)
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    if len(long_axes) < 2:
        long_axes = list(range(len(shape)))
    if len(long_axes) < 2:
        raise UnreadableFile(f"{name} has shape {shape}, so it holds no 2-D mask.")
    letters = ["Z"] * len(shape)
    if len(long_axes) > 2:
        *_, height, width, last = (shape[axis] for axis in long_axes)
        if source.n_channels > 1:
            letters[source.axes.index("C")] = "C"
        elif last in (3, 4) or last < _SIDE <= min(height, width):
            letters[long_axes[-1]] = "C"
    *_, rows, columns = (axis for axis in long_axes if letters[axis] != "C")
    letters[rows] = "Y"
    letters[columns] = "X"
    return "".join(letters)


def mask_shape(source: Source) -> tuple[int, ...]:
    """Return the shape of an image's labels, without the stack's axes of length 1."""
    return (*squeezed(source.stack_shape), *source.shape)


def read_labels(path: Path, tell: Tell = silent, *, over: Source | None = None) -> Array:
    """Return the values of one label image, without deciding what they mean."""
    return read_values(open_mask(path, over=over, tell=tell), path.name, tell).values


class Values(NamedTuple):
    """A label image as whole numbers: 0 is unpainted, and a negative one is marked as unlabelled."""

    values: Array
    colours: dict[int, str]  # of the values that have one
    are_numbers: bool = True  # False if the values only count the colours of this file


def read_values(source: Source, name: str, tell: Tell = silent) -> Values:
    """Read a label image. Grey values and palette indices are kept, and colours are counted from 1."""
    check_limit(name, source.data.shape, MAX_MASK_VALUES, "values", "A mask is read whole; use a part of it.")
    stored = _read_whole(source, source.data)
    coding = source.coding
    if coding.palette is not None and stored.shape[-1] == 1:
        labels = _read_indices(stored[..., 0], coding, name, tell)
    elif _has_class_channels(source, stored):
        labels = Values(_number_channels(stored, name, tell), {})
    else:
        labels = _read_pixels(stored, coding, name, tell)
    values = labels.values
    if isinstance(coding.no_data, float) and coding.no_data:  # a no-data value of 0 already means unpainted
        values = np.where(coding.is_no_data(stored), -1, values.astype(np.int64))
    if source.gaps is not None:
        gaps = _read_whole(source, source.gaps).any(axis=-1)
        values = np.where(gaps, -1 if coding.no_data else 0, values.astype(np.int64))
    return labels._replace(values=values)


def _has_class_channels(source: Source, stored: Array) -> bool:
    """Tell whether each of the (..., C) channels is the binary mask of one class, and they are not colours."""
    count = stored.shape[-1]
    if count < 2 or source.coding.alpha or not ((stored == 0) | (stored == stored.max())).all():
        return False
    if _is_grey(stored).all():
        return False
    if count not in (3, 4):
        return True
    apart = np.count_nonzero(stored, axis=-1).max() == 1
    if count == 3:
        return bool(apart and not source.is_interleaved)
    return bool(not source.is_interleaved or (apart and stored[..., :3].any()))  # paint is never outside its alpha


def _number_channels(stored: Array, name: str, tell: Tell) -> Array:
    if np.count_nonzero(stored, axis=-1).max() > 1:
        raise UnreadableFile(f"The channels of {name} overlap, so they cannot each be a class. Save one value a pixel.")
    tell(f"Each of the {stored.shape[-1]} channels of {name} was taken as a class.")
    return np.where(stored.any(axis=-1), stored.argmax(axis=-1) + 1, 0)


def _read_whole(source: Source, data: Any) -> Array:
    """Read all of `data` as (..., H, W, C), with its values as stored."""
    order = source.label_axes + [axis for axis, letter in enumerate(source.axes) if letter == "C"]
    return np.asarray(data[...]).transpose(order).reshape(*mask_shape(source), -1)


def without_smoothing(pixels: Array, name: str, tell: Tell = silent, lossy: bool = False) -> Array:
    """Return (..., H, W, C) pixels with hard edges: the same ones, unless they were smoothed or compressed."""
    if not (is_smoothed(pixels) or (lossy and pixels.min() != pixels.max())):
        return pixels
    if not lossy and _is_painted_over(pixels) and not is_mostly_flat(pixels, _is_grey(pixels)):
        return pixels
    sharp = sharpened(pixels)
    if sharp is not None:
        tell(f"{name} is smoothed or JPEG-compressed; each pixel was given the class that it most resembles.")
        return sharp
    if not lossy and _is_painted_over(pixels):
        return pixels
    raise UnreadableFile(
        f"{name} looks like a picture, or its classes cannot be told apart after JPEG compression or smoothing. "
        "Save the mask as PNG or TIFF, without anti-aliasing."
    )


def _read_indices(indices: Array, coding: Coding, name: str, tell: Tell) -> Values:
    """Read a palette image. A transparent index is unpainted, or else unlabelled if index 0 is black."""
    indices = indices.astype(np.uint8) if indices.dtype.kind == "b" else indices
    colours = coding.colours(indices)
    clear = colours[..., 3] == 0
    is_zero_a_paint = colours[(indices == 0) & ~clear][:1, :3].any()
    if not coding.palette_is_data:
        indices = without_smoothing(indices[..., None], name, tell)[..., 0]
    elif is_smoothed(colours[..., :3]) or (is_zero_a_paint and not colours[..., :3].any(axis=-1).all()):
        return _read_pixels(colours, Coding(alpha=(3,)), name, tell)  # the indices of a reduced picture mean nothing
    values = np.where(clear, 0, indices)
    if clear.any() and is_zero_a_paint:
        values = np.where(clear, 0, indices.astype(np.int64) + 1)
    elif clear.any() and not indices[~clear].all():
        values = np.where(clear, -1, indices.astype(np.int64))
    if not coding.palette_is_data:
        return Values(values, {})
    distinct, first = np.unique(values, return_index=True)
    return Values(values, dict(zip(distinct.tolist(), _name_colours(colours.reshape(-1, 4)[first]), strict=True)))


def _read_pixels(stored: Array, coding: Coding, name: str, tell: Tell) -> Values:
    """Read grey or coloured pixels. What is transparent is unpainted, or else what is black."""
    if not coding.alpha and stored.shape[-1] == 4:
        coding = replace(coding, alpha=(3,))
    pixels = coding.without_alpha(stored)
    clear = np.zeros(stored.shape[:-1], bool)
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
        grey = _is_grey(pixels)
        if pixels.shape[-1] == 1 or grey.all():
            return _read_greys(pixels[..., 0], name, coding.lossy)
        return _number_colours(pixels, ~grey if _is_painted_over(pixels) else np.asarray(pixels.any(axis=-1)), name)
    if pixels[~clear].any(axis=-1).all():  # otherwise black is a paint, and cannot stand for what is transparent
        pixels = without_smoothing(pixels * ~clear[..., None], name, tell)
        clear |= ~pixels.any(axis=-1)
        if pixels.shape[-1] == 1:
            return _read_greys(pixels[..., 0], name)
    return _number_colours(pixels, ~clear, name)


def _is_grey(pixels: Array) -> Array:
    return np.asarray((pixels == pixels[..., :1]).all(axis=-1))


def _is_painted_over(pixels: Array) -> bool:
    """Tell whether these are colours on a grey picture."""
    grey = _is_grey(pixels)
    return not grey.all() and len(np.unique(pixels[grey][:, 0])) > 8


def refuse_picture(name: str, n_values: int) -> UnreadableFile:
    """Return the error for a file with too many values to be a mask."""
    return UnreadableFile(
        f"{name} has {n_values} distinct values, so it looks like a picture, not a mask of up to "
        f"{MAX_MASK_CLASSES} classes or of numbered objects. Masks must be saved without JPEG compression or smoothing."
    )


def _read_greys(values: Array, name: str, lossy: bool = False) -> Values:
    """Read grey values as numbers. Fractions, and the levels of a JPEG, count as colours."""
    if values.dtype.kind not in "biuf":
        raise UnreadableFile(f"{name} holds values of type {values.dtype}, not class numbers.")
    if values.dtype.kind == "b":
        values = values.astype(np.uint8)
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values) & (values >= 0), values, -1)
        if (values % 1).any() or values.max() > 2**53:
            shades = _number_colours(values[..., None], values > 0, name)
            return shades._replace(values=np.where(values < 0, -1, shades.values.astype(np.int64)))
        values = values.astype(np.int64)
    if not lossy:
        return Values(values, {})
    levels = np.unique(values)  # they differ a little from file to file, as colours do
    return Values(values, dict(zip(levels.tolist(), _name_colours(levels[:, None]), strict=True)), are_numbers=False)


def _number_colours(pixels: Array, painted: Array, name: str) -> Values:
    """Number the colours of the painted pixels from 1, in (red, green, blue) order."""
    paints = pixels[painted]
    numbers = np.zeros(len(paints), np.int64)
    for channel in paints.T:
        levels, ranks = np.unique(channel, return_inverse=True)
        _, first, numbers = np.unique(numbers * len(levels) + ranks, return_index=True, return_inverse=True)
        if len(first) > _MOST_COLOURS:
            raise refuse_picture(name, len(first))
    values = np.zeros(painted.shape, np.min_scalar_type(len(first)))
    values[painted] = numbers + 1
    colours = _name_colours(paints[first])
    return Values(values, dict(enumerate(colours, 1)), are_numbers=len(set(colours)) < len(colours))


def _name_colours(colours: Array) -> list[str]:
    """Write (n, C) colours or greys of any depth as #rrggbb."""
    top = colours.max(initial=0)
    white = next((level for level in (1, 255) if top <= level), 65535)
    levels = np.round(colours.astype(float) * 255 / white).clip(0, 255).astype(np.uint8)
    return [f"#{np.resize(colour, 3).tobytes().hex()}" for colour in levels]
