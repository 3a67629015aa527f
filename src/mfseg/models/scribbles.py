"""What a user's scribbles say: the numbers of the classes, and what each looks like."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.image.grids import count_overlaps, one_hot, pool_labels, sum_planes
from mfseg.image.lattice import Lattice

_SCRIBBLE_SHARE = 0.2


def on_sites(scribbles: Array | None, lattice: Lattice, n_classes: int) -> Array | None:
    return None if scribbles is None else pool_labels(scribbles, lattice.factors, n_classes)


def memberships(labels: Array, scribbles: Array | None, n_classes: int) -> Array:
    """Class memberships, in which the scribbles keep a set share however large their class grows."""
    members = one_hot(labels, n_classes)
    if scribbles is not None:
        painted = one_hot(scribbles, n_classes)
        boost = _SCRIBBLE_SHARE * sum_planes(members) / np.maximum(sum_planes(painted), 1)
        members += (painted.T * boost).T
    return members


def marks_every_class(scribbles: Array, n_classes: int) -> bool:
    return len(np.unique(scribbles[scribbles > 0])) == n_classes


def numbered_by_scribbles(labels: Array, scribbles: Array, n_classes: int) -> Array:
    """Renumber `labels` to agree best with the scribbles, each painted class counting alike."""
    table = count_overlaps(labels, scribbles, n_classes)
    numbers = linear_sum_assignment(table / np.maximum(table.sum(axis=0), 1), maximize=True)[1]
    return np.asarray(np.append(0, numbers + 1).astype(np.uint8)[labels])
