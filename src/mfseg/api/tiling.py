"""Decide where tiles lie, and how far they overlap."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from mfseg.api.samples import find_alignment, find_axis_alignments
from mfseg.image.checks import check_size
from mfseg.io.limits import MAX_TILES, check_limit
from mfseg.io.source import Window
from mfseg.io.volumes import Imagery, get_leading_shape
from mfseg.models.builder import get_applying_builder
from mfseg.sampling.model import Classes
from mfseg.settings import MAX_PIXELS, MIN_COEFFICIENTS, Settings, planned_scales

_DEFAULT_TILE = {2: 1024, 3: 192}  # pixels a side, by the number of axes
_MIN_TILE = 64
_MAX_TILE = 4096
_HALO_STEPS = {2: (3, 12), 3: (1, 2)}  # least and most; in a volume, a halo soon outweighs its tile
_POOLED_SIGMAS = 0.75  # with a wider halo, tiles agree no better with the whole image
_FEWEST_STEPS = 3  # a shorter window would get other sites than the whole volume


@dataclass(frozen=True)
class Tiling:
    """The layout of the tiles, in pixels. Each field has an entry for each axis."""

    shape: tuple[int, ...]  # of the image
    sides: tuple[int, ...]  # of a tile's core, which is the part whose labels are kept
    halos: tuple[int, ...]  # the overlap that is read on each side of the core
    steps: tuple[int, ...]  # windows start on multiples of these, so that they share the image's grids
    shortest: tuple[int, ...]  # the least length of a window, which is a multiple of the step

    @property
    def counts(self) -> list[int]:
        """The number of tiles along each axis."""
        return [math.ceil(size / side) for size, side in zip(self.shape, self.sides, strict=True)]

    def cores(self) -> Iterator[Window]:
        """Yield the core of each tile. Together they cover the image once."""
        spans = (
            [slice(start, min(start + side, size)) for start in range(0, size, side)]
            for size, side in zip(self.shape, self.sides, strict=True)
        )
        return product(*spans)

    def window(self, core: Window) -> Window:
        """Return the core with its halo, widened inwards where the image's edge would leave it too short."""
        spans = []
        for axis, span in enumerate(core):
            stop = max(span.stop + self.halos[axis], self.shortest[axis])
            stop = min(stop, self.shape[axis])
            latest_start = stop - stop % self.steps[axis] - self.shortest[axis]
            start = min(span.start - self.halos[axis], latest_start)
            spans.append(slice(max(start, 0), stop))
        return tuple(spans)


def check_tile_size(tile_size: int) -> None:
    if not isinstance(tile_size, int | np.integer) or not _MIN_TILE <= tile_size <= _MAX_TILE:
        raise ValueError(f"The tile size must be a whole number from {_MIN_TILE} to {_MAX_TILE}, not {tile_size!r}.")


def plan_tiles(source: Imagery, settings: Settings, classes: Classes | None, tile_size: int | None) -> Tiling:
    """Lay out the tiles of an image. Refuse tiles that are too large, or too many."""
    shape = source.shape
    if tile_size is None:
        tile_size = _DEFAULT_TILE[len(shape)]
    check_tile_size(tile_size)
    reach = 0.0
    if classes is not None:
        settings = replace(settings, scales=classes.scales)
        reach = _find_reach(classes, settings)
    step = find_alignment(settings)
    steps = find_axis_alignments(shape, source.spacing, settings)
    needed_side = MIN_COEFFICIENTS << planned_scales(settings)[1]  # for the coarsest scale to be measured
    steps_in_core = math.ceil(max(tile_size, needed_side) / step)
    steps_in_halo = int(np.clip(np.ceil(reach / step), *_HALO_STEPS[len(shape)]))
    sides = [steps_in_core * axis_step for axis_step in steps]
    halos = [steps_in_halo * axis_step for axis_step in steps]
    shortest = [_FEWEST_STEPS * axis_step for axis_step in steps]
    for axis in (-2, -1):  # a volume's tiles may be thin in depth alone
        sides[axis] = steps_in_core * step
        shortest[axis] = max(shortest[axis], needed_side)
    tiles = Tiling(shape, tuple(sides), tuple(halos), steps, tuple(shortest))

    largest = tuple(min(size, side + 2 * halo) for size, side, halo in zip(shape, sides, tiles.halos, strict=True))
    if len(shape) == 3:
        check_limit("One tile with its overlap", largest, MAX_PIXELS, "voxels", "Give a smaller tile size.")
    check_size(largest, settings)
    source.check_window(largest)
    advice = "Give a larger tile size, or segment it in parts."
    check_limit("The image", [*get_leading_shape(source), *tiles.counts], MAX_TILES, "tiles", advice)
    return tiles


def _find_reach(classes: Classes, settings: Settings) -> float:
    """Return how far, in pixels, a label depends on the image around it."""
    builder = get_applying_builder(classes)
    halos = [source.halo(classes.scales) for source in builder.list_sources(classes)]
    return max([_POOLED_SIGMAS * builder.get_pooling_sigma(classes, settings.smoothness), *halos])
