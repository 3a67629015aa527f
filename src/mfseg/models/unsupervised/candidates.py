"""Cheap divisions of one picture, each by another cue or recipe and over its own band of scales."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import together
from mfseg.features.patches import Patches, view_sizes
from mfseg.features.scale_space import Cues
from mfseg.image.grids import winner
from mfseg.image.lattice import Lattice
from mfseg.models.edge_model import edge_site_size
from mfseg.models.feature_sets import TRAITS
from mfseg.models.kmeans import kmeans
from mfseg.models.unsupervised.recipes import RECIPES, view_weights, weighted_planes
from mfseg.models.unsupervised.start import cue_search, search_block
from mfseg.multifractal.laws import ScalingLaws
from mfseg.settings import CUT_DIVISIONS, Settings, name_and_cut

_SCOUT_SITES = 5000  # a cue's division is first sought on at most this many blocks
_WIDEST_SCOUT = 8  # sites; a large image may still have small regions
_MOST_CUT = 3
_CASCADE_SITES = 40_000  # patchiness is too faint to be scouted so coarsely


@dataclass(frozen=True, eq=False)
class Candidate:
    division: str  # a cue, or a recipe for patches
    scales: tuple[int, int]
    n_classes: int
    lattice: Lattice
    labels: Array
    parts: Array | None = None  # the K + 1 classes that were joined into these

    def on(self, lattice: Lattice, valid: Array) -> Array:
        """Its labels on other sites."""
        return lattice.take_labels(self.labels, self.lattice, valid, self.n_classes)


def patches_of(cues: Cues) -> Patches:
    return cues.once("patches", lambda: Patches(cues, edge_site_size(cues.picture, cues.pair)))


def divisions_of(cues: Cues) -> list[str]:
    """What is worth trying over these scales, the slowest first."""
    views = view_sizes(cues.picture.units, len(cues.scales))
    recipes = [name for name, recipe in RECIPES.items() if recipe.suits(views)]
    if cues.scales[0] == 1:  # it has the most planes, and at the finest scale it adds nothing
        recipes.remove("everything")
    # Bands rise and fall together with the light. Only this cue's covariances see past that, to the spectrum's shape.
    return ["brightness"] * ("bands" in views) + ["orientation+brightness", "orientation", *recipes]


def cuts_of(cues: Cues, n_classes: int) -> list[str]:
    """Further divisions: k-means favours classes of like size, and a user's are often a small one and the rest."""
    names = [name for name in divisions_of(cues) if name in CUT_DIVISIONS and n_classes <= _MOST_CUT]
    return [f"{name}/{cut + 1}" for name in names for cut in range(comb(n_classes + 1, 2))]


def propose(cues: Cues, division: str, settings: Settings) -> Candidate:
    """One division. It depends on no other, so naming it again gives it again."""
    count, (name, cut) = int(settings.n_classes), name_and_cut(division)

    def make() -> Candidate:
        if cut:
            finer = propose(cues, name, replace(settings, n_classes=count + 1))
            kept, joined = list(combinations(range(1, count + 2), 2))[cut - 1]
            labels = np.where(finer.labels == joined, np.uint8(kept), finer.labels - (finer.labels > joined))
            return Candidate(division, cues.pair, count, finer.lattice, labels, finer.labels)
        rng = np.random.default_rng([settings.seed, 0])
        if division in TRAITS:
            block, most = search_block(cues, division), _CASCADE_SITES if TRAITS[division].measures_c2 else _SCOUT_SITES
            while np.prod(cues.lattice.at(block * cues.lattice.size).shape) > most and division != "brightness":
                block *= 2
            block = block if TRAITS[division].measures_c2 else min(block, _WIDEST_SCOUT)
            search = cue_search(cues, division, settings, None, block)
            # The search is mostly small steps, which leave the other threads free for what a cascade's run will need.
            ahead = [lambda: ScalingLaws(cues).log_magnitudes] * TRAITS[division].measures_c2
            beliefs, *_ = together(lambda: search.best(rng), *ahead)
            return Candidate(division, cues.pair, count, search.lattice, winner(beliefs, search.valid))
        patches, recipe = patches_of(cues), RECIPES[division]
        planes = weighted_planes(patches, view_weights(patches, recipe), recipe.pooling * settings.smoothness)
        return Candidate(division, cues.pair, count, patches.lattice, kmeans(planes, patches.valid, count, rng, 3))

    return cues.once((division, count, settings.smoothness, settings.seed), make)
