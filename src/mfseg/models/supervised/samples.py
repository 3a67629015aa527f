"""What a classifier is shown: `Samples` say where in the strokes to look, and `Rows` hold the features found there.

Saved classes keep their rows, so that later teaching can add to them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.models.scribbles import collect_classes
from mfseg.models.supervised.strokes import find_pieces

UNKNOWN_IMAGE = -1  # the image number of rows that were rebuilt from the classes of an earlier release
_SAMPLES_PER_CLASS = 300
_SMALLEST_SCRIBBLE = 12  # sites; a smaller one is widened, or no tree could split on it
_USUAL_ACCURACY = 0.75  # the prior on the accuracy, which counts as much as one long stroke


def balance_weights(weights: Array, groups: Array) -> Array:
    """Return the weights, scaled so that they sum to 1 within each group. Groups are whole numbers from 0."""
    return np.asarray(weights / np.bincount(groups, weights)[groups])


def estimate_accuracy(hits: Array, weights: Array) -> float:
    """Return the accuracy to expect on a further stroke, from the accuracy on each stroke that was left out."""
    return float((hits @ weights + _USUAL_ACCURACY) / (weights.sum() + 1))


@dataclass(frozen=True)
class Samples:
    """Painted sites of one or more images. Each array has one entry for each sample."""

    images: Array  # the index of its image
    sites: Array  # its flat index in that image
    labels: Array
    strokes: Array  # the number of its stroke, from 0 within each class
    areas: Array  # how many painted sites it stands for

    def choose_folds(self, count: int, tested_classes: Sequence[int]) -> list[Array]:
        """Return up to `count` masks of whole strokes to leave out in turn. Every class keeps a stroke."""
        if len(set(self.labels)) < 2:
            return []
        has_second_stroke = np.bincount(self.labels, self.strokes) > 0
        can_be_spared = has_second_stroke[self.labels] & np.isin(self.labels, tested_classes)
        return self.keep_usable_folds([can_be_spared & (self.strokes % count == fold) for fold in range(count)])

    def keep_usable_folds(self, folds: Sequence[Array]) -> list[Array]:
        """Return those masks that leave something out, and yet leave a sample of every class."""
        classes = set(self.labels)
        return [fold for fold in folds if fold.any() and set(self.labels[~fold]) == classes]


def draw_samples(
    scribbles: Sequence[Array], valid: Sequence[Array], rng: np.random.Generator, per_class: int = _SAMPLES_PER_CLASS
) -> Samples:
    """Draw about `per_class` samples of each class from the scribbles of several images.

    A stroke's share grows with the square root of its area, so a small one is seen however much else is painted.
    """
    columns = []
    areas = []
    for label in sorted(collect_classes(scribbles)):
        strokes = []
        for image, image_scribbles in enumerate(scribbles):
            painted = _widen_small_scribble(image_scribbles, valid[image], label)
            strokes += [(image, sites) for sites in find_pieces(painted)]

        root_areas = np.sqrt([len(sites) for _, sites in strokes])
        stride = math.ceil(len(strokes) / per_class)  # of thousands of dots, only some are used
        for number in range(0, len(strokes), stride):
            image, sites = strokes[number]
            count = max(int(per_class * root_areas[number] / root_areas.sum()), 2)
            drawn = rng.permutation(sites)[:count]
            columns.append(np.stack(np.broadcast_arrays(image, drawn, label, number)))
            areas += [len(sites) / len(drawn)] * len(drawn)
    images, sites, labels, numbers = np.concatenate(columns, axis=1)
    return Samples(images, sites, labels, numbers, np.array(areas))


def _widen_small_scribble(scribbles: Array, valid: Array, label: int) -> Array:
    """Return the mask of one class's scribbles, with their free neighbours if they are very few."""
    painted = np.asarray(scribbles == label)
    if 0 < np.count_nonzero(painted) < _SMALLEST_SCRIBBLE:
        neighbours = ndimage.binary_dilation(painted, np.ones((3,) * scribbles.ndim, bool))
        painted |= neighbours & valid & (scribbles == 0)
    return painted


@dataclass(frozen=True)
class Rows:
    """Features with their classes, one row for each sample.

    A row comes either from a stroke or from an *anchor*: an unpainted place that carries the model's own label.
    Anchors show the appearances that no stroke crosses.
    """

    values: Array  # (n, F) features
    targets: Array  # (n, K) class shares
    weights: Array  # (n,)
    images: Array  # (n,) the number of the taught image that each row comes from, or UNKNOWN_IMAGE
    anchors: Array  # (n,) True for an anchor

    @property
    def labels(self) -> Array:
        """The class, 1..K, that has the largest share of each row."""
        return np.asarray(self.targets.argmax(axis=1) + 1)

    def select(self, which: Array) -> Rows:
        """Return the rows that a mask or a list of indices picks."""
        return Rows(*(column[which] for column in vars(self).values()))

    def join(self, later: Rows | None) -> Rows:
        """Return these rows, followed by the later ones if there are any."""
        if later is None:
            return self
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Rows(*(np.concatenate(pair) for pair in pairs))

    def compute_balanced_weights(self) -> Array:
        """Return weights under which each class's strokes weigh 1 in all, and so do its anchors."""
        return balance_weights(self.weights, self._number_kinds())

    def weigh_by_images(self) -> Rows:
        """Return the rows with weights that add up, in each class, to the number of images that show it.

        Rows from several teachings can then be joined, and one that painted more does not drown the others.
        """
        kinds = self._number_kinds()
        kinds_and_images = np.unique(np.column_stack([kinds, self.images]), axis=0)
        n_images = np.bincount(kinds_and_images[:, 0])
        return replace(self, weights=self.compute_balanced_weights() * n_images[kinds])

    def thin(self, most: int, rng: np.random.Generator) -> Rows:
        """Return at most this many rows. Rows are dropped first from the image and class that have the most."""
        return self.select(_thin_groups(self._number_groups(), most, rng))

    def thin_keeping_weight(self, most: int, rng: np.random.Generator) -> Rows:
        """Return the rows that `thin` would, weighted so that each class of each image weighs what it did."""
        groups = self._number_groups()
        kept = _thin_groups(groups, most, rng)
        weights_before = np.bincount(groups, self.weights)[groups[kept]]
        weights_left = np.bincount(groups[kept], self.weights[kept])[groups[kept]]
        return replace(self.select(kept), weights=self.weights[kept] * weights_before / weights_left)

    def _number_kinds(self) -> Array:
        """Return a number for each row that tells its class, and whether it is an anchor."""
        return np.asarray(2 * self.labels + self.anchors)

    def _number_groups(self) -> Array:
        """Return a number for each row that tells its image, its class, and whether it is an anchor."""
        keys = np.column_stack([self.images, self.labels, self.anchors])
        _, groups = np.unique(keys, axis=0, return_inverse=True)
        return groups.ravel()


def _thin_groups(groups: Array, most: int, rng: np.random.Generator) -> Array:
    """Return the sorted indices of at most `most` entries, taken at random from each group in turn."""
    turns = np.empty(len(groups), int)
    for group in np.unique(groups):
        in_group = groups == group
        turns[in_group] = rng.permutation(np.count_nonzero(in_group))
    return np.sort(np.argsort(turns, kind="stable")[:most])


def make_rows(values: Array, labels: Array, weights: Array, images: Array, are_anchors: bool, n_classes: int) -> Rows:
    """Return rows that each belong wholly to one class, 1..K."""
    targets = np.eye(n_classes, dtype=np.float32)[labels.astype(int) - 1]
    return Rows(values, targets, weights, images, np.full(len(labels), are_anchors))
