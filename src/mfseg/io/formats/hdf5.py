"""Read and write HDF5 through h5py.

HDF5 itself says nothing of images, so this follows two conventions. The attribute `axistags`, of ilastik and VIGRA,
names the axes; without it, HDF5's dimension labels do. The attribute `element_size_um`, of Fiji, gives a voxel's size.
"""

from __future__ import annotations

import io
import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import OTHER, Axis, Geometry, X, Y, Z, get_conversion_factor
from mfseg.io.axes import LETTERS_BY_KIND, SHORTEST_SIDE, C, find_roles
from mfseg.io.coding import Coding
from mfseg.io.decoding import (
    LazyArray,
    MissingPart,
    UnreadableFile,
    choose_series,
    expand_key,
    format_shape,
    import_library,
)
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record_if_header_matches
from mfseg.io.formats.ngff import make_named_geometry
from mfseg.io.formats.planes import Planes
from mfseg.io.formats.stores import read_no_data_attribute
from mfseg.io.limits import MAX_AXES, MAX_DATASETS, check_chunks, check_limit
from mfseg.io.source import Source
from mfseg.notices import Notice

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_VOXEL_SIZE = "element_size_um"
_VIGRA_TYPE_FLAGS = {"c": 1, "z": 2, "y": 2, "x": 2, "t": 8}
_CHUNK_SIDE = 256
_UNUSED_SIZE = Notice(
    "spacing-invalid",
    f"The file's {_VOXEL_SIZE} does not fit its axes, and was not used. Give the spacing to get sizes in units.",
)


def is_hdf5(start: bytes) -> bool:
    """Tell whether a file's first bytes are those of HDF5. MATLAB puts 512 bytes of its own before the signature."""
    return _SIGNATURE in (start[:8], start[512:520])


def open_hdf5(path: Path, series: int | None) -> Source:
    """Open one dataset. Axes that the file does not name get the role "?"."""
    with import_library("h5py", path).File(path, "r") as file:
        datasets = _list_datasets(file, path.name)
        if not datasets:
            raise UnreadableFile(f"{path.name} is an HDF5 file that holds no array of numbers with two or more axes.")
        descriptions = [f"{dataset.name} {format_shape(dataset.shape)}" for dataset in datasets]
        dataset = datasets[choose_series(path, descriptions, series)]
        check_limit(path.name, [dataset.ndim], MAX_AXES, "axes")
        _check_storage(dataset, path)

        geometry, roles, notices = _describe_axes(dataset, path)
        data = LazyArray(path, dataset.shape, partial(_load_window, dataset.name), verbatim=False)
        source = Source(data, roles, Coding(read_no_data_attribute(dataset.attrs)), geometry, notices=notices)
        record = _parse_record(dataset, path)
        return apply_record_if_header_matches(source, record, _read_placement(dataset), dataset.dtype)


def _list_datasets(file: Any, file_name: str) -> list[Any]:
    """Return the numeric arrays of two or more axes, in name order. Links to other files are not followed."""
    member_names: list[str] = []

    def collect(member_name: str) -> None:
        member_names.append(member_name)
        check_limit(file_name, [len(member_names)], MAX_DATASETS, "or more groups and datasets")

    file.visit(collect)
    members = map(file.get, member_names)
    return [member for member in members if getattr(member, "ndim", 0) >= 2 and member.dtype.kind in "biufc"]


def _check_storage(dataset: Any, path: Path) -> None:
    """Refuse a dataset whose voxels are out of reach, or whose chunks are past a limit."""
    import h5py

    if dataset.chunks:
        check_chunks(path.name, dataset.shape, dataset.chunks, dataset.dtype.itemsize)
    if dataset.is_virtual:
        for part in dataset.virtual_sources():  # HDF5 would give zeros for a part that is missing.
            part_name = Path(part.file_name).name
            is_present = (path.parent / part.file_name).is_file() or (path.parent / part_name).is_file()
            if part.file_name != "." and not is_present:
                raise MissingPart(
                    f"{path.name} keeps some of its voxels in {part_name}, which is missing. Put it in the same folder."
                )
    if dataset.external:
        raise UnreadableFile(f"{path.name} keeps its voxels in raw files beside it. Save them in the HDF5 file itself.")
    properties = dataset.id.get_create_plist()
    for position in range(properties.get_nfilters()):
        code = properties.get_filter(position)[0]
        if not h5py.h5z.filter_avail(code):
            raise UnreadableFile(
                f"{path.name} is compressed with HDF5 filter {code}, which h5py lacks. Save it with gzip compression."
            )


