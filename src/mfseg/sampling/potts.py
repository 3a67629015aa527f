"""The multiscale Potts prior and its chessboard Gibbs sweep.

A label pyramid is a list of uint8 grids, finest first, each with a one-site frame of zeros.
0 is "no site": it agrees with no class. Granularity is the vector (β_s, β_xy of each level).
A plane's pyramid is a quadtree with four neighbours a site; a volume's is an octree with six.
*Pairwise weights*, if given, scale β_xy between each site and the next along each axis. They are framed too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import pool_labels
from mfseg.sampling.potts_kernels import flag_unstable, layout, sweep_flagged

_NO_LEVEL = np.zeros((0, 0), np.uint8)
_NO_FIELD = np.zeros((0, 0), np.float32)


def build_pyramid(finest: Array, n_levels: int, n_classes: int) -> list[Array]:
    """A framed pyramid in which each coarser site takes its children's commonest label."""
    levels = [finest]
    while len(levels) < n_levels:
        levels.append(pool_labels(levels[-1], 2, n_classes))
    return [np.pad(np.ascontiguousarray(level), 1) for level in levels]


def strip_frame(level: Array) -> Array:
    return level[1:-1, 1:-1] if level.ndim == 2 else level[1:-1, 1:-1, 1:-1]


def frame_weights(pair_weights: Array) -> Array:
    return np.pad(np.asarray(pair_weights, np.float32), [(0, 0)] + [(1, 1)] * len(pair_weights))


def sweep(
    labels: Sequence[Array],
    evidence: Sequence[Array] | None,
    granularity: Array,
    n_classes: int,
    rng: np.random.Generator,
    pinned: Array | None = None,
    pair_weights: Sequence[Array] | None = None,
) -> tuple[list[Array], Array]:
    """Redraw every site once, from the coarsest level to the finest.

    `evidence` holds a (K, *sites) log-likelihood for each level; None draws from the prior alone.
    Finest-level sites where `pinned` is not 0 keep their label.
    Returns the new pyramid, and the rise in agreeing pairs for each β of `granularity`.
    """
    drawn, keys = [level.copy() for level in labels], rng.bit_generator.random_raw(len(labels))
    rows, rises = [_rows(level, np.uint8) for level in drawn], np.zeros(len(granularity), np.int64)
    for index in reversed(range(len(drawn))):
        level = (
            rows[index],
            rows[index + 1] if index + 1 < len(rows) else _NO_LEVEL,
            rows[index - 1] if index else _NO_LEVEL,
            _NO_FIELD if evidence is None else _rows(evidence[index], np.float32),
            _even_weights(rows[index].shape[1]) if pair_weights is None else _rows(pair_weights[index], np.float32),
            *layout(drawn[index].shape, drawn[index - 1].shape if index else None),
            int(n_classes),
            granularity[index + 1],
            granularity[0],
            keys[index],
            np.empty_like(rows[index]),  # the flags
        )
        flag_unstable(*level)
        across, within = sweep_flagged(*level, _NO_LEVEL if index or pinned is None else _rows(pinned, np.uint8))
        rises[0] += across
        rises[index + 1] = within
    return drawn, rises


def _rows(grid: Array, kind: type) -> Array:
    return np.ascontiguousarray(grid, kind).reshape(-1, grid.shape[-1])


@lru_cache
def _even_weights(width: int) -> Array:
    return np.ones((1, width), np.float32)
