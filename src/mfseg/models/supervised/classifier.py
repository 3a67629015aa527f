"""The texture classifier: trees and a logistic model over the multiscale features, which allow for exposure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.features.multiscale import Feature
from mfseg.image.grids import softmax, winner
from mfseg.models.supervised.ensemble import Ensemble, Linear, fit_ensemble, fit_linear, held_out_hits, prior_scales
from mfseg.models.supervised.exposure import Match, matching, ranges, tones, trust_as_is
from mfseg.models.supervised.parameters import POOLING
from mfseg.models.supervised.samples import Samples, draw_samples, expected_hit
from mfseg.models.supervised.stack import FeatureStack

_NEGLIGIBLE = 0.03
_ROUGH_VARIANCE = 3.0
_ANCHORS, _SERIES_ANCHORS = 550, 50  # for one image, and for each of several


@dataclass(frozen=True)
class Reading:
    """An image's exposure."""

    ranges: Array
    trust: float  # in the image as it is, rather than with its exposure matched
    edge_scale: float  # the mean squared step in colour between neighbouring sites


@dataclass(frozen=True)
class Classifier:
    site_size: int
    as_is: Ensemble
    matched: Ensemble
    ranges: Array  # of the first taught image
    tones: Array  # of the taught images as they are, then matched
    accuracy: float  # on strokes that were left out
    n_tested: int  # how many those were
    histogram: Array | None = None  # for volumes

    def read(self, stack: FeatureStack) -> Reading:
        own = ranges(stack)
        match = matching(stack.features, own, self.ranges)
        trust = trust_as_is(stack.sample[0], match, *self.tones)
        return Reading(own, trust, stack.edges.scale)

    def votes(self, stack: FeatureStack, reading: Reading) -> Array:
        """(K, *sites) class probabilities from appearance alone."""
        if reading.trust > 1 - _NEGLIGIBLE:
            return self.as_is.votes(stack.values, foreign=True)
        match = matching(stack.features, reading.ranges, self.ranges)
        matched = _composed(self.matched, match).votes(stack.values, foreign=True)
        if reading.trust < _NEGLIGIBLE:
            return matched
        return matched + np.float32(reading.trust) * (self.as_is.votes(stack.values, foreign=True) - matched)


def _composed(ensemble: Ensemble, match: Match) -> Ensemble:
    """The classifier that sees in an image what `classifier` would see in the matched one."""
    forest = ensemble.forest
    thresholds = (forest.thresholds - match.offsets[forest.features]) / match.gains[forest.features]
    return Ensemble(replace(forest, thresholds=thresholds), _composed_linear(ensemble.linear, match))


def _composed_linear(linear: Linear, match: Match) -> Linear:
    return Linear(linear.gains * match.gains, linear.scores(match.offsets[:, None])[:, 0])


def _rough_labels(stack: FeatureStack, rough: Linear, match: Match) -> Array:
    votes = softmax(_composed_linear(rough, match).scores(stack.values.reshape(len(stack.values), -1)))
    return winner(stack.edges.pooled(votes.reshape(-1, *stack.valid.shape), POOLING), stack.valid)


def _anchors(
    stack: FeatureStack, scribbles: Array, labels: Array, match: Match, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """(n, F) features and labels of unpainted sites, which show the appearances that no stroke crosses."""
    flat = stack.values.reshape(len(stack.values), -1)
    free = np.flatnonzero((labels > 0) & ~ndimage.maximum_filter(scribbles > 0, 7))
    sites = rng.choice(free, min(count, len(free)), replace=False)
    return match(flat[:, sites]).T, labels.ravel()[sites].astype(int)


@dataclass(frozen=True)
class _Table:
    """Features under one way of reading the images."""

    painted: Array  # (n, F) at the samples
    unpainted: Array  # (m, F) at the anchors
    guesses: Array  # the anchors' labels
    scales: Array
    tones: Array


@dataclass(frozen=True)
class TrainingSet:
    """All that a classifier is learnt from. It is small, and holds on to no image."""

    samples: Samples
    tables: list[_Table]  # of the images as they are and, if there are several, matched
    features: Sequence[Feature]
    ranges: Array
    site_size: int
    n_classes: int
    seed: int
    painted: Sequence[int]


def gather(
    stacks: Sequence[FeatureStack],
    scribbles: Sequence[Array],
    n_classes: int,
    seed: int,
    painted: Sequence[int],
    adopted: Array | None,
) -> TrainingSet:
    """From site labels of at least two classes. Only those of `painted` are a user's, and can test the rest.

    `adopted` are labels for the whole of the one image, which the strokes refine or have led to.
    """
    rng = np.random.default_rng(seed)
    samples = draw_samples(scribbles, [stack.valid for stack in stacks], rng)
    features, first = stacks[0].features, ranges(stacks[0])
    as_is = Match(np.ones(len(features), np.float32), np.zeros(len(features), np.float32))
    readings = [[as_is] * len(stacks)]
    if len(stacks) > 1:
        readings.append([matching(features, ranges(stack), first) for stack in stacks])
    tables, count = [], _ANCHORS if len(stacks) == 1 else _SERIES_ANCHORS
    for matches in readings:
        values = np.empty((len(samples.sites), len(features)), np.float32)
        for index, (stack, match) in enumerate(zip(stacks, matches, strict=True)):
            own = samples.images == index
            values[own] = match(stack.values.reshape(len(features), -1)[:, samples.sites[own]]).T
        everywhere = np.hstack([match(stack.sample) for stack, match in zip(stacks, matches, strict=True)])
        scales = prior_scales(
            features, everywhere.std(axis=1), np.mean([stack.persistence for stack in stacks], axis=0)
        )
        if adopted is None:
            rough = fit_linear(values, samples.labels, samples.weights(), scales, n_classes, _ROUGH_VARIANCE)
        anchors = [
            _anchors(
                stack, marks, _rough_labels(stack, rough, match) if adopted is None else adopted, match, count, rng
            )
            for stack, marks, match in zip(stacks, scribbles, matches, strict=True)
        ]
        seen, guesses = (np.concatenate(part) for part in zip(*anchors, strict=True))
        tables.append(_Table(values, seen, guesses, scales, tones(everywhere[0])))
    return TrainingSet(samples, tables, features, first, stacks[0].lattice.size, n_classes, seed, painted)


def learn(training: TrainingSet, histogram: Array | None) -> Classifier:
    samples, count, ensembles, hits = training.samples, training.n_classes, [], []
    for table in training.tables:
        weights = np.append(samples.weights(), 1 / np.bincount(table.guesses)[table.guesses])
        both = np.vstack([table.painted, table.unpainted]), np.append(samples.labels, table.guesses)
        ensembles.append(fit_ensemble(*both, weights, training.features, table.scales, count, training.seed))
        hits.append(held_out_hits(table.painted, samples, table.scales, count, training.painted))
    n_tested, taught = len(hits[0]), np.array([table.tones for table in training.tables])[[0, -1]]
    accuracy = expected_hit(np.mean(hits, axis=0), np.ones(n_tested))
    return Classifier(
        training.site_size, ensembles[0], ensembles[-1], training.ranges, taught, accuracy, n_tested, histogram
    )
