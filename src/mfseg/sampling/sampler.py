"""The Gibbs sampler, shared by every model.

A step returns a new chain and leaves the old one intact, random state included. Any state can
therefore be kept, shown on another thread or resumed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import together
from mfseg.image.grids import repeat
from mfseg.image.prepared import PreparedImage
from mfseg.sampling.clusters import evidence_zones, flip_clusters
from mfseg.sampling.granularity import update_granularity
from mfseg.sampling.model import Classes, Model, Parameters
from mfseg.sampling.potts import build_pyramid, sweep_keys, sweeps, unframed
from mfseg.sampling.visits import Visits
from mfseg.settings import Settings

_SCATTER = 0.3  # of a later chain's start, so that agreeing with the first means something
_BLOCKS = 8
_ENOUGH_SWEEPS = 30  # after these, labels that have settled are redrawn only at each refresh
_MOST_AHEAD = 16  # sweeps in one go: each holds a pyramid, and a run stops only between goes


@dataclass(frozen=True)
class Problem:
    """What all chains of a run share."""

    prepared: PreparedImage
    model: Model
    settings: Settings
    scribbles: Array | None  # on pixels
    site_scribbles: Array | None  # the same on the finest sites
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
    if problem.site_scribbles is not None:
        finest = np.where(problem.site_scribbles > 0, problem.site_scribbles, finest)
    granularity = problem.classes._granularity if problem.classes else model.granularity
    labels = build_pyramid(finest, len(granularity) - 1, problem.settings.n_classes)
    parameters = _updated(model, None, labels, rng, True)
    return Chain(0, labels, parameters, granularity, Visits(problem.settings.n_classes), rng.bit_generator.state)


def steps(problem: Problem, chain: Chain, rng: np.random.Generator) -> list[Chain]:
    """The chain after each of its next few iterations, which are the same however many are made in one go.

    An iteration draws the labels, then the model's parameters, then granularity while burning in.
    """
    model, settings, iteration = problem.model, problem.settings, chain.iteration + 1
    rng.bit_generator.state = chain.random_state  # several times quicker than making a generator
    if iteration <= settings.burn_in:
        return [_burning_step(problem, chain, rng)]
    if model.settles and iteration > settings.burn_in + _ENOUGH_SWEEPS and iteration % settings.refresh_every:
        parameters = _updated(model, chain.parameters, chain.labels, rng, False)
        return [replace(chain, iteration=iteration, parameters=parameters, random_state=rng.bit_generator.state)]
    return _kept_steps(problem, chain, _last_alike(problem, iteration), rng)


def _last_alike(problem: Problem, iteration: int) -> int:
    """The last iteration that can be swept in one go with this one, since it has the same evidence."""
    model, settings = problem.model, problem.settings
    if not model.steady:
        return iteration
    last = min(iteration + -iteration % settings.refresh_every, iteration + _MOST_AHEAD - 1, settings.n_iter)
    return max(min(last, settings.burn_in + _ENOUGH_SWEEPS), iteration) if model.settles else last


def _kept_steps(problem: Problem, chain: Chain, last: int, rng: np.random.Generator) -> list[Chain]:
    model, parameters, n_levels = problem.model, chain.parameters, len(chain.labels)
    iterations = range(chain.iteration + 1, last + 1)
    keys, draws = [sweep_keys(n_levels, rng)], []
    for _ in iterations[:-1]:  # these draws read no labels, so they need not wait for them
        parameters = _updated(model, parameters, chain.labels, rng, False)
        draws.append((parameters, rng.bit_generator.state))
        keys.append(sweep_keys(n_levels, rng))
    drawn = _swept(problem, chain, keys)
    _, *visits = accumulate(drawn, Visits.added, initial=chain.visits)
    update = partial(_updated, model, parameters, drawn[-1], rng, last % problem.settings.refresh_every == 0)
    if visits[-1].is_due:  # a refresh shares its work unevenly, and counting fills the gaps
        parameters, visits[-1] = together(update, visits[-1].caught_up)
    else:
        parameters = update()
    draws.append((parameters, rng.bit_generator.state))
    return [
        Chain(iteration, labels, parameters, chain.granularity, visited, random_state)
        for iteration, labels, visited, (parameters, random_state) in zip(iterations, drawn, visits, draws, strict=True)
    ]


def _burning_step(problem: Problem, chain: Chain, rng: np.random.Generator) -> Chain:
    model, settings, iteration = problem.model, problem.settings, chain.iteration + 1
    (labels,) = _swept(problem, chain, [sweep_keys(len(chain.labels), rng)])
    flips = model.roams and iteration.bit_count() == 1  # ever more rarely: a flip costs as much as ten sweeps
    evidence, granularity = chain.parameters.evidence, chain.granularity
    if flips:
        flip_clusters(
            labels,
            evidence,
            evidence_zones(evidence, rng),
            granularity,
            rng,
            problem.site_scribbles,
            model.pair_weights,
        )
    parameters = _updated(model, chain.parameters, labels, rng, flips or iteration % settings.refresh_every == 0)
    if problem.classes is None and model.granularity_limit is not None:
        assert model.pair_weights is None  # the estimate counts every pair alike
        granularity = update_granularity(
            granularity, labels, settings.n_classes, iteration, model.granularity_limit, rng
        )
    return Chain(iteration, labels, parameters, granularity, chain.visits, rng.bit_generator.state)


def _swept(problem: Problem, chain: Chain, keys: list[Array]) -> list[list[Array]]:
    evidence, n_classes = chain.parameters.evidence, problem.settings.n_classes
    return sweeps(
        chain.labels, evidence, chain.granularity, n_classes, keys, problem.site_scribbles, problem.model.pair_weights
    )[0]


def _updated(
    model: Model, previous: Parameters | None, labels: list[Array], rng: np.random.Generator, refresh: bool
) -> Parameters:
    return model.update(previous, [unframed(level) for level in labels], rng, refresh)
