"""Segment stacks and time-lapses plane by plane, or volume by volume, with one set of classes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import build_settings
from mfseg.api.images import Image
from mfseg.api.progress import Progress, ignore_progress
from mfseg.api.samples import Patch, apply_or_fit
from mfseg.api.shared_classes import fit_stack_classes
from mfseg.image.prepared import NothingToAnalyse
from mfseg.io.source import Index
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate, Result
from mfseg.settings import MAX_STACK_PIXELS, Settings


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
    chosen = build_settings(n_classes, classes, settings)
    return run_stack(Image.of_array(stack, channel_axis).within(mask), chosen, classes)


def run_stack(
    image: Image, settings: Settings, classes: Classes | None, progress: Progress = ignore_progress
) -> BatchResult:
    """Segment each plane or volume of an image."""
    for done, batch in enumerate(fill_stack(image, settings, classes), 1):  # noqa: B007
        progress(done, image.n_parts)
    return batch


def fill_stack(image: Image, settings: Settings, classes: Classes | None) -> Iterator[BatchResult]:
    """Yield one and the same result after each plane or volume, as it fills."""
    labels = _allocate_labels(image, settings)
    image = image.loaded()
    reason = ""
    if classes is None:
        classes, fitted = fit_stack_classes(image, settings)
        reason = fitted.reason
    batch = BatchResult(labels, classes, {}, reason)
    for index in image.indices():
        patch = Patch(image.read(index), None, image.acquisition)
        result = apply_classes(patch, settings, classes, image.spacing)
        if result is not None:
            labels[index] = result.labels
            batch.estimates[index] = drop_images(result)
        yield batch


def _allocate_labels(image: Image, settings: Settings) -> Array:
    image.check_fits(settings)
    if not 0 < np.prod(image.label_shape, dtype=float) <= MAX_STACK_PIXELS:
        raise ValueError(
            f"The stack has shape {image.label_shape}; from 1 to {MAX_STACK_PIXELS:,} pixels are held in memory. "
            "Segment a larger one in tiles: mfseg.segment_tiled, or `mfseg segment FILE -o OUT.zarr`."
        )
    return np.zeros(image.label_shape, np.uint8)


def apply_classes(
    patch: Patch, settings: Settings, classes: Classes, spacing: Sequence[float] | None = None
) -> Result | None:
    """Segment a patch with fixed classes. Return None if it holds no data."""
    try:
        return apply_or_fit(patch, settings, classes, spacing)
    except NothingToAnalyse:
        return None


def drop_images(result: Result) -> Statistics:
    """Return a result's numbers without its labels and probabilities."""
    return Statistics(**{part.name: getattr(result, part.name) for part in fields(Statistics)})
