"""MRC and CCP4 maps, through mrcfile. Sections, rows and columns stay in the order in which they are stored."""

from __future__ import annotations

import json
import math
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import CHANNEL, SPACE, Axis, Geometry, X, Y, Z, get_conversion_factor
from mfseg.io.decoding import (
    LazyArray,
    UnreadableFile,
    check_length,
    is_gzipped,
    library,
    load_contiguous,
    load_stream,
    unzipped,
)
from mfseg.io.documents.json_text import parse_json
from mfseg.io.formats.planes import Planes
from mfseg.io.limits import MAX_HEADER_BYTES, check_limit
from mfseg.io.names import suffix_of
from mfseg.io.source import Source, parts_of
from mfseg.notices import Notice

_HEADER_BYTES = 1024
_IMOD_STAMP, _IMOD_SIGNED_BYTES, _IMOD_TRUE_ORIGIN = 1146047817, 1, 4
_IMOD_WORDS = slice(40, 48)  # of `extra2`
_COPIED = ("nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb", "mapc", "mapr", "maps", "origin")
_RECORDED = ("format", "version", "mfseg_version", "model", "fingerprint", "source", "names", "colours", "settings")
_LABEL_LENGTH, _LABELS = 80, 10


def is_mrc(start: bytes) -> bool:
    return start[208:212] in (b"MAP ", b"MAP\0")


def _read_header(path: Path) -> Any:
    mrcfile = library("mrcfile", path)
    with unzipped(path) as file:
        extended = file.read(_HEADER_BYTES)[92:96]
    sizes = [int.from_bytes(extended, "little"), int.from_bytes(extended, "big")]
    check_limit(path.name, [min(sizes)], MAX_HEADER_BYTES, "bytes of header")
    # Microscopes' own files often lack the stamps that the standard asks for.
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True, header_only=True) as file:
        return file.header.copy()


def _read_imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.extra2.tobytes()[_IMOD_WORDS], header.mode.dtype)
    return int(flags) if stamp == _IMOD_STAMP else None


def _has_unsigned_bytes(header: Any) -> bool:
    """Tell whether mode 0 is unsigned, as it was before MRC2014.

    IMOD's flag tells, or else a range of values that signed bytes lack.
    """
    flags = _read_imod_flags(header)
    if flags is not None:
        return not flags & _IMOD_SIGNED_BYTES
    return bool(header.dmin >= 0 and header.dmax > 127)


def open_mrc(path: Path) -> Source:
    header = _read_header(path)
    from mrcfile import utils

    if int(header.mode) not in (0, 1, 2, 4, 6, 12):
        raise UnreadableFile(f"{path.name} is not an MRC file, or its mode ({header.mode}) is one that is not read.")
    if utils.spacegroup_is_volume_stack(header.ispg) and (header.mz < 1 or header.nz % header.mz):
        raise ValueError(f"its {header.nz} sections are not a number of volumes of {header.mz}")
    shape = utils.data_shape_from_header(header)
    dtype = utils.data_dtype_from_header(header)
    if min(shape) < 1 or header.nsymbt < 0:
        raise ValueError(f"its dimensions are {shape}")
    if dtype == np.int8 and _has_unsigned_bytes(header):
        dtype = np.dtype(np.uint8)
    offset = _HEADER_BYTES + int(header.nsymbt)
    if is_gzipped(path):
        data = LazyArray(path, shape, partial(_load_gzipped, offset, dtype, shape), windowed=False, verbatim=False)
    else:
        check_length(path, offset + math.prod(shape) * dtype.itemsize)
        data = LazyArray(path, shape, partial(load_contiguous, offset, dtype, shape), verbatim=False)
    geometry = _read_space(header)
    notices = tuple[Notice, ...]()
    no_volume = ""
    outer = Axis("c", CHANNEL) if dtype.kind == "f" and _read_record(header, path) else Axis()
    if len(shape) == 2:
        geometry = geometry.take([1, 2])
    elif len(shape) == 4:
        geometry = geometry.after(outer)
    elif suffix_of(path) == ".mrcs" or (header.ispg == 0 and header.mz != header.nz):
        geometry = geometry.take([1, 2]).after(outer)
        no_volume = "it is marked as a stack of separate images"
    elif header.ispg == 0:
        text = "The header fits a tomogram and a tilt series alike; its sections were taken to follow in depth."
        notices = (Notice("depth-assumed", text),)
    geometry = replace(geometry, header={"mrc": _read_placement(header)})
    return Source(data, parts_of(geometry), data_geometry=geometry, notices=notices, no_volume=no_volume)


def _load_gzipped(offset: int, dtype: Any, shape: tuple[int, ...], path: Path, key: Any) -> Array:
    with unzipped(path) as file:
        return load_stream(file, offset, dtype, shape)[key].copy()


