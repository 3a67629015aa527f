"""How a command's files are read: as planes or as volumes, with masks laid over them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mfseg.io.formats.ngff import stack_order
from mfseg.io.images import UnknownAxes, open_image, open_raw
from mfseg.io.source import Source, squeezed
from mfseg.io.volumes import Imagery, Volumes, as_volumes, spaced


@dataclass(frozen=True)
class InDepth:
    """Asks for volumes. `spacing` and `unit` overrule the file's."""

    spacing: tuple[float, ...] | None = None
    unit: str | None = None


def open_source(
    path: Path, channel_axis: int | None, stack: bool, series: int | None, volume: InDepth | None, marks: str = "auto"
) -> Source:
    """The image as its file lays it out, which is what masks are aligned with."""
    try:
        return open_image(path.absolute(), channel_axis, stack, series, marks)
    except UnknownAxes as error:
        if volume is None:
            raise
        if len(shape := open_raw(path, series).data.shape) == 3:  # a volume needs all three
            return open_image(path.absolute(), None, True, series, marks)
        raise UnknownAxes(
            f"{path.name} has shape {tuple(shape)} and does not say what its axes are. Give --channel-axis if one "
            "holds channels, or else save it with named axes, such as an ImageJ hyperstack."
        ) from error


def imagery(source: Source, name: str, volume: InDepth | None, mask: Any = None) -> Imagery:
    """Its planes or its volumes. `mask` has the shape of one plane, of one volume, or of the whole source."""
    if volume is None:
        return replace(source, mask=mask)
    volumes = _volumes(source, name, volume)
    if mask is None or squeezed(mask.shape) == squeezed(volumes.shape):
        return replace(volumes, mask=mask)
    return _volumes(replace(source, mask=mask), name, volume)


def in_store_order(source: Imagery) -> Imagery:
    """Volumes already have their depth last."""
    return replace(source, stack_order=stack_order(source.geometry)) if isinstance(source, Source) else source


def _volumes(source: Source, name: str, volume: InDepth) -> Volumes:
    return as_volumes(source, name) if volume.spacing is None else spaced(source, volume.spacing, volume.unit, name)
