"""Read and write single-file NIfTI-1 and NIfTI-2 through nibabel.

The fields are those of nifti1.h. Space is placed by that header's methods 3 (sform), 2 (qform) and 1 (voxel size), in
this order of preference. The file's axes i, j, k, t are reversed, so that a plane is (j, i), and its RAS coordinates
become DICOM's LPS.
"""

from __future__ import annotations

import gzip
import io
import json
import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import PATIENT, TIME, Axis, Geometry, X, Y, Z, get_conversion_factor
from mfseg.io.axes import C, T, append_channel_axis, find_roles, make_grid
from mfseg.io.coding import Coding
from mfseg.io.decoding import LazyArray, check_length, expand_key, import_library, is_gzipped, open_unzipped
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record_if_header_matches
from mfseg.io.formats.planes import Planes
from mfseg.io.limits import MAX_HEADER_BYTES, check_limit
from mfseg.io.source import Source
from mfseg.notices import Notice

# The field `xyzt_units` is the sum of a code for space and a code for the fourth dimension.
_SPACE_BITS = 0b000111
_TIME_BITS = 0b111000
_LENGTH_UNITS = {1: "m", 2: "mm", 3: "µm"}
_TIME_UNITS = {8: "s", 16: "ms", 24: "µs"}
_SPECTRAL_CODES = (32, 40, 48)
_UNIT_CODES = {unit: code for code, unit in (_LENGTH_UNITS | _TIME_UNITS).items()}

_COMMENT_EXTENSION = 6
_TRANSFORM_FIELDS = (
    *("sform_code", "srow_x", "srow_y", "srow_z"),
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)
_REVERSE_AXES = np.eye(4)[[2, 1, 0, 3]]
_RAS_TO_LPS = np.diag([-1.0, -1, 1, 1])
_MILLIMETRES_ASSUMED = Notice(
    "unit-assumed", "The file gives no unit of length; millimetres were assumed, as is usual for NIfTI.", "info"
)


def is_nifti(start: bytes) -> bool:
    return start[344:348] == b"n+1\0" or _is_version_2(start)


def _is_version_2(start: bytes) -> bool:
    return start[4:8] == b"n+2\0"


def open_nifti(path: Path) -> Source:
    """Open a file, which may be gzipped."""
    header, offset = _read_header(path)
    stored_shape = tuple(map(int, header.get_data_shape()))
    dtype = header.get_data_dtype()
    if len(stored_shape) < 2 or min(stored_shape) < 1:
        raise ValueError(f"its dimensions are {stored_shape}")
    is_raw = not is_gzipped(path)
    if is_raw:
        check_length(path, offset + math.prod(stored_shape) * dtype.itemsize)

    n_colours = len(dtype.names or ())  # RGB and RGBA voxels have a field for each colour.
    space, notices = _read_space(header)
    if len(stored_shape) == 2:
        geometry = space.take([1, 2])
    else:
        geometry = space.after(*_read_leading_axes(header, n_colours > 0))
    if n_colours:
        geometry = append_channel_axis(geometry)
        stored_shape = (n_colours, *stored_shape)
        dtype = np.dtype(np.uint8)
        slope = intercept = None
    else:
        slope, intercept = header.get_slope_inter()
    layout = (stored_shape, dtype, offset, slope or 1.0, intercept or 0.0)
    data = LazyArray(path, stored_shape[::-1], partial(_load_window, layout), windowed=is_raw, verbatim=False)

    # ITK may place the image by its qform, and then saves masks that lie there.
    without_sform = header.copy()
    without_sform["sform_code"] = 0
    placement = _read_placement(header)
    geometry = replace(geometry, header={"nifti": placement, "qform": _read_space(without_sform)[0]})
    coding = Coding(alpha=(3,) if n_colours == 4 else ())
    source = Source(data, find_roles(geometry), coding, geometry, notices=notices)
    return apply_record_if_header_matches(source, _parse_record(header, path), placement, dtype)


