"""The texture classifier: trees and a logistic model over the multiscale features, which allow for exposure.

The trees let a class have several appearances. The logistic model needs few samples, and smooths their votes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import softmax
from mfseg.models.supervised.exposure import Exposure, compute_trust, match_exposure, measure_ranges, measure_tones
from mfseg.models.supervised.forest import Forest, grow_forest
from mfseg.models.supervised.logistic import LogisticModel, fit_logistic, fitting_on_one_thread
from mfseg.models.supervised.samples import estimate_accuracy
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.training_set import TrainingSet, TrainingTable

# A few strokes are separated by almost any wide window, by chance. So most trees see only narrow windows.
_NARROW_REACH = 2  # the base-2 logarithm of the widest σ that counts as narrow
_N_NARROW_TREES = 18
_N_WIDE_TREES = 10
_LOGISTIC_SHARE = 0.4  # of the votes, on the image that taught
_CARRIED_LOGISTIC_SHARE = 0.15  # on other images, since a line runs on past what it was shown and trees do not
_NEGLIGIBLE_TRUST = 0.03  # a reading of the image that counts less than this is not computed
_N_FOLDS = 3


@dataclass(frozen=True)
class Ensemble:
    """Trees and a logistic model that were fitted to the same samples."""

    forest: Forest
    logistic: LogisticModel

    def vote(self, values: Array, carries_over: bool = True) -> Array:
        """Return the (K, *sites) class probabilities of (F, *sites) features.

        `carries_over` is False only for a model of the image in hand, which no other image will be given to.
        """
        flat_values = values.reshape(len(values), -1)
        share = _CARRIED_LOGISTIC_SHARE if carries_over else _LOGISTIC_SHARE
        votes = (1 - share) * self.forest.votes(flat_values) + share * self.logistic.vote(flat_values)
        return np.asarray(votes.reshape(-1, *values.shape[1:]))


@dataclass(frozen=True)
class TextureClassifier:
    """Two ensembles: one for images as they are, and one for images whose exposure is matched to the first taught."""

    site_size: int
    as_is: Ensemble
    matched: Ensemble  # the same object as `as_is` if one image taught
    ranges: Array  # the exposure of the first taught image, from `measure_ranges`
    tones: Array  # `measure_tones` of the taught images as they are, and then matched
    accuracy: float  # on strokes that were left out
    n_tested: int  # the number of those strokes
    histogram: Array | None = None  # from `fit_histogram`, for volumes

    def measure_exposure(self, stack: FeatureStack) -> Exposure:
        """Measure an image's exposure, and how far to trust the image as it is."""
        ranges = measure_ranges(stack)
        match = match_exposure(stack.features, ranges, self.ranges)
        trust = compute_trust(stack.sample[0], match, self.tones[0], self.tones[1])
        return Exposure(ranges, trust, stack.edges.scale)

    def vote(self, stack: FeatureStack, exposure: Exposure) -> Array:
        """Return (K, *sites) class probabilities, as the mean of both readings weighted by the trust in each."""
        if exposure.trust > 1 - _NEGLIGIBLE_TRUST:
            return self.as_is.vote(stack.values)

        # Changing the ensemble takes far less memory than changing the features.
        match = match_exposure(stack.features, exposure.ranges, self.ranges)
        forest = match.fold_into_forest(self.matched.forest)
        logistic = match.fold_into_logistic(self.matched.logistic)
        matched_votes = Ensemble(forest, logistic).vote(stack.values)
        if exposure.trust < _NEGLIGIBLE_TRUST:
            return matched_votes
        return matched_votes + np.float32(exposure.trust) * (self.as_is.vote(stack.values) - matched_votes)


def fit_texture_classifier(training: TrainingSet, histogram: Array | None) -> TextureClassifier:
    """Fit the texture classifier, and test it on strokes that are left out in turn."""
    ensembles = [_fit_ensemble(training, table) for table in training.tables]
    hits = np.mean([_test_on_strokes(training, table) for table in training.tables], axis=0)
    grey_as_is = training.tables[0].everywhere[0]
    grey_matched = training.tables[-1].everywhere[0]
    return TextureClassifier(
        site_size=training.site_size,
        as_is=ensembles[0],
        matched=ensembles[-1],
        ranges=training.ranges,
        tones=np.array([measure_tones(grey_as_is), measure_tones(grey_matched)]),
        accuracy=estimate_accuracy(hits, np.ones(len(hits))),
        n_tested=len(hits),
        histogram=histogram,
    )


def _fit_ensemble(training: TrainingSet, table: TrainingTable) -> Ensemble:
    rows = table.rows
    weights = rows.compute_balanced_weights()
    narrow_columns = np.flatnonzero([feature.reach <= _NARROW_REACH for feature in training.features])
    all_columns = np.arange(len(training.features))
    columns = [narrow_columns] * _N_NARROW_TREES + [all_columns] * _N_WIDE_TREES
    with fitting_on_one_thread():
        forest = grow_forest(rows.values, rows.labels, weights, training.n_classes, columns, training.seed)
    logistic = fit_logistic(rows.values, rows.labels, weights, table.scales, training.n_classes)
    return Ensemble(forest, logistic)


def _test_on_strokes(training: TrainingSet, table: TrainingTable) -> Array:
    """Return, for each stroke that can be spared, the mean probability that the other strokes give to its class."""
    samples = training.samples
    stroke_hits: list[float] = []
    for fold in samples.choose_folds(_N_FOLDS, training.painted_classes):
        probabilities = softmax(training.score_left_out(table, table.scales, fold))
        hits = probabilities[samples.labels[fold] - 1, np.arange(fold.sum())]
        # Strokes are numbered within each class, and labels are below 256.
        _, strokes = np.unique(samples.strokes[fold] * 256 + samples.labels[fold], return_inverse=True)
        stroke_hits.extend(np.bincount(strokes, hits) / np.bincount(strokes))
    return np.array(stroke_hits)
