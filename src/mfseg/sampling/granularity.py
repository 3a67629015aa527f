"""Stochastic-gradient estimation of the Potts granularity (β) during burn-in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.sampling.potts import sweep

_STEPS_PER_ITERATION = 2  # V in the paper


def update_granularity(
    granularity: Array,
    labels: Sequence[Array],
    n_classes: int,
    iteration: int,
    limit: Array,
    rng: np.random.Generator,
) -> Array:
    """Move β so that draws from the prior alone agree with their neighbours as often as `labels` do."""
    n_sites = sum(np.count_nonzero(level) for level in labels)
    drawn, excess = labels, np.zeros(len(granularity))
    for step in range(_STEPS_PER_ITERATION):
        drawn, rises = sweep(drawn, None, granularity, n_classes, rng)
        excess += rises
        rate = 10 * (iteration + step) ** -0.75 / n_sites
        granularity = np.clip(granularity - rate * excess, 0, limit)
    return granularity
