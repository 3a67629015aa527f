"""Calibration of one click's probabilities. A chain explores one candidate, and is sure of it far from its borders."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import count_overlaps, enlarge, one_hot, sum_planes
from mfseg.image.lattice import Lattice
from mfseg.image.smoothing import blur
from mfseg.models.registry import MODELS
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.candidates import Candidate, get_candidate, list_candidate_names, list_merged_names
from mfseg.models.unsupervised.gaps import is_real_split
from mfseg.models.unsupervised.gaussians import fit_gaussians
from mfseg.models.unsupervised.patch_features import get_patch_features
from mfseg.models.unsupervised.ranker import Ranker, get_ranker
from mfseg.settings import Resolved

_HIGHEST_GUESS = 0.98  # leaves every label a little more probable than the others
_NEIGHBOURHOOD = 2  # the σ, in sites, of the surroundings by which a site is judged


class Calibration:
    """Turns probabilities p into (1 − g) p + g / K, where g is the probability that a label is a guess.

    No label changes. g is a logistic function of the terms of `measure_doubts`, and is raised everywhere if the
    classes may be parts of one texture.

    Attributes
    ----------
    is_real : bool
        Whether the classes differ more than the parts of one texture do.
    has_alternatives : bool
        Whether the candidate won against others by its score, so that those others bear on g.
    """

    def __init__(self, space: ScaleSpace, candidate: Candidate, settings: Resolved) -> None:
        self._space = space
        self._settings = settings
        self.is_real = is_real_split(space, candidate)
        stands_alone = candidate.name == "multifractality" or candidate.has_distinct_levels
        self.has_alternatives = MODELS[settings.model].suggests and not stands_alone

    def __call__(self, probabilities: Array, labels: Array, lattice: Lattice) -> Array:
        """Calibrate (K, *pixels) probabilities in place, given the labels of the sites of `lattice`."""
        if self.is_real and not self.has_alternatives:
            return probabilities

        guess: Array | np.float32 = np.float32(0 if self.is_real else parameters.WEAK_SPLIT_GUESS)
        if self.has_alternatives:
            weights = list(parameters.GUESS_WEIGHTS.values())
            odds = np.einsum("f,f...->...", weights, self.measure_doubts(labels, lattice))
            site_guess = guess + (1 - guess) * np.minimum(special.expit(odds), _HIGHEST_GUESS)
            guess = enlarge(site_guess, get_ranker(self._space).lattice.factors, probabilities.shape[1:])
        probabilities *= 1 - guess
        probabilities += guess / np.float32(len(probabilities))
        return probabilities

    def measure_doubts(self, labels: Array, lattice: Lattice) -> Array:
        """Return the (4, *sites) terms that `GUESS_WEIGHTS` multiply, on the ranker's sites."""
        ranker = get_ranker(self._space)
        features = get_patch_features(self._space)
        n_classes = self._settings.n_classes
        labels = ranker.lattice.take_labels(labels, lattice, ranker.valid, n_classes)
        memberships = one_hot(labels, n_classes)

        names = ranker.feature_names
        broad_planes = [ranker.pool_planes(features.get_pooled(name, parameters.BROAD_POOLING)) for name in names]
        own_planes = [ranker.pool_planes(features.get_planes(name)) for name in (*names, "direction")]
        sigma = _NEIGHBOURHOOD * self._space.lattice.size / ranker.lattice.size
        local_planes = blur(np.concatenate(own_planes), ranker.lattice.sigmas(sigma))
        return np.stack(
            [
                np.ones(labels.shape),
                np.sqrt(self._measure_dissent(ranker, labels)),
                _measure_outlyingness(np.concatenate(broad_planes), memberships),
                _measure_margin(local_planes, memberships),
            ]
        )

    def _measure_dissent(self, ranker: Ranker, labels: Array) -> Array:
        """Return the share of the candidates that put each site's surroundings in another class.

        The better a candidate scores, the more it counts.
        """
        settings = self._settings

        def compare_with_labels(name: str) -> tuple[float, Array]:
            candidate = get_candidate(self._space, name, settings)
            other_labels = candidate.resample(ranker.lattice, ranker.valid)
            overlaps = count_overlaps(other_labels, labels, settings.n_classes)
            _, matches = linear_sum_assignment(overlaps, maximize=True)
            renumbered = np.append(0, matches + 1)[other_labels]
            return ranker.score(candidate), renumbered != labels

        names = list_candidate_names(self._space) + list_merged_names(self._space, settings.n_classes)
        scores, disagreements = zip(*parallel_map(compare_with_labels, names), strict=True)
        weights = special.softmax(np.array(scores) / parameters.DISSENT_SCALE)
        dissent = np.einsum("r,r...->...", weights, np.array(disagreements))
        return blur(dissent, ranker.lattice.sigmas(_NEIGHBOURHOOD))


def _fit_and_score_sites(planes: Array, memberships: Array) -> Array:
    """Return the (K, *sites) log-densities of classes that are fitted to these memberships."""
    return fit_gaussians(planes, memberships, parameters.CALIBRATION_SHARING).compute_log_densities(planes)


def _measure_outlyingness(planes: Array, memberships: Array) -> Array:
    """Return how far each site's log-density in its own class lies below the median, in standard deviations."""
    own_densities = (_fit_and_score_sites(planes, memberships) * memberships).sum(axis=0)
    analysed = own_densities[memberships.any(axis=0)]
    outlyingness = (np.median(analysed) - own_densities) / (analysed.std() + 1e-6)
    return np.asarray(np.clip(outlyingness, -2, 4))


def _measure_margin(planes: Array, memberships: Array) -> Array:
    """Return the lead in log-density of each site's own class over the best other one, relative to the mean lead."""
    if np.count_nonzero(sum_planes(memberships)) < 2:
        return np.zeros(planes.shape[1:])
    densities = _fit_and_score_sites(planes, memberships)
    own_densities = (densities * memberships).sum(axis=0)
    other_densities = (densities - 1e9 * memberships).max(axis=0)
    is_analysed = memberships.sum(axis=0)
    margins = (own_densities - other_densities) * is_analysed
    relative_margins = margins * memberships.sum() / max(margins.sum(), 1e-6)
    return np.asarray(np.clip(relative_margins, -1, 3))
