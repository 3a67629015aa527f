"""NIfTI-1 and NIfTI-2, through nibabel. The file's axes i, j, k, t are reversed, so that a plane is (j, i)."""

from __future__ import annotations

import gzip
import io
import json
import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import CHANNEL, PATIENT, TIME, Axis, Geometry, X, Y, Z, get_conversion_factor
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, check_length, full_key, is_gzipped, library, unzipped
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record_if_header_matches
from mfseg.io.formats.planes import Planes
from mfseg.io.limits import MAX_HEADER_BYTES, check_limit
from mfseg.io.source import Source, parts_of, with_channels_last
from mfseg.notices import Notice

# The codes in `xyzt_units`.
_LENGTHS = {1: "m", 2: "mm", 3: "µm"}
_TIMES = {8: "s", 16: "ms", 24: "µs"}
_SPECTRAL = (32, 40, 48)
_COMMENT = 6
_IN_MILLIMETRES = Notice(
    "unit-assumed", "The file gives no unit of length; millimetres were assumed, as is usual for NIfTI.", "info"
)
_RECORD_START = b'{"mfseg":'
_FORMS = ("sform_code", "srow_x", "srow_y", "srow_z", "qform_code")
_QUATERNION = ("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z")
_REVERSED = np.eye(4)[[2, 1, 0, 3]]
_RAS_TO_LPS = np.diag([-1.0, -1, 1, 1])


def is_nifti(start: bytes) -> bool:
    return start[344:348] == b"n+1\0" or start[4:8] == b"n+2\0"


def _read_header(path: Path) -> tuple[Any, int]:
    """Return the header and the offset of the voxels.

    nibabel's repairs are left out, since they invent a spacing of 1.
    """
    nibabel = library("nibabel", path)
    with unzipped(path) as file:
        start = file.read(544)
        kind = nibabel.Nifti2Header if start[4:8] == b"n+2\0" else nibabel.Nifti1Header
        fixed = kind(start[: kind.sizeof_hdr], check=False)
        offset = max(int(fixed["vox_offset"]), kind.single_vox_offset)
        check_limit(path.name, [offset], MAX_HEADER_BYTES, "bytes of header")
        if offset == kind.single_vox_offset:
            return fixed, offset
        start += file.read(max(offset - len(start), 0))
    return kind.from_fileobj(io.BytesIO(start), check=False), offset


def open_nifti(path: Path) -> Source:
    header, offset = _read_header(path)
    stored = tuple(map(int, header.get_data_shape()))
    dtype = header.get_data_dtype()
    if len(stored) < 2 or min(stored) < 1:
        raise ValueError(f"its dimensions are {stored}")
    if not is_gzipped(path):
        check_length(path, offset + math.prod(stored) * dtype.itemsize)
    space, notices = _read_space(header)
    n_colours = len(dtype.names or ())
    geometry = space.take([1, 2]) if len(stored) == 2 else space.after(*_read_leading_axes(header, n_colours > 0))
    slope, intercept = (None, None) if n_colours else header.get_slope_inter()
    if n_colours:
        stored = (n_colours, *stored)
        dtype = np.dtype(np.uint8)
        geometry = with_channels_last(geometry)
    load = partial(_load, (stored, dtype, offset, slope or 1.0, intercept or 0.0))
    data = LazyArray(path, stored[::-1], load, windowed=not is_gzipped(path), verbatim=False)
    by_qform = header.copy()
    by_qform["sform_code"] = 0  # ITK may place the image so, and then saves masks that lie so
    geometry = replace(geometry, header={"nifti": _read_placement(header), "qform": _read_space(by_qform)[0]})
    source = Source(data, parts_of(geometry), Coding(alpha=(3,) if n_colours == 4 else ()), geometry, notices=notices)
    return apply_record_if_header_matches(
        source, _read_record(header, path), _read_placement(header), dtype.kind == "f"
    )


