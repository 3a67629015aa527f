"""The chains of a run taken together: matching their classes, and pooling how often each site held each label."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg.image.grids import choose_labels, count_overlaps, one_hot
from mfseg.sampling.convergence import LEAST_OVERLAP, measure_overlap
from mfseg.sampling.potts import strip_frame
from mfseg.sampling.sampler import Chain, Problem


class PooledChains:
    """Each chain numbers its classes in its own way. All that is returned here has the numbers that are reported."""

    def __init__(self, problem: Problem, chains: Sequence[Chain]) -> None:
        self._problem = problem
        self._chains = chains
        self._n_classes = problem.settings.n_classes

    @cached_property
    def probabilities(self) -> Array:
        """The (K, *sites) probabilities of the labels on the finest level."""
        return self._pool_visits(0)

    @cached_property
    def labels(self) -> Array:
        """The most probable label of each site on the finest level."""
        return choose_labels(self.probabilities, self._valid_sites)

    def list_scale_labels(self) -> dict[int, Array]:
        """Return the most probable labels of each level, by the size of its sites in pixels."""
        by_size = {}
        for level, framed in enumerate(self._chains[0].labels):
            site_size = self._problem.model.lattice.size * 2**level
            by_size[site_size] = choose_labels(self._pool_visits(level), strip_frame(framed) > 0)
        return by_size

    @cached_property
    def chain_labels(self) -> list[Array]:
        """Each chain's own most frequent labels on the finest level."""
        return [
            choose_labels(self._count_visits(chain, 0)[order], self._valid_sites)
            for chain, order in zip(self._chains, self.orders, strict=True)
        ]

    @cached_property
    def overlaps(self) -> list[float]:
        """How well each chain's labels agree with those of the first."""
        if len(self._chains) == 1:
            return [1.0]
        return [measure_overlap(self.chain_labels[0], labels, self._n_classes) for labels in self.chain_labels]

    @cached_property
    def agreeing(self) -> list[int]:
        """The chains that the result rests on. One that its start left elsewhere is reported, but not pooled."""
        return [index for index, overlap in enumerate(self.overlaps) if overlap >= LEAST_OVERLAP]

    @cached_property
    def orders(self) -> list[Array]:
        """For each chain, its own index of each reported class.

        Classes that are saved or painted keep their numbers. The first chain's other classes are sorted as the model
        ranks them, with the empty ones last. Those of a later chain are matched to the first's by their overlap.
        """
        problem = self._problem
        indices = np.arange(self._n_classes)
        if problem.classes or problem.model.numbered:
            return [indices] * len(self._chains)

        free = indices
        if problem.site_scribbles is not None:
            free = np.setdiff1d(indices, np.unique(problem.site_scribbles).astype(int) - 1)
        own_labels = [choose_labels(self._count_visits(chain, 0), self._valid_sites) for chain in self._chains]
        is_present = np.array([(own_labels[0] == index + 1).any() for index in indices])
        ranks = np.where(is_present, problem.model.rank(self._chains[0].parameters), np.inf)
        first_order = indices.copy()
        first_order[free] = free[np.argsort(ranks[free], kind="stable")]

        orders = [first_order]
        for labels in own_labels[1:]:
            overlaps = count_overlaps(own_labels[0], labels, self._n_classes)
            _, matches = linear_sum_assignment(overlaps[np.ix_(first_order[free], free)], maximize=True)
            order = indices.copy()
            order[free] = free[matches]
            orders.append(order)
        return orders

    @cached_property
    def _valid_sites(self) -> Array:
        return strip_frame(self._chains[0].labels[0]) > 0

    def _count_visits(self, chain: Chain, level: int) -> Array:
        """Return (K, *sites) counts in the chain's own order. During burn-in, its current labels count once."""
        if not chain.visits.total:
            return one_hot(strip_frame(chain.labels[level]), self._n_classes)
        return np.stack([strip_frame(counts) for counts in chain.visits.counts[level]], dtype=np.float32)

    def _pool_visits(self, level: int) -> Array:
        """Return the (K, *sites) share of the kept iterations in which each site of a level held each label."""
        visits = [self._count_visits(self._chains[index], level)[self.orders[index]] for index in self.agreeing]
        totals = np.sum(visits, axis=0)
        return np.asarray(totals / np.maximum(totals.sum(axis=0), 1))
