"""From a classifier's pooled votes to log-odds, and the log-odds from the position of the strokes."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.image.edges import FAR, Edges, distances, mean_step, side_of, squared_steps
from mfseg.image.grids import blur, softmax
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


def position_odds(votes: Array, strokes: Strokes, edges: Edges, accuracy: float) -> Array:
    """Log-odds from the geodesic distance to each class's strokes, along paths that avoid changes in the votes.

    A stroke always rules its own surroundings, which is what makes a correction hold. Farther off, position
    counts more if appearance predicts strokes poorly, and a touch-up counts less.
    """
    lattice, painted = edges.lattice, strokes.n_painted
    changes = squared_steps(blur(votes, lattice.sigmas(0.7)), edges.links)
    lengths = np.array(lattice.steps, np.float32).reshape(-1, *[1] * edges.valid.ndim)
    costs = changes / np.float32(mean_step(changes, edges.links)) + np.float32(p.STEP_COST) * lengths
    costs = np.where(edges.links, costs, lengths) / np.float32(side_of(edges.valid))  # a gap can be crossed

    def away(offsets: Array) -> Array:
        starts = np.full((len(votes), edges.valid.size), FAR, np.float32)
        for sites, label, offset in zip(strokes.sites[:painted], strokes.labels, offsets, strict=False):
            starts[label - 1, sites] = offset
        return np.stack(parallel_map(lambda start: distances(start, costs), starts.reshape(votes.shape)))

    odds = np.float32(p.NEAR_GAIN) * np.exp(-np.minimum(away(np.zeros(painted)) / np.float32(p.NEAR_REACH), 30))
    seen = np.flatnonzero(votes.reshape(len(votes), -1).max(axis=1) > p.VOTE_FLOOR) + 1
    if np.isin(seen, strokes.labels[:painted]).all():  # or a class without strokes would be far from everywhere
        far = away(-p.TOUCH_UP_DISTANCE * np.log(np.minimum(strokes.weights, 1)))
        closeness = softmax(np.float32(-p.FAR_POWER) * np.log(far + np.float32(p.FAR_CORE)))
        weight = 2 * expit(p.POSITION_BIAS - p.POSITION_DROP * accuracy)
        odds += np.float32(weight) * np.log(closeness + np.float32(p.POSITION_FLOOR))
    return np.asarray(odds)
