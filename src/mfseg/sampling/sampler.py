"""The Gibbs sampler, shared by every model.

A step returns a new chain and leaves the old one intact, random state included. Any state can
therefore be kept, shown on another thread or resumed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfseg.analysis.grids import repeat
from mfseg.analysis.picture import Picture
from mfseg.compute import Array
from mfseg.sampling.clusters import evidence_zones, flip_clusters
from mfseg.sampling.granularity import update_granularity
from mfseg.sampling.model import Classes, Model, Parameters
from mfseg.sampling.potts import build_pyramid, sweep, unframed
from mfseg.sampling.visits import Visits
from mfseg.settings import Settings

_SCATTER = 0.3  # of a later chain's start, so that agreeing with the first means something
_BLOCKS = 8
_ENOUGH_SWEEPS = 30  # after these, labels that have settled are redrawn only at each refresh


@dataclass(frozen=True)
class Problem:
    """What all chains of a run share."""

    picture: Picture
    model: Model
    settings: Settings
    scribbles: Array | None  # on pixels
    dabs: Array | None  # the same on the finest sites
    classes: Classes | None


@dataclass(frozen=True)
class Chain:
    iteration: int
    labels: list[Array]  # a framed pyramid
    parameters: Parameters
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
    if number and model.roams:
        finest = scattered(finest, problem.settings.n_classes, _SCATTER, rng)
    if problem.dabs is not None:
        finest = np.where(problem.dabs > 0, problem.dabs, finest)
    granularity = problem.classes._granularity if problem.classes else model.granularity
    labels = build_pyramid(finest, len(granularity) - 1, problem.settings.n_classes)
    parameters = model.update(None, [unframed(level) for level in labels], rng, True)
    return Chain(0, labels, parameters, granularity, Visits(problem.settings.n_classes), rng.bit_generator.state)


def step(problem: Problem, chain: Chain, rng: np.random.Generator) -> Chain:
    """One iteration: labels, then the model's parameters, then granularity while burning in."""
    model, settings, iteration = problem.model, problem.settings, chain.iteration + 1
    rng.bit_generator.state = chain.random_state  # several times quicker than making a generator
    if model.settles and iteration > settings.burn_in + _ENOUGH_SWEEPS and iteration % settings.refresh_every:
        parameters = model.update(chain.parameters, [unframed(level) for level in chain.labels], rng, False)
        return replace(chain, iteration=iteration, parameters=parameters, random_state=rng.bit_generator.state)
    labels = [level.copy() for level in chain.labels]
    sweep(labels, chain.parameters.evidence, chain.granularity, settings.n_classes, rng, problem.dabs, model.bonds)
    refresh = iteration % settings.refresh_every == 0
    if (
        model.roams and iteration.bit_count() == 1 and iteration <= settings.burn_in
    ):  # ever more rarely: a flip costs as much as ten sweeps
        evidence, refresh = chain.parameters.evidence, True
        flip_clusters(
            labels, evidence, evidence_zones(evidence, rng), chain.granularity, rng, problem.dabs, model.bonds
        )
    parameters = model.update(chain.parameters, [unframed(level) for level in labels], rng, refresh)
    granularity, visits = chain.granularity, chain.visits
    if iteration > settings.burn_in:
        visits = visits.added(labels)
    elif problem.classes is None and model.granularity_limit is not None:
        assert model.bonds is None  # the estimate counts every pair alike
        granularity = update_granularity(
            granularity, labels, settings.n_classes, iteration, model.granularity_limit, rng
        )
    return Chain(iteration, labels, parameters, granularity, visits, rng.bit_generator.state)
