"""Each numba kernel beside the same job in NumPy or SciPy, and what it costs to compile.

python benchmarks/kernels.py

A kernel earns its place only if it is well ahead. The jobs have the sizes that a plane of 1024² gives them.
Times are the processor time of one thread, the least of a few runs that are made in turn.
"""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
from common import print_table
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from threadpoolctl import threadpool_limits

from mfseg._jit import Array
from mfseg.baselines.scenes import PAPER_DISCS, make_disc_layout
from mfseg.image.edges import FAR, measure_distances
from mfseg.image.grids import one_hot, pool
from mfseg.image.smoothing import blur
from mfseg.models import kmeans
from mfseg.models.supervised.forest import grow_forest
from mfseg.sampling import clusters, potts
from mfseg.warm_up import list_kernels

N_REPEATS = 7
SITES = (256, 256)
BETA = 1.3


class Contest(NamedTuple):
    """One job, done with a kernel and without."""

    kernel: str
    job: str
    rival: str
    run_kernel: Callable[[], object]
    run_rival: Callable[[], object]


def make_labels_and_evidence(rng: np.random.Generator) -> tuple[Array, Array]:
    """Return a disc on the sites, and noisy evidence for it."""
    labels = make_disc_layout(SITES, PAPER_DISCS[2])
    return labels, one_hot(labels, 2) + rng.standard_normal((2, *SITES), np.float32)


def list_links() -> tuple[Array, Array]:
    """Return the flat indices of the two ends of each link: first those down the columns, then those across."""
    sites = np.arange(np.prod(SITES), dtype=np.int32).reshape(SITES)
    return np.append(sites[:-1], sites[:, :-1]), np.append(sites[1:], sites[:, 1:])


def set_up_pooling(rng: np.random.Generator) -> Contest:
    field = rng.standard_normal((1024, 1024), np.float32)
    field[0] = np.nan  # derivatives are unknown on the rim

    def sum_blocks(values: Array) -> Array:
        rows = values[0::4] + values[1::4] + values[2::4] + values[3::4]
        return rows[:, 0::4] + rows[:, 1::4] + rows[:, 2::4] + rows[:, 3::4]

    def pool_in_numpy() -> Array:
        is_known = ~np.isnan(field)
        return sum_blocks(np.where(is_known, field, 0)) / sum_blocks(is_known.view(np.uint8))

    np.testing.assert_allclose(pool(field, 4), pool_in_numpy(), atol=1e-5)
    return Contest("_pool_rows", "means of 4 × 4 known pixels", "NumPy slices", lambda: pool(field, 4), pool_in_numpy)


def set_up_blur(rng: np.random.Generator) -> Contest:
    field = rng.standard_normal((512, 512), np.float32)

    def blur_in_scipy() -> Array:
        return ndimage.gaussian_filter(field, 2.0, truncate=3)

    np.testing.assert_allclose(blur(field, 2.0), blur_in_scipy(), atol=1e-5)
    return Contest("_blur_rows", "Gaussian blur", "`gaussian_filter`", lambda: blur(field, 2.0), blur_in_scipy)


def set_up_distances(rng: np.random.Generator) -> Contest:
    costs = 1 + rng.random((2, *SITES), np.float32)
    starts = np.full(SITES, FAR, np.float32)
    starts[100, 50:90] = 0
    graph = sparse.csr_matrix((np.append(costs[0, :-1], costs[1, :, :-1]), list_links()), (starts.size,) * 2)

    def run_dijkstra() -> Array:
        return csgraph.dijkstra(graph, directed=False, indices=np.flatnonzero(starts == 0), min_only=True)

    np.testing.assert_allclose(measure_distances(starts, costs).ravel(), run_dijkstra(), rtol=1e-2)
    job = "distances from a stroke"
    return Contest("_relax_distances", job, "`dijkstra`", lambda: measure_distances(starts, costs), run_dijkstra)


def set_up_kmeans(rng: np.random.Generator) -> Contest:
    points = rng.standard_normal((4, 2000), np.float32)
    centres = np.ascontiguousarray(points[:, :3].T)

    def move_in_kernel() -> Array:
        moved = centres.copy()
        kmeans._move_centres(points, moved)
        return moved

    def move_in_numpy() -> Array:
        scores = centres @ points - 0.5 * np.square(centres).sum(axis=1, keepdims=True)
        members = (scores == scores.max(axis=0)).astype(np.float32)
        return members @ points.T / members.sum(axis=1, keepdims=True)

    np.testing.assert_allclose(move_in_kernel(), move_in_numpy(), atol=1e-4)
    return Contest("_move_centres", "a round of k-means", "NumPy products", move_in_kernel, move_in_numpy)


