"""What the texture classifier learns from: the features under the strokes, and at anchors all over the images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.features.multiscale import Feature
from mfseg.image.grids import choose_labels
from mfseg.models.scribbles import find_near_scribbles
from mfseg.models.supervised import parameters
from mfseg.models.supervised.exposure import ExposureMatch, match_exposure, measure_ranges
from mfseg.models.supervised.logistic import TIGHT_PRIOR_VARIANCE, fit_logistic
from mfseg.models.supervised.samples import Rows, Samples, balance_weights, draw_samples, make_rows
from mfseg.models.supervised.stack import FeatureStack, compute_prior_scales
from mfseg.settings import Resolved

_ANCHORS_IN_ONE_IMAGE = 550
_ANCHORS_IN_EACH_OF_SEVERAL = 50


@dataclass(frozen=True)
class EarlierSites:
    """What earlier teaching showed the texture classifier."""

    as_is: Rows
    matched: Rows  # the same rows, with each image's exposure matched to `ranges`
    ranges: Array  # the exposure of the first taught image
    n_images: int


@dataclass(frozen=True)
class TrainingTable:
    """The features under one way of reading the images: as they are, or with their exposure matched."""

    rows: Rows  # the samples of the strokes in their order, then the anchors, then any earlier rows
    scales: Array  # (F,) from `compute_prior_scales`
    everywhere: Array  # (F, m) features at sites that are spread evenly over the images


@dataclass(frozen=True)
class TrainingSet:
    """All that a texture classifier is learnt from. It is small, and holds on to no image."""

    samples: Samples
    tables: list[TrainingTable]  # of the images as they are and then, if there are several, matched
    features: Sequence[Feature]
    ranges: Array  # the exposure that images are matched to
    site_size: int
    n_classes: int
    seed: int
    painted_classes: Sequence[int]  # those whose scribbles are a user's

    def score_left_out(self, table: TrainingTable, scales: Array, fold: Array) -> Array:
        """Return the (K, n) log-odds of the samples in a fold, from a logistic model of all the other samples."""
        samples = self.samples
        values = table.rows.values[: len(samples.sites)]
        rest = ~fold
        weights = balance_weights(samples.areas[rest], samples.labels[rest])
        model = fit_logistic(values[rest], samples.labels[rest], weights, scales, self.n_classes)
        return model.score(values[fold].T)


def draw_training_set(
    stacks: Sequence[FeatureStack],
    scribbles: Sequence[Array],
    settings: Resolved,
    painted_classes: Sequence[int],
    guesses: Sequence[Array] | None,
    earlier: EarlierSites | None = None,
    numbers: Array | None = None,
) -> TrainingSet:
    """Draw a training set from images and the scribbles on their sites.

    Parameters
    ----------
    stacks, scribbles : sequence
        One of each for each image. Together with the `earlier` rows, they show at least two classes.
    settings : Resolved
    painted_classes : sequence of int
        The classes whose scribbles are a user's. Only those can test the classifier.
    guesses : sequence of array or None
        Labels for all the sites of each image, which label the anchors. Without them, a rough classifier does.
    earlier : EarlierSites, optional
    numbers : array, optional
        The number of each image among all that were taught; by default 0, 1, 2 and so on.
    """
    rng = np.random.default_rng(settings.seed)
    if numbers is None:
        numbers = np.arange(len(stacks))
    samples = draw_samples(scribbles, [stack.valid for stack in stacks], rng)
    features = stacks[0].features
    reader = _TableReader(stacks, scribbles, guesses, numbers, samples, settings.n_classes, rng)
    no_change = ExposureMatch(np.ones(len(features), np.float32), np.zeros(len(features), np.float32))
    unmatched = [no_change] * len(stacks)

    if earlier is None:
        ranges = measure_ranges(stacks[0])
        tables = [reader.read_table(unmatched)]
        if len(stacks) > 1:
            tables.append(reader.read_table(_match_images(stacks, ranges)))
    else:
        ranges = earlier.ranges
        tables = [
            reader.read_table(unmatched, earlier.as_is, earlier.n_images),
            reader.read_table(_match_images(stacks, ranges), earlier.matched, earlier.n_images),
        ]
    site_size = stacks[0].lattice.size
    return TrainingSet(samples, tables, features, ranges, site_size, settings.n_classes, settings.seed, painted_classes)


def _match_images(stacks: Sequence[FeatureStack], ranges: Array) -> list[ExposureMatch]:
    return [match_exposure(stack.features, measure_ranges(stack), ranges) for stack in stacks]


@dataclass(frozen=True)
class _TableReader:
    """The images that a training set is drawn from. The fields are as in `draw_training_set`."""

    stacks: Sequence[FeatureStack]
    scribbles: Sequence[Array]
    guesses: Sequence[Array] | None
    numbers: Array
    samples: Samples
    n_classes: int
    rng: np.random.Generator

    def read_table(
        self, matches: Sequence[ExposureMatch], earlier_rows: Rows | None = None, n_earlier_images: int = 0
    ) -> TrainingTable:
        """Return the table of features once each image has been changed by its match."""
        stacks = self.stacks
        everywhere = np.hstack([match.apply(stack.sample) for stack, match in zip(stacks, matches, strict=True)])
        if earlier_rows is not None:
            # The earlier images are not at hand, so their rows stand in for them, in proportion to their number.
            count = n_earlier_images * everywhere.shape[1] // len(stacks)
            everywhere = np.hstack([everywhere, self.rng.choice(earlier_rows.values, count).T])
        persistence = np.mean([stack.persistence for stack in stacks], axis=0)
        scales = compute_prior_scales(stacks[0].features, everywhere.std(axis=1), persistence)

        rows = self._read_strokes(matches)
        guesses = self.guesses
        if guesses is None:
            guesses = self._label_roughly(rows.values, scales, matches)
        for image, match in enumerate(matches):
            rows = rows.join(self._draw_anchors(image, guesses[image], match))
        return TrainingTable(rows.weigh_by_images().join(earlier_rows), scales, everywhere)

    def _read_strokes(self, matches: Sequence[ExposureMatch]) -> Rows:
        """Return the rows of the samples."""
        samples = self.samples
        values = np.empty((len(samples.sites), len(self.stacks[0].features)), np.float32)
        for image, stack in enumerate(self.stacks):
            in_image = samples.images == image
            values[in_image] = matches[image].apply(stack.flat_values[:, samples.sites[in_image]]).T
        return make_rows(values, samples.labels, samples.areas, self.numbers[samples.images], False, self.n_classes)

    def _label_roughly(self, values: Array, scales: Array, matches: Sequence[ExposureMatch]) -> list[Array]:
        """Return labels for the sites of each image, from a logistic model of the samples' (n, F) features."""
        labels = self.samples.labels
        weights = balance_weights(self.samples.areas, labels)
        model = fit_logistic(values, labels, weights, scales, self.n_classes, TIGHT_PRIOR_VARIANCE)
        guesses = []
        for stack, match in zip(self.stacks, matches, strict=True):
            votes = match.fold_into_logistic(model).vote(stack.values)
            guesses.append(choose_labels(stack.edges.smooth(votes, parameters.POOLING), stack.valid))
        return guesses

    def _draw_anchors(self, image: int, labels: Array, match: ExposureMatch) -> Rows:
        """Return rows for random sites of one image that have a label, and lie away from its strokes."""
        wanted = _ANCHORS_IN_ONE_IMAGE if len(self.stacks) == 1 else _ANCHORS_IN_EACH_OF_SEVERAL
        free_sites = np.flatnonzero((labels > 0) & ~find_near_scribbles(self.scribbles[image]))
        sites = self.rng.choice(free_sites, min(wanted, len(free_sites)), replace=False)
        values = match.apply(self.stacks[image].flat_values[:, sites]).T
        weights = np.ones(len(sites), int)
        images = np.full(len(sites), self.numbers[image])
        return make_rows(values, labels.ravel()[sites], weights, images, True, self.n_classes)
