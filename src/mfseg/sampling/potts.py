"""The multiscale Potts prior and its chessboard Gibbs sweep.

A label pyramid is a list of uint8 grids, finest first, each with a one-site frame of zeros.
0 is "no site": it agrees with no class. Granularity is the vector (β_s, β_xy of each level).
A plane's pyramid is a quadtree with four neighbours a site; a volume's is an octree with six.
*Bonds*, if given, scale β_xy between each site and the next along each axis. They are framed too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from mfseg.analysis.grids import pool_labels
from mfseg.compute import Array, kernel, parallel_map, thread_count

_Pass = tuple[int, int, int, int]  # a level, a colour, and the first and end line
_THREADED_SITES = 60_000
_NO_LEVEL = np.zeros((0, 0, 0), np.uint8)
_NO_FIELD = np.zeros((0, 0, 0, 0), np.float32)


def build_pyramid(finest: Array, n_levels: int, n_classes: int) -> list[Array]:
    """A framed pyramid in which each coarser site takes its children's commonest label."""
    levels = [finest]
    while len(levels) < n_levels:
        levels.append(pool_labels(levels[-1], 2, n_classes))
    return [np.pad(level, 1) for level in levels]


def unframed(level: Array) -> Array:
    return level[1:-1, 1:-1] if level.ndim == 2 else level[1:-1, 1:-1, 1:-1]


def framed_bonds(bonds: Array) -> Array:
    return np.pad(np.asarray(bonds, np.float32), [(0, 0)] + [(1, 1)] * len(bonds))


def deep(array: Array, ndim: int) -> Array:
    """A plane's array with a depth axis of length one, so that one kernel serves planes and volumes."""
    return array if ndim == 3 else array[..., None, :, :]


def sweep(
    labels: Sequence[Array],
    evidence: Sequence[Array] | None,
    granularity: Array,
    n_classes: int,
    rng: np.random.Generator,
    pinned: Array | None = None,
    bonds: Sequence[Array] | None = None,
) -> None:
    """Redraw every site once, in place, from the coarsest level to the finest.

    `evidence` holds a (K, *sites) log-likelihood for each level; None draws from the prior alone.
    Finest-level sites where `pinned` is not 0 keep their label.
    """
    keys, ndim = rng.bit_generator.random_raw(len(labels)), labels[0].ndim
    levels = [deep(level, ndim) for level in labels]
    arguments = [
        (
            levels[index],
            levels[index + 1] if index + 1 < len(labels) else _NO_LEVEL,
            levels[index - 1] if index else _NO_LEVEL,
            _NO_FIELD if evidence is None else deep(evidence[index], ndim),
            _NO_FIELD if bonds is None else deep(bonds[index], ndim),
            _NO_LEVEL if index or pinned is None else deep(pinned, ndim),
            n_classes,
            granularity[index + 1],
            granularity[0],
            keys[index],
        )
        for index in range(len(labels))
    ]

    def redraw(passes: Sequence[_Pass]) -> None:
        for index, colour, first, end in passes:
            _sweep_colour(*arguments[index], colour, first, end)

    n_bands = thread_count() if labels[0].size > _THREADED_SITES else 1
    bands, seams = _schedule(tuple(level.shape for level in labels), n_bands)
    parallel_map(redraw, bands)
    redraw(seams)


