"""The strokes on one image: how much each should teach, and which of its sites stand for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.edges import compute_equivalent_side
from mfseg.image.lattice import Lattice
from mfseg.models.scribbles import list_classes
from mfseg.models.supervised import parameters

# These bound the work of the Gaussian process, and hardly bear on its answer.
_USUAL_AREA = 0.002  # the share of a plane that a usual stroke covers
_USUAL_SAMPLES = 12  # the sites that stand for such a stroke
_FEWEST_PER_STROKE = 3
_MOST_PER_STROKE = 60
_MOST_SAMPLES = 400  # from all strokes together


@dataclass(frozen=True)
class Strokes:
    """The painted strokes of an image, followed by one entry for the examples of each class that has no stroke.

    A stroke is one connected piece of a scribble.
    """

    sites: list[Array]  # the flat indices of each stroke
    labels: Array  # the class of each, 1..K
    weights: Array  # about 1 for a long stroke, and near 0 for a touch-up beside it
    n_painted: int

    def sum_weights(self, n_classes: int) -> Array:
        """Return the (K,) total weights, which say how many long strokes each class has."""
        return np.bincount(self.labels - 1, self.weights, n_classes)


def find_strokes(scribbles: Array, examples: Array | None, valid: Array, lattice: Lattice) -> Strokes:
    """Return the strokes of (*sites) scribbles. A class that has none takes its sites from the labels `examples`."""
    sites = []
    labels = []
    for label in list_classes(scribbles):
        for piece in find_pieces(scribbles == label):
            sites.append(piece)
            labels.append(int(label))
    n_painted = len(sites)
    weights = _weigh_strokes(sites, np.array(labels, int), valid, lattice)

    if examples is not None:
        for label in np.setdiff1d(list_classes(examples), labels):
            sites.append(np.flatnonzero(examples == label))
            labels.append(int(label))
            weights = np.append(weights, 1.0)
    return Strokes(sites, np.array(labels, int), weights, n_painted)


def find_pieces(painted: Array) -> list[Array]:
    """Return the flat indices of each connected piece of a mask. Sites that touch at a corner are connected."""
    sites = np.flatnonzero(painted)
    if len(sites) == 0:
        return []
    numbered, _ = ndimage.label(painted, np.ones((3,) * painted.ndim, bool))
    numbers = numbered.ravel()[sites]
    order = np.argsort(numbers, kind="stable")
    starts = np.flatnonzero(np.diff(numbers[order])) + 1
    return np.split(sites[order], starts)


def _weigh_strokes(strokes: Sequence[Array], labels: Array, valid: Array, lattice: Lattice) -> Array:
    """Return the weight of each stroke, by how far it reaches: a scribble on one spot shows only that spot.

    With s the root mean square distance of its sites from their centre and L the image's side, a stroke's extent is

        1 / (1 + (HALF_EXTENT · L / s) ** EXTENT_STEEPNESS).

    That is divided by the largest extent in its class, so that a lone dot still teaches.
    """
    spreads = np.array([_measure_spread(sites, lattice) for sites in strokes])
    half_spread = parameters.HALF_EXTENT * compute_equivalent_side(valid)
    extents = 1 / (1 + (half_spread / spreads) ** parameters.EXTENT_STEEPNESS)
    largest_extents = np.zeros(labels.max(initial=0) + 1)
    np.maximum.at(largest_extents, labels, extents)
    return np.asarray(extents / largest_extents[labels] + parameters.LEAST_WEIGHT)


def _measure_spread(sites: Array, lattice: Lattice) -> float:
    """Return the root mean square distance of sites from their centre. A single site has a spread of √0.5."""
    positions = np.transpose(np.unravel_index(sites, lattice.shape)) * lattice.steps
    return float(np.sqrt(positions.var(axis=0).sum() + 0.5))


def sample_strokes(strokes: Strokes, valid: Array) -> tuple[Array, Array]:
    """Return the flat indices of sites that are spread along the strokes, and the index of each one's stroke.

    Nothing is random, so the sites of a stroke stay the same when another is added, up to the limit on their number.
    """
    counts = _count_samples(strokes, valid)
    sampled = []
    for sites, count in zip(strokes.sites, counts, strict=True):
        positions = (np.arange(count) + 0.5) * len(sites) // max(count, 1)
        sampled.append(sites[positions.astype(int)])
    return np.concatenate(sampled), np.repeat(np.arange(len(counts)), counts)


def _count_samples(strokes: Strokes, valid: Array) -> Array:
    """Return how many sites stand for each stroke. The number grows with the square root of its area."""
    areas = np.array([len(sites) for sites in strokes.sites])
    usual_area = _USUAL_AREA * compute_equivalent_side(valid) ** 2
    counts = np.clip(_USUAL_SAMPLES * np.sqrt(areas / usual_area), _FEWEST_PER_STROKE, _MOST_PER_STROKE)
    counts = counts * min(_MOST_SAMPLES / counts.sum(), 1)
    counts = np.minimum(counts, areas)
    for label in np.unique(strokes.labels):
        in_class = strokes.labels == label
        if counts[in_class].min() >= 1:
            counts[in_class] = counts[in_class].round()
        else:
            # Hundreds of dots get less than one site each, so their running total is rounded instead.
            counts[in_class] = np.diff(np.ceil(counts[in_class].cumsum()), prepend=0)
    return np.asarray(counts.astype(int))
