"""Second derivatives of an image at each octave: the raw material of most features."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import digamma

from mfseg._jit import Array, kernel, kernel_helper
from mfseg._parallel import apply_in_strips, run_on_rows
from mfseg.image.grids import pool, shrink_shape
from mfseg.image.lattice import Lattice

N_DIRECTIONS = 4
# A sum of n squared normals has E ln = ψ(n/2) + ln 2. These factors give every n the same mean.
_UNBIAS = np.array([np.nan, np.nan, 0.8905, 0.4821, 0.3276], np.float32)


def build_octaves(image: Array, lattice: Lattice, count: int) -> list[Array]:
    """`count` octaves of an image on `lattice`: itself, then smoothed and halved again and again."""
    levels = [np.ascontiguousarray(image, np.float32)]
    while len(levels) < count:
        coarser = lattice.at(2 * lattice.size)
        levels.append(_halved(levels[-1], coarser.per_site(lattice)))
        lattice = coarser
    return levels


def _halved(level: Array, factors: tuple[int, ...]) -> Array:
    if factors[-2:] == (2, 2):
        half = np.empty((*level.shape[:-2], *shrink_shape(level.shape, 2)), np.float32)
        for index in np.ndindex(level.shape[:-2]):
            run_on_rows(_halve, half.shape[-2:], level[index], half[index])
        level, factors = half, factors[:-2]
    for axis, factor in enumerate(factors):
        if factor > 1:
            level = _halved_along(level, axis)
    return level


def _halved_along(level: Array, axis: int) -> Array:
    """The taps of `_halve` along one axis, again only in opposite pairs."""
    lines = np.moveaxis(level, axis, 0)
    half = lines[::2].copy()
    half[: len(lines) // 2] = (half[: len(lines) // 2] + lines[1::2]) / 2
    outer = (lines[1:-3:2] + lines[4::2]) / 2
    inner = half[1 : 1 + len(outer)]
    np.copyto(inner, (3 * inner + outer) / 4, where=~np.isnan(outer))
    return np.ascontiguousarray(np.moveaxis(half, 0, axis))


@kernel
def _halve(plane: Array, out: Array, first: int, end: int) -> None:
    height, width = plane.shape
    columns, three = np.empty(width, np.float32), np.float32(3)
    for row in range(first, end):
        y = 2 * row
        if 0 < y < height - 2:
            for x in range(width):
                columns[x] = plane[y - 1, x] + three * (plane[y, x] + plane[y + 1, x]) + plane[y + 2, x]
        else:
            columns[:] = np.nan
        for column in range(out.shape[1]):
            x, value = 2 * column, np.float32(np.nan)
            if 0 < x < width - 2:
                value = (columns[x - 1] + three * (columns[x] + columns[x + 1]) + columns[x + 2]) / np.float32(64)
            out[row, column] = _halve_beside_gap(plane, y, x) if np.isnan(value) else value


@kernel_helper
def _halve_beside_gap(plane: Array, y: int, x: int) -> float:
    """Taps count only in opposite pairs, so that a slope at an edge or a hole is not read as texture."""
    height, width = plane.shape
    total = weight = 0.0
    for up in range(2):
        for side in range(-1, 3):
            top, bottom, left, right = y - up, y + 1 + up, x + side, x + 1 - side
            if top >= 0 and bottom < height and min(left, right) >= 0 and max(left, right) < width:
                pair = plane[top, left] + plane[bottom, right]
                if not np.isnan(pair):
                    tap = (3 - 2 * up) * (3 if 0 <= side <= 1 else 1)
                    total += tap * pair
                    weight += 2 * tap
    return total / weight if weight else np.nan


def count_directions(ndim: int) -> int:
    return N_DIRECTIONS if ndim == 2 else N_DIRECTIONS + 5


def measure_directional_energy(level: Array, lattice: Lattice, factors: tuple[int, ...]) -> Array:
    """Block means of the squared second derivative along x, y and the two diagonals.

    A volume has five more: along z, and along the diagonals of z with y and with x.
    """
    if level.ndim == 2:
        return _in_planes(level[None], factors)[:, 0]
    energies = []
    for order, wanted in (((0, 1, 2), [0, 1, 2, 3]), ((1, 0, 2), [1, 2, 3]), ((2, 0, 1), [2, 3])):
        steps = tuple(factors[axis] for axis in order)
        by_plane = _in_planes(level.transpose(order), steps[1:])[wanted]
        if lattice.factors[order[0]] > 1:  # the outer planes were smoothed less, and would look rougher
            by_plane[:, [0, -1]] = np.nan
        turned = pool(by_plane, (steps[0], 1, 1))
        energies.append(turned.transpose(0, *(np.argsort(order) + 1)))
    return np.concatenate(energies)


def _in_planes(planes: Array, factors: tuple[int, ...]) -> Array:
    out = np.empty((len(planes), N_DIRECTIONS, *shrink_shape(planes.shape, factors)), np.float32)
    for plane, energy in zip(planes, out, strict=True):
        rows = energy.shape[1], plane.size // energy.shape[1]
        run_on_rows(_directional_energy, rows, np.ascontiguousarray(plane), *factors, energy)
    return out.swapaxes(0, 1)


def _half_log(energy: Array) -> Array:
    return np.asarray(0.5 * np.log(energy))


@kernel
def _directional_energy(plane: Array, down: int, factor: int, out: Array, first: int, end: int) -> None:
    height, width = plane.shape
    sums = np.empty((N_DIRECTIONS + 1, out.shape[2] * factor), np.float32)
    along_x, along_y, falling, rising, count = sums[0, 1:], sums[1, 1:], sums[2, 1:], sums[3, 1:], sums[4, 1:]
    zero, half, two = np.float32(0), np.float32(0.5), np.float32(2)
    for row in range(first, end):
        sums[:] = 0
        for y in range(max(row * down, 1), min((row + 1) * down, height - 1)):
            above, here, below = plane[y - 1], plane[y], plane[y + 1]
            for x in range(width - 2):
                xx = here[x] + here[x + 2] - two * here[x + 1]
                yy = above[x + 1] + below[x + 1] - two * here[x + 1]
                cross = half * (above[x] + below[x + 2] - above[x + 2] - below[x])
                known = not np.isnan(xx + yy + cross)
                along_x[x] += xx * xx if known else zero
                along_y[x] += yy * yy if known else zero
                falling[x] += (half * (xx + yy + cross)) ** 2 if known else zero
                rising[x] += (half * (xx + yy - cross)) ** 2 if known else zero
                count[x] += np.float32(known)
        for column in range(out.shape[2]):
            number = zero
            for x in range(column * factor, (column + 1) * factor):
                number += sums[N_DIRECTIONS, np.uint64(x)]
            for direction in range(N_DIRECTIONS):
                total = zero
                for x in range(column * factor, (column + 1) * factor):
                    total += sums[direction, np.uint64(x)]
                out[direction, row, column] = total / number


def compute_octave_offset(lattice: Lattice, hurst: float) -> float:
    """What the filters add to the log-magnitude on `lattice`, for a power-law image of this exponent.

    The first octaves are smoothed less than later ones; uncorrected, that lowers c1 by about 0.08.
    """
    scale, axis = lattice.size.bit_length(), lattice.thickest
    if len(lattice.pixels) == 2:
        return _offset(scale, hurst, None, 0)
    return _offset(scale, hurst, lattice.steps[axis], lattice.factors[axis].bit_length() - 1)


@cache
def _offset(scale: int, hurst: float, depth_step: float | None, depth_halvings: int) -> float:
    reach, count = np.pi * min(2 ** (scale - 1), 4), 128 if depth_step is None else 48
    u = (np.arange(count) + 0.5) * reach / count  # radians per sample of this octave

    def passed(frequencies: Array, halvings: int) -> Array:
        gains = (np.cos(frequencies / 2 ** (step + 2)) ** 6 for step in range(halvings))
        return np.asarray(np.prod([np.ones_like(frequencies), *gains], axis=0))

    xx = 4 * np.sin(u / 2) ** 2
    yy, cross, radius = xx[:, None], 2 * np.outer(np.sin(u), np.sin(u)), u**2 + u[:, None] ** 2
    response = ((xx**2 + yy**2) / 4 + ((xx + yy) ** 2 + cross**2) / 8) * np.outer(*[passed(u, scale - 1)] * 2)
    spectrum = radius ** -(hurst + 1)
    if depth_step is not None:
        along = passed(u * depth_step, depth_halvings)
        spectrum = reach * np.mean(along * (radius[..., None] + u**2) ** -(hurst + 1.5), axis=-1)
    return float(0.5 * np.log(np.mean(response * spectrum) * reach**2))


def measure_log_amplitude(level: Array, lattice: Lattice, floor: float) -> Array:
    """e = ½ ln(mean squared Laplacian) on sites twice as wide; NaN where one is flat or mostly unknown.

    The Laplacian nearly whitens a scale-free image, so e is its log-cascade plus nearly white noise.
    """
    if level.ndim == 3:
        return _volume_amplitude(level, lattice, floor)
    energy = np.empty(shrink_shape(level.shape, 2), np.float32)
    run_on_rows(_laplacian_energy, energy.shape, level, np.float32(floor), energy)
    return apply_in_strips(_half_log, energy, out=energy)


def _volume_amplitude(level: Array, lattice: Lattice, floor: float) -> Array:
    """Axes whose samples lie too far apart to see this octave take no part in the Laplacian."""
    factors, finest = lattice.at(2 * lattice.size).per_site(lattice), sorted(lattice.steps)[1]
    laplacian = np.zeros_like(level)
    for axis, step in enumerate(lattice.steps):
        if axis != lattice.thickest or finest / 1.5 < step < 1.5 * finest:
            lines, total = level.swapaxes(0, axis), laplacian.swapaxes(0, axis)
            total[[0, -1]] = np.nan
            for index in range(1, len(lines) - 1):
                total[index] += (lines[index - 1] + lines[index + 1] - 2 * lines[index]) / np.float32(step**2)
    counts = np.round(pool(~np.isnan(laplacian), factors) * np.prod(factors)).astype(np.uint8)
    energy = pool(np.square(laplacian, out=laplacian), factors)
    halves = np.arange(1, 9) / 2
    unbias = np.append(np.nan, np.log(halves) - digamma(halves)).astype(np.float32)  # as `_UNBIAS`
    return np.where(
        (energy > 1e-3 * floor) & (counts > 0.7 * np.prod(factors)),
        0.5 * (np.log(energy + np.float32(floor)) + unbias[counts]),
        np.nan,
    )


@kernel
def _laplacian_energy(plane: Array, floor: float, out: Array, first: int, end: int) -> None:
    height, width = plane.shape
    total, count = np.empty(2 * out.shape[1], np.float32), np.empty(2 * out.shape[1], np.float32)
    for row in range(first, end):
        for x in range(len(total)):
            total[x] = count[x] = 0
        for y in range(max(2 * row, 1), min(2 * row + 2, height - 1)):
            above, here, below = plane[y - 1], plane[y], plane[y + 1]
            for x in range(width - 2):
                value = here[x] + here[x + 2] + above[x + 1] + below[x + 1] - np.float32(4) * here[x + 1]
                known = not np.isnan(value)
                total[x + 1] += value * value if known else np.float32(0)
                count[x + 1] += np.float32(known)
        for column in range(out.shape[1]):
            number = np.int64(count[2 * column] + count[2 * column + 1])
            energy = (total[2 * column] + total[2 * column + 1]) * _UNBIAS[number]
            out[row, column] = energy + floor if energy > 1e-3 * floor else np.nan
