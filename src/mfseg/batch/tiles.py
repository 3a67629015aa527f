"""Images larger than memory: overlapping tiles on dask, written to Zarr."""

from __future__ import annotations

from contextlib import closing, suppress
from dataclasses import replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.analysis.picture import NothingToAnalyse, check_size
from mfseg.api import resolve_settings
from mfseg.batch.cluster import anchored, check_workers, client_for, files_behind, results_of
from mfseg.batch.sampling import alignment, classes_for_tiles, planes_of, segment_sample
from mfseg.batch.stacks import BatchResult, Progress, apply_classes, statistics_only
from mfseg.compute import Array, one_thread
from mfseg.io.atomic import atomic
from mfseg.io.formats.ngff import stack_order
from mfseg.io.formats.stores import create_store, set_store_record
from mfseg.io.images import open_image
from mfseg.io.limits import MAX_TILES, check_limit
from mfseg.io.outputs import make_record
from mfseg.io.source import Index, Source, Window, as_array
from mfseg.sampling.model import Classes
from mfseg.settings import MIN_COEFFICIENTS, Settings

DEFAULT_TILE = 1024
_MIN_TILE = 64
_HALO_STEPS = 3


def segment_tiled(
    image: Any,
    output: str | PathLike[str],
    n_classes: int | None = None,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    classes: Classes | None = None,
    tile_size: int = DEFAULT_TILE,
    scheduler: str | None = None,
    overwrite: bool = False,
    series: int | None = None,
    **settings: Any,
) -> BatchResult:
    """Segment an image or stack of any size, tile by tile, into the OME-Zarr store `output`.

    `image` is a file's path, or a NumPy, dask or Zarr array. Unless `classes` are given, they are
    fitted to patches spread over it; c1 and c2 come from those patches too. Tiles run on local
    threads, on the active `dask.distributed` client, or on the cluster at the address `scheduler`,
    whose workers must see the same input. `series` chooses an image in a file that holds several.
    The other arguments are those of `segment`.
    """
    import zarr

    chosen, path = resolve_settings(n_classes, classes, settings), Path(output)
    if path.suffix.lower() != ".zarr":
        raise ValueError(f"Tiles are written to Zarr, so the output's name must end in .zarr, unlike {path.name}.")
    if isinstance(image, str | PathLike):
        source = replace(open_image(Path(image).absolute(), channel_axis, series=series), mask=as_array(mask))
    else:
        source = Source.of_array(image, channel_axis, mask)
    if any(
        one.resolve().is_relative_to(path.resolve()) for one in files_behind(source.data) | files_behind(source.mask)
    ):
        raise ValueError(f"The output would replace the input, {path}. Choose another name.")
    source = in_store_order(source)
    with atomic(path, overwrite) as partial:
        result = run_tiles(source, partial, chosen, classes, tile_size, scheduler, lambda done, total: None)
        set_store_record(partial, make_record(chosen, source.geometry, result, model=result.classes.model))
    return replace(result, labels=zarr.open_array(path / "0", mode="r"))


def in_store_order(source: Source) -> Source:
    return replace(source, stack_order=stack_order(source.geometry))


