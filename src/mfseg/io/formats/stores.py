"""Zarr and OME-Zarr. zarr is imported on use, because it is slow to load."""

from __future__ import annotations

import base64
import math
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.image.geometry import Geometry
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, MissingPart, UnreadableFile, choose_series
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record
from mfseg.io.formats.ngff import geometry_of_names, geometry_of_pyramid, pyramid_of_geometry
from mfseg.io.limits import MAX_JSON_BYTES, check_chunks, check_limit
from mfseg.io.names import STORE_FILES, is_store
from mfseg.io.source import Source, parts_of

_DEEPEST_IMAGE = 3  # a plate's row, column and field


def _open(path: Path) -> Any:
    import zarr

    for file in (path / name for name in (*STORE_FILES, ".zmetadata")):
        if file.is_file():
            check_limit(f"{path.name}/{file.name}", [file.stat().st_size], MAX_JSON_BYTES, "bytes of JSON")
            parse_json(file.read_bytes(), file.name)
    return zarr.open(path, mode="r")


def _list_pyramids(node: Any) -> list[Any]:
    return list(node.attrs.get("ome", node.attrs).get("multiscales") or [])


def _list_images(path: Path, depth: int = 0) -> list[tuple[Path, Any]]:
    """List each image in a store, with its OME-Zarr description if it has one."""
    node = _open(path)
    if hasattr(node, "shape"):
        return [(path, None)] if node.ndim >= 2 or depth == 0 else []
    pyramids = _list_pyramids(node)
    if pyramids:
        return [(path, pyramid) for pyramid in pyramids]
    if depth == _DEEPEST_IMAGE:
        return []
    members = sorted(filter(is_store, path.iterdir()), key=lambda member: (len(member.name), member.name))
    images = [image for member in members for image in _list_images(member, depth + 1)]
    if all(pyramid is None and member.name == str(level) for level, (member, pyramid) in enumerate(images)):
        sizes = [math.prod(_open(member).shape) for member, _ in images]
        if all(finer > 3 * coarser for finer, coarser in pairwise(sizes)):  # the levels of one image
            return images[:1]
    return images


def open_store(path: Path, series: int | None) -> Source:
    """Open the full-resolution image in a store. Axes that it does not name are "?"."""
    images = _list_images(path)
    if not images:
        raise UnreadableFile(f"{path.name} is a Zarr group that holds no image.")
    titles = [str((pyramid or {}).get("name") or member.relative_to(path).as_posix()) for member, pyramid in images]
    group, pyramid = images[choose_series(path, titles, series)]
    finest = group / pyramid["datasets"][0]["path"] if pyramid else group
    if not is_store(finest):
        raise MissingPart(f"{path.name} is incomplete: its pixels should be in {finest.name}, which is missing.")
    array = _open(finest)
    check_chunks(path.name, array.shape, array.chunks, array.dtype.itemsize)
    if pyramid:
        geometry = geometry_of_pyramid(pyramid, array.ndim)
    else:
        dimensions = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
        geometry = geometry_of_names(dimensions or [""] * array.ndim)
    data = LazyArray(finest, array.shape, _load)
    names = _read_channel_names(group)
    source = Source(data, parts_of(geometry), Coding(_read_no_data(array)), geometry, channel_names=names)
    record = store_record(group if pyramid or group == path else group.parent)
    return apply_record(source, record, array.dtype.kind == "f")


def _read_channel_names(group: Path) -> tuple[str, ...]:
    attributes = _open(group).attrs.asdict()
    match attributes.get("ome", attributes):
        case {"omero": {"channels": [*channels]}}:
            return tuple(str(channel.get("label") or "") for channel in channels if isinstance(channel, dict))
    return ()


def no_data_attribute(attributes: Any) -> float | None:
    """Return the no-data value by the conventions of netCDF and xarray, which Zarr and HDF5 share."""
    for name in ("_FillValue", "nodata", "missing_value"):
        value = attributes.get(name)
        with suppress(TypeError, ValueError):
            return float(np.asarray(value).item())
        if isinstance(value, str):  # xarray's form for floats in Zarr 3
            with suppress(ValueError):
                return float(np.frombuffer(base64.b64decode(value), "<f8").item())
    return None


def _read_no_data(array: Any) -> float | None:
    value = no_data_attribute(array.attrs)
    if value is not None:
        return value
    # In Zarr 2, xarray keeps it as the fill value. Zarr's own default, 0, says nothing.
    from_xarray = "_ARRAY_DIMENSIONS" in array.attrs and array.dtype.kind in "iuf"
    return float(array.fill_value) if from_xarray and array.fill_value else None


def _load(path: Path, key: Any) -> Any:
    import zarr

    return zarr.open_array(path, mode="r")[key]


def create_store(path: Path, shape: tuple[int, ...], dtype: Any, chunk: int, geometry: Geometry, depth: int = 1) -> Any:
    """Create an empty image of one resolution, and return its array.

    It is OME-Zarr 0.5 if that can describe its axes. A chunk spans `depth` planes along the axis before the rows.
    """
    import zarr

    pyramid = pyramid_of_geometry(geometry)
    attributes: Any = {"ome": {"version": "0.5", "multiscales": [pyramid]}} if pyramid else {}
    names = [axis["name"] for axis in pyramid["axes"]] if pyramid else None
    chunks = (*[1] * len(shape), depth, chunk, chunk)[-len(shape) :]
    group = zarr.create_group(path, attributes=attributes)
    return group.create_array("0", shape=shape, dtype=dtype, chunks=chunks, dimension_names=names)


def store_record(path: Path) -> dict[str, Any]:
    return dict(_open(path).attrs.get("mfseg", {}))


def set_store_record(path: Path, record: dict[str, Any]) -> None:
    import zarr

    zarr.open_group(path, mode="r+").attrs["mfseg"] = record
