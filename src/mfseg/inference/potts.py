"""The multiscale Potts prior and its chessboard Gibbs sweep.

A label pyramid is a list of uint8 grids, finest first, each with a one-site frame of zeros.
0 is "no site": it agrees with no class. Granularity is the vector (β_s, β_xy of each level).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg.analysis.grids import pool_labels
from mfseg.compute import Array, kernel, over_rows

_NO_LEVEL = np.zeros((0, 0), np.uint8)
_NO_EVIDENCE = np.zeros((0, 0, 0), np.float32)
_LEAD_STEPS = 4  # entries of the table below per unit of log-odds
_LEAVING_ODDS = np.exp(-np.arange(30 * _LEAD_STEPS) / _LEAD_STEPS)


def build_pyramid(finest: Array, n_levels: int, n_classes: int) -> list[Array]:
    """A framed pyramid in which each coarser site takes its children's commonest label."""
    levels = [finest]
    while len(levels) < n_levels:
        levels.append(pool_labels(levels[-1], 2, n_classes))
    return [np.pad(level, 1) for level in levels]


def unframed(level: Array) -> Array:
    return level[1:-1, 1:-1]


def sweep(
    labels: Sequence[Array],
    evidence: Sequence[Array] | None,
    granularity: Array,
    n_classes: int,
    rng: np.random.Generator,
    pinned: Array | None = None,
) -> None:
    """Redraw every site once, in place, from the coarsest level to the finest.

    `evidence` holds a (K, h, w) log-likelihood for each level; None draws from the prior alone.
    Finest-level sites where `pinned` is not 0 keep their label.
    """
    keys = rng.integers(0, 2**63, len(labels), np.uint64)
    for index in reversed(range(len(labels))):
        level = labels[index]
        for colour in (0, 1):
            over_rows(
                _sweep_colour,
                (level.shape[0] - 2, level.shape[1] - 2),
                level,
                labels[index + 1] if index + 1 < len(labels) else _NO_LEVEL,
                labels[index - 1] if index else _NO_LEVEL,
                _NO_EVIDENCE if evidence is None else evidence[index],
                _NO_LEVEL if index or pinned is None else pinned,
                n_classes,
                granularity[index + 1],
                granularity[0],
                keys[index],
                colour,
            )


@kernel
def _uniform(key: np.uint64, site: np.uint64) -> float:
    """A hash of the site (SplitMix64's finaliser), so that no draw depends on which thread makes it."""
    bits = key + site * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@kernel
def _sweep_colour(
    level: Array,
    parents: Array,
    children: Array,
    evidence: Array,
    pinned: Array,
    n_classes: int,
    beta_xy: float,
    beta_s: float,
    key: np.uint64,
    colour: int,
    first: int,
    end: int,
) -> None:
    one, two = np.uint64(1), np.uint64(2)  # unsigned indices spare numba's test for negative ones
    width = level.shape[1] - 2
    has_parents, has_children, has_evidence = parents.size > 0, children.size > 0, evidence.size > 0
    n_relatives = has_parents + 4 * has_children
    score = np.zeros(n_classes + 1)
    for row in range(first, end):
        y = np.uint64(row)
        for column in range((row + colour) & 1, width, 2):
            x = np.uint64(column)
            own = level[y + one, x + one]
            if own == 0 or (pinned.size > 0 and pinned[y, x]):
                continue
            around = level[y, x + one], level[y + two, x + one], level[y + one, x], level[y + one, x + two]
            parent = parents[(y >> one) + one, (x >> one) + one] if has_parents else np.uint8(0)
            below = np.uint8(0), np.uint8(0), np.uint8(0), np.uint8(0)
            if has_children:
                top, left = two * y + one, two * x + one
                below = (
                    children[top, left],
                    children[top, left + one],
                    children[top + one, left],
                    children[top + one, left + one],
                )
            near = (around[0] == own) + (around[1] == own) + (around[2] == own) + (around[3] == own)
            kin = (parent == own) + (below[0] == own) + (below[1] == own) + (below[2] == own) + (below[3] == own)

            # The site changes when the draw is below its chance of leaving. A cheap upper bound on
            # that chance settles most sites with no exponential, and keeps the draw exact.
            lead = beta_xy * (2 * near - 4) + beta_s * (2 * kin - n_relatives)
            if has_evidence:
                rival = np.float32(-np.inf)
                for index in range(n_classes):
                    value = evidence[np.uint64(index), y, x]
                    rival = max(rival, value if index + 1 != own else np.float32(-np.inf))
                lead += evidence[np.uint64(own) - one, y, x] - rival
            draw = _uniform(key, y * np.uint64(width) + x)
            step = np.uint64(int(min(max(lead * _LEAD_STEPS, 0.0), len(_LEAVING_ODDS) - 1.0)))
            if draw >= (n_classes - 1) * _LEAVING_ODDS[step]:
                continue

            for index in range(n_classes):
                score[index + 1] = evidence[index, y, x] if has_evidence else 0.0
            score[parent] += beta_s
            for index in range(4):
                score[around[index]] += beta_xy
                score[below[index]] += beta_s
            best, total = score[1], 0.0
            for label in range(2, n_classes + 1):
                best = max(best, score[label])
            for label in range(1, n_classes + 1):
                score[label] = 1.0 if score[label] == best else np.exp(score[label] - best)
                total += score[label]
            remaining = draw * total
            for label in range(1, n_classes + 1):
                if label != own:
                    remaining -= score[label]
                    if remaining < 0:
                        level[y + one, x + one] = label
                        break
