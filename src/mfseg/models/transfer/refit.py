"""A logistic model that an image's own surest sites teach, of how the classes look in this very image."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import choose_labels
from mfseg.models.supervised import parameters
from mfseg.models.supervised.logistic import TIGHT_PRIOR_VARIANCE, LogisticModel, fit_logistic
from mfseg.models.supervised.stack import FeatureStack

_SUREST_SHARE = 0.65  # of each class's sites, which teach
_LEAST_SHARE = 0.01  # of the image; a class with less may be nothing but errors
_SAMPLES_PER_CLASS = 300
_MOST_LOSS = 0.1  # the share of a taught image that the model may get wrong, beyond what the classifier does


def refit_to_image(stack: FeatureStack, votes: Array, seed: int) -> LogisticModel | None:
    """Fit a logistic model to the sites that (K, *sites) votes are surest of. Return None if they show one class."""
    labels = choose_labels(votes, stack.valid).ravel()
    areas = np.bincount(labels)[1:]
    present_classes = np.flatnonzero(areas >= _LEAST_SHARE * areas.sum()) + 1
    if len(present_classes) < 2:
        return None

    rng = np.random.default_rng(seed)
    sureness = votes.max(axis=0).ravel()
    drawn = []
    for label in present_classes:
        class_sites = np.flatnonzero(labels == label)
        least_sureness = np.quantile(sureness[class_sites], 1 - _SUREST_SHARE)
        sure_sites = class_sites[sureness[class_sites] >= least_sureness]
        drawn.append(rng.choice(sure_sites, _SAMPLES_PER_CLASS))

    sites = np.concatenate(drawn)
    values = stack.flat_values[:, sites].T
    weights = np.full(len(sites), 1 / _SAMPLES_PER_CLASS)
    return fit_logistic(values, labels[sites], weights, stack.prior_scales, len(votes), TIGHT_PRIOR_VARIANCE)


def can_refit(stack: FeatureStack, votes: Array, labels: Array, seed: int) -> bool:
    """Return whether a refitted model follows the labels of a taught image about as well as the pooled `votes` do.

    It cannot where one class lies on both sides of another, such as the dark and the bright against the grey.
    """
    refitted = refit_to_image(stack, votes, seed)
    if refitted is None:
        return True
    refitted_votes = stack.edges.smooth(refitted.vote(stack.values), parameters.POOLING)
    refitted_error = _measure_error(refitted_votes, labels, stack.valid)
    return refitted_error < _measure_error(votes, labels, stack.valid) + _MOST_LOSS


def _measure_error(votes: Array, labels: Array, valid: Array) -> float:
    """Return the share of the valid sites at which the votes favour another class than the labels."""
    is_wrong = choose_labels(votes, valid) != labels
    return float(np.mean(is_wrong[valid]))
