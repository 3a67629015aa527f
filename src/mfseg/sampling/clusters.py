"""A move that relabels whole regions at once: Swendsen and Wang's, partly decoupled.

Two linked sites that agree are tied with the probability 1 − exp(−β), and each cluster of tied sites then gets a new
label from its conditional. Sites in different *zones* are never tied, so a region can split where the evidence
changes, and its parts can join their neighbours. If the zones do not depend on the labels, the move leaves the
posterior as it is. See Higdon, "Auxiliary variable methods for Markov chain Monte Carlo with applications",
J. American Statistical Association 93, 1998.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mfseg._jit import Array, kernel, reads, writes
from mfseg._parallel import parallel_map
from mfseg.image.grids import choose_labels, pool_labels, repeat
from mfseg.image.smoothing import blur
from mfseg.sampling.potts import strip_frame

_ZONE_BLURS = (2.0, 4.0, 8.0)  # σ in sites, of which one is drawn; faint evidence needs a wide one


def find_evidence_zones(evidence: Sequence[Array], rng: np.random.Generator) -> list[Array]:
    """Return, for each level, the class that the evidence round each site favours."""
    finest = evidence[0]
    sigma = float(rng.choice(_ZONE_BLURS))
    smooth = blur(finest, (sigma,) * (finest.ndim - 1))
    zones = [choose_labels(smooth, np.array(True))]
    while len(zones) < len(evidence):
        zones.append(pool_labels(zones[-1], 2, len(finest)))
    return zones


def flip_clusters(
    labels: Sequence[Array],
    evidence: Sequence[Array],
    zones: Sequence[Array],
    granularity: Array,
    rng: np.random.Generator,
    pinned: Array | None = None,
    pair_weights: Sequence[Array] | None = None,
) -> None:
    """Make one move, in place, over all levels of a framed pyramid. The arguments are those of `potts.sweep`."""
    levels = [strip_frame(level) for level in labels]
    clusters, pulls = _grow_clusters(levels, zones, granularity, pair_weights, rng)
    n_clusters = pulls.shape[0]

    cluster_labels = np.zeros(n_clusters, np.uint8)
    cluster_labels[clusters] = np.concatenate([level.ravel() for level in levels])
    is_free = cluster_labels > 0
    if pinned is not None:
        is_free[clusters[np.flatnonzero(pinned)]] = False

    def sum_evidence(index: int) -> Array:
        values = np.concatenate([level[index].ravel() for level in evidence], dtype=float)
        return np.bincount(clusters, values, n_clusters)

    scores = np.stack(parallel_map(sum_evidence, range(len(evidence[0])), len(clusters)), axis=1)
    scores += rng.gumbel(size=scores.shape)  # the highest score is then a draw from the conditional
    starts = pulls.indptr.astype(np.int64)
    _redraw_clusters(cluster_labels, is_free, scores, starts, pulls.indices.astype(np.int64), pulls.data)

    for level, drawn in zip(levels, _split_into_levels(cluster_labels.take(clusters), levels), strict=True):
        level[...] = drawn


@dataclass(frozen=True)
class _Links:
    """The links from the sites of one level: to the next site along an axis or, if `axis` is None, to their parents."""

    level: int
    axis: int | None
    strengths: Array  # β w, for each link or for all

    def get_ends(self, pyramid: Sequence[Array]) -> tuple[Array, Array]:
        """Return what an unframed pyramid holds at the two ends of each link."""
        grid = pyramid[self.level]
        if self.axis is None:
            return grid, repeat(pyramid[self.level + 1], (2,) * grid.ndim, grid.shape)
        return _split_neighbours(grid, self.axis)


def _list_links(ndim: int, granularity: Array, pair_weights: Sequence[Array] | None) -> Iterator[_Links]:
    """Yield every set of links in the prior, from the finest level to the coarsest."""
    beta_s, *betas_xy = granularity.astype(np.float32)
    for level, beta_xy in enumerate(betas_xy):
        for axis in range(ndim):
            if pair_weights is None:
                yield _Links(level, axis, beta_xy)
            else:
                weights, _ = _split_neighbours(strip_frame(pair_weights[level][axis]), axis)
                yield _Links(level, axis, weights * beta_xy)
        if level + 1 < len(betas_xy):
            yield _Links(level, None, beta_s)


def _split_neighbours(grid: Array, axis: int) -> tuple[Array, Array]:
    """Return the grid without its last site along an axis, and without its first."""
    earlier_axes = (slice(None),) * axis
    return grid[*earlier_axes, :-1], grid[*earlier_axes, 1:]


def _split_into_levels(values: Array, levels: Sequence[Array]) -> list[Array]:
    """Return a flat array with a value for each site of a pyramid as one grid for each level."""
    parts = np.split(values, np.cumsum([level.size for level in levels[:-1]], dtype=int))
    return [part.reshape(level.shape) for part, level in zip(parts, levels, strict=True)]


def _grow_clusters(
    levels: Sequence[Array],
    zones: Sequence[Array],
    granularity: Array,
    pair_weights: Sequence[Array] | None,
    rng: np.random.Generator,
) -> tuple[Array, sparse.csr_array]:
    """Tie sites at random. Return the cluster of each site, and the summed β w between clusters across zones."""
    forest = np.arange(sum(level.size for level in levels), dtype=np.int32)
    sites = _split_into_levels(forest.copy(), levels)
    crossings = []
    for links in _list_links(levels[0].ndim, granularity, pair_weights):
        first, second = links.get_ends(sites)
        crosses = np.not_equal(*links.get_ends(zones))
        is_tied = np.equal(*links.get_ends(levels)) & ~crosses
        is_tied &= rng.standard_exponential(first.shape, np.float32) < links.strengths
        _join_trees(forest, first.ravel(), second.ravel(), is_tied.ravel())
        strengths = np.broadcast_to(links.strengths, first.shape)
        crossings.append((first[crosses], second[crosses], strengths[crosses]))

    clusters, n_clusters = _number_trees(forest)
    first, second, strengths = (np.concatenate(column) for column in zip(*crossings, strict=True))
    rows = clusters[np.concatenate([first, second])]
    columns = clusters[np.concatenate([second, first])]
    return clusters, sparse.csr_array((np.tile(strengths, 2), (rows, columns)), (n_clusters, n_clusters))


@kernel(forest=writes(np.int32, 1), first=reads(np.int32, 1), second=reads(np.int32, 1), is_tied=reads(bool, 1))
def _join_trees(forest: Array, first: Array, second: Array, is_tied: Array) -> None:
    """Join the trees of each tied pair of sites. In the forest, each site points to a lower one, or else is a root."""
    for link in range(len(first)):
        if not is_tied[link]:
            continue
        root = first[link]
        while forest[root] != root:
            forest[root] = forest[forest[root]]
            root = forest[root]
        other_root = second[link]
        while forest[other_root] != other_root:
            forest[other_root] = forest[forest[other_root]]
            other_root = forest[other_root]
        if root < other_root:
            forest[other_root] = root
        else:
            forest[root] = other_root


def _number_trees(forest: Array) -> tuple[Array, int]:
    """Return the number of each site's tree, counted in the order of their roots, and how many trees there are."""
    ancestors = forest.astype(np.intp)
    roots = np.flatnonzero(ancestors == np.arange(len(forest)))
    numbers = np.full(len(forest), -1)
    numbers[roots] = np.arange(len(roots))
    while True:
        ancestors = ancestors.take(ancestors)
        trees = numbers.take(ancestors)
        if trees.min() >= 0:
            return trees, len(roots)


@kernel(
    labels=writes(np.uint8, 1),
    is_free=reads(bool, 1),
    scores=writes(np.float64, 2),
    starts=reads(np.int64, 1),
    neighbours=reads(np.int64, 1),
    pulls=reads(np.float32, 1),
)
def _redraw_clusters(
    labels: Array, is_free: Array, scores: Array, starts: Array, neighbours: Array, pulls: Array
) -> None:
    """Give each free cluster in turn the class of its highest score, once its neighbours' pulls are added.

    `scores` is (clusters, K). The last three arguments are the parts of a CSR matrix.
    """
    for cluster in range(len(labels)):
        if not is_free[cluster]:
            continue
        for link in range(starts[cluster], starts[cluster + 1]):
            label = labels[neighbours[link]]
            if label > 0:
                scores[cluster, label - 1] += pulls[link]
        best = 0
        for index in range(scores.shape[1]):
            if scores[cluster, index] > scores[cluster, best]:
                best = index
        labels[cluster] = best + 1
