"""The kernels of a Gibbs sweep over a label pyramid.

A site changes when its uniform draw is below its chance of leaving its class. `flag_unstable` bounds that chance
from above, which settles most sites with no exponential. `sweep_flagged` gives the rest their full conditional.

Every grid comes as rows, plane after plane, so the same kernels serve planes and volumes. An absent one has no rows,
and one row of weights stands for all. `flags` are framed, and their first column says whether a row has any.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from mfseg._jit import Array, kernel, kernel_helper

_ROW, _PARENTS, _COLOUR, _CHILDREN = range(4)  # the columns of `_lines`


@lru_cache
def layout(shape: tuple[int, ...], finer: tuple[int, ...] | None) -> tuple[Array, Array]:
    """Where the lines of a framed level lie, and the step in rows and columns to the next site along each axis."""
    return _lines(shape, finer), np.array([(shape[-2], 0), (1, 0), (0, 1)][-len(shape) :])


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
def flag_unstable(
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
) -> None:
    """Flag the sites, of both colours, that may change while their neighbours stay as they are.

    The *lead* is at most what a site's own class has over any other, in log-probability.
    """
    width = labels.shape[1] - 2
    lead, runner_up = np.zeros(width + 1, np.float32), np.empty(width, np.float32)  # a parent may overhang by one
    beta, link, n_others = np.float32(beta_xy), np.float32(2 * beta_s), np.float32(n_classes - 1)
    n_linked = (len(parents) > 0) + 2 * (lines.shape[1] - _CHILDREN)
    weighted, zero, one = len(pair_weights) > 1, np.float32(0), np.float32(1)
    for line in range(len(lines)):
        row = lines[line, _ROW]
        for x in range(width):
            lead[x], runner_up[x] = -beta_s * n_linked, -1e30 if len(evidence) else 0.0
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
            lead[2 * x] += link * np.float32(labels[row, 2 * x + 1] == parent)
            lead[2 * x + 1] += link * np.float32(labels[row, 2 * x + 2] == parent)
        for column in range(_CHILDREN, lines.shape[1]):
            below = lines[line, column]
            for x in range(width):
                own = labels[row, x + 1]
                lead[x] += link * np.float32(
                    np.uint8((children[below, 2 * x + 1] == own) + (children[below, 2 * x + 2] == own))
                )
        for index in range(n_classes if len(evidence) else 0):
            label, source = np.uint8(index + 1), index * len(lines) + line
            for x in range(width):
                value, is_own, best = evidence[source, x], labels[row, x + 1] == label, runner_up[x]
                lead[x] += value * np.float32(is_own)  # a choice compiles to a masked store, which is slow
                runner_up[x] = best if is_own | (best > value) else value
        any_unstable = False
        for x in range(width):
            odds = (lead[x] - runner_up[x]) * np.float32(1 / 64)
            odds = odds if odds > zero else zero
            odds = one + (odds if odds < one else one)
            for _ in range(6):  # (1 + L/64)^64 ≤ exp(L)
                odds *= odds
            unstable = _uniform(key, line * width + x) * odds < n_others
            flags[row, x + 1] = unstable
            any_unstable |= unstable
        flags[row, 0] = any_unstable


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
    pinned: Array,
) -> tuple[int, int]:
    """Redraw the flagged sites of one chessboard colour, and then those of the other.

    Returns the rise in the number of agreeing pairs: of parent and child, and of neighbours.
    """
    width, weighted = labels.shape[1] - 2, len(pair_weights) > 1
    score = np.empty(n_classes + 1)
    more_across = more_within = 0
    for colour in range(2):
        for line in range(len(lines)):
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
                more_across += (parent == label) - (parent == own)
                for child in range(2 * _CHILDREN, 2 * lines.shape[1]):
                    other = children[lines[line, child // 2], 2 * x + 1 + child % 2]
                    more_across += (other == label) - (other == own)
                for side in range(2 * len(steps)):
                    sign = side % 2 * 2 - 1
                    near, column = row + sign * steps[side // 2, 0], x + 1 + sign * steps[side // 2, 1]
                    flags[near, column] = flags[near, 0] = True  # its bound no longer holds
                    other = labels[near, column]
                    more_within += (other == label) - (other == own)
    return more_across, more_within


@kernel_helper
def _uniform(key: int, site: int) -> float:
    """A draw in (0, 1) that is a hash of the key and the site, so that both kernels see the same one."""
    word = np.uint32  # each step is cut back to 32 bits, which vectors multiply quickly
    bits = word(word(site) * word(0x9E3779B1) + word(key))
    bits = word(word(bits ^ (bits >> word(16))) * word(0x7FEB352D))
    bits = word(word(bits ^ (bits >> word(15)) ^ word(np.uint64(key) >> word(32))) * word(0x846CA68B))
    bits = word(word(bits ^ (bits >> word(16))) * word(0x85EBCA6B))
    return float((np.float32(np.int32(bits >> word(1))) + np.float32(0.5)) * np.float32(2.0**-31))


@kernel_helper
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
