"""Label and probability images, with the input's geometry and a record of what made them."""

from __future__ import annotations

import json
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.image.geometry import CHANNEL, PATIENT, SPACE, Axis, Geometry
from mfseg.io.atomic import atomic, check_target
from mfseg.io.decoding import library, reading
from mfseg.io.documents.records import describe_geometry, describe_result
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.tables import get_software_version
from mfseg.io.documents.versions import check_stamp, make_stamp
from mfseg.io.formats.ngff import stack_order
from mfseg.io.formats.planes import Planes
from mfseg.io.formats.stores import create_store, set_store_record, store_record
from mfseg.io.formats.tiff.hyperstacks import as_hyperstack, imagej_letters, write_hyperstack
from mfseg.io.formats.tiff.reader import tiff_record
from mfseg.io.formats.tiff.writer import write_tiff
from mfseg.io.formats.world_files import world_texts
from mfseg.io.images import open_raw
from mfseg.io.limits import MAX_VOLUME_VALUES, check_limit
from mfseg.io.names import IMAGE_SUFFIXES, stem, suffix_of
from mfseg.multifractal.local import LocalScaling
from mfseg.settings import Settings

_KINDS = {
    **dict.fromkeys((".tif", ".tiff"), "tiff"),
    ".zarr": "zarr",
    ".png": "png",
    **dict.fromkeys((".nii", ".nii.gz"), "nifti"),
    ".nrrd": "nrrd",
    **dict.fromkeys((".mrc", ".mrcs", ".map", ".rec"), "mrc"),
    **dict.fromkeys((".h5", ".hdf5"), "hdf5"),
}
_LIBRARIES = {"nifti": "nibabel", "nrrd": "nrrd", "mrc": "mrcfile", "hdf5": "h5py"}
_MOST_AXES = {"nifti": 7, "mrc": 4}
_CHUNK = 1024
LABEL_SUFFIXES = (".tif", ".nii.gz", ".nrrd", ".mrc", ".mrcs")  # what `label_suffix` may give


def output_kind(path: Path, plain: bool = True) -> str:
    """The format that the name asks for. PNG serves only a `plain` output: one plane of labels, without geotags."""
    kind = _KINDS.get(suffix_of(path))
    if kind is None:
        raise ValueError(
            f"Cannot write {path.name}: the name must end in .tif, .zarr, .png, .nii(.gz), .nrrd, .mrc or .h5."
        )
    if kind == "png" and not plain:
        raise ValueError(f"PNG cannot hold stacks, tiles, probabilities or georeferencing. Use {path.stem}.tif.")
    if kind in _LIBRARIES:
        library(_LIBRARIES[kind], path)
    return kind


def label_suffix(image: Path, series: int | None = None) -> str:
    """The format in which labels lie over the image in its own tools."""
    suffix = suffix_of(image).removesuffix(".gz").replace("nhdr", "nrrd").replace("ccp4", "mrc")
    if own := {"nifti": ".nii.gz", "nrrd": ".nrrd", "mrc": ".mrc"}.get(_KINDS.get(suffix, "")):
        return ".mrcs" if suffix == ".mrcs" else own
    if (suffix in (".dcm", ".dicom") or suffix not in IMAGE_SUFFIXES) and find_spec("nrrd"):
        with suppress(ValueError):  # an unreadable file is reported when it is opened for its pixels
            geometry = open_raw(image, series).described()
            if geometry.crs == PATIENT or "slice" in geometry.header:
                return ".nrrd"  # unlike NIfTI, it holds a gantry's tilt in a form that ITK reads
    return ".tif"


def make_record(settings: Settings | None, geometry: Geometry, result: Any = None, **details: Any) -> dict[str, Any]:
    """What an output remembers, in the form that it takes after a trip through JSON.

    `result` is anything that has `classes`: a `Result`, a `BatchResult` or one of the widget's runs.
    """
    record = {
        **make_stamp("result"),
        "mfseg_version": get_software_version(),
        "settings": settings_document(settings) if settings else None,
        **describe_geometry(geometry),
        **({} if result is None else describe_result(result)),
        **details,
    }
    return dict(json.loads(json.dumps(record, default=lambda array: array.tolist())))


def write_image(path: Path, data: Any, geometry: Geometry, record: dict[str, Any], overwrite: bool) -> None:
    """Write uint8 labels (..., H, W) or float32 probabilities (K, ..., H, W), on the last axes of `geometry`."""
    _write(path, _planes(path, data, geometry), record, overwrite, hyperstack=False)


def write_volume(path: Path, data: Any, geometry: Geometry, record: dict[str, Any], overwrite: bool) -> None:
    """As `write_image`, for labels (..., Z, H, W) or probabilities (K, ..., Z, H, W). A TIFF is ImageJ's or OME."""
    n_axes = data.ndim - (data.dtype.kind == "f")
    if not 3 <= n_axes <= len(geometry.axes) or geometry.depth_among([-3]) is None:
        raise ValueError(f"Cannot write {path.name} as a volume: an array of shape {data.shape} has no depth here.")
    depth = replace(geometry.axes[-3], name=geometry.axes[-3].name or "z", kind=SPACE)
    geometry = replace(geometry, axes=(*geometry.axes[:-3], depth, *geometry.axes[-2:]))
    _write(path, _planes(path, data, geometry), record, overwrite, hyperstack=not geometry.on_map)


