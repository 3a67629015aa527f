"""Read and write MRC and CCP4 maps through mrcfile.

The header's fields are those of MRC2014, under mrcfile's names. IMOD's stamp and flags, which lie in the header's spare
words, say whether bytes are signed and which sign the origin has. Sections, rows and columns stay in stored order.
"""

from __future__ import annotations

import json
import math
import textwrap
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import SPACE, Axis, Geometry, Z, get_conversion_factor
from mfseg.io.axes import C, find_roles, make_grid
from mfseg.io.decoding import (
    LazyArray,
    UnreadableFile,
    check_length,
    import_library,
    is_gzipped,
    load_contiguous,
    load_stream,
    open_unzipped,
)
from mfseg.io.documents.json_text import parse_json
from mfseg.io.formats.planes import Planes
from mfseg.io.limits import MAX_HEADER_BYTES, check_limit
from mfseg.io.names import get_suffix
from mfseg.io.source import Source
from mfseg.notices import Notice

HEADER_BYTES = 1024
_READABLE_MODES = (0, 1, 2, 4, 6, 12)
_IMAGE_STACK = 0  # the space group `ispg` of separate images
_VOLUME = 1
_PLACEMENT_FIELDS = (
    *("nxstart", "nystart", "nzstart", "mx", "my", "mz"),
    *("cella", "cellb", "mapc", "mapr", "maps", "origin"),
)

_IMOD_STAMP = 1146047817
_IMOD_SIGNED_BYTES = 1
_IMOD_TRUE_ORIGIN = 4
_IMOD_BYTES = slice(40, 48)  # where the stamp and the flags lie in the field `extra2`

_LABEL_LENGTH = 80
_ROOM_IN_LABELS = 9 * _LABEL_LENGTH  # The tenth label stays free for other programs.
_RECORD_KEYS = ("format", "version", "mfseg_version", "model", "fingerprint", "source", "names", "colours", "settings")
_DEPTH_ASSUMED = Notice(
    "depth-assumed",
    "The header fits a tomogram and a tilt series alike, and its sections were taken to follow in depth. "
    "If it is a tilt series, segment it plane by plane.",
)


def is_mrc(start: bytes) -> bool:
    return start[208:212] in (b"MAP ", b"MAP\0")


def open_mrc(path: Path) -> Source:
    """Open an image, a stack of images, a volume or a stack of volumes."""
    header = _read_header(path)
    shape, dtype = _read_layout(header, path)
    offset = HEADER_BYTES + int(header.nsymbt)
    if is_gzipped(path):
        data = LazyArray(path, shape, partial(_load_gzipped, offset, dtype, shape), windowed=False, verbatim=False)
    else:
        check_length(path, offset + math.prod(shape) * dtype.itemsize)
        data = LazyArray(path, shape, partial(load_contiguous, offset, dtype, shape), verbatim=False)

    outer_axis = Axis()
    if dtype.kind == "f" and _parse_record(header, path):  # These are our probabilities, one for each class.
        outer_axis = C
    geometry = _read_space(header)
    notices = []
    no_volume = ""
    if len(shape) == 2:
        geometry = geometry.take([1, 2])
    elif len(shape) == 4:
        geometry = geometry.after(outer_axis)
    elif get_suffix(path) == ".mrcs" or (header.ispg == _IMAGE_STACK and header.mz != header.nz):
        geometry = geometry.take([1, 2]).after(outer_axis)
        no_volume = "it is marked as a stack of separate images"
    elif header.ispg == _IMAGE_STACK:
        notices.append(_DEPTH_ASSUMED)

    placement = {name: header[name].tolist() for name in _PLACEMENT_FIELDS}
    placement["imod"] = _read_imod_flags(header)
    geometry = replace(geometry, header={"mrc": placement})
    return Source(data, find_roles(geometry), data_geometry=geometry, notices=tuple(notices), no_volume=no_volume)


def _read_header(path: Path) -> Any:
    mrcfile = import_library("mrcfile", path)
    # mrcfile reads the whole extended header, so its length is checked first, when the byte order is still unknown.
    with open_unzipped(path) as file:
        length_field = file.read(HEADER_BYTES)[92:96]
    extended_length = min(int.from_bytes(length_field, "little"), int.from_bytes(length_field, "big"))
    check_limit(path.name, [extended_length], MAX_HEADER_BYTES, "bytes of header")
    # Microscopes' own files often lack the stamps that the standard asks for.
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True, header_only=True) as file:
        return file.header.copy()


