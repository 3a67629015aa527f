"""Fit one set of classes to more pixels than a single run should hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import call_settings
from mfseg.api.images import Image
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

_BUDGET = 2048 * 2048
_VOLUME_BUDGET = 192**3
_BUDGET_CHANNELS = 32  # an image with more gets fewer pixels
_PIECE = 1024 * 1024
SAMPLED_PLANES = 16

SourcePlane = tuple[Image, Index]  # one plane, or one volume


class Patch(NamedTuple):
    pixels: Array  # channels last
    marks: Array | None = None  # the kind at each pixel; None if they are still to be found
    acquisition: Acquisition | None = None  # of the image that it was cut from


def find_marks_in_pieces(plane: SourcePlane, settings: Settings, classes: Classes | None) -> Marks | None:
    """The marks of a whole plane or volume, which is read a piece at a time."""
    source, index = plane
    if settings.marks == "keep":
        return None
    step, ndim = choose_overview_step(source.shape), len(source.shape)
    side = max(int((_PIECE / max(source.parts.n_channels / 3, 1)) ** (1 / ndim)) // step, 1) * step
    shape = [-(-size // step) for size in source.shape]
    overview, known = None, np.zeros(shape, bool)
    for corner in product(*(range(0, size, side) for size in source.shape)):
        piece = source.read(index, tuple(slice(start, start + side) for start in corner))
        piece = pick_channels(np.moveaxis(piece[(slice(None, None, step),) * ndim], -1, 0))
        values = np.abs(np.ma.getdata(piece)) if piece.dtype.kind == "c" else np.ma.getdata(piece)
        if overview is None:
            overview = np.zeros((len(values), *shape), values.dtype)
        place = tuple(slice(start // step, (start + side) // step) for start in corner)
        overview[:, *place], known[place] = values, (np.isfinite(values) & ~np.ma.getmaskarray(piece)).all(axis=0)
    assert overview is not None
    return find_marks(overview, known, step, classes._units.flat_classes if classes else ())


def make_patch(pixels: Array, window: Window, marks: Marks | None) -> Patch:
    if marks is None:
        return Patch(pixels, np.zeros(pixels.shape[:-1], np.uint8))
    return Patch(
        pixels, marks.classify_pixels(np.moveaxis(np.ma.getdata(pixels), -1, 0), [part.start or 0 for part in window])
    )


def planes_of(image: Image) -> list[SourcePlane]:
    return [(image, index) for index in image.indices()]


def find_alignment(settings: Settings) -> int:
    """Windows that start on multiples of this share their grids, at every scale, with the whole image."""
    return 4 << planned_scales(settings)[1]


def find_axis_alignments(
    shape: tuple[int, ...], spacing: Sequence[float] | None, settings: Settings
) -> tuple[int, ...]:
    """`alignment` along each axis: thick slices need fewer."""
    if spacing is None:
        return (find_alignment(settings),) * 2
    return Lattice(shape, normalise_spacing(spacing), find_alignment(settings)).factors


def choose_evenly(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def segment_sample(planes: Sequence[SourcePlane], settings: Settings, classes: Classes | None = None) -> Result:
    """Segment a mosaic of patches that are spread evenly over the planes."""
    chosen = [planes[index] for index in choose_evenly(len(planes), SAMPLED_PLANES)]
    patches = [
        patch
        for plane in chosen
        for patch in read_patches(plane, len(chosen), settings, find_marks_in_pieces(plane, settings, classes))
    ]
    return segment_patches(patches, settings, classes, planes[0][0].spacing)


def fit_shared_classes(openers: Sequence[Callable[[], Image]], settings: Settings) -> tuple[Classes, str]:
    """Fit one set of classes to patches of many images, and return them with the reason for them.

    An image that cannot be read is passed over, to be reported when its own turn comes.
    """
    sampled = [openers[position] for position in choose_evenly(len(openers), SAMPLED_PLANES)]
    by_kind = _read_patches_by_kind(sampled, settings) or _read_patches_by_kind(openers, settings)
    if not by_kind:
        raise ValueError("None of the files could be read, so no shared classes can be fitted.")
    (_, spacing), planes = max(by_kind.items(), key=lambda item: len(item[1]))
    patches = [patch for plane in planes for patch in plane]
    result = segment_patches(patches, settings, None, spacing)
    if result.classes.n_classes == 1:
        raise ValueError("Together the images are one texture, so there are no classes to share. Give a number for -k.")
    return result.classes._as_fitted(), f"The shared classes have the model {result.model}. {result.reason}"


def _read_patches_by_kind(
    openers: Sequence[Callable[[], Image]], settings: Settings
) -> dict[tuple[int, tuple[float, ...] | None], list[list[Patch]]]:
    """Return the patches of each sampled part, by the number of its channels and the proportions of its voxels."""
    planes = []
    for open_image in openers:
        with suppress(Exception):
            image = open_image()
            indices = image.indices()
            planes += [(image, indices[position]) for position in choose_evenly(len(indices), SAMPLED_PLANES)]
    chosen = [planes[position] for position in choose_evenly(len(planes), SAMPLED_PLANES)]
    by_kind: dict[tuple[int, tuple[float, ...] | None], list[list[Patch]]] = {}
    for image, index in chosen:
        with suppress(Exception):
            plane = (image.loaded(), index)
            patches = read_patches(plane, len(chosen), settings, find_marks_in_pieces(plane, settings, None))
            if patches[0].pixels.dtype.kind in "biufc":
                proportions = image.spacing and tuple(round(step, 1) for step in normalise_spacing(image.spacing))
                by_kind.setdefault((patches[0].pixels.shape[-1], proportions), []).append(patches)
    return by_kind


def read_patches(plane: SourcePlane, n_planes: int, settings: Settings, marks: Marks | None) -> list[Patch]:
    """One plane's share of a sample from `n_planes`."""
    source, index = plane
    shape = source.shape
    most = _BUDGET if source.spacing is None else _VOLUME_BUDGET
    budget = most * _BUDGET_CHANNELS // max(source.parts.n_channels, _BUDGET_CHANNELS) // n_planes
    windows: list[Window]
    if math.prod(shape) <= budget:
        windows = [(slice(None),) * len(shape)]
    elif source.spacing is None:
        windows = _windows(shape, budget, find_alignment(settings))
    else:
        windows = _boxes(shape, budget, find_axis_alignments(shape, source.spacing, settings), find_alignment(settings))
    source.parts.check_window(tuple(len(range(size)[span]) for size, span in zip(shape, windows[0], strict=True)))
    patches = [make_patch(source.read(index, window), window, marks) for window in windows]
    return [patch._replace(acquisition=source.acquisition) for patch in patches]


