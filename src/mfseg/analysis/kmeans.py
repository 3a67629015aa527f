"""k-means on a grid of features.

One click runs it about a hundred times on small samples. scikit-learn's takes a second to import and
several times as long for each of those calls; `benchmarks/speed.py` compares the two.
"""

from __future__ import annotations

import numpy as np

from mfseg.analysis.grids import winner
from mfseg.compute import Array, kernel, kernel_part, lesser

_SAMPLE_SIZE = 2000
_MAX_ROUNDS = 30


def kmeans(features: Array, valid: Array, n_clusters: int, rng: np.random.Generator, tries: int = 2) -> Array:
    """Cluster (F, *sites) features: labels 1..n_clusters, and 0 where not valid."""
    sites = np.flatnonzero(valid)
    if len(sites) > _SAMPLE_SIZE:
        sites = sites[rng.integers(len(sites), size=_SAMPLE_SIZE)]
    points = np.array(features.reshape(len(features), -1)[:, sites], np.float32, order="C")
    mean = points.mean(axis=1, keepdims=True)
    points -= mean
    centres = np.zeros((tries, n_clusters, len(points)), np.float32)
    costs = [_lloyd(points, rng.random((n_clusters, 3)), found) for found in centres]
    best = centres[np.argmin(costs)]
    offsets = 0.5 * np.square(best).sum(axis=1) + (best * mean.T).sum(axis=1)
    return winner((np.einsum("kf,f...->k...", best, features).T - offsets).T, valid)


@kernel_part
def _squared_distances(points: Array, centre: Array, out: Array) -> None:
    out[:] = 0
    for feature in range(len(points)):
        values, value = points[feature], centre[feature]
        for index in range(len(out)):
            out[index] += (values[index] - value) ** 2


@kernel
def _lloyd(points: Array, draws: Array, centres: Array) -> float:
    """Fill `centres`, from greedy k-means++ seeds picked by the uniform `draws`, and return the cost."""
    n_features, count = points.shape
    nearest, distance = np.empty(count, np.float32), np.empty(count, np.float32)
    owners, seed = np.empty(count, np.float32), np.empty(n_features, np.float32)
    nearest[:] = 1e30
    for cluster in range(len(centres)):
        total, lowest = 0.0, np.inf
        for index in range(count):
            total += nearest[index]
        for draw in draws[cluster, : 3 if cluster else 1]:
            chosen, remaining = 0, draw * total - nearest[0]
            while remaining > 0 and chosen < count - 1:
                chosen += 1
                remaining -= nearest[chosen]
            for feature in range(n_features):
                seed[feature] = points[feature, chosen]
            _squared_distances(points, seed, distance)
            cost = 0.0
            for index in range(count):
                cost += lesser(distance[index], nearest[index])
            if cost < lowest:
                lowest = cost
                for feature in range(n_features):
                    centres[cluster, feature] = seed[feature]
        _squared_distances(points, centres[cluster], distance)
        for index in range(count):
            nearest[index] = lesser(nearest[index], distance[index])

    cost = np.inf
    for _ in range(_MAX_ROUNDS):
        nearest[:] = 1e30
        for cluster in range(len(centres)):
            _squared_distances(points, centres[cluster], distance)
            for index in range(count):
                owners[index] = np.float32(cluster) if distance[index] < nearest[index] else owners[index]
                nearest[index] = lesser(nearest[index], distance[index])
        previous, cost = cost, 0.0
        for index in range(count):
            cost += nearest[index]
        for cluster in range(len(centres)):
            size = np.float32(0)
            for index in range(count):
                distance[index] = owners[index] == np.float32(cluster)
                size += distance[index]
            for feature in range(n_features if size else 0):
                values, mass = points[feature], np.float32(0)
                for index in range(count):
                    mass += distance[index] * values[index]
                centres[cluster, feature] = mass / size
        if cost >= (1 - 2e-4) * previous:
            break
    return cost
