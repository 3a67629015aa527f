"""What a worker does to segment the image in view, to teach classes from scribbles, and to make suggestions."""

from __future__ import annotations

import io
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain, islice

import numpy as np
from PIL import Image as Bitmap

from mfseg._jit import Array
from mfseg.api.arguments import call_settings
from mfseg.api.examples import check_alike, check_example_count
from mfseg.api.images import Image
from mfseg.api.progress import blame_image
from mfseg.api.segmenting import iterate_prepared, suggestions
from mfseg.api.stacks import BatchResult, fill_stack
from mfseg.api.teaching import teach_prepared
from mfseg.image.prepared import PreparedImage
from mfseg.image.units import Units
from mfseg.io.source import Index
from mfseg.models.unsupervised.selection import describe_division
from mfseg.report.overlays import render_views
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate, Result
from mfseg.sampling.state import State
from mfseg.session.viewing import Reader, View
from mfseg.session.workers import Task
from mfseg.settings import Settings, count_iterations, limits

_PREVIEW_SECONDS = 0.7
_PREVIEW_SHARE = 0.15  # of the time, at most, goes into making previews
_SUGGESTION_ITERATIONS = 3  # a thumbnail cannot show what more would change
_THUMBNAIL_BOLDNESS = 1.9  # a report's faint tint cannot be read at this size

Example = tuple[PreparedImage, Array]


@dataclass(frozen=True)
class Teacher:
    """A painted image."""

    view: View
    in_view: Reader
    stack: Array | None  # the scribbles on all its planes, if they lie on its own grid

    def list_painted(self) -> list[tuple[View, Array]]:
        if self.stack is None:
            scribbles = self.in_view()
            return [(self.view, scribbles)] if scribbles.any() else []
        is_painted = self.stack.any(axis=tuple(range(-len(self.view.shape), 0)))
        indices = [tuple(index) for index in np.argwhere(is_painted).tolist()]
        check_example_count(len(indices))
        return [(self.view.at(index), self.stack[index].copy()) for index in indices]


@dataclass(frozen=True)
class Request:
    view: View
    settings: Settings
    classes: Classes | None
    region: Reader | None
    scribbles: Reader | None
    teachers: tuple[Teacher, ...]  # which may include this image
    guidance: int  # see `Session.guidance`

    def describe(self) -> str:
        notes = [reader.note for reader in (self.region, self.scribbles) if reader]
        return " ".join(filter(None, [self.view.describe(), *notes]))


@dataclass(frozen=True)
class Run:
    """Labels on screen: a preview, a result, those of all planes, or those that a study has saved."""

    view: View
    labels: Array  # of the view or, if they have more axes, of all its planes
    n_classes: int
    request: Request | None = None
    is_final: bool = True
    done: int = 0  # iterations or planes,
    total: int = 0  # and how many are planned
    estimate: Estimate | None = None
    state: State | None = None
    result: Result | None = None
    batch: BatchResult | None = None
    inputs: tuple[tuple[PreparedImage, Array | None], ...] = ()  # this view's, then those of the teachers elsewhere

    @property
    def covers_stack(self) -> bool:
        return self.labels.ndim > len(self.view.shape)

    @property
    def classes(self) -> Classes | None:
        fitted = self.result or self.batch
        return fitted.classes if fitted else None

    def indices(self) -> list[Index]:
        return list(np.ndindex(self.labels.shape[: -len(self.view.shape)])) if self.covers_stack else [self.view.index]

    def labels_at(self, index: Index) -> Array:
        return np.asarray(self.labels[index]) if self.covers_stack else self.labels

    def estimate_at(self, index: Index) -> Estimate | None:
        return self.batch.estimates.get(index) if self.batch else self.estimate


@dataclass(frozen=True)
class Suggestion:
    settings: Settings  # pinned to its division
    words: str
    thumbnail: bytes = b""  # a PNG file
    labels: Array | None = None  # after a few iterations

    def is_of(self, settings: Settings) -> bool:
        return (self.settings.division, self.settings.scales) == (settings.division, settings.scales)


@dataclass(frozen=True)
class _Prepared:
    pixels: Array
    choices: tuple[object, ...]
    given_units: Units | None
    prepared: PreparedImage