def _describe_axes(dataset: Any, path: Path) -> tuple[Geometry, str, tuple[Notice, ...]]:
    """Return a dataset's geometry, the role of each of its axes, and any notices."""
    axes = _read_named_axes(dataset, path)
    are_unnamed = all(axis.kind == OTHER for axis in axes)
    sizes = _read_voxel_size(dataset)
    # Fiji's sizes are z, y, x, however the axes are stored. Some programs give one for each axis instead.
    size_names = []
    if len(sizes) in (2, 3):
        size_names = list("zyx"[-len(sizes) :])
        if are_unnamed:
            axes = _guess_axes(axes, dataset.shape, len(sizes))
    elif len(sizes) == len(axes):
        size_names = [axis.name.lower() for axis in axes]
    steps = {name: size for name, size in zip(size_names, sizes, strict=False) if name in ("z", "y", "x")}
    geometry = Geometry(tuple(axis.with_calibration(steps.get(axis.name.lower()), "µm") for axis in axes))

    roles = find_roles(geometry)
    if are_unnamed:
        roles = "".join("?" if axis.kind == OTHER else role for axis, role in zip(axes, roles, strict=True))
    if sizes and not steps:
        return geometry, roles, (_UNUSED_SIZE,)
    return geometry, roles, ()


def _guess_axes(axes: list[Axis], shape: tuple[int, ...], n_sizes: int) -> list[Axis]:
    """Take the last `n_sizes` unnamed axes for space, or those before a short last axis, which holds channels."""
    guessed = [Z, Y, X][-n_sizes:]
    if len(shape) > n_sizes and shape[-1] < SHORTEST_SIDE:
        guessed.append(C)
    return (axes[: -len(guessed)] + guessed)[-len(shape) :]


def _read_named_axes(dataset: Any, path: Path) -> list[Axis]:
    """Return the axes as `axistags` or the dimension labels name them."""
    if "axistags" not in dataset.attrs:
        return list(make_named_geometry([dimension.label for dimension in dataset.dims]).axes)
    tags = parse_json(dataset.attrs["axistags"], f"The axistags of {path.name}")["axes"]
    if len(tags) != dataset.ndim:
        raise UnreadableFile(
            f"The axistags of {path.name} name {len(tags)} axes, and its array has {dataset.ndim}. "
            "Correct or remove that attribute."
        )
    axes = make_named_geometry([tag["key"] for tag in tags]).axes
    return [axis.with_calibration(tag.get("resolution"), "") for axis, tag in zip(axes, tags, strict=True)]


def _read_voxel_size(dataset: Any) -> list[float]:
    return np.ravel(dataset.attrs.get(_VOXEL_SIZE, [])).tolist()


def _load_window(dataset_name: str, path: Path, key: Any) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        dataset = file[dataset_name]
        return np.asarray(dataset[expand_key(key, dataset.ndim)])


def _read_placement(dataset: Any) -> dict[str, Any]:
    """Return what shows whether another program has changed the dataset since our record was written."""
    return {"shape": list(dataset.shape), _VOXEL_SIZE: _read_voxel_size(dataset)}


def _parse_record(dataset: Any, path: Path) -> dict[str, Any]:
    return dict(parse_json(dataset.attrs.get("mfseg", "{}"), path.name))


def read_hdf5_record(path: Path) -> dict[str, Any]:
    """Return the record that `write_hdf5` left on a file's only dataset. It is empty for any other file."""
    with import_library("h5py", path).File(path, "r") as file:
        datasets = _list_datasets(file, path.name)
        if len(datasets) != 1:
            return {}
        return _parse_record(datasets[0], path)


def write_hdf5(path: Path, planes: Planes, record: dict[str, Any]) -> None:
    """Write one dataset, "labels" or "probabilities", with the attributes that ilastik and Fiji read."""
    import h5py

    name = "probabilities" if planes.dtype.kind == "f" else "labels"
    chunks = [1] * (len(planes.shape) - 2) + [min(size, _CHUNK_SIDE) for size in planes.shape[-2:]]
    buffer = io.BytesIO()  # The HDF5 library crashes if the disk fills while it writes.
    with h5py.File(buffer, "w") as file:
        dataset = file.create_dataset(name, planes.shape, planes.dtype, chunks=tuple(chunks), compression="gzip")
        planes.copy_to(dataset)
        _write_axes(dataset, planes.geometry)
        dataset.attrs["mfseg"] = json.dumps({**record, "header": _read_placement(dataset)})
    path.write_bytes(buffer.getbuffer())


def _write_axes(dataset: Any, geometry: Geometry) -> None:
    keys = [LETTERS_BY_KIND.get(axis.kind, "").lower() for axis in geometry.axes[:-2]] + ["y", "x"]
    for dimension, key in zip(dataset.dims, keys, strict=True):
        dimension.label = key
    if all(keys) and len(set(keys)) == len(keys):
        tags = [{"key": key, "typeFlags": _VIGRA_TYPE_FLAGS[key], "resolution": 0, "description": ""} for key in keys]
        dataset.attrs["axistags"] = json.dumps({"axes": tags})
    has_depth = keys[-3:] == ["z", "y", "x"]
    steps = geometry.spacing(3 if has_depth else 2)
    to_micrometres = get_conversion_factor(geometry.axes[-1].unit, "µm")
    if steps and to_micrometres:
        dataset.attrs[_VOXEL_SIZE] = np.multiply(steps, to_micrometres)
