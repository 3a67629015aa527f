"""From the probabilities of sites to those of pixels, with borders placed by what single pixels show.

The features of sites blur a border, and push it into the calmer class. Near a border, each pixel's colour and
curvature are therefore compared with those of each class's interior close by. This is for planes only.
"""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map, run_on_strips
from mfseg.image.grids import choose_labels, enlarge, find_interior, one_hot, pool
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur
from mfseg.models.unsupervised import parameters

_NEGLIGIBLE = 1e-3  # a class that is less probable than this is not considered
_MOST_PIXEL_ODDS = 3.0  # the most log-odds that one pixel can have against a class
_VARIANCE_FLOOR = 1e-3  # relative to the squared grain
_INTERIOR_MARGIN = 2  # sites along a border that are not part of a class's interior
_RIM_WEIGHT = 1e-3  # the weight of those sites, so that a thin class has statistics too


def refine_borders(probabilities: Array, prepared: PreparedImage, valid: Array, site_size: int) -> Array:
    """Return (K, H, W) probabilities: those of the (K, h, w) sites, times the blurred likelihood of each pixel."""
    pixels = enlarge(probabilities, site_size, prepared.valid.shape)
    labels = choose_labels(probabilities, valid)
    statistics = _measure_local_statistics(labels, len(probabilities), prepared, site_size)
    evidence = _compute_pixel_evidence(prepared, pixels, statistics, 2 * site_size)
    for class_pixels, class_evidence in zip(pixels, evidence, strict=True):
        blurred = blur(class_evidence, parameters.BORDER_BLUR * site_size)
        class_pixels *= np.exp(np.float32(parameters.BORDER_WEIGHT) * blurred)
    pixels /= np.maximum(pixels.sum(axis=0), 1e-30)
    return pixels


def _measure_local_statistics(labels: Array, n_classes: int, prepared: PreparedImage, site_size: int) -> Array:
    """Return the (K, 4 + C, h / 2, w / 2) statistics of each class around each block of 2×2 sites.

    They are a log-normaliser, the variance of colour, the variances of the curvatures across and down, and then the
    mean of each of the C channels.
    """
    moments = _measure_site_moments(prepared, site_size)
    variance_floor = np.float32(_VARIANCE_FLOOR * prepared.units.grain**2)

    def average_over_class(weights: Array) -> Array:
        sums = blur(pool(moments * weights, 2), parameters.BORDER_NEIGHBOURHOOD)
        means = sums[1:] / np.maximum(sums[0], 1e-20)
        variances = means[:3]
        colour = means[3:]
        variances[0] = np.maximum(variances[0] - np.square(colour).mean(axis=0), 0)
        variances += variance_floor
        logs = np.log(variances)
        log_normaliser = logs[0] + 0.5 * (logs[1] + logs[2])
        return np.stack([log_normaliser, *variances, *colour])

    interiors = one_hot(find_interior(labels, _INTERIOR_MARGIN), n_classes)
    class_weights = interiors + np.float32(_RIM_WEIGHT) * one_hot(labels, n_classes)
    return np.array(parallel_map(average_over_class, class_weights), np.float32)


def _measure_site_moments(prepared: PreparedImage, site_size: int) -> Array:
    """Return (4 + C, h, w) means over each site: of 1, the squared colour, two squared curvatures, and each channel.

    All are 0 at a site where any is unknown.
    """
    grey = prepared.grey
    across = np.full_like(grey, np.nan)
    across[:, 1:-1] = np.diff(grey, 2, axis=1)
    down = np.full_like(grey, np.nan)
    down[1:-1] = np.diff(grey, 2, axis=0)

    squared_colour = np.mean([pool(channel * channel, site_size) for channel in prepared.channels], axis=0)
    squared_across = pool(across * across, site_size)
    squared_down = pool(down * down, site_size)
    moments = np.stack([squared_colour, squared_across, squared_down, *pool(prepared.channels, site_size)])
    is_known = ~np.isnan(moments).any(axis=0)
    return np.concatenate([is_known[None], np.where(is_known, moments, 0)])


def _compute_pixel_evidence(prepared: PreparedImage, prior: Array, statistics: Array, block_size: int) -> Array:
    """Return (K, H, W) log-likelihoods relative to the best class. They are 0 where the `prior` is certain.

    `statistics` are those of `_measure_local_statistics`, on blocks of `block_size` pixels a side.
    """
    evidence = np.zeros_like(prior)
    height, width = prepared.grey.shape
    levels = prepared.grey.ravel()
    colours = prepared.channels.reshape(len(prepared.channels), -1)
    has_neighbours = np.pad(np.ones((height - 2, width - 2), bool), 1)

    def fill_strip(rows: slice) -> None:
        n_possible = (prior[:, rows] > _NEGLIGIBLE).sum(axis=0, dtype=np.uint8)
        pixels = rows.start * width + np.flatnonzero((n_possible > 1) & has_neighbours[rows])
        across = levels[pixels - 1] + levels[pixels + 1] - 2 * levels[pixels]
        down = levels[pixels - width] + levels[pixels + width] - 2 * levels[pixels]
        y, x = np.divmod(pixels, width)
        blocks = y // block_size * statistics.shape[-1] + x // block_size

        scores = np.empty((len(prior), len(pixels)), np.float32)
        for index, class_statistics in enumerate(statistics):
            local_statistics = class_statistics.reshape(len(class_statistics), -1).take(blocks, axis=1)
            class_scores = _score_pixels(colours.take(pixels, axis=1), across, down, local_statistics)
            scores[index] = np.where(prior[index].take(pixels) > _NEGLIGIBLE, class_scores, -np.inf)
        relative = np.maximum(scores - scores.max(axis=0), -_MOST_PIXEL_ODDS)
        evidence.reshape(len(prior), -1)[:, pixels] = np.nan_to_num(relative)  # a pixel beside a gap says nothing

    run_on_strips(fill_strip, (height, width))
    return evidence


def _score_pixels(colours: Array, across: Array, down: Array, statistics: Array) -> Array:
    """Return the (n,) log-likelihoods of (C, n) colours and two (n,) curvatures under (4 + C, n) class statistics.

    Both terms have heavy tails, since the step at a border is itself a large curvature that belongs to neither class.
    """
    log_normaliser, colour_variance, across_variance, down_variance = statistics[:4]
    colour_distance = np.square(colours - statistics[4:]).mean(axis=0) / colour_variance
    curvature_distance = across**2 / across_variance + down**2 / down_variance
    curvature_term = 1.25 * np.log(1 + curvature_distance / 3)
    colour_term = 3.5 * np.log(1 + colour_distance / 6)
    return np.asarray(-0.5 * log_normaliser - curvature_term - colour_term)