def _read_layout(header: Any, path: Path) -> tuple[tuple[int, ...], Any]:
    """Return the shape and the type of the voxels."""
    from mrcfile import utils

    if header.mode not in _READABLE_MODES:
        raise UnreadableFile(
            f"{path.name} is not an MRC file, or its mode ({header.mode}) is one that is not read. "
            "Save it with mode 0, 1, 2, 4, 6 or 12."
        )
    if utils.spacegroup_is_volume_stack(header.ispg) and (header.mz < 1 or header.nz % header.mz):
        raise ValueError(f"its {header.nz} sections are not a number of volumes of {header.mz}")
    shape = utils.data_shape_from_header(header)
    if min(shape) < 1 or header.nsymbt < 0:
        raise ValueError(f"its dimensions are {shape}")
    dtype = utils.data_dtype_from_header(header)
    if dtype == np.int8 and _has_unsigned_bytes(header):
        dtype = np.dtype(np.uint8)
    return shape, dtype


def _read_imod_flags(header: Any) -> int | None:
    """Return IMOD's flags, or None if IMOD did not write the file."""
    stamp, flags = np.frombuffer(header.extra2.tobytes()[_IMOD_BYTES], header.mode.dtype)
    return int(flags) if stamp == _IMOD_STAMP else None


def _has_unsigned_bytes(header: Any) -> bool:
    """Tell whether mode 0 is unsigned, as it was before MRC2014.

    IMOD's flag says so, or else a range of values that signed bytes cannot hold.
    """
    flags = _read_imod_flags(header)
    if flags is not None:
        return not flags & _IMOD_SIGNED_BYTES
    return bool(header.dmin >= 0 and header.dmax > 127)


def _load_gzipped(offset: int, dtype: Any, shape: tuple[int, ...], path: Path, key: Any) -> Array:
    with open_unzipped(path) as file:
        return load_stream(file, offset, dtype, shape)[key].copy()


def _read_space(header: Any) -> Geometry:
    """Return the geometry of sections, rows and columns, in Å.

    The header gives the cell, its sampling and the origin along x, y and z. The words `maps`, `mapr` and `mapc` say
    along which of those, counting from 1, the sections, rows and columns follow.
    """
    directions = [int(header[name]) - 1 for name in ("maps", "mapr", "mapc")]
    if directions == [-1, -1, -1]:  # The words were left at 0.
        directions = [2, 1, 0]
    if sorted(directions) != [0, 1, 2]:
        raise ValueError(f"its axis order words are {header.mapc}, {header.mapr} and {header.maps}")
    with np.errstate(all="ignore"):
        steps = np.divide(header.cella.tolist(), [header.mx, header.my, header.mz])
    if not (np.isfinite(steps) & (steps > 0)).all():
        return make_grid(steps[directions], "Å")

    cell_edges = _compute_cell_edges(np.array(header.cellb.tolist()))
    voxel_edges = (cell_edges * steps)[:, directions]
    origin = np.nan_to_num(header.origin.tolist())
    flags = _read_imod_flags(header)
    if not origin.any():  # CCP4 maps give the index of their first voxel instead.
        origin = voxel_edges @ [header.nzstart, header.nystart, header.nxstart]
    elif flags is not None and not flags & _IMOD_TRUE_ORIGIN:
        origin = -origin
    affine = np.eye(4)
    affine[:3] = np.column_stack([voxel_edges, origin])[::-1]
    return make_grid((1, 1, 1), "Å").with_affine(affine)


def _compute_cell_edges(angles: Array) -> Array:
    """Return the unit columns a, b and c, with a along x and b in the plane of x and y.

    They are the Cholesky factor of the matrix of cosines between them. Unset angles are right angles.
    """
    if not ((angles > 0) & (angles < 180)).all():
        return np.eye(3)
    cos_bc, cos_ac, cos_ab = np.cos(np.radians(angles)).round(12)
    return np.linalg.cholesky([[1, cos_ab, cos_ac], [cos_ab, 1, cos_bc], [cos_ac, cos_bc, 1]]).T


def read_mrc_record(path: Path) -> dict[str, Any]:
    """Return the record that `write_mrc` left in the header's labels. It is empty for any other file."""
    return _parse_record(_read_header(path), path)


