"""A logistic model that an image's own surest sites teach, of how the classes look in this very image."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import choose_labels, softmax
from mfseg.models.supervised.ensemble import Linear, fit_linear, prior_scales
from mfseg.models.supervised.parameters import POOLING
from mfseg.models.supervised.stack import FeatureStack

_SUREST = 0.65  # the share of each class's sites that teach
_LEAST_SHARE = 0.01  # of the image; a class with less may be nothing but errors
_SAMPLES = 300  # of each class
_VARIANCE = 3.0
_MOST_LOSS = 0.1  # the share of a taught image that the model may get wrong beyond what the classifier does


def refit(stack: FeatureStack, votes: Array, seed: int) -> Linear | None:
    """Fit a logistic model to the surest sites of each class. Return None if the image holds only one."""
    rng = np.random.default_rng(seed)
    labels = choose_labels(votes, stack.valid).ravel()
    sureness = votes.max(axis=0).ravel()
    areas = np.bincount(labels)[1:]
    present = np.flatnonzero(areas >= _LEAST_SHARE * areas.sum()) + 1
    if len(present) < 2:
        return None
    drawn = []
    for label in present:
        sites = np.flatnonzero(labels == label)
        drawn.append(rng.choice(sites[sureness[sites] >= np.quantile(sureness[sites], 1 - _SUREST)], _SAMPLES))
    chosen = np.concatenate(drawn)
    values = stack.values.reshape(len(stack.values), -1)[:, chosen].T
    scales = prior_scales(stack.features, stack.sample.std(axis=1), stack.persistence)
    weights = np.full(len(chosen), 1 / _SAMPLES)
    return fit_linear(values, labels[chosen], weights, scales, len(votes), _VARIANCE)


def refitted_votes(linear: Linear, stack: FeatureStack) -> Array:
    """Return the (K, *sites) class probabilities of a refitted model."""
    return softmax(linear.scores(stack.values.reshape(len(stack.values), -1))).reshape(-1, *stack.valid.shape)


def can_refit(stack: FeatureStack, votes: Array, labels: Array, seed: int) -> bool:
    """Return whether a refitted model follows the labels of a taught image about as well as the pooled `votes` do.

    It cannot where one class lies on both sides of another, such as the dark and the bright against the grey.
    """
    linear = refit(stack, votes, seed)
    if linear is None:
        return True
    pooled = stack.edges.smooth(refitted_votes(linear, stack), POOLING)
    errors = [np.mean((choose_labels(scores, stack.valid) != labels)[stack.valid]) for scores in (pooled, votes)]
    return bool(errors[0] < errors[1] + _MOST_LOSS)