def run_tiles(
    source: Source,
    store: Path,
    settings: Settings,
    classes: Classes | None,
    tile_size: int,
    scheduler: str | None,
    progress: Progress,
) -> BatchResult:
    """Create `store` and fill it. Only this process writes, so no late tile can bring back a failed run's store."""
    if not isinstance(tile_size, int | np.integer) or not _MIN_TILE <= tile_size <= 4096:
        raise ValueError(f"The tile size must be a whole number from {_MIN_TILE} to 4096, not {tile_size!r}.")
    _tiling(source, settings, tile_size)  # to refuse before any work
    source = replace(source, data=anchored(source.data), mask=anchored(source.mask)).loaded()

    with client_for(scheduler) as client:
        if client is not None:
            check_workers(client, source.data, source.gaps, source.mask)
        indices = source.indices()
        fit = None
        if classes is None:
            fit = segment_sample(planes_of(source), settings)
            classes = fit.classes
        side, halo, starts = _tiling(source, replace(settings, scales=classes.scales), tile_size)
        total = source.n_planes * len(starts[0]) * len(starts[1])
        labels = create_store(store.absolute(), (*source.stack_shape, *source.shape), np.uint8, side, source.geometry)
        areas = {index: np.zeros(classes.n_classes, int) for index in indices}
        tasks = (
            _task(source, index, corner, side, halo, settings, for_plane)
            for index in indices
            for for_plane in [classes_for_tiles((source, index), settings, classes)]
            for corner in product(starts[0], starts[1])
        )
        with closing(results_of(tasks, client)) as tiles:
            for done, (index, place, tile) in enumerate(tiles, 1):
                if tile is not None:
                    labels[(*index, *place)] = tile
                    areas[index] += np.bincount(tile.ravel(), minlength=classes.n_classes + 1)[1:]
                progress(done, total)

    estimates = {}
    for index, area in areas.items():
        with suppress(NothingToAnalyse):
            sample = fit if fit and len(indices) == 1 else segment_sample([(source, index)], settings, classes)
            estimates[index] = replace(statistics_only(sample), area=area)
    return BatchResult(labels, classes, estimates)


def _tiling(source: Source, settings: Settings, tile_size: int) -> tuple[int, int, list[range]]:
    """The side and halo of a tile, and where tiles start along each axis."""
    step = alignment(settings)
    side = -(-max(int(tile_size), MIN_COEFFICIENTS << settings.scales[1]) // step) * step
    halo = _HALO_STEPS * step
    largest = min(source.shape[0], side + 2 * halo), min(source.shape[1], side + 2 * halo)
    check_size(largest, settings)
    source.check_window(largest)
    starts = [range(0, size, side) for size in source.shape]
    advice = "Give a larger tile size, or segment it in parts."
    check_limit("The image", [source.n_planes, *map(len, starts)], MAX_TILES, "tiles", advice)
    return side, halo, starts


def _task(
    source: Source, index: Index, corner: tuple[int, int], side: int, halo: int, settings: Settings, classes: Classes
) -> Any:
    from dask import delayed

    core = [slice(start, min(start + side, size)) for start, size in zip(corner, source.shape, strict=True)]
    rows, columns = (
        slice(max(span.start - halo, 0), min(span.stop + halo, size))
        for span, size in zip(core, source.shape, strict=True)
    )
    # A worker reads files itself. Any other array is sliced here, so that only the slice travels.
    from_file = not hasattr(source.data, "dask") and bool(files_behind(source.data))
    raw = None if from_file else source.data[source.key(index, (rows, columns))]
    slim = replace(source, data=source.data if from_file else None, mask=None)
    tile = _Tile(slim, index, (rows, columns), (core[0], core[1]), settings, classes)
    return delayed(tile, name="mfseg-tile", pure=False)(raw, source.mask_window(index, (rows, columns)))


class _Tile:
    """One tile's work. Not a dataclass, which dask would take apart."""

    def __init__(
        self, source: Source, index: Index, window: Window, core: Window, settings: Settings, classes: Classes
    ) -> None:
        self.source, self.index, self.window, self.core = source, index, window, core
        self.settings, self.classes = settings, classes

    def __call__(self, raw: Any, mask: Any) -> tuple[Index, Window, Array | None]:
        """The tile's place, and its labels unless it holds no data."""
        source, key = self.source, self.source.key(self.index, self.window)
        gaps = None if source.gaps is None else source.gaps[key]
        pixels = source.decode(source.data[key] if raw is None else raw, mask, gaps)
        with one_thread():  # dask already keeps the cores busy
            result = apply_classes(pixels, self.settings, self.classes)
        inner = tuple(
            slice(core.start - window.start, core.stop - window.start)
            for core, window in zip(self.core, self.window, strict=True)
        )
        return self.index, self.core, None if result is None else result.labels[inner]
