"""Periodic random fields with known log-cumulants, none of them built as the random walk of `scenes` is.

Most start from a positive cascade whose multipliers W have ln E[W^q] = φ(q) for each unit of ln scale. A *measure* is
that cascade integrated to some order. A *walk* is white noise, times the cascade, integrated to a Hurst exponent H:

    measure: c1 = order + φ(1) − φ′(0)        walk: c1 = H + φ(2) / 2 − φ′(0)        both: c2 = −φ″(0), c3 = −φ‴(0).

These are limits at coarse scales, and each family departs from them in its own way within a few pixels.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pywt
from scipy import fft, ndimage, spatial

from mfseg._jit import Array
from mfseg.baselines.scenes import make_random_walk, sum_squares


class Process(NamedTuple):
    """One realisation, and the true (c1, c2, c3) of its process."""

    image: Array
    cumulants: tuple[float, float, float]


def fractional_brownian(shape: tuple[int, ...], hurst: float, seed: int) -> Process:
    """Return a Gaussian field, which is monofractal."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    return Process(_integrate(noise, hurst + len(shape) / 2), (hurst, 0.0, 0.0))


def log_normal_cascade(shape: tuple[int, ...], c2: float, seed: int, order: float = 0.6, base: int = 2) -> Process:
    """Return Mandelbrot's measure with log-normal multipliers, whose cells each split into `base` along an axis."""
    rng = np.random.default_rng(seed)
    deviation = np.sqrt(-c2 * np.log(base))
    log_multipliers = [rng.normal(0, deviation, grid) for grid in _list_grids(shape, base)]
    cascade = _multiply_down(log_multipliers, shape, rng)
    return Process(_integrate(cascade, order), (order - c2 / 2, c2, 0.0))


def log_poisson_cascade(
    shape: tuple[int, ...], c2: float, seed: int, order: float = 0.6, log_step: float = -0.4
) -> Process:
    """Return a dyadic measure whose multipliers are each a Poisson number of steps of exp(`log_step`)."""
    rng = np.random.default_rng(seed)
    rate = -c2 / log_step**2
    log_multipliers = [log_step * rng.poisson(rate * np.log(2), grid) for grid in _list_grids(shape, 2)]
    cascade = _multiply_down(log_multipliers, shape, rng)
    c1 = order + rate * (np.expm1(log_step) - log_step)
    return Process(_integrate(cascade, order), (float(c1), c2, c2 * log_step))


def compound_poisson(
    shape: tuple[int, ...], c2: float, seed: int, hurst: float = 0.6, log_step: float = -0.5
) -> Process:
    """Return a walk whose amplitude takes one step inside each of many squares that lie anywhere."""
    rng = np.random.default_rng(seed)
    rate = -c2 / log_step**2
    sides = np.unique(np.geomspace(1, min(shape) / 2, 14).astype(int) | 1)
    covering = np.zeros(shape)
    for side, log_span in zip(sides, np.gradient(np.log(sides)), strict=True):
        centres = np.zeros(shape)
        count = rng.poisson(rate * log_span * centres.size / side ** len(shape))
        np.add.at(centres.reshape(-1), rng.integers(centres.size, size=count), 1)
        covering += ndimage.uniform_filter(centres, side, mode="wrap") * side ** len(shape)
    noise = np.exp(log_step * covering) * rng.standard_normal(shape)
    c1 = hurst + rate * (np.expm1(2 * log_step) / 2 - log_step)
    return Process(_integrate(noise, hurst + len(shape) / 2), (float(c1), c2, c2 * log_step))


def mosaic_walk(shape: tuple[int, ...], c2: float, seed: int, hurst: float = 0.5) -> Process:
    """Return a walk whose amplitude is a product of Voronoi mosaics, one an octave, with log-normal cells."""
    rng = np.random.default_rng(seed)
    pixels = np.indices(shape).reshape(len(shape), -1).T
    log_amplitude = np.zeros(len(pixels))
    for grid in _list_grids(shape, 2):
        n_cells = int(np.prod(grid))
        centres = rng.random((n_cells, len(shape))) * shape
        _, nearest = spatial.KDTree(centres, boxsize=shape).query(pixels)
        log_amplitude += rng.normal(0, np.sqrt(-c2 * np.log(2)), n_cells)[nearest]
    noise = np.exp(log_amplitude).reshape(shape) * rng.standard_normal(shape)
    return Process(_integrate(noise, hurst + len(shape) / 2), (hurst - c2, c2, 0.0))


