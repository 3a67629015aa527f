"""k-means on a grid of features.

One click runs it about a hundred times on small samples. scikit-learn's takes a second to import and
several times as long for each of those calls; `benchmarks/speed.py` compares the two.
"""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array, kernel, kernel_helper
from mfseg.image.grids import choose_labels

_SAMPLE_SIZE = 2000
_MAX_ROUNDS = 30
_FAR = 2.0**100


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
    return choose_labels((np.einsum("kf,f...->k...", best, features).T - offsets).T, valid)


@kernel_helper
def _claim(points: Array, centres: Array, cluster: int, nearest: Array, owners: Array, out: Array) -> float:
    """Give a cluster the points that are nearer to it than `nearest`. `out` takes the new squared distances."""
    for index in range(len(out)):
        out[index] = 0
    for feature in range(len(points)):
        centre = centres[cluster, feature]
        for index in range(len(out)):
            gap = points[feature, index] - centre
            out[index] += gap * gap
    cost = 0.0
    for index in range(len(out)):
        own, other, owner = out[index], nearest[index], owners[index]
        owners[index] = np.float32(cluster) if own < other else owner
        out[index] = least = min(own, other)
        cost += least
    return cost


@kernel
def _lloyd(points: Array, draws: Array, centres: Array) -> float:
    """Fill `centres`, from greedy k-means++ seeds picked by the uniform `draws`, and return the cost."""
    n_features, count = points.shape
    lines = np.empty((3, count), np.float32)
    nearest, spare, owners = lines[0], lines[1], lines[2]
    nearest[:] = _FAR
    cost = _FAR * count
    for cluster in range(len(centres)):
        total, lowest, best, n_trials = cost, np.inf, 0, 3 if cluster else 1
        for trial in range(n_trials + 1):  # the last repeats the best
            chosen = best
            if trial < n_trials:
                chosen, remaining = 0, draws[cluster, trial] * total - nearest[0]
                while remaining > 0 and chosen < count - 1:
                    chosen += 1
                    remaining -= nearest[chosen]
            for feature in range(n_features):
                centres[cluster, feature] = points[feature, chosen]
            cost = _claim(points, centres, cluster, nearest, owners, spare)
            if cost < lowest:
                lowest, best = cost, chosen
        nearest, spare = spare, nearest

    cost = np.inf
    for _ in range(_MAX_ROUNDS):
        previous = cost
        nearest[:] = _FAR
        for cluster in range(len(centres)):
            cost = _claim(points, centres, cluster, nearest, owners, spare)
            nearest, spare = spare, nearest
        for cluster in range(len(centres)):
            size = np.float32(0)
            for index in range(count):
                spare[index] = owners[index] == np.float32(cluster)
                size += spare[index]
            for feature in range(n_features if size else 0):
                mass = np.float32(0)
                for index in range(count):
                    mass += spare[index] * points[feature, index]
                centres[cluster, feature] = mass / size
        if cost >= (1 - 2e-4) * previous:
            break
    return cost
