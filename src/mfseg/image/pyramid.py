"""The pyramid of an image: it is smoothed with the taps (1, 3, 3, 1) / 8 and halved, again and again."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mfseg._jit import Array
from mfseg._parallel import run_on_strips
from mfseg.image.grids import shrink_shape
from mfseg.image.lattice import Lattice

_TAPS = np.outer([1, 3, 3, 1], [1, 3, 3, 1]).astype(np.float32)


def build_octaves(image: Array, lattice: Lattice, count: int) -> list[Array]:
    """Return `count` octaves of an image that lies on `lattice`. The first is the image itself."""
    levels = [np.ascontiguousarray(image, np.float32)]
    while len(levels) < count:
        levels.append(halve(levels[-1], lattice))
        lattice = lattice.at(2 * lattice.size)
    return levels


def halve(level: Array, lattice: Lattice) -> Array:
    """Return the next octave of a plane or volume that lies on `lattice`. A thick axis waits for a later octave."""
    factors = lattice.at(2 * lattice.size).per_site(lattice)
    if factors[-2:] == (2, 2):
        halved = np.empty((*level.shape[:-2], *shrink_shape(level.shape, 2)), np.float32)
        for index in np.ndindex(level.shape[:-2]):
            halved[index] = _halve_plane(level[index])
        level = halved
        factors = factors[:-2]
    for axis, factor in enumerate(factors):
        if factor > 1:
            level = _halve_axis(level, axis)
    return level


def _halve_plane(plane: Array) -> Array:
    """Return the weighted means of 4 × 4 pixels, at every second row and column."""
    height, width = shrink_shape(plane.shape, 2)
    framed = np.full((2 * height + 2, 2 * width + 2), np.nan, np.float32)
    framed[1 : plane.shape[0] + 1, 1 : plane.shape[1] + 1] = plane
    row_windows = sliding_window_view(framed, 4, axis=0)[::2]
    windows = sliding_window_view(framed, (4, 4))[::2, ::2]
    halved = np.empty((height, width), np.float32)

    def fill_strip(rows: slice) -> None:
        columns = _weigh_four(row_windows[rows])
        means = _weigh_four(sliding_window_view(columns, 4, axis=1)[:, ::2]) / 64
        gaps = np.divmod(np.flatnonzero(np.isnan(means)), width)
        means[gaps] = _average_pairs(windows[rows][gaps])
        halved[rows] = means

    run_on_strips(fill_strip, (height, 2 * width))
    return halved


def _weigh_four(windows: Array) -> Array:
    """Return a + 3 (b + c) + d, where a, b, c and d lie along the last axis."""
    total = windows[..., 1] + windows[..., 2]
    total *= 3
    total += windows[..., 0]
    total += windows[..., 3]
    return np.asarray(total)


def _average_pairs(windows: Array) -> Array:
    """Return the weighted means of (n, 4, 4) windows that have missing pixels.

    A pixel counts only with the one opposite it, so that a slope at an edge or a hole is not read as texture.
    """
    pixels = windows.reshape(-1, 16).T
    pairs = np.add(pixels[:8], pixels[:7:-1], order="C")
    is_known = ~np.isnan(pairs)
    taps = _TAPS[:2].reshape(8, 1)
    totals = (taps * np.where(is_known, pairs, 0)).sum(axis=0)
    weights = 2 * (taps * is_known).sum(axis=0)
    with np.errstate(invalid="ignore"):
        return np.asarray(totals / weights)


def _halve_axis(level: Array, axis: int) -> Array:
    """Smooth and halve one axis. Here too, the outer taps count only as a pair."""
    lines = np.moveaxis(level, axis, 0)
    n_pairs = len(lines) // 2
    halved = lines[::2].copy()
    halved[:n_pairs] = (halved[:n_pairs] + lines[1::2]) / 2
    outer = (lines[1:-3:2] + lines[4::2]) / 2
    inner = halved[1 : 1 + len(outer)]
    np.copyto(inner, (3 * inner + outer) / 4, where=~np.isnan(outer))
    return np.ascontiguousarray(np.moveaxis(halved, 0, axis))


def compute_octave_offset(lattice: Lattice, hurst: float) -> float:
    """Return what the filters add to the log-magnitude on `lattice`, for a power-law image of this Hurst exponent.

    The first octaves are smoothed less than later ones. Left uncorrected, that lowers c1 by about 0.08.
    """
    n_halvings = lattice.size.bit_length() - 1
    if len(lattice.pixels) == 2:
        return _integrate_response(n_halvings, hurst, None, 0)
    axis = lattice.thickest
    return _integrate_response(n_halvings, hurst, lattice.steps[axis], lattice.factors[axis].bit_length() - 1)


@cache
def _integrate_response(n_halvings: int, hurst: float, depth_step: float | None, depth_halvings: int) -> float:
    """Return ½ ln ∫ R(u) P(u) S(u) du over the frequencies u of a plane, in radians for each sample of its octave.

    R is the mean power gain of the four directional derivatives, P is that of the pyramid, and S is the image's
    spectrum, |u|^−(2 hurst + ndim). For a volume, S is first integrated over the frequencies along depth.
    """
    reach = np.pi * min(2**n_halvings, 4)  # frequencies past π are aliased into the octave
    count = 128 if depth_step is None else 48
    frequencies = (np.arange(count) + 0.5) * reach / count

    along_x = 4 * np.sin(frequencies / 2) ** 2
    along_y = along_x[:, None]
    twist = 2 * np.outer(np.sin(frequencies), np.sin(frequencies))
    derivative_gain = (along_x**2 + along_y**2) / 4 + ((along_x + along_y) ** 2 + twist**2) / 8
    pyramid_gain = _compute_pyramid_gain(frequencies, n_halvings)
    response = derivative_gain * np.outer(pyramid_gain, pyramid_gain)

    squared_radius = frequencies**2 + frequencies[:, None] ** 2
    if depth_step is None:
        spectrum = squared_radius ** -(hurst + 1)
    else:
        depth_gain = _compute_pyramid_gain(frequencies * depth_step, depth_halvings)
        volume_spectrum = (squared_radius[..., None] + frequencies**2) ** -(hurst + 1.5)
        spectrum = reach * np.mean(depth_gain * volume_spectrum, axis=-1)
    return float(0.5 * np.log(np.mean(response * spectrum) * reach**2))


def _compute_pyramid_gain(frequencies: Array, n_halvings: int) -> Array:
    """Return the power that this many halvings let through along one axis."""
    gain = np.ones_like(frequencies)
    for step in range(n_halvings):
        gain *= np.cos(frequencies / 2 ** (step + 2)) ** 6
    return gain
