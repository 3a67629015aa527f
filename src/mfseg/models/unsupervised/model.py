"""A Student model whose classes are learnt from the image while it is sampled."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import sum_planes
from mfseg.models.scribbles import memberships, on_sites
from mfseg.models.site_model import Appearance
from mfseg.models.unsupervised.candidates import Candidate
from mfseg.models.unsupervised.gaussians import Gaussians, fit_gaussians
from mfseg.models.unsupervised.mean_field import to_sites
from mfseg.models.unsupervised.start import search_block, start_search
from mfseg.models.unsupervised.student_model import StudentModel
from mfseg.settings import Resolved


class MixtureModel(StudentModel):
    learns_classes = True

    def __init__(
        self, space: ScaleSpace, settings: Resolved, name: str, scribbles: Array | None, found: Candidate | None
    ) -> None:
        super().__init__(space, settings, name)
        self._scribbles, self._found = on_sites(scribbles, self.lattice, settings.n_classes), found

    def start(self, rng: np.random.Generator) -> Array:
        block = search_block(self._space, self.name)
        search = start_search(self._space, self.name, self._settings, self._scribbles, block)
        if self._found is None:
            return to_sites(search.best(rng), self._space.valid, search.lattice.per_site(self.lattice))
        beliefs = search.polished(self._found.on(search.lattice, search.valid))
        return to_sites(beliefs, self._space.valid, search.lattice.per_site(self.lattice))

    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        members = memberships(labels, self._scribbles, self._settings.n_classes)
        fitted = fit_gaussians(self._features, members, self._feature_set.sharing)
        weight = previous.weight if previous else self._weight(fitted, labels)
        roots = np.linalg.cholesky(fitted.covariances)
        effective = np.maximum(weight * sum_planes(members), 10)
        noise = np.einsum("kij,kj->ki", roots, rng.standard_normal(fitted.means.shape))
        drawn = Gaussians(fitted.means + noise / np.sqrt(effective)[:, None], fitted.covariances)
        return self._appearance_of(drawn.log_density(self._features), weight, fitted, weight)