def _read_space(header: Any) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry of k, j and i: by the sform, else the qform, else the voxel size, as in nibabel."""
    header = header.copy()
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    header["pixdim"][1:4] = np.abs(header["pixdim"][1:4])
    unit = _LENGTHS.get(int(header["xyzt_units"]) & 7)
    notices: tuple[Notice, ...] = (_IN_MILLIMETRES,) if unit is None else ()
    for code, form in (("sform_code", header.get_sform), ("qform_code", header.get_qform)):
        if header[code] > 0:
            with suppress(ValueError):
                upright = Geometry(tuple(axis.measured(1, unit or "mm") for axis in (Z, Y, X)), crs=PATIENT)
                return upright.with_affine(_REVERSED @ _RAS_TO_LPS @ form() @ _REVERSED), notices
            notices += (
                Notice("spacing-invalid", f"The file's {code[:5]} is not a valid transform, and was not used."),
            )
    steps = header["pixdim"][3:0:-1]
    if unit is None and (steps == 1).all():  # the values of a header that nobody filled in
        return Geometry((Z, Y, X)), notices[1:]
    return Geometry(
        tuple(axis.measured(step, unit or "mm") for axis, step in zip((Z, Y, X), steps, strict=True))
    ), notices


def _read_leading_axes(header: Any, coloured: bool) -> list[Axis]:
    """Return the axes before depth.

    The fourth dimension is time unless its unit is spectral, and the fifth holds the values of one voxel.
    """
    code = int(header["xyzt_units"]) & 56
    shape = header.get_data_shape()
    axes = [Axis("t", TIME), Axis(), Axis(), Axis()]
    if code in _TIMES:
        axes[0] = axes[0].measured(header["pixdim"][4], _TIMES[code], header["toffset"])
    elif code in _SPECTRAL:
        axes[0] = Axis()
    if not coloured:
        axes[0 if code in _SPECTRAL and math.prod(shape[4:5]) == 1 else 1] = Axis("c", CHANNEL)
    return axes[: len(shape) - 3][::-1]


def _read_placement(header: Any) -> dict[str, Any]:
    names = ("dim", "pixdim", "xyzt_units", "toffset", *_FORMS, *_QUATERNION)
    return {name: np.nan_to_num(header[name]).tolist() for name in names}


def _load(layout: tuple[Any, ...], path: Path, key: Any) -> Array:
    from nibabel.arrayproxy import ArrayProxy

    shape, dtype = layout[:2]
    with unzipped(path) as file:
        values = np.asarray(ArrayProxy(file, layout, mmap=False)[full_key(key, len(shape))[::-1]]).T
    scaled_integers = values.dtype.kind == "f" and dtype.itemsize <= 2
    return values.astype(np.float32 if scaled_integers else values.dtype.newbyteorder("="), copy=False)


def _read_record(header: Any, path: Path) -> dict[str, Any]:
    for extension in header.extensions:
        if extension.get_code() == _COMMENT and extension.content.startswith(_RECORD_START):
            return dict(parse_json(extension.content, path.name)["mfseg"])
    return {}


def nifti_record(path: Path) -> dict[str, Any]:
    return _read_record(_read_header(path)[0], path)


def write_nifti(path: Path, planes: Planes, record: dict[str, Any], compressed: bool) -> None:
    """Write `planes`, which have depth just before their rows."""
    import nibabel

    header = nibabel.Nifti2Header() if max(planes.shape) >= 2**15 else nibabel.Nifti1Header()
    header.set_data_dtype(planes.dtype)
    header.set_data_shape(planes.shape[::-1])
    header.set_slope_inter(1, 0)
    header.set_intent("vector" if len(planes.shape) == 5 else "none")
    if not _place_as_input(header, planes.geometry):
        _place(header, planes.geometry)
    if len(planes.shape) > 3 and planes.geometry.axes[-4].kind == TIME:
        time = planes.geometry.axes[-4]
        unit = time.unit if time.unit in _TIMES.values() else "s"
        factor = get_conversion_factor(time.unit, unit)
        if factor:
            header["pixdim"][4] = time.step * factor
            header["toffset"] = time.origin * factor
            header["xyzt_units"] += _find_code(_TIMES, unit)
    text = json.dumps({"mfseg": {**record, "header": _read_placement(header)}})
    header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT, text.encode()))
    with path.open("wb") as raw, gzip.GzipFile("", "wb", 3, raw, mtime=0) if compressed else raw as file:
        header.write_to(file)
        file.write(bytes(int(header["vox_offset"]) - file.tell()))
        for plane in planes:
            file.write(plane.tobytes())


def _place_as_input(header: Any, geometry: Geometry) -> bool:
    """Copy both of the input's transforms if they still hold, and tell whether they did.

    Tools differ in which they use.
    """
    saved = geometry.header.get("nifti")
    if not saved:
        return False
    trial = header.copy()
    for target in (trial, header):
        for name in (*_FORMS, *_QUATERNION):
            target[name] = saved[name]
        target["pixdim"][:4] = saved["pixdim"][:4]
        target["xyzt_units"] = saved["xyzt_units"] & 7
        if not _read_space(target)[0].lies_as(geometry):
            return False
    return True


def _place(header: Any, geometry: Geometry) -> None:
    matrix, given = geometry.in_space()
    millimetres = get_conversion_factor(given, "mm")
    unit = given
    if millimetres and given not in _LENGTHS.values():
        unit = "µm" if millimetres < 1 else "mm"
    matrix[:3] *= get_conversion_factor(given, unit) or 1.0
    steps = np.linalg.norm(matrix[:3, :3], axis=0)
    header["xyzt_units"] = _find_code(_LENGTHS, unit)
    header["pixdim"][1:4] = steps[::-1]
    if geometry.crs == PATIENT or not np.array_equal(matrix, np.diag([*steps, 1])):
        affine = _RAS_TO_LPS @ _REVERSED @ matrix @ _REVERSED
        header.set_sform(affine, "scanner")
        if not geometry.sheared:  # a qform cannot hold a shear
            header.set_qform(affine, "scanner")


def _find_code(units: dict[int, str], unit: str) -> int:
    return next((code for code, symbol in units.items() if symbol == unit), 0)
