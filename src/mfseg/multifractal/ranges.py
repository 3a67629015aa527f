"""Each class's scaling range: the finest scales over which it follows a law that noise has not flattened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import pool_labels
from mfseg.image.lattice import Lattice
from mfseg.image.units import NothingToAnalyse
from mfseg.multifractal.cascade import CascadePosterior
from mfseg.multifractal.cumulants import Cumulant, Scaling
from mfseg.multifractal.laws import ScalingLaws
from mfseg.settings import coarsest_scale

_COARSEST_START = 4
_ENOUGH_FREEDOM = 150  # with less, a coarser range would pass for want of a test
_MOST_DAMPING = 0.7
_SLACK, _SIGMAS = 0.08, 2.5  # how much weaker c2 may be than over the next range: a share, and standard errors


class Ranges:
    """The estimator for labels on `lattice`, over the features' own scales or, if `found`, over each class's."""

    def __init__(self, space: ScaleSpace, lattice: Lattice, found: bool) -> None:
        self._space, self._lattice = space, lattice
        coarsest = coarsest_scale(space.prepared.valid.shape)
        later = [(first, first + 2) for first in range(2, min(_COARSEST_START, coarsest - 2) + 1)]
        self._ranges = [(1, min(3, coarsest)), *later] if found else [space.pair]
        self._laws: dict[int, ScalingLaws | None] = {}

    def choose(self, labels: Array, n_classes: int) -> tuple[tuple[int, ...], list[CascadePosterior]]:
        """The index of each class's range, the first where none will do; and its posterior of c2 there."""
        chosen: list[int | None] = [None] * n_classes
        by_range = [self._cascades(0, labels, n_classes)]
        for index in range(len(self._ranges) if len(self._ranges) > 1 else 0):
            if not by_range[index] or (laws := self._laws_of(index)) is None:
                break
            following = self._cascades(index + 1, labels, n_classes)
            failures = laws.failures(self._on(laws, labels, n_classes) * ~laws.flat, by_range[index], strict=index > 0)
            for k, cascade in enumerate(by_range[index]):
                sound = index == 0 or (cascade.freedom >= _ENOUGH_FREEDOM and cascade.damping >= _MOST_DAMPING)
                if chosen[k] is None and sound and not failures[k]:
                    chosen[k] = None if following and _is_weaker(cascade, following[k]) else index
            if None not in chosen:
                break
            by_range.append(following)
        ranges = tuple(index or 0 for index in chosen)
        return ranges, [by_range[index][k] for k, index in enumerate(ranges)]

    def scales(self, index: int) -> tuple[int, int]:
        return self._ranges[index]

    def cascades(self, labels: Array, chosen: Sequence[int]) -> list[CascadePosterior]:
        by_range = {index: self._cascades(index, labels, len(chosen)) for index in set(chosen)}
        return [by_range[index][k] for k, index in enumerate(chosen)]

    def scaling(self, labels: Array, chosen: Sequence[int]) -> Scaling:
        count, by_range = len(chosen), {}
        for index in {0, *chosen}:
            laws = self._laws_of(index)
            assert laws is not None
            by_range[index] = laws.scaling(self._on(laws, labels, count), count)
        own = [by_range[index] for index in chosen]
        failures = [one.failures[k] for k, one in enumerate(own)]
        if len(self._ranges) > 1 and 0 in chosen:
            pairs = zip(self._cascades(0, labels, count), self._cascades(1, labels, count), strict=False)
            for k, pair in enumerate(pairs):
                if chosen[k] == 0 and not failures[k] and _is_weaker(*pair):
                    failures[k] = "does not follow a scaling law: it is patchier at coarse scales than at fine ones"
        first, second = (_joined([one.cumulants[n] for one in own], by_range[0].cumulants[n]) for n in (0, 1))
        return Scaling(
            np.array([one.c1[k] for k, one in enumerate(own)]),
            np.array([one.c1_error[k] for k, one in enumerate(own)]),
            (first, second),
            failures,
            np.array([one.ranges[k] for k, one in enumerate(own)]),
            np.array([one.flat_shares[k] for k, one in enumerate(own)]),
        )

    def _laws_of(self, index: int) -> ScalingLaws | None:
        if index not in self._laws and index < len(self._ranges):
            try:
                self._laws[index] = ScalingLaws(self._space.over(self._ranges[index]))
            except NothingToAnalyse:
                self._laws[index] = None
        return self._laws.get(index)

    def _cascades(self, index: int, labels: Array, n_classes: int) -> list[CascadePosterior]:
        laws = self._laws_of(index)
        return laws.cascades(self._on(laws, labels, n_classes) * ~laws.flat, n_classes) if laws else []

    def _on(self, laws: ScalingLaws, labels: Array, n_classes: int) -> Array:
        space = laws.space
        if space.lattice.size <= self._lattice.size:
            return space.lattice.take_labels(labels, self._lattice, space.valid, n_classes)
        pure = space.lattice.size > self._space.lattice.size
        return pool_labels(labels, space.lattice.per_site(self._lattice), n_classes, pure)


def _is_weaker(own: CascadePosterior, coarser: CascadePosterior) -> bool:
    if not own.freedom or coarser.freedom < _ENOUGH_FREEDOM:
        return False
    low, middle = -coarser.quantile(0.84), -coarser.quantile(0.5)
    return -own.quantile(0.5) < (1 - _SLACK) * middle - _SIGMAS * (middle - low) - 0.002


def _joined(own: Sequence[Cumulant], finest: Cumulant) -> Cumulant:
    """One table of all scales, in which each class has the values of its own range."""
    scales = np.arange(finest.scales[0], max(one.scales[-1] for one in own) + 1)
    values = np.full((len(own), len(scales)), np.nan)
    for k, one in enumerate(own):
        for source in (finest, one):
            values[k, source.scales - scales[0]] = source.values[k]
    return replace(finest, scales=scales, values=values, fitted=np.array([one.fitted[k] for k, one in enumerate(own)]))
