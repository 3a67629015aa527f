"""What scribbles say about their own image: Gaussian process regression over the features of its sites.

Its answer is smooth in the strokes. One more stroke moves the sites that resemble it, by as much as it was a
surprise, and by little if it is a touch-up. Trees would be grown anew, and could change anywhere.

Reference: Rasmussen and Williams, Gaussian Processes for Machine Learning (2006), chapter 2.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.image.grids import one_hot, softmax
from mfseg.models.supervised import parameters
from mfseg.models.supervised.logistic import ABSENT_SCORE, fitting_on_one_thread
from mfseg.models.supervised.samples import estimate_accuracy
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.strokes import Strokes, sample_strokes

_N_FOLDS = 12  # sets of strokes that are left out in turn
_BLOCK = 1024  # sites that are predicted at once; it is fixed, so that sums do not depend on the number of threads
_FARTHEST = 10.0  # standard deviations at which features are clipped
_DIRECTION_FEATURES = "axial", "diagonal", "tilt down", "tilt across"


@dataclass(frozen=True)
class Regression:
    """What the strokes predict, and how well."""

    votes: Array  # (K, *sites) class probabilities
    accuracy: float  # on strokes that were left out
    n_tested: int  # the number of those strokes


def regress_on_strokes(stack: FeatureStack, strokes: Strokes, n_classes: int) -> Regression:
    """Predict the class of every site from the strokes, and test that on strokes that are left out in turn.

    Each class has a process, whose target is PROCESS_GAIN · (1 − 1/K) on its own strokes and −PROCESS_GAIN / K on the
    others. The votes are the softmax of the K posterior means.
    """
    sites, site_strokes = sample_strokes(strokes, stack.valid)
    labels = strokes.labels[site_strokes]
    precisions = _compute_precisions(strokes, site_strokes, n_classes)
    indicators = one_hot(labels, n_classes).astype(float)
    targets = parameters.PROCESS_GAIN * (indicators - 1 / n_classes)
    offsets = np.where(indicators.any(axis=1), 0, ABSENT_SCORE).astype(np.float32)[:, None]

    # A site's hit is the probability that the other strokes give to its own class.
    hits = np.full(len(sites), np.nan)
    with fitting_on_one_thread():
        process = GaussianProcess(stack, sites)
        odds = process.predict(targets, precisions).reshape(n_classes, -1)
        for fold in _choose_folds(strokes, site_strokes):
            rest = ~fold
            factors = _solve_for_factors(process.gram[np.ix_(rest, rest)], targets[:, rest], precisions[rest])
            probabilities = softmax(factors @ process.gram[np.ix_(rest, fold)] + offsets)
            hits[fold] = probabilities[labels[fold] - 1, np.arange(fold.sum())]

    tested_strokes = np.unique(site_strokes[~np.isnan(hits)])
    stroke_hits = np.array([hits[site_strokes == stroke].mean() for stroke in tested_strokes])
    accuracy = estimate_accuracy(stroke_hits, strokes.weights[tested_strokes])
    votes = softmax(odds + offsets).reshape(n_classes, *stack.valid.shape)
    return Regression(votes, accuracy, len(tested_strokes))


class GaussianProcess:
    """A Gaussian process over the features of an image's sites, which is observed at n of them.

    Its covariance is a sum of two rational quadratic terms, over the standardised features x:

        k(x, x′) = Σ_i v_i / (1 + s_i Σ_f w_if (x_f − x′_f)²).

    v_i is a term's variance and s_i its sharpness. The weights w_if of the first term favour narrow windows, and
    those of the second are nearly even. Use the process inside `fitting_on_one_thread`.

    Parameters
    ----------
    stack : FeatureStack
    sites : (n,) array
        The flat indices of the observed sites.
    """

    def __init__(self, stack: FeatureStack, sites: Array) -> None:
        self._sites = sites
        self._shape = stack.valid.shape
        self._values = stack.flat_values
        self._means = stack.means
        self._spreads = stack.spreads
        self._weights = _weigh_features(stack)

        # Σ w (x − x′)² = Σ w x² − 2 Σ w x x′ + Σ w x′². What depends on the observed x alone is computed here.
        observed = self._standardise(sites)
        self._cross_factors = np.concatenate([-2 * observed.T * weights for weights in self._weights])  # (2n, F)
        self._observed_norms = (self._weights @ np.square(observed))[..., None]  # (2, n, 1)

    @cached_property
    def gram(self) -> Array:
        """The (n, n) covariance of the observed sites."""
        identity = np.eye(len(self._sites), dtype=np.float32)
        return self._multiply_covariance(identity, self._sites).astype(float)

    def predict(self, targets: Array, precisions: Array) -> Array:
        """Return the (K, *sites) posterior means, given (K, n) observations that have these (n,) precisions."""
        factors = _solve_for_factors(self.gram, targets, precisions).astype(np.float32)
        blocks = [slice(start, start + _BLOCK) for start in range(0, self._values.shape[1], _BLOCK)]
        means = parallel_map(lambda block: self._multiply_covariance(factors, block), blocks)
        return np.hstack(means).reshape(len(targets), *self._shape)

    def _standardise(self, sites: Array | slice) -> Array:
        """Return the (F, m) features at these sites, in standard deviations from their means."""
        values = self._values[:, sites] - self._means
        values /= self._spreads
        return np.asarray(np.clip(values, -_FARTHEST, _FARTHEST, out=values))

    def _multiply_covariance(self, factors: Array, sites: Array | slice) -> Array:
        """Return (K, n) factors times the (n, m) covariance of the observed sites with these m sites.

        It works in place, and uses v / (1 + s d) = (v / s) / (1 / s + d), since this takes most of a stroke's time.
        """
        values = self._standardise(sites)
        distances = (self._cross_factors @ values).reshape(2, len(self._sites), -1)
        distances += (self._weights @ np.square(values, out=values))[:, None]

        sharpnesses = parameters.NARROW_SHARPNESS, parameters.WIDE_SHARPNESS
        variances = parameters.NARROW_VARIANCE, parameters.WIDE_VARIANCE
        product = np.zeros((len(factors), values.shape[1]), np.float32)
        for term, denominators in enumerate(distances):
            denominators += self._observed_norms[term] + np.float32(1 / sharpnesses[term])
            scaled_factors = np.float32(variances[term] / sharpnesses[term]) * factors
            product += scaled_factors @ np.reciprocal(denominators, out=denominators)
        return product


def _weigh_features(stack: FeatureStack) -> Array:
    """Return the (2, F) weights of the features in the narrow and the wide term. Each row sums to 1."""
    is_direction = stack.find_features(*_DIRECTION_FEATURES)
    penalties = np.outer(stack.reaches, [parameters.NARROW_DECAY, parameters.WIDE_DECAY])
    penalties += parameters.DIRECTION_DISCOUNT * is_direction[:, None]
    penalties -= parameters.PERSISTENCE_POWER * np.log(stack.persistence + 0.05)[:, None]
    return softmax(-penalties).T.astype(np.float32)


def _compute_precisions(strokes: Strokes, site_strokes: Array, n_classes: int) -> Array:
    """Return the precision of each sampled site's label.

    The sites of a stroke share its weight. The more a class is painted, the less each of its sites says.
    """
    classes = strokes.labels[site_strokes] - 1
    class_weights = strokes.sum_weights(n_classes)
    weights = strokes.weights[site_strokes] / np.bincount(site_strokes)[site_strokes]
    # A class keeps its whole weight even if some of its dots got no site.
    weights *= class_weights[classes] / np.bincount(classes, weights)[classes]
    usual_weight = class_weights[class_weights > 0].mean()
    balance = (usual_weight / class_weights[classes]) ** parameters.BALANCE
    return np.asarray(weights / parameters.NOISE * balance)


def _solve_for_factors(gram: Array, targets: Array, precisions: Array) -> Array:
    """Return the (K, n) factors y (G + diag(1 / precisions))⁻¹. Times the covariance, they give the posterior mean."""
    return np.asarray(np.linalg.solve(gram + np.diag(1 / precisions), targets.T).T)


def _choose_folds(strokes: Strokes, site_strokes: Array) -> list[Array]:
    """Return masks of the sampled sites to leave out in turn. They are whole painted strokes, never a class's last."""
    labels = strokes.labels[site_strokes]
    is_painted = site_strokes < strokes.n_painted
    folds = []
    for number in range(_N_FOLDS):
        fold = is_painted & (site_strokes % _N_FOLDS == number)
        fold &= np.isin(labels, labels[~fold])
        if fold.any():
            folds.append(fold)
    return folds
