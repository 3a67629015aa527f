"""A run's states, one for each iteration, and the summaries that can be read from any of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import Item, Output, one_thread, parallel_map, run_on_strips
from mfseg.image.channels import measure_band_importance
from mfseg.image.grids import choose_labels, enlarge, one_hot
from mfseg.multifractal.laws import LabelledImage, Law, get_asked_range
from mfseg.notices import in_sentences
from mfseg.sampling.areas import compute_area_intervals
from mfseg.sampling.convergence import SettlingWatch
from mfseg.sampling.estimates import Draws, SamplesC2, build_estimate, draw_c2
from mfseg.sampling.model import Classes
from mfseg.sampling.pooling import PooledChains
from mfseg.sampling.results import Estimate, Result
from mfseg.sampling.sampler import Chain, Problem, start_chain, step
from mfseg.settings import Settings, count_iterations

_THREADED_SITES = 60_000  # within a chain of fewer, threads lose more to the GIL than they gain


@dataclass(frozen=True)
class Task(Problem):
    """A problem, with the classes that its results report."""

    applied: Classes | None = None  # as they were given
    # Without those, this adds to the fitted classes what they learn from the final labels of the pixels.
    complete_classes: Callable[[Classes, Array], Classes] | None = None


def run(problem: Task) -> Iterator[State]:
    """Yield the state after each iteration of the sampler."""
    chains = _map_over_chains(problem, partial(start_chain, problem), range(problem.settings.n_chains))
    yield from _advance(problem, chains, None)


def _map_over_chains(problem: Problem, work: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Return `work` of each chain's item. Chains run side by side, and only a large one uses threads within itself."""
    is_small = math.prod(problem.model.lattice.shape) < _THREADED_SITES

    def work_on_chain(item: Item) -> Output:
        with one_thread(is_small):
            return work(item)

    return parallel_map(work_on_chain, items)


def _advance(problem: Task, chains: Sequence[Chain], earlier_trace: Array | None) -> Iterator[State]:
    """Yield states until the chains have done `n_iter` iterations, or have settled if that was left open."""
    settings = problem.settings
    n_classes = settings.n_classes
    samples_c2 = isinstance(problem.model, SamplesC2)
    # Each row holds the draw of c2, where the model makes one, and then the granularity.
    trace = np.full((len(chains), settings.n_iter, n_classes + len(chains[0].granularity)), np.nan)
    if earlier_trace is not None:
        trace[:, : chains[0].iteration] = earlier_trace
    generators = [np.random.default_rng(0) for _ in chains]  # each step gives them its chain's random state
    watch = SettlingWatch(settings)

    is_settled = False
    while chains[0].iteration < settings.n_iter and not is_settled:
        chains = _map_over_chains(problem, lambda pair: step(problem, *pair), zip(chains, generators, strict=True))
        n_done = chains[0].iteration
        for row, chain in zip(trace[:, n_done - 1], chains, strict=True):
            row[n_classes:] = chain.granularity
            if samples_c2:
                row[:n_classes] = chain.parameters.c2
        is_settled = settings.open_n_iter and watch.has_settled(chains)
        yield State(problem, chains, trace[:, :n_done])


def _normalise(probabilities: Array, valid: Array) -> None:
    """Scale (K, ...) probabilities in place, so that they sum to 1 where `valid`, and to 0 elsewhere."""

    def scale_strip(rows: slice) -> None:
        probabilities[:, rows] *= valid[rows] / np.maximum(probabilities[:, rows].sum(axis=0), 1e-30)

    run_on_strips(scale_strip, valid.shape)


