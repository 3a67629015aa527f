"""What strokes say about their own image: a Gaussian process over the features of its sites.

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
from mfseg.models.supervised.ensemble import ABSENT, quick_fits
from mfseg.models.supervised.samples import expected_hit
from mfseg.models.supervised.stack import FeatureStack
from mfseg.models.supervised.strokes import Strokes, places_of

# Two measures of likeness, one over narrow windows and one over all. Their constants are log-weights of features.
_BY_KIND = {"level": (0.25, 0.0), "chroma": (-0.05, -0.7), "hue": (-0.05, -0.7), "energy": (0.45, 0.2)}
_BY_KIND |= dict.fromkeys(("axial", "diagonal", "tilt down", "tilt across"), (-1.2, -1.0))
_PER_REACH, _PER_PERSISTENCE, _PER_SEPARATION = (-1.7, -0.25), 1.7, 0.3
_SHARPNESS, _VARIANCES = (0.42, 1.75), (3.8, 0.85)
_LINEAR_VARIANCE, _CONSTANT_VARIANCE = 0.24, 0.13
_LOCAL_VARIANCE, _LOCAL_REACH = 0.07, 0.02  # what the sites of one spot share by chance, and over how much of the side
_NOISE = 0.27  # of one long stroke as a whole
_BALANCE = 1.2  # the more a class is painted, the less each of its strokes says
_GAIN = 4.5  # log-odds for each unit of the process
_CENTRING, _MOST_LEAD = 0.25, 0.6  # a share of a class's mean log-odds, which a rare class may pass
_USUAL_AREA, _USUAL_SAMPLES = 0.002, 12  # a stroke's share of a plane, and the sites that stand for it
_MOST_SAMPLES, _MOST_PER_STROKE = 400, 60
_FOLDS = 12
_BLOCK = 1024  # sites; fixed, so that sums do not depend on the number of threads
_NEGLIGIBLE = 0.01  # the share of weight that is dropped, with the features that count least
_FARTHEST = 10.0  # standard deviations


@dataclass(frozen=True)
class Regression:
    votes: Array  # (K, *sites) class probabilities
    accuracy: float  # on strokes that were left out
    n_tested: int


class _Covariance:
    """Between any sites and the sampled ones."""

    def __init__(self, stack: FeatureStack, sites: Array, members: Array) -> None:
        """`members` are (K, n) weights of the sampled `sites`, which sum to 1 in each class that has any."""
        self._values = stack.values.reshape(len(stack.values), -1)
        means, spreads = stack.means_and_spreads
        weights = _feature_weights(stack, (self._values[:, sites] - means) / spreads, members)
        order = np.argsort(weights.mean(axis=0))
        self._kept = np.sort(order[weights.mean(axis=0)[order].cumsum() > _NEGLIGIBLE])
        self._means, self._scales = means[self._kept], 1 / spreads[self._kept]
        self._weights, self._sampled = weights[:, self._kept].astype(np.float32), self._standard(sites)
        self._pulls = np.concatenate([-2 * self._sampled.T * row for row in self._weights])
        self._norms = (self._weights @ np.square(self._sampled))[..., None]

    def _standard(self, sites: Array | slice) -> Array:
        values = self._values[:, sites][self._kept]
        values -= self._means
        values *= self._scales
        return np.asarray(np.clip(values, -_FARTHEST, _FARTHEST, out=values))

    def times(self, factors: Array, sites: Array | slice) -> Array:
        """(m, n) `factors` times the covariance of the n sampled sites with these."""
        values = self._standard(sites)
        distances = (self._pulls @ values).reshape(len(self._weights), self._sampled.shape[1], -1)
        total = (np.float32(_LINEAR_VARIANCE) * factors @ self._sampled.T * self._weights[-1]) @ values
        distances += (self._weights @ np.square(values, out=values))[:, None]
        for squared, norms, sharpness, variance in zip(distances, self._norms, _SHARPNESS, _VARIANCES, strict=True):
            squared += norms + np.float32(1 / sharpness)
            total += np.float32(variance / sharpness) * factors @ np.reciprocal(squared, out=squared)
        return np.asarray(total + np.float32(_CONSTANT_VARIANCE) * factors.sum(axis=1, keepdims=True))


def _feature_weights(stack: FeatureStack, sampled: Array, members: Array) -> Array:
    """(2, F), each row summing to 1. A feature counts if it marks regions, and more if it parts the strokes."""
    members = members[members.any(axis=1)]
    means = members @ sampled.T
    within = np.maximum(members @ np.square(sampled.T) - means**2, 0).mean(axis=0)
    logs = np.array([_BY_KIND.get(feature.kind, (0, 0)) for feature in stack.features])
    logs = logs + np.outer(stack.reaches, _PER_REACH) + _PER_PERSISTENCE * np.log(stack.persistence + 0.05)[:, None]
    return softmax(logs + _PER_SEPARATION * np.log(means.var(axis=0) / (within + 0.35) + 0.25)[:, None]).T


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


def _precisions(strokes: Strokes, owners: Array, n_classes: int, plane: float) -> Array:
    """Of each sampled site's label."""
    labels, worth = strokes.labels[owners] - 1, strokes.worth(n_classes)
    weights = strokes.weights[owners] / np.bincount(owners)[owners]
    weights *= worth[labels] / np.bincount(labels, weights)[labels]
    areas = np.array([len(sites) for sites in strokes.sites[: strokes.n_painted]], float)
    filled = np.sqrt(max(areas @ areas / areas.sum() / (3 * _USUAL_AREA * plane), 1))  # whole regions were painted
    return np.asarray(weights * filled / _NOISE * (worth[worth > 0].mean() / worth[labels]) ** _BALANCE)


