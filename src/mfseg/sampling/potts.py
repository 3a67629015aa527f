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
from mfseg.compute import Array, parallel_map, thread_count
from mfseg.sampling.potts_kernels import flag_restless, layout, sweep_flagged

_Pass = tuple[int, int, int, Array]  # a level, its first and end line, and those of each colour
THREADED_SITES = 60_000  # within a chain of fewer, threads lose more to the GIL than they gain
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
) -> None:
    """Redraw every site once, in place, from the coarsest level to the finest.

    `evidence` holds a (K, *sites) log-likelihood for each level; None draws from the prior alone.
    Finest-level sites where `pinned` is not 0 keep their label.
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

    def redraw(passes: Sequence[_Pass]) -> None:
        for index, first, end, spans in passes:
            flag_restless(*arguments[index], first, end)
            sweep_flagged(*arguments[index], _NO_LEVEL if index or pinned is None else _rows(pinned), spans)

    n_bands = thread_count() if labels[0].size >= THREADED_SITES else 1
    bands, seams = _schedule(tuple(level.shape for level in labels), n_bands)
    parallel_map(redraw, bands)
    redraw(seams)


def _rows(grid: Array) -> Array:
    return grid.reshape(-1, grid.shape[-1])


@lru_cache
def _even_bonds(width: int) -> Array:
    return np.ones((1, width), np.float32)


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
        margins = (2 << finer) - 2, (2 << finer) - 1  # of each colour
        edges = [
            [0, *(cut + side * margin for cut in cuts for side in (-1, 1)), shapes[index][0] - 2] for margin in margins
        ]
        spans = [np.stack(pair, axis=1) * lines for pair in pairwise(np.transpose(edges))]
        passes = [(index, int(span.min()), int(span.max()), span) for span in spans]
        for band, own in zip(bands, passes[::2], strict=True):
            band.append(own)
        seams += passes[1::2]
    return bands, seams
