"""From a classifier's pooled votes to log-odds, and the log-odds from the position of the strokes."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.image.edges import (
    FAR,
    Edges,
    average_steps,
    compute_equivalent_side,
    measure_distances,
    measure_squared_steps,
)
from mfseg.image.grids import softmax
from mfseg.image.smoothing import blur
from mfseg.models.supervised import parameters as p
from mfseg.models.supervised.strokes import Strokes

# Saved classes depend on these.
_CLASSIFIER_FLOOR, _CLASSIFIER_GAIN, _USUAL_MISS, _MISS_POWER = 0.02, 1.8, 0.2, 0.1


def classifier_odds(pooled: Array, accuracy: float) -> Array:
    """Log-odds that are bolder where strokes that were left out were predicted well."""
    gain = _CLASSIFIER_GAIN * (_USUAL_MISS / max(1 - accuracy, 0.02)) ** _MISS_POWER
    return np.asarray(np.float32(gain) * np.log(np.maximum(pooled, 0) + np.float32(_CLASSIFIER_FLOOR)))


def scribble_odds(pooled: Array, strokes: Strokes) -> Array:
    """Log-odds from the pooled votes of a `Regression`."""
    odds = np.float32(p.EVIDENCE_GAIN) * np.log(np.maximum(pooled, 0) + np.float32(p.VOTE_FLOOR))
    totals = strokes.totals(len(pooled))
    discounts = p.PAINT_DISCOUNT * np.log(np.where(totals > 0, totals, totals.max()) + 0.1)
    return np.asarray((odds.T - discounts).T, np.float32, "C")


class Paths:
    """Geodesic distances to each class's painted strokes, along paths that avoid changes in the (K, *sites) votes.

    A distance is a share of the image's side.
    """

    def __init__(self, votes: Array, strokes: Strokes, edges: Edges) -> None:
        self._strokes = strokes
        self._shape = votes.shape
        changes = measure_squared_steps(blur(votes, edges.lattice.sigmas(0.7)), edges.links)
        lengths = np.array(edges.lattice.steps, np.float32).reshape(-1, *[1] * edges.valid.ndim)
        costs = changes / np.float32(average_steps(changes, edges.links)) + np.float32(p.STEP_COST) * lengths
        self._costs = np.where(edges.links, costs, lengths) / np.float32(
            compute_equivalent_side(edges.valid)
        )  # a gap can be crossed

    def distances(self, offsets: Array) -> Array:
        """Return the (K, *sites) distances, where setting out from each stroke costs its entry of `offsets`."""
        strokes = self._strokes
        starts = np.full(self._shape, FAR, np.float32)
        for index in range(strokes.n_painted):
            starts[strokes.labels[index] - 1].flat[strokes.sites[index]] = offsets[index]
        return np.stack(parallel_map(lambda start: measure_distances(start, self._costs), starts))

    def nearness(self) -> Array:
        """Return (K, *sites) values that are 1 on a class's strokes, and fall to 0 outside their surroundings."""
        reaches = self.distances(np.zeros(self._strokes.n_painted)) / np.float32(p.NEAR_REACH)
        return np.asarray(np.exp(-np.minimum(reaches, 30)))


def position_odds(votes: Array, strokes: Strokes, edges: Edges, accuracy: float) -> Array:
    """Return (K, *sites) log-odds from the distance to each class's strokes.

    A stroke always rules its own surroundings, which is what makes a correction hold. Farther off, position
    counts more if appearance predicts strokes poorly, and a touch-up counts less.
    """
    paths = Paths(votes, strokes, edges)
    odds = np.float32(p.NEAR_GAIN) * paths.nearness()
    seen = np.flatnonzero(votes.reshape(len(votes), -1).max(axis=1) > p.VOTE_FLOOR) + 1
    if np.isin(seen, strokes.labels[: strokes.n_painted]).all():  # or a class without strokes is far from everywhere
        far = paths.distances(-p.TOUCH_UP_DISTANCE * np.log(np.minimum(strokes.weights, 1)))
        closeness = softmax(np.float32(-p.FAR_POWER) * np.log(far + np.float32(p.FAR_CORE)))
        weight = 2 * expit(p.POSITION_BIAS - p.POSITION_DROP * accuracy)
        odds += np.float32(weight) * np.log(closeness + np.float32(p.POSITION_FLOOR))
    return np.asarray(odds)
