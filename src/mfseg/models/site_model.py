"""What every model but the published one shares: an appearance for each class, on the sites of the features."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.lattice import Lattice
from mfseg.notices import Notice
from mfseg.settings import Resolved

FITTED_BEFOREHAND = Notice("model", "The classes were fitted beforehand.", "info")


@dataclass(frozen=True)
class Appearance:
    """How the classes look."""

    evidence: Sequence[Array]
    weight: float  # of the log-likelihood, since neighbouring sites share pixels
    rank: Array  # classes that no scribble numbers are sorted by this


@dataclass(frozen=True)
class SiteParameters:
    labels: Array  # the finest sites when the appearance was measured
    appearance: Appearance

    @property
    def evidence(self) -> Sequence[Array]:
        return self.appearance.evidence


class SiteModel(ABC):
    numbered = learns_classes = fixed_evidence = False
    calibration: Callable[[Array, Array, Lattice], Array] | None = None
    pair_weights: Sequence[Array] | None = None
    granularity_limit: Array | None = None

    def __init__(self, space: ScaleSpace, settings: Resolved) -> None:
        self._space, self._settings = space, settings
        self.lattice = space.lattice
        self.notices: list[Notice] = []

    @abstractmethod
    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        """The next draw of the classes' appearance, given the finest labels."""

    def update(
        self, previous: SiteParameters | None, labels: Sequence[Array], rng: np.random.Generator, refresh: bool
    ) -> SiteParameters:
        finest = labels[0]
        if previous is None:
            return SiteParameters(finest, self._appearance(None, finest, rng))
        if refresh and not np.array_equal(finest, previous.labels):
            return SiteParameters(finest, self._appearance(previous.appearance, finest, rng))
        return previous

    def rank(self, parameters: SiteParameters) -> Array:
        return parameters.appearance.rank
