"""Block means of the powers of an image's first and second derivatives, in a plane or a volume."""

from __future__ import annotations

import numpy as np

from mfseg.analysis.grids import pool, shrunk
from mfseg.compute import Array, kernel, over_rows

# With H the Hessian, L its trace and g the gradient, all within a plane:
ENERGY, AXIAL, DIAGONAL, SQUARE, CUBE, MAGNITUDE, SLOPE = range(7)  # |H|², (Hxx − Hyy)L, 2HxyL, L², L³, |L|, |g|²
DEPTH, TILT_DOWN, TILT_ACROSS = range(7, 10)  # volumes only: Hzz², 2HzyL, 2HzxL
_NO_PLANE = np.zeros((0, 0), np.float32)


def local_moments(level: Array, factors: tuple[int, ...]) -> Array:
    """(7 or 10, *sites) moments; NaN in a block with no complete neighbourhood."""
    planes = np.ascontiguousarray(level, np.float32).reshape(-1, *level.shape[-2:])
    count = 7 if level.ndim == 2 else 10
    out = np.empty((len(planes), count, *shrunk(level.shape, factors[-2:])), np.float32)
    for z, plane in enumerate(planes):
        middle = min(max(z, 1), len(planes) - 2)  # the outer planes borrow their neighbour's depth terms
        around = tuple(planes[middle - 1 : middle + 2]) if level.ndim == 3 else (_NO_PLANE,) * 3
        rows = (out.shape[2], plane.size // out.shape[2])
        over_rows(_moments, rows, plane, *around, factors[-2], factors[-1], out[z])
    return out[0] if level.ndim == 2 else pool(out.swapaxes(0, 1), (factors[0], 1, 1))


@kernel
def _moments(
    plane: Array, front: Array, middle: Array, back: Array, down: int, across: int, out: Array, first: int, end: int
) -> None:
    height, width = plane.shape
    terms, sums = np.zeros((len(out), width), np.float32), np.empty((len(out) + 1, out.shape[2] * across), np.float32)
    known = np.zeros(width, np.float32)
    half, two = np.float32(0.5), np.float32(2)
    energy, axial, diagonal, square, cube = terms[0, 1:], terms[1, 1:], terms[2, 1:], terms[3, 1:], terms[4, 1:]
    magnitude, slope, laplacian = terms[5, 1:], terms[6, 1:], np.empty(width, np.float32)
    for row in range(first, end):
        sums[:] = 0
        for y in range(max(row * down, 1), min((row + 1) * down, height - 1)):
            above, here, below = plane[y - 1], plane[y], plane[y + 1]
            for x in range(width - 2):
                xx = here[x] + here[x + 2] - two * here[x + 1]
                yy = above[x + 1] + below[x + 1] - two * here[x + 1]
                cross = half * (above[x] + below[x + 2] - above[x + 2] - below[x])
                laplacian[x], energy[x] = xx + yy, xx * xx + yy * yy + half * cross * cross
                axial[x], diagonal[x] = xx * xx - yy * yy, cross * (xx + yy)
            for x in range(width - 2):
                square[x], cube[x], magnitude[x] = laplacian[x] ** 2, laplacian[x] ** 3, abs(laplacian[x])
                slope[x] = (here[x + 2] - here[x]) ** 2 + (below[x + 1] - above[x + 1]) ** 2
            for x in range(width - 2):
                known[x + 1] = not np.isnan(energy[x])
            if front.size:
                for x in range(1, width - 1):
                    terms[7, x] = (front[y, x] + back[y, x] - two * middle[y, x]) ** 2
                    zy = back[y + 1, x] - back[y - 1, x] - front[y + 1, x] + front[y - 1, x]
                    zx = back[y, x + 1] - back[y, x - 1] - front[y, x + 1] + front[y, x - 1]
                    terms[8, x], terms[9, x] = half * zy * laplacian[x - 1], half * zx * laplacian[x - 1]
                    known[x] *= not np.isnan(terms[7, x] + zy + zx)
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
