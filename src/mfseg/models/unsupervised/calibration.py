"""Calibration of one click's probabilities. A chain explores one candidate, and is sure of it far from its borders."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, softmax

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import count_overlaps, enlarge, one_hot, pool_valid, sum_planes
from mfseg.image.lattice import Lattice
from mfseg.image.smoothing import blur
from mfseg.models.registry import MODELS
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.candidates import Candidate, candidate_names, merge_names, patch_features, propose
from mfseg.models.unsupervised.gaps import Gaps, class_gaps
from mfseg.models.unsupervised.gaussians import fit_gaussians
from mfseg.models.unsupervised.ranker import Ranker, ranker_of
from mfseg.settings import Resolved


def is_real_split(space: ScaleSpace, candidate: Candidate) -> bool:
    """Tell whether any two of a candidate's classes differ more than the parts of one texture do."""
    if candidate.has_distinct_levels:
        return True
    gaps = class_gaps(space, candidate)
    if candidate.name == "multifractality":
        return bool((gaps.strengths > 1).any())
    return not is_weak(gaps, p.WEAK_GAP)


def is_weak(gaps: Gaps, most_gap: float) -> bool:
    """Tell whether every gap is at most `most_gap`, and lies between regions too thin to make up for that."""
    return bool(np.all((gaps.sizes <= most_gap) & (gaps.sizes * gaps.strengths <= p.WEAK_PRODUCT)))


class Calibration:
    """Mixes pixel probabilities with equal ones, by the probability that a label is a guess. No label changes."""

    def __init__(self, space: ScaleSpace, candidate: Candidate, settings: Resolved) -> None:
        self._space = space
        self._settings = settings
        self.is_real = is_real_split(space, candidate)
        stands_alone = candidate.name == "multifractality" or candidate.has_distinct_levels
        self.has_alternatives = MODELS[settings.model].suggests and not stands_alone

    def __call__(self, probabilities: Array, labels: Array, lattice: Lattice) -> Array:
        """`labels` are on `lattice`."""
        guessed: Array | np.float32 = np.float32(0 if self.is_real else p.WEAK_SPLIT_GUESS)
        if self.has_alternatives:
            odds = np.einsum("f,f...->...", list(p.GUESS_WEIGHTS.values()), self.features(labels, lattice))
            share = np.minimum(expit(odds), 0.98)
            factors = ranker_of(self._space).lattice.factors
            guessed = enlarge(guessed + (1 - guessed) * share, factors, probabilities.shape[1:])
        elif self.is_real:
            return probabilities
        probabilities *= 1 - guessed
        probabilities += guessed / np.float32(len(probabilities))
        return probabilities

    def features(self, labels: Array, lattice: Lattice) -> Array:
        """On the ranker's sites, in the order of `GUESS_WEIGHTS`."""
        ranker, patches, count = ranker_of(self._space), patch_features(self._space), self._settings.n_classes
        labels = ranker.lattice.take_labels(labels, lattice, ranker.valid, count)
        members, factors = one_hot(labels, count), ranker.lattice.per_site(patches.lattice)
        broad = [pool_valid(patches.pooled(name, p.BROAD), patches.valid, factors) for name in ranker.names]
        own = [pool_valid(patches.planes(name), patches.valid, factors) for name in (*ranker.names, "direction")]
        near = blur(np.concatenate(own), ranker.lattice.sigmas(2 * self._space.lattice.size / ranker.lattice.size))
        dissent, outlying = np.sqrt(self._dissent(ranker, labels)), _outlyingness(np.concatenate(broad), members)
        return np.stack([np.ones(labels.shape), dissent, outlying, _margin(near, members)])

    def _dissent(self, ranker: Ranker, labels: Array) -> Array:
        """The weighted share of the candidates that put a site's surroundings in another class."""
        settings = self._settings

        def weigh(name: str) -> tuple[float, Array]:
            other = propose(self._space, name, settings)
            theirs = other.on(ranker.lattice, ranker.valid)
            numbers = linear_sum_assignment(count_overlaps(theirs, labels, settings.n_classes), maximize=True)[1]
            return ranker.score(other), np.append(0, numbers + 1)[theirs] != labels

        names = candidate_names(self._space) + merge_names(self._space, settings.n_classes)
        scores, differs = zip(*parallel_map(weigh, names), strict=True)
        dissent = np.einsum("r,r...->...", softmax(np.array(scores) / p.DISSENT_SCALE), np.array(differs))
        return blur(dissent, ranker.lattice.sigmas(2))


def _outlyingness(planes: Array, members: Array) -> Array:
    """How much less each site looks like its class than the usual site does, in standard deviations."""
    density = (fit_gaussians(planes, members, p.CALIBRATION_SHARING).log_density(planes) * members).sum(axis=0)
    inside = density[members.any(axis=0)]
    return np.asarray(np.clip((np.median(inside) - density) / (inside.std() + 1e-6), -2, 4))


def _margin(planes: Array, members: Array) -> Array:
    """By how much each site looks more like its own class than like any other, relative to the usual."""
    if len(members) < 2 or np.count_nonzero(sum_planes(members)) < 2:
        return np.zeros(planes.shape[1:])
    density = fit_gaussians(planes, members, p.CALIBRATION_SHARING).log_density(planes)
    margin = ((density * members).sum(axis=0) - (density - 1e9 * members).max(axis=0)) * members.sum(axis=0)
    return np.asarray(np.clip(margin * members.sum() / max(margin.sum(), 1e-6), -1, 3))