class ImageCache:
    """Keeps prepared images, and so their features, from one stroke to the next."""

    def __init__(self) -> None:
        self._entries: list[_Prepared] = []

    def prepare(self, image: Image, index: Index, settings: Settings, units: Units | None) -> PreparedImage:
        image.check_fits(settings)
        pixels = image.read(index)
        choices = (settings.bands, settings.marks, image.spacing, image.acquisition)
        for entry in self._entries:
            has_units = units in (entry.given_units, entry.prepared.units)
            if has_units and choices == entry.choices and are_same(pixels, entry.pixels):
                return entry.prepared
        prepared = image.prepare(index, settings, units, copy=True)  # the user may edit the layer meanwhile
        self._entries.append(_Prepared(pixels.copy(), choices, units, prepared))
        return prepared

    def keep_only(self, images: Sequence[PreparedImage]) -> None:
        self._entries = [entry for entry in self._entries if any(entry.prepared is image for image in images)]


def are_same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    same_mask = np.array_equal(np.ma.getmask(first), np.ma.getmask(second))
    return same_mask and np.array_equal(np.ma.getdata(first), np.ma.getdata(second), equal_nan=first.dtype.kind == "f")


def segment_view(
    request: Request, cache: ImageCache, earlier: Run | None, task: Task, show: Callable[[Run], None]
) -> Run:
    """Segment one plane or volume, and `show` previews on the way."""
    view = request.view
    settings = request.settings
    classes = request.classes
    scribbles = request.scribbles() if request.scribbles else None
    painted = _list_painted(request)
    is_taught_elsewhere = any(painted_view != view for painted_view, _ in painted)
    examples = _prepare_examples(request, cache, painted) if is_taught_elsewhere else []
    image = _open(request, view)
    units = None
    if examples:
        units = examples[0][0].units
    elif classes:
        units = classes._adapted_to(image.acquisition)._units
    prepared = cache.prepare(image, view.index, settings, units)
    inputs = ((prepared, scribbles), *examples)
    cache.keep_only([image for image, _ in inputs])

    states: Iterator[State]
    if earlier and earlier.state and _lies_on_the_way(earlier, request, inputs):
        states = iter([earlier.state])
        if settings.n_iter != "auto" and settings.n_iter > earlier.done:
            states = chain(states, earlier.state.resume(settings.n_iter))
    else:
        if examples:
            classes = teach_prepared(examples, _count_classes(settings, painted))
            settings = call_settings(None, classes, asdict(settings))
        task.check()
        states = iterate_prepared(prepared, settings, scribbles, classes)

    return replace(_follow_states(request, states, task, show), inputs=inputs)


def _follow_states(request: Request, states: Iterator[State], task: Task, show: Callable[[Run], None]) -> Run:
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
    run = replace(_make_run(request, state, result.labels, result), is_final=True, result=result)
    return run if task.should_stop else replace(run, total=run.done)


def _make_run(request: Request, state: State, labels: Array, estimate: Estimate | None) -> Run:
    n_classes = state.settings.n_classes
    return Run(
        view=request.view,
        labels=labels,
        n_classes=1 if n_classes == "auto" else n_classes,  # it stays "auto" only for one texture
        request=request,
        is_final=False,
        done=state.iteration,
        total=count_iterations(state.settings)[0],
        estimate=estimate,
        state=state,
    )


def segment_planes(
    request: Request, cache: ImageCache, earlier: Run | None, task: Task, show: Callable[[Run], None]
) -> Run:
    """Segment every plane of a stack, with the classes on screen unless something has changed since."""
    classes = find_classes(request, cache, earlier)
    image = _open(request, request.view)
    next_preview = 0.0
    for done, batch in enumerate(fill_stack(image, request.settings, classes), 1):
        run = Run(request.view, batch.labels, batch.classes.n_classes, request, False, done, image.n_parts, batch=batch)
        if time.monotonic() >= next_preview:
            next_preview = time.monotonic() + _PREVIEW_SECONDS
            task.post(show, replace(run, labels=batch.labels.copy()))
        task.check()
        if task.should_stop:
            break
    return replace(run, is_final=True)


def find_classes(request: Request, cache: ImageCache, earlier: Run | None) -> Classes | None:
    """Return the classes that the request stands for, or None if they would have to be fitted without scribbles."""
    if request.classes:
        return request.classes
    painted = _list_painted(request)
    is_current = earlier and earlier.request and earlier.request.guidance == request.guidance
    # Several images are always taught again, since the network may have been fetched meanwhile.
    is_reusable = is_current and len(painted) <= 1
    if earlier and is_reusable and earlier.classes and len(earlier.view.shape) == len(request.view.shape):
        return earlier.classes
    if not painted:
        return None
    return teach_prepared(_prepare_examples(request, cache, painted), _count_classes(request.settings, painted))


