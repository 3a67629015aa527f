"""Small pictures of an image with its labels, for reports and contact sheets."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont, ImageOps

from mfseg._jit import Array
from mfseg.io.atomic import atomic

SIDE = 420
THUMBNAIL_SIDE = 160
_LARGEST_VIEW = 4096  # of a larger image, only the middle is read
_TINT = 0.3

Box = tuple[slice, ...]


@dataclass(frozen=True)
class View:
    caption: str
    image: Image.Image
    overlay: Image.Image


def render_views(
    read: Callable[[Box], Array],
    read_labels: Callable[[Box], Array],
    shape: tuple[int, ...],
    colours: Sequence[str],
    spacing: Sequence[float] | None = None,
) -> list[View]:
    """A plane, or a volume's three middle planes in true proportions. `read` gives channels-last pixels."""
    starts = [max(size - _LARGEST_VIEW, 0) // 2 for size in shape]
    box = tuple(slice(start, min(start + _LARGEST_VIEW, size)) for start, size in zip(starts, shape, strict=True))
    cropped = f", central {_LARGEST_VIEW} pixels" if max(shape) > _LARGEST_VIEW else ""
    if len(shape) == 2:
        return [_view(cropped.removeprefix(", "), read(box), read_labels(box), colours, (1, 1))]
    found = []
    for axis, size in enumerate(shape):
        cut = (*box[:axis], slice(size // 2, size // 2 + 1), *box[axis + 1 :])
        steps = np.delete(spacing or (1, 1, 1), axis).tolist()
        caption = f"{'zyx'[axis]} = {size // 2}{cropped}"
        found.append(_view(caption, read(cut).squeeze(axis), read_labels(cut).squeeze(axis), colours, steps))
    return found


def make_thumbnail(view: View) -> Image.Image:
    small = view.overlay.copy()
    small.thumbnail((THUMBNAIL_SIDE, THUMBNAIL_SIDE))
    return small


def mark_point(pixels: Array, row: int, column: int) -> Image.Image:
    """(H, W, C) pixels, enlarged, with cross-hairs that leave the point itself clear."""
    image = ImageOps.contain(Image.fromarray(_displayed(pixels)), (2 * THUMBNAIL_SIDE - 32,) * 2)
    x, y = (column + 0.5) * image.width / pixels.shape[1], (row + 0.5) * image.height / pixels.shape[0]
    pen = ImageDraw.Draw(image)
    for colour, width in (("black", 4), ("yellow", 2)):
        for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            pen.line([(x + 6 * dx, y + 6 * dy), (x + 22 * dx, y + 22 * dy)], colour, width)
    return image


def _view(caption: str, pixels: Array, labels: Array, colours: Sequence[str], steps: Sequence[float]) -> View:
    extent = np.multiply(labels.shape, steps)
    height, width = np.maximum(np.round(extent * SIDE / extent.max()), 1).astype(int).tolist()
    stride = max(min(labels.shape) // (2 * SIDE), 1)
    image = Image.fromarray(_displayed(pixels[::stride, ::stride])).resize((width, height), Image.Resampling.BILINEAR)
    small = np.asarray(Image.fromarray(labels.astype(np.uint8)).resize((width, height), Image.Resampling.NEAREST))
    palette = np.full((256, 3), 128)
    palette[1 : len(colours) + 1] = [ImageColor.getrgb(colour) for colour in colours]
    framed = np.pad(small, 1, "edge")
    neighbours = framed[:-2, 1:-1], framed[2:, 1:-1], framed[1:-1, :-2], framed[1:-1, 2:]
    border = np.any([small != other for other in neighbours], axis=0)
    opacity = (np.where(border, 1, _TINT) * (small > 0))[..., None]
    blend = np.asarray(image) * (1 - opacity) + palette[small] * opacity
    return View(caption, image, Image.fromarray(blend.round().astype(np.uint8)))


def _displayed(pixels: Array) -> Array:
    """(H, W, 3) uint8: three channels as colour, any other number as their mean. No-data is black."""
    values = np.ma.filled((np.abs(pixels) if pixels.dtype.kind == "c" else pixels).astype(np.float64), np.nan)
    known = np.isfinite(values)
    if values.shape[-1] != 3:
        with np.errstate(invalid="ignore"):
            values = np.where(known, values, 0).sum(axis=-1, keepdims=True) / known.sum(axis=-1, keepdims=True)
        known = np.isfinite(values)
    low, high = np.quantile(values[known], [0.005, 0.995]) if known.any() else (0, 1)
    levels = np.where(known, (values - low) / (high - low or 1), 0).clip(0, 1) * 255
    return np.ascontiguousarray(np.broadcast_to(levels.round().astype(np.uint8), (*values.shape[:2], 3)))


_MARGIN, _LINE, _COLUMNS, _LETTERS = 12, 22, 3, 46


def write_contact_sheet(path: Path, pictures: Sequence[tuple[Image.Image, str]], overwrite: bool) -> None:
    captions = [textwrap.wrap(words, _LETTERS) for _, words in pictures]
    tallest = max(picture.height for picture, _ in pictures)
    width, height = SIDE + _MARGIN, tallest + _LINE * max(map(len, captions)) + 2 * _MARGIN
    n_columns = 2 if len(pictures) == 4 else min(len(pictures), _COLUMNS)
    sheet = Image.new("RGB", (n_columns * width + _MARGIN, -(-len(pictures) // n_columns) * height + _MARGIN), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(17)
    for at, ((picture, _), lines) in enumerate(zip(pictures, captions, strict=True)):
        left, top = _MARGIN + at % n_columns * width, _MARGIN + at // n_columns * height
        sheet.paste(picture, (left, top))
        for number, line in enumerate(lines):
            pen.text((left, top + picture.height + 6 + number * _LINE), line, "black", font)
    with atomic(path, overwrite) as partial:
        sheet.save(partial, "PNG")
