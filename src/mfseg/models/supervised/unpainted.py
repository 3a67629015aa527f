"""Examples for the classes that have no stroke. All labels here lie on sites."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import count_overlaps, find_interior
from mfseg.models.scribbles import find_near_scribbles, renumber_by_scribbles
from mfseg.models.supervised import parameters
from mfseg.models.supervised.logistic import TIGHT_PRIOR_VARIANCE, fit_logistic
from mfseg.models.supervised.stack import FeatureStack

_SAMPLE_SIZE = 300  # sites from each side of a comparison
_N_ROUNDS = 3  # in which the sites that look alike are found anew
_FEWEST_SITES = 4  # that can stand for an appearance
_LEAST_REST = 0.01  # the share of the unpainted sites that must differ from a lone class
_REST_QUANTILE = 0.6  # of those, the share that is least like it becomes the other class
_DISTINCT_GAP = 4.0  # standard deviations; the halves of one bell curve are 2.7 apart
_CLAIMING_SHARE = 0.25  # of a class's scribbles, which makes the region under them that class's
_INTERIOR_MARGIN = 2  # sites along a region's border whose features mix both sides


def add_opposite_class(stack: FeatureStack, scribbles: Array, rng: np.random.Generator) -> Array:
    """Return the scribbles of one class out of two, with the sites that look least like it as the other class.

    If nearly all the image looks like the painted class, nothing is added.
    """
    unpainted = stack.valid & (scribbles == 0)
    similarity, alike = _find_look_alikes(stack, scribbles > 0, unpainted, rng)
    rest = unpainted & ~alike
    if np.count_nonzero(rest) < max(_FEWEST_SITES, _LEAST_REST * np.count_nonzero(unpainted)):
        return scribbles
    least_alike = rest & (similarity <= np.quantile(similarity[rest], _REST_QUANTILE))
    other_label = 3 - scribbles.max()
    return np.where(least_alike, other_label, scribbles).astype(np.uint8)


def add_unclaimed_regions(scribbles: Array, labels: Array, n_classes: int) -> Array:
    """Return the scribbles, with the classes of a segmentation that no stroke claims as the unpainted classes."""
    labels = renumber_by_scribbles(labels, scribbles, n_classes)
    overlaps = count_overlaps(labels, scribbles, n_classes)
    is_claimed = (overlaps > _CLAIMING_SHARE * overlaps.sum(axis=0)).any(axis=1)
    claimed_sites = np.isin(labels, np.flatnonzero(is_claimed) + 1)
    return add_missing_classes(scribbles, np.where(claimed_sites, np.uint8(0), labels))


def add_missing_classes(scribbles: Array, labels: Array) -> Array:
    """Return the scribbles, with the inner parts of each class of a segmentation that they do not show."""
    interior = find_interior(labels, _INTERIOR_MARGIN)
    has_interior = np.isin(labels, np.unique(interior))
    examples = np.where(has_interior, interior, labels)  # a thin class is taken whole
    is_shown_already = np.isin(examples, np.unique(scribbles))
    return np.where(is_shown_already | find_near_scribbles(scribbles), scribbles, examples)


def remove_contradicted_parts(stack: FeatureStack, scribbles: Array, labels: Array, rng: np.random.Generator) -> Array:
    """Return the labels with 0 wherever a class has a distinct appearance that a stroke gives to another class."""
    labels = labels.copy()
    for label in np.unique(labels[(scribbles > 0) & (scribbles != labels)]):
        contradicted = (labels == label) & (scribbles > 0) & (scribbles != label)
        unpainted = (labels == label) & (scribbles == 0)
        if np.count_nonzero(contradicted) < _FEWEST_SITES or not unpainted.any():
            continue
        similarity, alike = _find_look_alikes(stack, contradicted, unpainted, rng)
        if _are_distinct(similarity[alike], similarity[unpainted & ~alike]):
            labels[alike] = 0
    return labels


def _are_distinct(higher: Array, lower: Array) -> bool:
    """Return whether the means of two sets of values lie `_DISTINCT_GAP` standard deviations apart."""
    if len(lower) == 0:
        return False
    spread = np.sqrt((higher.var() + lower.var()) / 2)
    return bool(higher.mean() - lower.mean() > _DISTINCT_GAP * spread)


def _find_look_alikes(
    stack: FeatureStack, painted: Array, searched: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return a score that is high on what looks like the `painted` sites, and the mask of the sites that do.

    At first all the `searched` sites count as unlike. A logistic model tells the two sides apart, a threshold on its
    pooled score divides the searched sites anew, and that is repeated. The mask includes the painted sites.
    """
    alike = painted
    unlike = searched
    similarity = painted.astype(np.float32)
    labels = np.repeat([1, 2, 2], _SAMPLE_SIZE)
    weights = np.repeat([1, 0.5, 0.5], _SAMPLE_SIZE) / _SAMPLE_SIZE
    for _ in range(_N_ROUNDS):
        if not unlike.any():
            break
        values = np.vstack([_draw_features(stack, region, rng) for region in (unlike, alike, painted)])
        # The prior is tight, since the unlike sites still include some of the painted class.
        model = fit_logistic(values, labels, weights, stack.prior_scales, 2, TIGHT_PRIOR_VARIANCE)
        scores = model.score(stack.flat_values)[1].reshape(1, *painted.shape)
        similarity = stack.edges.smooth(scores, parameters.POOLING)[0]

        # Three quarters of the painted sites, at least, must lie above the threshold.
        threshold = min(_find_otsu_threshold(similarity[painted | searched]), np.quantile(similarity[painted], 0.25))
        alike = painted | (searched & (similarity >= threshold))
        unlike = searched & (similarity < threshold)
    return similarity, alike


def _draw_features(stack: FeatureStack, region: Array, rng: np.random.Generator) -> Array:
    """Return the (n, F) features at random sites of a region."""
    sites = rng.choice(np.flatnonzero(region), _SAMPLE_SIZE)
    return np.asarray(stack.flat_values[:, sites].T)


def _find_otsu_threshold(values: Array) -> float:
    """Return Otsu's threshold, or the lowest value if all are about the same."""
    from skimage.filters import threshold_otsu

    if np.ptp(values) > 1e-4:
        return float(threshold_otsu(values.astype(float)))
    return float(values.min())
