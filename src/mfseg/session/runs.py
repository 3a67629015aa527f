"""What a worker does to segment the image in view, and to teach classes from scribbles."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import build_settings
from mfseg.api.examples import check_alike, check_example_count
from mfseg.api.images import Image
from mfseg.api.progress import blame_image
from mfseg.api.segmenting import iterate_prepared
from mfseg.api.stacks import BatchResult, fill_stack
from mfseg.api.teaching import teach_prepared
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import Units
from mfseg.io.source import Index
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate, Result
from mfseg.sampling.state import State
from mfseg.session.viewing import Reader, View
from mfseg.session.workers import Handler, Task
from mfseg.settings import Settings, count_iterations, limits

_PREVIEW_SECONDS = 0.7
_PREVIEW_SHARE = 0.15  # of the time, at most, goes into making previews

Painted = list[tuple[View, Array]]
"""Planes or volumes, each with the scribbles on it."""
Examples = list[tuple[PreparedImage, Array]]
Inputs = Sequence[tuple[PreparedImage, Array | None]]
"""The image and the scribbles that the sampler was given, followed by those of any teachers elsewhere."""


@dataclass(frozen=True)
class Teacher:
    """A painted image."""

    view: View
    reader: Reader  # of the scribbles in that view
    stack: Array | None  # the scribbles on all its planes, if they lie on its own grid

    def list_painted(self) -> Painted:
        if self.stack is None:
            scribbles = self.reader.read()
            return [(self.view, scribbles)] if scribbles.any() else []
        indices = [index for index in list_stack_indices(self.view) if self.stack[index].any()]
        check_example_count(len(indices))
        return [(self.view.move_to(index), self.stack[index].copy()) for index in indices]


@dataclass(frozen=True)
class Request:
    """All that decides the result of a run."""

    view: View
    settings: Settings
    guidance: int  # see `Session.guidance`
    classes: Classes | None = None
    region: Reader | None = None
    scribbles: Reader | None = None
    teachers: Sequence[Teacher] = ()  # which may include this image

    @property
    def is_taught_elsewhere(self) -> bool:
        return any(teacher.view != self.view for teacher in self.teachers)

    def describe(self) -> str:
        """Return sentences on what is segmented, and on how the drawings were lined up with it."""
        notes = [reader.note for reader in (self.region, self.scribbles) if reader]
        return join_sentences(self.view.describe(), *notes)

    def open_stack(self) -> Image:
        """Return the image, with all that lies outside the region left out."""
        if self.region is None:
            return self.view.open_stack()
        region = self.region.read() > 0
        if not region.any():
            raise ValueError(
                "The region is empty on this plane. Draw one, or set Region on the More tab to “(whole image)”."
            )
        return self.view.open_stack().within(region)


@dataclass(frozen=True)
class Run:
    """Labels on screen: a preview, a result, those of all planes, or those that a study has saved."""

    request: Request
    labels: Array  # of the request's view or, if they have more axes, of its whole stack
    n_classes: int
    done: int = 0  # the iterations or planes so far
    total: int = 0  # how many are planned; 0 for a study's saved labels, which no run in this window has made
    estimate: Estimate | None = None
    state: State | None = None
    result: Result | None = None  # only once the run has ended
    batch: BatchResult | None = None  # only for all planes
    inputs: Inputs = ()

    @property
    def view(self) -> View:
        return self.request.view

    @property
    def covers_stack(self) -> bool:
        return self.labels.ndim > len(self.view.shape)

    @property
    def classes(self) -> Classes | None:
        fitted = self.result or self.batch
        return fitted.classes if fitted else None

    @property
    def settings(self) -> Settings:
        """The settings that were used, with whatever was found in place of "auto"."""
        return (self.result or self.request).settings

    @property
    def estimates(self) -> dict[Index, Estimate]:
        """The estimate of each plane or volume that has one, by its index in `labels`."""
        if self.batch:
            return self.batch.estimates
        return {(): self.estimate} if self.estimate else {}

    def list_indices(self) -> list[Index]:
        """Return the index in the stack of each plane or volume that has labels."""
        return list_stack_indices(self.view) if self.covers_stack else [self.view.index]

    def take_part(self, array: Array, index: Index) -> Array:
        """Return one plane or volume of an array that has the shape of the labels."""
        return array[index] if self.covers_stack else array

    def recalibrate(self) -> Run:
        """Return the run with the pixel size that its image has now."""
        return replace(self, request=replace(self.request, view=self.view.recalibrate()))


class _Cached(NamedTuple):
    pixels: Array
    choices: tuple[object, ...]  # all else that went into preparing them
    given_units: Units | None
    prepared: PreparedImage


class ImageCache:
    """Keeps prepared images, and so their features, from one stroke to the next."""

    def __init__(self) -> None:
        self._entries: list[_Cached] = []

    def prepare(self, image: Image, index: Index, settings: Settings, units: Units | None) -> PreparedImage:
        image.check_fits(settings)
        pixels = image.read(index)
        choices = (settings.bands, settings.marks, image.spacing, image.acquisition)
        for entry in self._entries:
            has_units = units in (entry.given_units, entry.prepared.units)
            if has_units and choices == entry.choices and are_same(pixels, entry.pixels):
                return entry.prepared
        prepared = image.prepare(index, settings, units, copy=True)  # the user may edit the layer meanwhile
        self._entries.append(_Cached(pixels.copy(), choices, units, prepared))
        return prepared

    def keep_only(self, images: Sequence[PreparedImage]) -> None:
        self._entries = [entry for entry in self._entries if any(entry.prepared is image for image in images)]


def segment_view(request: Request, cache: ImageCache, earlier: Run | None, task: Task, show: Handler) -> Run:
    """Segment one plane or volume, and `show` previews on the way."""
    settings = request.settings
    classes = request.classes
    image = request.open_stack()
    painted = _list_painted(request)
    examples: Examples = []
    units = None
    if any(view != request.view for view, _ in painted):
        examples = _prepare_examples(request, cache, painted)
        units = examples[0][0].units
    elif classes:
        units = classes._adapted_to(image.acquisition)._units
    prepared = cache.prepare(image, request.view.index, settings, units)
    scribbles = request.scribbles.read() if request.scribbles else None
    inputs = [(prepared, scribbles), *examples]
    cache.keep_only([prepared for prepared, _ in inputs])

    states: Iterator[State]
    if earlier and earlier.state and _can_resume(earlier, request, inputs):
        states = iter([earlier.state])
        if settings.n_iter != "auto" and settings.n_iter > earlier.done:
            states = chain(states, earlier.state.resume(settings.n_iter))
    else:
        if examples:
            classes = _teach_classes(examples, settings)
        task.check()
        states = iterate_prepared(prepared, adapt_settings(settings, classes), scribbles, classes)
    return replace(_follow_states(request, states, task, show), inputs=inputs)


def segment_planes(request: Request, cache: ImageCache, earlier: Run | None, task: Task, show: Handler) -> Run:
    """Segment every plane of a stack, with the classes on screen unless something has changed since."""
    classes = find_classes(request, cache, earlier)
    image = request.open_stack()
    next_preview = 0.0
    for done, batch in enumerate(fill_stack(image, request.settings, classes), 1):
        run = Run(request, batch.labels, batch.classes.n_classes, done=done, total=image.n_parts, batch=batch)
        if time.monotonic() >= next_preview:
            next_preview = time.monotonic() + _PREVIEW_SECONDS
            task.post(show, replace(run, labels=batch.labels.copy()))
        task.check()
        if task.should_stop:
            break
    return run


def find_classes(request: Request, cache: ImageCache, earlier: Run | None) -> Classes | None:
    """Return the classes that a request stands for, or None if they would have to be fitted without scribbles."""
    if request.classes:
        return request.classes
    painted = _list_painted(request)
    # Several painted images are always taught again, since the network may have been fetched meanwhile.
    if earlier and is_current(earlier, request) and len(painted) <= 1:
        return earlier.classes
    if not painted:
        return None
    return _teach_classes(_prepare_examples(request, cache, painted), request.settings)


def is_current(run: Run, request: Request) -> bool:
    """Return whether a run's classes are those that a request would give."""
    return run.request.guidance == request.guidance and run.view.layout == request.view.layout


