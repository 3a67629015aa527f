"""From site probabilities to pixels: borders are placed by what single pixels show.

Site features blur a border and push it into the calmer class. Near a border, each pixel's grey level
and curvature are therefore compared with those of each class's interior close by.
"""

from __future__ import annotations

import numpy as np

from mfseg.analysis.grids import blur, enlarge, one_hot, pool, winner
from mfseg.analysis.scaling import interior
from mfseg.compute import Array, kernel, over_rows

_NEIGHBOURHOOD = 3.0  # σ of the local class statistics, in blocks of 2×2 sites
_DOUBT = 1e-3  # a class less probable than this is not considered
_PIXEL_CAP = 3.0  # the most that one pixel can count against a class
_PIXEL_WEIGHT = 2.0
_PIXEL_SMOOTHING = 1.8


def refine_borders(probabilities: Array, grey: Array, valid: Array, site_size: int, floor: float) -> Array:
    """(K, H, W) pixel probabilities from (K, h, w) site probabilities."""
    prior = enlarge(probabilities, site_size, grey.shape)
    statistics = _local_statistics(winner(probabilities, valid), len(probabilities), grey, site_size, floor)
    evidence = np.zeros_like(prior)
    over_rows(_pixel_evidence, grey.shape, grey, prior, statistics, 2 * site_size, evidence)
    for index, plane in enumerate(evidence):
        plane[:] = blur(plane, _PIXEL_SMOOTHING * site_size / 4)
        prior[index] *= np.exp(np.float32(_PIXEL_WEIGHT) * plane)
    prior /= np.maximum(prior.sum(axis=0), 1e-30)
    return prior


def _local_statistics(labels: Array, n_classes: int, grey: Array, site_size: int, floor: float) -> Array:
    """(K, 5, h/2, w/2): mean grey level, variances of it and of two curvatures, and their log-product."""
    across, down = np.full_like(grey, np.nan), np.full_like(grey, np.nan)
    across[:, 1:-1], down[1:-1] = np.diff(grey, 2, axis=1), np.diff(grey, 2, axis=0)
    moments = np.stack([pool(grey, site_size), *(pool(plane * plane, site_size) for plane in (grey, across, down))])
    known = ~np.isnan(moments).any(axis=0)
    moments = np.concatenate([known[None], np.where(known, moments, 0)])
    weights = one_hot(interior(labels, 2), n_classes) + np.float32(1e-3) * one_hot(labels, n_classes)
    statistics = []
    for weight in weights:
        sums = blur(pool(moments * weight, 2), _NEIGHBOURHOOD)
        mean, square, across_energy, down_energy = sums[1:] / np.maximum(sums[0], 1e-20)
        variances = np.stack([np.maximum(square - mean * mean, 0), across_energy, down_energy]) + np.float32(floor)
        logs = np.log(variances)
        statistics.append([mean, *variances, logs[0] + 0.5 * (logs[1] + logs[2])])
    return np.array(statistics, np.float32)


@kernel
def _pixel_evidence(grey: Array, prior: Array, statistics: Array, block: int, out: Array, first: int, end: int) -> None:
    n_classes, height, width = prior.shape
    score = np.empty(n_classes, np.float32)
    for y in range(max(first, 1), min(end, height - 1)):
        for x in range(1, width - 1):
            rivals = 0
            for index in range(n_classes):
                rivals += prior[index, y, x] > _DOUBT
            if rivals < 2:
                continue
            value = grey[y, x]
            across, down = grey[y, x - 1] + grey[y, x + 1] - 2 * value, grey[y - 1, x] + grey[y + 1, x] - 2 * value
            if np.isnan(across + down):
                continue
            best = -np.inf
            for index in range(n_classes):
                mean, variance, across_energy, down_energy, logs = statistics[index, :, y // block, x // block]
                # Heavy tails: the step at a border is itself a large curvature, in neither class.
                curvature = np.log1p((across**2 / across_energy + down**2 / down_energy) / 3)
                level = np.log1p((value - mean) ** 2 / (6 * variance))
                score[index] = -0.5 * logs - 1.25 * curvature - 3.5 * level
                if prior[index, y, x] > _DOUBT:
                    best = max(best, score[index])
            for index in range(n_classes):
                out[index, y, x] = min(max(score[index] - best, -_PIXEL_CAP), 0)
