"""The sets of features that a Student model can be fitted on, and how each behaves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.features.colour import BRIGHTNESS
from mfseg.features.energies import ORIENTATION, ROUGHNESS
from mfseg.features.multifractality import MULTIFRACTALITY
from mfseg.features.scale_space import FeatureSource, ScaleSpace


class FeatureSet(NamedTuple):
    sources: tuple[FeatureSource, ...]
    sharing: float  # how alike the classes' covariances are, from 0 to 1
    border_cost: float  # log-likelihood per site of border; higher for features that drift within a class
    block: int = 2  # sites a side in the grid that the search for a start works on

    def of(self, space: ScaleSpace) -> Array:
        parts = [space.features(source) for source in self.sources]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    @property
    def measures_c2(self) -> bool:
        """Noise damps such features, and one pixel says nothing about them."""
        return MULTIFRACTALITY in self.sources

    @property
    def directed(self) -> bool:
        """Whether the first features are the finest scale's directions."""
        return self.sources[0] is ORIENTATION

    @property
    def coloured(self) -> bool:
        """Whether the last features are the image's channels."""
        return self.sources[-1] is BRIGHTNESS


FEATURE_SETS = {
    "multifractality": FeatureSet((MULTIFRACTALITY,), sharing=1.0, border_cost=1.0),
    "roughness": FeatureSet((ROUGHNESS,), sharing=0.5, border_cost=1.5),
    "orientation": FeatureSet((ORIENTATION,), sharing=0.5, border_cost=1.5),
    "brightness": FeatureSet((BRIGHTNESS,), sharing=0.9, border_cost=0.3, block=1),
    "orientation+brightness": FeatureSet((ORIENTATION, BRIGHTNESS), sharing=0.6, border_cost=3.0),
}