def _parse_record(header: Any, path: Path) -> dict[str, Any]:
    text = b"".join(header.label[: header.nlabl]).decode("latin-1")
    if not text.startswith('{"mfseg":') or "}}" not in text:
        return {}
    end = text.rindex("}}") + 2  # Other programs add labels of their own after ours.
    return dict(parse_json(text[:end], path.name)["mfseg"])


def _make_labels(record: dict[str, Any]) -> list[str]:
    """Return as much of the record as fits in the header's labels, with the more important keys first.

    An extended header of our own kind would make the file invalid.
    """
    kept: dict[str, Any] = {}
    text = ""
    for key in _RECORD_KEYS:
        if key not in record:
            continue
        candidate = {**kept, key: record[key]}
        # Spaces are escaped, since a label loses those at its end.
        candidate_text = json.dumps({"mfseg": candidate}, separators=(",", ":")).replace(" ", "\\u0020")
        if len(candidate_text) <= _ROOM_IN_LABELS:
            kept = candidate
            text = candidate_text
    return textwrap.wrap(text, _LABEL_LENGTH, break_on_hyphens=False)


def write_mrc(path: Path, planes: Planes, record: dict[str, Any]) -> None:
    """Write one image, a stack of images, a volume or a stack of volumes, as uint16 or float32."""
    import mrcfile

    geometry = planes.geometry
    n_axes = len(planes.shape)
    is_one_volume = n_axes == 3 and geometry.axes[0].kind == SPACE
    mode = 2 if planes.dtype.kind == "f" else 6
    with mrcfile.new_mmap(path, planes.shape, mrc_mode=mode) as file:
        with path.open("r+b") as raw_file:  # Through the memory map, a full disk would kill the process.
            raw_file.seek(HEADER_BYTES)
            for plane in planes:
                raw_file.write(plane.astype(file.data.dtype).tobytes())

        header = file.header
        if is_one_volume:
            file.set_volume()
        elif n_axes == 3:
            file.set_image_stack()
        if not is_one_volume and n_axes < 4:
            geometry = geometry.take([n_axes - 2, n_axes - 1]).after(Z)
        _write_space(header, geometry)
        if is_one_volume:
            _restore_input_placement(header, geometry)
        file.reset_header_stats()
        header.label = b""
        header.nlabl = 0
        for label in _make_labels(record):
            file.add_label(label)


def _write_space(header: Any, geometry: Geometry) -> None:
    """Put a geometry into a header.

    MRC can exchange axes, but neither turn nor mirror them, so a turned or mirrored volume keeps only its steps.
    """
    affine, unit = geometry.get_spatial_affine()
    affine = affine[2::-1] * (get_conversion_factor(unit, "Å") or 0.0)  # Its rows are now x, y and z.
    voxel_edges = affine[:, :3]
    steps = np.linalg.norm(voxel_edges, axis=0)
    directions = [2, 1, 0]
    if np.count_nonzero(voxel_edges) == 3 and (voxel_edges >= 0).all() and header.ispg == _VOLUME:
        directions = voxel_edges.argmax(axis=0).tolist()
    if np.allclose(voxel_edges[directions, range(3)], steps, rtol=1e-9, atol=0):
        header.origin = tuple(affine[:, 3])
    header.maps, header.mapr, header.mapc = np.add(directions, 1)
    xyz_order = np.argsort(directions)
    n_voxels = np.array([header.mz, header.ny, header.nx])[xyz_order]
    header.mx, header.my, header.mz = n_voxels
    header.cella = tuple(steps[xyz_order] * n_voxels)


def _restore_input_placement(header: Any, geometry: Geometry) -> None:
    """Copy the input's cell, start and origin word for word if they still hold, since tools read them differently."""
    placement = geometry.header.get("mrc")
    if not placement:
        return
    trial = header.copy()
    _write_placement(trial, placement)
    if _read_space(trial).has_same_place(geometry):
        _write_placement(header, placement)


def _write_placement(header: Any, placement: dict[str, Any]) -> None:
    for name in _PLACEMENT_FIELDS:
        header[name] = placement[name]
    if placement["imod"] is not None:
        imod_words = np.array([_IMOD_STAMP, placement["imod"] & _IMOD_TRUE_ORIGIN], header.mode.dtype)
        spare_bytes = bytearray(header.extra2.tobytes())
        spare_bytes[_IMOD_BYTES] = imod_words.tobytes()
        header.extra2 = np.void(bytes(spare_bytes))
