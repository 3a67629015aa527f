"""The strokes on one image, and how much each should teach."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.image.edges import compute_equivalent_side
from mfseg.image.lattice import Lattice
from mfseg.models.supervised import parameters as p
from mfseg.models.supervised.samples import pieces


@dataclass(frozen=True)
class Strokes:
    """One entry for each connected stroke, then one for the examples of each class that has no stroke."""

    sites: list[Array]  # flat indices
    labels: Array
    weights: Array  # about 1 for a long stroke, and near 0 for a touch-up beside it
    n_painted: int

    def totals(self, n_classes: int) -> Array:
        """How many long strokes each class has."""
        return np.bincount(self.labels - 1, self.weights, n_classes)


def strokes_of(scribbles: Array, guessed: Array | None, valid: Array, lattice: Lattice) -> Strokes:
    """From painted site labels, and those `guessed` for the other classes.

    A stroke counts by how far it reaches, not by how much it covers: a scribble on one spot shows only that spot.
    """
    found = [(label, sites) for label in np.unique(scribbles[scribbles > 0]) for sites in pieces(scribbles == label)]
    labels = np.array([label for label, _ in found], int)
    spreads = np.array([np.sqrt(_positions(sites, lattice).var(axis=0).sum() + 0.5) for _, sites in found])
    counts = 1 / (1 + (p.HALF_EXTENT * compute_equivalent_side(valid) / spreads) ** p.EXTENT_STEEPNESS)
    longest = np.zeros(labels.max(initial=0) + 1)
    np.maximum.at(longest, labels, counts)
    weights = counts / longest[labels] + p.LEAST_WEIGHT  # against its own class, so that a lone dot counts
    others = [] if guessed is None else np.setdiff1d(guessed[guessed > 0], labels).tolist()
    return Strokes(
        [sites for _, sites in found] + [np.flatnonzero(guessed == label) for label in others],
        np.append(labels, others).astype(int),
        np.append(weights, np.ones(len(others))),
        len(found),
    )


def _positions(sites: Array, lattice: Lattice) -> Array:
    """(n, ndim) positions of flat indices, in widths of a site."""
    return np.asarray(np.transpose(np.unravel_index(sites, lattice.shape)) * lattice.steps)
