"""Fit one set of classes to more pixels than a single run should hold, by segmenting a mosaic of patches of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import build_settings
from mfseg.api.images import Image
from mfseg.api.mosaics import choose_boxes, choose_windows, join_patches
from mfseg.api.progress import Item
from mfseg.api.segmenting import iterate_prepared, run_to_result
from mfseg.image.acquisition import Acquisition
from mfseg.image.checks import normalise_spacing
from mfseg.image.lattice import Lattice
from mfseg.image.marks.finding import Marks, choose_overview_step, find_marks, pick_channels
from mfseg.image.prepared import NothingToAnalyse, prepare
from mfseg.io.source import Index, Window
from mfseg.models.builder import get_applying_builder
from mfseg.models.problems import make_problem
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.sampling.state import run
from mfseg.settings import Settings, coarsest_scale, planned_scales, resolve, usual_scales, with_range

_BUDGET = 2048 * 2048  # pixels in a sample of planes
_VOLUME_BUDGET = 192**3  # voxels in a sample of volumes
_BUDGET_CHANNELS = 32  # An image with more channels gets fewer pixels.
_PIECE_PIXELS = 1024 * 1024  # These many are read at a time to make an overview, or fewer if there are many channels.
_MOST_SAMPLED_PARTS = 16


class Patch(NamedTuple):
    """Pixels that were cut from an image, with what they alone could not tell."""

    pixels: Array  # channels last
    marks: Array | None = None  # the kind of mark at each pixel; None if the marks are still to be found
    acquisition: Acquisition | None = None  # of the image that it was cut from


def find_marks_in_pieces(image: Image, index: Index, settings: Settings, classes: Classes | None) -> Marks | None:
    """Find the marks of a whole plane or volume, in an overview of it that is read a piece at a time."""
    if settings.marks == "keep":
        return None
    step = choose_overview_step(image.shape)
    piece_pixels = _PIECE_PIXELS / max(image.parts.n_channels / 3, 1)
    piece_side = max(int(piece_pixels ** (1 / image.ndim)) // step, 1) * step
    every_step = (slice(None, None, step),) * image.ndim
    overview_shape = [math.ceil(size / step) for size in image.shape]
    overview = None
    has_data = np.zeros(overview_shape, bool)
    for corner in product(*(range(0, size, piece_side) for size in image.shape)):
        piece = image.read(index, tuple(slice(start, start + piece_side) for start in corner))
        channels = pick_channels(np.moveaxis(piece[every_step], -1, 0))
        values = np.ma.getdata(channels)
        if values.dtype.kind == "c":
            values = np.abs(values)
        if overview is None:
            overview = np.zeros((len(values), *overview_shape), values.dtype)
        place = tuple(slice(start // step, (start + piece_side) // step) for start in corner)
        overview[:, *place] = values
        has_data[place] = (np.isfinite(values) & ~np.ma.getmaskarray(channels)).all(axis=0)
    assert overview is not None
    return find_marks(overview, has_data, step, classes._units.flat_classes if classes else ())


def make_patch(pixels: Array, window: Window, marks: Marks | None) -> Patch:
    """Return the pixels of a window with those of the whole image's marks that lie in it."""
    if marks is None:
        return Patch(pixels, np.zeros(pixels.shape[:-1], np.uint8))
    channels = np.moveaxis(np.ma.getdata(pixels), -1, 0)
    corner = [part.start or 0 for part in window]
    return Patch(pixels, marks.classify_pixels(channels, corner))


def find_alignment(settings: Settings) -> int:
    """Return the step on whose multiples a window must start, to share its grids with the image at every scale."""
    _, coarsest = planned_scales(settings)
    return 4 * 2**coarsest


def find_axis_alignments(
    shape: tuple[int, ...], spacing: Sequence[float] | None, settings: Settings
) -> tuple[int, ...]:
    """Return the step of `find_alignment` along each axis. It is fewer voxels along an axis of thick slices."""
    step = find_alignment(settings)
    if spacing is None:
        return step, step
    return Lattice(shape, normalise_spacing(spacing), step).factors


def choose_evenly(items: Sequence[Item]) -> list[Item]:
    """Return as many of the items as a sample may have, evenly spaced from the first to the last."""
    positions = np.linspace(0, len(items) - 1, min(len(items), _MOST_SAMPLED_PARTS))
    return [items[position] for position in np.unique(positions.round().astype(int))]