def write_local_maps(
    paths: tuple[Path, Path], maps: LocalScaling, geometry: Geometry, settings: Settings, overwrite: bool
) -> None:
    """Write c1 and c2, each as one float32 band that lies over the image, with NaN where there is no value."""
    write = write_volume if maps.c1.ndim == 3 else write_image
    for path in paths:
        output_kind(path, plain=False)
        check_target(path, overwrite)
    for path, name, values in zip(paths, ("c1", "c2"), (maps.c1, maps.c2), strict=True):
        record = make_record(settings, geometry, map=name, window=maps.window, map_scales=maps.scales)
        write(path, values[None], geometry, record, overwrite)


def local_map_paths(path: Path) -> tuple[Path, Path]:
    """NAME_c1.EXT and NAME_c2.EXT, for NAME.EXT."""
    name = stem(path)
    return path.with_name(f"{name}_c1{path.name[len(name) :]}"), path.with_name(f"{name}_c2{path.name[len(name) :]}")


def _planes(path: Path, data: Any, geometry: Geometry) -> Planes:
    probabilities = data.dtype.kind == "f"
    n_axes, order = data.ndim - probabilities, list[int | None](range(data.ndim))
    medical, placed = output_kind(path) in ("nifti", "nrrd"), geometry.header.get("slice")
    if medical and n_axes == 2 and placed and np.allclose(placed.spacing(2), geometry.spacing(2) or 0, rtol=1e-4):
        geometry = placed
    if medical and n_axes == 2 < len(geometry.axes) and geometry.crs == PATIENT:
        n_axes += 1  # one slice keeps its place in the patient
        order.insert(-2, None)
    geometry = geometry.take(range(len(geometry.axes))[-n_axes:])
    return Planes(data, geometry.after(*[Axis("c", CHANNEL)] * probabilities), tuple(order))


def _write(path: Path, planes: Planes, record: dict[str, Any], overwrite: bool, hyperstack: bool) -> None:
    kind = output_kind(path, len(planes.shape) == 2 and not planes.geometry.geotags)
    planes, letters = _arranged(planes, kind, path.name), ""
    if kind == "tiff" and hyperstack:
        planes, letters = as_hyperstack(planes, path.name)
    elif kind == "tiff":
        letters = imagej_letters(planes)
    geometry = planes.geometry
    record = {**_with_layer_axes(record, planes), **describe_geometry(geometry)}
    with ExitStack() as outputs:
        if kind == "png":
            for sidecar, text in world_texts(path, geometry).items():
                outputs.enter_context(atomic(sidecar, overwrite)).write_text(text + "\n", encoding="utf-8")
        partial = outputs.enter_context(atomic(path, overwrite))
        if letters:
            write_hyperstack(partial, planes, letters, record, path.stem.lower().endswith(".ome"))
        elif kind == "tiff":
            write_tiff(partial, planes.data, geometry, record)
        elif kind == "zarr":
            planes.copy_to(create_store(partial, planes.shape, planes.dtype, _CHUNK, geometry))
            set_store_record(partial, record)
        else:
            _write_other(partial, planes, record, kind, suffix_of(path) == ".nii.gz")


def _write_other(path: Path, planes: Planes, record: dict[str, Any], kind: str, zipped: bool) -> None:
    """These writers are imported on use, so that a TIFF does not wait for them."""
    from mfseg.io.formats import bitmaps, hdf5, mrc, nifti, nrrd

    if kind == "png":
        bitmaps.write_png(path, np.asarray(planes.data), planes.geometry, record)
    elif kind == "nifti":
        nifti.write_nifti(path, planes, record, zipped)
    else:
        {"nrrd": nrrd.write_nrrd, "mrc": mrc.write_mrc, "hdf5": hdf5.write_hdf5}[kind](path, planes, record)


def _arranged(planes: Planes, kind: str, name: str) -> Planes:
    """In the order that the format asks for. Refuses what it cannot hold."""
    if kind == "zarr":
        return planes.stacked(stack_order(planes.geometry))
    if kind not in _LIBRARIES:
        return planes
    if planes.geometry.on_map:
        raise ValueError(f"{name} cannot hold georeferencing. Write .tif or .zarr instead.")
    if kind == "nrrd":
        check_limit(name, planes.shape, MAX_VOLUME_VALUES, "values to write at once", "Write .zarr or .nii.gz instead.")
    if kind in ("nifti", "nrrd") or (kind == "mrc" and len(planes.shape) > 3):
        planes = planes.depth_last()
    if kind == "mrc" and (depth := len(planes.shape) - 3) > 0:
        planes = planes.stacked([*(axis for axis in range(depth) if planes.shape[axis] > 1), depth])
    if len(planes.shape) > _MOST_AXES.get(kind, len(planes.shape)):
        raise ValueError(f"{name} cannot hold an array of shape {planes.shape}. Write .zarr or .h5 instead.")
    return planes


def _with_layer_axes(record: dict[str, Any], planes: Planes) -> dict[str, Any]:
    """The record says which of a napari layer's axes each of the labels' is, so it must follow their order."""
    if "layer" not in record or planes.dtype.kind == "f":
        return record
    if None in planes.order:
        return {name: value for name, value in record.items() if name != "layer"}
    return {**record, "layer": {**record["layer"], "axes": [record["layer"]["axes"][at] for at in planes.order]}}


def read_record(path: Path) -> dict[str, Any]:
    """The record in one of our outputs; empty for any other image."""
    from mfseg.io.formats import bitmaps, hdf5, mrc, nifti, nrrd

    readers = {"tiff": tiff_record, "zarr": store_record, "png": bitmaps.png_record, "mrc": mrc.mrc_record}
    readers |= {"nifti": nifti.nifti_record, "nrrd": nrrd.nrrd_record, "hdf5": hdf5.hdf5_record}
    if suffix_of(path) not in _KINDS:
        return {}
    with reading(path):
        record = readers[output_kind(path)](path)
    if record:
        check_stamp(record, "result", path.name)
    return record
