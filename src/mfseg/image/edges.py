"""Edges between neighbouring sites, and smoothing and distances that stop at them.

A *bond* array is (ndim, *sites): entry [axis, site] joins a site to the next one along that axis.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array, kernel
from mfseg.image.grids import count_overlaps
from mfseg.image.lattice import Lattice

FAR = 1e9
_EDGE_STOP = 4.0
_LEAK = 1e-3


class Edges:
    """How strongly (C, *sites) colour changes between neighbouring sites, relative to `scale` or else to its mean."""

    def __init__(self, colour: Array, valid: Array, lattice: Lattice, scale: float | None = None) -> None:
        self.lattice, self.valid, self.links = lattice, valid, find_links(valid)
        steps = measure_squared_steps(colour, self.links)
        self.scale = float(scale or average_steps(steps, self.links))
        self.steps = steps / np.float32(self.scale)
        self._passage = (np.exp(np.maximum(-_EDGE_STOP * np.sqrt(self.steps), -30)) + np.float32(_LEAK)) * self.links

    def pooled(self, planes: Array, sites: float) -> Array:
        """Means over the sites that no edge parts: about `sites` far on plain ground, hardly at all among grains.

        A volume reaches less far, to pool as many.
        """
        return diffuse(planes, self._passage, self.lattice.sigmas(sites ** (2 / self.valid.ndim)))

    def potts_weights(self) -> Array:
        return np.asarray(np.exp(-np.minimum(self.steps, 30)) * self.links * weigh_axes(self.lattice))


def weigh_axes(lattice: Lattice) -> Array:
    """Neighbours along a thick axis lie farther apart, and are bound less."""
    steps = np.array(lattice.steps, np.float32)
    return np.asarray((steps.min() / steps).reshape(-1, *[1] * len(steps)))


def compute_equivalent_side(valid: Array) -> float:
    """The side of a square or cube with as many sites."""
    return float(np.count_nonzero(valid) ** (1 / valid.ndim))


def find_borders(labels: Array) -> Array:
    """Pairwise weights that are True between two classes."""
    found = np.zeros((labels.ndim, *labels.shape), bool)
    for axis, weight in enumerate(found):
        along = labels.swapaxes(0, axis)
        weight.swapaxes(0, axis)[:-1] = (along[:-1] != along[1:]) & (along[:-1] > 0) & (along[1:] > 0)
    return found


def measure_border_lengths(labels: Array, n_classes: int) -> Array:
    """(K, K) length of the border between each two classes."""
    turned = [labels.swapaxes(0, axis) for axis in range(labels.ndim)]
    table = np.sum([count_overlaps(along[1:], along[:-1], n_classes) for along in turned], axis=0)
    np.fill_diagonal(table, 0)
    return np.asarray(table + table.T)


def find_links(valid: Array) -> Array:
    """Pairwise weights that are True where both ends are valid."""
    pair_weights = np.zeros((valid.ndim, *valid.shape), bool)
    for axis, weight in enumerate(pair_weights):
        along = valid.swapaxes(0, axis)
        weight.swapaxes(0, axis)[:-1] = along[:-1] & along[1:]
    return pair_weights


def measure_squared_steps(planes: Array, links: Array) -> Array:
    """The squared distance between the (F, *sites) values at the two ends of each bond in `links`; else 0."""
    steps = np.zeros(links.shape, np.float32)
    for axis, step in enumerate(steps):
        step.swapaxes(0, axis)[:-1] = np.square(np.diff(planes, axis=axis + 1)).sum(axis=0).swapaxes(0, axis)
    steps *= links
    return steps


def average_steps(steps: Array, links: Array) -> float:
    return float(steps.sum(dtype=float) / max(np.count_nonzero(links), 1)) + 1e-12


def diffuse(planes: Array, pair_weights: Array, sigmas: Sequence[float]) -> Array:
    """Smooth (K, *sites) planes along their pairwise weights: by about `sigmas` where those are 1, and not at 0.

    Implicit steps along each axis in turn; later ones are shorter, and erase the streaks of earlier ones.
    """
    planes = np.array(planes, np.float32)
    turned = np.ascontiguousarray(pair_weights[-1].swapaxes(-1, -2))  # the solver vectorises across lines
    for share in (16 / 21, 4 / 21, 1 / 21):
        for axis, sigma in enumerate(sigmas):
            last = axis == len(sigmas) - 1
            weight, lines = (turned, planes.swapaxes(-1, -2).copy()) if last else (pair_weights[axis], planes)
            shape = int(np.prod(weight.shape[: axis - last])), weight.shape[axis - last], -1
            weight = weight.reshape(shape)
            _implicit_step(lines.reshape(len(planes), *shape), weight, np.float32(share * sigma**2 / 2))
            planes = lines.swapaxes(-1, -2).copy() if last else lines
    return planes


@kernel
def _implicit_step(planes: Array, pair_weights: Array, rate: np.float32) -> None:
    """Solve (I + rate·Laplacian) x = planes along the middle axis of `pair_weights`, in place, by Thomas's method."""
    n_blocks, length, width = pair_weights.shape
    carry = np.empty((length + 3, width), np.float32)
    inverse, inflow, rest = carry[length], carry[length + 1], carry[length + 2]
    one = np.float32(1)
    for block in range(n_blocks):
        for x in range(width):
            inflow[x] = rest[x] = 0
        for y in range(length):
            weight, passed = pair_weights[block, y], carry[y]
            for x in range(width):
                held = one + inflow[x] * rest[x]
                inverse[x] = one / (held + rate * weight[x])
                passed[x], rest[x] = rate * weight[x] * inverse[x], held * inverse[x]
            for index in range(len(planes)):
                line, before = planes[index, block, y], planes[index, block, max(y - 1, 0)]
                for x in range(width):
                    line[x] = (line[x] + inflow[x] * before[x]) * inverse[x]
            for x in range(width):
                inflow[x] = rate * weight[x]
        for index in range(len(planes)):
            for y in range(length - 2, -1, -1):
                line, after, passed = planes[index, block, y], planes[index, block, y + 1], carry[y]
                for x in range(width):
                    line[x] += passed[x] * after[x]


def measure_distances(starts: Array, costs: Array, rounds: int = 3) -> Array:
    """The cheapest path to each site, among paths that double back up to `rounds` times.

    `starts` is what it costs to set out from each site: `FAR` where no path begins.
    """
    found = np.array(starts, np.float32, order="C")
    shape = (-1, *starts.shape[-2:])
    deep, down, across = (costs[axis].reshape(shape) for axis in (0, -2, -1))
    _relax(found.reshape(shape), deep, down, across, rounds)
    return found


@kernel
def _relax(found: Array, deep: Array, down: Array, across: Array, rounds: int) -> None:
    depth, height, width = found.shape
    for turn in range(2 * rounds):
        sign = 1 - 2 * (turn % 2)
        for plane in range(depth):
            z = plane if sign > 0 else depth - 1 - plane
            for row in range(height):
                y = row if sign > 0 else height - 1 - row
                line, cost = found[z, y], across[z, y]
                if plane:
                    other, step = found[z - sign, y], deep[min(z, z - sign), y]
                    for x in range(width):
                        line[x] = min(line[x], other[x] + step[x])
                if row:
                    other, step = found[z, y - sign], down[z, min(y, y - sign)]
                    for x in range(width):
                        line[x] = min(line[x], other[x] + step[x])
                for x in range(1, width):
                    line[x] = min(line[x], line[x - 1] + cost[x - 1])
                for x in range(width - 2, -1, -1):
                    line[x] = min(line[x], line[x + 1] + cost[x])
