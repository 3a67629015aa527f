"""Images larger than memory: overlapping tiles on dask, written to Zarr."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.analysis.picture import NothingToAnalyse, check_size
from mfseg.api import resolve_settings
from mfseg.batch.sampling import alignment, planes_of, segment_sample
from mfseg.batch.stacks import BatchResult, Progress, apply_classes, statistics_only
from mfseg.compute import Array, one_thread, thread_count
from mfseg.io.atomic import atomic
from mfseg.io.formats.stores import create_store, set_store_record
from mfseg.io.images import open_image
from mfseg.io.outputs import make_record, stack_axes
from mfseg.io.source import Index, Source, Window, as_array
from mfseg.sampling.model import Classes
from mfseg.settings import MIN_COEFFICIENTS, Settings

DEFAULT_TILE = 1024
_MIN_TILE = 64
_HALO_STEPS = 3
_MAX_LOCAL_WORKERS = 4  # each holds a tile, so this bounds the memory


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
    **settings: Any,
) -> BatchResult:
    """Segment an image or stack of any size, tile by tile, into the OME-Zarr store `output`.

    `image` is a file's path, or a NumPy, dask or Zarr array. Unless `classes` are given, they are
    fitted to patches spread over it; c1 and c2 come from those patches too. Tiles run on local
    threads, on the active `dask.distributed` client, or on the cluster at the address `scheduler`,
    whose workers must see the same files. The other arguments are those of `segment`.
    """
    import zarr

    chosen, path = resolve_settings(n_classes, classes, settings), Path(output)
    if path.suffix.lower() != ".zarr":
        raise ValueError(f"Tiles are written to Zarr, so the output's name must end in .zarr, unlike {path.name}.")
    if isinstance(image, str | PathLike):
        if Path(image).resolve() == path.resolve():
            raise ValueError(f"The output would replace the input, {path}. Choose another name.")
        source = replace(open_image(Path(image).absolute(), channel_axis), mask=as_array(mask))
    else:
        source = Source.of_array(image, channel_axis, mask)
    with atomic(path, overwrite) as partial:
        result = run_tiles(source, partial, chosen, classes, tile_size, scheduler, lambda done, total: None)
        set_store_record(partial, make_record(chosen, source.geometry, model=result.classes.model))
    return replace(result, labels=zarr.open_array(path / "0", mode="r"))


def run_tiles(
    source: Source,
    store: Path,
    settings: Settings,
    classes: Classes | None,
    tile_size: int,
    scheduler: str | None,
    progress: Progress,
) -> BatchResult:
    """Create `store` and fill it."""
    if not isinstance(tile_size, int | np.integer) or not _MIN_TILE <= tile_size <= 4096:
        raise ValueError(f"The tile size must be a whole number from {_MIN_TILE} to 4096, not {tile_size!r}.")
    step = alignment(settings)
    side = -(-max(int(tile_size), MIN_COEFFICIENTS << settings.scales[1]) // step) * step
    halo = _HALO_STEPS * step
    check_size((min(source.shape[0], side + 2 * halo), min(source.shape[1], side + 2 * halo)), settings)
    source = source.loaded()

    with _cluster(scheduler) as client:
        indices = source.indices()
        fit = None
        if classes is None:
            fit = segment_sample(planes_of(source), settings)
            classes = fit.classes
        shape = (*source.stack_shape, *source.shape)
        labels = create_store(store.absolute(), shape, np.uint8, stack_axes(len(shape)), side, source.geometry)
        corners = list(product(range(0, source.shape[0], side), range(0, source.shape[1], side)))
        tasks = [
            _task(source, index, corner, side, halo, labels, settings, classes)
            for index in indices
            for corner in corners
        ]
        areas = np.reshape(_compute(tasks, client, progress), (len(indices), len(corners), -1)).sum(axis=1)

    estimates = {}
    for index, area in zip(indices, areas, strict=True):
        with suppress(NothingToAnalyse):
            sample = fit if fit and len(indices) == 1 else segment_sample([(source, index)], settings, classes)
            estimates[index] = replace(statistics_only(sample), area=area)
    return BatchResult(labels, classes, estimates)


def _task(
    source: Source,
    index: Index,
    corner: tuple[int, int],
    side: int,
    halo: int,
    labels: Any,
    settings: Settings,
    classes: Classes,
) -> Any:
    from dask import delayed

    core = [slice(start, min(start + side, size)) for start, size in zip(corner, source.shape, strict=True)]
    rows, columns = (
        slice(max(span.start - halo, 0), min(span.stop + halo, size))
        for span, size in zip(core, source.shape, strict=True)
    )
    key = source.key(index, (rows, columns))
    # Slices of NumPy and dask arrays cost nothing yet; anything else is sliced by the worker.
    sliced = isinstance(source.data, np.ndarray) or hasattr(source.data, "dask")
    tile = _Tile(
        replace(source, data=None if sliced else source.data, mask=None),
        None if sliced else key,
        (
            slice(core[0].start - rows.start, core[0].stop - rows.start),
            slice(core[1].start - columns.start, core[1].stop - columns.start),
        ),
        labels,
        (*index, *core),
        settings,
        classes,
    )
    raw = source.data[key] if sliced else None
    return delayed(tile, name="mfseg-tile", pure=False)(raw, source.mask_window(index, (rows, columns)))


class _Tile:
    """One tile's work. Not a dataclass, which dask would take apart."""

    def __init__(
        self, source: Source, key: Any, core: Window, labels: Any, place: Any, settings: Settings, classes: Classes
    ) -> None:
        self.source, self.key, self.core, self.labels, self.place = source, key, core, labels, place
        self.settings, self.classes = settings, classes

    def __call__(self, raw: Any, mask: Any) -> Array:
        """Write the tile's labels, and return the area of each class."""
        pixels = self.source.decode(self.source.data[self.key] if raw is None else raw, mask)
        with one_thread():  # dask already keeps the cores busy
            result = apply_classes(pixels, self.settings, self.classes)
        if result is None:
            return np.zeros(self.classes.n_classes, int)
        self.labels[self.place] = core = result.labels[self.core]
        return np.bincount(core.ravel(), minlength=self.classes.n_classes + 1)[1:]


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    """The client for `address`, else the active one, else None."""
    if address is None:
        client = None
        if "distributed" in sys.modules:
            with suppress(ValueError):
                client = sys.modules["distributed"].default_client()
        yield client
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError('A cluster needs dask.distributed: pip install "napari-multifractal[cluster]"') from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No dask scheduler answers at {address} ({error}).") from error
    with client:
        yield client


def _compute(tasks: list[Any], client: Any, progress: Progress) -> list[Array]:
    import dask

    workers = min(thread_count(), _MAX_LOCAL_WORKERS)
    if client is not None:
        from distributed import as_completed

        futures = client.compute(tasks)
        try:
            for done, future in enumerate(as_completed(futures, loop=client.loop), 1):
                future.result()
                progress(done, len(tasks))
            return list(client.gather(futures))
        finally:
            client.cancel(futures)
    # In groups, so that a dask input is never computed far ahead of the tiles that need it.
    areas: list[Array] = []
    for first in range(0, len(tasks), 4 * workers):
        areas += dask.compute(*tasks[first : first + 4 * workers], scheduler="threads", num_workers=workers)
        progress(len(areas), len(tasks))
    return areas
