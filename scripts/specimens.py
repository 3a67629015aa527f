"""A wide family of generated images with known classes, to fit the ranking of divisions on.

Classes differ in a random few of level, colour, contrast, grain size, direction and kind of pattern.
The picture then suffers what real ones do: uneven light, clutter, blur, magnification, noise and rounding.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from mfseg._jit import Array


def _noise(
    shape: tuple[int, ...], rng: np.random.Generator, size: float, stretch: float = 1, angle: float = 0
) -> Array:
    """Gaussian noise of unit variance with grains of σ `size`, drawn out along `angle`."""
    down, across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    along, aside = across * np.cos(angle) + down * np.sin(angle), down * np.cos(angle) - across * np.sin(angle)
    squared = (2 * np.pi * size) ** 2 * (stretch * along**2 + aside**2 / stretch)
    gain = (1 + squared / 4) ** -2.5
    field = fft.irfft2(fft.rfft2(rng.standard_normal(shape, np.float32)) * gain.astype(np.float32), shape)
    return np.asarray((field - field.mean()) / field.std())


def _layout(shape: tuple[int, int], count: int, rng: np.random.Generator) -> Array:
    side, kind = min(shape), rng.choice(["patches", "patches", "cells", "object"])
    rows, columns = np.indices(shape) + 0.02 * side * np.stack([_noise(shape, rng, side / 20) for _ in range(2)])
    if kind == "patches":
        size = side * np.exp(rng.uniform(np.log(0.012 if count == 2 else 0.04), np.log(0.15)))
        scores = [_noise(shape, rng, size) + rng.normal(0, 0.45) for _ in range(count)]
    else:
        centres = rng.uniform(0.15, 0.85, (count, 2)) * shape
        scores = [-np.hypot(rows - row, columns - column) for row, column in centres]
        if kind == "object":
            scores[0] = np.full(shape, -side * rng.uniform(0.15, 0.38))
    return (np.argmax(scores, axis=0) + 1).astype(np.uint8)


def _pattern(shape: tuple[int, int], rng: np.random.Generator, look: dict[str, float]) -> Array:
    field = _noise(shape, rng, np.exp(look["size"]), np.exp(abs(look["stretch"])), look["angle"])
    shaped = [field, np.tanh(3 * field), np.maximum(field - 0.8, 0), -np.exp(-4 * np.abs(field))][int(look["kind"]) % 4]
    return np.asarray((shaped - shaped.mean()) / shaped.std())


def single_texture(seed: int) -> Array:
    """A grey image of one pattern, with no border in it."""
    rng = np.random.default_rng([seed, 78])
    look = {"size": rng.uniform(-1, 0.9), "stretch": rng.normal(0, 0.5), "angle": rng.uniform(0, np.pi)}
    side = int(rng.choice([128, 256, 512]))
    return np.asarray(rng.normal(_pattern((side, side), rng, look | {"kind": rng.integers(4)}), 0.2))


def specimen(seed: int) -> tuple[Array, Array]:
    """An 8-bit grey or colour image, and its classes 1..K."""
    rng = np.random.default_rng([seed, 77])
    shape = int(rng.choice([256, 320, 384, 512])), int(rng.choice([256, 384, 512]))
    count, coloured = int(rng.choice([2, 2, 2, 2, 3, 3, 4, 5])), rng.random() < 0.5
    truth = _layout(shape, count, rng)
    if np.bincount(truth.ravel(), minlength=count + 1)[1:].min() < 0.04 * truth.size:
        return specimen(seed + 100_000)
    usual = {"level": 0.0, "red": 0.0, "blue": 0.0, "contrast": rng.uniform(-3, -1.6), "size": rng.uniform(-1, 0.9)}
    usual |= {"stretch": rng.normal(0, 0.5), "angle": rng.uniform(0, np.pi), "kind": rng.integers(4)}
    steps = {
        "level": 0.35,
        "red": 0.16,
        "blue": 0.16,
        "contrast": 0.7,
        "size": 0.8,
        "stretch": 1.2,
        "angle": 1.5,
        "kind": 1,
    }
    names = [name for name in steps if coloured or name not in ("red", "blue")]
    telling = {str(rng.choice([name for name in names if name not in ("angle", "kind")]))}
    telling |= {name for name in names if rng.random() < 0.25 + 0.08 * count}
    ranks = {name: (rng.permutation(count) - (count - 1) / 2) / np.sqrt(count - 1) for name in sorted(telling)}
    strengths = {name: 1 if name == "kind" else rng.uniform(0.5, 1.6) for name in ranks}
    magnification = rng.choice([1, 1, 1, 2, 3])
    planes, softness = np.zeros((3, *shape)), rng.choice([0.5, 0.7, 1.5, 4])
    for index in range(count):
        look = {
            name: usual[name] + (steps[name] * strengths[name] * ranks[name][index] if name in ranks else 0)
            for name in usual
        }
        look["size"] += np.log(magnification)
        share = ndimage.gaussian_filter((truth == index + 1) * 1.0, softness)
        texture = np.exp(look["contrast"]) * _pattern(shape, rng, look)
        planes += share * np.stack([look["level"] + texture, look["red"] + 0.1 * texture, np.full(shape, look["blue"])])
    light, red, blue = planes
    side = min(shape)
    light += rng.choice([0, 0.05, 0.12, 0.3]) * _noise(shape, rng, side / rng.uniform(3, 10))
    light += rng.choice([0, 0, 0.08]) * _noise(shape, rng, rng.uniform(3, 10))
    if rng.random() < 0.3:  # specks and scratches that belong to no class
        clutter = (
            _noise(shape, rng, rng.uniform(2, 5)) > 2.4 if rng.random() < 0.5 else abs(_noise(shape, rng, 50)) < 0.012
        )
        light += rng.choice([-0.7, 0.6]) * ndimage.gaussian_filter(clutter * 1.0, 0.8)
    image = np.exp(light)
    if coloured:
        red, blue = (
            tint + rng.normal(0, 0.15) + rng.uniform(0, 0.04) * _noise(shape, rng, side / 12) for tint in (red, blue)
        )
        image = image[..., None] * np.exp(np.dstack([red, -(red + blue) / 2, blue]))
    image *= rng.uniform(150, 250) / np.quantile(image, 0.995)
    return rng.normal(image, rng.choice([0.5, 2, 4, 8])).round().clip(0, 255).astype(np.uint8), truth
