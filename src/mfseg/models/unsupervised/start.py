"""Starting labels for the Student models. A Gibbs chain polishes borders; the start decides the classes.

Several clusterings are each relaxed by mean-field EM on a coarse grid, and the one with the best
likelihood, less a cost for its borders, wins.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.edges import measure_border_lengths
from mfseg.image.grids import choose_labels, one_hot, pool_any, pool_labels, pool_valid, softmax, sum_planes
from mfseg.image.projections import blur_and_centre, find_principal_component, find_slow_components
from mfseg.image.smoothing import blur
from mfseg.models.kmeans import kmeans
from mfseg.models.scribbles import marks_every_class, numbered_by_scribbles
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS, FeatureSet
from mfseg.models.unsupervised.gaussians import fit_gaussians, scatter, weighted_moments
from mfseg.models.unsupervised.mean_field import mean_field
from mfseg.models.unsupervised.student_model import corrected_features
from mfseg.settings import Resolved

_PINNED = 50.0
_FEW_SITES = 34**3
_FEW_BLOCKS = 24**2


def search_block(space: ScaleSpace, name: str) -> int:
    """How many sites wide the blocks of a full search are. A small volume is too few blocks across to pool."""
    return 1 if space.valid.ndim == 3 and space.valid.size <= _FEW_SITES else FEATURE_SETS[name].block


def start_search(space: ScaleSpace, name: str, settings: Resolved, scribbles: Array | None, block: int) -> Search:
    return Search(space, corrected_features(space, name)[0], FEATURE_SETS[name], settings, scribbles, block)


class Search:
    """The search for a start on one set of features, on blocks that are `block` sites wide."""

    def __init__(
        self,
        space: ScaleSpace,
        features: Array,
        feature_set: FeatureSet,
        settings: Resolved,
        scribbles: Array | None,
        block: int,
    ) -> None:
        self.lattice = space.lattice.at(block * space.lattice.size)
        factors = self.lattice.per_site(space.lattice)
        self.features, self.valid = pool_valid(features, space.valid, factors), pool_any(space.valid, factors)
        self.scribbles = None if scribbles is None else pool_labels(scribbles, factors, settings.n_classes)
        self._space, self._feature_set = space, feature_set
        self._n_classes, self._sharing, self._smoothness = settings.n_classes, feature_set.sharing, settings.smoothness
        self._border_cost = feature_set.border_cost * settings.smoothness
        # c2 is so faint that, on few blocks, EM follows chance in the features and wears the true regions away.
        self._is_scarce = feature_set.measures_c2 and scribbles is None and np.count_nonzero(self.valid) < _FEW_BLOCKS

    def _level(self) -> Array | None:
        """A plane that is worth clustering alone, such as contrast."""
        if self._feature_set.measures_c2:
            return None
        if self._feature_set.coloured:
            return find_principal_component(self.features[-len(self._space.prepared.channels) :], self.valid)
        return np.asarray(self.features[: self._space.n_directions].mean(axis=0))

    def _patchiness(self) -> Array:
        """Return the smoothed mean of the standardised features of c2, each of which rises with −c2."""
        spreads = self.features[:, self.valid].std(axis=1) + np.float32(1e-6)
        level = np.einsum("f,f...->...", 1 / spreads, self.features) / len(spreads)
        return blur_and_centre(level[None], self.valid, 1)

    def polished(self, labels: Array) -> Array:
        """Beliefs relaxed from labels that were found on larger blocks."""
        if self._is_scarce:
            return one_hot(labels, self._n_classes)
        return self._relaxed(one_hot(labels, self._n_classes), p.START_ROUNDS // 2, self.scribbles)

    def best(self, rng: np.random.Generator) -> Array:
        """The winning beliefs."""
        if self._is_scarce:
            return one_hot(kmeans(self._patchiness(), self.valid, self._n_classes, rng), self._n_classes)
        level = self._level()
        count, features, valid = self._n_classes, self.features, self.valid
        if level is None:
            projections = [find_slow_components(features, valid, sigma, 2, 1) for sigma in (2, 1.2)]
        else:
            projections = [
                find_slow_components(features, valid, sigma, lag, count + 2) for sigma, lag in ((1.5, 2), (0.7, 4))
            ]
            projections.append(blur_and_centre(level[None], valid, 1))
        extra = 2 + count // 2
        proposals = [kmeans(projected, valid, count, rng) for projected in projections]
        proposals += [
            kmeans(projected, valid, count + more, rng, 1)
            for projected, more in zip(projections, (1, extra), strict=False)
        ]
        if self.scribbles is not None and marks_every_class(self.scribbles, count):
            proposals.append(self._from_scribbles())
        candidates = parallel_map(
            lambda labels: self._scored(self._relaxed(self._merged(labels), p.START_ROUNDS, self.scribbles)),
            proposals,
            features.size,
        )
        return max(candidates, key=lambda candidate: candidate[0])[1]

    def scribble_agreement(self, beliefs: Array) -> Array:
        """How well the classes' appearance alone, with no pinning, explains each class's scribbles."""
        assert self.scribbles is not None
        density = fit_gaussians(self.features, beliefs, 1).log_density(self.features)
        return agreement(softmax(blur(density * self.valid, (1.0,) * self.valid.ndim)), self.scribbles)

    def _from_scribbles(self) -> Array:
        assert self.scribbles is not None
        evidence = scribble_evidence(self.features, self.scribbles, self._n_classes, self.valid, 0.5)
        return choose_labels(blur(evidence, (1.0,) * self.valid.ndim), self.valid)

    def _relaxed(self, beliefs: Array, rounds: int, scribbles: Array | None) -> Array:
        pins = np.float32(0) if scribbles is None else _PINNED * one_hot(scribbles, len(beliefs))
        for _ in range(rounds):
            density = fit_gaussians(self.features, beliefs, self._sharing).log_density(self.features)
            evidence = np.float32(p.START_WEIGHT / self._smoothness) * density + pins
            previous, beliefs = beliefs, mean_field(evidence, beliefs, self.valid, 3)
            if (sum_planes(np.abs(beliefs - previous)) <= 0.005 * sum_planes(previous)).all():
                break
        return beliefs

    def _merged(self, labels: Array) -> Array:
        """Beliefs in K classes, from a clustering into K or more: k-means alone misses small classes."""
        while (count := int(labels.max())) > self._n_classes:
            beliefs = one_hot(labels, count)
            labels = choose_labels(self._relaxed(beliefs, 2, None), self.valid)
            keep, drop = self._cheapest_merge(labels, count)
            labels = np.where(labels == drop, keep, labels).astype(np.uint8)
            labels -= labels > drop
        if self.scribbles is not None:
            labels = numbered_by_scribbles(labels, self.scribbles, self._n_classes)
        return one_hot(labels, self._n_classes)

    def _cheapest_merge(self, labels: Array, count: int) -> tuple[int, int]:
        moments = weighted_moments(self.features, one_hot(labels, count))
        sizes, scatters = moments[:, 0, 0], scatter(moments)
        first, second = np.array(list(combinations(range(count), 2))).T
        added = scatter(moments[first] + moments[second]) - scatters[first] - scatters[second]
        pooled = scatters.sum(axis=0) + 1e-3 * sizes.sum() * np.eye(len(self.features))
        loss = 0.5 * sizes.sum() * (np.linalg.slogdet(pooled + added)[1] - np.linalg.slogdet(pooled)[1])
        borders = measure_border_lengths(labels, count)[first, second]
        cost = np.where(np.minimum(sizes[first], sizes[second]) == 0, -np.inf, loss - self._border_cost * borders)
        return int(first[cost.argmin()]) + 1, int(second[cost.argmin()]) + 1

    def _scored(self, beliefs: Array) -> tuple[float, Array]:
        labels = choose_labels(beliefs, self.valid)
        members = one_hot(labels, self._n_classes)
        density = fit_gaussians(self.features, members, self._sharing).log_density(self.features)
        borders = measure_border_lengths(labels, self._n_classes).sum() / 2
        score = (np.sum(density * members, dtype=float) - self._border_cost * borders) / np.count_nonzero(self.valid)
        if self.scribbles is not None:
            score += p.AGREEMENT_REWARD * np.minimum(self.scribble_agreement(beliefs), p.ENOUGH_AGREEMENT).mean()
        return float(score), beliefs


def agreement(probabilities: Array, scribbles: Array) -> Array:
    """For each painted class, the mean probability that its scribbles are given."""
    return np.array(
        [probabilities[label - 1][scribbles == label].mean() for label in np.unique(scribbles[scribbles > 0])]
    )


def scribble_evidence(features: Array, scribbles: Array, n_classes: int, valid: Array, sharing: float) -> Array:
    """Bounded class log-likelihoods, learnt around the scribbles."""
    around = blur(one_hot(scribbles, n_classes), (1.0,) * scribbles.ndim) * valid
    around /= np.maximum(around.max(axis=tuple(range(1, around.ndim)), keepdims=True), 1e-6)
    density = fit_gaussians(features, around, sharing).log_density(features)
    return np.asarray(np.maximum(density - density.max(axis=0), -3))
