"""What a user's brush dabs say: the numbers of the classes, and what each looks like."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.image.grids import blur, one_hot, overlap_table, totals
from mfseg.models.gaussians import fit_gaussians

_DAB_SHARE = 0.2


def memberships(labels: Array, dabs: Array | None, n_classes: int) -> Array:
    """Class memberships, in which the dabs keep a set share however large their class grows."""
    members = one_hot(labels, n_classes)
    if dabs is not None:
        dabbed = one_hot(dabs, n_classes)
        boost = _DAB_SHARE * totals(members) / np.maximum(totals(dabbed), 1)
        members += (dabbed.T * boost).T
    return members


def marks_every_class(dabs: Array, n_classes: int) -> bool:
    return len(np.unique(dabs[dabs > 0])) == n_classes


def numbered_by_dabs(labels: Array, dabs: Array, n_classes: int) -> Array:
    """Renumber `labels` to agree best with the dabs, each dabbed class counting alike."""
    table = overlap_table(labels, dabs, n_classes)
    numbers = linear_sum_assignment(table / np.maximum(table.sum(axis=0), 1), maximize=True)[1]
    return np.asarray(np.append(0, numbers + 1).astype(np.uint8)[labels])


def agreement(probabilities: Array, dabs: Array) -> Array:
    """For each dabbed class, the mean probability that its dabs are given."""
    return np.array([probabilities[label - 1][dabs == label].mean() for label in np.unique(dabs[dabs > 0])])


def taught_evidence(features: Array, dabs: Array, n_classes: int, valid: Array, sharing: float) -> Array:
    """Bounded class log-likelihoods, learnt around the dabs."""
    around = blur(one_hot(dabs, n_classes), (1.0,) * dabs.ndim) * valid
    around /= np.maximum(around.max(axis=tuple(range(1, around.ndim)), keepdims=True), 1e-6)
    density = fit_gaussians(features, around, sharing).log_density(features)
    return np.asarray(np.maximum(density - density.max(axis=0), -3))
