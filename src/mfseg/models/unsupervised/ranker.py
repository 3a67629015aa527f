"""How good a candidate segmentation is, judged on one set of sites and features whatever made it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import one_hot, pool_any, pool_valid
from mfseg.image.octaves import Memo
from mfseg.image.projections import average_products
from mfseg.image.units import sample_valid_pixels
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.patch_features import get_patch_features
from mfseg.models.unsupervised.student_features import FEATURE_SETS

_MOST_SITES = 17_000  # the ranker's sites are widened until there are no more than these
_SAMPLE_SIZE = 2500  # of those sites, at which candidates are scored and compared
_JUDGED_FEATURES = "tone", "hue", "channels", "roughness"
_HIGHEST_CORRELATION = 0.97  # caps a squared canonical correlation, whose information would otherwise be infinite


def get_ranker(space: ScaleSpace) -> Ranker:
    """Return the ranker of an image, which is made only once."""
    return space.once("ranker", lambda: Ranker(space))


class Ranker:
    """Scores and compares the candidates of one image, at a sample of its sites.

    Attributes
    ----------
    lattice, valid
        The sites on which candidates are compared, and which of them are analysed.
    feature_names : list of str
        The pooled patch features that candidates are judged by.
    """

    def __init__(self, space: ScaleSpace) -> None:
        features = get_patch_features(space)
        lattice = features.lattice
        while math.prod(lattice.shape) > _MOST_SITES:
            lattice = lattice.at(2 * lattice.size)
        self.lattice = lattice
        self._factors = lattice.per_site(features.lattice)
        self._feature_valid = features.valid
        self.valid = pool_any(features.valid, self._factors)
        self.feature_names = [name for name in _JUDGED_FEATURES if name in features.names]
        self._sites = sample_valid_pixels(self.valid, _SAMPLE_SIZE)
        self._scores = Memo()
        self._sampled_labels = Memo()

        pooled = [features.get_pooled(name, parameters.BROAD_POOLING) for name in self.feature_names]
        self._whitened = _whiten(np.concatenate([self._sample_centred(planes) for planes in pooled]))
        self._direction = self._sample_centred(features.get_planes("direction"))
        self._level = self._sample_centred(features.get_planes("tone"))

    def pool_planes(self, planes: Array) -> Array:
        """Return planes of patch features on the ranker's sites."""
        return pool_valid(planes, self._feature_valid, self._factors)

    def measure_merits(self, candidate: Candidate) -> Array:
        """Return what a candidate is scored by, in the order of `RANKING_WEIGHTS`.

        Its information is the mean of −ln(1 − ρ²) over the canonical correlations ρ between its labels and the pooled
        features. The last two merits are the shares of the variance of direction and of level that it explains.
        """
        indicators = one_hot(self._sample_labels(candidate), candidate.n_classes)
        indicators /= np.sqrt(indicators.mean(axis=1, keepdims=True) + 1e-9)
        correlations = average_products(indicators, self._whitened)
        # The features are centred, so the smallest of the K eigenvalues is always 0.
        squared_correlations = np.linalg.eigvalsh(correlations @ correlations.T)[1:]
        information = -np.log1p(-squared_correlations.clip(0, _HIGHEST_CORRELATION)).mean()
        is_student_model = candidate.name in FEATURE_SETS
        direction_explained = _measure_share_explained(indicators, self._direction)
        level_explained = _measure_share_explained(indicators, self._level)
        return np.array([information, is_student_model, direction_explained, level_explained])

    def score(self, candidate: Candidate) -> float:
        """Return the Dice to expect of a candidate, up to a constant that all candidates of this image share."""
        weights = list(parameters.RANKING_WEIGHTS.values())
        return self._scores(candidate, lambda: float(self.measure_merits(candidate) @ weights))

    def compare(self, candidates: Sequence[Candidate]) -> Array:
        """Return the adjusted Rand index of every two candidates: 1 for the same division, and 0 by chance.

        Let t be the number of pairs of sites that both put in one class, a and b the numbers that each does, and
        c = a b / (the number of all pairs). The index is (t − c) / ((a + b) / 2 − c) (Hubert and Arabie, "Comparing
        partitions", Journal of Classification 2, 1985). scikit-learn's would need a slow call for every two.
        """
        n_candidates = len(candidates)
        n_classes = candidates[0].n_classes
        n_sites = len(self._sites)
        indicators = np.concatenate([one_hot(self._sample_labels(candidate), n_classes) for candidate in candidates])
        # The sums are whole numbers, so they are exact in any order.
        overlaps = (indicators @ indicators.T).astype(float).reshape(n_candidates, n_classes, n_candidates, n_classes)
        in_both = np.sum(overlaps * (overlaps - 1), axis=(1, 3))
        in_each = np.diag(in_both)
        by_chance = np.outer(in_each, in_each) / max(n_sites * (n_sites - 1), 1)
        at_most = np.add.outer(in_each, in_each) / 2
        return np.asarray((in_both - by_chance + 1e-9) / (at_most - by_chance + 1e-9))

    def _sample_labels(self, candidate: Candidate) -> Array:
        """Return a candidate's labels at the sampled sites."""
        return self._sampled_labels(
            candidate, lambda: candidate.resample(self.lattice, self.valid).ravel()[self._sites]
        )

    def _sample_centred(self, planes: Array) -> Array:
        """Return the (F, n) values of patch features at the sampled sites, less their means."""
        values = self.pool_planes(planes).reshape(len(planes), -1)[:, self._sites].astype(float)
        return np.asarray(values - values.mean(axis=1, keepdims=True))


def _whiten(values: Array) -> Array:
    """Return centred (F, n) values, mixed so that their covariance is about the identity."""
    standardised = values / (values.std(axis=1, keepdims=True) + 1e-9)
    covariance = average_products(standardised, standardised) + 1e-3 * np.eye(len(values))
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    return np.asarray(np.einsum("df,fn->dn", whitener, standardised))


def _measure_share_explained(indicators: Array, values: Array) -> float:
    """Return the share of the variance of centred (F, n) values that lies between the classes.

    The (K, n) indicators of the classes must each have a mean square of 1.
    """
    variance_between = np.square(average_products(indicators, values)).sum()
    total_variance = np.square(values).mean(axis=1).sum()
    return float(variance_between / (total_variance + 1e-9))
