"""Images larger than memory: overlapping tiles on dask, written to Zarr."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import one_thread
from mfseg.api.arguments import call_settings
from mfseg.api.cluster import anchor_array, connect_client, list_files_behind, make_worker_check, run_tasks
from mfseg.api.images import Image, Reading
from mfseg.api.progress import Progress, ignore_progress
from mfseg.api.samples import adapt_classes_for_tiles, find_marks_in_pieces, make_patch, segment_sample
from mfseg.api.stacks import BatchResult, apply_classes, drop_images, fit_to_sample
from mfseg.api.tiling import plan_tiles
from mfseg.image.checks import normalise_spacing
from mfseg.image.marks.finding import Marks
from mfseg.image.prepared import NothingToAnalyse
from mfseg.io.atomic import write_atomically
from mfseg.io.formats.stores import create_store, set_store_record
from mfseg.io.outputs import make_record
from mfseg.io.source import Index, Window
from mfseg.io.volumes import Imagery, get_leading_shape
from mfseg.sampling.areas import compute_area_intervals
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Estimate
from mfseg.settings import Settings

_MOST_WORKERS = {2: 4, 3: 2}  # on this computer; each holds a tile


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

    chosen, path = call_settings(n_classes, classes, settings), Path(output)
    if path.suffix.lower() != ".zarr":
        raise ValueError(f"Tiles are written to Zarr, so the output's name must end in .zarr, unlike {path.name}.")
    if spacing is not None:
        normalise_spacing(spacing)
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
    with write_atomically(path, overwrite) as partial:
        result = run_tiles(opened, partial, chosen, classes, tile_size, scheduler, ignore_progress)
        set_store_record(partial, make_record(chosen, opened.geometry, result, model=result.classes.model))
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
    plan_tiles(image.parts, settings, classes, tile_size)  # to refuse before any work
    source = image.parts.with_arrays(anchor_array(image.parts.data), anchor_array(image.parts.mask)).loaded()
    image = replace(image, parts=source)

    with connect_client(scheduler) as client:
        check_workers = make_worker_check(client, source.data, source.gaps, source.mask)
        check_workers()
        indices = source.indices()
        reason, fit = "", None
        if classes is None:
            classes, reason, fit = fit_to_sample(image, settings)
        classes = classes._adapted_to(image.acquisition)
        tiles = plan_tiles(source, settings, classes, tile_size)
        total, shape = len(indices) * math.prod(tiles.counts), (*get_leading_shape(source), *source.shape)
        depth = 1 if source.spacing is None else tiles.sides[0]
        labels = create_store(store.absolute(), shape, np.uint8, tiles.sides[-1], source.geometry, depth)
        areas = {index: np.zeros((classes.n_classes, 3), int) for index in indices}
        tasks = (
            _task(source, index, tiles.window(core), core, settings, for_plane, marks)
            for index in indices
            for marks in [find_marks_in_pieces((image, index), settings, classes)]
            for for_plane in [adapt_classes_for_tiles((image, index), settings, classes, marks)]
            for core in tiles.cores()
        )
        with closing(run_tasks(tasks, client, _MOST_WORKERS[len(source.shape)])) as results:
            for done, (index, place, tile, area) in enumerate(results, 1):
                check_workers()  # one may have joined since
                if tile is not None:
                    labels[(*index, *place)] = tile
                    areas[index] += area
                progress(done, total)

    estimates: dict[Index, Estimate] = {}
    for index, area in areas.items():
        with suppress(NothingToAnalyse):
            sample = fit if len(indices) == 1 else None
            sample = sample or drop_images(segment_sample([(image, index)], settings, classes))
            estimates[index] = replace(sample, area=area[:, 0], area_interval=area[:, 1:])
    return BatchResult(labels, classes._for_any_image(), estimates, reason)


def _task(
    source: Imagery,
    index: Index,
    window: Window,
    core: Window,
    settings: Settings,
    classes: Classes,
    marks: Marks | None,
) -> Any:
    from dask import delayed

    # A worker reads files itself. Any other array is sliced here, so that only the slice travels.
    from_file = not hasattr(source.data, "dask") and bool(list_files_behind(source.data))
    raw = None if from_file else source.data[source.make_key(index, window)]
    tile = _Tile(
        source.with_arrays(source.data if from_file else None, None),
        index,
        window,
        core,
        settings,
        classes,
        marks and marks.select_for_window(window),
    )
    return delayed(tile, name="mfseg-tile", pure=False)(raw, source.read_mask(index, window))


class _Tile:
    """One tile's work. Not a dataclass, which dask would take apart."""

    def __init__(
        self,
        source: Imagery,
        index: Index,
        window: Window,
        core: Window,
        settings: Settings,
        classes: Classes,
        marks: Marks | None,
    ) -> None:
        self.source, self.index, self.window, self.core = source, index, window, core
        self.settings, self.classes, self.marks = settings, classes, marks

    def __call__(self, raw: Any, mask: Any) -> tuple[Index, Window, Array | None, Array | None]:
        """The tile's place and, unless it holds no data, its labels and each class's area with its bounds."""
        source, key = self.source, self.source.make_key(self.index, self.window)
        gaps = None if source.gaps is None else source.gaps[key]
        pixels = source.decode(source.data[key] if raw is None else raw, mask, gaps)
        with one_thread():  # dask already keeps the cores busy
            result = apply_classes(
                make_patch(pixels, self.window, self.marks), self.settings, self.classes, source.spacing
            )
        inner = tuple(
            slice(core.start - window.start, core.stop - window.start)
            for core, window in zip(self.core, self.window, strict=True)
        )
        if result is None or not (labels := result.labels[inner].copy()).any():
            return self.index, self.core, None, None
        area = np.array([np.count_nonzero(labels == number + 1) for number in range(self.classes.n_classes)])
        # The bounds move every pixel the same way, so those of tiles add up.
        bounds = compute_area_intervals(result.probabilities[(slice(None), *inner)], labels, area)
        return self.index, self.core, labels, np.column_stack([area, bounds])
