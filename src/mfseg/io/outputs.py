"""Write labels and probabilities in any format, with the input's geometry and a record of what made them."""

from __future__ import annotations

import json
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.image.geometry import PATIENT, SPACE, Geometry
from mfseg.io.atomic import check_target, write_atomically
from mfseg.io.axes import C
from mfseg.io.decoding import explain_read_errors, import_library
from mfseg.io.documents.records import describe_geometry
from mfseg.io.documents.tables import get_software_version
from mfseg.io.documents.versions import check_stamp, make_stamp
from mfseg.io.formats import bitmaps, hdf5, mrc, nifti, nrrd, stores
from mfseg.io.formats.ngff import choose_stack_order
from mfseg.io.formats.planes import Planes
from mfseg.io.formats.tiff.reader import read_tiff_record
from mfseg.io.formats.tiff.writer import arrange_hyperstack, find_hyperstack_letters, write_hyperstack, write_tiff
from mfseg.io.formats.world_files import make_world_files
from mfseg.io.images import open_raw
from mfseg.io.limits import MAX_VOLUME_VALUES, check_limit
from mfseg.io.names import DICOM_SUFFIXES, IMAGE_SUFFIXES, append_to_stem, get_suffix
from mfseg.multifractal.local import LocalScaling
from mfseg.settings import Settings

_FORMATS_BY_SUFFIX = {
    ".tif": "tiff",
    ".tiff": "tiff",
    ".zarr": "zarr",
    ".png": "png",
    ".nii": "nifti",
    ".nii.gz": "nifti",
    ".nrrd": "nrrd",
    ".mrc": "mrc",
    ".mrcs": "mrc",
    ".map": "mrc",
    ".rec": "mrc",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
}
_RECORD_READERS = {
    "tiff": read_tiff_record,
    "zarr": stores.read_store_record,
    "png": bitmaps.read_png_record,
    "nifti": nifti.read_nifti_record,
    "nrrd": nrrd.read_nrrd_record,
    "mrc": mrc.read_mrc_record,
    "hdf5": hdf5.read_hdf5_record,
}
_OPTIONAL_LIBRARIES = {"nifti": "nibabel", "nrrd": "nrrd", "mrc": "mrcfile", "hdf5": "h5py"}
_MOST_AXES = {"nifti": 7, "mrc": 4}
_LABEL_SUFFIXES_BY_IMAGE_SUFFIX = {
    ".nii": ".nii.gz",
    ".nrrd": ".nrrd",
    ".nhdr": ".nrrd",
    ".mrc": ".mrc",
    ".map": ".mrc",
    ".rec": ".mrc",
    ".ccp4": ".mrc",
    ".mrcs": ".mrcs",
}
_ZARR_CHUNK_SIDE = 1024


def choose_format(path: Path, plain: bool = True) -> str:
    """Return the format that an output's name asks for, after checking that it can be written.

    PNG serves only a `plain` output, which is one plane of labels without GeoTIFF tags.
    """
    file_format = _FORMATS_BY_SUFFIX.get(get_suffix(path))
    if file_format is None:
        raise ValueError(
            f"Cannot write {path.name}: the name must end in .tif, .zarr, .png, .nii(.gz), .nrrd, .mrc or .h5."
        )
    if file_format == "png" and not plain:
        raise ValueError(f"PNG cannot hold stacks, tiles, probabilities or georeferencing. Use {path.stem}.tif.")
    if file_format in _OPTIONAL_LIBRARIES:
        import_library(_OPTIONAL_LIBRARIES[file_format], path)
    return file_format


def choose_label_suffix(image: Path, series: int | None = None) -> str:
    """Return the extension of the format in which labels lie over this image in its own tools."""
    suffix = get_suffix(image).removesuffix(".gz")
    if suffix in _LABEL_SUFFIXES_BY_IMAGE_SUFFIX:
        return _LABEL_SUFFIXES_BY_IMAGE_SUFFIX[suffix]
    may_be_dicom = suffix in DICOM_SUFFIXES or suffix not in IMAGE_SUFFIXES
    if may_be_dicom and find_spec("nrrd"):
        with suppress(ValueError):  # An unreadable file is reported when it is opened for its pixels.
            geometry = open_raw(image, series).describe_axes()
            if geometry.crs == PATIENT or "slice" in geometry.header:
                return ".nrrd"  # Unlike NIfTI, it holds a gantry's tilt in a form that ITK reads.
    return ".tif"


