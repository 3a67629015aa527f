"""What a worker does for one run. Nothing here touches Qt."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import numpy as np

from mfseg.analysis.picture import prepare
from mfseg.api import iterate_picture
from mfseg.batch.stacks import fill_stack
from mfseg.compute import Array
from mfseg.evaluation.rivals import segment_with_rival
from mfseg.sampling.state import State
from mfseg.settings import Settings
from mfseg.widget.messages import Controls, Finished, Preview, Request, RivalLabels, StackProgress

_PREVIEW_SECONDS = 0.7
_PREVIEW_SHARE = 0.15  # of the time, at most, goes into making previews
_PATIENCE_SECONDS = 0.3

Message = TypeVar("Message")


def run_plane(request: Request, controls: Controls, earlier: Finished | None) -> Iterator[Preview | Finished | None]:
    settings, classes, source = request.settings, request.classes, request.plane.readable()
    pixels = source.read(request.plane.index).copy()  # the user may edit the layer meanwhile
    region, scribbles = _region(request), _scribbles(request)
    if earlier and not (
        classes is earlier.request.classes and _same(pixels, earlier.pixels) and _same(region, earlier.region)
    ):
        earlier = None
    picture = earlier.picture if earlier else prepare(pixels, settings, region, -1, classes._units if classes else None)
    states: Iterator[State]
    if earlier and _same(scribbles, earlier.scribbles) and _continues(earlier.state, settings):
        more = earlier.state.resume(settings.n_iter) if settings.n_iter > earlier.state.iteration else ()
        states = chain([earlier.state], more)
    else:
        states = iterate_picture(picture, settings, scribbles, classes)

    due = 0.0
    for count, state in enumerate(states):
        now = time.monotonic()
        if controls.paused or (now >= due and controls.shown.is_set()):
            estimate = state.estimate() if count or controls.paused else None  # the first labels must not wait
            preview = Preview(state.labels, state.iteration, state.c2_trace, state.granularity_trace, estimate)
            due = now + max(_PREVIEW_SECONDS, (time.monotonic() - now) / _PREVIEW_SHARE)
            yield from _hand_over(preview, controls)
        yield from _while_paused(controls)
        if controls.abandoned:
            return
        if controls.stop:
            break
    yield Finished(request, state.result(), request.plane.geometry(), state, picture, pixels, region, scribbles)


def run_stack(request: Request, controls: Controls) -> Iterator[StackProgress | None]:
    source, due = replace(request.plane.readable(), mask=_region(request)), 0.0
    for done, batch in enumerate(fill_stack(source, request.settings, request.classes), 1):
        if time.monotonic() >= due and controls.shown.is_set():
            due = time.monotonic() + _PREVIEW_SECONDS
            yield from _hand_over(StackProgress(request, batch, request.plane.geometry(), done, False), controls)
        yield from _while_paused(controls)
        if controls.abandoned:
            return
        if controls.stop:
            break
    yield StackProgress(request, batch, request.plane.geometry(), done, True)


def run_rival(request: Request, controls: Controls, name: str) -> Iterator[RivalLabels]:
    pixels, settings = request.plane.readable().read(request.plane.index), request.settings
    labels = segment_with_rival(
        name,
        pixels,
        settings.n_classes,
        mask=_region(request),
        scribbles=_scribbles(request),
        channel_axis=-1,
        seed=settings.seed,
    )
    yield RivalLabels(name, labels)


def _hand_over(message: Message, controls: Controls) -> Iterator[Message]:
    """Stand aside while the message is shown: competing for the GIL would slow both threads."""
    controls.shown.clear()
    yield message
    controls.shown.wait(_PATIENCE_SECONDS)


def _while_paused(controls: Controls) -> Iterator[None]:
    """Keeps yielding, since a worker can be ended only when it yields."""
    while controls.paused and not (controls.stop or controls.abandoned):
        time.sleep(0.02)
        yield None


def _region(request: Request) -> Array | None:
    if request.region is None:
        return None
    if not (region := request.region() > 0).any():
        raise ValueError("The region layer is empty on this plane. Draw a region, or set Region to “whole image”.")
    return region


def _scribbles(request: Request) -> Array | None:
    return request.scribbles() if request.scribbles else None


def _continues(state: State, settings: Settings) -> bool:
    """Whether `state` lies on the way of a run with these settings."""
    return state.iteration <= settings.n_iter and {**vars(state.settings), "n_iter": settings.n_iter} == vars(settings)


def _same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    same_mask = np.array_equal(np.ma.getmask(first), np.ma.getmask(second))
    return same_mask and np.array_equal(np.ma.getdata(first), np.ma.getdata(second), equal_nan=first.dtype.kind == "f")