def adapt_settings(settings: Settings, classes: Classes | None) -> Settings:
    """Return the settings with those that fitted classes bring along, such as their number and scales."""
    return build_settings(None, classes, asdict(settings))


def list_stack_indices(view: View) -> list[Index]:
    return list(np.ndindex(view.stack_shape[: -len(view.shape)]))


def are_same(first: Array | None, second: Array | None) -> bool:
    """Return whether two arrays, which may be masked or None, are equal."""
    if first is None or second is None:
        return first is second
    has_same_mask = np.array_equal(np.ma.getmask(first), np.ma.getmask(second))
    return has_same_mask and np.array_equal(first, second, equal_nan=first.dtype.kind == "f")


def join_sentences(*sentences: str) -> str:
    """Join those sentences that are not empty."""
    return " ".join(filter(None, sentences))


def _follow_states(request: Request, states: Iterator[State], task: Task, show: Handler) -> Run:
    """Run the sampler to its end or until it is stopped, and `show` previews on the way."""
    next_preview = 0.0
    for count, state in enumerate(states):
        now = time.monotonic()
        if task.is_paused or now >= next_preview:
            estimate = state.estimate() if count else None  # the first labels must not wait
            task.post(show, _make_run(request, state, state.labels, estimate))
            next_preview = now + max(_PREVIEW_SECONDS, (time.monotonic() - now) / _PREVIEW_SHARE)
        task.check()
        if task.should_stop:
            break
    result = state.result()
    run = replace(_make_run(request, state, result.labels, result), result=result)
    return run if task.should_stop else replace(run, total=run.done)


