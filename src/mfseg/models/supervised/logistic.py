"""Logistic regression, and the conditions under which scikit-learn fits all of these small models."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import serial_blas
from mfseg.image.grids import softmax

ABSENT_SCORE = -30.0  # the log-odds of a class of which there is no sample
TIGHT_PRIOR_VARIANCE = 3.0  # for a rough model, or for labels that are themselves guesses
_PRIOR_VARIANCE = 30.0  # of each gain, once the features are multiplied by their prior scales
_FITTING = threading.Lock()  # the filter on warnings belongs to the whole process


@dataclass(frozen=True)
class LogisticModel:
    """A model whose class probabilities are softmax(gains · features + offsets)."""

    gains: Array  # (K, F)
    offsets: Array  # (K,)

    @property
    def absent_classes(self) -> Array:
        """(K,) booleans that are True for the classes of which the model has seen no sample."""
        return np.asarray(self.offsets == ABSENT_SCORE)

    def score(self, values: Array) -> Array:
        """Return the (K, n) log-odds of (F, n) features."""
        return np.asarray(np.einsum("kf,fn->kn", self.gains, values) + self.offsets[:, None])

    def vote(self, values: Array) -> Array:
        """Return the (K, *sites) class probabilities of (F, *sites) features."""
        scores = self.score(values.reshape(len(values), -1))
        return softmax(scores).reshape(-1, *values.shape[1:])


@contextmanager
def fitting_on_one_thread() -> Iterator[None]:
    """Run fits and matrix products on one thread each, and without scikit-learn's checks and warnings.

    Their sums then do not depend on the number of threads. On fits this small, threads only wait for each other.
    """
    from sklearn import config_context
    from sklearn.exceptions import ConvergenceWarning

    with config_context(assume_finite=True, skip_parameter_validation=True), _FITTING, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early acts like a slightly tighter prior
        with serial_blas():
            yield


def fit_logistic(
    values: Array, labels: Array, weights: Array, scales: Array, n_classes: int, variance: float = _PRIOR_VARIANCE
) -> LogisticModel:
    """Fit a logistic regression with a Gaussian prior on its gains.

    Parameters
    ----------
    values : (n, F) array
    labels : (n,) array
        Classes in 1..K, of which at least two occur. Any other class gets `ABSENT_SCORE`.
    weights : (n,) array
    scales : (F,) array
        The factors on the features under which the prior holds, from `compute_prior_scales`.
    n_classes : int
    variance : float
        The variance of the prior.

    Returns
    -------
    LogisticModel
        It takes the features as they are, neither centred nor scaled.
    """
    from sklearn.linear_model import LogisticRegression

    centre = values.mean(axis=0)
    with fitting_on_one_thread():
        regression = LogisticRegression(max_iter=40, tol=2e-3)
        # Heavier samples amount to a wider prior. The argument for the prior differs between versions.
        regression.fit((values - centre) * scales, labels, variance * weights)

    rows = regression.classes_ - 1
    # For two classes scikit-learn gives one row, the difference between their scores.
    shares = np.array([-0.5, 0.5]) if len(rows) == 2 else np.ones(1)
    gains = np.zeros((n_classes, len(scales)), np.float32)
    gains[rows] = shares[:, None] * regression.coef_ * scales
    offsets = np.full(n_classes, ABSENT_SCORE, np.float32)
    offsets[rows] = shares * regression.intercept_ - np.einsum("kf,f->k", gains[rows], centre)
    return LogisticModel(gains, offsets)
