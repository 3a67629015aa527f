"""Read and write NRRD through pynrrd.

This follows Teem's "Definition of NRRD File Format": the basic fields (type, encoding, line skip, byte skip and a
single data file), the space and orientation fields, and the per-axis fields. The file lists its fastest axis first,
so its axes are reversed.
"""

from __future__ import annotations

import bz2
import gzip
import io
import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import (
    CHANNEL,
    PATIENT,
    SPACE,
    TIME,
    Axis,
    Geometry,
    X,
    Y,
    Z,
    get_unit_kind,
    guess_axis_kind,
    normalise_unit,
)
from mfseg.io.axes import C, T, find_roles
from mfseg.io.coding import Coding
from mfseg.io.decoding import (
    LazyArray,
    MissingPart,
    UnreadableFile,
    check_length,
    import_library,
    load_contiguous,
    load_stream,
)
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record_if_header_matches
from mfseg.io.formats.planes import Planes
from mfseg.io.limits import MAX_AXES, MAX_HEADER_BYTES, check_limit
from mfseg.io.source import Source
from mfseg.notices import Notice

Header = dict[str, Any]

_DECOMPRESSORS: dict[str, Any] = {"gzip": gzip.open, "gz": gzip.open, "bzip2": bz2.open, "bz2": bz2.open}
_TEXT_ENCODINGS = ("ascii", "text", "txt")
_MOST_SKIPPED_LINES = 2**16
_UNKNOWN_KINDS = ("???", "none")
_LPS = "left-posterior-superior"
# For each anatomical space, the signs that take its x, y and z to the patient's left, back and head.
_SIGNS_TO_LPS = {
    **dict.fromkeys((_LPS, "lps", "lpst"), (1, 1, 1)),
    **dict.fromkeys(("right-anterior-superior", "ras", "rast"), (-1, -1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las", "last"), (1, -1, 1)),
}


def is_nrrd(start: bytes) -> bool:
    return start.startswith(b"NRRD000")


def open_nrrd(path: Path) -> Source:
    """Open a .nrrd file, or a detached header and its data file."""
    header, header_length = _read_header(path)
    voxels = _locate_voxels(path, header, header_length)
    data = LazyArray(path, voxels.shape, voxels.load, windowed=voxels.encoding == "raw", verbatim=False)
    geometry, notices = _read_geometry(header, path)

    kinds = [kind.lower() for kind in header.get("kinds", [])]
    n_spatial_axes = sum(axis.kind == SPACE for axis in geometry.axes)
    no_volume = ""
    if n_spatial_axes == 2 and "list" in kinds:
        no_volume = "it is marked as a list of separate images"
    coding = Coding(alpha=(3,) if "rgba-color" in kinds else ())
    source = Source(data, find_roles(geometry), coding, geometry, notices=notices, no_volume=no_volume)
    return apply_record_if_header_matches(source, _parse_record(header, path), _read_placement(header), voxels.dtype)


def _read_header(path: Path) -> tuple[Header, int]:
    """Return the header's fields and its length in bytes.

    The lines are decoded here, since pynrrd would drop the µ of µm from bytes, and leave metres.
    """
    lines = []
    with path.open("rb") as file:
        while True:
            line = file.readline(MAX_HEADER_BYTES + 1)
            if not line.strip():
                break
            check_limit(path.name, [file.tell()], MAX_HEADER_BYTES, "bytes of header")
            lines.append(line.decode(errors="surrogateescape"))
            if re.match(rb"data ?file: LIST", line):  # File names follow, which pynrrd cannot parse.
                break
        return import_library("nrrd", path).read_header(lines), file.tell()


def _get_field(header: Header, name: str, default: Any = None) -> Any:
    """Return a field whose name the format allows with or without its space."""
    return header.get(name, header.get(name.replace(" ", ""), default))


def find_voxel_file(path: Path) -> Path:
    """Return the file that holds the voxels, which is another one if the header is detached."""
    header, _ = _read_header(path)
    name = _get_field(header, "data file")
    if name is None:
        return path
    is_numbered_pattern = re.search(r"%\d*d.* -?\d+ -?\d+ -?\d+", name)
    if is_numbered_pattern or name.split()[:1] == ["LIST"]:
        raise UnreadableFile(f"{path.name} keeps its voxels in several files, which is not read. Save it as one .nrrd.")
    voxel_file = path.parent / name
    if not voxel_file.is_file():
        raise MissingPart(
            f"{path.name} is only a header, and {voxel_file.name}, which holds its voxels, is missing. "
            "Copy the two files together."
        )
    return voxel_file


@dataclass(frozen=True)
class _Voxels:
    """Where and how the voxels are stored.

    They are not left to pynrrd, which cannot read a part, and inflates all that a file holds, however little its
    header declares.
    """

    detached_file: Path | None
    encoding: str
    start: int  # where the encoded data begin in the file
    n_skipped_bytes: int  # after decompression
    dtype: Any
    shape: tuple[int, ...]

    def load(self, path: Path, key: Any) -> Array:
        path = self.detached_file or path
        offset = self.start + self.n_skipped_bytes
        if self.encoding == "raw":
            return load_contiguous(offset, self.dtype, self.shape, path, key)
        with path.open("rb") as file:
            if self.encoding in _TEXT_ENCODINGS:
                file.seek(offset)
                values = np.fromfile(file, self.dtype.newbyteorder("="), math.prod(self.shape), sep=" ")
                return values.reshape(self.shape)[key]
            file.seek(self.start)
            with _DECOMPRESSORS[self.encoding](file) as stream:
                return load_stream(stream, self.n_skipped_bytes, self.dtype, self.shape)[key].copy()


def _locate_voxels(path: Path, header: Header, header_length: int) -> _Voxels:
    voxel_file = find_voxel_file(path)
    shape = tuple(map(int, header["sizes"][::-1]))
    check_limit(path.name, [len(shape)], MAX_AXES, "axes")
    if len(shape) != header["dimension"] or min(shape) < 1:
        raise ValueError(f"its sizes are {shape[::-1]}, and its dimension is {header['dimension']}")
    encoding = header["encoding"].lower()
    dtype = _find_dtype(header, encoding)

    n_skipped_lines = _get_field(header, "line skip", 0)
    check_limit(path.name, [n_skipped_lines], _MOST_SKIPPED_LINES, "lines to skip")
    with voxel_file.open("rb") as file:
        if voxel_file == path:
            file.seek(header_length)
        for _ in range(n_skipped_lines):
            file.readline(MAX_HEADER_BYTES)
        start = file.tell()

    n_bytes = math.prod(shape) * dtype.itemsize
    n_skipped_bytes = _get_field(header, "byte skip", 0)
    if encoding == "raw" and n_skipped_bytes == -1:  # The voxels are the end of the file.
        n_skipped_bytes = max(voxel_file.stat().st_size - n_bytes - start, 0)
    if encoding not in ("raw", *_DECOMPRESSORS, *_TEXT_ENCODINGS) or n_skipped_bytes < 0:
        raise UnreadableFile(
            f"{path.name} has encoding {encoding} and byte skip {n_skipped_bytes}, which is not read. "
            "Save it with raw or gzip encoding."
        )
    if encoding == "raw":
        check_length(voxel_file, start + n_skipped_bytes + n_bytes)
    detached_file = None if voxel_file == path else voxel_file.absolute()
    return _Voxels(detached_file, encoding, start, n_skipped_bytes, dtype, shape)


def _find_dtype(header: Header, encoding: str) -> Any:
    """Return the voxels' type, which pynrrd tells only by reading a value."""
    import nrrd

    one_voxel = {"type": header["type"], "dimension": 1, "sizes": np.array([1]), "encoding": "raw"}
    if "endian" in header:
        one_voxel["endian"] = header["endian"]
    elif encoding in _TEXT_ENCODINGS:
        one_voxel["endian"] = "little"
    return nrrd.read_data(one_voxel, io.BytesIO(bytes(8))).dtype


def _read_per_axis(header: Header, name: str, default: Any) -> list[Any]:
    """Return a field that has one value for each axis, fastest axis first."""
    n_axes = header["dimension"]
    values = list(header.get(name, [default] * n_axes))
    if len(values) != n_axes:
        raise ValueError(f"it has {n_axes} axes, and {len(values)} {name}")
    return values


def _read_geometry(header: Header, path: Path) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry, slowest axis first, and any notices. Until the end, axes are numbered as in the file."""
    directions = {}
    for number, vector in enumerate(_read_per_axis(header, "space directions", None)):
        if vector is not None and np.isfinite(vector).all():
            directions[number] = vector
    axes = _read_axes(header, directions)
    spatial_axes = [number for number, axis in enumerate(axes) if axis.kind == SPACE]
    if not directions or len(spatial_axes) < 2:
        return Geometry(tuple(axes[::-1])), ()

    space, notices = _read_space(header, np.column_stack([directions[number] for number in spatial_axes]), path)
    other_axes = [number for number in range(len(axes)) if number not in spatial_axes]
    geometry = space.after(*(axes[number] for number in other_axes))
    file_order = np.argsort([*other_axes, *spatial_axes[::-1]])
    return geometry.take(file_order[::-1].tolist()), notices


def _read_axes(header: Header, directions: dict[int, Any]) -> list[Axis]:
    """Return the axes by the per-axis fields, fastest first. The first four that lie on a grid are x, y, z and time."""
    kinds = _read_per_axis(header, "kinds", "???")
    spacings = _read_per_axis(header, "spacings", np.nan)
    units = _read_per_axis(header, "units", "")
    labels = _read_per_axis(header, "labels", "")
    origins = np.nan_to_num(_read_per_axis(header, "axis mins", 0.0))
    centerings = _read_per_axis(header, "centerings", "")

    grid_axes = iter((X, Y, Z, T))
    axes = []
    for number, kind in enumerate(map(str.lower, kinds)):
        spacing = spacings[number]
        if directions:
            is_on_grid = number in directions
        else:
            is_on_grid = kind in ("domain", "space") or (kind in _UNKNOWN_KINDS and np.isfinite(spacing))
        if TIME in (kind, guess_axis_kind(labels[number]), get_unit_kind(normalise_unit(units[number]))):
            axis = T
        elif is_on_grid:
            axis = next(grid_axes, Axis())
        elif kind in ("list", "domain", "space", "stub", *_UNKNOWN_KINDS):
            axis = Axis()
        else:
            axis = C
        origin = origins[number]
        if centerings[number] == "cell" and "axis mins" in header:  # The minimum is then the first cell's edge.
            origin += spacing / 2
        axes.append(axis.with_calibration(abs(spacing), units[number], origin))
    return axes


def _read_space(header: Header, directions: Array, path: Path) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry of the two or three spatial axes. `directions` has a column for each, fastest first."""
    n_coordinates, n_axes = directions.shape
    signs = _SIGNS_TO_LPS.get(header.get("space", "").lower().removesuffix("-time"))
    default_unit = "mm" if signs else ""  # Every medical tool takes an anatomical space to be in millimetres.
    units = [*header.get("space units", []), "", "", ""]
    axes = [
        axis.with_calibration(1, unit or default_unit) for axis, unit in zip((X, Y, Z)[:n_axes], units, strict=False)
    ]

    affine = np.eye(n_axes + 1)
    if directions[n_axes:].any():  # A plane at an angle in space keeps only its lengths.
        affine[:n_axes, :n_axes] = np.diag(np.linalg.norm(directions, axis=0)[::-1])
    else:
        origin = np.nan_to_num(header.get("space origin", np.zeros(n_coordinates)))
        xyz_rows = np.column_stack([directions[:, ::-1], origin])[:n_axes]
        if signs:
            xyz_rows = xyz_rows * np.array(signs)[:n_axes, None]
        affine[:n_axes] = xyz_rows[::-1]

    crs = PATIENT if signs and n_axes == 3 else ""
    try:
        return Geometry(tuple(axes[::-1]), crs=crs, header={"nrrd": header.get("space")}).with_affine(affine), ()
    except ValueError:
        text = f"The space directions of {path.name} are not valid, so sizes are in pixels. Give the spacing yourself."
        return Geometry((Z, Y, X)[-n_axes:]), (Notice("spacing-invalid", text),)


def _read_placement(header: Header) -> dict[str, Any]:
    """Return what shows whether another program has moved the voxels since our record was written."""
    vectors = [vector for vector in header.get("space directions", []) if vector is not None]
    components = np.array(vectors, float)
    return {
        "sizes": list(map(int, header["sizes"])),
        "space": header.get("space"),
        "directions": components[np.isfinite(components)].tolist(),
        "origin": np.array(header.get("space origin", []), float).tolist(),
    }


def read_nrrd_record(path: Path) -> dict[str, Any]:
    """Return the record that `write_nrrd` left under the key "mfseg". It is empty for any other file."""
    header, _ = _read_header(path)
    return _parse_record(header, path)


def _parse_record(header: Header, path: Path) -> dict[str, Any]:
    try:
        return dict(parse_json(header.get("mfseg", "{}"), path.name))
    except ValueError:  # Other programs rewrite the backslashes in a value.
        return {}


def write_nrrd(path: Path, planes: Planes, record: dict[str, Any]) -> None:
    """Write `planes`, which have depth just before their rows.

    Time becomes an axis of the kind "list" with the label "time", which is what ITK and Slicer accept.
    """
    import nrrd

    affine, unit = planes.geometry.get_spatial_affine()
    leading_axes = planes.geometry.axes[:-3][::-1]
    no_directions = np.full((len(leading_axes), 3), np.nan)
    header: Header = {
        "sizes": planes.shape[::-1],
        "space directions": np.vstack([affine[2::-1, 2::-1].T, no_directions]),
        "space origin": affine[2::-1, 3],
        "kinds": ["domain"] * 3 + ["vector" if axis.kind == CHANNEL else "list" for axis in leading_axes],
        "encoding": "gzip",
    }
    if planes.geometry.crs == PATIENT:
        header["space"] = _LPS
    else:
        header["space dimension"] = 3
    labels = ["time" if axis.kind == TIME else "" for axis in leading_axes]
    if any(labels):
        header["labels"] = ["", "", "", *labels]
    if get_unit_kind(unit):
        ascii_unit = {"µm": "um", "Å": "angstrom"}.get(unit, unit)
        header["space units"] = [ascii_unit] * 3
    header["mfseg"] = json.dumps({**record, "header": _read_placement(header)})

    voxels = np.empty(planes.shape, planes.dtype)
    planes.copy_to(voxels)
    with path.open("wb") as file:
        nrrd.write(file, voxels, header, compression_level=3, index_order="C")
