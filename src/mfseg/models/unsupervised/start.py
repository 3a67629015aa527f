"""Starting labels for the Student models. A Gibbs chain polishes borders, but the start decides the classes.

Several clusterings are each relaxed by mean-field EM on a coarse grid of blocks. The one with the best likelihood,
less a cost for its borders, wins. *Beliefs* are the (K, *blocks) class probabilities of that relaxation.

Reference: Celeux, Forbes and Peyrard, "EM procedures using mean field-like approximations for Markov model-based
image segmentation", Pattern Recognition 36, 2003.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.edges import measure_border_lengths
from mfseg.image.grids import choose_labels, enlarge, one_hot, pool_any, pool_labels, pool_valid, softmax, sum_planes
from mfseg.image.projections import blur_and_centre, find_principal_component, find_slow_components
from mfseg.image.smoothing import blur
from mfseg.models.kmeans import kmeans
from mfseg.models.scribbles import list_classes, marks_every_class, renumber_by_scribbles
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.gaussians import compute_scatter, fit_gaussians, sum_moments
from mfseg.models.unsupervised.student_features import FEATURE_SETS, get_student_features
from mfseg.settings import Resolved

_PINNING_ODDS = 50.0  # the log-odds for the class that a block is painted with
_SMALL_VOLUME = 34**3  # sites; a volume with no more is too few blocks across to be pooled
_FEW_BLOCKS = 24**2  # with fewer, EM on the features of c2 follows chance, and wears the true regions away
_SETTLED = 0.005  # EM ends once no class's beliefs change by more than this share
_MEAN_FIELD_ROUNDS = 3  # in each round of EM


def choose_block_size(space: ScaleSpace, name: str) -> int:
    """Return how many sites wide the blocks of a full search are."""
    if space.valid.ndim == 3 and space.valid.size <= _SMALL_VOLUME:
        return 1
    return FEATURE_SETS[name].block_size


def relax_beliefs(evidence: Array, beliefs: Array, valid: Array, n_rounds: int) -> Array:
    """Repeat the mean-field update beliefs = softmax(evidence + START_COUPLING · blurred beliefs).

    The blur is a smooth and isotropic stand-in for the Potts prior.
    """
    for _ in range(n_rounds):
        support = np.float32(parameters.START_COUPLING) * _blur_by_one_block(beliefs)
        beliefs = softmax(evidence + support) * valid
    return beliefs


def label_sites_by_beliefs(beliefs: Array, valid: Array, factors: tuple[int, ...]) -> Array:
    """Return labels for the `valid` sites, given beliefs on blocks that hold `factors` sites along each axis."""
    return choose_labels(enlarge(beliefs, factors, valid.shape), valid)


def _blur_by_one_block(planes: Array) -> Array:
    return blur(planes, (1.0,) * (planes.ndim - 1))


class StartSearch:
    """The search for a start on one set of features.

    Parameters
    ----------
    space : ScaleSpace
    name : str
        The name of the feature set.
    settings : Resolved
    scribbles : array or None
        On the sites of `space`.
    block_size : int
        How many sites wide the blocks are.

    Attributes
    ----------
    lattice, valid
        The blocks, and which of them are analysed.
    """

    def __init__(
        self, space: ScaleSpace, name: str, settings: Resolved, scribbles: Array | None, block_size: int
    ) -> None:
        self.lattice = space.lattice.at(block_size * space.lattice.size)
        factors = self.lattice.per_site(space.lattice)
        self.valid = pool_any(space.valid, factors)
        self._features = pool_valid(get_student_features(space, name), space.valid, factors)
        self._scribbles = None if scribbles is None else pool_labels(scribbles, factors, settings.n_classes)
        self._space = space
        self._feature_set = FEATURE_SETS[name]
        self._n_classes = settings.n_classes
        self._smoothness = settings.smoothness
        self._border_cost = self._feature_set.border_cost * settings.smoothness
        has_few_blocks = np.count_nonzero(self.valid) < _FEW_BLOCKS
        self._skips_em = self._feature_set.measures_c2 and scribbles is None and has_few_blocks

    def find_best(self, rng: np.random.Generator) -> Array:
        """Return the beliefs of the best of several clusterings."""
        if self._skips_em:
            labels = kmeans(self._measure_patchiness(), self.valid, self._n_classes, rng)
            return one_hot(labels, self._n_classes)

        def relax_and_score(labels: Array) -> tuple[float, Array]:
            beliefs = self._run_em(self._merge_extra_clusters(labels), parameters.START_ROUNDS, self._scribbles)
            return self._score(beliefs), beliefs

        results = parallel_map(relax_and_score, self._propose_clusterings(rng), self._features.size)
        _, best_beliefs = max(results, key=lambda result: result[0])
        return best_beliefs

    def polish(self, labels: Array) -> Array:
        """Return beliefs that are relaxed from labels which an earlier search found, perhaps on larger blocks."""
        beliefs = one_hot(labels, self._n_classes)
        if self._skips_em:
            return beliefs
        return self._run_em(beliefs, parameters.START_ROUNDS // 2, self._scribbles)

    def measure_agreement(self, beliefs: Array) -> Array:
        """Return, for each painted class, the mean probability that appearance alone gives to its scribbles."""
        scribbles = self._scribbles
        assert scribbles is not None
        densities = fit_gaussians(self._features, beliefs, sharing=1).compute_log_densities(self._features)
        probabilities = softmax(_blur_by_one_block(densities * self.valid))
        return np.array([probabilities[label - 1][scribbles == label].mean() for label in list_classes(scribbles)])

    def _propose_clusterings(self, rng: np.random.Generator) -> list[Array]:
        """Return labels to start EM from. Two have extra clusters, since k-means alone misses small classes."""
        n_classes = self._n_classes
        views = self._project_features()
        clusterings = [kmeans(view, self.valid, n_classes, rng) for view in views]
        clusterings.append(kmeans(views[0], self.valid, n_classes + 1, rng, 1))
        clusterings.append(kmeans(views[1], self.valid, n_classes + 2 + n_classes // 2, rng, 1))
        if self._scribbles is not None and marks_every_class(self._scribbles, n_classes):
            clusterings.append(self._classify_by_scribbles(self._scribbles))
        return clusterings

    def _project_features(self) -> list[Array]:
        """Return two or three (D, *blocks) projections of the features that are worth clustering."""
        features = self._features
        valid = self.valid
        if self._feature_set.measures_c2:
            return [
                find_slow_components(features, valid, sigma=2, lag=2, count=1),
                find_slow_components(features, valid, sigma=1.2, lag=2, count=1),
            ]

        # One plane is tried alone: the level if the features hold it, and otherwise the finest contrast.
        if self._feature_set.ends_with_channels:
            n_channels = len(self._space.prepared.channels)
            plane = find_principal_component(features[-n_channels:], valid)
        else:
            plane = features[: self._space.n_directions].mean(axis=0)
        return [
            find_slow_components(features, valid, sigma=1.5, lag=2, count=self._n_classes + 2),
            find_slow_components(features, valid, sigma=0.7, lag=4, count=self._n_classes + 2),
            blur_and_centre(plane[None], valid, 1),
        ]

    def _measure_patchiness(self) -> Array:
        """Return the (1, *blocks) smoothed mean of the standardised features of c2, each of which rises with −c2."""
        spreads = self._features[:, self.valid].std(axis=1) + np.float32(1e-6)
        mean = np.einsum("f,f...->...", 1 / spreads, self._features) / len(spreads)
        return blur_and_centre(mean[None], self.valid, 1)

    def _classify_by_scribbles(self, scribbles: Array) -> Array:
        """Return labels from densities that are fitted on and around the scribbles."""
        weights = _blur_by_one_block(one_hot(scribbles, self._n_classes)) * self.valid
        peaks = weights.max(axis=tuple(range(1, weights.ndim)), keepdims=True)
        weights /= np.maximum(peaks, 1e-6)
        densities = fit_gaussians(self._features, weights, sharing=0.5).compute_log_densities(self._features)
        evidence = np.maximum(densities - densities.max(axis=0), -3)  # so few samples cannot rule a class out
        return choose_labels(_blur_by_one_block(evidence), self.valid)

    def _fit_and_score_blocks(self, memberships: Array) -> Array:
        """Return the (K, *blocks) log-densities of classes that are fitted to these memberships."""
        fitted = fit_gaussians(self._features, memberships, self._feature_set.sharing)
        return fitted.compute_log_densities(self._features)

    def _run_em(self, beliefs: Array, n_rounds: int, scribbles: Array | None) -> Array:
        """Fit the classes to the beliefs and relax the beliefs under the classes, in turn."""
        weight = np.float32(parameters.START_WEIGHT / self._smoothness)
        for _ in range(n_rounds):
            evidence = weight * self._fit_and_score_blocks(beliefs)
            if scribbles is not None:
                evidence += _PINNING_ODDS * one_hot(scribbles, len(beliefs))
            previous = beliefs
            beliefs = relax_beliefs(evidence, previous, self.valid, _MEAN_FIELD_ROUNDS)
            changes = sum_planes(np.abs(beliefs - previous))
            if (changes <= _SETTLED * sum_planes(previous)).all():
                break
        return beliefs

    def _merge_extra_clusters(self, labels: Array) -> Array:
        """Return beliefs in K classes, from a clustering into K or more."""
        while labels.max() > self._n_classes:
            n_clusters = int(labels.max())
            beliefs = self._run_em(one_hot(labels, n_clusters), 2, None)
            labels = choose_labels(beliefs, self.valid)
            labels = merge_classes(labels, *self._find_cheapest_merge(labels, n_clusters))
        if self._scribbles is not None:
            labels = renumber_by_scribbles(labels, self._scribbles, self._n_classes)
        return one_hot(labels, self._n_classes)

    def _find_cheapest_merge(self, labels: Array, n_clusters: int) -> tuple[int, int]:
        """Return the labels of the two clusters whose merging loses least likelihood, for the border that it saves.

        With n blocks and the pooled scatter S, the loss is n/2 times the rise in ln |S|. An empty cluster goes first.
        """
        moments = sum_moments(self._features, one_hot(labels, n_clusters))
        sizes = moments[:, 0, 0]
        scatters = compute_scatter(moments)
        first, second = np.array(list(combinations(range(n_clusters), 2))).T
        added_scatter = compute_scatter(moments[first] + moments[second]) - scatters[first] - scatters[second]
        pooled_scatter = scatters.sum(axis=0) + 1e-3 * sizes.sum() * np.eye(len(self._features))
        _, log_volume = np.linalg.slogdet(pooled_scatter)
        _, merged_log_volumes = np.linalg.slogdet(pooled_scatter + added_scatter)
        losses = 0.5 * sizes.sum() * (merged_log_volumes - log_volume)

        border_lengths = measure_border_lengths(labels, n_clusters)[first, second]
        costs = losses - self._border_cost * border_lengths
        costs[np.minimum(sizes[first], sizes[second]) == 0] = -np.inf
        cheapest = costs.argmin()
        return int(first[cheapest]) + 1, int(second[cheapest]) + 1

    def _score(self, beliefs: Array) -> float:
        """Return the log-likelihood less the cost of the borders, for each block, plus a reward from any scribbles."""
        labels = choose_labels(beliefs, self.valid)
        memberships = one_hot(labels, self._n_classes)
        log_likelihood = np.sum(self._fit_and_score_blocks(memberships) * memberships, dtype=float)
        border_length = measure_border_lengths(labels, self._n_classes).sum() / 2
        score = (log_likelihood - self._border_cost * border_length) / np.count_nonzero(self.valid)
        if self._scribbles is not None:
            agreement = np.minimum(self.measure_agreement(beliefs), parameters.ENOUGH_AGREEMENT)
            score += parameters.AGREEMENT_REWARD * agreement.mean()
        return float(score)


def merge_classes(labels: Array, kept: int, joined: int) -> Array:
    """Return uint8 labels in which class `joined` is part of the lower class `kept`, and higher ones move down."""
    renumbered = labels - (labels > joined)
    return np.where(labels == joined, np.uint8(kept), renumbered)
