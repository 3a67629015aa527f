"""Periodic random fields with known log-cumulants, none of them built as the random walk of `scenes` is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from mfseg._jit import Array


class Process(NamedTuple):
    """One realisation, and the true (c1, c2, c3) of its process."""

    image: Array
    cumulants: tuple[float, float, float]


def fractional_brownian(shape: tuple[int, ...], hurst: float, seed: int) -> Process:
    """A Gaussian field, which is monofractal."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    return Process(_integrated(noise, hurst + len(shape) / 2), (hurst, 0.0, 0.0))


def log_normal_cascade(shape: tuple[int, ...], c2: float, seed: int, order: float = 0.6) -> Process:
    """Mandelbrot's dyadic cascade with log-normal multipliers, fractionally integrated to `order`."""
    rng, variance = np.random.default_rng(seed), -c2 * np.log(2)
    steps = [rng.normal(-variance / 2, np.sqrt(variance), grid) for grid in _dyadic_grids(shape)]
    return Process(_integrated(_multiplied(steps, shape, rng), order), (order - c2 / 2, c2, 0.0))


def log_poisson_cascade(
    shape: tuple[int, ...], c2: float, seed: int, order: float = 0.6, log_step: float = -0.4
) -> Process:
    """The same with log-Poisson multipliers, each a whole number of steps: c_p = c2·log_step^(p − 2)."""
    rng, rate = np.random.default_rng(seed), -c2 / log_step**2
    steps = [log_step * rng.poisson(rate * np.log(2), grid) for grid in _dyadic_grids(shape)]
    c1 = order + rate * (np.expm1(log_step) - log_step)
    return Process(_integrated(_multiplied(steps, shape, rng), order), (float(c1), c2, c2 * log_step))


def compound_poisson(
    shape: tuple[int, ...], c2: float, seed: int, hurst: float = 0.6, log_step: float = -0.5
) -> Process:
    """Integrated noise, whose amplitude takes one step inside each of many squares that lie anywhere."""
    rng, rate = np.random.default_rng(seed), -c2 / log_step**2
    sides = np.unique(np.geomspace(1, min(shape) / 2, 14).astype(int) | 1)
    covering = np.zeros(shape)
    for side, log_span in zip(sides, np.gradient(np.log(sides)), strict=True):
        centres = np.zeros(shape)
        count = rng.poisson(rate * log_span * centres.size / side ** len(shape))
        np.add.at(centres.reshape(-1), rng.integers(centres.size, size=count), 1)
        covering += ndimage.uniform_filter(centres, side, mode="wrap") * side ** len(shape)
    noise = np.exp(log_step * covering) * rng.standard_normal(shape)
    c1 = hurst + rate * (np.expm1(2 * log_step) / 2 - log_step)
    return Process(_integrated(noise, hurst + len(shape) / 2), (float(c1), c2, c2 * log_step))


def _dyadic_grids(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    if len(set(shape)) > 1 or shape[0].bit_count() > 1:
        raise ValueError(f"A dyadic cascade needs equal sides that are a power of two, not {shape}.")
    return [(1 << level,) * len(shape) for level in range(1, shape[0].bit_length())]


def _multiplied(log_multipliers: list[Array], shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """The product over all levels, shifted so that its grid is not that of a wavelet transform."""
    total = np.zeros((1,) * len(shape))
    for level in log_multipliers:
        total = np.kron(total, np.ones((2,) * len(shape))) + level
    return np.roll(np.exp(total), rng.integers(shape), range(len(shape)))


def _integrated(field: Array, order: float) -> Array:
    axes = np.ix_(*map(fft.fftfreq, field.shape[:-1]), fft.rfftfreq(field.shape[-1]))
    squared = np.asarray(sum(axis**2 for axis in axes))
    squared.flat[0] = 1
    result = fft.irfftn(fft.rfftn(field - field.mean()) * squared ** (-order / 2), field.shape)
    return np.asarray(result / result.std())