def make_suggestions(
    run: Run, asked: Settings, colours: Sequence[str], task: Task, add: Callable[[Suggestion], None]
) -> None:
    """Make a thumbnail of each way to divide the image. `asked` are the settings with no suggestion adopted."""
    assert run.result is not None
    prepared = run.inputs[0][0]
    pixels = prepared.grey[..., None]
    if prepared.raw_channels is not None and len(prepared.raw_channels) == 3:
        pixels = np.moveaxis(prepared.raw_channels, 0, -1)
    captions = Counter[str]()
    for settings in suggestions(prepared, asked):
        task.check()
        words = describe_division(settings)
        captions[words] += 1
        suggestion = Suggestion(settings, words if captions[words] == 1 else f"{words} ({captions[words]})")
        labels = run.labels
        if not suggestion.is_of(run.result.settings):
            brief = replace(settings, n_iter=_SUGGESTION_ITERATIONS, burn_in=0, n_chains=1)
            labels = next(
                islice(iterate_prepared(prepared, brief, None, None), _SUGGESTION_ITERATIONS - 1, None)
            ).labels
        spacing = prepared.spacing if labels.ndim == 3 else None
        shown = render_views(pixels.__getitem__, labels.__getitem__, labels.shape, colours, spacing)[0]
        file = io.BytesIO()
        Bitmap.blend(shown.image, shown.overlay, _THUMBNAIL_BOLDNESS).save(file, "PNG", compress_level=1)
        task.post(add, replace(suggestion, thumbnail=file.getvalue(), labels=labels))


def open_within_region(request: Request) -> Image:
    """Return the image of a request, with all that lies outside its region left out."""
    if request.region is None:
        return request.view.open()
    region = request.region() > 0
    if not region.any():
        raise ValueError("The region layer is empty on this plane. Draw a region, or set Region to “whole image”.")
    return request.view.open().within(region)


def _open(request: Request, view: View) -> Image:
    return open_within_region(request) if view == request.view else view.open()


def _list_painted(request: Request) -> list[tuple[View, Array]]:
    painted = [pair for teacher in request.teachers for pair in teacher.list_painted()]
    check_example_count(len(painted))
    return painted


def _prepare_examples(request: Request, cache: ImageCache, painted: list[tuple[View, Array]]) -> list[Example]:
    """Prepare all in the units of the first, so that scribbles teach the same whichever image is in view."""
    examples: list[Example] = []
    first = painted[0][0].open()
    for view, scribbles in painted:
        image = _open(request, view)
        with blame_image(f"“{view.title()}”"):
            check_alike(first, image)
            units = examples[0][0].units if examples else None
            examples.append((cache.prepare(image, view.index, request.settings, units), scribbles))
    return examples


def _count_classes(settings: Settings, painted: list[tuple[View, Array]]) -> Settings:
    """With scribbles, Auto means as many classes as were painted."""
    if settings.n_classes != "auto":
        return settings
    highest = max(int(scribbles.max()) for _, scribbles in painted)
    return replace(settings, n_classes=int(np.clip(highest, *limits("n_classes"))))


def _lies_on_the_way(earlier: Run, request: Request, inputs: Sequence[tuple[PreparedImage, Array | None]]) -> bool:
    """Return whether a run would pass through the earlier one's last state, and so can carry on from it."""
    if earlier.request is None or earlier.request.classes is not request.classes or len(earlier.inputs) != len(inputs):
        return False
    for (old_image, old_scribbles), (image, scribbles) in zip(earlier.inputs, inputs, strict=True):
        if old_image is not image or not are_same(old_scribbles, scribbles):
            return False
    before = earlier.request.settings
    now = request.settings
    if now.n_iter == "auto":  # only a run that ended by itself is known to have settled
        return before == now and earlier.done == earlier.total
    if earlier.done == now.n_iter and count_iterations(before)[1] != count_iterations(now)[1]:
        return False
    return asdict(before) | {"n_iter": now.n_iter} == asdict(now) and earlier.done <= now.n_iter
