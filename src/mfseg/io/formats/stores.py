"""Read and write Zarr stores of versions 2 and 3 through zarr, which is imported on use because it is slow to load.

A group with "multiscales" metadata is an OME-Zarr image (see `ngff`), whose channels are named by its "omero"
metadata. A plain array's axes are named by Zarr 3's `dimension_names`, or by xarray's `_ARRAY_DIMENSIONS`.
"""

from __future__ import annotations

import base64
import math
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfseg.image.geometry import Geometry
from mfseg.io.axes import find_roles
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, MissingPart, UnreadableFile, choose_series
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record
from mfseg.io.formats.ngff import describe_multiscale, make_named_geometry, read_multiscale_geometry
from mfseg.io.limits import MAX_JSON_BYTES, check_chunks, check_limit
from mfseg.io.names import STORE_FILES, is_store
from mfseg.io.source import Source

_DEEPEST_NESTING = 3  # The images of a plate lie under a row, a column and a field.


class _StoredImage(NamedTuple):
    path: Path
    multiscale: Any = None  # its OME-Zarr description, or None for a plain array


def open_store(path: Path, series: int | None) -> Source:
    """Open one image of a store at full resolution. Axes that the store does not name get the role "?"."""
    images = _list_images(path)
    if not images:
        raise UnreadableFile(f"{path.name} is a Zarr group that holds no image.")
    titles = []
    for image in images:
        name = image.multiscale and image.multiscale.get("name")
        titles.append(str(name or image.path.relative_to(path).as_posix()))
    image_path, multiscale = images[choose_series(path, titles, series)]

    array_path = image_path
    if multiscale:
        array_path = image_path / multiscale["datasets"][0]["path"]
    if not is_store(array_path):
        raise MissingPart(
            f"{path.name} is incomplete: its pixels should be in {array_path.name}, which is missing. "
            "Copy the whole folder again."
        )
    array = _open_node(array_path)
    check_chunks(path.name, array.shape, array.chunks, array.dtype.itemsize)
    if multiscale:
        geometry = read_multiscale_geometry(multiscale, array.ndim)
    else:
        names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
        geometry = make_named_geometry(names or [""] * array.ndim)

    data = LazyArray(array_path, array.shape, _load_window)
    channel_names = _read_channel_names(image_path)
    source = Source(data, find_roles(geometry), Coding(_read_no_data(array)), geometry, channel_names=channel_names)
    record_path = image_path
    if not multiscale and image_path != path:  # We put the record on the group that holds the array.
        record_path = image_path.parent
    return apply_record(source, read_store_record(record_path), array.dtype.kind == "f")


def _open_node(path: Path) -> Any:
    """Open a group or an array, after checking that its JSON is within our limits."""
    import zarr

    for name in STORE_FILES:
        metadata_file = path / name
        if metadata_file.is_file():
            check_limit(f"{path.name}/{name}", [metadata_file.stat().st_size], MAX_JSON_BYTES, "bytes of JSON")
            parse_json(metadata_file.read_bytes(), name)
    return zarr.open(path, mode="r")


def _get_ome_attributes(node: Any) -> Any:
    """Return the OME metadata, which lie under the key "ome" from version 0.5, and among the others before that."""
    attributes = node.attrs.asdict()
    return attributes.get("ome", attributes)


def _list_images(path: Path, nesting: int = 0) -> list[_StoredImage]:
    """List the images in a store. The coarser levels of a pyramid are not images of their own."""
    node = _open_node(path)
    if hasattr(node, "shape"):
        is_image = node.ndim >= 2 or nesting == 0  # xarray keeps coordinates as 1-D arrays beside the image.
        return [_StoredImage(path)] if is_image else []
    multiscales = _get_ome_attributes(node).get("multiscales")
    if multiscales:
        return [_StoredImage(path, multiscale) for multiscale in multiscales]
    if nesting == _DEEPEST_NESTING:
        return []
    images = []
    for member in sorted(filter(is_store, path.iterdir()), key=lambda member: (len(member.name), member.name)):
        images += _list_images(member, nesting + 1)
    if _are_levels_of_one_image(images):
        return images[:1]
    return images


def _are_levels_of_one_image(images: list[_StoredImage]) -> bool:
    """Tell whether these are plain arrays named 0, 1, 2 and so on, each much smaller than the one before."""
    for level, image in enumerate(images):
        if image.multiscale is not None or image.path.name != str(level):
            return False
    sizes = [math.prod(_open_node(image.path).shape) for image in images]
    return all(finer > 3 * coarser for finer, coarser in pairwise(sizes))


def _read_channel_names(image_path: Path) -> tuple[str, ...]:
    match _get_ome_attributes(_open_node(image_path)):
        case {"omero": {"channels": [*channels]}}:
            return tuple(str(channel.get("label") or "") for channel in channels if isinstance(channel, dict))
    return ()


def read_no_data_attribute(attributes: Any) -> float | None:
    """Return the no-data value by the conventions of netCDF and xarray, which Zarr and HDF5 share."""
    for name in ("_FillValue", "nodata", "missing_value"):
        value = attributes.get(name)
        with suppress(TypeError, ValueError):
            return float(np.asarray(value).item())
        if isinstance(value, str):  # In Zarr 3, xarray writes a float's bytes in base 64.
            with suppress(ValueError):
                return np.frombuffer(base64.b64decode(value), "<f8").item()
    return None


def _read_no_data(array: Any) -> float | None:
    no_data = read_no_data_attribute(array.attrs)
    # In Zarr 2, xarray keeps it as the fill value. Zarr's own default, 0, says nothing.
    is_from_xarray = "_ARRAY_DIMENSIONS" in array.attrs and array.dtype.kind in "iuf"
    if no_data is None and is_from_xarray and array.fill_value:
        return float(array.fill_value)
    return no_data


def _load_window(path: Path, key: Any) -> Any:
    import zarr

    return zarr.open_array(path, mode="r")[key]


def create_store(path: Path, shape: tuple[int, ...], dtype: Any, chunk: int, geometry: Geometry, depth: int = 1) -> Any:
    """Create an empty image of one resolution, and return its array.

    It is OME-Zarr 0.5 if that can describe its axes. A chunk has `chunk` rows and columns, and spans `depth` planes
    along the axis before the rows.
    """
    import zarr

    attributes: dict[str, Any] = {}
    axis_names = None
    multiscale = describe_multiscale(geometry)
    if multiscale:
        attributes["ome"] = {"version": "0.5", "multiscales": [multiscale]}
        axis_names = [axis["name"] for axis in multiscale["axes"]]
    chunks = (*[1] * len(shape), depth, chunk, chunk)[-len(shape) :]
    group = zarr.create_group(path, attributes=attributes)
    return group.create_array("0", shape=shape, dtype=dtype, chunks=chunks, dimension_names=axis_names)


def read_store_record(path: Path) -> dict[str, Any]:
    """Return the record that `set_store_record` left in a group's attributes. It is empty for any other store."""
    return dict(_open_node(path).attrs.get("mfseg", {}))


def set_store_record(path: Path, record: dict[str, Any]) -> None:
    import zarr

    zarr.open_group(path, mode="r+").attrs["mfseg"] = record