def make_record(settings: Settings | None, geometry: Geometry, result: Any = None, **details: Any) -> dict[str, Any]:
    """Return what an output remembers of its making, in the form that it has after a trip through JSON.

    `result` is anything that has `classes`: a `Result`, a `BatchResult` or one of the window's runs. Entry k of each
    list that is taken from it describes class k + 1.
    """
    record = make_stamp("result")
    record["mfseg_version"] = get_software_version()
    record["settings"] = asdict(settings) if settings else None
    record |= describe_geometry(geometry)
    if result is not None:
        record["names"] = result.classes.names
        record["colours"] = result.classes.colours
        if getattr(result, "area_interval", None) is not None:
            record["area_interval"] = result.area_interval
    return json.loads(json.dumps(record | details, default=lambda array: array.tolist()))


def read_record(path: Path) -> dict[str, Any]:
    """Return the record in one of our outputs. It is empty for any other image."""
    if get_suffix(path) not in _FORMATS_BY_SUFFIX:
        return {}
    with explain_read_errors(path):
        record = _RECORD_READERS[choose_format(path)](path)
    if record:
        check_stamp(record, "result", path.name)
    return record


def write_image(path: Path, data: Any, geometry: Geometry, record: dict[str, Any], overwrite: bool) -> None:
    """Write uint8 labels (..., H, W) or float32 probabilities (K, ..., H, W), on the last axes of `geometry`."""
    _write_planes(path, _make_planes(path, data, geometry), record, overwrite, is_volume=False)


def write_volume(path: Path, data: Any, geometry: Geometry, record: dict[str, Any], overwrite: bool) -> None:
    """Write labels (..., Z, H, W) or probabilities (K, ..., Z, H, W). A TIFF is an ImageJ hyperstack or OME-TIFF."""
    if not 3 <= _count_label_axes(data) <= len(geometry.axes) or geometry.choose_depth_axis([-3]) is None:
        raise ValueError(f"Cannot write {path.name} as a volume: an array of shape {data.shape} has no depth here.")
    axes = list(geometry.axes)
    axes[-3] = replace(axes[-3], name=axes[-3].name or "z", kind=SPACE)
    planes = _make_planes(path, data, replace(geometry, axes=tuple(axes)))
    _write_planes(path, planes, record, overwrite, is_volume=True)


def write_local_maps(
    paths: tuple[Path, Path], maps: LocalScaling, geometry: Geometry, settings: Settings, overwrite: bool
) -> None:
    """Write c1 and c2, each as one float32 band that lies over the image, with NaN where there is no value."""
    for path in paths:
        choose_format(path, plain=False)
        check_target(path, overwrite)
    write = write_volume if maps.c1.ndim == 3 else write_image
    for path, name in zip(paths, ("c1", "c2"), strict=True):
        record = make_record(settings, geometry, map=name, window=maps.window, map_scales=maps.scales)
        write(path, getattr(maps, name)[None], geometry, record, overwrite)


def name_local_maps(path: Path) -> tuple[Path, Path]:
    """Return NAME_c1.EXT and NAME_c2.EXT for NAME.EXT."""
    return append_to_stem(path, "_c1"), append_to_stem(path, "_c2")


def _count_label_axes(data: Any) -> int:
    """Return the number of axes, without the first axis of probabilities, which holds the classes."""
    if data.dtype.kind == "f":
        return data.ndim - 1
    return data.ndim


def _make_planes(path: Path, data: Any, geometry: Geometry) -> Planes:
    """Pair an array with the last axes of a geometry. In NIfTI and NRRD, one slice keeps its place in the patient."""
    n_axes = _count_label_axes(data)
    order: list[int | None] = list(range(data.ndim))
    if n_axes == 2 and choose_format(path) in ("nifti", "nrrd"):
        slice_geometry = geometry.header.get("slice")
        # The slice's place no longer holds if the user has given another pixel size.
        if slice_geometry and np.allclose(slice_geometry.spacing(2), geometry.spacing(2) or 0, rtol=1e-4):
            geometry = slice_geometry
        if geometry.crs == PATIENT and len(geometry.axes) > 2:
            n_axes = 3
            order.insert(-2, None)
    geometry = geometry.take(range(len(geometry.axes))[-n_axes:])
    if data.dtype.kind == "f":
        geometry = geometry.after(C)
    return Planes(data, geometry, tuple(order))