def _factors(gram: Array, targets: Array, precisions: Array) -> Array:
    """(K, n) factors on the covariance that give the process's mean."""
    from sklearn.kernel_ridge import KernelRidge

    return np.asarray(KernelRidge(kernel="precomputed").fit(gram, targets.T, precisions).dual_coef_.T)


def regress(stack: FeatureStack, strokes: Strokes, n_classes: int) -> Regression:
    side = side_of(stack.valid)
    sites, owners = _sampled(strokes, side**2)
    labels, precisions = strokes.labels[owners], _precisions(strokes, owners, n_classes, side**2)
    targets = one_hot(labels, n_classes).astype(float)
    members = targets * precisions
    absent = np.where(targets.any(axis=1), 0, ABSENT).astype(np.float32)[:, None]
    targets -= 1 / n_classes
    places = places_of(sites, stack.lattice) / (_LOCAL_REACH * side)
    with quick_fits():
        covariance = _Covariance(stack, sites, members / (members.sum(axis=1, keepdims=True) + 1e-30))
        gram = covariance.times(np.eye(len(sites), dtype=np.float32), sites).astype(float)
        gram = (gram + gram.T) / 2 + _LOCAL_VARIANCE / (1 + np.square(places[:, None] - places).sum(axis=2)) ** 2
        factors = (_GAIN * _factors(gram, targets, precisions)).astype(np.float32)
        blocks = [slice(start, start + _BLOCK) for start in range(0, stack.valid.size, _BLOCK)]
        odds = np.hstack(parallel_map(lambda block: covariance.times(factors, block), blocks))
        bias = absent - _overshoot(odds, stack.valid)
        hits = np.full(len(sites), np.nan)
        for fold in _folds(strokes, owners):
            others = _factors(gram[np.ix_(~fold, ~fold)], targets[:, ~fold], precisions[~fold])
            given = softmax(_GAIN * others @ gram[np.ix_(~fold, fold)] + bias)
            hits[fold] = given[labels[fold] - 1, np.arange(fold.sum())]
    tested = np.unique(owners[~np.isnan(hits)])
    accuracy = expected_hit(np.array([hits[owners == one].mean() for one in tested]), strokes.weights[tested])
    return Regression(softmax(odds + bias).reshape(n_classes, *stack.valid.shape), accuracy, len(tested))


def _overshoot(odds: Array, valid: Array) -> Array:
    """(K, 1) log-odds to withdraw. A correction lifts its class everywhere, and often by too much.

    This leans toward classes of like size, which most of a volume's are not.
    """
    leads = odds[:, valid.ravel()].mean(axis=1, keepdims=True)
    return np.asarray(np.float32(_CENTRING * (valid.ndim == 2)) * leads.clip(-_MOST_LEAD, _MOST_LEAD))


def _folds(strokes: Strokes, owners: Array) -> list[Array]:
    """The sampled sites of painted strokes, to leave out in turn. Every class keeps a stroke."""
    labels = strokes.labels[owners]
    folds = [(owners < strokes.n_painted) & (owners % _FOLDS == fold) for fold in range(_FOLDS)]
    return [spare for fold in folds if (spare := fold & np.isin(labels, labels[~fold])).any()]
