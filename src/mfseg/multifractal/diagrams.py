"""The log-scale diagrams of one region, with their block bootstrap. They do not depend on the range that is fitted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array

N_RESAMPLES = 200
_BLOCKS = 64  # in a region; more would be shorter than the reach of the coarse scales
_LEAST_LEADERS = 12  # at a scale
_LEAST_BLOCKS = 4  # that hold them


@dataclass(frozen=True)
class Diagrams:
    """The first axis is the sample itself, then each resample. The last is the scale j, from 1."""

    counts: Array  # (J,) leaders
    cumulants: Array  # (1 + R, 3, J) C1, C2 and C3 of ln L
    log_structure: Array  # (1 + R, Q, J) ln S(q), where S(q) is the mean of L^q
    tilted_means: Array  # (1 + R, Q, J) the mean of ln L under the weights L^q, whose slope is h(q)
    log_maxima: Array  # (J,) ln of the largest wavelet coefficient, whose slope is hmin


def build_diagrams(
    leaders: Iterable[Array], maxima: Sequence[float], inside: Array, axes: Sequence[int], q: Array, seed: int
) -> Diagrams:
    """All scales are resampled by the same spatial blocks, which keeps their dependence on each other."""
    side = _block_side(inside)
    grid = tuple(int(np.ceil(size / side)) for size in inside.shape)
    sums, centres = [], []
    for scale, field in enumerate(leaders, 1):
        sites = np.nonzero(field > 0)
        places = (
            ((at + 0.5) * (1 << scale if axis in axes else 1) / side).astype(np.intp) for axis, at in enumerate(sites)
        )
        blocks = np.ravel_multi_index(tuple(places), grid, mode="clip")
        if len(blocks) < _LEAST_LEADERS or np.count_nonzero(np.bincount(blocks)) < _LEAST_BLOCKS:
            break
        logs = np.log(field[sites], dtype=float)
        centres.append(logs.mean())
        sums.append(_block_sums(logs - centres[-1], blocks, int(np.prod(grid)), q))
    if not sums:
        by_order = np.zeros((1 + N_RESAMPLES, len(q), 0))
        return Diagrams(np.zeros(0), np.zeros((1 + N_RESAMPLES, 3, 0)), by_order, by_order, np.zeros(0))
    table = np.stack(sums, axis=-1)
    table = table[table[:, 0, 0] > 0]
    draws = np.random.default_rng(seed).multinomial(len(table), np.full(len(table), 1 / len(table)), N_RESAMPLES)
    totals = np.einsum("rb,bsj->rsj", np.vstack([np.ones(len(table)), draws]), table)
    with np.errstate(invalid="ignore", divide="ignore"):  # a resample may miss every leader of a coarse scale
        means = totals[:, 1:] / totals[:, :1]
        (first, second, third), powers, tilted = means[:, :3].swapaxes(0, 1), *np.split(means[:, 3:], 2, axis=1)
        cumulants = first + centres, second - first**2, third - 3 * second * first + 2 * first**3
        return Diagrams(
            totals[0, 0],
            np.stack(cumulants, axis=1),
            np.log(powers) + np.outer(q, centres),
            tilted / powers + centres,
            np.log(maxima[: len(centres)]),
        )


def _block_side(inside: Array) -> float:
    """In pixels. A thin volume is cut only along its long axes."""
    volume, sizes = np.count_nonzero(inside) / _BLOCKS, sorted(inside.shape)
    while len(sizes) > 1 and volume ** (1 / len(sizes)) > sizes[0]:
        volume /= sizes.pop(0)
    return float(max(volume ** (1 / len(sizes)), 4))


def _block_sums(logs: Array, blocks: Array, n_blocks: int, q: Array) -> Array:
    """(blocks, 4 + 2Q) sums of 1, ℓ, ℓ², ℓ³, then each exp(qℓ), then each ℓ·exp(qℓ)."""
    sums, squares = np.empty((4 + 2 * len(q), n_blocks)), logs * logs
    for row, values in enumerate((None, logs, squares, squares * logs)):
        sums[row] = np.bincount(blocks, values, n_blocks)
    for row, order in enumerate(q, 4):
        powers = np.exp(order * logs)
        sums[row], sums[row + len(q)] = (np.bincount(blocks, one, n_blocks) for one in (powers, powers * logs))
    return sums.T
