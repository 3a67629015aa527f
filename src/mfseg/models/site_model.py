"""What every model but the published one shares: c1 and c2 per class, measured on the sites of the features."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.lattice import Lattice
from mfseg.multifractal.cascade import CascadePosterior
from mfseg.multifractal.cumulants import Scaling
from mfseg.multifractal.ranges import Ranges
from mfseg.notices import Notice
from mfseg.settings import Resolved

FITTED_BEFOREHAND = Notice("model", "The classes were fitted beforehand.", "info")
_MOVED = 0.05  # the share of sites that must change class before ranges are chosen again


@dataclass(frozen=True)
class Appearance:
    """How the classes look, apart from their scaling laws."""

    evidence: Sequence[Array]
    weight: float  # of the log-likelihood, since neighbouring sites share pixels
    rank: Array  # classes that no scribble numbers are sorted by this


@dataclass(frozen=True)
class SiteParameters:
    c2: Array
    labels: Array  # the finest sites when the rest was measured
    cascades: list[CascadePosterior]
    appearance: Appearance
    ranges: tuple[int, ...]  # each class's scaling range
    ranged_on: Array  # the labels that those were chosen for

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

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self._space, self.lattice, self._settings.scaling_range == "found")

    @abstractmethod
    def _appearance(self, previous: Appearance | None, labels: Array, rng: np.random.Generator) -> Appearance:
        """The next draw of the classes' appearance, given the finest labels."""

    def update(
        self, previous: SiteParameters | None, labels: Sequence[Array], rng: np.random.Generator, refresh: bool
    ) -> SiteParameters:
        now, parameters = labels[0], previous
        if parameters is None or (refresh and not np.array_equal(now, parameters.labels)):
            appearance = self._appearance(previous.appearance if previous else None, now, rng)
            cascades, ranges, ranged_on = self._cascades(previous, now)
            parameters = SiteParameters(np.empty(0), now, cascades, appearance, ranges, ranged_on)
        return replace(parameters, c2=np.array([cascade.draw(rng) for cascade in parameters.cascades]))

    def _cascades(
        self, previous: SiteParameters | None, labels: Array
    ) -> tuple[list[CascadePosterior], tuple[int, ...], Array]:
        """Each class's posterior of c2, its range, and the labels that the ranges were chosen for."""
        if previous and np.count_nonzero(labels != previous.ranged_on) < _MOVED * np.count_nonzero(labels):
            return self._ranges.cascades(labels, previous.ranges), previous.ranges, previous.ranged_on
        ranges, cascades = self._ranges.choose(labels, self._settings.n_classes)
        return cascades, ranges, labels

    def rank(self, parameters: SiteParameters, c2: Array) -> Array:
        return parameters.appearance.rank

    def scaling(self, labels: Array, parameters: SiteParameters, order: Array) -> Scaling:
        return self._ranges.scaling(labels, [parameters.ranges[index] for index in order])
