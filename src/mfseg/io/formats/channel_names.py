"""The names that OME-TIFF and OME-Zarr files give to their channels."""

from __future__ import annotations

from pathlib import Path

from mfseg.io.decoding import reading
from mfseg.io.formats.tiff.calibration import ome_images
from mfseg.io.formats.tiff.pixels import opened
from mfseg.io.names import is_store


def channel_names(path: Path, series: int | None, n_channels: int) -> tuple[str, ...]:
    """Of a file that has been opened as an image. Empty unless each of several channels has a name."""
    names: list[object] = []
    if n_channels > 1 and is_store(path):
        names = _in_store(path)
    elif n_channels > 1 and path.name.lower().endswith((".tif", ".tiff", ".tf2", ".tf8", ".btf")):
        names = _in_tiff(path, series or 0)
    return tuple(map(str, names)) if len(names) == n_channels and all(names) else ()


def _in_tiff(path: Path, series: int) -> list[object]:
    with path.open("rb") as file:
        if file.read(2) not in (b"II", b"MM"):  # another format under this name
            return []
    with reading(path), opened(path) as tiff:
        return [
            one.get("Name") for pixels in ome_images(tiff)[series : series + 1] for one in pixels.findall("{*}Channel")
        ]


def _in_store(path: Path) -> list[object]:
    import zarr

    attributes = zarr.open(path, mode="r").attrs.asdict()
    match attributes.get("ome", attributes):
        case {"omero": {"channels": [*channels]}}:
            return [channel.get("label") for channel in channels if isinstance(channel, dict)]
    return []
