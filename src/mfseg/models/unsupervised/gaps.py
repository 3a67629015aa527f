"""How distinct the classes of a candidate are. Any texture can be cut in two, but its parts then lie close together.

Everything here is measured on blocks of 2×2 sites.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.edges import measure_border_lengths
from mfseg.image.grids import one_hot, pool_any, pool_valid, sum_planes
from mfseg.image.smoothing import blur
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.gaussians import fit_gaussians
from mfseg.models.unsupervised.student_features import get_student_features

_FEWEST_BLOCKS = 4  # a smaller class has no gap to any other
_FEWEST_RIM_BLOCKS = 2  # two classes with no more beside their common border do not touch
_NOMINAL_COUNT = 1000  # the weight that each of two classes gets, so that both count alike


class Gaps(NamedTuple):
    """The gap between each two classes.

    Attributes
    ----------
    sizes : array
        The size is √(d · s), where d is the Mahalanobis distance between the classes' means, and s is the step at
        their border along the same direction, kept between 0 and d.
    strengths : array
        The strength is size · √min(t, THICKEST) / CHANCE_STRENGTH, where t is the thickness of the thinner class.
        Chance gives large gaps only between thin regions, so a strength above 1 is beyond it.
    """

    sizes: Array
    strengths: Array


def measure_gaps(space: ScaleSpace, candidate: Candidate) -> Gaps:
    """Measure the gaps of a candidate, in the features of c2 if it divides by those, and else in grain and level."""
    name = "multifractality" if candidate.name == "multifractality" else "orientation+brightness"
    n_classes = candidate.n_classes
    blocks = space.lattice.at(2 * space.lattice.size)
    factors = blocks.per_site(space.lattice)
    features = space.once((name, "blocks"), lambda: pool_valid(get_student_features(space, name), space.valid, factors))
    labels = candidate.resample(blocks, pool_any(space.valid, factors))

    memberships = one_hot(labels, n_classes)
    nearness = blur(memberships, blocks.sigmas(parameters.RIM))
    areas = sum_planes(memberships)
    pairs = np.array(list(combinations(range(n_classes), 2)))
    sizes = np.zeros(len(pairs))
    for index, pair in enumerate(pairs):
        if areas[pair].min() >= _FEWEST_BLOCKS:
            sizes[index] = _measure_gap_size(features, memberships[pair], nearness[pair])

    # In a plane, a class's thickness is its area over the length of its border.
    border_lengths = measure_border_lengths(labels, n_classes).sum(axis=1)
    thicknesses = areas / (border_lengths + 1) * labels.ndim / 2
    pair_thicknesses = np.minimum(thicknesses[pairs].min(axis=1), parameters.THICKEST[name])
    return Gaps(sizes, sizes * np.sqrt(pair_thicknesses) / parameters.CHANCE_STRENGTH[name])


def _measure_gap_size(features: Array, memberships: Array, nearness: Array) -> float:
    """Return the size of the gap between two classes, given their (2, *blocks) memberships and the blur of those.

    A slow drift also has halves that lie far apart, so the step at their border counts as much as their means do.
    """
    balanced = (memberships.T * (_NOMINAL_COUNT / sum_planes(memberships))).T
    fitted = fit_gaussians(features, balanced, sharing=1)
    difference = fitted.means[0] - fitted.means[1]
    direction = np.linalg.solve(fitted.covariances[0], difference)
    distance = np.sqrt(difference @ direction) + 1e-9

    # The rim of each class is its part that lies near the other.
    rims = memberships * nearness[::-1]
    rim_areas = sum_planes(rims)
    if rim_areas.min() <= _FEWEST_RIM_BLOCKS:
        return float(distance)
    component = np.einsum("f,f...->...", (direction / distance).astype(np.float32), features)
    first_rim_mean, second_rim_mean = sum_planes(rims * component) / rim_areas
    step = np.clip(first_rim_mean - second_rim_mean, 0, distance)
    return float(np.sqrt(distance * step))


def is_real_split(space: ScaleSpace, candidate: Candidate) -> bool:
    """Return whether any two of a candidate's classes differ more than the parts of one texture do."""
    if candidate.has_distinct_levels:
        return True
    gaps = measure_gaps(space, candidate)
    if candidate.name == "multifractality":
        return bool((gaps.strengths > 1).any())
    return not are_weak(gaps, parameters.WEAK_GAP)


def are_weak(gaps: Gaps, largest_size: float) -> bool:
    """Return whether no gap is larger than this, and each lies between regions too thin to make up for that."""
    are_small = gaps.sizes <= largest_size
    are_thin = gaps.sizes * gaps.strengths <= parameters.WEAK_PRODUCT
    return bool(np.all(are_small & are_thin))
