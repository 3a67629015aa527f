"""Segment an image that is larger than memory, as overlapping tiles that run on dask and are written to Zarr."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import one_thread
from mfseg.api.arguments import build_settings
from mfseg.api.cluster import anchor_array, connect_client, list_files_behind, make_worker_check, run_tasks
from mfseg.api.images import Image, Reading
from mfseg.api.progress import Progress, ignore_progress
from mfseg.api.samples import adapt_classes_for_tiles, find_marks_in_pieces, make_patch, segment_sample
from mfseg.api.shared_classes import fit_stack_classes
from mfseg.api.stacks import BatchResult, apply_classes, drop_images
from mfseg.api.tiling import Tiling, plan_tiles
from mfseg.image.checks import normalise_spacing
from mfseg.image.marks.finding import Marks
from mfseg.image.prepared import NothingToAnalyse
from mfseg.io.atomic import write_atomically
from mfseg.io.formats.stores import create_store, set_store_record
from mfseg.io.outputs import make_record
from mfseg.io.source import Index, Window
from mfseg.io.volumes import Imagery
from mfseg.sampling.areas import compute_area_intervals
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate
from mfseg.settings import Settings

_MOST_WORKERS = {2: 4, 3: 2}  # on this computer, for planes and for volumes; each holds a tile


class _TileResult(NamedTuple):
    part: Index  # the tile's plane or volume
    core: Window
    labels: Array | None = None  # of the core; None if it holds no data
    areas: Array | None = None  # (K, 3): the pixels of each class, and the two ends of their sensitivity range


def segment_tiled(
    image: Any,
    output: str | PathLike[str],
    n_classes: int | str | None = None,
    *,
    mask: Any = None,
    channel_axis: int | None = None,
    spacing: Sequence[float] | None = None,
    classes: Classes | None = None,
    tile_size: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    series: int | None = None,
    **settings: Any,
) -> BatchResult:
    """Segment an image, stack or volume of any size, tile by tile, into the OME-Zarr store `output`.

    Parameters
    ----------
    image : path-like or array_like
        A file, or a NumPy, dask or Zarr array.
    output : str or path-like
        The store to write, ending in ".zarr".
    n_classes, mask, channel_axis, **settings
        As in `segment`.
    spacing : sequence of float, optional
        (dz, dy, dx) makes it a volume, or several along any earlier axes. For a file, in the file's unit.
    classes : Classes, optional
        Without them, classes are fitted to patches spread over the image. c1 and c2 come from such patches too.
    tile_size : int, optional
        1024 unless given, or 192 in a volume.
    scheduler : str, optional
        The address of a dask cluster whose workers see the same input. Without it, tiles run on the active
        `dask.distributed` client, or else on local threads.
    overwrite : bool
        Whether an existing store may be replaced.
    series : int, optional
        Which image to use, from 0, in a file that holds several.

    Returns
    -------
    BatchResult

    Examples
    --------
    >>> import mfseg, numpy as np
    >>> image = np.random.default_rng(0).normal(np.repeat([0, 5], 64), 1, (64, 128))
    >>> mfseg.segment_tiled(image, "tiled.zarr", model="brightness", n_iter=40, overwrite=True).labels.shape
    (64, 128)
    """
    import zarr

    chosen = build_settings(n_classes, classes, settings)
    path = Path(output)
    if path.suffix.lower() != ".zarr":
        raise ValueError(f"Tiles are written to Zarr, so the output's name must end in .zarr, unlike {path.name}.")
    if spacing is not None:
        normalise_spacing(spacing)  # This refuses anything but three positive numbers.
    if isinstance(image, str | PathLike):
        steps = None if spacing is None else tuple(spacing)
        reading = Reading(channel_axis, series=series, volume=spacing is not None, spacing=steps)
        opened = Image.open(Path(image), reading, chosen.marks)
    else:
        opened = Image.of_array(image, channel_axis, spacing)
    opened = opened.within(mask).in_store_order()
    inputs = list_files_behind(opened.parts.data) | list_files_behind(opened.parts.mask)
    if any(file.resolve().is_relative_to(path.resolve()) for file in inputs):
        raise ValueError(f"The output would replace the input, {path.name}. Choose another name.")
    with write_atomically(path, overwrite) as store:
        result = run_tiles(opened, store, chosen, classes, tile_size, scheduler, ignore_progress)
        set_store_record(store, make_record(chosen, opened.geometry, result, model=result.classes.model))
    return replace(result, labels=zarr.open_array(path / "0", mode="r"))


def run_tiles(
    image: Image,
    store: Path,
    settings: Settings,
    classes: Classes | None,
    tile_size: int | None,
    scheduler: str | None,
    progress: Progress,
) -> BatchResult:
    """Create `store` and fill it. Only this process writes, so no late tile can bring back a failed run's store."""
    plan_tiles(image.parts, settings, classes, tile_size)  # This refuses a bad layout before any work is done.
    parts = image.parts.with_arrays(anchor_array(image.parts.data), anchor_array(image.parts.mask)).loaded()
    image = replace(image, parts=parts)

    with connect_client(scheduler) as client:
        check_workers = make_worker_check(client, parts.data, parts.gaps, parts.mask)
        check_workers()
        reason = ""
        fitted_statistics = None
        if classes is None:
            classes, fitted = fit_stack_classes(image, settings)
            reason = fitted.reason
            fitted_statistics = drop_images(fitted)
        classes = classes._adapted_to(image.acquisition)

        tiling = plan_tiles(parts, settings, classes, tile_size)
        n_tiles = image.n_parts * math.prod(tiling.counts)
        chunk_depth = tiling.sides[0] if image.ndim == 3 else 1
        labels = create_store(
            store.absolute(), image.label_shape, np.uint8, tiling.sides[-1], image.geometry, chunk_depth
        )
        areas_by_index = {index: np.zeros((classes.n_classes, 3), int) for index in image.indices()}
        tasks = _make_tasks(image, tiling, settings, classes)
        with closing(run_tasks(tasks, client, _MOST_WORKERS[image.ndim])) as tiles:
            for done, tile in enumerate(tiles, 1):
                check_workers()  # Another worker may have joined since.
                if tile.labels is not None:
                    labels[(*tile.part, *tile.core)] = tile.labels
                    areas_by_index[tile.part] += tile.areas
                progress(done, n_tiles)

    # Areas are counted in all the tiles, and everything else is measured in a sample.
    estimates: dict[Index, Estimate] = {}
    for index, areas in areas_by_index.items():
        with suppress(NothingToAnalyse):
            if fitted_statistics and image.n_parts == 1:
                statistics = fitted_statistics
            else:
                statistics = drop_images(segment_sample(image, index, settings, classes))
            estimates[index] = replace(statistics, area=areas[:, 0], area_interval=areas[:, 1:])
    return BatchResult(labels, classes._for_any_image(), estimates, reason)


