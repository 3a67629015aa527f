"""Stochastic-gradient estimation of the Potts granularity (β) during burn-in."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mfseg.compute import Array, kernel
from mfseg.sampling.potts import sweep

_STEPS_PER_ITERATION = 2  # V in the paper


def agreements(labels: Sequence[Array]) -> Array:
    """The prior's sufficient statistics: agreeing parent–child pairs, then neighbours at each level."""
    across = sum(_agreeing_children(fine, coarse) for fine, coarse in pairwise(labels))
    return np.array([across, *(_agreeing_neighbours(level) for level in labels)], float)


@kernel
def _agreeing_neighbours(level: Array) -> int:
    count = 0
    for y in range(1, level.shape[0] - 1):
        here, below = level[y], level[y + 1]
        for x in range(level.shape[1] - 1):
            count += (here[x] != 0) * ((here[x] == here[x + 1]) + (here[x] == below[x]))
    return count


@kernel
def _agreeing_children(fine: Array, coarse: Array) -> int:
    count = 0
    for y in range(1, fine.shape[0] - 1):
        children, parents = fine[y], coarse[(y + 1) // 2]
        for x in range(coarse.shape[1] - 2):
            parent = parents[x + 1]
            count += (parent != 0) * ((children[2 * x + 1] == parent) + (children[2 * x + 2] == parent))
    return count


def update_granularity(
    granularity: Array, labels: Sequence[Array], n_classes: int, iteration: int, limit: Array, rng: np.random.Generator
) -> Array:
    """Move β so that draws from the prior alone agree with their neighbours as often as `labels` do."""
    observed = agreements(labels)
    n_sites = sum(np.count_nonzero(level) for level in labels)
    drawn = [level.copy() for level in labels]
    for step in range(_STEPS_PER_ITERATION):
        sweep(drawn, None, granularity, n_classes, rng)
        rate = 10 * (iteration + step) ** -0.75 / n_sites
        granularity = np.clip(granularity + rate * (observed - agreements(drawn)), 0, limit)
    return granularity