def _read_header(path: Path) -> tuple[Any, int]:
    """Return the header and the offset of the voxels. nibabel's repairs are off, since they invent a spacing of 1."""
    nibabel = import_library("nibabel", path)
    with open_unzipped(path) as file:
        start = file.read(nibabel.Nifti2Header.single_vox_offset)
        header_class = nibabel.Nifti2Header if _is_version_2(start) else nibabel.Nifti1Header
        fixed_part = header_class(start[: header_class.sizeof_hdr], check=False)
        offset = int(fixed_part["vox_offset"])
        if offset <= header_class.single_vox_offset:  # There is no room for extensions.
            return fixed_part, header_class.single_vox_offset
        check_limit(path.name, [offset], MAX_HEADER_BYTES, "bytes of header")
        start += file.read(max(offset - len(start), 0))
    return header_class.from_fileobj(io.BytesIO(start), check=False), offset


def _read_space(header: Any) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry of k, j and i, and any notices."""
    header = header.copy()
    pixdim = header["pixdim"]
    pixdim[0] = -1 if pixdim[0] < 0 else 1  # This is the qform's handedness, for which nibabel accepts nothing else.
    pixdim[1:4] = np.abs(pixdim[1:4])
    stated_unit = _LENGTH_UNITS.get(int(header["xyzt_units"]) & _SPACE_BITS)
    unit = stated_unit or "mm"
    unit_notices = () if stated_unit else (_MILLIMETRES_ASSUMED,)

    form_notices: list[Notice] = []
    for form, get_affine in (("sform", header.get_sform), ("qform", header.get_qform)):
        if header[f"{form}_code"] <= 0:
            continue
        try:
            affine = _REVERSE_AXES @ _RAS_TO_LPS @ get_affine() @ _REVERSE_AXES
            geometry = replace(make_grid((1, 1, 1), unit), crs=PATIENT).with_affine(affine)
            return geometry, (*unit_notices, *form_notices)
        except ValueError:
            text = f"The file's {form} is not a valid transform, and was not used. Check the voxel size in the results."
            form_notices.append(Notice("spacing-invalid", text))
    steps = pixdim[3:0:-1]
    if not stated_unit and (steps == 1).all():  # These are the values of a header that nobody filled in.
        return Geometry((Z, Y, X)), tuple(form_notices)
    return make_grid(steps, unit), (*unit_notices, *form_notices)


def _read_leading_axes(header: Any, is_colour: bool) -> list[Axis]:
    """Return the axes before depth, slowest first.

    The fourth dimension is time unless its unit is spectral, and the fifth holds the values of one voxel.
    """
    unit_code = int(header["xyzt_units"]) & _TIME_BITS
    shape = header.get_data_shape()
    fourth = T
    if unit_code in _TIME_UNITS:
        fourth = T.with_calibration(header["pixdim"][4], _TIME_UNITS[unit_code], header["toffset"])
    elif unit_code in _SPECTRAL_CODES:
        fourth = Axis()
    has_long_fifth = len(shape) > 4 and shape[4] > 1
    if is_colour:
        axes = [fourth, Axis()]
    elif unit_code in _SPECTRAL_CODES and not has_long_fifth:
        axes = [C, Axis()]
    else:
        axes = [fourth, C]
    axes += [Axis(), Axis()]
    return axes[: len(shape) - 3][::-1]


def _read_placement(header: Any) -> dict[str, Any]:
    """Return the fields that say where the voxels lie, as plain numbers."""
    names = ("dim", "pixdim", "xyzt_units", "toffset", *_TRANSFORM_FIELDS)
    return {name: np.nan_to_num(header[name]).tolist() for name in names}


def _load_window(layout: tuple[Any, ...], path: Path, key: Any) -> Array:
    """Read and scale part of the voxels. `layout` is nibabel's (shape, dtype, offset, slope, intercept)."""
    from nibabel.arrayproxy import ArrayProxy

    stored_shape, stored_dtype = layout[:2]
    stored_key = expand_key(key, len(stored_shape))[::-1]
    with open_unzipped(path) as file:
        values = np.asarray(ArrayProxy(file, layout, mmap=False)[stored_key]).T
    if values.dtype.kind == "f" and stored_dtype.itemsize <= 2:  # Scaled 16-bit integers fit in float32.
        return values.astype(np.float32, copy=False)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def read_nifti_record(path: Path) -> dict[str, Any]:
    """Return the record that `write_nifti` left in a comment extension. It is empty for any other file."""
    header, _ = _read_header(path)
    return _parse_record(header, path)


