"""What every model but the published one shares: c1 and c2 per class, measured on the cue sites."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mfseg.analysis.cues import Cues
from mfseg.analysis.grids import pool_labels
from mfseg.analysis.lattice import Lattice
from mfseg.compute import Array
from mfseg.scaling.cascade import CascadePosterior
from mfseg.scaling.cumulants import Scaling
from mfseg.scaling.laws import ScalingLaws
from mfseg.settings import Settings


@dataclass(frozen=True)
class Appearance:
    """How the classes look, apart from their scaling laws."""

    evidence: Sequence[Array]
    weight: float  # of the log-likelihood, since neighbouring sites share pixels
    rank: Array  # classes that no stroke numbers are sorted by this


@dataclass(frozen=True)
class SiteParameters:
    c2: Array
    labels: Array  # the finest sites when the rest was measured
    cascades: list[CascadePosterior]
    appearance: Appearance

    @property
    def evidence(self) -> Sequence[Array]:
        return self.appearance.evidence


class SiteModel(ABC):
    numbered = roams = False
    doubt: Callable[[Array, Array, Lattice], Array] | None = None
    bonds: Sequence[Array] | None = None
    granularity_limit: Array | None = None

    def __init__(self, cues: Cues, settings: Settings) -> None:
        self._cues, self._settings, self._laws = cues, settings, ScalingLaws(cues)
        self.lattice = cues.lattice

    def _on_cue_sites(self, labels: Array, n_classes: int) -> Array:
        if self.lattice == self._cues.lattice:
            return labels
        return pool_labels(labels, self._cues.lattice.per_site(self.lattice), n_classes)

    @abstractmethod
    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        """The next draw of the classes' looks, given the finest labels."""

    def update(
        self, previous: SiteParameters | None, labels: Sequence[Array], rng: np.random.Generator, refresh: bool
    ) -> SiteParameters:
        if previous is None or (refresh and not np.array_equal(labels[0], previous.labels)):
            measured, count = labels[0], self._settings.n_classes
            cascades = self._laws.cascades(self._on_cue_sites(measured, count), count)
            appearance = self._appearance(previous.appearance if previous else None, measured, rng)
        else:
            measured, cascades, appearance = previous.labels, previous.cascades, previous.appearance
        return SiteParameters(np.array([cascade.draw(rng) for cascade in cascades]), measured, cascades, appearance)

    def rank(self, parameters: SiteParameters, c2: Array) -> Array:
        return parameters.appearance.rank

    def scaling(self, labels: Array, n_classes: int) -> Scaling:
        return self._laws.scaling(self._on_cue_sites(labels, n_classes), n_classes)