def _write_planes(path: Path, planes: Planes, record: dict[str, Any], overwrite: bool, is_volume: bool) -> None:
    file_format = choose_format(path, plain=len(planes.shape) == 2 and not planes.geometry.geotags)
    planes = _arrange_for_format(planes, file_format, path.name)
    hyperstack_letters = ""
    if file_format == "tiff" and is_volume and not planes.geometry.on_map:
        planes, hyperstack_letters = arrange_hyperstack(planes, path.name)
    elif file_format == "tiff":
        hyperstack_letters = find_hyperstack_letters(planes)
    geometry = planes.geometry
    record = _reorder_layer_axes(record, planes) | describe_geometry(geometry)

    with ExitStack() as outputs:
        if file_format == "png":
            for sidecar, text in make_world_files(path, geometry).items():
                hidden_sidecar = outputs.enter_context(write_atomically(sidecar, overwrite))
                hidden_sidecar.write_text(text + "\n", encoding="utf-8")
        hidden = outputs.enter_context(write_atomically(path, overwrite))
        match file_format:
            case "tiff" if hyperstack_letters:
                write_hyperstack(hidden, planes, hyperstack_letters, record, path.stem.lower().endswith(".ome"))
            case "tiff":
                write_tiff(hidden, planes.data, geometry, record)
            case "zarr":
                planes.copy_to(stores.create_store(hidden, planes.shape, planes.dtype, _ZARR_CHUNK_SIDE, geometry))
                stores.set_store_record(hidden, record)
            case "png":
                bitmaps.write_png(hidden, np.asarray(planes.data), geometry, record)
            case "nifti":
                nifti.write_nifti(hidden, planes, record, is_compressed=get_suffix(path) == ".nii.gz")
            case "nrrd":
                nrrd.write_nrrd(hidden, planes, record)
            case "mrc":
                mrc.write_mrc(hidden, planes, record)
            case "hdf5":
                hdf5.write_hdf5(hidden, planes, record)


def _arrange_for_format(planes: Planes, file_format: str, file_name: str) -> Planes:
    """Put the stack's axes in the order that the format asks for, and refuse what it cannot hold."""
    if file_format in ("tiff", "png"):
        return planes
    if file_format == "zarr":
        return planes.reorder_stack(choose_stack_order(planes.geometry))
    if planes.geometry.on_map:
        raise ValueError(f"{file_name} cannot hold georeferencing. Write .tif or .zarr instead.")
    if file_format == "nrrd":
        advice = "Write .zarr or .nii.gz instead."
        check_limit(file_name, planes.shape, MAX_VOLUME_VALUES, "values to write at once", advice)
    if file_format in ("nifti", "nrrd"):
        planes = planes.move_depth_last()
    elif file_format == "mrc" and len(planes.shape) > 3:  # MRC has room for one axis before depth.
        planes = planes.move_depth_last()
        depth_axis = len(planes.shape) - 3
        long_axes = [axis for axis in range(depth_axis) if planes.shape[axis] > 1]
        planes = planes.reorder_stack([*long_axes, depth_axis])
    if len(planes.shape) > _MOST_AXES.get(file_format, np.inf):
        raise ValueError(f"{file_name} cannot hold an array of shape {planes.shape}. Write .zarr or .h5 instead.")
    return planes


def _reorder_layer_axes(record: dict[str, Any], planes: Planes) -> dict[str, Any]:
    """Make the record's list of a napari layer's axes follow the order in which the labels are written."""
    if "layer" not in record or planes.dtype.kind == "f":
        return record
    record = dict(record)
    layer = record.pop("layer")
    if None not in planes.order:  # Otherwise an axis was added, which the layer does not have.
        record["layer"] = layer | {"axes": [layer["axes"][axis] for axis in planes.order]}
    return record
