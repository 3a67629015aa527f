"""From site probabilities to pixels: borders are placed by what single pixels show.

Site features blur a border and push it into the calmer class. Near a border, each pixel's colour and
curvature are therefore compared with those of each class's interior close by.
"""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map, run_on_strips
from mfseg.image.grids import choose_labels, enlarge, find_interior, one_hot, pool
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur
from mfseg.models.unsupervised import parameters as p

_NEGLIGIBLE = 1e-3  # a class less probable than this is not considered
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
    """(K, 4 + C, h/2, w/2): a log-normaliser, the variances of colour and two curvatures, and the mean colour."""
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
        return np.stack([logs[0] + 0.5 * (logs[1] + logs[2]), *variances, *colour])

    weights = one_hot(find_interior(labels, 2), n_classes) + np.float32(1e-3) * one_hot(labels, n_classes)
    return np.array(parallel_map(around, weights), np.float32)


def pixel_evidence(grey: Array, channels: Array, prior: Array, statistics: Array, block: int) -> Array:
    """Return (K, H, W) log-likelihoods relative to the best class. They are 0 where the `prior` is certain.

    `statistics` are those of `_local_statistics`, on blocks of `block` pixels a side.
    """
    evidence = np.zeros_like(prior)
    width = grey.shape[1]
    levels = grey.ravel()
    colours = channels.reshape(len(channels), -1)
    is_inner = np.pad(np.ones(np.subtract(grey.shape, 2), bool), 1)

    def fill_strip(rows: slice) -> None:
        n_possible = (prior[:, rows] > _NEGLIGIBLE).sum(axis=0, dtype=np.uint8)
        pixels = rows.start * width + np.flatnonzero((n_possible > 1) & is_inner[rows])
        across = levels[pixels - 1] + levels[pixels + 1] - 2 * levels[pixels]
        down = levels[pixels - width] + levels[pixels + width] - 2 * levels[pixels]
        y, x = np.divmod(pixels, width)
        blocks = y // block * statistics.shape[-1] + x // block

        scores = np.empty((len(prior), len(pixels)), np.float32)
        for index, own in enumerate(statistics):
            local = own.reshape(len(own), -1).take(blocks, axis=1)
            score = _score_pixels(colours.take(pixels, axis=1), across, down, local)
            scores[index] = np.where(prior[index].take(pixels) > _NEGLIGIBLE, score, -np.inf)
        relative = np.maximum(scores - scores.max(axis=0), -_PIXEL_CAP)
        evidence.reshape(len(prior), -1)[:, pixels] = np.nan_to_num(relative)  # a pixel beside a gap says nothing

    run_on_strips(fill_strip, grey.shape)
    return evidence


def _score_pixels(colours: Array, across: Array, down: Array, statistics: Array) -> Array:
    """Return the (n,) log-likelihoods of (C, n) colours and two (n,) curvatures under (4 + C, n) class statistics.

    Both terms have heavy tails, since the step at a border is itself a large curvature that belongs to neither class.
    """
    log_normaliser, colour_variance, across_variance, down_variance = statistics[:4]
    colour_distance = np.square(colours - statistics[4:]).mean(axis=0) / colour_variance
    bend = across**2 / across_variance + down**2 / down_variance
    return np.asarray(-0.5 * log_normaliser - 1.25 * np.log(1 + bend / 3) - 3.5 * np.log(1 + colour_distance / 6))
