"""From site probabilities to pixels: borders are placed by what single pixels show.

Site features blur a border and push it into the calmer class. Near a border, each pixel's colour and
curvature are therefore compared with those of each class's interior close by.
"""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array, kernel
from mfseg._parallel import parallel_map, run_on_rows
from mfseg.image.grids import choose_labels, enlarge, find_interior, one_hot, pool
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur
from mfseg.models.unsupervised import parameters as p

_NEGLIGIBLE = 1e-3  # a class less probable than this is not considered. The kernel compiles these in.
_PIXEL_CAP = 3.0  # the most that one pixel can count against a class
_FLAT = 1e-3  # the floor on variances, relative to the squared grain


def refine_borders(probabilities: Array, prepared: PreparedImage, valid: Array, site_size: int) -> Array:
    """(K, H, W) pixel probabilities from (K, h, w) site probabilities."""
    shape = prepared.valid.shape
    prior = enlarge(probabilities, site_size, shape)
    statistics = _local_statistics(choose_labels(probabilities, valid), len(probabilities), prepared, site_size)
    evidence = pixel_evidence(prepared.grey, prepared.channels, prior, statistics, 2 * site_size)
    for plane, against in zip(prior, evidence, strict=True):
        plane *= np.exp(np.float32(p.BORDER_WEIGHT) * blur(against, p.BORDER_BLUR * site_size))
    prior /= np.maximum(prior.sum(axis=0), 1e-30)
    return prior


def _local_statistics(labels: Array, n_classes: int, prepared: PreparedImage, site_size: int) -> Array:
    """(K, h/2, w/2, 4 + C): a log-normaliser, the variances of colour and two curvatures, and the mean colour."""
    grey, channels = prepared.grey, prepared.channels
    across, down = np.full_like(grey, np.nan), np.full_like(grey, np.nan)
    across[:, 1:-1], down[1:-1] = np.diff(grey, 2, axis=1), np.diff(grey, 2, axis=0)
    power = np.mean([pool(channel * channel, site_size) for channel in channels], axis=0)
    moments = np.stack(
        [power, *(pool(plane * plane, site_size) for plane in (across, down)), *pool(channels, site_size)]
    )
    known = ~np.isnan(moments).any(axis=0)
    moments = np.concatenate([known[None], np.where(known, moments, 0)])

    def around(weight: Array) -> Array:
        sums = blur(pool(moments * weight, 2), p.BORDER_NEIGHBOURHOOD)
        variances, colour = np.split(sums[1:] / np.maximum(sums[0], 1e-20), [3])
        variances[0] = np.maximum(variances[0] - np.square(colour).mean(axis=0), 0)
        variances += np.float32(_FLAT * prepared.units.grain**2)
        logs = np.log(variances)
        return np.dstack([logs[0] + 0.5 * (logs[1] + logs[2]), *variances, *colour])

    weights = one_hot(find_interior(labels, 2), n_classes) + np.float32(1e-3) * one_hot(labels, n_classes)
    return np.array(parallel_map(around, weights), np.float32)


def pixel_evidence(grey: Array, channels: Array, prior: Array, statistics: Array, block: int) -> Array:
    """(K, H, W) log-likelihoods relative to the best class; 0 where the `prior` is certain."""
    evidence = np.zeros_like(prior)
    run_on_rows(_pixel_evidence, grey.shape, grey, channels, prior, statistics, block, evidence)
    return evidence


@kernel
def _pixel_evidence(
    grey: Array,
    channels: Array,
    prior: Array,
    statistics: Array,
    block: int,
    out: Array,
    first: int,
    end: int,
) -> None:
    n_classes, height, width = prior.shape
    score, n_possible = np.empty(n_classes, np.float32), np.empty(width, np.float32)
    for y in range(max(first, 1), min(end, height - 1)):
        n_possible[:] = 0
        for index in range(n_classes):
            for x in range(width):
                n_possible[x] += np.float32(prior[index, y, x] > _NEGLIGIBLE)
        for x in range(1, width - 1):
            if n_possible[x] < 2:
                continue
            across = grey[y, x - 1] + grey[y, x + 1] - 2 * grey[y, x]
            down = grey[y - 1, x] + grey[y + 1, x] - 2 * grey[y, x]
            if np.isnan(across + down):
                continue
            best, row, column = -np.inf, y // block, x // block
            for index in range(n_classes):
                score[index] = -np.inf
                if prior[index, y, x] <= _NEGLIGIBLE:
                    continue
                distance = 0.0
                for channel in range(len(channels)):
                    distance += (channels[channel, y, x] - statistics[index, row, column, 4 + channel]) ** 2
                # Heavy tails: the step at a border is itself a large curvature, in neither class.
                colour = np.log1p(distance / (6 * len(channels) * statistics[index, row, column, 1]))
                bend = across**2 / statistics[index, row, column, 2] + down**2 / statistics[index, row, column, 3]
                score[index] = -0.5 * statistics[index, row, column, 0] - 1.25 * np.log1p(bend / 3) - 3.5 * colour
                best = max(best, score[index])
            for index in range(n_classes):
                out[index, y, x] = max(score[index] - best, -_PIXEL_CAP)
