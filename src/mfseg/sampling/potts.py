"""The multiscale Potts prior, and its chessboard Gibbs sweep.

    p(z) ∝ exp(β_s Σ [z_child = z_parent] + Σ_levels β_xy Σ w [z_site = z_neighbour])

A label pyramid z is a list of uint8 grids, finest first, each in a frame of zeros one site wide. 0 means "no site",
and agrees with no class. A plane's pyramid is a quadtree with four neighbours a site, and a volume's is an octree
with six. The *granularity* is the vector of β_s and then each level's β_xy. The *pairwise weights* w are 1 unless they
are given, as a framed (ndim, *sites) array for each level that holds the weight from each site to the next.

See León-López, Halimi, Tourneret and Wendt, "Bayesian multifractal image segmentation", IEEE Trans. Image Processing
34, 2025.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import run_on_rows
from mfseg.image.grids import pool_labels
from mfseg.sampling.potts_kernels import flag_unstable, lay_out_level, sweep_flagged

_GRADIENT_STEPS = 2  # in each iteration; the paper calls this V
_NO_LABELS = np.zeros((0, 0), np.uint8)
_NO_EVIDENCE = np.zeros((0, 0), np.float32)


def build_pyramid(finest: Array, n_levels: int, n_classes: int) -> list[Array]:
    """Return a framed pyramid in which each coarser site has the commonest label of its children."""
    levels = [finest]
    while len(levels) < n_levels:
        levels.append(pool_labels(levels[-1], 2, n_classes))
    return [np.pad(np.ascontiguousarray(level, np.uint8), 1) for level in levels]


def strip_frame(level: Array) -> Array:
    """Return a view of a framed grid without its frame."""
    return level[(slice(1, -1),) * level.ndim]


def frame_weights(pair_weights: Array) -> Array:
    """Return (ndim, *sites) pairwise weights in a frame of zeros."""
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

    `evidence` holds a (K, *sites) log-likelihood for each level. Given None, the draw is from the prior alone.
    The finest sites keep their labels where `pinned` is not 0.
    Return the new pyramid, and the rise in the number of agreeing pairs for each β of `granularity`.
    """
    drawn = [level.copy() for level in labels]
    keys = rng.bit_generator.random_raw(len(labels))
    rises = np.zeros(len(granularity), np.int64)
    # With an absent level at each end, every level has children and parents.
    label_rows = [_NO_LABELS, *(level.reshape(-1, level.shape[-1]) for level in drawn), _NO_LABELS]
    finer_shapes = [None, *(level.shape for level in drawn)]

    for index in reversed(range(len(drawn))):
        children, own, parents = label_rows[index : index + 3]
        lines, steps = lay_out_level(drawn[index].shape, finer_shapes[index])
        evidence_rows = _NO_EVIDENCE
        if evidence is not None:
            evidence_rows = _flatten_to_rows(evidence[index], np.float32)
        if pair_weights is None:
            weight_rows = np.ones((1, own.shape[1]), np.float32)
        else:
            weight_rows = _flatten_to_rows(pair_weights[index], np.float32)
        pinned_rows = _NO_LABELS
        if index == 0 and pinned is not None:
            pinned_rows = _flatten_to_rows(pinned, np.uint8)

        grids = (own, parents, children, evidence_rows, weight_rows, lines, steps)
        arguments = (*grids, n_classes, granularity[index + 1], granularity[0], keys[index], np.empty_like(own))
        run_on_rows(flag_unstable, (len(lines), own.shape[1]), *arguments)
        across_levels, within_level = sweep_flagged(*arguments, pinned_rows)
        rises[0] += across_levels
        rises[index + 1] = within_level
    return drawn, rises


def _flatten_to_rows(grid: Array, dtype: type) -> Array:
    return np.ascontiguousarray(grid, dtype).reshape(-1, grid.shape[-1])


def update_granularity(
    granularity: Array, labels: Sequence[Array], n_classes: int, iteration: int, limit: Array, rng: np.random.Generator
) -> Array:
    """Return a granularity under which draws from the prior agree with their neighbours more nearly as `labels` do.

    This is a stochastic gradient ascent on ln p(z | β). With w a draw from the prior alone that starts at z, and S the
    numbers of agreeing pairs, each step adds 10 t^(−3/4) (S(z) − S(w)) / (number of sites) to β, within 0 to `limit`.
    """
    n_sites = sum(np.count_nonzero(level) for level in labels)
    drawn = labels
    excess = np.zeros(len(granularity))  # S(w) − S(z)
    for step in range(_GRADIENT_STEPS):
        drawn, rises = sweep(drawn, None, granularity, n_classes, rng)
        excess += rises
        rate = 10 * (iteration + step) ** -0.75 / n_sites
        granularity = np.clip(granularity - rate * excess, 0, limit)
    return granularity
