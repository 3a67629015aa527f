"""The multiscale Potts prior and its chessboard Gibbs sweep.

A label pyramid is a list of uint8 grids, finest first, each with a one-site frame of zeros.
0 is "no site": it agrees with no class. Granularity is the vector (β_s, β_xy of each level).
A plane's pyramid is a quadtree with four neighbours a site; a volume's is an octree with six.
*Bonds*, if given, scale β_xy between each site and the next along each axis. They are framed too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mfseg.analysis.grids import pool_labels
from mfseg.compute import Array
from mfseg.sampling.potts_kernels import flag_restless, layout, sweep_flagged
from mfseg.threads import over_even_bands, thread_count

_Edge = tuple[int, int]  # a cut between coarsest sites, and the side of its seam: -1, 1, or 0 if it has none
_Pass = tuple[int, int, int, Array]  # a level, its first and end line, and those of each colour
THREADED_SITES = 60_000  # within a chain of fewer, threads lose more to the GIL than they gain
_LEAST_BAND = 6  # coarsest sites, so that seams stay apart
_NO_LEVEL = np.zeros((0, 0), np.uint8)
_NO_FIELD = np.zeros((0, 0), np.float32)


def build_pyramid(finest: Array, n_levels: int, n_classes: int) -> list[Array]:
    """A framed pyramid in which each coarser site takes its children's commonest label."""
    levels = [finest]
    while len(levels) < n_levels:
        levels.append(pool_labels(levels[-1], 2, n_classes))
    return [np.pad(np.ascontiguousarray(level), 1) for level in levels]


def unframed(level: Array) -> Array:
    return level[1:-1, 1:-1] if level.ndim == 2 else level[1:-1, 1:-1, 1:-1]


def framed_bonds(bonds: Array) -> Array:
    return np.pad(np.asarray(bonds, np.float32), [(0, 0)] + [(1, 1)] * len(bonds))


def sweep(
    labels: Sequence[Array],
    evidence: Sequence[Array] | None,
    granularity: Array,
    n_classes: int,
    rng: np.random.Generator,
    pinned: Array | None = None,
    bonds: Sequence[Array] | None = None,
) -> list[int]:
    """Redraw every site once, in place, from the coarsest level to the finest.

    `evidence` holds a (K, *sites) log-likelihood for each level; None draws from the prior alone.
    Finest-level sites where `pinned` is not 0 keep their label.
    Returns the rise in the number of agreeing pairs, for each β of `granularity`.
    """
    keys, betas = rng.bit_generator.random_raw(len(labels)), granularity.tolist()
    grids = [*map(_rows, labels), _NO_LEVEL]  # which is also before the first
    arguments = [
        (
            grids[index],
            grids[index + 1],
            grids[index - 1],
            _NO_FIELD if evidence is None else _rows(evidence[index]),
            _even_bonds(level.shape[-1]) if bonds is None else _rows(bonds[index]),
            *layout(level.shape, labels[index - 1].shape if index else None),
            n_classes,
            betas[index + 1],
            betas[0],
            keys[index],
            np.empty_like(grids[index]),
        )
        for index, level in enumerate(labels)
    ]

    shapes, depth = tuple(level.shape for level in labels), len(labels[-1]) - 2
    rises: list[tuple[int, tuple[int, int]]] = []

    def redraw(top: _Edge, bottom: _Edge) -> None:
        for index, first, end, spans in _passes(shapes, top, bottom):
            flag_restless(*arguments[index], first, end)
            pins = _NO_LEVEL if index or pinned is None else _rows(pinned)
            rises.append((index, sweep_flagged(*arguments[index], pins, spans)))

    def redraw_band(first: int, end: int) -> None:
        redraw((first, first > 0), (end, -(end < depth)))

    n_bands = min(thread_count(), depth // _LEAST_BAND) if labels[0].size >= THREADED_SITES else 1
    if n_bands < 2:
        redraw_band(0, depth)
    else:
        for cut in over_even_bands(redraw_band, depth, n_bands, _LEAST_BAND):
            redraw((cut, -1), (cut, 1))
    totals = [0] * len(betas)
    for index, (kin, neighbours) in rises:
        totals[0] += kin
        totals[index + 1] += neighbours
    return totals


def _rows(grid: Array) -> Array:
    return grid.reshape(-1, grid.shape[-1])


@lru_cache
def _even_bonds(width: int) -> Array:
    return np.ones((1, width), np.float32)


@lru_cache(maxsize=1024)
def _passes(shapes: tuple[tuple[int, ...], ...], top: _Edge, bottom: _Edge) -> list[_Pass]:
    """The passes over a band that a thread can sweep on its own, or over the seam that two bands leave between them.

    Each pass stops short of a cut by as much as it depends on the passes before it. Every site therefore sees
    what it would in a sweep of the whole, and the threads meet only once.
    """
    passes = []
    for finer, index in enumerate(reversed(range(len(shapes)))):
        rows = shapes[index][0] - 2
        lines = shapes[index][1] - 2 if len(shapes[index]) == 3 else 1  # a volume is cut between planes
        spans = [
            [min((cut << finer) + side * margin, rows) * lines for cut, side in (top, bottom)]
            for margin in ((2 << finer) - 2, (2 << finer) - 1)  # of each colour
        ]
        passes.append((index, min(map(min, spans)), max(map(max, spans)), np.array(spans)))
    return passes
