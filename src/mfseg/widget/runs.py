"""What a worker does for one run, and the messages that it sends. Nothing here touches Qt."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from mfseg.analysis.picture import Picture, prepare
from mfseg.batch.sampling import segment_sample
from mfseg.batch.stacks import BatchResult, each_plane, empty_labels, statistics_only
from mfseg.compute import Array
from mfseg.evaluation.rivals import segment_with_rival
from mfseg.inference.api import iterate_picture
from mfseg.inference.model import Classes
from mfseg.inference.results import Estimate, Result
from mfseg.inference.state import State
from mfseg.io.source import Geometry
from mfseg.settings import Settings
from mfseg.widget.planes import Plane

_PREVIEW_SECONDS = 0.7
_STATISTICS_SECONDS = 0.7
_PREVIEW_SHARE = 0.15  # of the time, at most, goes into previews


@dataclass(frozen=True)
class Request:
    plane: Plane
    settings: Settings
    region: Callable[[], Array] | None
    scribbles: Callable[[], Array] | None
    classes: Classes | None


class Controls:
    """Flags that the GUI thread sets, and the worker reads after every iteration."""

    def __init__(self) -> None:
        self.stop = self.paused = self.abandoned = False
        self.shown = threading.Event()  # back-pressure: no new preview until the last is on screen
        self.shown.set()


@dataclass(frozen=True)
class Preview:
    labels: Array
    iteration: int
    c2_trace: Array
    granularity_trace: Array
    estimate: Estimate | None


@dataclass(frozen=True)
class Finished:
    """A result, with all that a later run might reuse."""

    request: Request
    result: Result
    geometry: Geometry
    state: State
    picture: Picture
    pixels: Array
    region: Array | None
    scribbles: Array | None

    @property
    def settings(self) -> Settings:
        return self.result.settings

    @property
    def classes(self) -> Classes:
        return self.result.classes


@dataclass(frozen=True)
class RivalLabels:
    name: str
    labels: Array


@dataclass(frozen=True)
class StackProgress:
    request: Request
    batch: BatchResult
    geometry: Geometry
    done: int
    final: bool

    @property
    def settings(self) -> Settings:
        return self.request.settings

    @property
    def classes(self) -> Classes:
        return self.batch.classes


def run_plane(request: Request, controls: Controls, earlier: Finished | None) -> Iterator[Preview | Finished | None]:
    """Yields None while paused, since a worker can be ended only when it yields."""
    settings, source = request.settings, request.plane.with_file_details()
    pixels = source.read(request.plane.index)
    pixels = np.ma.masked_array(
        np.ma.getdata(pixels).copy(), np.ma.getmask(pixels)
    )  # the user may edit the layer meanwhile
    region = _region(request)
    scribbles = request.scribbles() if request.scribbles else None
    if earlier and not (
        request.classes is earlier.request.classes and _same(pixels, earlier.pixels) and _same(region, earlier.region)
    ):
        earlier = None
    picture = (
        earlier.picture
        if earlier
        else prepare(pixels, settings, region, -1, request.classes._units if request.classes else None)
    )
    states: Iterator[State]
    if earlier and _same(scribbles, earlier.scribbles) and _continues(earlier.state, settings):
        more = earlier.state.resume(settings.n_iter) if settings.n_iter > earlier.state.iteration else ()
        states = chain([earlier.state], more)
    else:
        states = iterate_picture(picture, settings, scribbles, request.classes)

    preview_due, statistics_due = 0.0, time.monotonic() + _STATISTICS_SECONDS
    for state in states:
        now = time.monotonic()
        if controls.paused or (now >= preview_due and controls.shown.is_set()):
            estimate = state.estimate() if controls.paused or now >= statistics_due else None
            preview = Preview(state.labels, state.iteration, state.c2_trace, state.granularity_trace, estimate)
            wait = (time.monotonic() - now) / _PREVIEW_SHARE
            preview_due = now + max(_PREVIEW_SECONDS, wait)
            statistics_due = now + max(_STATISTICS_SECONDS, wait) if estimate else statistics_due
            controls.shown.clear()
            yield preview
        yield from _while_paused(controls)
        if controls.abandoned:
            return
        if controls.stop:
            break
    yield Finished(request, state.result(), source.geometry, state, picture, pixels, region, scribbles)


def run_stack(request: Request, controls: Controls) -> Iterator[StackProgress | None]:
    source = replace(request.plane.with_file_details(), mask=_region(request))
    labels = empty_labels(source, request.settings)
    classes = (
        request.classes or segment_sample([(source, index) for index in source.indices()], request.settings).classes
    )
    batch, due = BatchResult(labels, classes, {}), 0.0
    for done, (index, result) in enumerate(each_plane(source, request.settings, classes), 1):
        if result is not None:
            labels[index], batch.estimates[index] = result.labels, statistics_only(result)
        if time.monotonic() >= due and controls.shown.is_set():
            due = time.monotonic() + 1
            controls.shown.clear()
            yield StackProgress(request, batch, source.geometry, done, False)
        yield from _while_paused(controls)
        if controls.abandoned:
            return
        if controls.stop:
            break
    yield StackProgress(request, batch, source.geometry, done, True)


def run_rival(request: Request, controls: Controls, name: str) -> Iterator[RivalLabels]:
    pixels, settings = request.plane.with_file_details().read(request.plane.index), request.settings
    scribbles = request.scribbles() if request.scribbles else None
    labels = segment_with_rival(
        name,
        pixels,
        settings.n_classes,
        mask=_region(request),
        scribbles=scribbles,
        channel_axis=-1,
        seed=settings.seed,
    )
    yield RivalLabels(name, labels)


def _while_paused(controls: Controls) -> Iterator[None]:
    while controls.paused and not (controls.stop or controls.abandoned):
        time.sleep(0.02)
        yield None


def _region(request: Request) -> Array | None:
    if request.region is None:
        return None
    if not (region := request.region() > 0).any():
        raise ValueError("The region layer is empty on this plane. Draw a region, or set Region to “whole image”.")
    return region


def _continues(state: State, settings: Settings) -> bool:
    """Whether `state` lies on the way of a run with these settings."""
    return state.iteration <= settings.n_iter and {**vars(state.settings), "n_iter": settings.n_iter} == vars(settings)


def _same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    same_mask = np.array_equal(np.ma.getmask(first), np.ma.getmask(second))
    return same_mask and np.array_equal(np.ma.getdata(first), np.ma.getdata(second), equal_nan=first.dtype.kind == "f")
