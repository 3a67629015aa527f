"""The Gibbs sampler, shared by every model.

A step returns a new chain and leaves the old one intact, random state included. Any state can
therefore be kept, shown on another thread or resumed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import repeat
from mfseg.image.prepared import PreparedImage
from mfseg.sampling.clusters import find_evidence_zones, flip_clusters
from mfseg.sampling.model import Classes, Model, Parameters
from mfseg.sampling.potts import build_pyramid, strip_frame, sweep, update_granularity
from mfseg.settings import Resolved

_SCATTER = 0.3  # of a later chain's start, so that agreeing with the first means something
_BLOCKS = 8  # along each axis, in a scattered start
_ENOUGH_SWEEPS = 30  # after these, labels that have settled are redrawn only at each refresh


@dataclass(frozen=True)
class Problem:
    """What all chains of a run share."""

    prepared: PreparedImage
    model: Model
    settings: Resolved
    scribbles: Array | None  # on pixels
    site_scribbles: Array | None  # the same on the finest sites
    classes: Classes | None


@dataclass(frozen=True)
class Visits:
    """How often each site has held each label, over `total` label pyramids."""

    n_classes: int
    total: int = 0
    counts: tuple[Array, ...] = ()  # (K, *sites) for each level, in the narrowest type that holds the total

    def add(self, labels: list[Array]) -> Visits:
        """Return the counts with one more pyramid."""
        total = self.total + 1
        dtype = np.min_scalar_type(total)
        classes = np.arange(1, self.n_classes + 1, dtype=np.uint8)
        counts = []
        for index, level in enumerate(labels):
            visits = np.equal.outer(classes, level).view(np.uint8).astype(dtype, copy=False)
            if self.counts:
                visits += self.counts[index]
            counts.append(visits)
        return Visits(self.n_classes, total, tuple(counts))


@dataclass(frozen=True)
class Chain:
    """The state of one Markov chain after some iterations."""

    iteration: int
    labels: list[Array]  # of each level, the finest first, with a frame of zeros (see potts.py)
    parameters: Any  # the `Parameters` of the model
    granularity: Array
    visits: Visits  # since burn-in
    random_state: Mapping[str, Any]


def scatter_labels(labels: Array, n_classes: int, share: float, rng: np.random.Generator) -> Array:
    """Return the labels with this share of their large blocks given to a class at random."""
    block_sides = tuple(math.ceil(side / _BLOCKS) for side in labels.shape)
    grid_shape = (_BLOCKS,) * labels.ndim
    block_labels = rng.integers(1, n_classes + 1, grid_shape, np.uint8)
    block_labels *= rng.random(grid_shape) < share
    new_labels = repeat(block_labels, block_sides, labels.shape)
    return np.where((new_labels > 0) & (labels > 0), new_labels, labels)


def start_chain(problem: Problem, number: int) -> Chain:
    """Return a chain at the model's own start. Every chain but the first is scattered from there."""
    model = problem.model
    n_classes = problem.settings.n_classes
    rng = np.random.default_rng([problem.settings.seed, number])
    finest = model.start(rng)
    if number > 0:
        finest = scatter_labels(finest, n_classes, _SCATTER, rng)
    if problem.site_scribbles is not None:
        finest = np.where(problem.site_scribbles > 0, problem.site_scribbles, finest)

    granularity = problem.classes._granularity if problem.classes else model.granularity
    labels = build_pyramid(finest, len(granularity) - 1, n_classes)
    parameters = _draw_parameters(model, None, labels, rng, refresh=True)
    return Chain(0, labels, parameters, granularity, Visits(n_classes), rng.bit_generator.state)


def step(problem: Problem, chain: Chain, rng: np.random.Generator) -> Chain:
    """Return the chain after one more iteration, as in León-López et al. (2025) and docs/method.md.

    The labels z are drawn from p(z | parameters, granularity), and then the parameters from p(parameters | z).
    During burn-in the granularity also takes one gradient step.
    """
    model = problem.model
    settings = problem.settings
    iteration = chain.iteration + 1
    is_burning_in = iteration <= settings.burn_in
    refresh = iteration % settings.refresh_every == 0
    evidence = chain.parameters.evidence
    granularity = chain.granularity
    constraints = (problem.site_scribbles, model.pair_weights)
    rng.bit_generator.state = chain.random_state  # this is several times quicker than making a generator

    labels = chain.labels
    visits = chain.visits
    is_resting = model.fixed_evidence and iteration > settings.burn_in + _ENOUGH_SWEEPS
    if refresh or not is_resting:
        labels, _ = sweep(labels, evidence, granularity, settings.n_classes, rng, *constraints)
        if not is_burning_in:
            visits = visits.add(labels)

    # A cluster move costs ten sweeps, so it is made only at iterations 1, 2, 4, 8 and so on.
    is_power_of_two = iteration.bit_count() == 1
    if is_burning_in and model.learns_classes and is_power_of_two:
        flip_clusters(labels, evidence, find_evidence_zones(evidence, rng), granularity, rng, *constraints)
        refresh = True

    parameters = _draw_parameters(model, chain.parameters, labels, rng, refresh)

    limit = model.granularity_limit
    if is_burning_in and problem.classes is None and limit is not None:
        assert model.pair_weights is None  # the estimate counts every pair alike
        granularity = update_granularity(granularity, labels, settings.n_classes, iteration, limit, rng)
    return Chain(iteration, labels, parameters, granularity, visits, rng.bit_generator.state)


def _draw_parameters(
    model: Model, previous: Parameters | None, labels: list[Array], rng: np.random.Generator, refresh: bool
) -> Parameters:
    """Return the model's next parameters, given a framed pyramid of labels."""
    return model.update(previous, [strip_frame(level) for level in labels], rng, refresh)
