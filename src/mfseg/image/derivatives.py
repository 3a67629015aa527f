"""Block means of the powers of an image's derivatives: the raw material of most features.

Derivatives are central differences over 3 × 3 pixels. They are unknown on the image's rim and beside any NaN, and
a block's mean leaves those pixels out. H is the Hessian within a plane, and L is its trace, the Laplacian.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import digamma

from mfseg._jit import Array
from mfseg._parallel import one_thread, parallel_map
from mfseg.image.grids import pool
from mfseg.image.lattice import Lattice

N_DIRECTIONS = 4  # in a plane

# The planes that `measure_moments` returns. The last three are for volumes only.
ENERGY = 0  # |H|²
AXIAL = 1  # (Hxx − Hyy) L
DIAGONAL = 2  # 2 Hxy L
SQUARE = 3  # L²
CUBE = 4  # L³
MAGNITUDE = 5  # |L|
SLOPE = 6  # the squared gradient, over steps of two pixels
DEPTH = 7  # Hzz²
TILT_DOWN = 8  # 2 Hzy L
TILT_ACROSS = 9  # 2 Hzx L

_STRIP_SIZE = 1 << 16  # pixels whose derivatives stay in the processor's cache

# The logarithm of a mean of n squared normals falls short by ln(n/2) − ψ(n/2). This table is indexed by n, up to 8.
_HALF_COUNTS = np.arange(1, 9) / 2
_LOG_BIAS = np.append(np.nan, np.log(_HALF_COUNTS) - digamma(_HALF_COUNTS)).astype(np.float32)


def count_directions(ndim: int) -> int:
    """Return the number of directions that `measure_directional_energy` has in a plane or a volume."""
    return {2: N_DIRECTIONS, 3: N_DIRECTIONS + 5}[ndim]


def measure_directional_energy(level: Array, lattice: Lattice, factors: tuple[int, ...]) -> Array:
    """Return (directions, *sites) block means of the squared second derivative along each direction.

    The directions are x, y and the falling and rising diagonals, along which the derivative is L / 2 ± Hxy.
    A volume has five more: z, the two diagonals of z and x, and those of z and y. `level` lies on `lattice`.
    """
    if level.ndim == 2:
        return _pool_terms(_square_directional_derivatives, level, factors)

    energies = []
    # Each order of the axes gives one family of planes, from which the directions not yet measured are kept.
    for order, n_repeated in (((0, 1, 2), 0), ((1, 0, 2), 1), ((2, 0, 1), 2)):
        depth, down, across = (factors[axis] for axis in order)
        measure_plane = partial(_pool_terms, _square_directional_derivatives, factors=(down, across))
        by_plane = np.stack(parallel_map(measure_plane, level.transpose(order)), axis=1)[n_repeated:]
        if lattice.factors[order[0]] > 1:  # the outer planes were smoothed less, and would look rougher
            by_plane[:, [0, -1]] = np.nan
        pooled = pool(by_plane, (depth, 1, 1))
        energies.append(pooled.transpose(0, *(np.argsort(order) + 1)))
    return np.concatenate(energies)


def _square_directional_derivatives(framed: Array) -> Array:
    """Return the four squared derivatives inside a frame one pixel wide."""
    along_x, along_y, twist = _differentiate_twice(framed)
    laplacian = along_x + along_y
    terms = np.empty((N_DIRECTIONS, *twist.shape), np.float32)
    np.add(laplacian, twist, out=terms[2])
    np.subtract(laplacian, twist, out=terms[3])
    terms[2:] *= 0.5
    unknown = 0 * terms[2]  # NaN where any of the nine pixels is missing
    np.add(along_x, unknown, out=terms[0])
    np.add(along_y, unknown, out=terms[1])
    return np.square(terms, out=terms)


def measure_moments(level: Array, factors: tuple[int, ...]) -> Array:
    """Return the (7, *sites) moments of a plane, or the (10, *sites) of a volume, which are listed at the top."""
    if level.ndim == 2:
        return _pool_terms(_compute_plane_terms, level, factors)

    def measure_plane(z: int) -> Array:
        middle = min(max(z, 1), len(level) - 2)  # the outer planes borrow their neighbour's terms in depth
        planes = level[[z, middle - 1, middle, middle + 1]]
        return _pool_terms(_compute_volume_terms, planes, factors[1:])

    by_plane = np.stack(parallel_map(measure_plane, range(len(level))), axis=1)
    return pool(by_plane, (factors[0], 1, 1))


def _compute_plane_terms(framed: Array) -> Array:
    """Return the terms from ENERGY to SLOPE inside a frame one pixel wide."""
    along_x, along_y, twist = _differentiate_twice(framed)
    unknown = 0 * twist
    laplacian = along_x + along_y + unknown
    slope_x = framed[1:-1, 2:] - framed[1:-1, :-2]
    slope_y = framed[2:, 1:-1] - framed[:-2, 1:-1]

    terms = np.empty((SLOPE + 1, *twist.shape), np.float32)
    terms[ENERGY] = along_x**2 + along_y**2 + 0.5 * twist**2
    terms[AXIAL] = (along_x - along_y) * laplacian
    terms[DIAGONAL] = twist * laplacian
    terms[SQUARE] = laplacian**2
    terms[CUBE] = terms[SQUARE] * laplacian
    terms[MAGNITUDE] = np.abs(laplacian)
    terms[SLOPE] = slope_x**2 + slope_y**2 + 0 * laplacian
    return terms


def _compute_volume_terms(framed: Array) -> Array:
    """Return all ten terms of a plane. It comes first in `framed`, before the three that give its terms in depth."""
    plane, front, middle, back = framed
    slope_z = back - front
    along_z = (front + back - 2 * middle)[1:-1, 1:-1]
    twist_down = 0.5 * (slope_z[2:, 1:-1] - slope_z[:-2, 1:-1])
    twist_across = 0.5 * (slope_z[1:-1, 2:] - slope_z[1:-1, :-2])
    laplacian = compute_laplacian(plane)
    depth_terms = np.stack([along_z**2, twist_down * laplacian, twist_across * laplacian])
    terms = np.concatenate([_compute_plane_terms(plane), depth_terms])
    terms += 0 * (terms[ENERGY] + along_z + twist_down + twist_across)  # a voxel has all of its terms, or none
    return terms


def measure_log_amplitude(level: Array, lattice: Lattice, floor: float) -> Array:
    """Return e = ½ ln(mean of L² + floor) on sites twice as wide as those of `lattice`, on which `level` lies.

    The Laplacian nearly whitens a scale-free image, so e is the logarithm of its cascade plus a nearly white noise.
    e is corrected for the number of samples in a site, and is NaN where the site is flat or mostly unknown.
    """
    if level.ndim == 3:
        return _measure_volume_amplitude(level, lattice, floor)
    energy, known_share = _pool_terms(_square_laplacian, level, (2, 2))
    # A block that the image's edge cuts has only pixels of the rim, so its share is 0.
    counts = np.round(4 * known_share).astype(np.uint8)
    energy *= np.exp(_LOG_BIAS).take(counts)
    is_measured = (energy > 1e-3 * floor) & (counts >= 2)
    return np.where(is_measured, 0.5 * np.log(energy + np.float32(floor)), np.float32(np.nan))


def _square_laplacian(framed: Array) -> Array:
    """Return L² inside a frame one pixel wide, and a plane that is 1 where it is known."""
    squares = np.square(compute_laplacian(framed))
    return np.stack([squares, ~np.isnan(squares)], dtype=np.float32)


def _measure_volume_amplitude(level: Array, lattice: Lattice, floor: float) -> Array:
    """Return e for a volume. An axis whose samples lie too far apart to see this octave has no part in L."""
    usual_step = sorted(lattice.steps)[1]
    laplacian = np.zeros_like(level)
    for axis, step in enumerate(lattice.steps):
        if axis == lattice.thickest and not usual_step / 1.5 < step < 1.5 * usual_step:
            continue
        planes = level.swapaxes(0, axis)
        totals = laplacian.swapaxes(0, axis)
        totals[[0, -1]] = np.nan
        for index in range(1, len(planes) - 1):  # plane by plane, to spare memory
            totals[index] += (planes[index - 1] + planes[index + 1] - 2 * planes[index]) / np.float32(step**2)

    factors = lattice.at(2 * lattice.size).per_site(lattice)
    block_size = np.prod(factors)
    counts = np.round(pool(~np.isnan(laplacian), factors) * block_size).astype(np.uint8)
    energy = pool(np.square(laplacian, out=laplacian), factors)
    is_measured = (energy > 1e-3 * floor) & (counts > 0.7 * block_size)
    return np.where(is_measured, 0.5 * (np.log(energy + np.float32(floor)) + _LOG_BIAS[counts]), np.nan)


def compute_laplacian(framed: Array) -> Array:
    """Return the five-point Laplacian over the last two axes, inside a frame one pixel wide."""
    laplacian = framed[..., 1:-1, 1:-1] * -4
    laplacian += framed[..., :-2, 1:-1]
    laplacian += framed[..., 2:, 1:-1]
    laplacian += framed[..., 1:-1, :-2]
    laplacian += framed[..., 1:-1, 2:]
    return laplacian


def _differentiate_twice(framed: Array) -> tuple[Array, Array, Array]:
    """Return Hxx, Hyy and 2 Hxy inside a frame one pixel wide."""
    twice_centre = 2 * framed[1:-1, 1:-1]
    along_x = framed[1:-1, :-2] + framed[1:-1, 2:]
    along_x -= twice_centre
    along_y = framed[:-2, 1:-1] + framed[2:, 1:-1]
    along_y -= twice_centre
    slope_y = framed[2:] - framed[:-2]
    twist = slope_y[:, 2:] - slope_y[:, :-2]
    twist *= 0.5
    return along_x, along_y, twist


def _pool_terms(compute_terms: Callable[[Array], Array], planes: Array, factors: tuple[int, ...]) -> Array:
    """Return the (T, h, w) block means of the terms that a function computes from (..., H, W) planes.

    It is given one strip of rows at a time, in a frame that holds the next pixels, or NaN past the image's edge.
    It returns the (T, rows, W) terms of the pixels inside the frame.
    """
    height, width = planes.shape[-2:]
    n_rows = factors[0] * max(_STRIP_SIZE // (width * factors[0]), 1)

    def pool_strip(top: int) -> Array:
        bottom = min(top + n_rows, height)
        framed = np.full((*planes.shape[:-2], bottom - top + 2, width + 2), np.nan, np.float32)
        first = max(top - 1, 0)
        end = min(bottom + 1, height)
        framed[..., first - top + 1 : end - top + 1, 1:-1] = planes[..., first:end, :]
        with one_thread():
            return pool(compute_terms(framed), factors)

    return np.concatenate(parallel_map(pool_strip, range(0, height, n_rows)), axis=1)
