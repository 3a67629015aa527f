"""What the strokes say about appearance: trees, which allow a class several appearances, and a logistic model."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import serial_blas
from mfseg.features.multiscale import Feature
from mfseg.image.grids import softmax
from mfseg.models.supervised.forest import Forest, grow_forest
from mfseg.models.supervised.samples import Samples

# A few strokes are separated by almost any wide window, by chance. So narrow windows are preferred.
_FINE_REACH = 2
_FINE_TREES, _WIDE_TREES = 18, 10
_DECAY = 0.68  # of a feature's prior weight, for each doubling of its window
_COLOUR_WEIGHT = 2.0
_PRIOR_VARIANCE = 30.0
_LINEAR_SHARE = 0.4
_FOREIGN_LINEAR_SHARE = 0.15  # a line runs on past what it was shown, and trees do not
_FOLDS = 3
_FITTING = threading.Lock()  # the filter on warnings is the whole process's
ABSENT = -30.0  # the score of a class that no stroke shows


@dataclass(frozen=True)
class Linear:
    gains: Array  # (K, F)
    offsets: Array  # (K,)

    def scores(self, values: Array) -> Array:
        """(K, n) log-odds for (F, n) features."""
        return np.asarray(np.einsum("kf,fn->kn", self.gains, values) + self.offsets[:, None])


@dataclass(frozen=True)
class Ensemble:
    forest: Forest
    linear: Linear

    def votes(self, values: Array, foreign: bool) -> Array:
        """(K, *sites) class probabilities for (F, *sites) features, `foreign` if the classes must carry over."""
        flat = values.reshape(len(values), -1)
        share = _FOREIGN_LINEAR_SHARE if foreign else _LINEAR_SHARE
        votes = (1 - share) * self.forest.votes(flat) + share * softmax(self.linear.scores(flat))
        return np.asarray(votes.reshape(-1, *values.shape[1:]))


def prior_scales(features: Sequence[Feature], spreads: Array, persistence: Array) -> Array:
    """What to multiply each feature by, so that equal gains are equally plausible. Noise counts for little."""
    colour = np.array([feature.kind in ("level", "chroma", "hue") for feature in features])
    weights = np.where(colour, _COLOUR_WEIGHT, 1) * _DECAY ** np.array([feature.reach for feature in features])
    return np.asarray(weights * (0.3 + 3 * persistence) / (spreads + 1e-4), np.float32)


@contextmanager
def quick_fits() -> Iterator[None]:
    """One thread for each fit or product, so that its sums do not depend on how many there are."""
    from sklearn import config_context
    from sklearn.exceptions import ConvergenceWarning

    with config_context(assume_finite=True, skip_parameter_validation=True), _FITTING, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early only adds to the prior
        with serial_blas():  # on fits this small, threads only wait for each other
            yield


def fit_linear(
    values: Array, labels: Array, weights: Array, scales: Array, n_classes: int, variance: float = _PRIOR_VARIANCE
) -> Linear:
    """Logistic regression on (n, F) values."""
    from sklearn.linear_model import LogisticRegression

    centre = values.mean(axis=0)
    with quick_fits():  # heavier samples are a wider prior, whose own argument scikit-learn has renamed
        fit = LogisticRegression(max_iter=40, tol=2e-3).fit((values - centre) * scales, labels, variance * weights)
    half = np.array([-0.5, 0.5]) if len(fit.classes_) == 2 else np.ones(1)  # two classes share one row
    gains, offsets = np.zeros((n_classes, len(scales)), np.float32), np.full(n_classes, ABSENT, np.float32)
    gains[fit.classes_ - 1] = half[:, None] * fit.coef_ * scales
    offsets[fit.classes_ - 1] = half * fit.intercept_ - np.einsum("kf,f->k", gains[fit.classes_ - 1], centre)
    return Linear(gains, offsets)


def fit_ensemble(
    values: Array, labels: Array, weights: Array, features: Sequence[Feature], scales: Array, n_classes: int, seed: int
) -> Ensemble:
    fine = np.flatnonzero([feature.reach <= _FINE_REACH for feature in features])
    columns = [fine] * _FINE_TREES + [np.arange(len(features))] * _WIDE_TREES
    with quick_fits():
        forest = grow_forest(values, labels, weights, n_classes, columns, seed)
    return Ensemble(forest, fit_linear(values, labels, weights, scales, n_classes))


def held_out_hits(values: Array, samples: Samples, scales: Array, n_classes: int, tested: Sequence[int]) -> Array:
    """For each stroke that can be spared, the probability that the other strokes give to its class."""
    hits = []
    for fold in samples.folds(_FOLDS, tested):
        linear = fit_linear(values[~fold], samples.labels[~fold], samples.weights(~fold)[~fold], scales, n_classes)
        given = softmax(linear.scores(values[fold].T))[samples.labels[fold] - 1, np.arange(fold.sum())]
        stroke = np.unique((samples.strokes * 256 + samples.labels)[fold], return_inverse=True)[1]
        hits += list(np.bincount(stroke, given) / np.bincount(stroke))
    return np.array(hits)
