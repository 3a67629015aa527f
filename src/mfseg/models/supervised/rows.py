"""Labelled samples of features, which classes keep so that later teaching can add to them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfseg._jit import Array

UNKNOWN_IMAGE = -1


@dataclass(frozen=True)
class Rows:
    """One row for each sample."""

    values: Array  # (n, F) features
    targets: Array  # (n, K) class shares
    weights: Array
    images: Array  # the number of the taught image that each comes from, or UNKNOWN_IMAGE
    anchors: Array  # True if drawn evenly from the image, and False if drawn from a stroke

    @property
    def labels(self) -> Array:
        """The class, 1..K, with the largest share of each row."""
        return np.asarray(self.targets.argmax(axis=1) + 1)

    def select(self, which: Array) -> Rows:
        """Return the rows that a mask or a list of indices picks."""
        return Rows(*(column[which] for column in vars(self).values()))

    def followed_by(self, other: Rows | None) -> Rows:
        """Return these rows and then the other's."""
        if other is None:
            return self
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return Rows(*(np.concatenate(pair) for pair in columns))

    def balanced_weights(self) -> Array:
        """Return weights under which each class's strokes weigh 1 in all, and so do its anchors."""
        groups = 2 * self.labels + self.anchors
        return np.asarray(self.weights / np.bincount(groups, self.weights)[groups])

    def weighed_by_images(self) -> Rows:
        """Return the rows with weights that add up, in each class, to the number of images that show it.

        Rows from several teachings can then be joined, and one that painted more does not drown the others.
        """
        groups = 2 * self.labels + self.anchors
        shown = np.unique(np.column_stack([groups, self.images]), axis=0)
        return replace(self, weights=self.balanced_weights() * np.bincount(shown[:, 0])[groups])

    def thinned(self, most: int, rng: np.random.Generator) -> Rows:
        """Return at most this many rows. Those go first of which their image and class have the most."""
        groups = self._group_numbers()
        ranks = np.empty(len(groups), int)
        for group in np.unique(groups):
            ranks[groups == group] = rng.permutation(np.count_nonzero(groups == group))
        return self.select(np.sort(np.argsort(ranks, kind="stable")[:most]))

    def thinned_with_weight(self, most: int, rng: np.random.Generator) -> Rows:
        """Return the `thinned` rows, weighted so that each class of each image weighs what it did."""
        groups = self._group_numbers()
        kept = replace(self, values=np.arange(len(groups))).thinned(most, rng).values
        totals = np.bincount(groups, self.weights)[groups[kept]]
        remaining = np.bincount(groups[kept], self.weights[kept])[groups[kept]]
        return replace(self.select(kept), weights=self.weights[kept] * totals / remaining)

    def _group_numbers(self) -> Array:
        keys = np.column_stack([self.images, self.labels, self.anchors])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def make_rows(values: Array, labels: Array, weights: Array, images: Array, anchors: bool, n_classes: int) -> Rows:
    """Return rows that each belong to one class, 1..K."""
    targets = np.eye(n_classes, dtype=np.float32)[labels.astype(int) - 1]
    return Rows(values, targets, weights, images, np.full(len(labels), anchors))
