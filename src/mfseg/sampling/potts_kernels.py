"""The kernels of a Gibbs sweep over one level of a label pyramid.

A site's conditional is p(k) ∝ exp(s_k), with the score

    s_k = evidence_k + β_xy Σ w [neighbour = k] + β_s [parent = k] + β_s Σ [child = k].

A site changes when its uniform draw is below its chance of leaving its class. `flag_unstable` bounds that chance from
above, which settles most sites with no exponential. `sweep_flagged` gives the others their full conditional.

So that the same kernels serve planes and volumes, every grid comes as rows, plane after plane. A *line* is a row that
is not a part of the frame. A grid that is absent has no rows. Both kernels take these arguments:

labels, parents, children : framed rows of this level, of the next coarser and of the next finer
evidence : (K · lines, width) log-likelihoods, class after class
weights : (ndim · framed rows, framed width) weights w of the link to the next site, or one row of ones for all
lines, steps : as `lay_out_level` returns them
key : the seed of the uniform draws
flags : framed rows that are 1 at each site that may change. The first column says whether the row has any.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from mfseg._jit import Array, kernel, kernel_helper, reads, writes

# The columns of `lines`.
_OWN_ROW = 0
_PARENT_ROW = 1
_FIRST_COLOUR = 2  # on the chessboard, of the line's first site
_CHILD_ROWS = 3  # and all later columns

_ARRAYS = {
    "labels": writes(np.uint8, 2),
    "parents": reads(np.uint8, 2),
    "children": reads(np.uint8, 2),
    "evidence": reads(np.float32, 2),
    "weights": reads(np.float32, 2),
    "lines": reads(np.int64, 2),
    "steps": reads(np.int64, 2),
    "flags": writes(np.uint8, 2),
}


@lru_cache
def lay_out_level(shape: tuple[int, ...], finer_shape: tuple[int, ...] | None) -> tuple[Array, Array]:
    """Return the tables of a framed level, given the framed shape of the next finer level if there is one.

    `lines` tells for each line where it, its parents and its children lie.
    `steps` is (ndim, 2): the rows and the columns from a site to the next along each axis.
    """
    row_shape = shape[:-1]
    parent_row_shape = [(side - 1) // 2 + 2 for side in row_shape]
    places = np.indices([side - 2 for side in row_shape]).reshape(len(row_shape), -1)
    columns = [
        np.ravel_multi_index(places + 1, row_shape),
        np.ravel_multi_index(places // 2 + 1, parent_row_shape),
        places.sum(axis=0) % 2,
    ]
    if finer_shape is not None:
        for corner in np.ndindex((2,) * len(row_shape)):
            child_places = 2 * places + np.reshape(corner, (-1, 1))
            columns.append(np.ravel_multi_index(child_places + 1, finer_shape[:-1]))
    steps = [(shape[-2], 0), (1, 0), (0, 1)]
    return np.stack(columns, axis=1), np.array(steps[-len(shape) :])


@kernel(**_ARRAYS)
def flag_unstable(
    labels: Array,
    parents: Array,
    children: Array,
    evidence: Array,
    weights: Array,
    lines: Array,
    steps: Array,
    n_classes: int,
    beta_xy: float,
    beta_s: float,
    key: np.uint64,
    flags: Array,
    first_line: int,
    end_line: int,
) -> None:
    """Flag the sites, of both colours, that may change while their neighbours stay as they are.

    A site's *lead* is a lower bound on s_own − s_k for every other class k: each neighbour that disagrees is counted
    as if it had class k. The chance of leaving is then at most (K − 1) exp(−lead).
    The inner loops have no branches, so that they compile to vector instructions.
    """
    n_lines, n_columns = lines.shape
    width = labels.shape[1] - 2
    is_weighted = len(weights) > 1
    zero = np.float32(0)
    unit = np.float32(1)
    neighbour_pull = np.float32(beta_xy)
    # Every relative is first counted against the site, so one that agrees gives back twice β_s.
    n_relatives = (len(parents) > 0) + 2 * (n_columns - _CHILD_ROWS)
    relative_pull = np.float32(2 * beta_s)
    lead = np.empty(width + 1, np.float32)  # a parent may overhang by one site
    lead[width] = 0
    rival_evidence = np.empty(width, np.float32)

    for line in range(first_line, end_line):
        row = lines[line, _OWN_ROW]
        for x in range(width):
            lead[x] = -beta_s * n_relatives
            rival_evidence[x] = -1e30 if len(evidence) else 0.0

        for axis in range(len(steps)):
            down = steps[axis, 0]
            across = steps[axis, 1] & 1  # LLVM vectorises only if it knows the range
            row_ahead = (axis * len(labels) + row) * is_weighted
            row_behind = row_ahead - down * is_weighted
            for x in range(width):
                own = labels[row, x + 1]
                behind = weights[row_behind, x + 1 - across]
                behind = behind if labels[row - down, x + 1 - across] == own else -behind
                ahead = weights[row_ahead, x + 1]
                ahead = ahead if labels[row + down, x + 1 + across] == own else -ahead
                lead[x] += neighbour_pull * (behind + ahead)

        if len(parents):
            parent_row = lines[line, _PARENT_ROW]
            for x in range((width + 1) // 2):
                parent = parents[parent_row, x + 1]
                lead[2 * x] += relative_pull * np.float32(labels[row, 2 * x + 1] == parent)
                lead[2 * x + 1] += relative_pull * np.float32(labels[row, 2 * x + 2] == parent)

        for column in range(_CHILD_ROWS, n_columns):
            child_row = lines[line, column]
            for x in range(width):
                own = labels[row, x + 1]
                n_agreeing = (children[child_row, 2 * x + 1] == own) + (children[child_row, 2 * x + 2] == own)
                lead[x] += relative_pull * np.float32(np.uint8(n_agreeing))

        if len(evidence):
            for index in range(n_classes):
                label = np.uint8(index + 1)
                for x in range(width):
                    value = evidence[index * n_lines + line, x]
                    is_own = labels[row, x + 1] == label
                    lead[x] += value * np.float32(is_own)
                    best = rival_evidence[x]
                    rival_evidence[x] = best if is_own | (best > value) else value

        has_unstable = False
        for x in range(width):
            # With the lead clipped to 0..64, (1 + lead / 64)^64 is a cheap lower bound on exp(lead).
            odds = (lead[x] - rival_evidence[x]) * np.float32(1 / 64)
            odds = odds if odds > zero else zero
            odds = unit + (odds if odds < unit else unit)
            for _ in range(6):
                odds *= odds
            is_unstable = _draw_uniform(key, line * width + x) * odds < np.float32(n_classes - 1)
            flags[row, x + 1] = is_unstable
            has_unstable |= bool(is_unstable)
        flags[row, 0] = has_unstable


@kernel(**_ARRAYS, pinned=reads(np.uint8, 2))
def sweep_flagged(
    labels: Array,
    parents: Array,
    children: Array,
    evidence: Array,
    weights: Array,
    lines: Array,
    steps: Array,
    n_classes: int,
    beta_xy: float,
    beta_s: float,
    key: np.uint64,
    flags: Array,
    pinned: Array,
) -> tuple[int, int]:
    """Redraw the flagged sites of one chessboard colour, and then those of the other, unless they are `pinned`.

    Return the rise in the number of agreeing pairs: first of parent and child, and then of neighbours.
    """
    n_lines, n_columns = lines.shape
    width = labels.shape[1] - 2
    is_weighted = len(weights) > 1
    scores = np.empty(n_classes + 1)  # indexed by label; the first takes the pull of missing sites
    rise_across_levels = 0
    rise_within_level = 0

    for turn in range(2 * n_lines):
        colour = turn // n_lines
        line = turn % n_lines
        row = lines[line, _OWN_ROW]
        if not flags[row, 0]:
            continue
        for x in range(colour ^ lines[line, _FIRST_COLOUR], width, 2):
            if not flags[row, np.uint64(x + 1)]:
                continue
            own = labels[row, x + 1]
            if own == 0 or (len(pinned) and pinned[line, x]):
                continue

            scores[0] = 0
            for index in range(n_classes):
                scores[index + 1] = evidence[index * n_lines + line, x] if len(evidence) else 0.0
            for axis in range(len(steps)):
                down = steps[axis, 0]
                across = steps[axis, 1]
                row_ahead = (axis * len(labels) + row) * is_weighted
                row_behind = row_ahead - down * is_weighted
                scores[labels[row - down, x + 1 - across]] += beta_xy * weights[row_behind, x + 1 - across]
                scores[labels[row + down, x + 1 + across]] += beta_xy * weights[row_ahead, x + 1]
            parent = np.uint8(0)
            if len(parents):
                parent = parents[lines[line, _PARENT_ROW], x // 2 + 1]
            scores[parent] += beta_s
            for child in range(2 * _CHILD_ROWS, 2 * n_columns):  # two in each row of children
                scores[children[lines[line, child // 2], 2 * x + 1 + child % 2]] += beta_s

            label = _draw_label(scores, own, _draw_uniform(key, line * width + x))
            if label == own:
                continue
            labels[row, x + 1] = label

            rise_across_levels += (parent == label) - (parent == own)
            for child in range(2 * _CHILD_ROWS, 2 * n_columns):
                other = children[lines[line, child // 2], 2 * x + 1 + child % 2]
                rise_across_levels += (other == label) - (other == own)
            for side in range(2 * len(steps)):
                sign = side % 2 * 2 - 1
                other_row = row + sign * steps[side // 2, 0]
                other_column = x + 1 + sign * steps[side // 2, 1]
                other = labels[other_row, other_column]
                rise_within_level += (other == label) - (other == own)
                # The neighbour's bound no longer holds.
                flags[other_row, other_column] = 1
                flags[other_row, 0] = 1
    return rise_across_levels, rise_within_level


@kernel_helper
def _draw_uniform(key: np.uint64, site: int) -> np.float32:
    """Return a draw in (0, 1) that is a hash of the key and the site, so that both kernels see the same one."""
    word = np.uint32  # each step is cut back to 32 bits, which vectors multiply quickly
    bits = word(word(site) * word(0x9E3779B1) + word(key))
    bits = word(word(bits ^ (bits >> word(16))) * word(0x7FEB352D))
    bits = word(word(bits ^ (bits >> word(15)) ^ word(key >> word(32))) * word(0x846CA68B))
    bits = word(word(bits ^ (bits >> word(16))) * word(0x85EBCA6B))
    return (np.float32(np.int32(bits >> word(1))) + np.float32(0.5)) * np.float32(2.0**-31)


@kernel_helper
def _draw_label(scores: Array, own: int, uniform: np.float32) -> int:
    """Draw from softmax(scores[1:]), which this overwrites. The other classes take the low end of the uniform draw."""
    best = scores[1]
    for label in range(2, len(scores)):
        if scores[label] > best:
            best = scores[label]
    total = 0.0
    for label in range(1, len(scores)):
        scores[label] = 1.0 if scores[label] == best else math.exp(scores[label] - best)
        total += scores[label]

    remaining = uniform * total
    for label in range(1, len(scores)):
        if label != own:
            remaining -= scores[label]
            if remaining < 0:
                return label
    return own
