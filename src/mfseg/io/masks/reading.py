"""Read label images as people save them: as any numbers, a palette, colours, or paint over a picture."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.io.axes import SHORTEST_SIDE
from mfseg.io.coding import Coding
from mfseg.io.decoding import UnreadableFile
from mfseg.io.images import open_raw
from mfseg.io.limits import MAX_MASK_CLASSES, MAX_MASK_VALUES, check_limit
from mfseg.io.masks.alignment import align_mask
from mfseg.io.masks.smoothed import is_mostly_flat, is_smoothed, sharpen
from mfseg.io.names import holds_outlines
from mfseg.io.source import Source, squeeze_shape

_MOST_COLOURS = 2**16
_MOST_GREYS_IN_PAINT = 8  # More greys than this, beside colours, are a picture under the paint.
_MOST_HARD_OPACITIES = 4  # More levels of opacity than this come from a soft brush.

Tell = Callable[[str], None]
"""A function that receives a sentence for each choice that the user should know of."""


def silent(note: str) -> None:
    """Drop a note. This is the `Tell` for callers that want none."""


class Values(NamedTuple):
    """A label image as whole numbers: 0 is unpainted, and a negative one is marked as unlabelled."""

    values: Array
    colours: dict[int, str]  # of the values that have one
    are_numbers: bool = True  # False if the values only count the colours of this file


def open_mask(path: Path, *, over: Source | None = None, series: int | None = None, tell: Tell = silent) -> Source:
    """Open a label image. With `over`, its axes are put as that image's lie, and one that does not fit is refused."""
    if holds_outlines(path):
        raise UnreadableFile(f"{path.name} holds outlines, which need the image that they were drawn on.")
    mask = open_raw(path, series).keep_data_bar()
    if "?" in mask.axes or "Y" not in mask.axes:
        mask = replace(mask, axes=_guess_roles(mask, path.name))
    mask = mask.checked(path.name).turn_upright()
    if over is not None:
        mask = align_mask(mask, over, path.name)
        for note in mask.notes:
            tell(note)
    return mask


def _guess_roles(mask: Source, name: str) -> str:
    """Return the role of each axis. The last two long axes are the plane, unless the very last holds channels."""
    shape = tuple(mask.data.shape)
    if len(shape) < 2:
        raise UnreadableFile(f"{name} has shape {shape}, so it holds no 2-D mask.")
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    if len(long_axes) < 2:
        long_axes = list(range(len(shape)))
    roles = ["Z"] * len(shape)
    if len(long_axes) > 2:
        height, width, last_size = (shape[axis] for axis in long_axes[-3:])
        if mask.n_channels > 1:
            roles[mask.axes.index("C")] = "C"
        elif last_size in (3, 4) or last_size < SHORTEST_SIDE <= min(height, width):
            roles[long_axes[-1]] = "C"
    *_, row_axis, column_axis = (axis for axis in long_axes if roles[axis] != "C")
    roles[row_axis] = "Y"
    roles[column_axis] = "X"
    return "".join(roles)


def get_mask_shape(source: Source) -> tuple[int, ...]:
    """Return the shape of an image's labels, without the stack's axes of length 1."""
    return squeeze_shape(source.stack_shape) + source.shape


def read_labels(path: Path, tell: Tell = silent, *, over: Source | None = None) -> Array:
    """Return the values of one label image, without deciding what they mean."""
    return read_values(open_mask(path, over=over, tell=tell), path.name, tell).values


def read_values(mask: Source, name: str, tell: Tell = silent) -> Values:
    """Read a label image. Grey values and palette indices are kept, and colours are counted from 1."""
    check_limit(name, mask.data.shape, MAX_MASK_VALUES, "values", "A mask is read whole; use a part of it.")
    stored = _read_whole(mask, mask.data)
    coding = mask.coding
    if coding.palette is not None and stored.shape[-1] == 1:
        labels = _read_indices(stored[..., 0], coding, name, tell)
    elif _has_class_channels(mask, stored):
        labels = _number_channels(stored, name, tell)
    else:
        labels = _read_pixels(stored, coding, name, tell)

    # Missing pixels are unlabelled, unless the no-data value is 0, which already means unpainted.
    values = labels.values
    if isinstance(coding.no_data, float) and coding.no_data:
        values = np.where(coding.find_no_data(stored), -1, values.astype(np.int64))
    if mask.gaps is not None:
        gaps = _read_whole(mask, mask.gaps).any(axis=-1)
        values = np.where(gaps, -1 if coding.no_data else 0, values.astype(np.int64))
    return labels._replace(values=values)


def _read_whole(mask: Source, data: Any) -> Array:
    """Read all of the mask's data or gaps as (..., H, W, C), with the values as they are stored."""
    order = mask.label_axes
    if "C" in mask.axes:
        order.append(mask.axes.index("C"))
    return np.asarray(data[...]).transpose(order).reshape(*get_mask_shape(mask), -1)


