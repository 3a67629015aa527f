"""What a layer's file says and napari drops: which values are data, what is missing, and where it lies."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import Axis, Geometry
from mfseg.io.coding import Coding
from mfseg.io.decoding import MissingPart, SeveralSeries
from mfseg.io.documents.work import Opening
from mfseg.io.images import open_raw
from mfseg.io.names import IMAGE_SUFFIXES
from mfseg.io.source import Source
from mfseg.widget.layers.world import levels_of

KEY = "mfseg_origin"


@dataclass(frozen=True, eq=False)
class Origin:
    """Describes a layer's array of `shape`, its colour axis included."""

    shape: tuple[int, ...]
    geometry: Geometry | None = None
    channel_axis: int | None = None
    coding: Coding = field(default_factory=Coding)
    gaps: Any = None
    opened_at: Array | None = None  # the layer's matrix when it was opened; None if it was given no place
    reread: Source | None = None  # the file, if napari's reader gives other numbers than ours
    notes: tuple[str, ...] = ()
    error: str = ""
    no_volume: str = ""  # why its planes do not follow in depth, if the file says so
    path: Path | None = None
    opening: Opening | None = None  # how our reader opened it, if it did


def file_of(layer: Any) -> Path | None:
    if (path := origin_of(layer).path) is None and layer.source.path and "://" not in layer.source.path:
        return Path(layer.source.path).absolute()
    return path


def origin_of(layer: Any) -> Origin:
    shape = tuple(levels_of(layer)[0].shape)
    if isinstance(origin := layer.metadata.get(KEY), Origin):
        return origin if origin.shape == shape else Origin(shape)
    try:
        path = Path(layer.source.path)
        return _from_file(path, path.stat().st_mtime_ns, shape)
    except (TypeError, OSError):  # not from a file, or no longer there
        return Origin(shape)


@lru_cache(maxsize=32)
def _from_file(path: Path, modified: int, shape: tuple[int, ...]) -> Origin:
    notes: tuple[str, ...] = ()
    try:
        try:
            file = open_raw(path)
        except SeveralSeries:
            notes = (f"{path.name} holds several images; `mfseg gui FILE --series N` opens any of them.",)
            file = open_raw(path, 0)
    except MissingPart as error:
        return Origin(shape, error=str(error))
    except ValueError as error:
        ours = path.suffix.lower() in IMAGE_SUFFIXES
        return Origin(shape, notes=(f"The file's no-data marks and position are not used: {error}",) * ours)
    stored, geometry, notes = tuple(file.data.shape), file.described(), notes + file.notes
    channel = file.axes.index("C") if "C" in file.axes else None
    reread = None if file.data.verbatim else file
    coding = file.coding if file.data.verbatim else Coding()
    if shape == stored:
        meaning = channel, coding, file.gaps
        return Origin(
            shape, geometry, *meaning, reread=reread, notes=notes, no_volume=file.no_volume, path=path.absolute()
        )
    if reread and shape[:-1] == stored:  # napari has looked up the palette
        geometry = geometry.after(Axis()).take([*range(1, len(shape)), 0])
        return Origin(shape, geometry, len(stored), reread=reread, notes=notes)
    if (extra := len(shape) - len(stored)) > 0 and shape[extra:] == stored:  # the first of a stack of files
        channel = None if channel is None else channel + extra
        return Origin(shape, geometry.after(*[Axis()] * extra), channel, coding, notes=notes)
    others = [axis for axis in range(len(stored)) if axis != channel]
    if shape == tuple(stored[axis] for axis in others):  # one of its channels
        no_data = coding.no_data if isinstance(coding.no_data, float) else None
        gaps = None if file.gaps is None or channel is None else _FirstChannel(file.gaps, channel)
        return Origin(shape, geometry.take(others), None, Coding(no_data), gaps, notes=notes)
    if len(shape) < len(stored) and math.prod(shape) < math.prod(stored):
        notes += (f"{path.name} has shape {stored}, and this layer is part of it; `mfseg gui FILE` opens it all.",)
    return Origin(shape, notes=notes)


@dataclass(frozen=True)
class _FirstChannel:
    data: Any
    axis: int

    def __getitem__(self, key: Any) -> Any:
        return self.data[(*key[: self.axis], 0, *key[self.axis :])]


def as_read_by_us(source: Source, file: Source) -> Source:
    """The file's own values, as the command line reads them, unless the user has changed the layer since."""
    from imageio.v3 import imread

    try:
        unchanged = np.array_equal(imread(file.data.path), source.data)
    except Exception:  # then it was not napari's own reader that opened it
        return source
    same_parts = source.axes.replace("C", "") == file.axes.replace("C", "")
    return replace(file, data_geometry=None, stack_order=source.stack_order) if unchanged and same_parts else source
