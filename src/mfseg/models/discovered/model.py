"""A cue model whose classes are learnt from the image while it is sampled."""

from __future__ import annotations

import numpy as np

from mfseg.analysis.cues import Cues
from mfseg.analysis.directions import principal_component
from mfseg.analysis.pyramid import N_DIRECTIONS
from mfseg.compute import Array
from mfseg.models.cue_model import CueModel
from mfseg.models.dabs import memberships
from mfseg.models.discovered.choice import choose_cue
from mfseg.models.discovered.start import Search
from mfseg.models.gaussians import Gaussians, fit_gaussians
from mfseg.models.mean_field import to_sites
from mfseg.models.site_model import Appearance
from mfseg.settings import Settings


class DiscoveredModel(CueModel):
    def __init__(self, cues: Cues, settings: Settings, dabs: Array | None) -> None:
        if settings.model == "auto":
            name, reason = choose_cue(cues, settings.n_classes)
        else:
            name, reason = settings.model, "This cue was asked for."
        super().__init__(cues, settings, name, reason)
        self._dabs = dabs

    def _search(self, rng: np.random.Generator) -> tuple[Search, Array]:
        settings, cues = self._settings, self._cues
        search = Search(self._features, cues.valid, settings.n_classes, self._traits, settings.smoothness, self._dabs)
        if self._traits.measures_c2:
            return search, search.best(None, rng)
        if self._traits.coloured:
            level = principal_component(search.features[-len(cues.picture.bands) :], search.valid)
        else:
            level = search.features[:N_DIRECTIONS].mean(axis=0)
        return search, search.best(level, rng)

    def start(self, rng: np.random.Generator) -> Array:
        return to_sites(self._search(rng)[1], self._cues.valid, self._traits.block)

    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        members = memberships(labels, self._dabs, self._settings.n_classes)
        fitted = fit_gaussians(self._features, members, self._traits.sharing)
        weight = previous.weight if previous else self._weight(fitted, labels)
        roots = np.linalg.cholesky(fitted.covariances)
        effective = np.maximum(weight * members.sum(axis=(1, 2)), 10)
        noise = np.einsum("kij,kj->ki", roots, rng.standard_normal(fitted.means.shape))
        drawn = Gaussians(fitted.means + noise / np.sqrt(effective)[:, None], fitted.covariances)
        return self._appearance_of(drawn.log_density(self._features) * np.float32(weight), weight, fitted)