def _has_class_channels(mask: Source, stored: Array) -> bool:
    """Tell whether each of the (..., C) channels is the binary mask of one class, and they are not colours."""
    n_channels = stored.shape[-1]
    if n_channels < 2 or mask.coding.alpha:
        return False
    is_binary = ((stored == 0) | (stored == stored.max())).all()
    if not is_binary or _find_greys(stored).all():
        return False
    if n_channels not in (3, 4):
        return True
    if n_channels == 3:
        return not mask.is_interleaved and not _do_channels_overlap(stored)
    if not mask.is_interleaved:
        return True
    # In RGBA, paint always overlaps its alpha, unless the paint is black.
    return not _do_channels_overlap(stored) and bool(stored[..., :3].any())


def _do_channels_overlap(stored: Array) -> bool:
    return np.count_nonzero(stored, axis=-1).max() > 1


def _number_channels(stored: Array, name: str, tell: Tell) -> Values:
    if _do_channels_overlap(stored):
        raise UnreadableFile(f"The channels of {name} overlap, so they cannot each be a class. Save one value a pixel.")
    tell(f"Each of the {stored.shape[-1]} channels of {name} was taken as a class.")
    return Values(np.where(stored.any(axis=-1), stored.argmax(axis=-1) + 1, 0), {})


def undo_smoothing(pixels: Array, name: str, tell: Tell = silent, lossy: bool = False) -> Array:
    """Return (..., H, W, C) pixels with hard edges. They are unchanged unless they were smoothed or compressed."""
    if not (is_smoothed(pixels) or (lossy and pixels.min() != pixels.max())):
        return pixels
    # The greys of a picture under the paint look like smoothing, and are no fault.
    may_show_picture = not lossy and _is_painted_over(pixels)
    if may_show_picture and not is_mostly_flat(pixels, _find_greys(pixels)):
        return pixels
    sharp_pixels = sharpen(pixels)
    if sharp_pixels is not None:
        tell(f"{name} is smoothed or JPEG-compressed; each pixel was given the class that it most resembles.")
        return sharp_pixels
    if may_show_picture:
        return pixels
    raise UnreadableFile(
        f"{name} looks like a picture, or its classes cannot be told apart after JPEG compression or smoothing. "
        "Save the mask as PNG or TIFF, without anti-aliasing."
    )


def _read_indices(indices: Array, coding: Coding, name: str, tell: Tell) -> Values:
    """Read a palette image. A transparent index is unpainted, or else unlabelled if index 0 is black."""
    if indices.dtype == bool:
        indices = indices.astype(np.uint8)
    colours = coding.look_up_colours(indices)
    rgb = colours[..., :3]
    transparent = colours[..., 3] == 0
    is_zero_a_paint = rgb[(indices == 0) & ~transparent].any()
    if not coding.palette_is_data:
        indices = undo_smoothing(indices[..., None], name, tell)[..., 0]
    elif is_smoothed(rgb) or (is_zero_a_paint and not rgb.any(axis=-1).all()):
        # The picture was reduced to a palette, with black at any index, so only its colours mean anything.
        return _read_pixels(colours, Coding(alpha=(3,)), name, tell)

    if transparent.any() and is_zero_a_paint:
        values = np.where(transparent, 0, indices.astype(np.int64) + 1)
    elif transparent.any() and 0 in indices[~transparent]:
        values = np.where(transparent, -1, indices.astype(np.int64))
    else:
        values = np.where(transparent, 0, indices)
    if not coding.palette_is_data:
        return Values(values, {})
    distinct_values, first_pixels = np.unique(values, return_index=True)
    colour_names = _format_colours(colours.reshape(-1, 4)[first_pixels])
    return Values(values, dict(zip(distinct_values.tolist(), colour_names, strict=True)))


def _read_pixels(stored: Array, coding: Coding, name: str, tell: Tell) -> Values:
    """Read grey or coloured pixels. What is transparent is unpainted, or else what is black."""
    if not coding.alpha and stored.shape[-1] == 4:
        coding = replace(coding, alpha=(3,))
    pixels = coding.drop_alpha(stored)
    transparent = _find_transparent(stored, coding)
    # In a white-is-zero file of 256 levels, small numbers are class numbers, and not shades of white.
    if coding.white is not None and (coding.white <= MAX_MASK_CLASSES or pixels.max() > MAX_MASK_CLASSES):
        pixels = coding.undo_white_is_zero(pixels)
        tell(f"{name} is stored with white as zero. It was read as it is displayed: black is 0.")
    if pixels.shape[-1] > 1 and _find_greys(pixels)[~transparent].all():
        pixels = pixels[..., :1]
    if not transparent.any():
        return _read_opaque_pixels(pixels, name, tell, coding.lossy)

    is_black_a_paint = not pixels[~transparent].any(axis=-1).all()
    if is_black_a_paint:
        return _number_colours(pixels, ~transparent, name)
    pixels = undo_smoothing(pixels * ~transparent[..., None], name, tell)  # Black now stands for transparent.
    if pixels.shape[-1] == 1:
        return _read_greys(pixels[..., 0], name)
    return _number_colours(pixels, ~transparent & pixels.any(axis=-1), name)


