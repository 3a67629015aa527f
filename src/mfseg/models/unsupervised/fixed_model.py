"""A Student model whose classes were fitted to another image, and stay as they are."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import pool_any, pool_valid, softmax
from mfseg.image.smoothing import blur
from mfseg.models.scribbles import memberships, on_sites
from mfseg.models.site_model import FITTED_BEFOREHAND, Appearance
from mfseg.models.unsupervised.gaussians import Gaussians, fit_gaussians
from mfseg.models.unsupervised.mean_field import mean_field, to_sites
from mfseg.models.unsupervised.student_model import StudentModel
from mfseg.sampling.model import Classes
from mfseg.settings import Resolved


class FixedStudentModel(StudentModel):
    def __init__(self, space: ScaleSpace, settings: Resolved, scribbles: Array | None, classes: Classes) -> None:
        super().__init__(space, settings, classes.model, classes._arrays)
        self._scribbles = on_sites(scribbles, self.lattice, settings.n_classes)
        self.notices = [FITTED_BEFOREHAND]
        fitted = Gaussians(classes._arrays["means"], classes._arrays["covariances"])
        self._fixed = fitted.log_density(self._features) * np.float32(classes._arrays["weight"])

    def start(self, rng: np.random.Generator) -> Array:
        blocks = self.lattice.at(self._feature_set.block * self.lattice.size)
        valid, block = self._space.valid, blocks.per_site(self.lattice)
        evidence = pool_valid(self._fixed - self._fixed.max(axis=0), valid, block)
        evidence = evidence * np.float32(4 / self._settings.smoothness)
        beliefs = mean_field(evidence, softmax(4 * blur(evidence, blocks.sigmas(1.5))), pool_any(valid, block), 12)
        return to_sites(beliefs, valid, block)

    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        if previous:
            return previous
        fitted = fit_gaussians(
            self._features, memberships(labels, self._scribbles, len(self._fixed)), self._feature_set.sharing
        )
        return self._appearance_of(self._fixed, self._weight(fitted, labels), fitted)
