"""A move that relabels whole regions at once: Swendsen and Wang's, partly decoupled as Higdon (1998) proposed.

Neighbours that agree are tied at random, and each cluster of tied sites gets a new label from its conditional.
Sites in different *zones* are never tied, so a region can split where the evidence changes, and its parts can
join their neighbours. Zones must not depend on the labels; the move then leaves the posterior as it is.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from mfseg.analysis.grids import blur, pool_labels, repeat, winner
from mfseg.compute import Array, kernel
from mfseg.sampling.potts import unframed

_ZONE_BLURS = 2.0, 4.0, 8.0  # σ in sites: faint evidence needs a wide one


def evidence_zones(evidence: Sequence[Array], rng: np.random.Generator) -> list[Array]:
    """For each level, the class that the evidence around each site favours."""
    zones = [winner(blur(evidence[0], (float(rng.choice(_ZONE_BLURS)),) * (evidence[0].ndim - 1)), np.array(True))]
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
    bonds: Sequence[Array] | None = None,
) -> None:
    """One move, in place, over all levels of a framed pyramid. The arguments are those of `potts.sweep`."""
    levels, n_classes = [unframed(level) for level in labels], len(evidence[0])
    starts = np.cumsum([0, *(level.size for level in levels)])
    own, zone = (np.concatenate([part.ravel() for part in parts]) for parts in (levels, zones))
    clusters, loose = np.arange(len(own), dtype=np.int32), []
    for first, second, strength in _links(levels, starts, granularity, bonds):
        apart = np.zeros(len(first), bool)
        _tie(clusters, own, zone, first, second, rng.standard_exponential(len(first), np.float32) < strength, apart)
        loose.append((first[apart], second[apart], strength[apart]))
    count = _number(clusters)

    fields = np.concatenate([part.reshape(n_classes, -1) for part in evidence], axis=1)
    scores: Array = np.stack([np.bincount(clusters, field, count) for field in fields], axis=1, dtype=float)
    current, free = np.zeros(count, np.uint8), np.ones(count, bool)
    current[clusters] = own
    if pinned is not None:
        free[clusters[np.flatnonzero(pinned)]] = False
    first, second, strength = (np.concatenate(part) for part in zip(*loose, strict=True))
    ends = np.concatenate([clusters[first], clusters[second]])
    graph = sparse.csr_array((np.tile(strength, 2), (ends, np.roll(ends, len(first)))), (count, count))
    scores += rng.gumbel(size=scores.shape)  # the highest is then a draw from the conditional
    _redraw(
        current, free & (current > 0), scores, graph.indptr.astype(np.int64), graph.indices.astype(np.int64), graph.data
    )
    for level, start in zip(levels, starts, strict=False):
        level[...] = current[clusters[start : start + level.size]].reshape(level.shape)


def _links(
    levels: Sequence[Array], starts: Array, granularity: Array, bonds: Sequence[Array] | None
) -> Iterator[tuple[Array, Array, Array]]:
    """Both ends and the β of every pair of neighbours, then of every site and its parent."""
    sites = [start + np.arange(level.size).reshape(level.shape) for level, start in zip(levels, starts, strict=False)]
    for up, index in enumerate(sites):
        for axis in range(index.ndim):
            near, far = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
            weights = (
                np.ones(index[near].size, np.float32) if bonds is None else unframed(bonds[up][axis])[near].ravel()
            )
            yield index[near].ravel(), index[far].ravel(), weights * np.float32(granularity[up + 1])
        if up + 1 < len(sites):
            parents = repeat(sites[up + 1], (2,) * index.ndim, index.shape).ravel()
            yield index.ravel(), parents, np.full(index.size, granularity[0], np.float32)


@kernel
def _tie(roots: Array, own: Array, zone: Array, first: Array, second: Array, holds: Array, apart: Array) -> None:
    """Join the trees of tied sites, each under its lowest site. Marks the links that cross between zones."""
    for link in range(len(first)):
        one, other = first[link], second[link]
        if zone[one] != zone[other]:
            apart[link] = True
        elif own[one] == own[other] and holds[link]:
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
