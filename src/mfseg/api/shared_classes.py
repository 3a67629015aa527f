"""Fit one set of classes for all the images of a folder, or all the planes of a stack, without scribbles."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mfseg.api.images import Image
from mfseg.api.mosaics import join_patches
from mfseg.api.samples import (
    Patch,
    choose_evenly,
    find_alignment,
    find_marks_in_pieces,
    find_smallest_shape,
    fit_within_scales,
    read_patches,
)
from mfseg.image.checks import normalise_spacing
from mfseg.io.source import Index
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.settings import Settings


def fit_shared_classes(openers: Sequence[Callable[[], Image]], settings: Settings) -> tuple[Classes, str]:
    """Fit one set of classes for many images, and return them with the reason for them.

    They are the classes of the most typical image, which then adapt to each of the others. Fitted to all the images at
    once, they would tell the images apart by their exposure. That is done only where the user has named what the
    classes differ in, or where the typical image is one texture.

    An image that cannot be read is passed over, to be reported when its own turn comes. Where the images differ in
    their channels or voxels, the commonest kind is used.
    """
    by_kind = _sample_by_kind(choose_evenly(openers), settings) or _sample_by_kind(openers, settings)
    if not by_kind:
        raise ValueError(
            "None of the files could be read, so no shared classes can be fitted. Segment one on its own to see why."
        )
    commonest_kind = max(by_kind, key=lambda kind: len(by_kind[kind]))
    samples = by_kind[commonest_kind]
    patches = [patch for sample in samples for patch in sample.patches]
    smallest_shape = find_smallest_shape(patches)
    if settings.model == "auto":
        typical = _choose_typical_sample(samples)
        result = _segment_alone(typical, settings, smallest_shape)
        if result is not None:
            return result.classes, f"The shared classes were fitted to {typical.image.name}. {result.reason}"

    result = fit_within_scales(patches, settings, commonest_kind.proportions, smallest_shape)
    if result.classes.n_classes == 1:
        raise ValueError("Together the images are one texture, so there are no classes to share. Give a number for -k.")
    return result.classes._as_fitted(), f"The shared classes have the model {result.model}. {result.reason}"


def fit_stack_classes(image: Image, settings: Settings) -> tuple[Classes, Result]:
    """Fit one set of classes for all the planes or volumes of an image, and return them with the fit's result.

    The planes of a stack usually share their exposure, so the classes are fitted to patches of many at once. If they
    then mostly tell the planes apart, as in a movie that bleaches, those of the most typical plane are taken instead.
    """
    indices = choose_evenly(image.indices())
    samples = [_read_sample(image, index, len(indices), settings) for index in indices]
    patches = [patch for sample in samples for patch in sample.patches]
    smallest_shape = find_smallest_shape(patches)
    result = fit_within_scales(patches, settings, image.spacing, smallest_shape)
    if settings.model == "auto" and len(samples) > 1 and _tells_samples_apart(result, samples, settings):
        typical_result = _segment_alone(_choose_typical_sample(samples), settings, smallest_shape)
        if typical_result is not None:
            return typical_result.classes, typical_result
    return result.classes._as_fitted(), result


class _Kind(NamedTuple):
    """What images must have in common to share classes."""

    n_channels: int
    proportions: tuple[float, ...] | None  # of a voxel, roughly


class _Sample(NamedTuple):
    """Patches of one plane or volume of an image."""

    image: Image
    part: Index
    patches: list[Patch]


def _read_sample(image: Image, index: Index, n_samples: int, settings: Settings) -> _Sample:
    """Read the share that one plane or volume has among `n_samples` of them."""
    loaded = image.loaded()
    marks = find_marks_in_pieces(loaded, index, settings, None)
    return _Sample(image, index, read_patches(loaded, index, n_samples, settings, marks))


def _sample_by_kind(openers: Sequence[Callable[[], Image]], settings: Settings) -> dict[_Kind, list[_Sample]]:
    """Return a sample of each of a few planes or volumes that can be read, by its kind."""
    parts = []
    for open_image in openers:
        with suppress(Exception):
            image = open_image()
            parts += [(image, index) for index in choose_evenly(image.indices())]
    parts = choose_evenly(parts)
    by_kind = defaultdict(list)
    for image, index in parts:
        with suppress(Exception):
            sample = _read_sample(image, index, len(parts), settings)
            proportions = None
            if image.spacing:
                proportions = tuple(round(step, 1) for step in normalise_spacing(image.spacing))
            pixels = sample.patches[0].pixels
            if pixels.dtype.kind in "biufc":
                by_kind[_Kind(pixels.shape[-1], proportions)].append(sample)
    return by_kind


def _tells_samples_apart(result: Result, samples: list[_Sample], settings: Settings) -> bool:
    """Tell whether the labels of the samples' mosaic vary more between the samples than within them.

    With p the shares of the classes in some pixels, the labels there vary by 1 − Σ p², which is the Gini impurity.
    """
    numbered_patches = [
        np.full((*patch.pixels.shape[:-1], 1), number)
        for number, sample in enumerate(samples)
        for patch in sample.patches
    ]
    sample_numbers = join_patches(numbered_patches, find_alignment(settings))[..., 0]
    if sample_numbers.shape != result.labels.shape:  # the mosaic was laid out again, for finer scales
        sample_numbers = join_patches(numbered_patches, find_alignment(result.settings))[..., 0]
    n_values = result.classes.n_classes + 1
    counts = np.array(
        [np.bincount(result.labels[sample_numbers == number], minlength=n_values) for number in range(len(samples))]
    )
    counts = counts[:, 1:]  # (sample, class), without the pixels that were not analysed
    counts = counts[counts.any(axis=1)]
    total = counts.sum()
    within_samples = 1 - np.sum(counts**2 / counts.sum(axis=1, keepdims=True)) / total
    overall = 1 - np.sum((counts.sum(axis=0) / total) ** 2)
    return bool(within_samples < overall / 2)


def _choose_typical_sample(samples: list[_Sample]) -> _Sample:
    """Return the sample whose mean level and contrast rank nearest to the middle."""
    statistics = []
    for sample in samples:
        values = np.concatenate([np.ma.compressed(patch.pixels) for patch in sample.patches])
        values = values[np.isfinite(values)]
        statistics.append([values.real.mean(dtype=float), values.std()] if len(values) else [np.inf, np.inf])
    ranks = np.argsort(np.argsort(statistics, axis=0), axis=0)
    distances = np.linalg.norm(ranks - (len(samples) - 1) / 2, axis=1)
    return samples[distances.argmin()]


def _segment_alone(sample: _Sample, settings: Settings, smallest_shape: tuple[int, ...] | None) -> Result | None:
    """Segment the whole plane or volume of a sample. Return None unless it shows every class clearly."""
    patches = _read_sample(sample.image, sample.part, 1, settings).patches
    try:
        result = fit_within_scales(patches, settings, sample.image.spacing, smallest_shape)
    except ValueError:  # It is empty or too small, which is reported when its own turn comes.
        return None
    is_weak = any(notice.code == "weak-split" for notice in result.notices)
    if is_weak or result.classes.n_classes == 1 or not result.area.all():
        return None
    return result
