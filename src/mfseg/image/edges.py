"""Edges between neighbouring sites, and smoothing and distances that stop at them.

A *link* joins a site to the next one along an axis. An array of links has the shape (ndim, *sites), and is indexed by
the axis and the first of the two sites. The last site along an axis has no link, and holds 0.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solveh_banded

from mfseg._jit import Array, kernel, kernel_helper, reads, writes
from mfseg.image.grids import count_overlaps, flatten_to_planes
from mfseg.image.lattice import Lattice

FAR = 1e9  # the distance of a site that no path reaches
_EDGE_STOP = 4.0  # how fast diffusion falls with the step in colour
_LEAK = 1e-3  # what diffuses through the strongest edge
_LARGEST_EXPONENT = 30  # more would give denormal numbers, which are very slow
_TIME_SHARES = (16 / 21, 4 / 21, 1 / 21)  # each pass is shorter, and erases the streaks of the one before


class Edges:
    """How strongly (C, *sites) colours change along each link.

    `steps` are the squared changes over `scale`, which is their mean unless it is given.
    """

    def __init__(self, colour: Array, valid: Array, lattice: Lattice, scale: float | None = None) -> None:
        self.lattice = lattice
        self.valid = valid
        self.links = find_links(valid)
        steps = measure_squared_steps(colour, self.links)
        self.scale = float(scale or average_steps(steps, self.links))
        self.steps = steps / np.float32(self.scale)
        resistance = np.minimum(_EDGE_STOP * np.sqrt(self.steps), _LARGEST_EXPONENT)
        self._conductance = (np.exp(-resistance) + np.float32(_LEAK)) * self.links

    def smooth(self, planes: Array, sites: float) -> Array:
        """Average (K, *sites) planes over about `sites` on plain ground, and hardly at all across edges.

        In a volume the reach is shorter, so that as many sites are averaged.
        """
        sigmas = self.lattice.sigmas(sites ** (2 / self.valid.ndim))
        return diffuse(planes, self._conductance, sigmas)

    def compute_potts_weights(self) -> Array:
        """Return the weight exp(−step) of each link in the Potts prior."""
        weights = np.exp(-np.minimum(self.steps, _LARGEST_EXPONENT))
        return np.asarray(weights * self.links * weigh_axes(self.lattice))


def weigh_axes(lattice: Lattice) -> Array:
    """Return a weight for the links along each axis. Along a thick axis, sites lie farther apart and bind less."""
    steps = np.array(lattice.steps, np.float32)
    return np.asarray((steps.min() / steps).reshape(-1, *[1] * len(steps)))


def compute_equivalent_side(valid: Array) -> float:
    """Return the side of a square or cube with as many sites as are valid."""
    return float(np.count_nonzero(valid) ** (1 / valid.ndim))


def find_links(valid: Array) -> Array:
    """Return True for the links whose ends are both valid."""
    links = np.zeros((valid.ndim, *valid.shape), bool)
    for axis in range(valid.ndim):
        lines = valid.swapaxes(0, axis)
        links[axis].swapaxes(0, axis)[:-1] = lines[:-1] & lines[1:]
    return links


def find_borders(labels: Array) -> Array:
    """Return True for the links between two different classes."""
    links = find_links(labels > 0)
    for axis in range(labels.ndim):
        lines = labels.swapaxes(0, axis)
        links[axis].swapaxes(0, axis)[:-1] &= lines[:-1] != lines[1:]
    return links


def measure_border_lengths(labels: Array, n_classes: int) -> Array:
    """Return the (K, K) numbers of links between each two classes."""
    lengths = np.zeros((n_classes, n_classes), int)
    for axis in range(labels.ndim):
        lines = labels.swapaxes(0, axis)
        lengths += count_overlaps(lines[1:], lines[:-1], n_classes)
    np.fill_diagonal(lengths, 0)
    return np.asarray(lengths + lengths.T)


def measure_squared_steps(planes: Array, links: Array) -> Array:
    """Return the squared distance between the (F, *sites) values at the ends of each of `links`, and 0 at others."""
    steps = np.zeros(links.shape, np.float32)
    for axis in range(len(links)):
        squares = np.square(np.diff(planes, axis=axis + 1)).sum(axis=0)
        steps[axis].swapaxes(0, axis)[:-1] = squares.swapaxes(0, axis)
    steps *= links
    return steps


def average_steps(steps: Array, links: Array) -> float:
    """Return the mean of `steps` over `links`, kept above zero."""
    return float(steps.sum(dtype=float) / max(np.count_nonzero(links), 1)) + 1e-12


def diffuse(planes: Array, conductance: Array, sigmas: Sequence[float]) -> Array:
    """Smooth (K, *sites) planes along links: by about `sigmas` where their conductance is 1, and not where it is 0.

    Each pass solves (I + t Λ) x = planes along each axis in turn, where Λ is the graph Laplacian of that axis's links
    and the times t add up to σ² / 2. See Min et al., "Fast global image smoothing based on weighted least squares",
    IEEE Trans. Image Processing 23, 2014.
    """
    for share in _TIME_SHARES:
        for axis, sigma in enumerate(sigmas):
            # No link leaves the end of a line, so all the lines make one tridiagonal system.
            weights = np.moveaxis(conductance[axis], axis, -1).ravel() * np.float64(share * sigma**2 / 2)
            diagonal = 1 + weights
            diagonal[1:] += weights[:-1]
            lines = np.moveaxis(planes, axis + 1, -1)
            solution = _solve_tridiagonal(diagonal, -weights, lines.reshape(len(lines), -1))
            planes = np.moveaxis(solution.reshape(lines.shape), -1, axis + 1)
    return np.ascontiguousarray(planes, np.float32)


def _solve_tridiagonal(diagonal: Array, beside: Array, values: Array) -> Array:
    """Solve a symmetric system of n equations for each row of (K, n) values."""
    if len(diagonal) == 1:  # which SciPy refuses
        return np.asarray(values / diagonal)
    return np.asarray(solveh_banded([diagonal, beside], values.T, lower=True, check_finite=False).T)


def measure_distances(starts: Array, costs: Array, rounds: int = 3) -> Array:
    """Return the cost of the cheapest path to each site, among paths that double back up to `rounds` times.

    `starts` holds what it costs to set out from each site, which is `FAR` where no path begins. `costs` holds that
    of each link. See Toivanen, "New geodesic distance transforms for gray-scale images", Pattern Recognition
    Letters 17, 1996.
    """
    distances = np.array(starts, np.float32, order="C")
    deep, down, across = (flatten_to_planes(costs[axis]) for axis in (0, -2, -1))
    _relax_distances(distances.reshape(deep.shape), deep, down, across, rounds)
    return distances


@kernel(
    distances=writes(np.float32, 3), deep=reads(np.float32, 3), down=reads(np.float32, 3), across=reads(np.float32, 3)
)
def _relax_distances(distances: Array, deep: Array, down: Array, across: Array, rounds: int) -> None:
    """Scan the rows forwards and then backwards, lowering each distance to that of a path through a neighbour."""
    depth, height, width = distances.shape
    for scan in range(2 * rounds):
        is_forwards = scan % 2 == 0
        step = 1 if is_forwards else -1
        for n_planes_done in range(depth):
            z = n_planes_done if is_forwards else depth - 1 - n_planes_done
            for n_rows_done in range(height):
                y = n_rows_done if is_forwards else height - 1 - n_rows_done
                line = distances[z, y]
                if n_planes_done > 0:
                    _relax_line(line, distances[z - step, y], deep[min(z, z - step), y])
                if n_rows_done > 0:
                    _relax_line(line, distances[z, y - step], down[z, min(y, y - step)])
                for x in range(1, width):
                    line[x] = min(line[x], line[x - 1] + across[z, y, x - 1])
                for x in range(width - 2, -1, -1):
                    line[x] = min(line[x], line[x + 1] + across[z, y, x])


@kernel_helper
def _relax_line(line: Array, previous: Array, costs: Array) -> None:
    for x in range(len(line)):
        line[x] = min(line[x], previous[x] + costs[x])
