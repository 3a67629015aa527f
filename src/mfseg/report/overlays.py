"""Small pictures of an image with its labels, for reports and contact sheets."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont, ImageOps
from scipy import ndimage

from mfseg._jit import Array
from mfseg.io.atomic import write_atomically
from mfseg.io.source import Window

_VIEW_SIDE = 420  # the longer side of each kind of picture, in pixels
_THUMBNAIL_SIDE = 160
_POINT_SIDE = 288
_LARGEST_WINDOW = 4096  # of a larger image, only the middle is read
_TINT = 0.3  # the opacity of a class's colour, away from its border
_SHOWN_QUANTILES = (0.005, 0.995)  # the levels that become black and white

_MARGIN = 12  # the layout of a contact sheet, in pixels
_FONT_SIZE = 17
_LINE_HEIGHT = 22
_LETTERS_IN_LINE = 46


@dataclass(frozen=True)
class View:
    """A picture of one plane, and the same picture with the labels laid over it."""

    caption: str
    image: Image.Image
    overlay: Image.Image


def render_views(
    read_pixels: Callable[[Window], Array],
    read_labels: Callable[[Window], Array],
    shape: tuple[int, ...],
    colours: Sequence[str],
    spacing: Sequence[float] | None = None,
) -> list[View]:
    """Return a view of a plane, or views of a volume's three middle planes in their true proportions.

    The two functions each return a window of the image, `read_pixels` with the channels last.
    """
    starts = [max(size - _LARGEST_WINDOW, 0) // 2 for size in shape]
    window = tuple(slice(start, min(start + _LARGEST_WINDOW, size)) for start, size in zip(starts, shape, strict=True))
    remarks = []
    if max(shape) > _LARGEST_WINDOW:
        remarks.append(f"central {_LARGEST_WINDOW} pixels")
    if len(shape) == 2:
        return [_render_view(", ".join(remarks), read_pixels(window), read_labels(window), colours, (1, 1))]

    views = []
    for axis, size in enumerate(shape):
        middle = size // 2
        section = (*window[:axis], slice(middle, middle + 1), *window[axis + 1 :])
        pixels = read_pixels(section).squeeze(axis)
        labels = read_labels(section).squeeze(axis)
        pixel_size = np.delete(spacing or (1, 1, 1), axis).tolist()
        caption = ", ".join([f"{'zyx'[axis]} = {middle}", *remarks])
        views.append(_render_view(caption, pixels, labels, colours, pixel_size))
    return views


def make_thumbnail(view: View) -> Image.Image:
    """Return a small copy of a view's overlay."""
    thumbnail = view.overlay.copy()
    thumbnail.thumbnail((_THUMBNAIL_SIDE, _THUMBNAIL_SIDE))
    return thumbnail


def mark_point(pixels: Array, row: int, column: int) -> Image.Image:
    """Enlarge (H, W, C) pixels, and draw cross-hairs on them that leave the point itself clear."""
    picture = ImageOps.contain(Image.fromarray(_convert_to_rgb(pixels)), (_POINT_SIDE, _POINT_SIDE))
    x = (column + 0.5) * picture.width / pixels.shape[1]
    y = (row + 0.5) * picture.height / pixels.shape[0]
    pen = ImageDraw.Draw(picture)
    for colour, width in (("black", 4), ("yellow", 2)):
        for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            pen.line([(x + 6 * dx, y + 6 * dy), (x + 22 * dx, y + 22 * dy)], colour, width)
    return picture


def write_contact_sheet(path: Path, panels: Sequence[tuple[Image.Image, str]], overwrite: bool) -> None:
    """Write a PNG file of several pictures in rows, each above its caption."""
    pictures = [picture for picture, _ in panels]
    captions = [textwrap.wrap(caption, _LETTERS_IN_LINE) for _, caption in panels]
    n_columns = 2 if len(panels) == 4 else min(len(panels), 3)
    n_rows = math.ceil(len(panels) / n_columns)
    cell_width = _VIEW_SIDE + _MARGIN
    cell_height = max(picture.height for picture in pictures) + _LINE_HEIGHT * max(map(len, captions)) + 2 * _MARGIN

    sheet = Image.new("RGB", (n_columns * cell_width + _MARGIN, n_rows * cell_height + _MARGIN), "white")
    pen = ImageDraw.Draw(sheet)
    font = ImageFont.load_default(_FONT_SIZE)
    for position, (picture, lines) in enumerate(zip(pictures, captions, strict=True)):
        row, column = divmod(position, n_columns)
        left = _MARGIN + column * cell_width
        top = _MARGIN + row * cell_height
        sheet.paste(picture, (left, top))
        caption_top = top + picture.height + _MARGIN // 2
        for number, line in enumerate(lines):
            pen.text((left, caption_top + number * _LINE_HEIGHT), line, "black", font)
    with write_atomically(path, overwrite) as hidden:
        sheet.save(hidden, "PNG")


def _render_view(
    caption: str, pixels: Array, labels: Array, colours: Sequence[str], pixel_size: Sequence[float]
) -> View:
    """Shrink or enlarge (H, W, C) pixels and (H, W) labels to a view."""
    extent = np.multiply(labels.shape, pixel_size)
    height, width = np.maximum(np.round(extent * _VIEW_SIDE / extent.max()), 1).astype(int).tolist()
    stride = max(min(labels.shape) // (2 * _VIEW_SIDE), 1)  # a large image is thinned first, to save time
    image = Image.fromarray(_convert_to_rgb(pixels[::stride, ::stride]))
    image = image.resize((width, height), Image.Resampling.BILINEAR)
    label_image = Image.fromarray(labels.astype(np.uint8)).resize((width, height), Image.Resampling.NEAREST)
    overlay = _tint_classes(np.asarray(image), np.asarray(label_image), colours)
    return View(caption, image, Image.fromarray(overlay))


def _tint_classes(rgb: Array, labels: Array, colours: Sequence[str]) -> Array:
    """Tint each class with its colour, and draw its border in that colour. Label 0 stays as it is."""
    palette = np.full((256, 3), 128)
    palette[1 : len(colours) + 1] = [ImageColor.getrgb(colour) for colour in colours]
    cross = ndimage.generate_binary_structure(2, 1)
    is_border = ndimage.morphological_gradient(labels, footprint=cross) > 0
    opacity = np.where(is_border, 1, _TINT)
    opacity[labels == 0] = 0
    opacity = opacity[..., None]
    blend = rgb * (1 - opacity) + palette[labels] * opacity
    return np.asarray(blend.round(), np.uint8)


def _convert_to_rgb(pixels: Array) -> Array:
    """Turn (H, W, C) pixels into (H, W, 3) uint8, with the contrast stretched.

    Three channels are shown as colour, and any other number as their mean. Missing pixels are black.
    """
    if pixels.dtype.kind == "c":
        pixels = np.abs(pixels)
    values = np.ma.masked_invalid(pixels.astype(np.float64))
    if values.shape[-1] != 3:
        values = values.mean(axis=-1, keepdims=True)
    shape = (*values.shape[:2], 3)
    if not values.count():
        return np.zeros(shape, np.uint8)
    black, white = np.quantile(values.compressed(), _SHOWN_QUANTILES)
    stretched = (values - black) / (white - black or 1)
    levels = (255 * stretched.filled(0).clip(0, 1)).round().astype(np.uint8)
    return np.ascontiguousarray(np.broadcast_to(levels, shape))
