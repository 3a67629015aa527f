"""From a classifier's votes to log-odds: pooled within edges, joined by position, and calibrated."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.image.edges import FAR, Edges, distances, mean_step, side_of, squared_steps
from mfseg.image.grids import blur, softmax
from mfseg.models.supervised.strokes import Strokes

POOLING = 16.0  # σ in sites, where there is no edge at all
# These were fitted to the true labels of real images; docs/method.md says how.
_CLASSIFIER_FLOOR, _STROKE_FLOOR, _POSITION_FLOOR = 0.02, 0.053, 0.03  # no vote is proof
_CLASSIFIER_GAIN, _USUAL_MISS, _MISS_POWER = 1.8, 0.2, 0.1
_STROKE_GAIN, _GAIN_PER_PIECES = 1.55, 0.22
_PER_WORTH = -0.48  # a class that is painted more would otherwise spread
_POSITION = 3.2, -5.6, -1.15  # the log-odds of its weight: a constant, per unit of accuracy, and of `fragmentation`
_NEAR_GAIN, _NEAR_REACH = 2.1, 0.024  # reaches are shares of the image's side
_CORE, _FALL, _TOUCH_UP_HANDICAP = 0.027, 2.8, 0.023
_REGION_SHARE, _GRAINY_PIECES = 0.8, 2.2


def classifier_odds(pooled: Array, accuracy: float) -> Array:
    """Log-odds that are bolder where strokes that were left out were predicted well."""
    gain = _CLASSIFIER_GAIN * (_USUAL_MISS / max(1 - accuracy, 0.02)) ** _MISS_POWER
    return np.asarray(np.float32(gain) * np.log(np.maximum(pooled, 0) + np.float32(_CLASSIFIER_FLOOR)))


def scribble_odds(pooled: Array, strokes: Strokes, pieces: float) -> Array:
    """Log-odds from the pooled votes of a `Regression`. `pieces` is the `fragmentation` of their winners."""
    odds = np.float32(_STROKE_GAIN * np.exp(_GAIN_PER_PIECES * pieces)) * np.log(np.maximum(pooled, 0) + _STROKE_FLOOR)
    worth = strokes.worth(len(pooled))
    return np.asarray(
        (odds.T + (_PER_WORTH * np.log(np.where(worth > 0, worth, worth.max()) + 0.1))).T, np.float32, "C"
    )


def region_share(pieces: float) -> float:
    """How much of a site's odds comes from its whole region: little where the classes are small grains."""
    return float(_REGION_SHARE * expit(3 * (_GRAINY_PIECES - pieces)))


def position_odds(votes: Array, strokes: Strokes, edges: Edges, accuracy: float, pieces: float) -> Array:
    """Log-odds from the distance to each class's strokes, along paths that avoid changes of appearance.

    A stroke always rules its own surroundings, which is what makes a correction hold. Farther off, position
    counts more if appearance predicts strokes poorly and the regions are few, and a touch-up counts less.
    """
    lattice, side = edges.lattice, side_of(edges.valid)
    changes = squared_steps(blur(votes, lattice.sigmas(0.7)), edges.links)
    lengths = np.array(lattice.steps, np.float32).reshape(-1, *[1] * edges.valid.ndim)
    costs = changes / np.float32(mean_step(changes, edges.links)) + 0.1 * np.sqrt(edges.steps) + 0.03 * lengths
    costs = np.where(edges.links, costs, lengths) / np.float32(side)  # a gap can be crossed

    def away(handicaps: Array) -> Array:
        starts = np.full((len(votes), edges.valid.size), FAR, np.float32)
        for sites, label, handicap in zip(strokes.sites[: strokes.n_painted], strokes.labels, handicaps, strict=False):
            starts[label - 1, sites] = handicap
        return np.stack(parallel_map(lambda start: distances(start, costs), starts.reshape(votes.shape)))

    odds = np.float32(_NEAR_GAIN) * np.exp(-np.minimum(away(0 * strokes.weights) / np.float32(_NEAR_REACH), 30))
    seen = np.flatnonzero(votes.reshape(len(votes), -1).max(axis=1) > _CLASSIFIER_FLOOR) + 1
    if np.isin(seen, strokes.labels[: strokes.n_painted]).all():
        far = away(-_TOUCH_UP_HANDICAP * np.log(np.minimum(strokes.weights, 1)))
        closeness = softmax(np.float32(-_FALL) * np.log(far + np.float32(_CORE)))
        odds += np.float32(2 * expit(np.dot(_POSITION, [1, accuracy, pieces]))) * np.log(closeness + _POSITION_FLOOR)
    return np.asarray(odds)
