"""Recipes for dividing an image into patches: which views to weigh, and how far to pool them."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.models.unsupervised.patch_features import PatchFeatures

NARROW, BROAD = 6.0, 30.0
_LOOK = {"roughness": 1.0, "tone": 1.0, "hue": 1.0, "bands": 1.0}
_EVERYTHING = {"roughness": 1.0, "direction": 1.0, "grey": 0.7, "red": 0.5, "yellow": 0.5, "bands": 1.0}


class Recipe(NamedTuple):
    views: dict[str, float]  # the spread that each is given; those that an image lacks are left out
    pooling: float  # σ in sites

    def suits(self, views: Collection[str]) -> bool:
        return any(name in views for name in self.views)


RECIPES = {
    "look": Recipe(_LOOK, NARROW),
    "broad look": Recipe(_LOOK, BROAD),
    "level": Recipe({"tone": 1}, NARROW),
    "broad level": Recipe({"tone": 1}, BROAD),
    "unshaded level": Recipe({"unshaded": 1}, BROAD),
    "hue": Recipe({"hue": 1}, NARROW),
    "broad hue": Recipe({"hue": 1}, BROAD),
    "redness": Recipe({"red": 1}, BROAD),
    "yellowness": Recipe({"yellow": 1}, BROAD),
    "spectrum": Recipe({"bands": 1}, NARROW),
    "broad spectrum": Recipe({"bands": 1}, BROAD),
    "fine roughness": Recipe({"roughness": 1}, NARROW),
    "everything": Recipe(_EVERYTHING, BROAD),
}


def feature_weights(patches: PatchFeatures, recipe: Recipe) -> Array:
    """A factor for each view of the image, in their order."""
    return np.array(
        [recipe.views[name] / (patches.spread(name) + 1e-6) if name in recipe.views else 0 for name in patches.sizes]
    )


def weighted_planes(patches: PatchFeatures, weights: Array, pooling: float) -> Array:
    used = [(name, np.float32(weight)) for name, weight in zip(patches.sizes, weights, strict=True) if weight]
    return np.concatenate([patches.pooled(name, pooling) * weight for name, weight in used])
