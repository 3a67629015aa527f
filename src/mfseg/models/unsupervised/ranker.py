"""How good a candidate segmentation is, judged on one set of sites and features whatever made it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import one_hot, pool_any, pool_valid
from mfseg.image.octaves import Memo
from mfseg.image.projections import average_products
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.candidates import Candidate, patch_features
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS

_MAX_SITES = 17_000
_SAMPLE_SIZE = 2500


class Ranker:
    """Scores and compares the candidates of one image, at a sample of its sites."""

    def __init__(self, space: ScaleSpace) -> None:
        patches = patch_features(space)
        lattice = patches.lattice
        while np.prod(lattice.shape) > _MAX_SITES:
            lattice = lattice.at(2 * lattice.size)
        factors = lattice.per_site(patches.lattice)
        self.lattice = lattice
        self.valid = pool_any(patches.valid, factors)
        sites = np.flatnonzero(self.valid)
        self._sites = sites[:: len(sites) // _SAMPLE_SIZE | 1]
        self._scores = Memo()
        self._samples = Memo()

        def sample_centred(planes: Array) -> Array:
            values = pool_valid(planes, patches.valid, factors).reshape(len(planes), -1)[:, self._sites].astype(float)
            return np.asarray(values - values.mean(axis=1, keepdims=True))

        self.names = [name for name in ("tone", "hue", "channels", "roughness") if name in patches.sizes]
        pooled = np.concatenate([sample_centred(patches.pooled(name, p.BROAD)) for name in self.names])
        pooled /= pooled.std(axis=1, keepdims=True) + 1e-9
        root = np.linalg.cholesky(average_products(pooled, pooled) + 1e-3 * np.eye(len(pooled)))
        self._whitened = np.einsum("df,fn->dn", np.linalg.inv(root), pooled)
        self._direction = sample_centred(patches.planes("direction"))
        self._level = sample_centred(patches.planes("tone"))

    def sample(self, candidate: Candidate) -> Array:
        """Return a candidate's labels at the sites where all are compared."""
        return self._samples(candidate, lambda: candidate.on(self.lattice, self.valid).ravel()[self._sites])

    def features(self, candidate: Candidate) -> Array:
        """Return what a candidate is scored by, in the order of `RANKING_WEIGHTS`.

        Information is the mean of −ln(1 − ρ²) over the canonical correlations ρ between labels and pooled features.
        """
        members = one_hot(self.sample(candidate), candidate.n_classes)
        members /= np.sqrt(members.mean(axis=1, keepdims=True) + 1e-9)
        between = average_products(members, self._whitened)
        information = -np.log1p(-np.linalg.eigvalsh(between @ between.T)[1:].clip(0, 0.97)).mean()
        direction = _share_explained(members, self._direction)
        level = _share_explained(members, self._level)
        return np.array([information, candidate.name in FEATURE_SETS, direction, level])

    def score(self, candidate: Candidate) -> float:
        """Return the Dice to expect of a candidate, up to a constant that all of this image share."""
        return self._scores(candidate, lambda: float(self.features(candidate) @ list(p.RANKING_WEIGHTS.values())))

    def compare(self, candidates: Sequence[Candidate]) -> Array:
        """Return the adjusted Rand index of every two candidates: 1 for the same division, and 0 by chance.

        With t the number of pairs of sites that both put together, a and b those that each does, and c = a b / pairs,
        it is (t − c) / ((a + b) / 2 − c) (Hubert and Arabie 1985). scikit-learn's needs a slow call for every two.
        """
        count = len(candidates)
        n_classes = candidates[0].n_classes
        n_sites = len(self._sites)
        members = np.concatenate([one_hot(self.sample(candidate), n_classes) for candidate in candidates])
        # The sums are whole numbers, so they are exact in any order.
        tables = (members @ members.T).astype(float).reshape(count, n_classes, count, n_classes)
        in_both = np.sum(tables * (tables - 1), axis=(1, 3))
        in_each = np.diag(in_both)
        by_chance = np.outer(in_each, in_each) / max(n_sites * (n_sites - 1), 1)
        return np.asarray((in_both - by_chance + 1e-9) / (np.add.outer(in_each, in_each) / 2 - by_chance + 1e-9))


def _share_explained(members: Array, planes: Array) -> float:
    """Return the share of the variance of centred (F, n) features that lies between the classes."""
    return float(np.square(average_products(members, planes)).sum() / (np.square(planes).mean(axis=1).sum() + 1e-9))


def ranker_of(space: ScaleSpace) -> Ranker:
    return space.once("ranker", lambda: Ranker(space))
