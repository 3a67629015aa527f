"""Stacks and time-lapses: plane by plane, or volume by volume, with one set of classes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import call_settings
from mfseg.batch.checks import acquisition_of, recording
from mfseg.batch.sampling import Patch, apply_or_fit, planes_of, segment_sample
from mfseg.image.prepared import NothingToAnalyse, check_size
from mfseg.io.source import Index, Source
from mfseg.io.volumes import Imagery, leading_shape
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate, Result
from mfseg.settings import MAX_STACK_PIXELS, Settings

Progress = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class BatchResult:
    """The result for a stack or a tiled image.

    Attributes
    ----------
    labels : (..., H, W) array of uint8
        A NumPy array for a stack, a Zarr array for tiles.
    classes : Classes
        The classes that every plane and tile shares.
    estimates : dict
        The `Estimate` of each plane by its index, which is () for a single plane. Each also has an
        `area_interval`, the sensitivity range. A plane with no data has none, and label 0 throughout.
    reason : str
        Which features tell the classes apart, and any warning about that; empty if they were given.

    Examples
    --------
    >>> import mfseg, numpy as np
    >>> stack = np.random.default_rng(0).normal(np.repeat([0, 5], 32), 1, (2, 64, 64))
    >>> list(mfseg.segment_stack(stack, model="brightness", n_iter=40).estimates)
    [(0,), (1,)]
    """

    labels: Any = field(repr=False)
    classes: Classes
    estimates: dict[Index, Estimate] = field(repr=False)
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Statistics(Estimate):
    """A result without its images, which would otherwise pile up plane after plane."""

    area_interval: Array = field(kw_only=True)
    band_importance: Array | None = field(kw_only=True, repr=False)
    predicted_error: float = field(kw_only=True)


def segment_stack(
    stack: Any,
    n_classes: int | str | None = None,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    classes: Classes | None = None,
    **settings: Any,
) -> BatchResult:
    """Segment each plane of an (..., H, W) NumPy, dask or Zarr array, with the same classes in all.

    Parameters
    ----------
    stack : array_like
    n_classes, channel_axis, **settings
        As in `segment`.
    mask : array_like, optional
        True where the image is analysed; of the shape of one plane or of the stack.
    classes : Classes, optional
        Without them, classes are fitted to patches from up to 16 evenly spaced planes.

    Returns
    -------
    BatchResult

    Examples
    --------
    >>> import mfseg, numpy as np
    >>> stack = np.random.default_rng(0).normal(np.repeat([0, 5], 32), 1, (2, 64, 64))
    >>> mfseg.segment_stack(stack, model="brightness", n_iter=40).labels.shape
    (2, 64, 64)
    """
    chosen = call_settings(n_classes, classes, settings)
    return run_stack(Source.of_array(stack, channel_axis, mask), chosen, classes, lambda done, total: None)


def run_stack(source: Imagery, settings: Settings, classes: Classes | None, progress: Progress) -> BatchResult:
    total = len(source.indices())
    for done, batch in enumerate(fill_stack(source, settings, classes), 1):  # noqa: B007
        progress(done, total)
    return batch


def fill_stack(source: Imagery, settings: Settings, classes: Classes | None) -> Iterator[BatchResult]:
    """Yield one and the same result after each plane, as it fills."""
    labels = _empty_labels(source, settings)
    source = source.loaded()
    reason = ""
    if classes is None:
        classes, reason, _ = fitted_to_sample(source, settings)
    classes = classes._adapted_to(acquisition_of(source))
    batch = BatchResult(labels, classes._for_any_image(), {}, reason)
    for index in source.indices():
        if (result := apply_classes(Patch(source.read(index)), settings, classes, source.spacing)) is not None:
            labels[index], batch.estimates[index] = result.labels, statistics_only(result)
        yield batch


def fitted_to_sample(source: Imagery, settings: Settings) -> tuple[Classes, str, Statistics]:
    """The classes, the reason for them, and their statistics in the sample."""
    result = segment_sample(planes_of(source), settings)
    return recording(result.classes._as_fitted(), acquisition_of(source)), result.reason, statistics_only(result)


def _empty_labels(source: Imagery, settings: Settings) -> Array:
    """Room for the labels of every plane, if the limits allow it."""
    check_size(source.shape, settings)
    source.check_window(source.shape)
    shape = (*leading_shape(source), *source.shape)
    if not 0 < np.prod(shape, dtype=float) <= MAX_STACK_PIXELS:
        raise ValueError(
            f"The stack has shape {shape}; from 1 to {MAX_STACK_PIXELS:,} pixels are held in memory. Segment a "
            "larger one in tiles: mfseg.segment_tiled, or `mfseg segment FILE -o OUT.zarr`."
        )
    return np.zeros(shape, np.uint8)


def apply_classes(
    patch: Patch, settings: Settings, classes: Classes, spacing: Sequence[float] | None = None
) -> Result | None:
    """Segment channels-last pixels with fixed classes; None if they hold no data."""
    try:
        return apply_or_fit(patch, settings, classes, spacing)
    except NothingToAnalyse:
        return None


def statistics_only(result: Result) -> Statistics:
    return Statistics(**{part.name: getattr(result, part.name) for part in fields(Statistics)})
