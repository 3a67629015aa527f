"""What scribbles say about their own image: Gaussian process regression over the features of its sites.

Its answer is smooth in the strokes. One more moves the sites that resemble it, by as much as it was a surprise,
and by little if it is a touch-up. Trees would be regrown, and could change anywhere.

Reference: Rasmussen and Williams, Gaussian Processes for Machine Learning (2006), chapter 2.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.image.edges import compute_equivalent_side
from mfseg.image.grids import one_hot, softmax
from mfseg.models.supervised import parameters as p
from mfseg.models.supervised.ensemble import ABSENT, quick_fits
from mfseg.models.supervised.samples import expected_hit
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.strokes import Strokes

# These bound the work, and hardly bear on the answer.
_USUAL_AREA = 0.002  # a stroke's share of a plane
_USUAL_SAMPLES = 12  # the sites that stand for such a stroke
_MOST_SAMPLES = 400
_MOST_PER_STROKE = 60
_FOLDS = 12
_BLOCK = 1024  # sites; fixed, so that sums do not depend on the number of threads
_FARTHEST = 10.0  # standard deviations


@dataclass(frozen=True)
class Regression:
    votes: Array  # (K, *sites) class probabilities
    accuracy: float  # on strokes that were left out
    n_tested: int


class Process:
    """A Gaussian process over the features of an image's sites, which is observed at n of them.

    Its covariance is k(x, x′) = Σ_i v_i / (1 + s_i Σ_f w_if (x_f − x′_f)²), over standardised features x.
    The first term i weighs narrow windows, and the second all. Use it inside `quick_fits`.
    """

    def __init__(self, stack: FeatureStack, sites: Array) -> None:
        self._sites = sites
        self._shape = stack.valid.shape
        self._values = stack.values.reshape(len(stack.values), -1)
        self._means, self._spreads = stack.means_and_spreads
        directed = stack.where("axial", "diagonal", "tilt down", "tilt across")
        penalties = np.outer(stack.reaches, [p.NARROW_DECAY, p.WIDE_DECAY]) + p.DIRECTION_DISCOUNT * directed[:, None]
        penalties -= p.PERSISTENCE_POWER * np.log(stack.persistence + 0.05)[:, None]
        self._weights = softmax(-penalties).T.astype(np.float32)
        observed = self._standardise(sites)
        self._cross = np.concatenate([-2 * observed.T * row for row in self._weights])
        self._norms = (self._weights @ np.square(observed))[..., None]

    @cached_property
    def gram(self) -> Array:
        """The (n, n) covariance of the observed sites."""
        return self._multiply(np.eye(len(self._sites), dtype=np.float32), self._sites).astype(float)

    def predict(self, targets: Array, precisions: Array) -> Array:
        """Return the (K, *sites) posterior mean, given (K, n) observations with these (n,) precisions."""
        factors = _solve(self.gram, targets, precisions).astype(np.float32)
        blocks = [slice(start, start + _BLOCK) for start in range(0, self._values.shape[1], _BLOCK)]
        means = np.hstack(parallel_map(lambda block: self._multiply(factors, block), blocks))
        return means.reshape(len(targets), *self._shape)

    def _standardise(self, sites: Array | slice) -> Array:
        values = self._values[:, sites] - self._means
        values /= self._spreads
        return np.asarray(np.clip(values, -_FARTHEST, _FARTHEST, out=values))

    def _multiply(self, factors: Array, sites: Array | slice) -> Array:
        """Return (m, n) `factors` times the covariance of the n observed sites with these."""
        values = self._standardise(sites)
        distances = (self._cross @ values).reshape(2, len(self._sites), -1)
        distances += (self._weights @ np.square(values, out=values))[:, None]
        terms = (p.NARROW_SHARPNESS, p.NARROW_VARIANCE), (p.WIDE_SHARPNESS, p.WIDE_VARIANCE)
        total = np.zeros((len(factors), values.shape[1]), np.float32)
        for squared, norms, (sharpness, variance) in zip(distances, self._norms, terms, strict=True):
            squared += norms + np.float32(1 / sharpness)
            total += np.float32(variance / sharpness) * factors @ np.reciprocal(squared, out=squared)
        return total


def sample_strokes(strokes: Strokes, valid: Array) -> tuple[Array, Array]:
    """Return sites spread along the strokes, and the stroke of each. They stay the same when a stroke is added."""
    areas = np.array([len(sites) for sites in strokes.sites])
    usual_area = _USUAL_AREA * compute_equivalent_side(valid) ** 2
    counts = np.clip(_USUAL_SAMPLES * np.sqrt(areas / usual_area), 3, _MOST_PER_STROKE)
    counts = np.minimum(counts * min(_MOST_SAMPLES / counts.sum(), 1), areas)
    for label in np.unique(strokes.labels):
        own = strokes.labels == label
        if counts[own].min() >= 1:
            counts[own] = counts[own].round()
        else:  # hundreds of dots get less than one site each, so they are rounded together
            counts[own] = np.diff(np.ceil(counts[own].cumsum()), prepend=0)
    chosen = [
        sites[((np.arange(count) + 0.5) * len(sites) // max(count, 1)).astype(int)]
        for sites, count in zip(strokes.sites, counts.astype(int), strict=True)
    ]
    return np.concatenate(chosen), np.repeat(np.arange(len(chosen)), counts.astype(int))


def regress(stack: FeatureStack, strokes: Strokes, n_classes: int) -> Regression:
    """Predict the class of every site from the strokes, and test that on strokes that are left out in turn."""
    sites, owners = sample_strokes(strokes, stack.valid)
    labels = strokes.labels[owners]
    precisions = _label_precisions(strokes, owners, n_classes)
    indicators = one_hot(labels, n_classes).astype(float)
    absent = np.where(indicators.any(axis=1), 0, ABSENT).astype(np.float32)[:, None]
    targets = p.PROCESS_GAIN * (indicators - 1 / n_classes)
    hits = np.full(len(sites), np.nan)
    with quick_fits():
        process = Process(stack, sites)
        odds = process.predict(targets, precisions).reshape(n_classes, -1)
        for fold in _folds(strokes, owners):
            factors = _solve(process.gram[np.ix_(~fold, ~fold)], targets[:, ~fold], precisions[~fold])
            given = softmax(factors @ process.gram[np.ix_(~fold, fold)] + absent)
            hits[fold] = given[labels[fold] - 1, np.arange(fold.sum())]
    tested = np.unique(owners[~np.isnan(hits)])
    stroke_hits = np.array([hits[owners == stroke].mean() for stroke in tested])
    votes = softmax(odds + absent).reshape(n_classes, *stack.valid.shape)
    return Regression(votes, expected_hit(stroke_hits, strokes.weights[tested]), len(tested))


def _label_precisions(strokes: Strokes, owners: Array, n_classes: int) -> Array:
    """Return the precision of each sampled site's label. The more a class is painted, the less each site says."""
    indices = strokes.labels[owners] - 1
    totals = strokes.totals(n_classes)
    weights = strokes.weights[owners] / np.bincount(owners)[owners]
    weights *= totals[indices] / np.bincount(indices, weights)[indices]
    return np.asarray(weights / p.NOISE * (totals[totals > 0].mean() / totals[indices]) ** p.BALANCE)


def _solve(gram: Array, targets: Array, precisions: Array) -> Array:
    """Return the (K, n) factors y (G + diag(1 / precisions))⁻¹, which times the covariance give the mean."""
    return np.asarray(np.linalg.solve(gram + np.diag(1 / precisions), targets.T).T)


def _folds(strokes: Strokes, owners: Array) -> list[Array]:
    """Return the sampled sites of painted strokes, in sets to leave out in turn. Every class keeps a stroke."""
    labels = strokes.labels[owners]
    folds = []
    for number in range(_FOLDS):
        fold = (owners < strokes.n_painted) & (owners % _FOLDS == number)
        fold &= np.isin(labels, labels[~fold])
        if fold.any():
            folds.append(fold)
    return folds
