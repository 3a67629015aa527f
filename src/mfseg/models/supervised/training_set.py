"""What the texture classifier learns from: the features under the strokes, and at anchors all over the images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.features.multiscale import Feature
from mfseg.image.grids import choose_labels, softmax
from mfseg.models.supervised.classifier import Classifier, compose_linear
from mfseg.models.supervised.ensemble import Linear, fit_ensemble, fit_linear, held_out_hits, prior_scales
from mfseg.models.supervised.exposure import Match, matching, ranges, tones
from mfseg.models.supervised.parameters import POOLING
from mfseg.models.supervised.rows import Rows, make_rows
from mfseg.models.supervised.samples import Samples, draw_samples, expected_hit
from mfseg.models.supervised.stack import FeatureStack

_ROUGH_VARIANCE = 3.0
_ANCHORS = 550  # in a single image
_SERIES_ANCHORS = 50  # in each of several


@dataclass(frozen=True)
class EarlierSites:
    """What earlier teaching showed the texture classifier."""

    as_is: Rows
    matched: Rows  # the same, with each image's exposure matched to `ranges`
    ranges: Array  # of the first taught image
    n_images: int


@dataclass(frozen=True)
class Table:
    """The features under one way of reading the images."""

    rows: Rows  # the samples of the strokes in their order, then the anchors, then any earlier rows
    scales: Array  # (F,) `prior_scales`
    everywhere: Array  # (F, m) features at sites spread evenly over the images


@dataclass(frozen=True)
class TrainingSet:
    """All that a classifier is learnt from. It is small, and holds on to no image."""

    samples: Samples
    tables: list[Table]  # of the images as they are and, if there are several, matched
    features: Sequence[Feature]
    ranges: Array
    site_size: int
    n_classes: int
    seed: int
    painted: Sequence[int]

    def sampled_values(self, table: Table) -> Array:
        """Return the (n, F) features of the samples."""
        return table.rows.values[: len(self.samples.sites)]


def gather(
    stacks: Sequence[FeatureStack],
    scribbles: Sequence[Array],
    n_classes: int,
    seed: int,
    painted: Sequence[int],
    guesses: Sequence[Array] | None,
    earlier: EarlierSites | None = None,
    numbers: Array | None = None,
) -> TrainingSet:
    """Draw a training set from images and their site labels.

    Parameters
    ----------
    stacks, scribbles
        One of each for each image. With the `earlier` rows, they show at least two classes.
    n_classes, seed
    painted : sequence of int
        The classes whose scribbles are a user's. Only those can test the classifier.
    guesses : sequence of array, optional
        Labels for the whole of each image, which label the anchors. Without them, a rough classifier does.
    earlier : EarlierSites, optional
    numbers : array, optional
        The number of each image among all that were taught; by default 0, 1, 2 and so on.
    """
    rng = np.random.default_rng(seed)
    numbers = np.arange(len(stacks)) if numbers is None else numbers
    samples = draw_samples(scribbles, [stack.valid for stack in stacks], rng)
    features = stacks[0].features
    first_ranges = earlier.ranges if earlier else ranges(stacks[0])
    n_anchors = _ANCHORS if len(stacks) == 1 else _SERIES_ANCHORS
    persistence = np.mean([stack.persistence for stack in stacks], axis=0)

    def tabulate(matches: Sequence[Match], earlier_rows: Rows | None) -> Table:
        everywhere = np.hstack([match(stack.sample) for stack, match in zip(stacks, matches, strict=True)])
        if earlier and earlier_rows:
            count = earlier.n_images * everywhere.shape[1] // len(stacks)
            everywhere = np.hstack([everywhere, rng.choice(earlier_rows.values, count).T])
        scales = prior_scales(features, everywhere.std(axis=1), persistence)

        values = _read_samples(stacks, matches, samples)
        rows = make_rows(values, samples.labels, samples.areas, numbers[samples.images], False, n_classes)
        label_maps = guesses
        if label_maps is None:
            rough = fit_linear(values, samples.labels, samples.weights(), scales, n_classes, _ROUGH_VARIANCE)
            label_maps = [_label_roughly(stack, rough, match) for stack, match in zip(stacks, matches, strict=True)]
        for stack, marks, labels, match, number in zip(stacks, scribbles, label_maps, matches, numbers, strict=True):
            sites = _draw_anchors(marks, labels, n_anchors, rng)
            values = match(stack.values.reshape(len(features), -1)[:, sites]).T
            ones = np.ones(len(sites), int)
            rows = rows.followed_by(make_rows(values, labels.ravel()[sites], ones, number * ones, True, n_classes))
        return Table(rows.weighed_by_images().followed_by(earlier_rows), scales, everywhere)

    unchanged = Match(np.ones(len(features), np.float32), np.zeros(len(features), np.float32))
    tables = [tabulate([unchanged] * len(stacks), earlier.as_is if earlier else None)]
    if earlier or len(stacks) > 1:
        matches = [matching(features, ranges(stack), first_ranges) for stack in stacks]
        tables.append(tabulate(matches, earlier.matched if earlier else None))
    return TrainingSet(samples, tables, features, first_ranges, stacks[0].lattice.size, n_classes, seed, painted)


def learn(training: TrainingSet, histogram: Array | None) -> Classifier:
    """Fit the texture classifier, and test it on strokes that are left out in turn."""
    n_classes = training.n_classes
    ensembles = []
    hits = []
    for table in training.tables:
        rows = table.rows
        weights = rows.balanced_weights()
        ensembles.append(
            fit_ensemble(rows.values, rows.labels, weights, training.features, table.scales, n_classes, training.seed)
        )
        values = training.sampled_values(table)
        hits.append(held_out_hits(values, training.samples, table.scales, n_classes, training.painted))
    n_tested = len(hits[0])
    accuracy = expected_hit(np.mean(hits, axis=0), np.ones(n_tested))
    taught_tones = np.array([tones(training.tables[index].everywhere[0]) for index in (0, -1)])
    return Classifier(
        training.site_size, ensembles[0], ensembles[-1], training.ranges, taught_tones, accuracy, n_tested, histogram
    )


def _read_samples(stacks: Sequence[FeatureStack], matches: Sequence[Match], samples: Samples) -> Array:
    """Return the (n, F) features at the samples."""
    values = np.empty((len(samples.sites), len(stacks[0].features)), np.float32)
    for index, (stack, match) in enumerate(zip(stacks, matches, strict=True)):
        own = samples.images == index
        values[own] = match(stack.values.reshape(values.shape[1], -1)[:, samples.sites[own]]).T
    return values


def _label_roughly(stack: FeatureStack, rough: Linear, match: Match) -> Array:
    votes = softmax(compose_linear(rough, match).scores(stack.values.reshape(len(stack.values), -1)))
    return choose_labels(stack.edges.smooth(votes.reshape(-1, *stack.valid.shape), POOLING), stack.valid)


def _draw_anchors(scribbles: Array, labels: Array, count: int, rng: np.random.Generator) -> Array:
    """Return the flat indices of unpainted sites, which show the appearances that no stroke crosses."""
    free = np.flatnonzero((labels > 0) & ~ndimage.maximum_filter(scribbles > 0, 7))
    return rng.choice(free, min(count, len(free)), replace=False)
