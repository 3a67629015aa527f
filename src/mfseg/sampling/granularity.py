"""Stochastic-gradient estimation of the Potts granularity (β) during burn-in."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mfseg.compute import Array, kernel
from mfseg.sampling.potts import sweep

_STEPS_PER_ITERATION = 2  # V in the paper


def agreements(labels: Sequence[Array], bonds: Sequence[Array] | None = None) -> Array:
    """The prior's sufficient statistics: agreeing parent–child pairs, then neighbours at each level."""
    volumes = [level.reshape(-1, *level.shape[-2:]) for level in labels]
    across = sum(_agreeing_children(fine, coarse) for fine, coarse in pairwise(volumes))
    weights = [None] * len(labels) if bonds is None else bonds
    return np.array([across, *map(_agreeing_neighbours, labels, weights)], float)


def _agreeing_neighbours(level: Array, bonds: Array | None) -> float:
    flat, total = level.ravel(), 0.0
    others = flat - (flat == 0).view(np.uint8)  # with 255 for no site, which then agrees with nothing
    for axis, stride in enumerate(level.strides):  # the frame keeps the ends of rows apart
        same = flat[:-stride] == others[stride:]
        total += np.count_nonzero(same) if bonds is None else bonds[axis].ravel()[:-stride][same].sum(dtype=float)
    return total


@kernel
def _agreeing_children(fine: Array, coarse: Array) -> int:
    count, frame = 0, np.int64(len(fine) > 1)
    for z in range(frame, len(fine) - frame):
        for y in range(1, fine.shape[1] - 1):
            children, parents = fine[z, y], coarse[(z + frame) // 2, (y + 1) // 2]
            for x in range(coarse.shape[2] - 2):
                parent = parents[x + 1]
                count += (parent != 0) * ((children[2 * x + 1] == parent) + (children[2 * x + 2] == parent))
    return count


def update_granularity(
    granularity: Array,
    labels: Sequence[Array],
    n_classes: int,
    iteration: int,
    limit: Array,
    rng: np.random.Generator,
    bonds: Sequence[Array] | None = None,
) -> Array:
    """Move β so that draws from the prior alone agree with their neighbours as often as `labels` do."""
    observed = agreements(labels, bonds)
    n_sites = sum(np.count_nonzero(level) for level in labels)
    drawn = [level.copy() for level in labels]
    for step in range(_STEPS_PER_ITERATION):
        sweep(drawn, None, granularity, n_classes, rng, None, bonds)
        rate = 10 * (iteration + step) ** -0.75 / n_sites
        granularity = np.clip(granularity + rate * (observed - agreements(drawn, bonds)), 0, limit)
    return granularity
