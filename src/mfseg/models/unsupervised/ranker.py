"""How good a candidate segmentation is, judged on one set of sites and features whatever made it."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import block_means, one_hot, pool_any
from mfseg.image.octaves import Memo
from mfseg.image.projections import products
from mfseg.models.unsupervised import parameters as p
from mfseg.models.unsupervised.candidates import Candidate, patch_features
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS

_MAX_SITES = 17_000
_SAMPLE_SIZE = 2500


class Ranker:
    def __init__(self, space: ScaleSpace) -> None:
        patches, self._scores = patch_features(space), Memo()
        lattice = patches.lattice
        while np.prod(lattice.shape) > _MAX_SITES:
            lattice = lattice.at(2 * lattice.size)
        factors = lattice.per_site(patches.lattice)
        self.lattice, self.valid = lattice, pool_any(patches.valid, factors)
        sites = np.flatnonzero(self.valid)
        self._sites = sites[:: len(sites) // _SAMPLE_SIZE | 1]

        def sample(planes: Array) -> Array:
            values = block_means(planes, patches.valid, factors).reshape(len(planes), -1)[:, self._sites].astype(float)
            return np.asarray(values - values.mean(axis=1, keepdims=True))

        self.names = [name for name in ("tone", "hue", "channels", "roughness") if name in patches.sizes]
        pooled = np.concatenate([sample(patches.pooled(name, p.BROAD)) for name in self.names])
        pooled /= pooled.std(axis=1, keepdims=True) + 1e-9
        root = np.linalg.cholesky(products(pooled, pooled) + 1e-3 * np.eye(len(pooled)))
        self._whitened = np.einsum("df,fn->dn", np.linalg.inv(root), pooled)
        self._direction = sample(patches.planes("direction"))

    def sample(self, candidate: Candidate) -> Array:
        """Its labels at the sites where all are compared."""
        return np.asarray(candidate.on(self.lattice, self.valid).ravel()[self._sites])

    def features(self, candidate: Candidate) -> Array:
        """In the order of `RANKING_WEIGHTS`.

        Information is the mean of −ln(1 − ρ²) over the canonical correlations ρ between labels and pooled features.
        """
        members = one_hot(self.sample(candidate), candidate.n_classes)
        members /= np.sqrt(members.mean(axis=1, keepdims=True) + 1e-9)
        between = products(members, self._whitened)
        information = -np.log1p(-np.linalg.eigvalsh(between @ between.T)[1:].clip(0, 0.97)).mean()
        variance = np.square(self._direction).mean(axis=1).sum() + 1e-9
        explained = np.square(products(members, self._direction)).sum() / variance
        return np.array([information, candidate.name in FEATURE_SETS, explained])

    def score(self, candidate: Candidate) -> float:
        return self._scores(candidate, lambda: float(self.features(candidate) @ list(p.RANKING_WEIGHTS.values())))


def ranker_of(space: ScaleSpace) -> Ranker:
    return space.once("ranker", lambda: Ranker(space))
