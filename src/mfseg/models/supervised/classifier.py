"""A lesson: all that strokes on one or more pictures teach, in a form that can read another picture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.features.multiscale import Bank, Feature
from mfseg.image.grids import softmax, winner
from mfseg.models.supervised.ensemble import Learner, Linear, fit_learner, fit_linear, held_out_hits, prior_scales
from mfseg.models.supervised.evidence import POOLING
from mfseg.models.supervised.exposure import Match, matching, ranges, tones, trust_as_is
from mfseg.models.supervised.samples import Samples, draw_samples, expected_hit

_NEGLIGIBLE = 0.03
_ROUGH_VARIANCE = 3.0
_ANCHORS, _SERIES_ANCHORS = 550, 50  # for one picture, and for each of several


@dataclass(frozen=True)
class Reading:
    """What is measured over a whole picture. Tiles share one, so that they agree at their seams."""

    ranges: Array
    trust: float  # in the picture as it is, rather than with its exposure matched
    edge_scale: float  # the mean squared step in colour between neighbouring sites


@dataclass(frozen=True)
class Lesson:
    site_size: int
    as_is: Learner
    matched: Learner
    ranges: Array  # of the first taught picture
    tones: Array  # of the taught pictures as they are, then matched
    accuracy: float  # on strokes that were left out
    n_tested: int  # how many those were
    reading: Reading | None = None  # to use for every picture
    shades: Array | None = None  # for volumes

    def read(self, bank: Bank) -> Reading:
        if self.reading:
            return self.reading
        own = ranges(bank)
        match = matching(bank.features, own, self.ranges)
        trust = trust_as_is(bank.sample[0], match, *self.tones)
        return Reading(own, trust, bank.edges.scale)

    def votes(self, bank: Bank, reading: Reading) -> Array:
        """(K, *sites) class probabilities from appearance alone."""
        foreign = not np.array_equal(reading.ranges, self.ranges)
        if (self.matched is self.as_is and not foreign) or reading.trust > 1 - _NEGLIGIBLE:
            return self.as_is.votes(bank.values, foreign)
        match = matching(bank.features, reading.ranges, self.ranges)
        matched = _composed(self.matched, match).votes(bank.values, foreign)
        if reading.trust < _NEGLIGIBLE:
            return matched
        return matched + np.float32(reading.trust) * (self.as_is.votes(bank.values, foreign) - matched)


def _composed(learner: Learner, match: Match) -> Learner:
    """The learner that sees in a picture what `learner` would see in the matched one."""
    forest = learner.forest
    thresholds = (forest.thresholds - match.offsets[forest.features]) / match.gains[forest.features]
    return Learner(replace(forest, thresholds=thresholds), _composed_linear(learner.linear, match))


def _composed_linear(linear: Linear, match: Match) -> Linear:
    return Linear(linear.gains * match.gains, linear.scores(match.offsets[:, None])[:, 0])


def _rough_labels(bank: Bank, rough: Linear, match: Match) -> Array:
    votes = softmax(_composed_linear(rough, match).scores(bank.values.reshape(len(bank.values), -1)))
    return winner(bank.edges.pooled(votes.reshape(-1, *bank.valid.shape), POOLING), bank.valid)


def _anchors(
    bank: Bank, dabs: Array, labels: Array, match: Match, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """(n, F) features and labels of unpainted sites, which show the learner the looks that no stroke crosses."""
    flat = bank.values.reshape(len(bank.values), -1)
    free = np.flatnonzero((labels > 0) & ~ndimage.maximum_filter(dabs > 0, 7))
    sites = rng.choice(free, min(count, len(free)), replace=False)
    return match(flat[:, sites]).T, labels.ravel()[sites].astype(int)


@dataclass(frozen=True)
class _Table:
    """Features under one way of reading the pictures."""

    painted: Array  # (n, F) at the samples
    unpainted: Array  # (m, F) at the anchors
    guesses: Array  # the anchors' labels
    scales: Array
    tones: Array


@dataclass(frozen=True)
class Material:
    """All that a lesson is learnt from. It is small, and holds on to no picture."""

    samples: Samples
    tables: list[_Table]  # of the pictures as they are and, if there are several, matched
    features: Sequence[Feature]
    ranges: Array
    site_size: int
    n_classes: int
    seed: int
    painted: Sequence[int]


def gather(
    banks: Sequence[Bank],
    dabs: Sequence[Array],
    n_classes: int,
    seed: int,
    painted: Sequence[int],
    adopted: Array | None,
) -> Material:
    """From site labels of at least two classes. Only those of `painted` are a user's, and can test the rest.

    `adopted` are labels for the whole of the one picture, which the strokes refine or have led to.
    """
    rng = np.random.default_rng(seed)
    samples = draw_samples(dabs, [bank.valid for bank in banks], rng)
    features, first = banks[0].features, ranges(banks[0])
    as_is = Match(np.ones(len(features), np.float32), np.zeros(len(features), np.float32))
    readings = [[as_is] * len(banks)]
    if len(banks) > 1:
        readings.append([matching(features, ranges(bank), first) for bank in banks])
    tables, count = [], _ANCHORS if len(banks) == 1 else _SERIES_ANCHORS
    for matches in readings:
        values = np.empty((len(samples.sites), len(features)), np.float32)
        for index, (bank, match) in enumerate(zip(banks, matches, strict=True)):
            own = samples.pictures == index
            values[own] = match(bank.values.reshape(len(features), -1)[:, samples.sites[own]]).T
        everywhere = np.hstack([match(bank.sample) for bank, match in zip(banks, matches, strict=True)])
        scales = prior_scales(features, everywhere.std(axis=1), np.mean([bank.persistence for bank in banks], axis=0))
        if adopted is None:
            rough = fit_linear(values, samples.labels, samples.weights(), scales, n_classes, _ROUGH_VARIANCE)
        anchors = [
            _anchors(bank, marks, _rough_labels(bank, rough, match) if adopted is None else adopted, match, count, rng)
            for bank, marks, match in zip(banks, dabs, matches, strict=True)
        ]
        seen, guesses = (np.concatenate(part) for part in zip(*anchors, strict=True))
        tables.append(_Table(values, seen, guesses, scales, tones(everywhere[0])))
    return Material(samples, tables, features, first, banks[0].lattice.size, n_classes, seed, painted)


def learn(material: Material, shades: Array | None) -> Lesson:
    samples, count, learners, hits = material.samples, material.n_classes, [], []
    for table in material.tables:
        weights = np.append(samples.weights(), 1 / np.bincount(table.guesses)[table.guesses])
        both = np.vstack([table.painted, table.unpainted]), np.append(samples.labels, table.guesses)
        learners.append(fit_learner(*both, weights, material.features, table.scales, count, material.seed))
        hits.append(held_out_hits(table.painted, samples, table.scales, count, material.painted))
    n_tested, taught = len(hits[0]), np.array([table.tones for table in material.tables])[[0, -1]]
    accuracy = expected_hit(np.mean(hits, axis=0), np.ones(n_tested))
    return Lesson(
        material.site_size, learners[0], learners[-1], material.ranges, taught, accuracy, n_tested, None, shades
    )
