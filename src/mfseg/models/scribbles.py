"""What a user's scribbles say: the numbers of the classes, and what each looks like."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.image.grids import blur, one_hot, overlap_table, totals
from mfseg.models.gaussians import fit_gaussians

_SCRIBBLE_SHARE = 0.2


def memberships(labels: Array, scribbles: Array | None, n_classes: int) -> Array:
    """Class memberships, in which the scribbles keep a set share however large their class grows."""
    members = one_hot(labels, n_classes)
    if scribbles is not None:
        painted = one_hot(scribbles, n_classes)
        boost = _SCRIBBLE_SHARE * totals(members) / np.maximum(totals(painted), 1)
        members += (painted.T * boost).T
    return members


def marks_every_class(scribbles: Array, n_classes: int) -> bool:
    return len(np.unique(scribbles[scribbles > 0])) == n_classes


def numbered_by_scribbles(labels: Array, scribbles: Array, n_classes: int) -> Array:
    """Renumber `labels` to agree best with the scribbles, each painted class counting alike."""
    table = overlap_table(labels, scribbles, n_classes)
    numbers = linear_sum_assignment(table / np.maximum(table.sum(axis=0), 1), maximize=True)[1]
    return np.asarray(np.append(0, numbers + 1).astype(np.uint8)[labels])


def agreement(probabilities: Array, scribbles: Array) -> Array:
    """For each painted class, the mean probability that its scribbles are given."""
    return np.array(
        [probabilities[label - 1][scribbles == label].mean() for label in np.unique(scribbles[scribbles > 0])]
    )


def scribble_evidence(features: Array, scribbles: Array, n_classes: int, valid: Array, sharing: float) -> Array:
    """Bounded class log-likelihoods, learnt around the scribbles."""
    around = blur(one_hot(scribbles, n_classes), (1.0,) * scribbles.ndim) * valid
    around /= np.maximum(around.max(axis=tuple(range(1, around.ndim)), keepdims=True), 1e-6)
    density = fit_gaussians(features, around, sharing).log_density(features)
    return np.asarray(np.maximum(density - density.max(axis=0), -3))
