"""The kernels of a Gibbs sweep over a label pyramid.

A site changes when its uniform draw is below its chance of leaving its class. `flag_restless` bounds that chance
from above, which settles most sites with no exponential. `sweep_flagged` gives the rest their full conditional.

Every grid comes as rows, plane after plane, so the same kernels serve planes and volumes. An absent one has no rows,
and one row of weights stands for all. `flags` are framed, and their first column says whether a row has any.
They and the other `Scratch` arrays belong to one thread, and are large enough for the finest level.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from mfseg._jit import Array, greater, kernel, kernel_part, lesser, swap_if

Levels = tuple[Array, ...]  # finest first
Scratch = tuple[Array, Array, Array]
Shapes = tuple[tuple[int, ...], ...]  # of a framed pyramid
_ROW, _PARENTS, _COLOUR, _CHILDREN = range(4)  # the columns of `_lines`
_APART = 16  # doubles; two threads' small arrays could otherwise share a cache line


def scratch(finest: Array, n_classes: int) -> Scratch:
    """Flags, two lines of margins, and the scores of one site."""
    margins = np.empty((2, finest.shape[1]), np.float32)
    return np.empty_like(finest), margins, np.empty(n_classes + 1 + 2 * _APART)[_APART:-_APART]


@lru_cache
def layouts(shapes: Shapes) -> tuple[Levels, Array]:
    """Where the lines of each framed level lie, and the step in rows and columns to the next site along each axis."""
    steps = [[(shape[-2], 0), (1, 0), (0, 1)][-len(shape) :] for shape in shapes]
    return tuple(map(_lines, shapes, (None, *shapes))), np.array(steps)


def _lines(shape: tuple[int, ...], finer: tuple[int, ...] | None) -> Array:
    """For each line: its own row, that of its parents, the colour of its first site, and the rows of its children."""
    sites = np.indices([side - 2 for side in shape[:-1]]).reshape(len(shape) - 1, -1)
    coarser = [(side - 1) // 2 + 2 for side in shape[:-1]]
    columns = [np.ravel_multi_index(sites + 1, shape[:-1]), np.ravel_multi_index(sites // 2 + 1, coarser)]
    columns.append(sites.sum(axis=0) % 2)
    if finer:
        corners = np.ndindex((2,) * len(sites))
        columns += [np.ravel_multi_index((2 * sites.T + corner).T + 1, finer[:-1]) for corner in corners]
    return np.stack(columns, axis=1)


@kernel
def flag_restless(
    labels: Array,
    parents: Array,
    children: Array,
    evidence: Array,
    pair_weights: Array,
    lines: Array,
    steps: Array,
    n_classes: int,
    beta_xy: float,
    beta_s: float,
    key: int,
    flags: Array,
    spans: Array,
    margins: Array,
) -> None:
    """Flag the sites, of both colours, that may change while their neighbours stay as they are.

    The *lead* is at most what a site's own class has over any other, in log-probability.
    """
    width = labels.shape[1] - 2
    lead, rival = margins[0], margins[1]
    beta, kin, n_rivals = np.float32(beta_xy), np.float32(2 * beta_s), np.float32(n_classes - 1)
    n_kin = (len(parents) > 0) + 2 * (lines.shape[1] - _CHILDREN)
    weighted, zero, one = len(pair_weights) > 1, np.float32(0), np.float32(1)
    for line in range(lesser(spans[0, 0], spans[1, 0]), greater(spans[0, 1], spans[1, 1])):
        row = lines[line, _ROW]
        for x in range(width):
            lead[x], rival[x] = -beta_s * n_kin, -1e30 if len(evidence) else 0.0
        for axis in range(len(steps)):
            down, across = steps[axis, 0], steps[axis, 1] & 1  # LLVM vectorises only if it knows the range
            forth = (axis * len(labels) + row) * weighted
            back = forth - down * weighted
            for x in range(width):
                own, behind, ahead = labels[row, x + 1], pair_weights[back, x + 1 - across], pair_weights[forth, x + 1]
                behind = behind if labels[row - down, x + 1 - across] == own else -behind
                lead[x] += beta * (behind + (ahead if labels[row + down, x + 1 + across] == own else -ahead))
        above = lines[line, _PARENTS]
        for x in range((width + 1) // 2 if len(parents) else 0):
            parent = parents[above, x + 1]
            lead[2 * x] += kin * np.float32(labels[row, 2 * x + 1] == parent)
            lead[2 * x + 1] += kin * np.float32(labels[row, 2 * x + 2] == parent)
        for column in range(_CHILDREN, lines.shape[1]):
            below = lines[line, column]
            for x in range(width):
                own = labels[row, x + 1]
                lead[x] += kin * np.float32(
                    np.uint8((children[below, 2 * x + 1] == own) + (children[below, 2 * x + 2] == own))
                )
        for index in range(n_classes if len(evidence) else 0):
            label, source = np.uint8(index + 1), index * len(lines) + line
            for x in range(width):
                value, is_own, best = evidence[source, x], labels[row, x + 1] == label, rival[x]
                lead[x] += value * np.float32(is_own)  # a choice compiles to a masked store, which is slow
                rival[x] = best if is_own | (best > value) else value
        any_restless = False
        for x in range(width):
            odds = (lead[x] - rival[x]) * np.float32(1 / 64)
            odds = odds if odds > zero else zero
            odds = one + (odds if odds < one else one)
            for _ in range(6):  # (1 + L/64)^64 ≤ exp(L)
                odds *= odds
            restless = _uniform(key, line * width + x) * odds < n_rivals
            flags[row, x + 1] = restless
            any_restless |= restless
        flags[row, 0] = any_restless


@kernel
def sweep_flagged(
    labels: Array,
    parents: Array,
    children: Array,
    evidence: Array,
    pair_weights: Array,
    lines: Array,
    steps: Array,
    n_classes: int,
    beta_xy: float,
    beta_s: float,
    key: int,
    flags: Array,
    spans: Array,
    pinned: Array,
    score: Array,
) -> tuple[int, int]:
    """One colour and then the other, each from its first line in `spans` to its end.

    Returns the rise in the number of agreeing pairs: of parent and child, and of neighbours.
    """
    width, weighted = labels.shape[1] - 2, len(pair_weights) > 1
    more_kin = more_neighbours = 0
    for colour in range(2):
        for line in range(spans[colour, 0], spans[colour, 1]):
            row = lines[line, _ROW]
            for x in range(colour ^ lines[line, _COLOUR], width if flags[row, 0] else 0, 2):
                if not flags[row, np.uint64(x + 1)]:
                    continue
                own = labels[row, x + 1]
                if own == 0 or (len(pinned) and pinned[line, x]):
                    continue
                score[0] = 0  # takes the pull of missing neighbours
                for index in range(n_classes):
                    score[index + 1] = evidence[index * len(lines) + line, x] if len(evidence) else 0.0
                for axis in range(len(steps)):
                    down, across, forth = steps[axis, 0], steps[axis, 1], (axis * len(labels) + row) * weighted
                    score[labels[row - down, x + 1 - across]] += (
                        beta_xy * pair_weights[forth - down * weighted, x + 1 - across]
                    )
                    score[labels[row + down, x + 1 + across]] += beta_xy * pair_weights[forth, x + 1]
                parent = parents[lines[line, _PARENTS], x // 2 + 1] if len(parents) else np.uint8(0)
                score[parent] += beta_s
                for child in range(2 * _CHILDREN, 2 * lines.shape[1]):
                    score[children[lines[line, child // 2], 2 * x + 1 + child % 2]] += beta_s
                labels[row, x + 1] = label = _choose(score, own, _uniform(key, line * width + x))
                if label == own:
                    continue
                more_kin += (parent == label) - (parent == own)
                for child in range(2 * _CHILDREN, 2 * lines.shape[1]):
                    other = children[lines[line, child // 2], 2 * x + 1 + child % 2]
                    more_kin += (other == label) - (other == own)
                for side in range(2 * len(steps)):
                    sign = side % 2 * 2 - 1
                    near, column = row + sign * steps[side // 2, 0], x + 1 + sign * steps[side // 2, 1]
                    flags[near, column] = flags[near, 0] = True  # its bound no longer holds
                    other = labels[near, column]
                    more_neighbours += (other == label) - (other == own)
    return more_kin, more_neighbours


@kernel
def sweep_ready_bands(
    stages: Array,
    own: Scratch,
    start: Levels,
    drawn: Levels,
    evidence: Levels,
    pair_weights: Levels,
    lines: Levels,
    steps: Array,
    pinned: Array,
    n_classes: int,
    granularity: Array,
    keys: Array,
    spans: Array,
    rises: Array,
) -> None:
    """While a band is ready: copy it into its turn's grids in `drawn`, sweep it coarsest first, and add to `rises`.

    Threads share `stages`, and so need no GIL between two bands. A band's stage is twice the sweeps that it has had,
    plus one during the next, and a finished band frames each end. A lone band needs none, and can run uncompiled.
    """
    n_levels, absent, shared = len(start), pinned[:0], len(spans) > 1
    flags, margins, score = own
    for job in range(len(keys) * len(spans)):
        place, stage = _claim(stages, len(keys)) if shared else (1, 2 * job)
        if not place:
            return
        turn, band, more_kin = stage // 2, place - 1, 0
        for index in range(n_levels):
            _copy_rows(drawn[index][turn - 1] if turn else start[index], drawn[index][turn], spans[band, index])
        for index in range(n_levels - 1, -1, -1):
            labels, pins = drawn[index][turn], absent if index else pinned
            level = (
                labels,
                drawn[index + 1][turn] if index + 1 < n_levels else absent,
                drawn[index - 1][turn] if index else absent,
                evidence[index],
                pair_weights[index],
                lines[index],
                steps[index],
                n_classes,
                granularity[index + 1],
                granularity[0],
                keys[turn, index],
                flags,
                spans[band, index],
            )
            flag_restless(*level, margins)
            kin, neighbours = sweep_flagged(*level, pins, score)
            more_kin += kin
            rises[band, index + 1] += neighbours
        rises[band, 0] += more_kin
        if shared:
            swap_if(stages, place, stage + 1, stage + 2)


@kernel_part
def _claim(stages: Array, n_turns: int) -> tuple[int, int]:
    """Take the ready band that is furthest behind. Returns its place in `stages`, or 0, and the stage it was at."""
    while True:
        chosen, earliest = 0, 2 * n_turns
        for place in range(1, len(stages) - 1):
            # A swap that changes nothing reads a stage, and shows this thread the labels that were written before it.
            stage, lag = swap_if(stages, place, 0, 0), (place - 1) % 2  # an odd band follows its neighbours
            beside = lesser(swap_if(stages, place - 1, 0, 0), swap_if(stages, place + 1, 0, 0))
            if stage % 2 == 0 and stage + lag < earliest and beside >= stage + 2 * lag:
                chosen, earliest = place, stage + lag
        stage = earliest - earliest % 2
        if not chosen or swap_if(stages, chosen, stage, stage + 1) == stage:
            return chosen, stage


@kernel
def _copy_rows(source: Array, target: Array, spans: Array) -> None:
    for row in range(spans[2, 0], spans[2, 1]):
        for x in range(source.shape[1]):
            target[row, x] = source[row, x]


def _hash(_: Any, key: Any, site: Any) -> Any:
    """A hash of the key and the site, so that no draw depends on which thread makes it.

    Written as LLVM instructions since numba widens every product to 64 bits, which vectors multiply slowly.
    """

    def build(context: Any, code: Any, _: Any, values: Any) -> Any:
        word, real = context.get_value_type(types.uint32), context.get_value_type(types.float32)
        low, high, bits = (
            code.trunc(one, word) for one in (values[0], code.lshr(values[0], values[0].type(32)), values[1])
        )
        bits = code.add(code.mul(bits, word(0x9E3779B1)), low)
        for shift, salt, factor in ((16, word(0), 0x7FEB352D), (15, high, 0x846CA68B), (16, word(0), 0x85EBCA6B)):
            bits = code.mul(code.xor(code.xor(bits, code.lshr(bits, word(shift))), salt), word(factor))
        return code.fmul(code.fadd(code.sitofp(code.lshr(bits, word(1)), real), real(0.5)), real(2.0**-31))

    return types.float32(types.uint64, types.int64), build


_uniform = cast(Callable[[int, int], float], intrinsic(_hash))


@kernel_part
def _choose(score: Array, own: int, draw: float) -> int:
    """Sample from softmax(score[1:]), with the other classes taking the low end of the uniform draw."""
    best, total = score[1], 0.0
    for label in range(2, len(score)):
        best = score[label] if score[label] > best else best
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
