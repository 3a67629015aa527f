"""Images with a known answer: piecewise multifractal random walks, and a mosaic of photographs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from mfseg._jit import Array

Disc = tuple[float, float, float]  # centre row and column, and radius, as fractions of the image

PAPER_DISCS: dict[int, list[Disc]] = {2: [(0.5, 0.5, 0.309)], 3: [(0.32, 0.68, 0.19), (0.70, 0.36, 0.135)]}
"""The layouts of the paper's experiments, by number of classes."""


def make_disc_layout(shape: tuple[int, int], discs: Sequence[Disc]) -> Array:
    """Class 1, with one more class for each disc. Radii are relative to the shorter side."""
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    layout = np.ones(shape, np.uint8)
    for number, (row, column, radius) in enumerate(discs, 2):
        squared = (rows + 0.5 - row * shape[0]) ** 2 + (columns + 0.5 - column * shape[1]) ** 2
        layout[squared <= (radius * min(shape)) ** 2] = number
    return layout


def make_ball_layout(shape: tuple[int, int, int], radius: float) -> Array:
    """Class 2 in a central ball, whose radius is relative to the longest side."""
    squared = sum(axis**2 for axis in np.ix_(*(np.arange(side) + 0.5 - side / 2 for side in shape)))
    return np.asarray(1 + (squared <= (radius * max(shape)) ** 2), np.uint8)


def make_random_walk(layout: Array, c2: Sequence[float], seed: int, hurst: float = 0.7) -> Array:
    """A float32 multifractal random walk with c2[k - 1], and c1 = hurst - c2[k - 1], where 2-D or 3-D `layout` is k.

    One log-correlated field, scaled region by region, sets the local strength of white noise, which
    is then integrated. Nothing marks the borders but the change in c2.
    """
    if len(c2) < layout.max() or max(c2) > 0 or layout.min() < 1:
        raise ValueError("The layout must hold classes 1..K, and c2 one value of at most 0 for each.")
    rng = np.random.default_rng(seed)
    # Synthesis is periodic, so the image is a window on a larger field.
    extent = max(layout.shape) if layout.ndim == 2 else 3 * max(layout.shape) // 4  # the integral scale
    period, along = 2 * extent, fft.fftfreq(2 * extent).astype(np.float32)

    def squared_norm(last: Array) -> Array:
        return np.asarray(sum(axis**2 for axis in np.ix_(*[along] * (layout.ndim - 1), last)))

    def filtered(field: Array, gain: Array) -> Array:
        return np.asarray(fft.irfftn(fft.rfftn(field) * gain, field.shape))

    log_kernel = np.maximum(np.log(np.float32(extent)) - np.log1p(np.sqrt(squared_norm(along)) * np.float32(period)), 0)
    cascade = filtered(rng.standard_normal(log_kernel.shape, np.float32), np.sqrt(fft.rfftn(log_kernel).real.clip(0)))

    margins = [((period - size) // 2, period - size - (period - size) // 2) for size in layout.shape]
    intermittency = np.abs(np.array([0, *c2], np.float32))[np.pad(layout, margins, "edge")]
    strength = np.exp(np.sqrt(intermittency) * cascade - intermittency * log_kernel.flat[0])
    squared_frequency = squared_norm(fft.rfftfreq(period).astype(np.float32))
    squared_frequency.flat[0] = np.inf
    walk = filtered(
        strength * rng.standard_normal(strength.shape, np.float32),
        squared_frequency ** (-(hurst + layout.ndim / 2) / 2),
    )
    window = walk[tuple(slice(before, before + size) for (before, _), size in zip(margins, layout.shape, strict=True))]
    return np.asarray((window - window.mean()) / window.std(), np.float32)


def make_photograph_mosaic() -> tuple[Array, Array]:
    """scikit-image's brick, grass and gravel in one 512×512 image, at one brightness; and its truth."""
    from skimage import data

    rows, columns = np.mgrid[:512, :512]
    layout = np.where(columns < 250 + 45 * np.sin(rows / 70), 1, 2).astype(np.uint8)
    layout[np.hypot(rows - 290, columns - 270) < 125] = 3
    photographs = [photograph - photograph.mean() + 120 for photograph in (data.grass(), data.gravel(), data.brick())]
    return np.choose(layout - 1, photographs).round().clip(0, 255).astype(np.uint8), layout
