"""Learning the classifier that reads the pretrained network's patches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from mfseg._jit import Array
from mfseg.features.network import choose_patch_size, get_patches, measure_display_range
from mfseg.image.grids import one_hot
from mfseg.image.prepared import PreparedImage
from mfseg.models.supervised.samples import Rows
from mfseg.models.supervised.training_set import TrainingSet
from mfseg.models.transfer.classifier import NetworkClassifier
from mfseg.models.transfer.memory import EarlierTeaching
from mfseg.models.transfer.ridge import compute_block_scales, fit_ridge, make_reference, score_ridge

_N_ANCHORS = 250  # patches from all over the images, whose labels are the model's own
_ANCHOR_WEIGHT = 0.15  # a painted patch weighs 1
_FEWEST_ANCHORS = 10  # an unpainted class with fewer keeps the patches under all its samples


class PatchLearner:
    """Reads the patches under the samples of a training set, and anchors all over its images.

    Parameters
    ----------
    images, guesses, numbers
        Each image, labels for all its sites, and its number among all that were taught.
    training : TrainingSet
    earlier : EarlierTeaching or None
    rng : Generator
    """

    def __init__(
        self,
        images: Sequence[PreparedImage],
        guesses: Sequence[Array],
        numbers: Array,
        training: TrainingSet,
        earlier: EarlierTeaching | None,
        rng: np.random.Generator,
    ) -> None:
        self._training = training
        if earlier is not None and earlier.transfer.network is not None:
            self._patch_size = earlier.transfer.network.patch_size
            self._display_range = earlier.transfer.network.display_range
        else:
            self._patch_size = choose_patch_size(images[0])
            self._display_range = measure_display_range(images[0])

        samples = training.samples
        n_anchors = math.ceil(_N_ANCHORS / len(images))
        self._sample_rows = np.zeros(len(samples.sites), int)  # the row of the patch under each sample
        self._n_new_rows = 0
        parts = []
        for index, prepared in enumerate(images):
            in_image = samples.images == index
            part, site_rows = self._read_image(prepared, guesses[index], samples.sites[in_image], n_anchors, rng)
            parts.append(replace(part, images=part.images + numbers[index]))
            self._sample_rows[in_image] = self._n_new_rows + site_rows
            self._n_new_rows += len(part.values)

        rows = reduce(Rows.join, parts)
        if earlier is not None:
            rows = rows.join(earlier.patches)
        self._rows = rows
        self._reference = make_reference(rows.values, compute_block_scales(rows.values[rows.anchors]), rows.anchors)
        self._distances = self._reference.measure_distances(rows.values)

    def _read_image(
        self, prepared: PreparedImage, labels: Array, sites: Array, n_anchors: int, rng: np.random.Generator
    ) -> tuple[Rows, Array]:
        """Return the patches under these sites and at random anchors, and the row of the patch under each site.

        A patch's targets are the shares of the site `labels` that it covers.
        """
        lattice = prepared.lattice(self._training.site_size)
        patches = get_patches(prepared, self._patch_size, measure_display_range(prepared))
        site_patches = patches.find_numbers(sites, lattice)
        anchor_patches = rng.permutation(patches.count)[:n_anchors]
        wanted = np.union1d(site_patches, anchor_patches)

        class_shares = patches.average(one_hot(labels, self._training.n_classes), lattice)
        rows = Rows(
            values=patches.read(wanted=wanted),
            targets=_normalise_rows(class_shares[wanted]),
            weights=np.full(len(wanted), _ANCHOR_WEIGHT),
            images=np.zeros(len(wanted), int),
            anchors=np.isin(wanted, anchor_patches),
        )
        return rows, np.searchsorted(wanted, site_patches)

    def predict_left_out(self, fold: Array) -> Array:
        """Return the labels that the other samples predict for those of a fold."""
        targets = self._share_out_samples(~fold)
        is_used = targets.sum(axis=1) > 0
        factors = fit_ridge(self._distances[np.ix_(is_used, is_used)], targets[is_used], np.ones(is_used.sum()))
        scores = score_ridge(self._distances[np.ix_(self._sample_rows[fold], is_used)], factors)
        return np.asarray(scores.argmax(axis=1) + 1)

    def fit(self) -> tuple[NetworkClassifier, Rows]:
        """Return the classifier, and the rows that it was fitted to. Their values are its reference's samples."""
        rows = self._rows
        is_painted_sample = np.isin(self._training.samples.labels, self._training.painted_classes)
        painted_targets = self._share_out_samples(is_painted_sample)
        is_painted = painted_targets.sum(axis=1) > 0
        targets = np.where(is_painted[:, None], painted_targets, rows.targets)
        weights = np.where(is_painted, 1, rows.weights)

        # The samples of a class that nobody painted are guesses, and are used only if the anchors miss that class.
        row_numbers = np.arange(len(targets))
        is_guessed = np.isin(row_numbers, self._sample_rows[~is_painted_sample])
        rare_classes = targets[rows.anchors].sum(axis=0) < _FEWEST_ANCHORS
        shows_rare_class = is_guessed & targets[:, rare_classes].any(axis=1)
        is_earlier = row_numbers >= self._n_new_rows
        is_wanted = is_painted | rows.anchors | shows_rare_class | is_earlier
        kept = np.flatnonzero(is_wanted & targets.any(axis=1))

        factors = fit_ridge(self._distances[np.ix_(kept, kept)], targets[kept], weights[kept])
        rows = replace(rows, values=self._reference.samples, targets=targets, weights=weights).select(kept)
        reference = replace(self._reference, samples=rows.values)
        return NetworkClassifier(self._patch_size, self._display_range, reference, factors), rows

    def _share_out_samples(self, is_used: Array) -> Array:
        """Return each patch's (K,) class shares among the used samples that lie on it, or zeros if none does."""
        counts = np.zeros(self._rows.targets.shape)
        np.add.at(counts, (self._sample_rows[is_used], self._training.samples.labels[is_used] - 1), 1)
        return _normalise_rows(counts)


def _normalise_rows(shares: Array) -> Array:
    return np.asarray(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9))