@lru_cache
def _schedule(shapes: tuple[tuple[int, ...], ...], n_bands: int) -> tuple[list[list[_Pass]], list[_Pass]]:
    """The passes of bands that threads can sweep on their own, and then those that close the seams between them.

    Each pass stops short of a seam by as much as it depends on the passes before it. Every site therefore sees
    what it would in a sweep of the whole, and the threads meet only once.
    """
    depth = shapes[-1][0] - 2
    n_bands = max(min(n_bands, depth // 6), 1)  # so that seams stay apart
    bands: list[list[_Pass]] = [[] for _ in range(n_bands)]
    seams = []
    for finer, index in enumerate(reversed(range(len(shapes)))):
        cuts = [depth * band // n_bands << finer for band in range(1, n_bands)]
        lines = shapes[index][1] - 2 if len(shapes[index]) == 3 else 1  # a volume is cut between planes
        for colour in (0, 1):
            margin = (2 << finer) - 2 + colour
            edges = [0, *(cut + side * margin for cut in cuts for side in (-1, 1)), shapes[index][0] - 2]
            passes = [(index, colour, first * lines, end * lines) for first, end in pairwise(edges)]
            for band, own in zip(bands, passes[::2], strict=True):
                band.append(own)
            seams += passes[1::2]
    return bands, seams


@kernel
def _sweep_colour(
    volume: Array,
    parents: Array,
    children: Array,
    evidence: Array,
    bonds: Array,
    pinned: Array,
    n_classes: int,
    beta_xy: float,
    beta_s: float,
    key: int,
    colour: int,
    first: int,
    end: int,
) -> None:
    """A site changes when its uniform draw is below its chance of leaving its class.

    Quick passes over each row bound that chance from above, which settles most sites with no
    exponential and keeps the draw exact. Only the rest get their full conditional.
    """
    height, width = volume.shape[1] - 2, volume.shape[2] - 2
    frame = int(len(volume) > 1)  # only a volume is framed in depth
    n_rivals = np.float32(n_classes - 1)
    lead = np.empty(width, np.float32)
    draws, bounds = np.empty((width + 1) // 2, np.float32), np.empty((width + 1) // 2, np.float32)  # of one colour
    unsettled = np.empty(width, np.int64)
    score = np.empty(n_classes + 1)
    beta, spatial, across = np.float32(beta_xy), np.float32(2 * beta_xy), np.float32(2 * beta_s)
    apart = np.float32(-beta_s * ((parents.size > 0) + (4 << frame) * (children.size > 0)))
    worst = apart - np.float32((4 + 2 * frame) * beta_xy)
    for line in range(first, end):
        z, y = line // height, line % height
        plane, row = z + frame, y + 1
        # Whole rows, then every second site: strided loops would not vectorise.
        above, below = volume[plane, y, 1:], volume[plane, y + 2, 1:]
        left, own, right = volume[plane, row], volume[plane, row, 1:], volume[plane, row, 2:]
        front, back = volume[z, row, 1:], volume[plane + frame, row, 1:]
        if bonds.size == 0:
            for x in range(width):
                near = (above[x] == own[x]) + (below[x] == own[x]) + (left[x] == own[x]) + (right[x] == own[x])
                lead[x] = worst + spatial * np.float32(np.uint8(near))
            for x in range(width * frame):
                lead[x] += spatial * np.float32(np.uint8((front[x] == own[x]) + (back[x] == own[x])))
        else:
            lead[:] = apart
            _add_pulls(lead, own, above, bonds[frame, plane, y, 1:], below, bonds[frame, plane, row, 1:], beta)
            _add_pulls(lead, own, left, bonds[frame + 1, plane, row], right, bonds[frame + 1, plane, row, 1:], beta)
            if frame:
                _add_pulls(lead, own, front, bonds[0, z, row, 1:], back, bonds[0, plane, row, 1:], beta)
        offset = (z + y + colour) & 1
        n_own, leads, owns = (width + 1 - offset) // 2, lead[offset:], own[offset:]
        for i in range(n_own):
            bounds[i] = leads[2 * i]
        if parents.size > 0:
            parent_row = parents[z // 2 + frame, y // 2 + 1, 1:]
            for i in range(n_own):
                bounds[i] += across * np.float32(parent_row[i] == owns[2 * i])
        for child in range((2 << frame) * (children.size > 0)):
            child_row = children[2 * z + frame + child // 2, 2 * y + 1 + child % 2, 1 + 2 * offset :]
            for i in range(n_own):
                kin = (child_row[4 * i] == owns[2 * i]) + (child_row[4 * i + 1] == owns[2 * i])
                bounds[i] += across * np.float32(np.uint8(kin))
        if len(evidence) == 2:  # the usual case, in which the rival is known
            ones, twos = evidence[0, z, y, offset:], evidence[1, z, y, offset:]
            for i in range(n_own):
                gap = ones[2 * i] - twos[2 * i]
                bounds[i] += gap if owns[2 * i] == 1 else -gap
        for i in range(n_own if len(evidence) > 2 else 0):
            mine, rival = np.float32(0), np.float32(-1e30)
            for index in range(n_classes):
                value = evidence[index, np.uint64(z), np.uint64(y), np.uint64(2 * i + offset)]  # unsigned is quicker
                is_own = owns[2 * i] == index + 1
                mine = value if is_own else mine
                rival = value if (not is_own) & (value > rival) else rival
            bounds[i] += mine - rival
        _draw_row(draws, bounds, key, line * width + offset)
        n_unsettled = 0
        for i in range(n_own):
            if bounds[i] < n_rivals and owns[2 * i] != 0:
                unsettled[n_unsettled] = 2 * i + offset
                n_unsettled += 1

        for position in range(n_unsettled):
            x = unsettled[position]
            if pinned.size > 0 and pinned[z, y, x]:
                continue
            score[0] = 0  # takes the pull of missing neighbours
            for index in range(n_classes):
                score[index + 1] = evidence[index, z, y, x] if evidence.size > 0 else 0.0
            for axis in range(1 - frame, 3):
                dz, dy, dx = int(axis == 0), int(axis == 1), int(axis == 2)
                before = bonds[axis - 1 + frame, plane - dz, row - dy, x + 1 - dx] if bonds.size else 1.0
                after = bonds[axis - 1 + frame, plane, row, x + 1] if bonds.size else 1.0
                score[volume[plane - dz, row - dy, x + 1 - dx]] += beta_xy * before
                score[volume[plane + dz, row + dy, x + 1 + dx]] += beta_xy * after
            if parents.size > 0:
                score[parents[z // 2 + frame, y // 2 + 1, x // 2 + 1]] += beta_s
            if children.size > 0:
                for child in range(4 << frame):
                    score[children[2 * z + frame + child // 4, 2 * y + 1 + child // 2 % 2, 2 * x + 1 + child % 2]] += (
                        beta_s
                    )
            own[x] = _choose(score, own[x], draws[x // 2])


@kernel
def _add_pulls(
    lead: Array, own: Array, before: Array, back: Array, after: Array, forth: Array, beta: np.float32
) -> None:
    """Two opposite neighbours count for a site's label if they share it, and otherwise against."""
    for x in range(len(lead)):
        behind, ahead = back[x], forth[x]
        lead[x] += beta * ((behind if before[x] == own[x] else -behind) + (ahead if after[x] == own[x] else -ahead))


@kernel
def _draw_row(draws: Array, lead: Array, key: int, first_site: int) -> None:
    """Fill `draws` with uniforms for every second site, and turn `lead` into a lower bound on draw · exp(lead).

    Each uniform is a hash of the key and the site, so none depends on which thread makes it.
    """
    u32 = np.uint32
    low, high = u32(np.uint64(key) & np.uint64(0xFFFFFFFF)), u32(np.uint64(key) >> np.uint64(32))
    for i in range(len(draws)):
        bits = u32(u32(u32(first_site + 2 * i) * u32(0x9E3779B1)) + low)
        bits = u32(u32(bits ^ (bits >> u32(16))) * u32(0x7FEB352D))
        bits = u32(u32(bits ^ (bits >> u32(15)) ^ high) * u32(0x846CA68B))
        bits = u32(u32(bits ^ (bits >> u32(16))) * u32(0x85EBCA6B))
        draws[i] = (np.float32(np.int32(bits >> u32(1))) + np.float32(0.5)) * np.float32(2.0**-31)
        odds = lead[i] if lead[i] > 0 else np.float32(0)
        odds = np.float32(1) + (odds if odds < 100 else np.float32(100)) * np.float32(1 / 16)
        odds *= odds
        odds *= odds
        odds *= odds
        lead[i] = draws[i] * odds * odds  # (1 + L/16)^16 ≤ exp(L)


@kernel
def _choose(score: Array, own: int, draw: float) -> int:
    """Sample from softmax(score[1:]), with the other classes taking the low end of the uniform draw."""
    best, total = score[1], 0.0
    for label in range(2, len(score)):
        best = max(best, score[label])
    for label in range(1, len(score)):
        score[label] = 1.0 if score[label] == best else np.exp(score[label] - best)
        total += score[label]
    remaining = draw * total
    for label in range(1, len(score)):
        if label != own:
            remaining -= score[label]
            if remaining < 0:
                return label
    return own
