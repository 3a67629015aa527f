"""The model of an image that is one texture: every site has the one class."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import enlarge
from mfseg.models.registry import UNIFORM
from mfseg.models.site_model import Appearance, SiteModel, SiteParameters
from mfseg.notices import Notice
from mfseg.settings import Resolved


class UniformModel(SiteModel):
    name = UNIFORM

    def __init__(self, space: ScaleSpace, settings: Resolved) -> None:
        super().__init__(space, settings)
        self.granularity = np.zeros(2)
        self.notices = [Notice("one-texture", "The image is one texture: no split of it stands out from chance.")]

    def start(self, rng: np.random.Generator) -> Array:
        return self._space.valid.astype(np.uint8)

    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        count = self._settings.n_classes
        return Appearance([np.zeros((count, *labels.shape), np.float32)], 1.0, np.arange(count))

    def to_pixels(self, probabilities: Array, evidence: Array) -> Array:
        return enlarge(probabilities, self.lattice.factors, self._space.prepared.valid.shape)

    def describe(self, labels: Array, parameters: SiteParameters, order: Array) -> dict[str, Array]:
        return {}
