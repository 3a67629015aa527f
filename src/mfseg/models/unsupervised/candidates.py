"""Cheap candidate segmentations of one image, each by another set of features or recipe for patches."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import choose_labels, pool
from mfseg.image.lattice import Lattice
from mfseg.models.edge_model import edge_site_size
from mfseg.models.kmeans import kmeans
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.parameters import LEAST_CONTRAST, LEAST_DIP
from mfseg.models.unsupervised.patch_features import PatchFeatures, feature_sizes
from mfseg.models.unsupervised.recipes import RECIPES, feature_weights, weighted_planes
from mfseg.models.unsupervised.start import search_block, start_search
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
_MOST_BLOCKS = 5000  # that a Student model's candidate is first sought on
_MOST_CASCADE_BLOCKS = 40_000  # c2 is too faint to be sought so coarsely
_WIDEST_BLOCK = 8  # sites; a large image may still have small regions
_MOST_MERGED = 3  # classes


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str  # of a feature set, or of a recipe for patches
    scales: tuple[int, int]
    n_classes: int
    lattice: Lattice
    labels: Array
    parts: Array | None = None  # the K + 1 classes that were joined into these
    levels: Levels | None = None  # of a threshold
    separation: Separation | None = None  # of those levels

    @property
    def has_distinct_levels(self) -> bool:
        """Whether it is a threshold that lies in a dip of the histogram, and clear of the noise."""
        if self.separation is None:
            return False
        return self.separation.dip >= LEAST_DIP and self.separation.contrast >= LEAST_CONTRAST

    def on(self, lattice: Lattice, valid: Array) -> Array:
        """Its labels on other sites."""
        return lattice.take_labels(self.labels, self.lattice, valid, self.n_classes)


def patch_features(space: ScaleSpace) -> PatchFeatures:
    return space.once("patches", lambda: PatchFeatures(space, edge_site_size(space.prepared, space.pair)))


def candidate_names(space: ScaleSpace) -> list[str]:
    """What is worth trying over these scales, the slowest first."""
    sizes = feature_sizes(space.prepared.units, len(space.scales))
    recipes = [name for name, recipe in RECIPES.items() if recipe.by_default and recipe.suits(sizes)]
    # Channels rise and fall together with the light. Only a full covariance sees past that, to the spectrum's shape.
    spectral = ["brightness"] if "channels" in sizes else []
    return [*spectral, "orientation+brightness", "orientation", *recipes]


def merge_names(space: ScaleSpace, n_classes: int) -> list[str]:
    """K + 1 classes with two merged: k-means favours classes of like size, and users often want one and the rest."""
    names = [name for name in candidate_names(space) if name in MERGED_CANDIDATES and n_classes <= _MOST_MERGED]
    return [f"{name}/{merge + 1}" for name in names for merge in range(comb(n_classes + 1, 2))]


def propose(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    """One candidate. It depends on no other, so naming it again gives it again."""
    if name_and_merge(name)[1]:
        make = _merged
    elif name in FEATURE_SETS:
        make = _searched
    elif name in RECIPES:
        make = _clustered
    else:
        make = _thresholded
    key = name, settings.n_classes, settings.smoothness, settings.seed
    return space.once(key, lambda: make(space, name, settings))


def _merged(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    (unmerged, merge), count = name_and_merge(name), settings.n_classes
    finer = propose(space, unmerged, replace(settings, n_classes=count + 1))
    kept, joined = list(combinations(range(1, count + 2), 2))[merge - 1]
    labels = np.where(finer.labels == joined, np.uint8(kept), finer.labels - (finer.labels > joined))
    return Candidate(name, space.pair, count, finer.lattice, labels, finer.labels)


def _searched(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    block, by_c2 = search_block(space, name), FEATURE_SETS[name].measures_c2
    most = _MOST_CASCADE_BLOCKS if by_c2 else _MOST_BLOCKS
    while np.prod(space.lattice.at(block * space.lattice.size).shape) > most and name != "brightness":
        block *= 2
    search = start_search(space, name, settings, None, block if by_c2 else min(block, _WIDEST_BLOCK))
    labels = choose_labels(search.best(np.random.default_rng([settings.seed, 0])), search.valid)
    return Candidate(name, space.pair, settings.n_classes, search.lattice, labels)


def _thresholded(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    grey = smooth_grey(space.prepared)
    sample = sample_levels(grey)
    levels = fit_levels(sample, settings.n_classes)
    separation = measure_separation(sample, levels)
    labels = levels.classify(pool(grey, space.lattice.factors))
    return Candidate(name, space.pair, settings.n_classes, space.lattice, labels, None, levels, separation)


def _clustered(space: ScaleSpace, name: str, settings: Resolved) -> Candidate:
    patches, recipe = patch_features(space), RECIPES[name]
    planes = weighted_planes(patches, feature_weights(patches, recipe), recipe.pooling * settings.smoothness)
    labels = kmeans(planes, patches.valid, settings.n_classes, np.random.default_rng([settings.seed, 0]), 3)
    return Candidate(name, space.pair, settings.n_classes, patches.lattice, labels)