def _read_space(header: Any) -> Geometry:
    """Return the geometry of sections, rows and columns.

    The header gives the cell, its sampling and the origin along x, y and z instead.
    """
    along = [int(header[name]) - 1 for name in ("maps", "mapr", "mapc")]
    along = [2, 1, 0] if along == [-1] * 3 else along
    if sorted(along) != [0, 1, 2]:
        raise ValueError(f"its axis order words are {header.mapc}, {header.mapr} and {header.maps}")
    with np.errstate(all="ignore"):
        steps = np.array(header.cella.tolist()) / [header.mx, header.my, header.mz]
    if not (np.isfinite(steps) & (steps > 0)).all():
        return Geometry(tuple(axis.measured(steps[at], "Å") for axis, at in zip((Z, Y, X), along, strict=True)))
    edges = (_compute_cell_edges(np.array(header.cellb.tolist())) * steps)[:, along]
    origin = np.nan_to_num(np.array(header.origin.tolist()))
    flags = _read_imod_flags(header)
    if not origin.any():
        origin = edges @ [header.nzstart, header.nystart, header.nxstart]
    elif flags is not None and not flags & _IMOD_TRUE_ORIGIN:
        origin = -origin
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([edges, origin])[::-1]
    return Geometry(tuple(axis.measured(1, "Å") for axis in (Z, Y, X))).with_affine(matrix)


def _compute_cell_edges(angles: Array) -> Array:
    """Return the unit columns a, b and c, with a along x and b in the plane of x and y.

    They are the Cholesky factor of the matrix of cosines between them. Unset angles are right angles.
    """
    if not ((angles > 0) & (angles < 180)).all():
        return np.eye(3)
    alpha, beta, gamma = np.cos(np.radians(angles)).round(12)
    return np.asarray(np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]).T)


def _read_placement(header: Any) -> dict[str, Any]:
    return {**{name: header[name].tolist() for name in _COPIED}, "imod": _read_imod_flags(header)}


def _read_record(header: Any, path: Path) -> dict[str, Any]:
    text = b"".join(header.label[: header.nlabl]).decode("latin-1")
    if not text.startswith('{"mfseg":') or "}}" not in text:
        return {}
    return dict(parse_json(text[: text.rindex("}}") + 2], path.name)["mfseg"])  # programs add labels of their own


def mrc_record(path: Path) -> dict[str, Any]:
    return _read_record(_read_header(path), path)


def _make_labels(record: dict[str, Any]) -> list[str]:
    """Return as much of the record as fits in the labels.

    An extended header of our own kind would make the file invalid.
    """
    kept: dict[str, Any] = {}
    text = ""
    for name in (name for name in _RECORDED if name in record):
        longer = json.dumps({"mfseg": {**kept, name: record[name]}}, separators=(",", ":")).replace(" ", "\\u0020")
        if len(longer) <= _LABEL_LENGTH * (_LABELS - 1):
            kept[name] = record[name]
            text = longer
    return [text[at : at + _LABEL_LENGTH] for at in range(0, len(text), _LABEL_LENGTH)]


def write_mrc(path: Path, planes: Planes, record: dict[str, Any]) -> None:
    """Write one image, a stack of images, a volume or a stack of volumes."""
    import mrcfile

    solid = len(planes.shape) == 4 or (len(planes.shape) == 3 and planes.geometry.axes[0].kind == SPACE)
    with mrcfile.new_mmap(path, planes.shape, mrc_mode=2 if planes.dtype.kind == "f" else 6) as file:
        with path.open("r+b") as raw:  # through the memory map, a full disk would kill the process
            raw.seek(_HEADER_BYTES)
            raw.writelines(plane.astype(file.data.dtype).tobytes() for plane in planes)
        header = file.header
        if len(planes.shape) == 3:
            header.ispg, header.mz = (1, header.nz) if solid else (0, 1)
        _place(header, planes.geometry if solid else planes.geometry.take(range(len(planes.shape))[-2:]).after(Z))
        if solid and len(planes.shape) == 3:
            _place_as_input(header, planes.geometry)
        file.reset_header_stats()
        header.label = b""
        header.nlabl = 0
        for label in _make_labels(record):
            file.add_label(label)


def _place(header: Any, geometry: Geometry) -> None:
    """Put a geometry into a header.

    MRC can exchange axes, but neither turn nor mirror them, so such a volume keeps only its steps.
    """
    matrix, unit = geometry.in_space()
    matrix = matrix[2::-1] * (get_conversion_factor(unit, "Å") or 0.0)
    edges = matrix[:, :3]
    steps = np.linalg.norm(matrix[:, :3], axis=0)
    along = [2, 1, 0]
    if np.count_nonzero(edges) == 3 and (edges >= 0).all() and header.ispg == 1:
        along = edges.argmax(axis=0).tolist()
    if np.allclose(edges[along, range(3)], steps, rtol=1e-9, atol=0):
        header.origin = tuple(matrix[:, 3])
    header.maps, header.mapr, header.mapc = (axis + 1 for axis in along)
    order = np.argsort(along)
    counts = np.array([header.mz, header.ny, header.nx])[order]
    (header.mx, header.my, header.mz) = counts
    header.cella = tuple(steps[order] * counts)


def _place_as_input(header: Any, geometry: Geometry) -> None:
    """Copy the input's cell, start and origin, which tools read differently; but only if they still hold."""
    saved = geometry.header.get("mrc")
    if not saved:
        return
    for target in (header.copy(), header):
        for name in _COPIED:
            target[name] = saved[name]
        if saved["imod"] is not None:
            extra = bytearray(target.extra2.tobytes())
            extra[_IMOD_WORDS] = np.array([_IMOD_STAMP, saved["imod"] & _IMOD_TRUE_ORIGIN], target.mode.dtype).tobytes()
            target.extra2 = np.void(bytes(extra))
        if not _read_space(target).lies_as(geometry):
            return
