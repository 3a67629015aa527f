"""k-means on a grid of features."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from mfseg.analysis.grids import winner
from mfseg.compute import Array

_SAMPLE_SIZE = 3000


@cache
def _openmp() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="openmp")


def kmeans(features: Array, valid: Array, n_clusters: int, rng: np.random.Generator, tries: int = 2) -> Array:
    """Cluster (F, h, w) features: labels 1..n_clusters, and 0 where not valid."""
    from sklearn.cluster import KMeans  # a second to import, which `mfseg --help` should not pay

    sites = np.flatnonzero(valid)
    if len(sites) > _SAMPLE_SIZE:
        sites = sites[rng.integers(len(sites), size=_SAMPLE_SIZE)]
    points = features.reshape(len(features), -1)[:, sites].T.astype(float)
    points += 1e-5 * (points.std() or 1) * rng.standard_normal(points.shape)  # flat areas repeat one point
    clusterer = KMeans(min(n_clusters, len(points)), n_init=tries, random_state=int(rng.integers(2**31)))
    # OpenMP adds partial sums in the order that threads finish, which would change the result.
    with _openmp().limit(limits=1):
        centres = clusterer.fit(points).cluster_centers_
    closeness = np.einsum("kf,f...->k...", centres, features)
    closeness = (closeness.T - 0.5 * np.square(centres).sum(axis=1)).T
    return winner(closeness, valid)
