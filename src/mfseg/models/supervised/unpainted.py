"""Examples for the classes that have no stroke."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import count_overlaps, find_interior
from mfseg.models.scribbles import numbered_by_scribbles
from mfseg.models.supervised.ensemble import fit_linear, prior_scales
from mfseg.models.supervised.parameters import POOLING
from mfseg.models.supervised.stack import FeatureStack

_SAMPLE_SIZE = 300
_ROUNDS = 3
_VARIANCE = 3.0  # a tighter prior than for strokes: "everything else" includes the painted class itself
_FEWEST = 4
_DISTINCT = 4.0  # standard deviations; the halves of one bell curve are 2.7 apart
_CLAIMED = 0.25  # the share of a class's strokes that makes a region theirs


def with_rest(stack: FeatureStack, scribbles: Array, rng: np.random.Generator) -> Array:
    """`scribbles` of one class out of two, with the sites that look least like it as the other."""
    scales = prior_scales(stack.features, stack.sample.std(axis=1), stack.persistence)
    free = stack.valid & (scribbles == 0)
    similarity, like = _similarity(stack, scales, scribbles > 0, free, rng)
    rest = free & ~like
    if np.count_nonzero(rest) < max(4, 0.01 * np.count_nonzero(free)):
        return scribbles
    return np.where(rest & (similarity <= np.quantile(similarity[rest], 0.6)), 3 - scribbles.max(), scribbles).astype(
        np.uint8
    )


def with_spare_classes(scribbles: Array, candidate: Array, n_classes: int) -> Array:
    """`scribbles` with the classes of a candidate that the strokes leave unclaimed, as the classes that have none."""
    candidate = numbered_by_scribbles(candidate, scribbles, n_classes)
    table = count_overlaps(candidate, scribbles, n_classes)
    claimed = (table > _CLAIMED * table.sum(axis=0)).any(axis=1)
    return add_missing_classes(scribbles, np.where(np.append(True, claimed)[candidate], np.uint8(0), candidate))


def without_corrected(stack: FeatureStack, scribbles: Array, candidate: Array, rng: np.random.Generator) -> Array:
    """The candidate with 0 wherever a class has a distinct appearance that a stroke gives to another class."""
    scales = prior_scales(stack.features, stack.sample.std(axis=1), stack.persistence)
    candidate = candidate.copy()
    for label in np.unique(candidate[(scribbles > 0) & (scribbles != candidate)]):
        against, free = (
            (candidate == label) & (scribbles > 0) & (scribbles != label),
            (candidate == label) & (scribbles == 0),
        )
        if np.count_nonzero(against) >= _FEWEST and free.any():
            similarity, like = _similarity(stack, scales, against, free, rng)
            alike, unlike = similarity[like], similarity[free & ~like]
            if len(unlike) and alike.mean() - unlike.mean() > _DISTINCT * np.sqrt((alike.var() + unlike.var()) / 2):
                candidate[like] = 0
    return candidate


def add_missing_classes(scribbles: Array, candidate: Array) -> Array:
    """`scribbles` with the inner parts of each class of a candidate that has none."""
    inner = find_interior(candidate, 2)
    inner = np.where(np.isin(candidate, np.unique(inner)), inner, candidate)  # a thin class has no inner part
    return np.where(np.isin(inner, np.unique(scribbles)) | ndimage.maximum_filter(scribbles > 0, 7), scribbles, inner)


def _draw(stack: FeatureStack, region: Array, rng: np.random.Generator) -> Array:
    sites = rng.choice(np.flatnonzero(region), _SAMPLE_SIZE)
    return np.asarray(stack.values.reshape(len(stack.values), -1)[:, sites].T)


def _similarity(
    stack: FeatureStack, scales: Array, own: Array, free: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A score that is high on what looks like `own`, and the sites that do. Both sides are refined in turn."""
    like, unlike = own, free
    similarity, labels = own.astype(np.float32), np.repeat([1, 2, 2], _SAMPLE_SIZE)
    weights = np.repeat([1, 0.5, 0.5], _SAMPLE_SIZE) / _SAMPLE_SIZE
    for _ in range(_ROUNDS):
        if not unlike.any():
            break
        values = np.vstack([_draw(stack, region, rng) for region in (unlike, like, own)])
        linear = fit_linear(values, labels, weights, scales, 2, _VARIANCE)
        scores = linear.scores(stack.values.reshape(len(scales), -1))[1].reshape(1, *own.shape)
        similarity = stack.edges.smooth(scores, POOLING)[0]
        cut = min(_two_means_cut(similarity[own | free]), np.quantile(similarity[own], 0.25))
        like, unlike = own | (free & (similarity >= cut)), free & (similarity < cut)
    return similarity, like


def _two_means_cut(values: Array) -> float:
    from skimage.filters import threshold_otsu

    return float(threshold_otsu(values.astype(float))) if np.ptp(values) > 1e-4 else float(values.min())
