"""Cheap candidate segmentations of one image, each by another set of features, recipe for patches, or a threshold."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import choose_labels, pool
from mfseg.image.lattice import Lattice
from mfseg.models.kmeans import kmeans
from mfseg.models.unsupervised import parameters
from mfseg.models.unsupervised.patch_features import RECIPES, get_patch_features, list_feature_names
from mfseg.models.unsupervised.start import StartSearch, choose_block_size, merge_classes
from mfseg.models.unsupervised.student_features import FEATURE_SETS
from mfseg.models.unsupervised.thresholds import (
    Levels,
    Separation,
    fit_levels,
    measure_separation,
    sample_levels,
    smooth_grey,
)
from mfseg.settings import MERGED_CANDIDATES, Resolved, name_and_merge

# These bound the work.
_MOST_BLOCKS = 5000  # that a Student model's candidate is sought on
_MOST_CASCADE_BLOCKS = 40_000  # the same for c2, which is too faint to be sought so coarsely
_WIDEST_BLOCK = 8  # sites, since a large image may still have small regions
_MOST_MERGED_CLASSES = 3  # with more, there are too many ways to merge two
_KMEANS_TRIES = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """One way to divide an image, as labels on a lattice of its own."""

    name: str  # a value of the setting `division`
    scales: tuple[int, int]
    n_classes: int
    lattice: Lattice
    labels: Array
    parts: Array | None = None  # the K + 1 classes of which two were merged into these, if any
    levels: Levels | None = None  # of a threshold
    separation: Separation | None = None  # of those levels

    @property
    def has_distinct_levels(self) -> bool:
        """Whether it is a threshold that lies in a dip of the histogram, and clear of the noise."""
        if self.separation is None:
            return False
        return self.separation.dip >= parameters.LEAST_DIP and self.separation.contrast >= parameters.LEAST_CONTRAST

    def resample(self, lattice: Lattice, valid: Array) -> Array:
        """Return its labels on the valid sites of another lattice."""
        return lattice.take_labels(self.labels, self.lattice, valid, self.n_classes)


def list_candidate_names(space: ScaleSpace) -> list[str]:
    """Return the candidates that are worth trying on this image, the slowest first."""
    feature_names = list_feature_names(space)
    names = []
    if "channels" in feature_names:
        # Channels rise and fall together with the light. Only a full covariance sees past that, to the spectrum.
        names.append("brightness")
    names += ["orientation+brightness", "orientation"]
    for name, recipe in RECIPES.items():
        if recipe.by_default and recipe.suits(feature_names):
            names.append(name)
    return names


def list_merged_names(space: ScaleSpace, n_classes: int) -> list[str]:
    """Return the candidates that are K + 1 classes with two merged, such as "broad level/2".

    k-means favours classes of like size, and users often want one small class against the rest.
    """
    if n_classes > _MOST_MERGED_CLASSES:
        return []
    n_pairs = math.comb(n_classes + 1, 2)
    names = []
    for name in list_candidate_names(space):
        if name in MERGED_CANDIDATES:
            names += [f"{name}/{number}" for number in range(1, n_pairs + 1)]
    return names


def get_candidate(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    """Return the candidate of this name, which is made only once. It does not depend on which others were made."""
    _, merge_number = name_and_merge(name)
    if merge_number > 0:
        make = _make_merged_candidate
    elif name in FEATURE_SETS:
        make = _make_student_candidate
    elif name in RECIPES:
        make = _make_patch_candidate
    else:
        make = _make_threshold_candidate
    key = (name, settings.n_classes, settings.smoothness, settings.seed)
    return space.once(key, lambda: make(space, name, settings))


def make_start_rng(settings: Resolved) -> np.random.Generator:
    """Return the generator from which every search for a start draws, so that each is the same whenever it is made."""
    return np.random.default_rng([settings.seed, 0])


def _make_merged_candidate(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    n_classes = settings.n_classes
    unmerged_name, merge_number = name_and_merge(name)
    unmerged = get_candidate(space, unmerged_name, replace(settings, n_classes=n_classes + 1))
    pairs = list(combinations(range(1, n_classes + 2), 2))
    labels = merge_classes(unmerged.labels, *pairs[merge_number - 1])
    return Candidate(name, space.pair, n_classes, unmerged.lattice, labels, parts=unmerged.labels)


def _make_student_candidate(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    search = StartSearch(space, name, settings, None, _choose_candidate_block_size(space, name))
    labels = choose_labels(search.find_best(make_start_rng(settings)), search.valid)
    return Candidate(name, space.pair, settings.n_classes, search.lattice, labels)


def _choose_candidate_block_size(space: ScaleSpace, name: str) -> int:
    """Return how many sites wide the blocks of a candidate's search are. They are wider in a large image."""
    block_size = choose_block_size(space, name)
    if name == "brightness":
        return block_size
    measures_c2 = FEATURE_SETS[name].measures_c2
    most_blocks = _MOST_CASCADE_BLOCKS if measures_c2 else _MOST_BLOCKS
    while math.prod(space.lattice.at(block_size * space.lattice.size).shape) > most_blocks:
        block_size *= 2
    if measures_c2:
        return block_size
    return min(block_size, _WIDEST_BLOCK)


def _make_patch_candidate(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    features = get_patch_features(space)
    recipe = RECIPES[name]
    planes = features.combine(features.compute_weights(recipe), recipe.pooling * settings.smoothness)
    labels = kmeans(planes, features.valid, settings.n_classes, make_start_rng(settings), _KMEANS_TRIES)
    return Candidate(name, space.pair, settings.n_classes, features.lattice, labels)


def _make_threshold_candidate(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    grey = smooth_grey(space.prepared)
    sample = sample_levels(grey)
    levels = fit_levels(sample, settings.n_classes)
    separation = measure_separation(sample, levels)
    labels = levels.classify(pool(grey, space.lattice.factors))
    return Candidate(name, space.pair, settings.n_classes, space.lattice, labels, levels=levels, separation=separation)