def _find_transparent(stored: Array, coding: Coding) -> Array:
    """Return where alpha, or a PNG's transparent colour, shows that nothing is painted."""
    transparent = np.zeros(stored.shape[:-1], bool)
    for channel in coding.alpha:
        opacity = stored[..., channel]
        threshold = 0
        if len(np.unique(opacity)) > _MOST_HARD_OPACITIES:  # A soft stroke ends at half the opacity of its middle.
            threshold = ndimage.maximum_filter(opacity, 5, axes=(-2, -1)) / 2
        transparent |= opacity <= threshold
    if coding.no_data is not None and not isinstance(coding.no_data, float):
        transparent |= coding.find_no_data(stored)
    return transparent


def _read_opaque_pixels(pixels: Array, name: str, tell: Tell, lossy: bool) -> Values:
    pixels = undo_smoothing(pixels, name, tell, lossy)
    is_grey = _find_greys(pixels)
    if pixels.shape[-1] == 1 or is_grey.all():
        return _read_greys(pixels[..., 0], name, lossy)
    if _is_painted_over(pixels):
        return _number_colours(pixels, ~is_grey, name)
    return _number_colours(pixels, np.asarray(pixels.any(axis=-1)), name)


def _find_greys(pixels: Array) -> Array:
    """Return where all the channels of (..., C) pixels are equal."""
    return np.asarray((pixels == pixels[..., :1]).all(axis=-1))


def _is_painted_over(pixels: Array) -> bool:
    """Tell whether these are colours on a grey picture."""
    is_grey = _find_greys(pixels)
    return not is_grey.all() and len(np.unique(pixels[is_grey][:, 0])) > _MOST_GREYS_IN_PAINT


def make_picture_error(name: str, n_values: int) -> UnreadableFile:
    """Return the error for a file with too many values to be a mask."""
    return UnreadableFile(
        f"{name} has {n_values} distinct values, so it looks like a picture, not a mask of up to "
        f"{MAX_MASK_CLASSES} classes or of numbered objects. Masks must be saved without JPEG compression or smoothing."
    )


def _read_greys(values: Array, name: str, lossy: bool = False) -> Values:
    """Read grey values as numbers. Fractions, and the levels of a JPEG, count as colours."""
    if values.dtype.kind not in "biuf":
        raise UnreadableFile(f"{name} holds values of type {values.dtype}, not class numbers.")
    if values.dtype == bool:
        values = values.astype(np.uint8)
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values) & (values >= 0), values, -1)
        if (values % 1).any() or values.max() > 2**53:
            shades = _number_colours(values[..., None], values > 0, name)
            return shades._replace(values=np.where(values < 0, -1, shades.values.astype(np.int64)))
        values = values.astype(np.int64)
    if not lossy:
        return Values(values, {})
    levels = np.unique(values)  # They differ a little from file to file, as colours do.
    colours = dict(zip(levels.tolist(), _format_colours(levels[:, None]), strict=True))
    return Values(values, colours, are_numbers=False)


def _number_colours(pixels: Array, is_painted: Array, name: str) -> Values:
    """Number the colours of the painted pixels from 1, in (red, green, blue) order."""
    painted_pixels = pixels[is_painted]
    # The ranks are refined one channel at a time, which is much faster than `np.unique` on whole rows.
    ranks = np.zeros(len(painted_pixels), np.int64)
    for channel in painted_pixels.T:
        levels, level_ranks = np.unique(channel, return_inverse=True)
        _, first_pixels, ranks = np.unique(ranks * len(levels) + level_ranks, return_index=True, return_inverse=True)
        if len(first_pixels) > _MOST_COLOURS:
            raise make_picture_error(name, len(first_pixels))
    values = np.zeros(is_painted.shape, np.min_scalar_type(len(first_pixels)))
    values[is_painted] = ranks + 1
    colours = _format_colours(painted_pixels[first_pixels])
    # If two colours are the same at 8 bits, only their numbers can tell them apart.
    return Values(values, dict(enumerate(colours, 1)), are_numbers=len(set(colours)) < len(colours))


def _format_colours(colours: Array) -> list[str]:
    """Write (n, C) colours or greys of any depth as #rrggbb."""
    brightest = colours.max(initial=0)
    if brightest <= 1:
        white = 1
    elif brightest <= 255:
        white = 255
    else:
        white = 65535
    levels = np.round(colours.astype(float) * 255 / white).clip(0, 255).astype(np.uint8)
    return [f"#{np.resize(colour, 3).tobytes().hex()}" for colour in levels]