def layered_measure(shape: tuple[int, ...], c2: float, seed: int, order: float = 0.7) -> Process:
    """Return a measure whose logarithm is a sum of smooth Gaussian layers, two an octave."""
    rng = np.random.default_rng(seed)
    log_density = np.zeros(shape)
    for sigma in 2 ** np.arange(-1.5, np.log2(min(shape) / 8), 0.5):
        layer = ndimage.gaussian_filter(rng.standard_normal(shape), sigma, mode="wrap")
        log_density += layer * np.sqrt(-c2 * np.log(2) / 2 / np.mean(layer**2))
    return Process(_integrate(np.exp(log_density), order), (order - c2 / 2, c2, 0.0))


def wavelet_cascade(shape: tuple[int, int], c2: float, seed: int, c1: float = 0.6) -> Process:
    """Return a random wavelet series, in which each site passes its magnitude on to its four children.

    The sides must be one power of two. See Arneodo, Bacry and Muzy, J. Math. Phys. 39 (1998).
    """
    rng = np.random.default_rng(seed)
    log_magnitudes: Array = np.zeros((1, 1))
    image = np.zeros((2, 2))
    while len(image) < shape[0]:
        log_magnitudes = np.kron(log_magnitudes, np.ones((2, 2)))
        log_magnitudes += rng.normal(-(c1 + 1) * np.log(2), np.sqrt(-c2 * np.log(2)), image.shape)
        details = np.exp(log_magnitudes) * rng.standard_normal((3, *image.shape))
        details[2] *= 2 ** (-(c1 + 1) / 2)  # the diagonal band lies at frequencies √2 higher
        image = pywt.idwt2((image, tuple(details)), "sym6", mode="periodization")
    image = np.roll(image, rng.integers(shape), (0, 1))
    return Process(image / image.std(), (c1, c2, 0.0))


def _list_grids(shape: tuple[int, ...], base: int) -> list[tuple[int, ...]]:
    """Return the shapes of nested grids, from the coarsest to the first that covers `shape`."""
    sides = [base]
    while sides[-1] < max(shape):
        sides.append(sides[-1] * base)
    return [(side,) * len(shape) for side in sides]


def _multiply_down(log_multipliers: list[Array], shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Return the product over all levels, shifted so that its grid is not that of a wavelet transform."""
    total = np.zeros((1,) * len(shape))
    for level in log_multipliers:
        total = np.kron(total, np.ones((len(level) // len(total),) * len(shape))) + level
    shifted = np.roll(total, rng.integers(total.shape), range(len(shape)))
    return np.asarray(np.exp(shifted[tuple(slice(side) for side in shape)]))


def _integrate(field: Array, order: float) -> Array:
    """Divide the field's transform by |frequency|^order, and scale the result to a deviation of 1."""
    squared_frequency = sum_squares([*map(fft.fftfreq, field.shape[:-1]), fft.rfftfreq(field.shape[-1])])
    squared_frequency.flat[0] = 1
    integral = fft.irfftn(fft.rfftn(field - field.mean()) * squared_frequency ** (-order / 2), field.shape)
    return np.asarray(integral / integral.std())


def _make_random_walk(shape: tuple[int, ...], c2: float, seed: int, hurst: float) -> Process:
    return Process(make_random_walk(np.ones(shape, np.uint8), [c2], seed, hurst), (hurst - c2, c2, 0.0))


FAMILIES: dict[str, Callable[[Any, float, int, float], Process]] = {
    "Brownian": lambda shape, c2, seed, hurst: fractional_brownian(shape, hurst, seed),
    "random walk": _make_random_walk,
    "compound Poisson walk": compound_poisson,
    "mosaic walk": mosaic_walk,
    "dyadic measure": log_normal_cascade,
    "triadic measure": partial(log_normal_cascade, base=3),
    "log-Poisson measure": log_poisson_cascade,
    "layered measure": layered_measure,
    "wavelet cascade": wavelet_cascade,
}
"""Each takes a square shape, c2, a seed, and an exponent that is near c1."""
VOLUME_FAMILIES = "Brownian", "random walk", "compound Poisson walk", "dyadic measure"
"""Those that are also quick to make in a cube."""


def _round_to_8_bits(image: Array, rng: np.random.Generator) -> Array:
    return np.asarray(np.round(255 * (image - image.min()) / np.ptp(image)), np.uint8)


CAMERAS: dict[str, Callable[[Array, np.random.Generator], Array]] = {
    "clean": lambda image, rng: image,
    "8 bits": _round_to_8_bits,
    "1% noise": lambda image, rng: image + rng.normal(0, 0.01 * image.std(), image.shape),
    "3% noise": lambda image, rng: image + rng.normal(0, 0.03 * image.std(), image.shape),
}
"""What an image may have been through. Noise is relative to the image's standard deviation."""
