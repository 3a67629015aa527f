"""HDF5, through h5py, with the attributes by which ilastik and Fiji name axes and give a voxel's size."""

from __future__ import annotations

import io
import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import CHANNEL, OTHER, SPACE, TIME, Axis, Geometry, X, Y, Z, get_conversion_factor
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, MissingPart, UnreadableFile, choose_series, full_key, library
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record_if_header_matches
from mfseg.io.formats.ngff import geometry_of_names
from mfseg.io.formats.planes import Planes
from mfseg.io.formats.stores import no_data_attribute
from mfseg.io.limits import MAX_AXES, MAX_DATASETS, check_chunks, check_limit
from mfseg.io.source import Source, parts_of
from mfseg.notices import Notice
from mfseg.settings import MIN_COEFFICIENTS

_SIZE = "element_size_um"
_KEYS = {TIME: "t", CHANNEL: "c", SPACE: "z"}
_VIGRA_FLAGS = {"c": 1, "z": 2, "y": 2, "x": 2, "t": 8}
_CHUNK = 256


def is_hdf5(start: bytes) -> bool:
    return b"\x89HDF\r\n\x1a\n" in (start[:8], start[512:520])  # MATLAB puts a block of its own first


def _list_datasets(file: Any, name: str) -> list[Any]:
    """Return the numeric arrays of two or more axes, in name order. Links to other files are not followed."""
    names: list[str] = []

    def collect(member: str) -> None:
        names.append(member)
        check_limit(name, [len(names)], MAX_DATASETS, "or more groups and datasets")

    file.visit(collect)
    members = (file[member] for member in names)
    return [node for node in members if len(getattr(node, "shape", None) or ()) >= 2 and node.dtype.kind in "biufc"]


def open_hdf5(path: Path, series: int | None) -> Source:
    """Open one dataset. Axes that the file does not name are "?"."""
    with library("h5py", path).File(path, "r") as file:
        datasets = _list_datasets(file, path.name)
        if not datasets:
            raise UnreadableFile(f"{path.name} is an HDF5 file that holds no array of numbers with two or more axes.")
        names = [f"{array.name} {'×'.join(map(str, array.shape))}" for array in datasets]
        dataset = datasets[choose_series(path, names, series)]
        check_limit(path.name, [dataset.ndim], MAX_AXES, "axes")
        _check_storage(dataset, path)
        geometry, axes, notices = _describe_axes(dataset, path)
        data = LazyArray(path, dataset.shape, partial(_load, dataset.name), verbatim=False)
        source = Source(data, axes, Coding(no_data_attribute(dataset.attrs)), geometry, notices=notices)
        return apply_record_if_header_matches(
            source, _read_record(dataset, path), _read_placement(dataset), dataset.dtype.kind == "f"
        )


def _check_storage(dataset: Any, path: Path) -> None:
    import h5py

    if dataset.chunks:
        check_chunks(path.name, dataset.shape, dataset.chunks, dataset.dtype.itemsize)
    others = [part.file_name for part in dataset.virtual_sources()] if dataset.is_virtual else []
    for name in others:  # HDF5 would give zeros for them
        if name != "." and not any(place.is_file() for place in (path.parent / name, path.parent / Path(name).name)):
            raise MissingPart(f"{path.name} keeps some of its voxels in {Path(name).name}, which is missing.")
    if dataset.external:
        raise UnreadableFile(f"{path.name} keeps its voxels in raw files beside it. Save them in the HDF5 file itself.")
    layout = dataset.id.get_create_plist()
    for code, *_ in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise UnreadableFile(f"{path.name} is compressed with HDF5 filter {code}, which h5py lacks. Use gzip.")


