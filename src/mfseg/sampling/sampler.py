"""The Gibbs sampler, shared by every model.

A step returns a new chain and leaves the old one intact, random state included. Any state can
therefore be kept, shown on another thread or resumed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import repeat
from mfseg.image.prepared import PreparedImage
from mfseg.sampling.clusters import find_evidence_zones, flip_clusters
from mfseg.sampling.granularity import update_granularity
from mfseg.sampling.model import Classes, Model, Parameters
from mfseg.sampling.potts import build_pyramid, strip_frame, sweep
from mfseg.sampling.visits import Visits
from mfseg.settings import Resolved

_SCATTER = 0.3  # of a later chain's start, so that agreeing with the first means something
_BLOCKS = 8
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
class Chain:
    iteration: int
    labels: list[Array]  # a framed pyramid
    parameters: Any  # the `Parameters` of the model
    granularity: Array
    visits: Visits  # since burn-in
    random_state: Mapping[str, Any]


def scattered(labels: Array, n_classes: int, share: float, rng: np.random.Generator) -> Array:
    """`labels` with this share of large blocks given to a class at random."""
    factors = tuple(-(-side // _BLOCKS) for side in labels.shape)
    shape = (_BLOCKS,) * labels.ndim
    blocks = rng.integers(1, n_classes + 1, shape, np.uint8) * (rng.random(shape) < share)
    changed = repeat(blocks, factors, labels.shape)
    return np.where((changed > 0) & (labels > 0), changed, labels)


def start_chain(problem: Problem, number: int) -> Chain:
    model, rng = problem.model, np.random.default_rng([problem.settings.seed, number])
    finest = model.start(rng)
    if number > 0:
        finest = scattered(finest, problem.settings.n_classes, _SCATTER, rng)
    if problem.site_scribbles is not None:
        finest = np.where(problem.site_scribbles > 0, problem.site_scribbles, finest)
    granularity = problem.classes._granularity if problem.classes else model.granularity
    labels = build_pyramid(finest, len(granularity) - 1, problem.settings.n_classes)
    parameters = _updated(model, None, labels, rng, True)
    return Chain(0, labels, parameters, granularity, Visits(problem.settings.n_classes), rng.bit_generator.state)


def step(problem: Problem, chain: Chain, rng: np.random.Generator) -> Chain:
    """One iteration: draw the labels, then the model's parameters, then the granularity while burning in."""
    model, settings, iteration = problem.model, problem.settings, chain.iteration + 1
    labels, evidence, granularity, visits = chain.labels, chain.parameters.evidence, chain.granularity, chain.visits
    burning, refresh = iteration <= settings.burn_in, iteration % settings.refresh_every == 0
    constraints = problem.site_scribbles, model.pair_weights
    rng.bit_generator.state = chain.random_state  # several times quicker than making a generator

    if refresh or not model.fixed_evidence or iteration <= settings.burn_in + _ENOUGH_SWEEPS:
        labels, _ = sweep(labels, evidence, granularity, settings.n_classes, rng, *constraints)
        visits = visits if burning else visits.added(labels)
    if burning and model.learns_classes and iteration.bit_count() == 1:  # 1, 2, 4…: a flip costs ten sweeps
        flip_clusters(labels, evidence, find_evidence_zones(evidence, rng), granularity, rng, *constraints)
        refresh = True
    parameters = _updated(model, chain.parameters, labels, rng, refresh)
    if burning and problem.classes is None and model.granularity_limit is not None:
        assert model.pair_weights is None  # the estimate counts every pair alike
        limit = model.granularity_limit
        granularity = update_granularity(granularity, labels, settings.n_classes, iteration, limit, rng)
    return Chain(iteration, labels, parameters, granularity, visits, rng.bit_generator.state)


def _updated(
    model: Model, previous: Parameters | None, labels: list[Array], rng: np.random.Generator, refresh: bool
) -> Parameters:
    return model.update(previous, [strip_frame(level) for level in labels], rng, refresh)
