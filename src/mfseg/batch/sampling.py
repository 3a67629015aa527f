"""Fit one set of classes to more pixels than a single run should hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from itertools import product

import numpy as np

from mfseg.analysis.picture import NothingToAnalyse
from mfseg.api import for_tiles, segment
from mfseg.compute import Array
from mfseg.io.source import WHOLE, Index, Source, Window
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.settings import Settings

_BUDGET = 2048 * 2048
_BUDGET_CHANNELS = 32  # an image with more gets fewer pixels
SAMPLED_PLANES = 16

SourcePlane = tuple[Source, Index]


def planes_of(source: Source) -> list[SourcePlane]:
    return [(source, index) for index in source.indices()]


def alignment(settings: Settings) -> int:
    """Windows that start on multiples of this share their grids, at every scale, with the whole image."""
    return 4 << settings.scales[1]


def evenly(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def segment_sample(planes: Sequence[SourcePlane], settings: Settings, classes: Classes | None = None) -> Result:
    """Segment a mosaic of patches that are spread evenly over the planes."""
    chosen = [planes[index] for index in evenly(len(planes), SAMPLED_PLANES)]
    patches = [patch for plane in chosen for patch in read_patches(plane, len(chosen), settings)]
    return segment_patches(patches, settings, classes)


def read_patches(plane: SourcePlane, n_planes: int, settings: Settings) -> list[Array]:
    """One plane's share of a sample from `n_planes`."""
    source, index = plane
    budget = _BUDGET * _BUDGET_CHANNELS // max(source.n_channels, _BUDGET_CHANNELS) // n_planes
    windows = _windows(source.shape, budget, alignment(settings))
    height, width = (len(range(size)[span]) for size, span in zip(source.shape, windows[0], strict=True))
    source.check_window((height, width))
    return [source.read(index, window) for window in windows]


def segment_patches(patches: list[Array], settings: Settings, classes: Classes | None = None) -> Result:
    if len({patch.shape[2] for patch in patches}) > 1:
        raise ValueError("The images differ in their number of channels, so they cannot share classes.")
    return segment(_joined(patches, settings), channel_axis=-1, classes=classes, **asdict(settings))


def classes_for_tiles(plane: SourcePlane, settings: Settings, classes: Classes) -> Classes:
    """Taught classes adapt to an image's exposure, which must be judged from the plane and not from each tile."""
    if classes.model != "taught":
        return classes
    try:
        return for_tiles(classes, _joined(read_patches(plane, 1, settings), settings), settings)
    except NothingToAnalyse:
        return classes


def _joined(patches: list[Array], settings: Settings) -> Array:
    return patches[0] if len(patches) == 1 else _mosaic(patches, alignment(settings))


def _windows(shape: tuple[int, int], budget: int, step: int) -> list[Window]:
    if shape[0] * shape[1] <= budget:
        return [WHOLE]
    side = min(8 * step, 2048)
    height, width = (min(size, side) for size in shape)
    wanted = max(budget // (height * width), 1)
    n_rows = int(np.clip(round(np.sqrt(wanted * shape[0] / shape[1])), 1, min(wanted, shape[0] // height)))
    n_columns = min(wanted // n_rows, shape[1] // width)

    def spans(size: int, length: int, count: int) -> list[slice]:
        starts = ((np.arange(count) + 0.5) * size / count - length / 2) // step * step
        return [slice(start, start + length) for start in np.clip(starts, 0, size - length).astype(int).tolist()]

    return list(product(spans(shape[0], height, n_rows), spans(shape[1], width, n_columns)))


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