def _make_tasks(image: Image, tiling: Tiling, settings: Settings, classes: Classes) -> Iterator[Any]:
    """Yield a delayed task for each tile of each plane or volume. Each task returns a `_TileResult`."""
    from dask import delayed

    # A worker reads files itself. Any other array is sliced here, so that only the slice travels.
    parts = image.parts
    is_read_by_worker = not hasattr(parts.data, "dask") and bool(list_files_behind(parts.data))
    parts_to_send = parts.with_arrays(parts.data if is_read_by_worker else None, None)
    for index in image.indices():
        marks = find_marks_in_pieces(image, index, settings, classes)
        adapted_classes = adapt_classes_for_tiles(image, index, settings, classes, marks)
        for core in tiling.cores():
            window = tiling.window(core)
            stored = None if is_read_by_worker else parts.data[parts.make_key(index, window)]
            near_marks = marks.select_for_window(window) if marks else None
            # These are bound first, since dask would take apart any dataclass that it got as an argument.
            work = partial(_segment_tile, parts_to_send, index, window, core, settings, adapted_classes, near_marks)
            yield delayed(work, name="mfseg-tile", pure=False)(stored, parts.read_mask(index, window))


def _segment_tile(
    parts: Imagery,
    index: Index,
    window: Window,
    core: Window,
    settings: Settings,
    classes: Classes,
    marks: Marks | None,
    stored: Any,
    mask: Any,
) -> _TileResult:
    """Segment a window, and return what lies in its core. Without its `stored` pixels, they are read from the file."""
    key = parts.make_key(index, window)
    if stored is None:
        stored = parts.data[key]
    gaps = None if parts.gaps is None else parts.gaps[key]
    pixels = parts.decode(stored, mask, gaps)
    with one_thread():  # dask already keeps the cores busy.
        result = apply_classes(make_patch(pixels, window, marks), settings, classes, parts.spacing)
    if result is None:
        return _TileResult(index, core)

    core_in_window = tuple(
        slice(inner.start - outer.start, inner.stop - outer.start) for inner, outer in zip(core, window, strict=True)
    )
    labels = result.labels[core_in_window].copy()
    if not labels.any():
        return _TileResult(index, core)
    areas = np.bincount(labels.ravel(), minlength=classes.n_classes + 1)[1:]
    # The ends of a sensitivity range move every pixel the same way, so those of tiles add up.
    ranges = compute_area_intervals(result.probabilities[:, *core_in_window], labels, areas)
    return _TileResult(index, core, labels, np.column_stack([areas, ranges]))
