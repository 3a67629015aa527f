"""Doubt about the division itself. A chain explores one division, and is sure of it wherever its border is far."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, softmax

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import block_means, blur, enlarge, one_hot, overlap_table, totals
from mfseg.image.lattice import Lattice
from mfseg.models.registry import MODELS
from mfseg.models.unsupervised.candidates import Candidate, candidate_names, merge_names, patches_of, propose
from mfseg.models.unsupervised.gaps import class_gaps
from mfseg.models.unsupervised.gaussians import fit_gaussians
from mfseg.models.unsupervised.ranker import Ranker, ranker_of
from mfseg.models.unsupervised.recipes import BROAD
from mfseg.settings import Resolved

_RIVALRY = 0.06  # a division that ranks this much lower counts 1/e as much
_PLAIN_GAP, _PLAIN_PRODUCT = 2.2, 0.95  # a cut through plain grass or gravel gives less
_UNREAL = 0.75  # the share of belief that is withdrawn from a border that may not be there
_SHARING = 0.7  # of each class's covariance
# Log-odds that a site's label is a guess, fitted to generated images and real ones together.
_USUAL, _PER_DISSENT, _PER_REGION_DISSENT, _PER_SIZE = -2.9, 1.3, 4.3, -0.33
_PER_ODDNESS, _PER_OWN_MARGIN, _PER_NEAR_MARGIN = 0.39, -0.48, -0.41


class Calibration:
    def __init__(self, space: ScaleSpace, candidate: Candidate, settings: Resolved) -> None:
        self._space, self._settings = space, settings
        gaps, by_c2 = class_gaps(space, candidate), candidate.name == "multifractality"
        plain = (gaps.sizes <= _PLAIN_GAP) & (gaps.sizes * gaps.strengths <= _PLAIN_PRODUCT)
        self.is_real = bool((gaps.strengths > 1).any() if by_c2 else not plain.all())
        self._has_rivals = not by_c2 and MODELS[settings.model].suggests

    def __call__(self, probabilities: Array, labels: Array, lattice: Lattice) -> Array:
        """Pixel probabilities moved toward equal, which changes no label. `labels` are on `lattice`."""
        guessed: Array | np.float32 = np.float32(0 if self.is_real else _UNREAL)
        if self._has_rivals:
            ranker, count = ranker_of(self._space), self._settings.n_classes
            share = self._guessed(ranker, ranker.lattice.take_labels(labels, lattice, ranker.valid, count))
            guessed = enlarge(guessed + (1 - guessed) * share, ranker.lattice.factors, probabilities.shape[1:])
        elif self.is_real:
            return probabilities
        probabilities *= 1 - guessed
        probabilities += guessed / np.float32(len(probabilities))
        return probabilities

    def _guessed(self, ranker: Ranker, labels: Array) -> Array:
        """High where good rivals disagree, where a site looks odd or like another class, and in a small class."""
        patches, count, lattice = patches_of(self._space), self._settings.n_classes, ranker.lattice
        members, factors = one_hot(labels, count), lattice.per_site(patches.lattice)
        broad = np.concatenate([block_means(patches.pooled(v, BROAD), patches.valid, factors) for v in ranker.views])
        own = np.concatenate(
            [block_means(patches.view(v), patches.valid, factors) for v in [*ranker.views, "direction"]]
        )
        near = blur(own, lattice.sigmas(2 * self._space.lattice.size / lattice.size))
        sizes = np.append(1, count * totals(members) / members.sum() + 1e-6)
        dissent = np.sqrt(self._dissent(ranker, labels))
        odds = _USUAL + _PER_DISSENT * dissent + _PER_REGION_DISSENT * _by_region(dissent, members)
        odds += _PER_SIZE * np.log(sizes)[labels] + _PER_ODDNESS * _oddness(broad, members)
        odds += _PER_OWN_MARGIN * _margin(own, members) + _PER_NEAR_MARGIN * _margin(near, members)
        return np.asarray(np.minimum(expit(odds), 0.98), np.float32)

    def _dissent(self, ranker: Ranker, labels: Array) -> Array:
        """The weighted share of rival divisions that put a site's surroundings in another class."""
        settings = self._settings

        def weigh(division: str) -> tuple[float, Array]:
            rival = propose(self._space, division, settings)
            theirs = rival.on(ranker.lattice, ranker.valid)
            numbers = linear_sum_assignment(overlap_table(theirs, labels, settings.n_classes), maximize=True)[1]
            return ranker.score(rival), np.append(0, numbers + 1)[theirs] != labels

        rivals = candidate_names(self._space) + merge_names(self._space, settings.n_classes)
        scores, differs = zip(*parallel_map(weigh, rivals), strict=True)
        dissent = np.einsum("r,r...->...", softmax(np.array(scores) / _RIVALRY), np.array(differs))
        return blur(dissent, ranker.lattice.sigmas(2))


def _by_region(values: Array, members: Array) -> Array:
    """The mean over each connected region, since one is often misread as a whole."""
    means = np.zeros(values.shape)
    for member in members > 0:
        regions = ndimage.label(member)[0][member] - 1
        means[member] = (np.bincount(regions, values[member]) / np.bincount(regions))[regions]
    return means


def _oddness(planes: Array, members: Array) -> Array:
    """How much less each site looks like its class than the usual site does, in standard deviations."""
    density = (fit_gaussians(planes, members, _SHARING).log_density(planes) * members).sum(axis=0)
    inside = density[members.any(axis=0)]
    return np.asarray(np.clip((np.median(inside) - density) / (inside.std() + 1e-6), -2, 4))


def _margin(planes: Array, members: Array) -> Array:
    """By how much each site looks more like its own class than like any other, relative to the usual."""
    if len(members) < 2 or np.count_nonzero(totals(members)) < 2:
        return np.zeros(planes.shape[1:])
    density = fit_gaussians(planes, members, _SHARING).log_density(planes)
    margin = ((density * members).sum(axis=0) - (density - 1e9 * members).max(axis=0)) * members.sum(axis=0)
    return np.asarray(np.clip(margin * members.sum() / max(margin.sum(), 1e-6), -1, 3))
