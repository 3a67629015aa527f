"""Recipes for dividing an image into patches: which features to weigh, and how far to pool them."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.models.unsupervised.parameters import BROAD, NARROW
from mfseg.models.unsupervised.patch_features import PatchFeatures

_APPEARANCE = {"roughness": 1.0, "tone": 1.0, "hue": 1.0, "channels": 1.0}
_EVERYTHING = {"roughness": 1.0, "direction": 1.0, "grey": 0.7, "red": 0.5, "yellow": 0.5, "channels": 1.0}


class Recipe(NamedTuple):
    spreads: dict[str, float]  # given to each feature; those that an image lacks are left out
    pooling: float  # σ in sites
    by_default: bool = True  # or only when it is asked for by name

    def suits(self, features: Collection[str]) -> bool:
        return any(name in features for name in self.spreads)


RECIPES = {
    "look": Recipe(_APPEARANCE, NARROW),
    "broad look": Recipe(_APPEARANCE, BROAD),
    "level": Recipe({"tone": 1}, NARROW),
    "broad level": Recipe({"tone": 1}, BROAD),
    "unshaded level": Recipe({"unshaded": 1}, BROAD),
    "hue": Recipe({"hue": 1}, NARROW),
    "broad hue": Recipe({"hue": 1}, BROAD),
    "redness": Recipe({"red": 1}, BROAD),
    "yellowness": Recipe({"yellow": 1}, BROAD),
    "spectrum": Recipe({"channels": 1}, NARROW),
    "broad spectrum": Recipe({"channels": 1}, BROAD),
    "fine roughness": Recipe({"roughness": 1}, NARROW),
    "everything": Recipe(_EVERYTHING, BROAD, by_default=False),
}


def feature_weights(patches: PatchFeatures, recipe: Recipe) -> Array:
    """A factor for each feature of the image, in their order."""
    return np.array(
        [
            recipe.spreads[name] / (patches.spread(name) + 1e-6) if name in recipe.spreads else 0
            for name in patches.sizes
        ]
    )


def weighted_planes(patches: PatchFeatures, weights: Array, pooling: float) -> Array:
    used = [(name, np.float32(weight)) for name, weight in zip(patches.sizes, weights, strict=True) if weight]
    return np.concatenate([patches.pooled(name, pooling) * weight for name, weight in used])