def set_up_sweep(rng: np.random.Generator) -> tuple[Contest, Contest]:
    """Return two contests: the whole sweep against NumPy, and against itself with every site flagged."""
    labels, evidence = make_labels_and_evidence(rng)
    pyramid = potts.build_pyramid(labels, 1, 2)
    is_black = np.indices(SITES).sum(axis=0) % 2 == 0
    classes = np.array([1, 2], np.uint8)

    def sweep_in_kernels() -> None:
        potts.sweep(pyramid, [evidence], np.array([0, BETA]), 2, rng)

    def sweep_every_site() -> None:
        with mock.patch.object(potts, "flag_unstable", lambda *arguments: arguments[-3].fill(1)):
            sweep_in_kernels()

    def sweep_in_numpy() -> None:
        framed = pyramid[0].copy()
        for has_turn in (is_black, ~is_black):
            members = np.equal.outer(classes, framed).view(np.uint8)
            counts = members[:, :-2, 1:-1] + members[:, 2:, 1:-1] + members[:, 1:-1, :-2] + members[:, 1:-1, 2:]
            scores = evidence + np.float32(BETA) * counts
            weights = np.exp(scores - scores.max(axis=0))
            is_second = rng.random(SITES, np.float32) * weights.sum(axis=0) > weights[0]
            np.copyto(framed[1:-1, 1:-1], is_second + np.uint8(1), where=has_turn)

    return (
        Contest("sweep_flagged", "a Gibbs sweep, with both kernels", "NumPy", sweep_in_kernels, sweep_in_numpy),
        Contest("flag_unstable", "the same", "`sweep_flagged` alone", sweep_in_kernels, sweep_every_site),
    )


def set_up_joining(rng: np.random.Generator) -> Contest:
    first, second = list_links()
    is_tied = rng.random(len(first)) < -np.expm1(-BETA)
    n_sites = int(np.prod(SITES))

    def join_in_kernel() -> int:
        forest = np.arange(n_sites, dtype=np.int32)
        clusters._join_trees(forest, first, second, is_tied)
        return clusters._number_trees(forest)[1]

    def join_in_scipy() -> int:
        ties = (first[is_tied], second[is_tied])
        graph = sparse.csr_array((np.ones(len(ties[0])), ties), (n_sites, n_sites))
        return csgraph.connected_components(graph, directed=False)[0]

    assert join_in_kernel() == join_in_scipy()
    return Contest("_join_trees", "clusters of tied sites", "`connected_components`", join_in_kernel, join_in_scipy)


def set_up_redrawing(rng: np.random.Generator) -> Contest:
    """Each cluster's draw depends on those before it, so NumPy has no form of this loop."""
    labels, evidence = make_labels_and_evidence(rng)
    zones = clusters.find_evidence_zones([evidence], rng)
    redraw = clusters._redraw_clusters
    with mock.patch.object(clusters, "_redraw_clusters") as spy:
        clusters.flip_clusters(potts.build_pyramid(labels, 1, 2), [evidence], zones, np.array([0, BETA]), rng)

    def call_on_copies(function: Callable[..., None]) -> None:
        function(*(argument.copy() for argument in spy.call_args.args))

    job = "new labels for the clusters"
    run_python = partial(call_on_copies, redraw.function)
    return Contest("_redraw_clusters", job, "the same loop in Python", partial(call_on_copies, redraw), run_python)


def set_up_forest(rng: np.random.Generator) -> Contest:
    """scikit-learn is no rival here, since it cannot apply the arrays that saved classes hold."""
    values = blur(rng.standard_normal((24, *SITES), np.float32), 4.0).reshape(24, -1)
    n_sites = values.shape[1]
    samples = values[:, ::71].T
    labels = 1 + (samples[:, :3].sum(axis=1) > 0)
    forest = grow_forest(samples, labels, np.ones(len(labels)), 2, [np.arange(24)] * 12, seed=0)

    def find_leaves(root: int) -> Array:
        nodes = np.full(n_sites, root)
        sites = np.arange(n_sites)
        while len(sites):
            current = nodes[sites]
            is_below = values[forest.features[current], sites] <= forest.thresholds[current]
            nodes[sites] = np.where(is_below, current + 1, forest.seconds[current])
            sites = sites[forest.features[nodes[sites]] >= 0]
        return nodes

    def vote_in_numpy() -> Array:
        return np.mean([forest.shares[find_leaves(root)] for root in forest.roots], axis=0).T

    np.testing.assert_allclose(forest.votes(values), vote_in_numpy(), atol=1e-5)
    return Contest("_add_votes", "votes of twelve trees", "NumPy", lambda: forest.votes(values), vote_in_numpy)


def measure_seconds(function: Callable[[], object]) -> float:
    start = time.thread_time()
    function()
    return time.thread_time() - start


def main() -> None:
    # The first kernel also pays for starting numba.
    compiling = {kernel.function.__name__: measure_seconds(kernel.load) for kernel in list_kernels()}
    rng = np.random.default_rng(0)
    contests = [set_up_pooling(rng), set_up_blur(rng), set_up_distances(rng), set_up_kmeans(rng), *set_up_sweep(rng)]
    contests += [set_up_joining(rng), set_up_redrawing(rng), set_up_forest(rng)]
    assert {contest.kernel for contest in contests} == set(compiling), "every kernel needs a contest"

    rows = []
    for contest in contests:
        times = [(measure_seconds(contest.run_kernel), measure_seconds(contest.run_rival)) for _ in range(N_REPEATS)]
        ours, theirs = np.min(times, axis=0)
        figures = [f"{1e3 * ours:.3f}", f"{theirs / ours:.1f}", f"{compiling[contest.kernel]:.1f}"]
        rows.append([f"`{contest.kernel}`", contest.job, contest.rival, *figures])
    print_table("Kernels", ["Kernel", "Job", "Rival", "Kernel, ms", "Rival / kernel", "Compiling, s"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ.update(NUMBA_CACHE_DIR=cache, MFSEG_THREADS="1")
        main()
