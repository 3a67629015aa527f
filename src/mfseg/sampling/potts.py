"""The multiscale Potts prior and its chessboard Gibbs sweep.

A label pyramid is a list of uint8 grids, finest first, each with a one-site frame of zeros.
0 is "no site": it agrees with no class. Granularity is the vector (β_s, β_xy of each level).
A plane's pyramid is a quadtree with four neighbours a site; a volume's is an octree with six.
*Pairwise weights*, if given, scale β_xy between each site and the next along each axis. They are framed too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from mfseg._jit import Array, uncompiled
from mfseg.image.grids import pool_labels
from mfseg.sampling.potts_kernels import Levels, Shapes, layouts, scratch, sweep_ready_bands
from mfseg.sampling.sweep_bands import band_count, band_spans, share_bands

_NO_LEVEL = np.zeros((0, 0), np.uint8)
_NO_FIELD = np.zeros((0, 0), np.float32)
_NO_STAGES = np.zeros(0, np.int64)


def build_pyramid(finest: Array, n_levels: int, n_classes: int) -> list[Array]:
    """A framed pyramid in which each coarser site takes its children's commonest label."""
    levels = [finest]
    while len(levels) < n_levels:
        levels.append(pool_labels(levels[-1], 2, n_classes))
    return [np.pad(np.ascontiguousarray(level), 1) for level in levels]


def unframed(level: Array) -> Array:
    return level[1:-1, 1:-1] if level.ndim == 2 else level[1:-1, 1:-1, 1:-1]


def framed_weights(pair_weights: Array) -> Array:
    return np.pad(np.asarray(pair_weights, np.float32), [(0, 0)] + [(1, 1)] * len(pair_weights))


def sweep_keys(n_levels: int, rng: np.random.Generator) -> Array:
    """All that one sweep takes from the generator."""
    return np.asarray(rng.bit_generator.random_raw(n_levels))


def sweeps(
    labels: Sequence[Array],
    evidence: Sequence[Array] | None,
    granularity: Array,
    n_classes: int,
    keys: Sequence[Array],
    pinned: Array | None = None,
    pair_weights: Sequence[Array] | None = None,
) -> tuple[list[list[Array]], Array]:
    """For each of `keys` in turn, redraw every site once, from the coarsest level to the finest.

    `evidence` holds a (K, *sites) log-likelihood for each level; None draws from the prior alone.
    Finest-level sites where `pinned` is not 0 keep their label.
    Returns the pyramid after each sweep, and each band's rise in agreeing pairs for each β of `granularity`.
    """
    shapes = tuple([level.shape for level in labels])
    drawn = [np.empty((len(keys), *shape), np.uint8) for shape in shapes]
    n_bands, flat = band_count(shapes), len(shapes[0]) == 2
    rises = np.zeros((n_bands, len(granularity)), np.int64)
    # A plane is rows already, and reshaping it shows in the time of a small one.
    start = tuple(map(np.ascontiguousarray, labels)) if flat else _as_rows(labels, np.uint8)
    work = (
        start,
        tuple(drawn if flat else [turns.reshape(len(keys), -1, turns.shape[-1]) for turns in drawn]),
        (_NO_FIELD,) * len(shapes) if evidence is None else _as_rows(evidence, np.float32),
        _even_weights(shapes) if pair_weights is None else _as_rows(pair_weights, np.float32),
        *layouts(shapes),
        _NO_LEVEL if pinned is None else _as_rows([pinned], np.uint8)[0],
        n_classes,
        granularity,
        np.array(keys),
        band_spans(shapes, n_bands),
        rises,
    )
    if n_bands > 1:
        share_bands(n_bands, len(keys), partial(scratch, start[0], n_classes), work)
    else:  # it calls other kernels, so it is slow to compile
        uncompiled(sweep_ready_bands)(_NO_STAGES, scratch(start[0], n_classes), *work)
    return [[turns[turn] for turns in drawn] for turn in range(len(keys))], rises


def _as_rows(pyramid: Sequence[Array], kind: type) -> Levels:
    """A kernel can index a tuple only if all its arrays have one type and order."""
    return tuple([np.ascontiguousarray(level, kind).reshape(-1, level.shape[-1]) for level in pyramid])


@lru_cache
def _even_weights(shapes: Shapes) -> Levels:
    return tuple(np.ones((1, shape[-1]), np.float32) for shape in shapes)
