"""From a learner's votes to log-odds: pooled within edges, joined by position, and calibrated."""

from __future__ import annotations

import numpy as np

from mfseg.analysis.edges import Edges, distances, fragmentation, mean_step, side_of, squared_steps
from mfseg.analysis.grids import blur, one_hot, winner
from mfseg.compute import Array, parallel_map

POOLING = 16.0  # σ in sites, where there is no edge at all
_FLOOR = 0.02  # no vote is proof
# These were fitted by logistic regression on the true labels of real images.
_GAIN, _USUAL_MISS, _MISS_POWER = 1.8, 0.2, 0.1
_POSITION = 2.4, -2.4, -0.26  # its weight: a constant, per unit of accuracy, and per unit of `fragmentation`
_NEAR_GAIN, _NEAR_REACH = 3.0, 0.045  # reach as a share of the picture's side


def appearance_odds(pooled: Array, accuracy: float) -> Array:
    """Log-odds that are bolder where strokes that were left out were predicted well."""
    gain = _GAIN * (_USUAL_MISS / max(1 - accuracy, 0.02)) ** _MISS_POWER
    return np.asarray(np.float32(gain) * np.log(np.maximum(pooled, 0) + np.float32(_FLOOR)))


def position_odds(votes: Array, pooled: Array, dabs: Array, edges: Edges, accuracy: float) -> Array:
    """Log-odds from the distance to each class's strokes, along paths that avoid changes of appearance.

    A stroke always rules its own surroundings, which is what makes a correction hold. Farther off,
    position counts only if appearance predicts strokes poorly and the regions are few.
    """
    lattice = edges.lattice
    changes = squared_steps(blur(votes, lattice.sigmas(0.7)), edges.links)
    lengths = np.array(lattice.steps, np.float32).reshape(-1, *[1] * dabs.ndim)
    costs = changes / np.float32(mean_step(changes, edges.links)) + 0.1 * np.sqrt(edges.steps) + 0.03 * lengths
    costs = np.where(edges.links, costs, lengths)  # a gap can be crossed
    painted = one_hot(dabs, len(votes)) > 0
    away = np.stack(parallel_map(lambda sources: distances(sources, costs), painted)) / np.float32(side_of(edges.valid))
    odds = np.float32(_NEAR_GAIN) * np.exp(-np.minimum(away / np.float32(_NEAR_REACH), 30))
    weight = np.dot(_POSITION, [1, accuracy, fragmentation(winner(pooled, edges.valid), len(votes))])
    seen = pooled.reshape(len(votes), -1).max(axis=1) > _FLOOR
    if weight > 0 and all(sources.any() for sources in painted[seen]):
        closeness = (away + np.float32(0.02)) ** -2
        odds += np.float32(min(weight, 1)) * np.log(closeness / closeness.sum(axis=0) + np.float32(_FLOOR))
    return np.asarray(odds)
