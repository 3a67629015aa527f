"""What all models do with scribbles, which hold the classes 1..K where they are painted and 0 elsewhere."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.image.grids import count_overlaps, one_hot, pool_labels, sum_planes
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage

Example = tuple[PreparedImage, Array]
"""An image and the scribbles on its pixels."""

_SCRIBBLE_SHARE = 0.2  # the extra weight of a class's scribbles, as a share of the class's area
_NEAR_SCRIBBLE = 3  # sites


def list_classes(labels: Array) -> Array:
    """Return the classes that occur in scribbles or labels, in increasing order."""
    return np.unique(labels[labels > 0])


def collect_classes(label_arrays: Sequence[Array]) -> set[int]:
    """Return the classes that occur in any of these scribbles or labels."""
    classes: set[int] = set()
    for labels in label_arrays:
        classes.update(list_classes(labels).tolist())
    return classes


def marks_every_class(scribbles: Array, n_classes: int) -> bool:
    """Return whether each class is painted somewhere."""
    return len(list_classes(scribbles)) == n_classes


def pool_scribbles(scribbles: Array | None, lattice: Lattice, n_classes: int) -> Array | None:
    """Return scribbles on the sites of a lattice, each with the class that is painted most there; or None for None."""
    if scribbles is None:
        return None
    return pool_labels(scribbles, lattice.factors, n_classes)


def find_near_scribbles(scribbles: Array) -> Array:
    """Return the mask of the sites that are painted, or lie within three sites of one that is."""
    return np.asarray(ndimage.maximum_filter(scribbles > 0, 2 * _NEAR_SCRIBBLE + 1))


def compute_memberships(labels: Array, scribbles: Array | None, n_classes: int) -> Array:
    """Return the (K, *sites) weight of each site in each class.

    It is 1 in a site's own class. Painted sites weigh more, so that they keep a fixed share however large their class
    grows.
    """
    memberships = one_hot(labels, n_classes)
    if scribbles is not None:
        painted = one_hot(scribbles, n_classes)
        extra_weights = _SCRIBBLE_SHARE * sum_planes(memberships) / np.maximum(sum_planes(painted), 1)
        memberships += (painted.T * extra_weights).T
    return memberships


def renumber_by_scribbles(labels: Array, scribbles: Array, n_classes: int) -> Array:
    """Return the labels, renumbered to agree best with the scribbles. Each painted class counts alike."""
    overlaps = count_overlaps(labels, scribbles, n_classes)
    shares = overlaps / np.maximum(overlaps.sum(axis=0), 1)
    _, matches = linear_sum_assignment(shares, maximize=True)
    new_labels = np.append(0, matches + 1).astype(np.uint8)
    return np.asarray(new_labels[labels])
