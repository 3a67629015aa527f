"""A run's states, one for each iteration, and the summaries that can be read from any of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
from scipy.optimize import linear_sum_assignment

from mfseg._jit import Array
from mfseg._parallel import Item, Output, one_thread, parallel_map, run_on_strips
from mfseg.image.channels import measure_band_importance
from mfseg.image.grids import choose_labels, count_overlaps, enlarge, one_hot
from mfseg.multifractal.laws import LabelledImage, Law, get_asked_range
from mfseg.notices import in_sentences
from mfseg.sampling.areas import area_intervals
from mfseg.sampling.convergence import LEAST_OVERLAP, measure_overlap
from mfseg.sampling.estimates import Draws, SamplesC2, build_estimate, draw_c2
from mfseg.sampling.model import Classes
from mfseg.sampling.potts import strip_frame
from mfseg.sampling.results import Estimate, Result
from mfseg.sampling.sampler import Chain, Problem, start_chain, step
from mfseg.sampling.settling import SettlingWatch
from mfseg.settings import Settings, count_iterations

_THREADED_SITES = 60_000  # within a chain of fewer, threads lose more to the GIL than they gain


@dataclass(frozen=True)
class Task(Problem):
    """A problem, with the classes that its results report."""

    applied: Classes | None = None  # as they were given
    completed: Callable[[Classes, Array], Classes] | None = None  # or else the fitted ones, given the pixels' labels


def run(problem: Task) -> Iterator[State]:
    chains = _for_each_chain(problem, partial(start_chain, problem), range(problem.settings.n_chains))
    yield from _advance(problem, chains, None)


def _for_each_chain(problem: Problem, work: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    def one(item: Item) -> Output:
        with one_thread(math.prod(problem.model.lattice.shape) < _THREADED_SITES):
            return work(item)

    return parallel_map(one, items)


def _advance(problem: Task, chains: Sequence[Chain], earlier: Array | None) -> Iterator[State]:
    settings = problem.settings
    samples_c2 = isinstance(problem.model, SamplesC2)
    # Each row holds the draw of c2, where the model makes one, and then the granularity.
    trace = np.full((len(chains), settings.n_iter, settings.n_classes + len(chains[0].granularity)), np.nan)
    generators = [np.random.default_rng(0) for _ in chains]
    if earlier is not None:
        trace[:, : chains[0].iteration] = earlier

    watch = SettlingWatch(settings)
    is_settled = False
    while chains[0].iteration < settings.n_iter and not is_settled:
        chains = _for_each_chain(problem, lambda pair: step(problem, *pair), zip(chains, generators, strict=True))
        done = chains[0].iteration
        for row, chain in zip(trace[:, done - 1], chains, strict=True):
            row[settings.n_classes :] = chain.granularity
            if samples_c2:
                row[: settings.n_classes] = chain.parameters.c2
        is_settled = settings.open_n_iter and watch.has_settled(chains)
        yield State(problem, chains, trace[:, :done])


def _normalise(probabilities: Array, valid: Array) -> None:
    """In place: they sum to 1 where `valid`, and to 0 elsewhere."""

    def scale(rows: slice) -> None:
        probabilities[:, rows] *= valid[rows] / np.maximum(probabilities[:, rows].sum(axis=0), 1e-30)

    run_on_strips(scale, valid.shape)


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
        self._trace = trace
        self._n_classes = problem.settings.n_classes

    @property
    def iteration(self) -> int:
        """Iterations done, from 1 to `settings.n_iter`."""
        return self._chains[0].iteration

    @property
    def settings(self) -> Settings:
        """The settings of the run. With n_iter="auto", `n_iter` is the most that it may take."""
        return replace(self._problem.settings, open_n_iter=False, open_burn_in=False).reported()

    @property
    def model(self) -> str:
        return self._problem.model.name

    @property
    def reason(self) -> str:
        return in_sentences(self._problem.model.notices)

    @cached_property
    def labels(self) -> Array:
        """A quick (H, W) preview of the labels, without the final placing of borders."""
        return self._preview_labels(self._site_probabilities)

    @property
    def c2_trace(self) -> Array:
        """As in `Result`, so far."""
        return self.estimate().c2_trace

    @property
    def granularity_trace(self) -> Array:
        """As in `Result`, so far."""
        return self._trace[:, :, self._n_classes :]

    def estimate(self) -> Estimate:
        """The class statistics so far; quicker than `result`."""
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
        """The full result so far."""
        problem = self._problem
        settings = self.settings
        if self.iteration > problem.settings.burn_in:  # a run stopped sooner has no settings that would reproduce it
            settings = replace(settings, n_iter=self.iteration)
        channels = problem.prepared.raw_channels
        probabilities = self._pixel_probabilities()
        labels = choose_labels(probabilities, problem.prepared.valid)
        estimate = self._estimate(labels)
        return Result(
            **vars(estimate),
            area_interval=area_intervals(probabilities, labels, estimate.area),
            labels=labels,
            probabilities=probabilities,
            model=problem.model.name,
            reason=self.reason,
            settings=settings,
            classes=self._classes(labels),
            granularity_trace=self.granularity_trace.copy(),
            scale_labels=self._scale_labels(),
            band_importance=None if channels is None else measure_band_importance(channels, labels, self._n_classes),
            left_out=None if problem.prepared.left_out is None else problem.prepared.left_out > 0,
        )

    def _scale_labels(self) -> dict[int, Array]:
        return {
            self._problem.model.lattice.size << level: choose_labels(self._frequencies(level), strip_frame(labels) > 0)
            for level, labels in enumerate(self._chains[0].labels)
        }

    def _classes(self, labels: Array) -> Classes:
        problem, settings, chain = self._problem, self._problem.settings, self._chains[0]
        if problem.applied:
            return problem.applied._for_any_image()
        fitted = Classes(
            self._n_classes,
            problem.model.name,
            settings.scales,
            settings.vanishing_moments,
            settings.integration,
            problem.prepared.units,
            chain.granularity,
            problem.model.describe(self._site_labels, chain.parameters, self._orders[0]),
        )
        return problem.completed(fitted, labels) if problem.completed else fitted

    def _pixel_probabilities(self) -> Array:
        problem = self._problem
        evidence = self._chains[0].parameters.evidence[0][self._orders[0]]
        probabilities = problem.model.to_pixels(self._site_probabilities, evidence)
        # Sites outside the mask hold zeros, which interpolation mixes in.
        if problem.model.calibration:
            _normalise(probabilities, problem.prepared.valid)
            probabilities = problem.model.calibration(probabilities, self._site_labels, problem.model.lattice)
        _normalise(probabilities, problem.prepared.valid)
        if problem.scribbles is not None:
            painted = np.flatnonzero(problem.scribbles > 0)
            flat = probabilities.reshape(self._n_classes, -1)
            flat[:, painted] = one_hot(problem.scribbles.ravel()[painted], self._n_classes)
        return probabilities

    def _preview_labels(self, site_probabilities: Array) -> Array:
        valid = self._problem.prepared.valid
        return choose_labels(enlarge(site_probabilities, self._problem.model.lattice.factors, valid.shape), valid)

    @cached_property
    def _preview_estimate(self) -> Estimate:
        return self._estimate(self.labels)

    def _estimate(self, labels: Array) -> Estimate:
        problem = self._problem
        numbers = range(1, self._n_classes + 1)
        overlaps = self._overlaps[1:]
        if isinstance(problem.model, SamplesC2):
            c2_trace = np.stack([trace[:, order] for trace, order in zip(self._trace, self._orders, strict=True)])
            draws = Draws(c2_trace, problem.settings.burn_in, overlaps)
            laws = problem.model.measure_laws(self._site_labels, np.concatenate(draws.kept[self._pooled]))
        else:
            image = LabelledImage(problem.prepared, labels)
            laws = [image.measure(number, get_asked_range(problem.settings)) for number in numbers]
            draws = Draws(self._draw_c2(laws), problem.settings.burn_in, overlaps)
        estimate = build_estimate(problem.prepared, labels, numbers, laws, draws)

        notices = [*problem.prepared.notices, *problem.model.notices]
        if applied := problem.applied:
            notices += [*(applied._notices or ()), *applied._origin.vanished(estimate.area)]
        return replace(estimate, notices=(*notices, *estimate.notices))

    def _draw_c2(self, laws: Sequence[Law]) -> Array:
        """Return (chains, iterations, K) draws of c2. Each of several chains is measured on its own labels."""
        settings = self._problem.settings
        if len(self._chains) == 1:
            return draw_c2(laws, settings, 0, self.iteration)[None]
        traces = []
        for index, site_labels in enumerate(self._chain_labels):
            image = LabelledImage(self._problem.prepared, self._preview_labels(one_hot(site_labels, self._n_classes)))
            own_laws = [image.measure(number, law.scales) for number, law in enumerate(laws, 1)]
            traces.append(draw_c2(own_laws, settings, index, self.iteration))
        return np.stack(traces)

    @cached_property
    def _chain_labels(self) -> list[Array]:
        """Each chain's most frequent site labels, numbered as they are reported."""
        pairs = zip(self._chains, self._orders, strict=True)
        return [choose_labels(self._visits(chain, 0)[order], self._valid_sites) for chain, order in pairs]

    @cached_property
    def _overlaps(self) -> list[float]:
        """How well each chain's labels agree with those of the first."""
        if len(self._chains) == 1:
            return [1.0]
        return [measure_overlap(self._chain_labels[0], labels, self._n_classes) for labels in self._chain_labels]

    @cached_property
    def _pooled(self) -> list[int]:
        """The chains that the result rests on. One that its start left elsewhere is reported, but not pooled."""
        return [index for index, overlap in enumerate(self._overlaps) if overlap >= LEAST_OVERLAP]

    def _visits(self, chain: Chain, level: int) -> Array:
        if not chain.visits.total:
            return one_hot(strip_frame(chain.labels[level]), self._n_classes)
        return np.stack([strip_frame(counts) for counts in chain.visits.counts(level)], dtype=np.float32)

    def _frequencies(self, level: int) -> Array:
        visits = [self._visits(self._chains[index], level)[self._orders[index]] for index in self._pooled]
        pooled = np.sum(visits, axis=0)
        return np.asarray(pooled / np.maximum(pooled.sum(axis=0), 1))

    @cached_property
    def _valid_sites(self) -> Array:
        return strip_frame(self._chains[0].labels[0]) > 0

    @cached_property
    def _site_probabilities(self) -> Array:
        return self._frequencies(0)

    @cached_property
    def _site_labels(self) -> Array:
        return choose_labels(self._site_probabilities, self._valid_sites)

    @cached_property
    def _orders(self) -> list[Array]:
        """For each chain, its own index of each reported class."""
        problem, count = self._problem, self._n_classes
        if problem.classes or problem.model.numbered:
            return [np.arange(count)] * len(self._chains)
        maps = [choose_labels(self._visits(chain, 0), self._valid_sites) for chain in self._chains]
        free = (
            np.arange(count)
            if problem.site_scribbles is None
            else np.setdiff1d(np.arange(count), np.unique(problem.site_scribbles).astype(int) - 1)
        )
        present = np.array([(maps[0] == index + 1).any() for index in range(count)])
        rank = np.where(present, problem.model.rank(self._chains[0].parameters), np.inf)
        first = np.arange(count)
        first[free] = free[np.argsort(rank[free], kind="stable")]
        orders = [first]
        for labels in maps[1:]:
            table = count_overlaps(maps[0], labels, count)[np.ix_(first[free], free)]
            orders.append(np.arange(count))
            orders[-1][free] = free[linear_sum_assignment(table, maximize=True)[1]]
        return orders
