"""What a layer's file says and napari drops: which values are data, what is missing, and where the image lies."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import Axis, Geometry
from mfseg.io.axes import append_channel_axis
from mfseg.io.coding import Coding
from mfseg.io.decoding import MissingPart, SeveralSeries
from mfseg.io.documents.work import Opening
from mfseg.io.images import open_raw
from mfseg.io.names import IMAGE_SUFFIXES
from mfseg.io.source import Source
from mfseg.widget.layers.world import Shape, list_levels

ORIGIN = "mfseg_origin"  # the key under which our reader puts an `Origin` into a layer's metadata


@dataclass(frozen=True, eq=False)
class Origin:
    """Describes a layer's array of `shape`, including any axis of red, green and blue."""

    shape: Shape
    geometry: Geometry | None = None
    channel_axis: int | None = None
    coding: Coding = field(default_factory=Coding)
    gaps: Any = None
    opened_at: Array | None = None  # the layer's matrix when it was opened; None if it was given no place
    reread: Source | None = None  # the file, if napari's reader gives other numbers than ours
    notes: tuple[str, ...] = ()
    error: str = ""
    no_volume: str = ""  # why its planes do not follow in depth, if the file says so
    path: Path | None = None  # only if the layer holds the whole file
    opening: Opening | None = None  # how our reader opened it, if it did


def find_origin(layer: Any) -> Origin:
    shape = tuple(list_levels(layer)[0].shape)
    origin = layer.metadata.get(ORIGIN)
    if isinstance(origin, Origin):
        return origin if origin.shape == shape else Origin(shape)
    try:
        path = Path(layer.source.path)
        return _read_origin(path, path.stat().st_mtime_ns, shape)
    except (TypeError, OSError):  # it came from no file, or that is no longer there
        return Origin(shape)


def find_file(layer: Any) -> Path | None:
    """Return the local file that a layer was read from, if any."""
    path = find_origin(layer).path
    if path is None and layer.source.path and "://" not in layer.source.path:
        return Path(layer.source.path).absolute()
    return path


def prefer_file_values(source: Source, file: Source) -> Source:
    """Return a file as the command line reads it, or its layer's `source` if the user has changed that since."""
    from imageio.v3 import imread

    try:
        is_unchanged = np.array_equal(imread(file.data.path), source.data)
    except Exception:  # then it was not napari's own reader that opened it
        return source
    if is_unchanged and source.axes.replace("C", "") == file.axes.replace("C", ""):
        return replace(file, stack_order=source.stack_order)
    return source


@lru_cache(maxsize=32)
def _read_origin(path: Path, modified: int, shape: Shape) -> Origin:
    """Read the header of a file that another reader opened. The time when it was `modified` only keys the cache."""
    notes: tuple[str, ...] = ()
    try:
        try:
            file = open_raw(path)
        except SeveralSeries:
            notes = (f"{path.name} holds several images. To open another, run: mfseg gui FILE --series N",)
            file = open_raw(path, 0)
    except MissingPart as error:
        return Origin(shape, error=str(error))
    except ValueError as error:
        if path.suffix.lower() in IMAGE_SUFFIXES:
            notes = (f"The file's no-data marks and position are not used: {error}",)
        return Origin(shape, notes=notes)
    origin = _match_file(path, file, shape)
    return replace(origin, notes=notes + file.notes + origin.notes)


def _match_file(path: Path, file: Source, shape: Shape) -> Origin:
    """Work out from its shape what napari has made of a file."""
    stored = tuple(file.data.shape)
    geometry = file.describe_axes()
    channel_axis = file.axes.index("C") if "C" in file.axes else None
    coding = file.coding
    reread = None
    if not file.data.verbatim:
        coding = Coding()
        reread = file

    if shape == stored:
        origin = Origin(shape, geometry, channel_axis, coding, file.gaps)
        return replace(origin, reread=reread, no_volume=file.no_volume, path=path.absolute())
    if reread and shape[:-1] == stored:  # napari has looked up the palette
        return Origin(shape, append_channel_axis(geometry), len(stored), reread=reread)
    if shape[-len(stored) :] == stored:  # the file is the first of a stack of files
        added_axes = [Axis()] * (len(shape) - len(stored))
        if channel_axis is not None:
            channel_axis += len(added_axes)
        return Origin(shape, geometry.after(*added_axes), channel_axis, coding)
    others = [axis for axis in range(len(stored)) if axis != channel_axis]
    if channel_axis is not None and shape == tuple(stored[axis] for axis in others):  # the layer is one channel
        no_data = coding.no_data if isinstance(coding.no_data, float) else None
        gaps = None if file.gaps is None else _FirstChannel(file.gaps, channel_axis)
        return Origin(shape, geometry.take(others), None, Coding(no_data), gaps)
    if len(shape) < len(stored) and math.prod(shape) < math.prod(stored):
        return Origin(shape, notes=(f"This layer is only a part of {path.name}. To open all, run: mfseg gui FILE",))
    return Origin(shape)


@dataclass(frozen=True)
class _FirstChannel:
    """Is sliced like the first channel of `data`, whose channels lie along `axis`."""

    data: Any
    axis: int

    def __getitem__(self, key: Any) -> Any:
        return self.data[(*key[: self.axis], 0, *key[self.axis :])]
