"""The sites that a classifier is shown: a balanced draw from the strokes, with the stroke that each came from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mfseg._jit import Array

_PER_CLASS = 300
_USUAL_HIT, _USUAL_STROKES = 0.75, 1  # the prior on held-out accuracy, and how many strokes it is worth
_FEWEST = 12  # sites; a smaller dot is widened, or no tree could split on it


@dataclass(frozen=True)
class Samples:
    images: Array  # which image each sample is in
    sites: Array  # its flat index there
    labels: Array
    strokes: Array  # numbered from 0 within each class
    areas: Array  # how many painted sites each sample stands for

    def weights(self, kept: Array | None = None) -> Array:
        """Each class weighs 1, shared out by area: a touch-up teaches less than a long stroke."""
        weights = self.areas * (1 if kept is None else kept)
        return np.asarray(weights / np.bincount(self.labels, weights)[self.labels])

    def folds(self, count: int, tested: Sequence[int]) -> list[Array]:
        """Sets of whole strokes of the `tested` classes to leave out in turn. Every class keeps a stroke."""
        if len(set(self.labels)) < 2:
            return []
        several = (np.bincount(self.labels, self.strokes)[self.labels] > 0) & np.isin(self.labels, tested)
        folds = [several & (self.strokes % count == fold) for fold in range(count)]
        return [fold for fold in folds if fold.any() and len(set(self.labels[~fold])) == len(set(self.labels))]


def draw_samples(
    scribbles: Sequence[Array], valid: Sequence[Array], rng: np.random.Generator, per_class: int = _PER_CLASS
) -> Samples:
    """From the site labels of each image. A small stroke is kept whole however much else is painted."""
    rows, areas = [], []
    for label in np.unique(np.concatenate([marks[marks > 0] for marks in scribbles])):
        strokes = [
            (prepared, sites)
            for prepared, (marks, inside) in enumerate(zip(scribbles, valid, strict=True))
            for sites in _strokes(marks, inside, label)
        ]
        roots = np.sqrt([len(sites) for _, sites in strokes])
        for number in range(len(strokes))[:: -(-len(strokes) // per_class)]:
            prepared, sites = strokes[number]
            chosen = rng.permutation(sites)[: max(int(per_class * roots[number] / roots.sum()), 2)]
            rows.append(np.stack(np.broadcast_arrays(prepared, chosen, int(label), number)))
            areas += [len(sites) / len(chosen)] * len(chosen)
    images, places, labels, numbers = np.concatenate(rows, axis=1)
    return Samples(images, places, labels, numbers, np.array(areas))


def _strokes(scribbles: Array, valid: Array, label: int) -> list[Array]:
    painted = scribbles == label
    if 0 < np.count_nonzero(painted) < _FEWEST:
        painted |= ndimage.binary_dilation(painted, np.ones((3,) * scribbles.ndim, bool)) & valid & (scribbles == 0)
    return pieces(painted)


def pieces(painted: Array) -> list[Array]:
    """The flat indices of each connected part."""
    numbers = ndimage.label(painted, np.ones((3,) * painted.ndim, bool))[0].ravel()
    sites = np.flatnonzero(painted)
    sites = sites[np.argsort(numbers[sites], kind="stable")]
    return np.split(sites, np.flatnonzero(np.diff(numbers[sites])) + 1) if len(sites) else []


def expected_hit(hits: Array, weights: Array) -> float:
    """The accuracy on a further stroke, from that on each stroke that was left out."""
    return float((hits @ weights + _USUAL_HIT * _USUAL_STROKES) / (weights.sum() + _USUAL_STROKES))