class State:
    """The sampler after one iteration. It never changes, and its summaries are computed on demand.

    Examples
    --------
    >>> import mfseg
    >>> image = mfseg.read_image("sample_data/two_classes.tif")
    >>> *_, state = mfseg.iterate(image, n_iter=40)
    >>> *_, later = state.resume(50)
    >>> later.result().settings.n_iter
    50
    """

    def __init__(self, problem: Task, chains: Sequence[Chain], trace: Array) -> None:
        self._problem = problem
        self._chains = chains
        self._pooled = PooledChains(problem, chains)
        self._trace = trace
        self._n_classes = problem.settings.n_classes

    @property
    def iteration(self) -> int:
        """The number of iterations that are done, from 1 to `settings.n_iter`."""
        return self._chains[0].iteration

    @property
    def settings(self) -> Settings:
        """The settings of the run. With n_iter="auto", `n_iter` is the most that it may take."""
        return replace(self._problem.settings, open_n_iter=False, open_burn_in=False).reported()

    @property
    def model(self) -> str:
        """The name of the model that is used."""
        return self._problem.model.name

    @property
    def reason(self) -> str:
        """Why that model is used."""
        return in_sentences(self._problem.model.notices)

    @cached_property
    def labels(self) -> Array:
        """A quick (H, W) preview of the labels, without the final placing of borders."""
        return self._preview_labels(self._pooled.probabilities)

    @property
    def c2_trace(self) -> Array:
        """The draws of c2 so far, as in `Result`."""
        return self.estimate().c2_trace

    @property
    def granularity_trace(self) -> Array:
        """The granularity at each iteration so far, as in `Result`."""
        return self._trace[:, :, self._n_classes :]

    def estimate(self) -> Estimate:
        """Return the statistics of the classes so far. This is quicker than `result`."""
        return self._preview_estimate

    def resume(self, n_iter: int) -> Iterator[State]:
        """Carry on to `n_iter` iterations in all, exactly as a run of that length would have."""
        settings = self._problem.settings
        n_iter, burn_in = count_iterations(replace(settings.reported(), n_iter=n_iter))  # this also checks n_iter
        if n_iter <= self.iteration:
            raise ValueError(f"n_iter ({n_iter}) must be more than the {self.iteration} iterations already done.")
        problem = replace(self._problem, settings=replace(settings, n_iter=n_iter, burn_in=burn_in, open_n_iter=False))
        if burn_in != settings.burn_in:  # it follows the length of a short run, which is quick to do again
            return islice(run(problem), self.iteration, None)
        return _advance(problem, self._chains, self._trace)

    def result(self) -> Result:
        """Return the full result so far."""
        problem = self._problem
        settings = self.settings
        if self.iteration > problem.settings.burn_in:  # a run stopped sooner has no settings that would reproduce it
            settings = replace(settings, n_iter=self.iteration)
        channels = problem.prepared.raw_channels
        probabilities = self._find_pixel_probabilities()
        labels = choose_labels(probabilities, problem.prepared.valid)
        estimate = self._measure(labels)
        return Result(
            **vars(estimate),
            area_interval=compute_area_intervals(probabilities, labels, estimate.area),
            labels=labels,
            probabilities=probabilities,
            model=problem.model.name,
            reason=self.reason,
            settings=settings,
            classes=self._describe_classes(labels),
            granularity_trace=self.granularity_trace.copy(),
            scale_labels=self._pooled.list_scale_labels(),
            band_importance=None if channels is None else measure_band_importance(channels, labels, self._n_classes),
            left_out=None if problem.prepared.left_out is None else problem.prepared.left_out > 0,
        )

    def _describe_classes(self, labels: Array) -> Classes:
        """Return the classes that were applied, or else those that the first chain has fitted."""
        problem = self._problem
        if problem.applied:
            return problem.applied._for_any_image()
        settings = problem.settings
        chain = self._chains[0]
        fitted = Classes(
            n_classes=self._n_classes,
            model=problem.model.name,
            scales=settings.scales,
            _vanishing_moments=settings.vanishing_moments,
            _integration=settings.integration,
            _units=problem.prepared.units,
            _granularity=chain.granularity,
            _arrays=problem.model.describe(self._pooled.labels, chain.parameters, self._pooled.orders[0]),
        )
        if problem.complete_classes:
            return problem.complete_classes(fitted, labels)
        return fitted

    def _find_pixel_probabilities(self) -> Array:
        """Carry the probabilities from the sites to the (K, H, W) pixels. A painted pixel is certain of its class."""
        problem = self._problem
        evidence = self._chains[0].parameters.evidence[0][self._pooled.orders[0]]
        probabilities = problem.model.to_pixels(self._pooled.probabilities, evidence)
        # Sites outside the mask hold zeros, which interpolation mixes in.
        if problem.model.calibration:
            _normalise(probabilities, problem.prepared.valid)
            probabilities = problem.model.calibration(probabilities, self._pooled.labels, problem.model.lattice)
        _normalise(probabilities, problem.prepared.valid)
        if problem.scribbles is not None:
            painted = np.flatnonzero(problem.scribbles > 0)
            flat = probabilities.reshape(self._n_classes, -1)
            flat[:, painted] = one_hot(problem.scribbles.ravel()[painted], self._n_classes)
        return probabilities

    def _preview_labels(self, site_probabilities: Array) -> Array:
        """Return pixel labels by plain interpolation of the probabilities of the finest sites."""
        valid = self._problem.prepared.valid
        return choose_labels(enlarge(site_probabilities, self._problem.model.lattice.factors, valid.shape), valid)

    @cached_property
    def _preview_estimate(self) -> Estimate:
        return self._measure(self.labels)

    def _measure(self, labels: Array) -> Estimate:
        """Return c1, c2 and the texture of the classes in these pixel labels, with all notices of the run."""
        problem = self._problem
        numbers = range(1, self._n_classes + 1)
        overlaps = self._pooled.overlaps[1:]
        if isinstance(problem.model, SamplesC2):
            traces = zip(self._trace, self._pooled.orders, strict=True)
            c2_trace = np.stack([trace[:, order] for trace, order in traces])
            draws = Draws(c2_trace, problem.settings.burn_in, overlaps)
            laws = problem.model.measure_laws(self._pooled.labels, np.concatenate(draws.kept[self._pooled.agreeing]))
        else:
            image = LabelledImage(problem.prepared, labels)
            laws = [image.measure(number, get_asked_range(problem.settings)) for number in numbers]
            draws = Draws(self._draw_c2(laws), problem.settings.burn_in, overlaps)
        estimate = build_estimate(problem.prepared, labels, numbers, laws, draws)

        notices = [*problem.prepared.notices, *problem.model.notices]
        if problem.applied:
            notices += problem.applied._notices or ()
            notices += problem.applied._origin.warn_of_vanished_classes(estimate.area)
        return replace(estimate, notices=(*notices, *estimate.notices))

    def _draw_c2(self, laws: Sequence[Law]) -> Array:
        """Return (chains, iterations, K) draws of c2. Each of several chains is measured on its own labels."""
        settings = self._problem.settings
        if len(self._chains) == 1:
            return draw_c2(laws, settings, 0, self.iteration)[None]
        traces = []
        for index, site_labels in enumerate(self._pooled.chain_labels):
            image = LabelledImage(self._problem.prepared, self._preview_labels(one_hot(site_labels, self._n_classes)))
            own_laws = [image.measure(number, law.scales) for number, law in enumerate(laws, 1)]
            traces.append(draw_c2(own_laws, settings, index, self.iteration))
        return np.stack(traces)