def segment_sample(image: Image, index: Index, settings: Settings, classes: Classes) -> Result:
    """Apply classes to a mosaic of patches that are spread evenly over one plane or volume of an image."""
    marks = find_marks_in_pieces(image, index, settings, classes)
    patches = read_patches(image, index, 1, settings, marks)
    return apply_or_fit(_make_mosaic(patches, settings), settings, classes, image.spacing)


def read_patches(image: Image, index: Index, n_parts: int, settings: Settings, marks: Marks | None) -> list[Patch]:
    """Read the share that one plane or volume has in a sample of `n_parts` of them."""
    budget = _BUDGET if image.spacing is None else _VOLUME_BUDGET
    n_pixels = budget * _BUDGET_CHANNELS // max(image.parts.n_channels, _BUDGET_CHANNELS) // n_parts
    step = find_alignment(settings)
    if math.prod(image.shape) <= n_pixels:
        windows = [tuple(slice(0, size) for size in image.shape)]
    elif image.spacing is None:
        windows = choose_windows(image.shape, n_pixels, step)
    else:
        windows = choose_boxes(image.shape, n_pixels, find_axis_alignments(image.shape, image.spacing, settings), step)
    image.parts.check_window(tuple(span.stop - span.start for span in windows[0]))
    patches = [make_patch(image.read(index, window), window, marks) for window in windows]
    return [patch._replace(acquisition=image.acquisition) for patch in patches]


def find_smallest_shape(patches: list[Patch]) -> tuple[int, ...] | None:
    """Return the shape of the patch that has room for the fewest scales, among those that have room for any."""
    shapes = [patch.pixels.shape[:-1] for patch in patches]
    return min((shape for shape in shapes if coarsest_scale(shape) >= 1), key=coarsest_scale, default=None)


def fit_within_scales(
    patches: list[Patch], settings: Settings, spacing: Sequence[float] | None, smallest_shape: tuple[int, ...] | None
) -> Result:
    """Fit classes to a mosaic, over scales that an image of `smallest_shape` has room for too."""
    result = apply_or_fit(_make_mosaic(patches, settings), settings, None, spacing)
    if settings.scales != "auto":
        return result
    if smallest_shape is None or result.classes.scales[1] <= coarsest_scale(smallest_shape):
        return result
    finer_settings = replace(with_range(settings), scales=usual_scales(smallest_shape, settings))
    return apply_or_fit(_make_mosaic(patches, finer_settings), finer_settings, None, spacing)


def _make_mosaic(patches: list[Patch], settings: Settings) -> Patch:
    if len(patches) == 1:
        return patches[0]
    step = find_alignment(settings)
    pixels = join_patches([patch.pixels for patch in patches], step)
    marks = join_patches([np.asarray(patch.marks)[..., None] for patch in patches], step)[..., 0]
    return Patch(pixels, np.nan_to_num(marks).astype(np.uint8), patches[0].acquisition)


def apply_or_fit(patch: Patch, settings: Settings, classes: Classes | None, spacing: Sequence[float] | None) -> Result:
    """Segment a patch with these classes, or with new ones. Classes of one texture give all pixels one label."""
    is_one_texture = classes is not None and classes.n_classes == 1
    if classes is not None and is_one_texture:
        settings = replace(with_range(settings), scales=classes.scales)
    else:
        settings = build_settings(None, classes, asdict(settings))
    units = classes._units if classes else None
    prepared = prepare(patch.pixels, settings, None, -1, units, spacing, patch.marks, patch.acquisition)
    if not is_one_texture:
        return run_to_result(iterate_prepared(prepared, settings, None, classes))
    problem = make_problem(prepared, resolve(settings, prepared.valid.shape, 1), None, None)
    return run_to_result(run(problem))


def adapt_classes_for_tiles(
    image: Image, index: Index, settings: Settings, classes: Classes, marks: Marks | None
) -> Classes:
    """Adapt classes to the exposure of a whole plane or volume, which no single tile of it could judge."""
    builder = get_applying_builder(classes)
    if not builder.adapts:
        return classes
    units = classes._units
    try:
        mosaic = _make_mosaic(read_patches(image, index, 1, settings, marks), settings)
        prepared = prepare(mosaic.pixels, settings, None, -1, units, units.spacing, mosaic.marks)
        return builder.adapt(classes, prepared)
    except NothingToAnalyse:
        return classes
