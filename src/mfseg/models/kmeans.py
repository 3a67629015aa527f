"""k-means on a grid of features.

One click runs it about a hundred times on small samples. scikit-learn's takes a second to import, and several times as
long for each of those calls; `benchmarks/speed.py` compares the two.
"""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array, kernel, reads, writes
from mfseg.image.grids import choose_labels

_SAMPLE_SIZE = 2000
_N_TRIALS = 3  # points that are tried for each seed
_MAX_ROUNDS = 30
_TOLERANCE = 2e-4  # a round that lowers the cost by less than this share is the last


def kmeans(features: Array, valid: Array, n_clusters: int, rng: np.random.Generator, tries: int = 2) -> Array:
    """Cluster (F, *sites) features. Return labels from 1 to `n_clusters`, with 0 where a site is not valid.

    The centres are the best of several `tries` on a sample of the sites.
    """
    sites = np.flatnonzero(valid)
    if len(sites) > _SAMPLE_SIZE:
        sites = sites[rng.integers(len(sites), size=_SAMPLE_SIZE)]
    points = np.array(features.reshape(len(features), -1)[:, sites], np.float32, order="C")
    mean = points.mean(axis=1)
    points -= mean[:, None]

    candidates = [_seed_centres(points, n_clusters, rng) for _ in range(tries)]
    costs = [_settle_centres(points, centres) for centres in candidates]
    centres = candidates[np.argmin(costs)]

    # The nearest centre c has the highest c·(x − mean) − |c|² / 2.
    offsets = 0.5 * np.square(centres).sum(axis=1) + (centres * mean).sum(axis=1)
    scores = np.einsum("kf,f...->k...", centres, features)
    return choose_labels((scores.T - offsets).T, valid)


def _seed_centres(points: Array, n_clusters: int, rng: np.random.Generator) -> Array:
    """Return (K, F) centres among (F, n) points, by greedy k-means++ (Arthur and Vassilvitskii, SODA 2007).

    A few points are drawn with chances proportional to their squared distances from the nearest centre so far. The
    one that leaves the lowest sum of those distances becomes the next centre.
    """
    draws = rng.random((n_clusters, _N_TRIALS))
    seeds = [int(draws[0, 0] * points.shape[1])]
    nearest = _measure_squared_distances(points, points[:, seeds])[0]
    for uniforms in draws[1:]:
        cumulative = nearest.cumsum(dtype=float)
        trials = cumulative.searchsorted(uniforms * cumulative[-1])
        outcomes = np.minimum(_measure_squared_distances(points, points[:, trials]), nearest)
        best = outcomes.sum(axis=1).argmin()
        seeds.append(trials[best])
        nearest = outcomes[best]
    return np.ascontiguousarray(points[:, seeds].T)


def _measure_squared_distances(points: Array, others: Array) -> Array:
    """Return the (m, n) squared distances from (F, m) `others` to (F, n) `points`."""
    differences = points[:, None] - others[:, :, None]
    return np.asarray(np.einsum("fmn,fmn->mn", differences, differences))


def _settle_centres(points: Array, centres: Array) -> float:
    """Move the centres by Lloyd's algorithm until the cost, the sum of squared distances, stops falling. Return it."""
    cost = np.inf
    for _ in range(_MAX_ROUNDS):
        previous_cost = cost
        cost = _move_centres(points, centres)
        if cost >= (1 - _TOLERANCE) * previous_cost:
            break
    return cost


@kernel(points=reads(np.float32, 2), centres=writes(np.float32, 2))
def _move_centres(points: Array, centres: Array) -> float:
    """Move each of (K, F) centres to the mean of the (F, n) points that are nearest to it. Return the cost before."""
    n_features, n_points = points.shape
    distances = np.empty(n_points, np.float32)
    nearest = np.empty(n_points, np.float32)
    owners = np.empty(n_points, np.float32)  # one type for all lets the loops vectorise
    for cluster in range(len(centres)):
        for point in range(n_points):
            distances[point] = 0
        for feature in range(n_features):
            centre = centres[cluster, feature]
            for point in range(n_points):
                difference = points[feature, point] - centre
                distances[point] += difference * difference
        for point in range(n_points):
            if cluster == 0 or distances[point] < nearest[point]:
                nearest[point] = distances[point]
                owners[point] = cluster

    for cluster in range(len(centres)):
        for feature in range(n_features):
            total = np.float32(0)
            count = np.float32(0)
            for point in range(n_points):
                is_member = np.float32(owners[point] == np.float32(cluster))
                total += is_member * points[feature, point]
                count += is_member
            if count > 0:
                centres[cluster, feature] = total / count

    cost = 0.0
    for point in range(n_points):
        cost += nearest[point]
    return cost
