"""A move that relabels whole regions at once: Swendsen and Wang's, partly decoupled as Higdon (1998) proposed.

Neighbours that agree are tied at random, and each cluster of tied sites gets a new label from its conditional.
Sites in different *zones* are never tied, so a region can split where the evidence changes, and its parts can
join their neighbours. Zones must not depend on the labels; the move then leaves the posterior as it is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from mfseg._jit import Array, kernel
from mfseg._parallel import parallel_map
from mfseg.image.grids import choose_labels, pool_labels, repeat
from mfseg.image.smoothing import blur
from mfseg.sampling.potts import strip_frame

_ZONE_BLURS = 2.0, 4.0, 8.0  # σ in sites: faint evidence needs a wide one


def find_evidence_zones(evidence: Sequence[Array], rng: np.random.Generator) -> list[Array]:
    """For each level, the class that the evidence around each site favours."""
    sigmas = (float(rng.choice(_ZONE_BLURS)),) * (evidence[0].ndim - 1)
    zones = [choose_labels(blur(evidence[0], sigmas), np.array(True))]
    while len(zones) < len(evidence):
        zones.append(pool_labels(zones[-1], 2, len(evidence[0])))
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
    """One move, in place, over all levels of a framed pyramid. The arguments are those of `potts.sweep`."""
    levels = [strip_frame(level) for level in labels]
    starts = np.cumsum([0, *(level.size for level in levels)])
    roots, loose = _tied(levels, zones, starts, granularity, pair_weights, rng)
    count, clusters = _number(roots), roots.astype(np.intp)  # or each use as an index converts them

    def score(index: int) -> Array:
        return np.bincount(clusters, np.concatenate([part[index].ravel() for part in evidence], dtype=float), count)

    first, second, strength = (np.concatenate(part) for part in zip(*loose, strict=True))
    ends = np.concatenate([clusters[first], clusters[second]])
    graph = sparse.csr_array((np.tile(strength, 2), (ends, np.roll(ends, len(first)))), (count, count))
    current = np.zeros(count, np.uint8)
    current[clusters] = np.concatenate([level.ravel() for level in levels])
    free = current > 0
    if pinned is not None:
        free[clusters[np.flatnonzero(pinned)]] = False
    scores = np.stack(parallel_map(score, range(len(evidence[0])), len(roots)), axis=1)
    scores += rng.gumbel(size=scores.shape)  # the highest is then a draw from the conditional
    _redraw(current, free, scores, graph.indptr.astype(np.int64), graph.indices.astype(np.int64), graph.data)
    for level, start in zip(levels, starts, strict=False):
        level[...] = current.take(clusters[start : start + level.size]).reshape(level.shape)


@dataclass(frozen=True)
class _Links:
    """From some sites of one level, each to its next neighbour along an axis, or to its parent."""

    level: int
    near: tuple[slice, ...]
    far: Callable[[Sequence[Array]], Array]  # what a pyramid holds at the other ends
    strengths: Array  # β


def _links(levels: Sequence[Array], granularity: Array, pair_weights: Sequence[Array] | None) -> Iterator[_Links]:
    def neighbours(up: int, part: tuple[slice, ...], pyramid: Sequence[Array]) -> Array:
        return pyramid[up][part]

    def parents(up: int, pyramid: Sequence[Array]) -> Array:
        return repeat(pyramid[up + 1], (2,) * levels[up].ndim, levels[up].shape)

    for up, level in enumerate(levels):
        for axis in range(level.ndim):
            near, far = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
            weights = np.float32(1) if pair_weights is None else strip_frame(pair_weights[up][axis])[near]
            strengths = np.broadcast_to(weights * np.float32(granularity[up + 1]), level[near].shape)
            yield _Links(up, near, partial(neighbours, up, far), strengths)
        if up + 1 < len(levels):
            yield _Links(up, (), partial(parents, up), np.broadcast_to(np.float32(granularity[0]), level.shape))


def _tied(
    levels: Sequence[Array],
    zones: Sequence[Array],
    starts: Array,
    granularity: Array,
    pair_weights: Sequence[Array] | None,
    rng: np.random.Generator,
) -> tuple[Array, list[tuple[Array, Array, Array]]]:
    """Each site's link toward the root of its cluster; and both ends and the β of the links that cross zones."""
    roots = np.arange(starts[-1], dtype=np.int32)
    sites = [
        part.reshape(level.shape) for part, level in zip(np.split(roots.copy(), starts[1:-1]), levels, strict=True)
    ]
    loose = []
    for links in _links(levels, granularity, pair_weights):
        first, second = sites[links.level][links.near], links.far(sites)
        apart = zones[links.level][links.near] != links.far(zones)
        tied = (levels[links.level][links.near] == links.far(levels)) & ~apart
        tied &= rng.standard_exponential(links.strengths.shape, np.float32) < links.strengths
        _tie(roots, first.ravel(), second.ravel(), tied.ravel())
        loose.append((first[apart], second[apart], links.strengths[apart]))
    return roots, loose


@kernel
def _tie(roots: Array, first: Array, second: Array, holds: Array) -> None:
    """Join the trees of tied sites, each under its lowest site."""
    for link in range(len(first)):
        if holds[link]:
            one, other = first[link], second[link]
            while roots[one] != one:
                roots[one] = roots[roots[one]]
                one = roots[one]
            while roots[other] != other:
                roots[other] = roots[roots[other]]
                other = roots[other]
            roots[max(one, other)] = min(one, other)


@kernel
def _number(roots: Array) -> int:
    """Turn each site's link toward its root into the number of its cluster, and count the clusters."""
    count = 0
    for site in range(len(roots)):
        is_root = roots[site] == site
        roots[site] = count if is_root else roots[roots[site]]
        count += is_root
    return count


@kernel
def _redraw(current: Array, free: Array, scores: Array, starts: Array, others: Array, strengths: Array) -> None:
    for cluster in range(len(current)):
        if free[cluster]:
            score, best = scores[cluster], 0
            for link in range(starts[cluster], starts[cluster + 1]):
                if current[others[link]]:
                    score[current[others[link]] - 1] += strengths[link]
            for index in range(len(score)):
                best = index if score[index] > score[best] else best
            current[cluster] = best + 1