def segment_patches(
    patches: list[Patch], settings: Settings, classes: Classes | None = None, spacing: Sequence[float] | None = None
) -> Result:
    if len({patch.pixels.shape[-1] for patch in patches}) > 1:
        raise ValueError("The images differ in their number of channels, so they cannot share classes.")
    result = apply_or_fit(_joined(patches, settings), settings, classes, spacing)
    shapes = [patch.pixels.shape[:-1] for patch in patches]
    smallest = min((shape for shape in shapes if coarsest_scale(shape) >= 1), key=coarsest_scale, default=None)
    if (
        classes is None
        and smallest
        and settings.scales == "auto"
        and result.classes.scales[1] > coarsest_scale(smallest)
    ):
        # A mosaic of small images has room for coarser scales than any of them, which could then not be applied.
        finer = replace(with_range(settings), scales=usual_scales(smallest, settings))
        return apply_or_fit(_joined(patches, finer), finer, None, spacing)
    return result


def apply_or_fit(patch: Patch, settings: Settings, classes: Classes | None, spacing: Sequence[float] | None) -> Result:
    """Segment channels-last pixels. Classes that are one texture give every pixel that one class."""
    if classes is not None and classes.n_classes == 1:
        uniform = replace(with_range(settings), scales=classes.scales)
        prepared = prepare(patch.pixels, uniform, None, -1, classes._units, spacing, patch.marks, patch.acquisition)
        return run_to_result(run(make_problem(prepared, resolve(uniform, prepared.valid.shape, 1), None, None)))
    chosen = call_settings(None, classes, asdict(settings))
    prepared = prepare(
        patch.pixels, chosen, None, -1, classes._units if classes else None, spacing, patch.marks, patch.acquisition
    )
    return run_to_result(iterate_prepared(prepared, chosen, None, classes))


