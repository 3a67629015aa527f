"""The log-scale diagrams of one region's wavelet leaders, with a block bootstrap. They suit any range that is fitted.

See Wendt, Roux, Jaffard and Abry, "Wavelet leaders and bootstrap for multifractal analysis of images", Signal
Processing 89, 2009.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array

N_RESAMPLES = 200
_N_BLOCKS = 64  # in a region; more would be shorter than the reach of the coarse scales
_SHORTEST_BLOCK = 4  # pixels
_FEWEST_LEADERS = 12  # at a scale
_FEWEST_BLOCKS = 4  # that hold them


@dataclass(frozen=True)
class Diagrams:
    """Statistics of the leaders L at J scales, from j = 1, and for Q orders q.

    An axis of length 1 + R holds the sample itself, and then each of R resamples.
    """

    counts: Array  # (J,) leaders
    cumulants: Array  # (1 + R, 3, J) C1, C2 and C3 of ln L
    log_structure: Array  # (1 + R, Q, J) ln S(q), where S(q) is the mean of L^q
    tilted_means: Array  # (1 + R, Q, J) the mean of ln L under the weights L^q, whose slope is h(q)
    log_maxima: Array  # (J,) ln of the largest wavelet coefficient, whose slope is hmin


def build_diagrams(
    leaders: Iterable[Array], maxima: Sequence[float], inside: Array, axes: Sequence[int], q: Array, seed: int
) -> Diagrams:
    """Return the diagrams of the region `inside`, up to the first scale that has too few leaders.

    `leaders` and `maxima` come scale by scale, from a transform along `axes`. All scales are resampled by the same
    blocks of pixels, which keeps their dependence on each other.
    """
    block_side = _choose_block_side(inside)
    grid = tuple(math.ceil(size / block_side) for size in inside.shape)
    sums_by_scale = []
    centres = []  # the logarithms are summed about their mean, which keeps high powers finite
    for scale, field in enumerate(leaders, 1):
        sites = np.nonzero(field > 0)
        cells = []
        for axis, places in enumerate(sites):
            site_size = 2**scale if axis in axes else 1
            cells.append(((places + 0.5) * site_size / block_side).astype(np.intp))
        blocks = np.ravel_multi_index(tuple(cells), grid, mode="clip")
        if len(blocks) < _FEWEST_LEADERS or np.count_nonzero(np.bincount(blocks)) < _FEWEST_BLOCKS:
            break
        logs = np.log(field[sites], dtype=float)
        centres.append(logs.mean())
        sums_by_scale.append(_sum_in_blocks(logs - centres[-1], blocks, math.prod(grid), q))

    if not sums_by_scale:
        by_order = np.zeros((1 + N_RESAMPLES, len(q), 0))
        return Diagrams(np.zeros(0), np.zeros((1 + N_RESAMPLES, 3, 0)), by_order, by_order, np.zeros(0))

    totals = _resample_blocks(np.stack(sums_by_scale, axis=-1), seed)
    with np.errstate(invalid="ignore", divide="ignore"):  # a resample may miss every leader of a coarse scale
        means = totals[:, 1:] / totals[:, :1]
        m1, m2, m3 = means[:, :3].swapaxes(0, 1)
        powers, tilted = np.split(means[:, 3:], 2, axis=1)
        return Diagrams(
            counts=totals[0, 0],
            cumulants=np.stack([m1 + centres, m2 - m1**2, m3 - 3 * m2 * m1 + 2 * m1**3], axis=1),
            log_structure=np.log(powers) + np.outer(q, centres),
            tilted_means=tilted / powers + centres,
            log_maxima=np.log(maxima[: len(centres)]),
        )


def _choose_block_side(inside: Array) -> float:
    """Return the side of a block in pixels. A thin volume is cut only along its long axes."""
    block_size = np.count_nonzero(inside) / _N_BLOCKS
    lengths = sorted(inside.shape)
    while len(lengths) > 1 and block_size ** (1 / len(lengths)) > lengths[0]:
        block_size /= lengths.pop(0)
    return float(max(block_size ** (1 / len(lengths)), _SHORTEST_BLOCK))


def _sum_in_blocks(logs: Array, blocks: Array, n_blocks: int, q: Array) -> Array:
    """Return the (blocks, 4 + 2Q) sums of 1, ℓ, ℓ² and ℓ³, then of each exp(qℓ), and then of each ℓ·exp(qℓ)."""
    sums = np.empty((4 + 2 * len(q), n_blocks))
    squares = logs * logs
    for row, values in enumerate((None, logs, squares, squares * logs)):
        sums[row] = np.bincount(blocks, values, n_blocks)
    for row, order in enumerate(q, 4):
        powers = np.exp(order * logs)
        sums[row] = np.bincount(blocks, powers, n_blocks)
        sums[row + len(q)] = np.bincount(blocks, powers * logs, n_blocks)
    return sums.T


def _resample_blocks(sums: Array, seed: int) -> Array:
    """Return the (1 + R, S, J) totals of (blocks, S, J) sums: over all blocks, and then over R draws of as many."""
    sums = sums[sums[:, 0, 0] > 0]
    n_blocks = len(sums)
    draws = np.random.default_rng(seed).multinomial(n_blocks, np.full(n_blocks, 1 / n_blocks), N_RESAMPLES)
    return np.asarray(np.einsum("rb,bsj->rsj", np.vstack([np.ones(n_blocks), draws]), sums))
