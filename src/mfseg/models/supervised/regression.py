"""What scribbles say about their own image: Gaussian process regression over the features of its sites.

Its answer is smooth in the strokes. One more moves the sites that resemble it, by as much as it was a surprise,
and by little if it is a touch-up. Trees would be regrown, and could change anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.image.edges import side_of
from mfseg.image.grids import one_hot, softmax
from mfseg.models.supervised import parameters as p
from mfseg.models.supervised.ensemble import ABSENT, quick_fits
from mfseg.models.supervised.samples import expected_hit
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.strokes import Strokes

# These bound the work, and hardly bear on the answer.
_USUAL_AREA, _USUAL_SAMPLES = 0.002, 12  # a stroke's share of a plane, and the sites that stand for it
_MOST_SAMPLES, _MOST_PER_STROKE = 400, 60
_FOLDS = 12
_BLOCK = 1024  # sites; fixed, so that sums do not depend on the number of threads
_FARTHEST = 10.0  # standard deviations


@dataclass(frozen=True)
class Regression:
    votes: Array  # (K, *sites) class probabilities
    accuracy: float  # on strokes that were left out
    n_tested: int


class _Covariance:
    """Σ variance / (1 + sharpness · d²) over two weighted distances d, between any sites and the sampled ones."""

    def __init__(self, stack: FeatureStack, sites: Array) -> None:
        self._values = stack.values.reshape(len(stack.values), -1)
        self._means, self._spreads = stack.means_and_spreads
        directed = stack.where("axial", "diagonal", "tilt down", "tilt across")
        logs = np.outer(stack.reaches, [p.NARROW_DECAY, p.WIDE_DECAY]) + p.DIRECTION_DISCOUNT * directed[:, None]
        logs -= p.PERSISTENCE_POWER * np.log(stack.persistence + 0.05)[:, None]
        self._weights, self._sampled = softmax(-logs).T.astype(np.float32), self._standard(sites)
        self._cross = np.concatenate([-2 * self._sampled.T * row for row in self._weights])
        self._norms = (self._weights @ np.square(self._sampled))[..., None]

    def _standard(self, sites: Array | slice) -> Array:
        values = self._values[:, sites] - self._means
        values /= self._spreads
        return np.asarray(np.clip(values, -_FARTHEST, _FARTHEST, out=values))

    def times(self, factors: Array, sites: Array | slice) -> Array:
        """(m, n) `factors` times the covariance of the n sampled sites with these."""
        values = self._standard(sites)
        distances = (self._cross @ values).reshape(2, self._sampled.shape[1], -1)
        distances += (self._weights @ np.square(values, out=values))[:, None]
        terms = (p.NARROW_SHARPNESS, p.NARROW_VARIANCE), (p.WIDE_SHARPNESS, p.WIDE_VARIANCE)
        total = np.zeros((len(factors), values.shape[1]), np.float32)
        for squared, norms, (sharpness, variance) in zip(distances, self._norms, terms, strict=True):
            squared += norms + np.float32(1 / sharpness)
            total += np.float32(variance / sharpness) * factors @ np.reciprocal(squared, out=squared)
        return total


def _sampled(strokes: Strokes, plane: float) -> tuple[Array, Array]:
    """Sites spread along the strokes, and the stroke of each. They stay the same when a stroke is added."""
    areas = np.array([len(sites) for sites in strokes.sites])
    counts = np.clip(_USUAL_SAMPLES * np.sqrt(areas / (_USUAL_AREA * plane)), 3, _MOST_PER_STROKE)
    counts = np.minimum(counts * min(_MOST_SAMPLES / counts.sum(), 1), areas)
    for label in np.unique(strokes.labels):  # rounded together, since hundreds of dots get less than one site each
        own = strokes.labels == label
        ends = counts[own].cumsum()
        counts[own] = counts[own].round() if counts[own].min() >= 1 else np.diff(np.ceil(ends), prepend=0)
    chosen = [
        sites[((np.arange(count) + 0.5) * len(sites) // max(count, 1)).astype(int)]
        for sites, count in zip(strokes.sites, counts.astype(int), strict=True)
    ]
    return np.concatenate(chosen), np.repeat(np.arange(len(chosen)), counts.astype(int))


def _precisions(strokes: Strokes, owners: Array, n_classes: int) -> Array:
    """Of each sampled site's label."""
    labels, totals = strokes.labels[owners] - 1, strokes.totals(n_classes)
    weights = strokes.weights[owners] / np.bincount(owners)[owners]
    weights *= totals[labels] / np.bincount(labels, weights)[labels]
    return np.asarray(weights / p.NOISE * (totals[totals > 0].mean() / totals[labels]) ** p.BALANCE)


def _factors(gram: Array, targets: Array, precisions: Array) -> Array:
    """(K, n) factors on the covariance that give the process's mean."""
    return np.asarray(np.linalg.solve(gram + np.diag(1 / precisions), targets.T).T)


def regress(stack: FeatureStack, strokes: Strokes, n_classes: int) -> Regression:
    sites, owners = _sampled(strokes, side_of(stack.valid) ** 2)
    labels, precisions = strokes.labels[owners], _precisions(strokes, owners, n_classes)
    targets = one_hot(labels, n_classes).astype(float)
    absent = np.where(targets.any(axis=1), 0, ABSENT).astype(np.float32)[:, None]
    targets = p.PROCESS_GAIN * (targets - 1 / n_classes)
    with quick_fits():
        covariance = _Covariance(stack, sites)
        gram = covariance.times(np.eye(len(sites), dtype=np.float32), sites).astype(float)
        factors = _factors(gram, targets, precisions).astype(np.float32)
        blocks = [slice(start, start + _BLOCK) for start in range(0, stack.valid.size, _BLOCK)]
        odds = np.hstack(parallel_map(lambda block: covariance.times(factors, block), blocks))
        hits = np.full(len(sites), np.nan)
        for fold in _folds(strokes, owners):
            others = _factors(gram[np.ix_(~fold, ~fold)], targets[:, ~fold], precisions[~fold])
            given = softmax(others @ gram[np.ix_(~fold, fold)] + absent)
            hits[fold] = given[labels[fold] - 1, np.arange(fold.sum())]
    tested = np.unique(owners[~np.isnan(hits)])
    accuracy = expected_hit(np.array([hits[owners == one].mean() for one in tested]), strokes.weights[tested])
    return Regression(softmax(odds + absent).reshape(n_classes, *stack.valid.shape), accuracy, len(tested))


def _folds(strokes: Strokes, owners: Array) -> list[Array]:
    """The sampled sites of painted strokes, to leave out in turn. Every class keeps a stroke."""
    labels = strokes.labels[owners]
    folds = [(owners < strokes.n_painted) & (owners % _FOLDS == fold) for fold in range(_FOLDS)]
    return [spare for fold in folds if (spare := fold & np.isin(labels, labels[~fold])).any()]