def adapt_classes_for_tiles(plane: SourcePlane, settings: Settings, classes: Classes, marks: Marks | None) -> Classes:
    """Some classes adapt to an image's exposure, which must be judged from the plane and not from each tile."""
    if not (builder := get_applying_builder(classes)).adapts:
        return classes
    try:
        sample, units = _joined(read_patches(plane, 1, settings, marks), settings), classes._units
        return builder.adapt(classes, prepare(sample.pixels, settings, None, -1, units, units.spacing, sample.marks))
    except NothingToAnalyse:
        return classes


def _joined(patches: list[Patch], settings: Settings) -> Patch:
    if len(patches) == 1:
        return patches[0]
    join, step = _mosaic if patches[0].pixels.ndim == 3 else _in_a_row, find_alignment(settings)
    marks = join([np.asarray(patch.marks)[..., None] for patch in patches], step)[..., 0]
    return Patch(
        join([patch.pixels for patch in patches], step), np.nan_to_num(marks).astype(np.uint8), patches[0].acquisition
    )


def _spans(size: int, length: int, count: int, step: int) -> list[slice]:
    starts = ((np.arange(count) + 0.5) * size / count - length / 2) // step * step
    return [slice(start, start + length) for start in np.clip(starts, 0, size - length).astype(int).tolist()]


def _boxes(shape: tuple[int, ...], budget: int, steps: tuple[int, ...], step: int) -> list[Window]:
    """A grid of the smallest boxes that hold the coarsest scale, so that there are many."""
    lengths = [min(shape[0], 3 * steps[0], 2 * step), *(min(size, 2 * step) for size in shape[1:])]
    counts, wanted = [1, 1, 1], budget // math.prod(lengths)
    while growing := [
        axis
        for axis, count in enumerate(counts)
        if count < shape[axis] // lengths[axis] and math.prod(counts) // count * (count + 1) <= wanted
    ]:
        counts[max(growing, key=lambda axis: shape[axis] / lengths[axis] / counts[axis])] += 1
    return list(product(*map(_spans, shape, lengths, counts, steps)))


def _in_a_row(boxes: list[Array], step: int) -> Array:
    """Boxes along the last axis, with gaps of NaN."""
    starts = np.cumsum([0, *(-(-box.shape[2] // step) * step + step for box in boxes)]).tolist()
    depth, height, _, n_channels = np.max([box.shape for box in boxes], axis=0)
    dtype = np.result_type(np.float32, *(box.dtype for box in boxes))
    row = np.full((depth, height, starts[-1] - step, n_channels), np.nan, dtype)
    for box, left in zip(boxes, starts, strict=False):
        row[: box.shape[0], : box.shape[1], left : left + box.shape[2]] = np.ma.filled(box.astype(dtype), np.nan)
    return row


def _windows(shape: tuple[int, ...], budget: int, step: int) -> list[Window]:
    side = min(8 * step, 2048)
    height, width = (min(size, side) for size in shape)
    wanted = max(budget // (height * width), 1)
    n_rows = int(np.clip(round(np.sqrt(wanted * shape[0] / shape[1])), 1, min(wanted, shape[0] // height)))
    n_columns = min(wanted // n_rows, shape[1] // width)
    return list(product(_spans(shape[0], height, n_rows, step), _spans(shape[1], width, n_columns, step)))


def _mosaic(patches: list[Array], step: int) -> Array:
    """Patches in rows, with gaps of NaN so that no seam is measured."""
    cells = [[-(-size // step) * step + step for size in patch.shape[:2]] for patch in patches]
    width = max(int(np.sqrt(sum(h * w for h, w in cells))), *(w for _, w in cells))
    corners, top, left, bottom = [], 0, 0, 0
    for cell_height, cell_width in cells:
        if left + cell_width > width:
            top, left = bottom, 0
        corners.append((top, left))
        left, bottom = left + cell_width, max(bottom, top + cell_height)
    dtype = np.result_type(np.float32, *(patch.dtype for patch in patches))
    mosaic = np.full((bottom, width, patches[0].shape[2]), np.nan, dtype)
    for patch, (top, left) in zip(patches, corners, strict=True):
        mosaic[top : top + patch.shape[0], left : left + patch.shape[1]] = np.ma.filled(patch.astype(dtype), np.nan)
    return mosaic
