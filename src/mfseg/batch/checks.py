"""How a file was acquired, and whether its result needs a look."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from mfseg.image.acquisition import Acquisition
from mfseg.io.documents.tables import Row
from mfseg.io.formats.channel_names import channel_names
from mfseg.io.volumes import Imagery
from mfseg.notices import NEEDS_A_LOOK
from mfseg.sampling.model import Classes


def acquisition_of(source: Imagery, path: Path | None = None, series: int | None = None) -> Acquisition:
    """Channel names need the file's `path`."""
    ndim, geometry = len(source.shape), source.geometry
    pixel_size = geometry.spacing(ndim) or ()
    corner = source.read(source.indices()[0], (slice(0, 2),) * ndim)
    names = channel_names(path, series, corner.shape[-1]) if path else ()
    return Acquisition(pixel_size, geometry.axes[-1].unit if pixel_size else "", corner.dtype.name, names)


def recording(classes: Classes, acquisition: Acquisition) -> Classes:
    return replace(classes, _origin=replace(classes._origin, acquisition=acquisition))


def doubts(rows: Iterable[Row]) -> list[str]:
    """The codes, in a file's rows of a table, that ask for a look."""
    codes = (code for row in rows for code in (row.get("notices") or "").split())
    return [code for code in dict.fromkeys(codes) if code in NEEDS_A_LOOK]


def closing_line(doubtful: Sequence[str], n_files: int, most: int = 5) -> str:
    """Such as "2 of 8 need a look: a.tif, b.tif.", from those files' names. Empty if there are none."""
    if not doubtful:
        return ""
    names = ", ".join([*doubtful[:most], "…"] if len(doubtful) > most else doubtful)
    return f"{len(doubtful)} of {n_files} {'needs' if len(doubtful) == 1 else 'need'} a look: {names}"
