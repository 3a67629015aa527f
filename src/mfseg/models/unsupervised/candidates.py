"""Cheap divisions of one image, each by another cue or recipe and over its own band of scales."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import winner
from mfseg.image.lattice import Lattice
from mfseg.models.edge_model import edge_site_size
from mfseg.models.kmeans import kmeans
from mfseg.models.unsupervised.feature_sets import FEATURE_SETS
from mfseg.models.unsupervised.patch_features import PatchFeatures, feature_sizes
from mfseg.models.unsupervised.recipes import RECIPES, feature_weights, weighted_planes
from mfseg.models.unsupervised.start import search_block, start_search
from mfseg.settings import MERGED_CANDIDATES, Resolved, name_and_merge

_SCOUT_SITES = 5000  # a cue's division is first sought on at most this many blocks
_WIDEST_SCOUT = 8  # sites; a large image may still have small regions
_MOST_CUT = 3
_CASCADE_SITES = 40_000  # patchiness is too faint to be scouted so coarsely


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str  # of a feature set, or of a recipe for patches
    scales: tuple[int, int]
    n_classes: int
    lattice: Lattice
    labels: Array
    parts: Array | None = None  # the K + 1 classes that were joined into these

    def on(self, lattice: Lattice, valid: Array) -> Array:
        """Its labels on other sites."""
        return lattice.take_labels(self.labels, self.lattice, valid, self.n_classes)


def patches_of(space: ScaleSpace) -> PatchFeatures:
    return space.once("patches", lambda: PatchFeatures(space, edge_site_size(space.prepared, space.pair)))


def candidate_names(space: ScaleSpace) -> list[str]:
    """What is worth trying over these scales, the slowest first."""
    views = feature_sizes(space.prepared.units, len(space.scales))
    recipes = [name for name, recipe in RECIPES.items() if recipe.suits(views)]
    if space.scales[0] == 1:  # it has the most planes, and at the finest scale it adds nothing
        recipes.remove("everything")
    # Bands rise and fall together with the light. Only this cue's covariances see past that, to the spectrum's shape.
    return ["brightness"] * ("bands" in views) + ["orientation+brightness", "orientation", *recipes]


def merge_names(space: ScaleSpace, n_classes: int) -> list[str]:
    """Further divisions: k-means favours classes of like size, and a user's are often a small one and the rest."""
    names = [name for name in candidate_names(space) if name in MERGED_CANDIDATES and n_classes <= _MOST_CUT]
    return [f"{name}/{cut + 1}" for name in names for cut in range(comb(n_classes + 1, 2))]


def propose(space: ScaleSpace, division: str, settings: Resolved) -> Candidate:
    """One division. It depends on no other, so naming it again gives it again."""
    count, (name, cut) = int(settings.n_classes), name_and_merge(division)

    def make() -> Candidate:
        if cut:
            finer = propose(space, name, replace(settings, n_classes=count + 1))
            kept, joined = list(combinations(range(1, count + 2), 2))[cut - 1]
            labels = np.where(finer.labels == joined, np.uint8(kept), finer.labels - (finer.labels > joined))
            return Candidate(division, space.pair, count, finer.lattice, labels, finer.labels)
        rng = np.random.default_rng([settings.seed, 0])
        if division in FEATURE_SETS:
            block, most = (
                search_block(space, division),
                _CASCADE_SITES if FEATURE_SETS[division].measures_c2 else _SCOUT_SITES,
            )
            while np.prod(space.lattice.at(block * space.lattice.size).shape) > most and division != "brightness":
                block *= 2
            block = block if FEATURE_SETS[division].measures_c2 else min(block, _WIDEST_SCOUT)
            search = start_search(space, division, settings, None, block)
            return Candidate(division, space.pair, count, search.lattice, winner(search.best(rng), search.valid))
        patches, recipe = patches_of(space), RECIPES[division]
        planes = weighted_planes(patches, feature_weights(patches, recipe), recipe.pooling * settings.smoothness)
        return Candidate(division, space.pair, count, patches.lattice, kmeans(planes, patches.valid, count, rng, 3))

    return space.once((division, count, settings.smoothness, settings.seed), make)
