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
    """Return labels with class 1 as the ground, and one more for each disc. Radii are relative to the shorter side."""
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    layout = np.ones(shape, np.uint8)
    for number, (row, column, radius) in enumerate(discs, 2):
        squared_distance = (rows + 0.5 - row * shape[0]) ** 2 + (columns + 0.5 - column * shape[1]) ** 2
        layout[squared_distance <= (radius * min(shape)) ** 2] = number
    return layout


def make_ball_layout(shape: tuple[int, int, int], radius: float) -> Array:
    """Return labels with class 2 in a central ball, whose radius is relative to the longest side."""
    offsets = [np.arange(side) + 0.5 - side / 2 for side in shape]
    return np.asarray(1 + (sum_squares(offsets) <= (radius * max(shape)) ** 2), np.uint8)


def make_random_walk(layout: Array, c2: Sequence[float], seed: int, hurst: float = 0.7) -> Array:
    """Return a float32 multifractal random walk that has c2[k − 1] where a 2-D or 3-D `layout` is k.

    It is white noise times exp(√λ ω − λ var ω), with λ = −c2, integrated to the order hurst + ndim / 2. So its c1 is
    hurst − c2. ω is one Gaussian field for all regions, with the covariance max(ln(L / (1 + r)), 0) at the distance r.
    Nothing marks the borders but the change in c2. See Bacry, Delour and Muzy, "Multifractal random walk", Physical
    Review E 64, 2001.
    """
    if len(c2) < layout.max() or max(c2) > 0 or layout.min() < 1:
        raise ValueError("The layout must hold classes 1..K, and c2 one value of at most 0 for each.")
    rng = np.random.default_rng(seed)
    integral_scale = max(layout.shape) if layout.ndim == 2 else 3 * max(layout.shape) // 4  # L
    # Synthesis is periodic, so the image is a window on a larger field.
    period = 2 * integral_scale
    starts = [(period - size) // 2 for size in layout.shape]
    frequencies = [fft.fftfreq(period).astype(np.float32)] * layout.ndim

    distance = np.sqrt(sum_squares(frequencies)) * np.float32(period)  # lags wrap round as frequencies do
    covariance = np.maximum(np.log(np.float32(integral_scale)) - np.log1p(distance), 0)
    gain = np.sqrt(fft.rfftn(covariance).real.clip(0))
    omega = _apply_filter(rng.standard_normal(covariance.shape, np.float32), gain)

    margins = [(start, period - size - start) for start, size in zip(starts, layout.shape, strict=True)]
    intermittency = np.abs(np.array([0, *c2], np.float32))[np.pad(layout, margins, "edge")]
    amplitude = np.exp(np.sqrt(intermittency) * omega - intermittency * covariance.flat[0])
    noise = amplitude * rng.standard_normal(amplitude.shape, np.float32)

    squared_frequency = sum_squares([*frequencies[:-1], fft.rfftfreq(period).astype(np.float32)])
    squared_frequency.flat[0] = np.inf
    walk = _apply_filter(noise, squared_frequency ** (-(hurst + layout.ndim / 2) / 2))
    window = walk[tuple(slice(start, start + size) for start, size in zip(starts, layout.shape, strict=True))]
    return np.asarray((window - window.mean()) / window.std(), np.float32)


def sum_squares(coordinates: Sequence[Array]) -> Array:
    """Return the squared distance from the origin of each point on the grid with these coordinates along its axes."""
    return np.asarray(sum(along**2 for along in np.ix_(*coordinates)))


def _apply_filter(field: Array, gain: Array) -> Array:
    return np.asarray(fft.irfftn(fft.rfftn(field) * gain, field.shape))


def make_photograph_mosaic() -> tuple[Array, Array]:
    """Return scikit-image's grass, gravel and brick in one 512 × 512 image, at one brightness; and its true labels."""
    from skimage import data

    rows, columns = np.mgrid[:512, :512]
    layout = np.where(columns < 250 + 45 * np.sin(rows / 70), 1, 2).astype(np.uint8)
    layout[np.hypot(rows - 290, columns - 270) < 125] = 3
    photographs = [photograph - photograph.mean() + 120 for photograph in (data.grass(), data.gravel(), data.brick())]
    return np.choose(layout - 1, photographs).round().clip(0, 255).astype(np.uint8), layout
