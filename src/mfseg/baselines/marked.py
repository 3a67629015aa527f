"""8-bit images with the marks that instruments add, for benchmarks and tests."""

from __future__ import annotations

import io
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw

from mfseg._jit import Array

Marked = tuple[Array, Array]  # the image, and True where it still shows the specimen

_PURE_COLOURS = ((255, 255, 0), (0, 0, 255), (255, 0, 0))


def add_data_bar(image: Array, rng: np.random.Generator) -> Marked:
    """Cover one side of the image with a flat strip that holds text and a scale bar."""
    n_turns = int(rng.integers(4))
    image = np.rot90(image, n_turns)
    height, width = image.shape[:2]
    ground = _choose_colour(image, rng, (0, 60, 200, 255))
    top = height - max(int(height * rng.uniform(0.07, 0.14)), 20)
    kept = np.zeros((height, width), bool)
    kept[:top] = True
    image, _ = _fill_outside(image, kept, ground)

    ink = np.where(ground > 127, 0, 255)
    bar = (0.75 * width, top + 6, 0.95 * width, top + 10)
    image, _ = _write(image, ink, "HV 5.00 kV  WD 4.1 mm", (6, top + 3), bar)
    return np.rot90(image, -n_turns), np.rot90(kept, -n_turns)


def add_frame(image: Array, rng: np.random.Generator) -> Marked:
    """Cover all four sides with flat strips of different widths."""
    top, bottom, left, right = rng.integers(1, min(image.shape[:2]) // 10, 4)
    kept = np.zeros(image.shape[:2], bool)
    kept[top:-bottom, left:-right] = True
    return _fill_outside(image, kept, _choose_colour(image, rng, (0, 0, 128, 255)))


def add_round_field(image: Array, rng: np.random.Generator) -> Marked:
    """Cover all but a central disc, as an eyepiece does."""
    height, width = image.shape[:2]
    rows, columns = np.ogrid[:height, :width]
    radius = min(height, width) * rng.uniform(0.46, 0.6)
    kept = np.hypot(rows - height / 2, columns - width / 2) < radius
    return _fill_outside(image, kept, _choose_colour(image, rng, (0, 0, 255)))


def add_rotated_field(image: Array, rng: np.random.Generator) -> Marked:
    """Cover the corners that turning the image would leave empty."""
    height, width = image.shape[:2]
    kept = np.array(Image.new("1", (width, height), 1).rotate(rng.uniform(3, 45)))
    return _fill_outside(image, kept, _choose_colour(image, rng))


def add_scale_bar(image: Array, rng: np.random.Generator) -> Marked:
    """Burn a bar and its label into one corner."""
    height, width = image.shape[:2]
    left = rng.choice([0.04, 0.74]) * width
    top = rng.choice([0.12, 0.93]) * height
    right = left + rng.uniform(0.1, 0.22) * width
    bottom = top + max(rng.uniform(0.006, 0.02) * height, 2)
    label_corner = (left, top - max(height / 16, 16))
    return _write(image, _choose_colour(image, rng), "50 nm", label_corner, (left, top, right, bottom))


def add_caption(image: Array, rng: np.random.Generator) -> Marked:
    """Burn a line of text into the top or the bottom."""
    ink = _choose_colour(image, rng)
    top = rng.choice([0.02, 0.9]) * len(image)
    return _write(image, ink, "Sample 12B  2031-04-17", (8, top))


MARKS: dict[str, Callable[[Array, np.random.Generator], Marked]] = {
    "data_bar": add_data_bar,
    "frame": add_frame,
    "round_field": add_round_field,
    "rotated": add_rotated_field,
    "scale_bar": add_scale_bar,
    "caption": add_caption,
}


def compress(image: Array, quality: int = 80) -> Array:
    """Return the image as it is after being saved as a JPEG."""
    file = io.BytesIO()
    Image.fromarray(np.ascontiguousarray(image)).save(file, "JPEG", quality=quality)
    return np.array(Image.open(file))


def _choose_colour(image: Array, rng: np.random.Generator, greys: tuple[int, ...] = (0, 255)) -> Array:
    """Return one of these greys or, now and then in a colour image, a pure colour."""
    if image.ndim == 3 and rng.random() < 0.3:
        return np.array(_PURE_COLOURS[rng.integers(len(_PURE_COLOURS))], np.uint8)
    return np.full(image.shape[2:], rng.choice(greys), np.uint8)


def _write(image: Array, ink: Array, text: str, corner: tuple[float, float], bar: tuple[float, ...] = ()) -> Marked:
    """Draw smooth text from its (x, y) corner, and a bar if its (left, top, right, bottom) are given."""
    height, width = image.shape[:2]
    canvas = Image.new("L", (width, height))
    pen = ImageDraw.Draw(canvas)
    pen.text(corner, text, 255, font_size=max(min(height, width) // 24, 11))
    if bar:
        pen.rectangle(bar, 255)
    cover = np.array(canvas) / 255
    kept = cover < 0.5
    if image.ndim == 3:
        cover = cover[..., None]
    return np.round(image * (1 - cover) + ink * cover).astype(np.uint8), kept


def _fill_outside(image: Array, kept: Array, colour: Array) -> Marked:
    image = image.copy()
    image[~kept] = colour
    return image, kept
