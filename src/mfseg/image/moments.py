"""Block means of the powers of an image's first and second derivatives, in a plane or a volume."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array, kernel, kernel_helper
from mfseg._parallel import run_on_rows
from mfseg.image.grids import pool, shrink_shape

# With H the Hessian, L its trace and g the gradient, all within a plane:
ENERGY, AXIAL, DIAGONAL, SQUARE, CUBE, MAGNITUDE, SLOPE = range(7)  # |H|², (Hxx − Hyy)L, 2HxyL, L², L³, |L|, |g|²
DEPTH, TILT_DOWN, TILT_ACROSS = range(7, 10)  # volumes only: Hzz², 2HzyL, 2HzxL


def measure_moments(level: Array, factors: tuple[int, ...]) -> Array:
    """(7 or 10, *sites) moments; NaN in a block with no complete neighbourhood."""
    planes = np.ascontiguousarray(level, np.float32).reshape(-1, *level.shape[-2:])
    count = 7 if level.ndim == 2 else 10
    out = np.empty((len(planes), count, *shrink_shape(level.shape, factors[-2:])), np.float32)
    for z, plane in enumerate(planes):
        middle = min(max(z, 1), len(planes) - 2)  # the outer planes borrow their neighbour's depth terms
        around = planes[middle - 1 : middle + 2] if level.ndim == 3 else None
        rows = (out.shape[2], plane.size // out.shape[2])
        run_on_rows(_moments, rows, plane, around, factors[-2], factors[-1], out[z])
    return out[0] if level.ndim == 2 else pool(out.swapaxes(0, 1), (factors[0], 1, 1))


@kernel
def _moments(plane: Array, around: Array | None, down: int, across: int, out: Array, first: int, end: int) -> None:
    """numba drops a branch on an argument that is None, so a plane does not wait for a volume's terms to compile."""
    height, width = plane.shape
    lines = np.empty((3, len(out) + 1, out.shape[2] * across), np.float32)
    terms, sums = lines[0], lines[1]
    known, laplacian = lines[2, 0, :width], lines[2, 1]
    known[0] = known[width - 1] = 0
    for row in range(first, end):
        sums[:] = 0
        for y in range(max(row * down, 1), min((row + 1) * down, height - 1)):
            _plane_terms(plane[y - 1], plane[y], plane[y + 1], laplacian, terms, known)
            if around is not None:
                _depth_terms(around, y, laplacian, terms, known)
            for index in range(len(out)):
                total, values = sums[index], terms[index]
                for x in range(width):
                    total[x] += values[x] if known[x] else np.float32(0)
            total = sums[len(out)]
            for x in range(width):
                total[x] += known[x]
        for index in range(len(sums) - 1, -1, -1):
            total = sums[index]
            for column in range(out.shape[2]):
                block = np.float32(0)
                for step in range(across):
                    block += total[np.uint64(column * across + step)]
                if index == len(out):
                    total[column] = block
                else:
                    out[index, row, column] = block / sums[len(out), column]


@kernel_helper
def _plane_terms(above: Array, here: Array, below: Array, laplacian: Array, terms: Array, known: Array) -> None:
    half, two = np.float32(0.5), np.float32(2)
    energy, axial, diagonal, square, cube = terms[0], terms[1], terms[2], terms[3], terms[4]
    magnitude, slope = terms[5], terms[6]
    for x in range(len(here) - 2):
        xx = here[x] + here[x + 2] - two * here[x + 1]
        yy = above[x + 1] + below[x + 1] - two * here[x + 1]
        cross = half * (above[x] + below[x + 2] - above[x + 2] - below[x])
        laplacian[x], energy[x + 1] = xx + yy, xx * xx + yy * yy + half * cross * cross
        axial[x + 1], diagonal[x + 1] = xx * xx - yy * yy, cross * (xx + yy)
    for x in range(len(here) - 2):
        trace, right, down = laplacian[x], here[x + 2] - here[x], below[x + 1] - above[x + 1]
        square[x + 1], cube[x + 1], magnitude[x + 1] = trace * trace, trace * trace * trace, abs(trace)
        slope[x + 1] = right * right + down * down
    for x in range(len(here) - 2):
        known[x + 1] = not np.isnan(energy[x + 1])


@kernel_helper
def _depth_terms(around: Array, y: int, laplacian: Array, terms: Array, known: Array) -> None:
    half, two = np.float32(0.5), np.float32(2)
    front, middle, back = around[0], around[1], around[2]
    for x in range(1, len(known) - 1):
        terms[DEPTH, x] = (front[y, x] + back[y, x] - two * middle[y, x]) ** 2
        zy = back[y + 1, x] - back[y - 1, x] - front[y + 1, x] + front[y - 1, x]
        zx = back[y, x + 1] - back[y, x - 1] - front[y, x + 1] + front[y, x - 1]
        terms[TILT_DOWN, x], terms[TILT_ACROSS, x] = half * zy * laplacian[x - 1], half * zx * laplacian[x - 1]
        known[x] *= not np.isnan(terms[DEPTH, x] + zy + zx)