def _make_run(request: Request, state: State, labels: Array, estimate: Estimate | None) -> Run:
    n_classes = state.settings.n_classes
    return Run(
        request=request,
        labels=labels,
        n_classes=1 if n_classes == "auto" else n_classes,  # it stays "auto" only for one texture
        done=state.iteration,
        total=count_iterations(state.settings)[0],
        estimate=estimate,
        state=state,
    )


def _can_resume(earlier: Run, request: Request, inputs: Inputs) -> bool:
    """Return whether a run would pass through an earlier one's last state, and so can carry on from it."""
    if earlier.request.classes is not request.classes or len(earlier.inputs) != len(inputs):
        return False
    for (old_image, old_scribbles), (image, scribbles) in zip(earlier.inputs, inputs, strict=True):
        if old_image is not image or not are_same(old_scribbles, scribbles):
            return False
    before = earlier.request.settings
    now = request.settings
    if now.n_iter == "auto":  # only a run that ended by itself is known to have settled
        return before == now and earlier.done == earlier.total
    has_other_burn_in = count_iterations(before)[1] != count_iterations(now)[1]
    if earlier.done > now.n_iter or (earlier.done == now.n_iter and has_other_burn_in):
        return False
    return asdict(before) | {"n_iter": now.n_iter} == asdict(now)


def _list_painted(request: Request) -> Painted:
    painted = [pair for teacher in request.teachers for pair in teacher.list_painted()]
    check_example_count(len(painted))
    return painted


def _prepare_examples(request: Request, cache: ImageCache, painted: Painted) -> Examples:
    """Prepare all in the units of the first, so that scribbles teach the same whichever image is in view."""
    examples = []
    first = painted[0][0].open_stack()
    units = None
    for view, scribbles in painted:
        image = request.open_stack() if view == request.view else view.open_stack()
        with blame_image(f"“{view.title}”"):
            check_alike(first, image)
            prepared = cache.prepare(image, view.index, request.settings, units)
        units = prepared.units
        examples.append((prepared, scribbles))
    return examples


def _teach_classes(examples: Examples, settings: Settings) -> Classes:
    """Teach classes from scribbles. With those, Auto means as many classes as were painted."""
    if settings.n_classes == "auto":
        highest = max(scribbles.max() for _, scribbles in examples)
        settings = replace(settings, n_classes=int(np.clip(highest, *limits("n_classes"))))
    return teach_prepared(examples, settings)
