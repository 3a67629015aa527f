"""How good a division is, judged on one set of sites and planes whatever cue it came from."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import block_means, one_hot, pool_any
from mfseg.image.octaves import Memo
from mfseg.image.projections import products
from mfseg.models.unsupervised.candidates import Candidate, patches_of
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.recipes import BROAD

_MAX_SITES = 17_000
_SAMPLE_SIZE = 2500
RANKING_WEIGHTS = {
    "information": 0.212,
    "is a cue": 0.021,
    "is a cue, with many classes": 0.047,
    "direction explained": 0.733,
    "level explained": -0.048,
}
"""Each merit's worth in Dice. `scripts/fit_ranking.py` fits these on generated images, to about 0.03."""


_HEAD_START = 0.03  # set by hand: a cue is scouted coarsely and gains from sampling, and patches do not


class Ranker:
    def __init__(self, space: ScaleSpace) -> None:
        patches, self._scores = patches_of(space), Memo()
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

        self.views = [name for name in ("tone", "hue", "bands", "roughness") if name in patches.sizes]
        pooled = np.concatenate([sample(patches.pooled(name, BROAD)) for name in self.views])
        pooled /= pooled.std(axis=1, keepdims=True) + 1e-9
        root = np.linalg.cholesky(products(pooled, pooled) + 1e-3 * np.eye(len(pooled)))
        self._white = np.einsum("df,fn->dn", np.linalg.inv(root), pooled)
        self._direction, self._level = sample(patches.view("direction")), sample(patches.view("tone"))

    def sample(self, candidate: Candidate) -> Array:
        """Its labels at the sites where all are compared."""
        return np.asarray(candidate.on(self.lattice, self.valid).ravel()[self._sites])

    def features(self, candidate: Candidate) -> Array:
        """In the order of `RANKING_WEIGHTS`."""
        members = one_hot(self.sample(candidate), candidate.n_classes)
        members /= np.sqrt(members.mean(axis=1, keepdims=True) + 1e-9)
        between = products(members, self._white)
        ratios = np.linalg.eigvalsh(between @ between.T)[1:].clip(0, 0.97)  # squared canonical correlations
        explained = [
            np.square(products(members, planes)).sum() / (np.square(planes).mean(axis=1).sum() + 1e-9)
            for planes in (self._direction, self._level)
        ]
        name = candidate.name in FEATURE_SETS
        return np.array([-np.log1p(-ratios).mean(), name, name and candidate.n_classes > 2, *explained])

    def score(self, candidate: Candidate) -> float:
        return self._scores(candidate, lambda: self._score(candidate))

    def _score(self, candidate: Candidate) -> float:
        head_start = _HEAD_START * (candidate.name in FEATURE_SETS and candidate.n_classes == 2)
        return float(self.features(candidate) @ list(RANKING_WEIGHTS.values())) + head_start


def ranker_of(space: ScaleSpace) -> Ranker:
    return space.once("judge", lambda: Ranker(space))


def likeness(samples: Array, n_classes: int) -> Array:
    """The adjusted Rand index of each two rows of labels: 1 for one and the same division, 0 by chance."""
    count, n_sites = samples.shape
    members = one_hot(samples, n_classes).swapaxes(0, 1).reshape(count * n_classes, n_sites)
    tables = (members @ members.T).astype(float).reshape(count, n_classes, count, n_classes)  # whole numbers: exact
    together = (tables * (tables - 1)).sum(axis=(1, 3))
    own = np.diag(together)
    chance = np.outer(own, own) / max(n_sites * (n_sites - 1), 1)
    return np.asarray((together - chance + 1e-9) / ((own[:, None] + own) / 2 - chance + 1e-9))
