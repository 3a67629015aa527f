"""Where tiles lie, and how far they overlap."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from mfseg.api.samples import find_alignment, find_axis_alignments
from mfseg.image.prepared import check_size
from mfseg.io.limits import MAX_TILES, check_limit
from mfseg.io.source import Window
from mfseg.io.volumes import Imagery, leading_shape
from mfseg.models.builder import get_applying_builder
from mfseg.sampling.model import Classes
from mfseg.settings import MAX_PIXELS, MIN_COEFFICIENTS, Settings, planned_scales

DEFAULT_TILE = {2: 1024, 3: 192}
_MIN_TILE, _MAX_TILE = 64, 4096
_HALO_STEPS = {2: (3, 12), 3: (1, 2)}  # least and most; in a volume, a halo soon outweighs its tile
_POOLED_SIGMAS = 0.75  # with a wider halo, tiles agree no better with the whole image
_FEWEST_STEPS = 3  # a shorter window would get other sites than the whole volume


@dataclass(frozen=True)
class Tiling:
    """Each field has an entry for each axis."""

    shape: tuple[int, ...]
    sides: tuple[int, ...]
    halos: tuple[int, ...]
    steps: tuple[int, ...]

    @property
    def counts(self) -> list[int]:
        return [-(-size // side) for size, side in zip(self.shape, self.sides, strict=True)]

    def cores(self) -> Iterator[Window]:
        spans = (
            [slice(start, min(start + side, size)) for start in range(0, size, side)]
            for size, side in zip(self.shape, self.sides, strict=True)
        )
        return product(*spans)

    def window(self, core: Window) -> Window:
        """The core with its halo."""
        spans = []
        for span, size, halo, step in zip(core, self.shape, self.halos, self.steps, strict=True):
            stop = min(max(span.stop + halo, _FEWEST_STEPS * step), size)
            spans.append(slice(max(min(span.start - halo, (stop // step - _FEWEST_STEPS) * step), 0), stop))
        return tuple(spans)


def check_tile_size(tile_size: int) -> None:
    if not isinstance(tile_size, int | np.integer) or not _MIN_TILE <= tile_size <= _MAX_TILE:
        raise ValueError(f"The tile size must be a whole number from {_MIN_TILE} to {_MAX_TILE}, not {tile_size!r}.")


def plan_tiles(source: Imagery, settings: Settings, classes: Classes | None, tile_size: int | None) -> Tiling:
    """Refuses tiles that are too large or too many."""
    shape = source.shape
    tile_size = DEFAULT_TILE[len(shape)] if tile_size is None else tile_size
    check_tile_size(tile_size)
    settings = settings if classes is None else replace(settings, scales=classes.scales)
    step, steps = find_alignment(settings), find_axis_alignments(shape, source.spacing, settings)
    n_steps = -(-max(int(tile_size), MIN_COEFFICIENTS << planned_scales(settings)[1]) // step)
    reach = 0 if classes is None else _reach(classes, settings)
    n_halo = int(np.clip(np.ceil(reach / step), *_HALO_STEPS[len(shape)]))
    sides = (*(n_steps * own for own in steps[:-2]), n_steps * step, n_steps * step)
    tiles = Tiling(shape, sides, tuple(n_halo * own for own in steps), steps)
    largest = tuple(min(size, side + 2 * halo) for size, side, halo in zip(shape, sides, tiles.halos, strict=True))
    if len(shape) == 3:
        check_limit("One tile with its overlap", largest, MAX_PIXELS, "voxels", "Give a smaller tile size.")
    check_size(largest, settings)
    source.check_window(largest)
    advice = "Give a larger tile size, or segment it in parts."
    check_limit("The image", [*leading_shape(source), *tiles.counts], MAX_TILES, "tiles", advice)
    return tiles


def _reach(classes: Classes, settings: Settings) -> float:
    """How far, in pixels, a label depends on the image around it."""
    builder = get_applying_builder(classes)
    halos = [source.halo(classes.scales) for source in builder.list_sources(classes)]
    return max([_POOLED_SIGMAS * builder.get_pooling_sigma(classes, settings.smoothness), *halos])
