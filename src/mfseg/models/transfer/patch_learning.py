"""Learning the classifier that reads the pretrained network's patches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.network import choose_patch_size, get_patches, measure_display_range
from mfseg.image.grids import one_hot
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.models.supervised.rows import Rows
from mfseg.models.supervised.training_set import TrainingSet
from mfseg.models.transfer.classifier import NetworkClassifier
from mfseg.models.transfer.memory import Earlier
from mfseg.models.transfer.ridge import Reference, block_scales, fit_ridge, ridge_scores

_ANCHORS = 250  # patches whose labels are the model's own
_ANCHOR_WEIGHT = 0.15  # a painted patch weighs 1
_FEWEST = 10  # anchors of a class that has no stroke; a rarer one keeps all its samples


class PatchLearner:
    """Reads the patches under the samples of a training set, and anchors all over its images.

    Parameters
    ----------
    images, label_maps, numbers
        Each image, labels for all its sites, and its number among all that were taught.
    training : TrainingSet
    earlier : Earlier or None
    rng : Generator
    """

    def __init__(
        self,
        images: Sequence[PreparedImage],
        label_maps: Sequence[Array],
        numbers: Array,
        training: TrainingSet,
        earlier: Earlier | None,
        rng: np.random.Generator,
    ) -> None:
        known = earlier.transfer.network if earlier else None
        self._size = known.patch_size if known else choose_patch_size(images[0])
        self._shown = known.shown if known else measure_display_range(images[0])
        self._training = training
        self._sample_rows = np.zeros(len(training.samples.sites), int)  # the row of the patch under each sample

        rows = None
        for index, (prepared, labels) in enumerate(zip(images, label_maps, strict=True)):
            own = training.samples.images == index
            n_anchors = -(-_ANCHORS // len(images))
            part, under = self._read_image(prepared, labels, training.samples.sites[own], n_anchors, rng)
            part = replace(part, images=part.images + numbers[index])
            self._sample_rows[own] = under + (len(rows.values) if rows else 0)
            rows = rows.followed_by(part) if rows else part
        assert rows is not None
        self._n_new = len(rows.values)
        self._rows = rows = rows.followed_by(earlier.patches if earlier else None)
        self._reference = Reference.of(rows.values, block_scales(rows.values[rows.anchors]), rows.anchors)
        self._distances = self._reference.distances(rows.values)

    def _read_image(
        self, prepared: PreparedImage, labels: Array, sites: Array, n_anchors: int, rng: np.random.Generator
    ) -> tuple[Rows, Array]:
        """Return the patches under these sites and some anchors, labelled by `labels`, and the row of each site."""
        lattice: Lattice = prepared.lattice(self._training.site_size)
        patches = get_patches(prepared, self._size, measure_display_range(prepared))
        under = patches.at(sites, lattice)
        anchors = rng.permutation(patches.count)[:n_anchors]
        wanted = np.union1d(under, anchors)
        targets = _normalise_rows(patches.means(one_hot(labels, self._training.n_classes), lattice)[wanted])
        weights = np.full(len(wanted), _ANCHOR_WEIGHT)
        rows = Rows(patches.read(wanted=wanted), targets, weights, np.zeros(len(wanted), int), np.isin(wanted, anchors))
        return rows, np.searchsorted(wanted, under)

    def predict_left_out(self, fold: Array) -> Array:
        """Return the labels that the other samples give to those of a fold."""
        targets = self._sample_shares(~fold)
        used = targets.sum(axis=1) > 0
        factors = fit_ridge(self._distances[np.ix_(used, used)], targets[used], np.ones(used.sum()))
        scores = ridge_scores(self._distances[np.ix_(self._sample_rows[fold], used)], factors)
        return np.asarray(scores.argmax(axis=1) + 1)

    def learn(self) -> tuple[NetworkClassifier, Rows]:
        """Return the classifier, and the rows that it was fitted to. Their values are its reference's samples."""
        rows = self._rows
        painted = np.isin(self._training.samples.labels, self._training.painted)
        drawn = self._sample_shares(painted)
        is_painted = drawn.sum(axis=1) > 0
        targets = np.where(is_painted[:, None], drawn, rows.targets)
        weights = np.where(is_painted, 1, rows.weights)

        row_numbers = np.arange(len(targets))
        rare_classes = targets[rows.anchors].sum(axis=0) < _FEWEST
        is_rare = np.isin(row_numbers, self._sample_rows[~painted]) & targets[:, rare_classes].any(axis=1)
        is_earlier = row_numbers >= self._n_new
        kept = np.flatnonzero((is_painted | rows.anchors | is_rare | is_earlier) & targets.any(axis=1))

        factors = fit_ridge(self._distances[np.ix_(kept, kept)], targets[kept], weights[kept])
        rows = replace(rows, values=self._reference.samples, targets=targets, weights=weights).select(kept)
        reference = replace(self._reference, samples=rows.values)
        return NetworkClassifier(self._size, self._shown, reference, factors), rows

    def _sample_shares(self, used: Array) -> Array:
        """Return each patch's (K,) class shares among the used samples; 0 if none lies on it."""
        counts = np.zeros(self._rows.targets.shape)
        np.add.at(counts, (self._sample_rows[used], self._training.samples.labels[used] - 1), 1)
        return _normalise_rows(counts)


def _normalise_rows(shares: Array) -> Array:
    return np.asarray(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9))