def _parse_record(header: Any, path: Path) -> dict[str, Any]:
    for extension in header.extensions:
        if extension.get_code() == _COMMENT_EXTENSION and extension.content.startswith(b'{"mfseg":'):
            return dict(parse_json(extension.content, path.name)["mfseg"])
    return {}


def write_nifti(path: Path, planes: Planes, record: dict[str, Any], is_compressed: bool) -> None:
    """Write `planes`, which have depth just before their rows. One plane at a time is held in memory."""
    import nibabel

    geometry = planes.geometry
    needs_version_2 = max(planes.shape) >= 2**15
    header = nibabel.Nifti2Header() if needs_version_2 else nibabel.Nifti1Header()
    header.set_data_dtype(planes.dtype)
    header.set_data_shape(planes.shape[::-1])
    header.set_slope_inter(1, 0)
    if len(planes.shape) == 5:
        header.set_intent("vector")
    if _is_placed_as_input(header, geometry):
        _write_placement(header, geometry.header["nifti"])  # Tools differ in which transform they use, so both stay.
    else:
        _write_space(header, geometry)
    if len(planes.shape) > 3 and geometry.axes[-4].kind == TIME:
        _write_time(header, geometry.axes[-4])
    comment = json.dumps({"mfseg": {**record, "header": _read_placement(header)}})
    header.extensions.append(nibabel.nifti1.Nifti1Extension(_COMMENT_EXTENSION, comment.encode()))

    with ExitStack() as files:
        file: Any = files.enter_context(path.open("wb"))
        if is_compressed:
            file = files.enter_context(gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0))
        header.write_to(file)
        file.write(bytes(int(header["vox_offset"]) - file.tell()))
        for plane in planes:
            file.write(plane.tobytes())


def _is_placed_as_input(header: Any, geometry: Geometry) -> bool:
    """Tell whether the input was a NIfTI file whose transforms still describe this geometry."""
    if "nifti" not in geometry.header:
        return False
    trial = header.copy()
    _write_placement(trial, geometry.header["nifti"])
    return _read_space(trial)[0].has_same_place(geometry)


def _write_placement(header: Any, placement: dict[str, Any]) -> None:
    for name in _TRANSFORM_FIELDS:
        header[name] = placement[name]
    header["pixdim"][:4] = placement["pixdim"][:4]
    header["xyzt_units"] = placement["xyzt_units"] & _SPACE_BITS


def _write_space(header: Any, geometry: Geometry) -> None:
    """Put a geometry into a header, in a unit that NIfTI knows."""
    affine, own_unit = geometry.get_spatial_affine()
    unit = own_unit
    millimetres = get_conversion_factor(own_unit, "mm")
    if millimetres and own_unit not in _LENGTH_UNITS.values():
        unit = "µm" if millimetres < 1 else "mm"
    affine[:3] *= get_conversion_factor(own_unit, unit) or 1.0
    steps = np.linalg.norm(affine[:3, :3], axis=0)
    header["xyzt_units"] = _UNIT_CODES.get(unit, 0) & _SPACE_BITS
    header["pixdim"][1:4] = steps[::-1]
    if geometry.crs != PATIENT and np.array_equal(affine, np.diag([*steps, 1])):
        return  # The voxel size says all that is known.
    ras_affine = _RAS_TO_LPS @ _REVERSE_AXES @ affine @ _REVERSE_AXES
    header.set_sform(ras_affine, "scanner")
    if not geometry.sheared:  # A qform cannot hold a shear.
        header.set_qform(ras_affine, "scanner")


def _write_time(header: Any, time: Axis) -> None:
    unit = time.unit if time.unit in _TIME_UNITS.values() else "s"
    factor = get_conversion_factor(time.unit, unit)
    if factor:
        header["pixdim"][4] = time.step * factor
        header["toffset"] = time.origin * factor
        header["xyzt_units"] += _UNIT_CODES[unit]