def _describe_axes(dataset: Any, path: Path) -> tuple[Geometry, str, tuple[Notice, ...]]:
    """Return a dataset's geometry, the part that each axis plays, and any notices."""
    axes = list(_name_axes(dataset, path).axes)
    unnamed = all(axis.kind == OTHER for axis in axes)
    sizes = np.ravel(dataset.attrs.get(_SIZE, []))
    if unnamed and len(sizes) in (2, 3):
        last = dataset.ndim - (dataset.ndim > len(sizes) and dataset.shape[-1] < 2 * MIN_COEFFICIENTS)
        count = min(len(sizes), last)
        axes[last - count :] = [*(Z, Y, X)[-count:], *[Axis("c", CHANNEL)] * (dataset.ndim - last)]
    names = [axis.name.lower() for axis in axes]
    # Fiji's sizes are z, y, x however the axes are stored; some programs give one for each axis instead.
    keys = list("zyx"[-len(sizes) :]) if len(sizes) in (2, 3) else names if len(sizes) == len(names) else []
    by_name = {key: size for key, size in zip(keys, sizes, strict=False) if key in ("z", "y", "x")}
    geometry = Geometry(tuple(axis.measured(by_name.get(name), "µm") for axis, name in zip(axes, names, strict=True)))
    unused = Notice("spacing-invalid", f"The file's {_SIZE} does not fit its axes, and was not used.")
    parts = parts_of(geometry)
    if unnamed:
        parts = "".join("?" if axis.kind == OTHER else part for axis, part in zip(axes, parts, strict=True))
    return geometry, parts, (unused,) if len(sizes) and not by_name else ()


def _name_axes(dataset: Any, path: Path) -> Geometry:
    """Return the axes as ilastik's axistags or the dimensions' labels name them."""
    if "axistags" not in dataset.attrs:
        return geometry_of_names([dimension.label for dimension in dataset.dims])
    tags = parse_json(dataset.attrs["axistags"], f"The axistags of {path.name}")["axes"]
    if len(tags) != dataset.ndim:
        raise UnreadableFile(f"The axistags of {path.name} name {len(tags)} axes, and its array has {dataset.ndim}.")
    axes = geometry_of_names([tag["key"] for tag in tags]).axes
    return Geometry(tuple(axis.measured(tag.get("resolution"), "") for axis, tag in zip(axes, tags, strict=True)))


def _load(name: str, path: Path, key: Any) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        return np.asarray(file[name][full_key(key, file[name].ndim)])


def _read_placement(dataset: Any) -> dict[str, Any]:
    """Return what shows whether another program has changed the dataset since our record was written."""
    return {"shape": list(dataset.shape), _SIZE: np.ravel(dataset.attrs.get(_SIZE, [])).tolist()}


def _read_record(dataset: Any, path: Path) -> dict[str, Any]:
    return dict(parse_json(dataset.attrs.get("mfseg", "{}"), path.name))


def hdf5_record(path: Path) -> dict[str, Any]:
    with library("h5py", path).File(path, "r") as file:
        datasets = _list_datasets(file, path.name)
        return _read_record(datasets[0], path) if len(datasets) == 1 else {}


def write_hdf5(path: Path, planes: Planes, record: dict[str, Any]) -> None:
    import h5py

    geometry = planes.geometry
    name = "probabilities" if planes.dtype.kind == "f" else "labels"
    keys = [*(_KEYS.get(axis.kind, "") for axis in geometry.axes[:-2]), "y", "x"]
    chunks = (*[1] * (len(keys) - 2), *(min(size, _CHUNK) for size in planes.shape[-2:]))
    compressed = io.BytesIO()  # the HDF5 library crashes if the disk fills while it writes
    with h5py.File(compressed, "w") as file:
        dataset = file.create_dataset(name, planes.shape, planes.dtype, chunks=chunks, compression="gzip")
        planes.copy_to(dataset)
        for dimension, key in zip(dataset.dims, keys, strict=True):
            dimension.label = key
        if all(keys) and len(set(keys)) == len(keys):
            tags = [{"key": key, "typeFlags": _VIGRA_FLAGS[key], "resolution": 0, "description": ""} for key in keys]
            dataset.attrs["axistags"] = json.dumps({"axes": tags})
        steps = geometry.spacing(3 if keys[-3:] == list("zyx") else 2)
        factor = get_conversion_factor(geometry.axes[-1].unit, "µm")
        if steps and factor:
            dataset.attrs[_SIZE] = np.array(steps) * factor
        dataset.attrs["mfseg"] = json.dumps({**record, "header": _read_placement(dataset)})
    path.write_bytes(compressed.getbuffer())
