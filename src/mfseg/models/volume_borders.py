"""As `borders`, for a volume: near a border, small blocks of voxels are compared with each class's interior."""

from __future__ import annotations

import numpy as np

from mfseg.analysis.cues import Cues
from mfseg.analysis.grids import blur, enlarge, one_hot, pool, winner
from mfseg.compute import Array
from mfseg.scaling.cumulants import interior

_NEIGHBOURHOOD = 4.0  # σ of the local class statistics, in sites
_BLOCK_CAP = 1.5  # the most that a block can count against a class, per voxel
_WEIGHT = 12.0
_SMOOTHING = 1.0  # σ, in blocks
_FLAT = 1e-3  # the floor on variances, relative to the squared grain


def refine_volume_borders(probabilities: Array, cues: Cues) -> Array:
    """(K, *voxels) probabilities from those of the cues' sites."""
    picture, sites = cues.picture, cues.lattice
    blocks = sites.at(sites.size // 2)
    energies = np.stack([pool(_squared_curvature(picture.grey, axis), blocks.factors) for axis in range(3)])
    energies += np.float32(_FLAT * picture.units.grain**2)
    known, labels = ~np.isnan(energies), winner(probabilities, cues.valid)
    on_sites = sites.take(energies, blocks)
    weights = one_hot(interior(labels, 1), len(probabilities)) + np.float32(1e-3) * one_hot(labels, len(probabilities))
    scores = np.empty((len(weights), *blocks.shape), np.float32)
    for score, weight in zip(scores, weights, strict=True):
        weight = (weight + np.float32(1e-9)) * ~np.isnan(on_sites)
        total, mass = (blur(part, sites.sigmas(_NEIGHBOURHOOD)) for part in (np.nan_to_num(on_sites) * weight, weight))
        variances = blocks.take((total + 1e-20) / (mass + 1e-20), sites)
        score[:] = np.where(known, -0.5 * (np.log(variances) + energies / variances), 0).sum(axis=0)
    against = blur(np.maximum(scores - scores.max(axis=0), -_BLOCK_CAP), blocks.sigmas(_SMOOTHING))
    refined = blocks.take(probabilities, sites) * np.exp(np.float32(_WEIGHT) * against)
    refined /= np.maximum(refined.sum(axis=0), 1e-30)
    return enlarge(refined, blocks.factors, picture.valid.shape)


def _squared_curvature(grey: Array, axis: int) -> Array:
    squares = np.full_like(grey, np.nan)
    lines, inner = grey.swapaxes(0, axis), squares.swapaxes(0, axis)[1:-1]
    np.add(lines[:-2], lines[2:], out=inner)
    inner -= lines[1:-1]
    inner -= lines[1:-1]
    return np.square(squares, out=squares)
