"""8-bit images with the marks that instruments add, for benchmarks and tests."""

from __future__ import annotations

import io
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw

from mfseg._jit import Array

Marked = tuple[Array, Array]  # the image, and True where it still shows the specimen


def _colour(image: Array, rng: np.random.Generator, greys: tuple[int, ...] = (0, 255)) -> Array:
    if image.ndim == 3 and rng.random() < 0.3:
        return np.array([(255, 255, 0), (0, 0, 255), (255, 0, 0)][rng.integers(3)], np.uint8)
    return np.full(image.shape[2:], rng.choice(greys), np.uint8)


def _written(image: Array, colour: Array, text: str, place: tuple[float, float], bar: tuple[float, ...] = ()) -> Marked:
    canvas = Image.new("L", image.shape[1::-1])
    ImageDraw.Draw(canvas).text(place, text, 255, font_size=max(min(image.shape[:2]) // 24, 11))
    if bar:
        ImageDraw.Draw(canvas).rectangle(bar, 255)
    cover = (np.array(canvas) / 255).reshape(image.shape[:2] + (1,) * (image.ndim - 2))
    return (image * (1 - cover) + colour * cover).round().astype(np.uint8), np.array(canvas) < 128


def _filled(image: Array, kept: Array, colour: Array) -> Marked:
    image = image.copy()
    image[~kept] = colour
    return image, kept


def data_bar(image: Array, rng: np.random.Generator) -> Marked:
    """On any side."""
    turns = int(rng.integers(4))
    image = np.rot90(image, turns)
    (height, width), ground = image.shape[:2], _colour(image, rng, (0, 60, 200, 255))
    top = height - max(int(height * rng.uniform(0.07, 0.14)), 20)
    image, kept = _filled(image, np.indices((height, width))[0] < top, ground)
    bar = 0.75 * width, top + 6, 0.95 * width, top + 10
    image = _written(image, np.where(ground > 127, 0, 255), "HV 5.00 kV  WD 4.1 mm", (6, top + 3), bar)[0]
    return np.rot90(image, -turns), np.rot90(kept, -turns)


def frame(image: Array, rng: np.random.Generator) -> Marked:
    top, bottom, left, right = rng.integers(1, min(image.shape[:2]) // 10, 4)
    kept = np.zeros(image.shape[:2], bool)
    kept[top:-bottom, left:-right] = True
    return _filled(image, kept, _colour(image, rng, (0, 0, 128, 255)))


def round_field(image: Array, rng: np.random.Generator) -> Marked:
    y, x = (np.indices(image.shape[:2]).T - np.divide(image.shape[:2], 2)).T
    return _filled(
        image, np.hypot(y, x) < min(image.shape[:2]) * rng.uniform(0.46, 0.6), _colour(image, rng, (0, 0, 255))
    )


def rotated(image: Array, rng: np.random.Generator) -> Marked:
    kept = np.array(Image.new("1", image.shape[1::-1], 1).rotate(rng.uniform(3, 45)))
    return _filled(image, kept, _colour(image, rng))


def scale_bar(image: Array, rng: np.random.Generator) -> Marked:
    height, width = image.shape[:2]
    left, top = rng.choice([0.04, 0.74]) * width, rng.choice([0.12, 0.93]) * height
    bar = left, top, left + rng.uniform(0.1, 0.22) * width, top + max(rng.uniform(0.006, 0.02) * height, 2)
    return _written(image, _colour(image, rng), "50 nm", (left, top - max(height / 16, 16)), bar)


def caption(image: Array, rng: np.random.Generator) -> Marked:
    return _written(image, _colour(image, rng), "Sample 12B  2031-04-17", (8, rng.choice([0.02, 0.9]) * len(image)))


def compress(image: Array, quality: int = 80) -> Array:
    Image.fromarray(np.ascontiguousarray(image)).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(file))


MARKS: dict[str, Callable[[Array, np.random.Generator], Marked]] = {
    one.__name__: one for one in (data_bar, frame, round_field, rotated, scale_bar, caption)
}
