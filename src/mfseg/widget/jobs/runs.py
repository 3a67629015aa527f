"""What a worker does for one run. Nothing here touches Qt."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import chain
from typing import TypeVar

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import call_settings, checked_scribbles
from mfseg.api.estimating import local_scaling_of
from mfseg.api.segmenting import iterate_prepared
from mfseg.api.teaching import teach_prepared
from mfseg.baselines.methods import segment_with_rival
from mfseg.batch.stacks import fill_stack
from mfseg.image.prepared import PreparedImage
from mfseg.sampling.state import State
from mfseg.settings import Settings, is_auto, limits
from mfseg.widget.jobs.examples import ImageCache, painted_planes, same
from mfseg.widget.jobs.messages import BaselineLabels, Controls, Finished, LocalMaps, Preview, Request, StackProgress
from mfseg.widget.layers.planes import Plane

_PREVIEW_SECONDS = 0.7
_PREVIEW_SHARE = 0.15  # of the time, at most, goes into making previews
_PATIENCE_SECONDS = 0.3

Message = TypeVar("Message")


def run_plane(
    request: Request, controls: Controls, cache: ImageCache, earlier: Finished | None
) -> Iterator[Preview | Finished | None]:
    settings, scribbles = request.settings, _scribbles(request)
    classes = request.classes
    painted = painted_planes(request.painted)
    examples = _examples(request, cache, painted) if any(plane != request.plane for plane, _ in painted) else []
    units = examples[0][0].units if examples else classes._units if classes else None
    if examples:
        _check_channels(request.plane, painted[0][0])
    prepared = cache.of(request.plane, settings, _region(request), units)
    cache.keep_only([prepared, *(one for one, _ in examples)])
    states: Iterator[State]
    if earlier and _continues(earlier, request, [(prepared, scribbles), *examples]):
        more = earlier.state.resume(settings.n_iter) if settings.n_iter > earlier.state.iteration else ()
        states = chain([earlier.state], more)
    else:
        if examples:
            classes = teach_prepared(examples, _counted(settings, painted))
            settings = call_settings(None, classes, asdict(settings))
        states = iterate_prepared(prepared, settings, scribbles, classes)

    due = 0.0
    for count, state in enumerate(states):
        now, paused = time.monotonic(), controls.paused  # read once: a pause must be shown before it holds
        if paused or (now >= due and controls.shown.is_set()):
            estimate = state.estimate() if count or paused else None  # the first labels must not wait
            preview = Preview(state.labels, state.iteration, state.granularity_trace, estimate)
            due = now + max(_PREVIEW_SECONDS, (time.monotonic() - now) / _PREVIEW_SHARE)
            yield from _hand_over(preview, controls)
        if paused:
            yield from _while_paused(controls)
        if controls.abandoned:
            return
        if controls.stop:
            break
    yield Finished(request, state.result(), state, prepared, scribbles, examples)


def run_stack(
    request: Request, controls: Controls, cache: ImageCache, earlier: Finished | None
) -> Iterator[StackProgress | None]:
    """With the classes on screen, unless the scribbles now teach others."""
    painted = painted_planes(request.painted)
    if earlier and _stands_for(earlier, request, painted):
        request = replace(request, classes=earlier.classes)
    elif painted:
        examples = _examples(request, cache, painted)
        request = replace(request, classes=teach_prepared(examples, _counted(request.settings, painted)))
    source, due = replace(request.plane.readable(), mask=_region(request)), 0.0
    classes = request.classes and request.classes._adapted_to(request.plane.acquisition())
    for done, batch in enumerate(fill_stack(source, request.settings, classes), 1):
        if time.monotonic() >= due and controls.shown.is_set():
            due = time.monotonic() + _PREVIEW_SECONDS
            yield from _hand_over(StackProgress(request, batch, done, False), controls)
        yield from _while_paused(controls)
        if controls.abandoned:
            return
        if controls.stop:
            break
    yield StackProgress(request, batch, done, True)


def run_baseline(request: Request, controls: Controls, name: str) -> Iterator[BaselineLabels]:
    pixels, settings = request.plane.read(), request.settings
    labels = segment_with_rival(
        name,
        pixels,
        settings.n_classes,
        mask=_region(request),
        scribbles=_scribbles(request),
        channel_axis=-1,
        seed=settings.seed,
    )
    yield BaselineLabels(name, labels)


def run_local_maps(request: Request, controls: Controls, cache: ImageCache, window: int | None) -> Iterator[LocalMaps]:
    prepared = cache.of(request.plane, request.settings, _region(request), None)
    maps = local_scaling_of(prepared, request.settings, window)
    yield LocalMaps(request, maps, {"c1": _usual_range(maps.c1), "c2": (min(_usual_range(maps.c2)[0], -0.02), 0.0)})


def _usual_range(values: Array) -> tuple[float, float]:
    sample = values.ravel()[:: values.size // 100_000 | 1]
    if not (known := sample[np.isfinite(sample)]).size:
        raise ValueError("The image is too flat for c1 and c2 to be measured anywhere.")
    low, high = np.quantile(known, [0.02, 0.98]).tolist()
    return low, max(high, low + 0.01)


def _counted(settings: Settings, painted: list[tuple[Plane, Array]]) -> Settings:
    """With scribbles, Auto means as many classes as were painted."""
    if not is_auto(settings.n_classes):
        return settings
    highest = max(int(scribbles.max()) for _, scribbles in painted)
    return replace(settings, n_classes=int(np.clip(highest, *limits("n_classes"))))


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


def _examples(
    request: Request, cache: ImageCache, painted: list[tuple[Plane, Array]]
) -> list[tuple[PreparedImage, Array]]:
    """All in the units of the first, so that the same scribbles teach the same classes whichever image is in view."""
    examples: list[tuple[PreparedImage, Array]] = []
    for plane, scribbles in painted:
        _check_channels(plane, painted[0][0])
        region, units = _region(request) if plane == request.plane else None, examples[0][0].units if examples else None
        try:
            prepared = cache.of(plane, request.settings, region, units)
            checked_scribbles(scribbles, prepared, _counted(request.settings, painted).n_classes)
        except ValueError as error:
            raise ValueError(f"{plane.title(f'“{plane.layer.name}”')}: {error}") from error
        examples.append((prepared, scribbles))
    return examples


def _check_channels(plane: Plane, first: Plane) -> None:
    own, taught = plane.n_bands, first.n_bands
    if own != taught:
        raise ValueError(
            f"“{plane.layer.name}” has {own} channel(s) and “{first.layer.name}” has {taught}, so they cannot share "
            "classes. Untick “Learn from all painted images”."
        )


def _stands_for(earlier: Finished, request: Request, painted: list[tuple[Plane, Array]]) -> bool:
    shown = earlier.request
    same_scribbles = all(plane == shown.plane and same(scribbles, earlier.scribbles) for plane, scribbles in painted)
    same_image = shown.plane.layer == request.plane.layer and not shown.plane.volumes
    return same_image and shown.is_like(request) and same_scribbles and not earlier.examples


def _continues(earlier: Finished, request: Request, inputs: list[tuple[PreparedImage, Array | None]]) -> bool:
    """Whether the earlier result lies on the way of this run."""
    before = [(earlier.prepared, earlier.scribbles), *earlier.examples]
    return (
        earlier.request.is_like(request)
        and earlier.state.iteration <= request.settings.n_iter
        and len(before) == len(inputs)
        and all(old[0] is new[0] and same(old[1], new[1]) for old, new in zip(before, inputs, strict=True))
    )
