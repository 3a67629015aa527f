"""NRRD, through pynrrd. The file lists its fastest axis first, so its axes are reversed."""

from __future__ import annotations

import bz2
import gzip
import io
import json
import math
import re
from contextlib import suppress
from functools import partial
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
from mfseg.io.coding import Coding
from mfseg.io.decoding import (
    LazyArray,
    MissingPart,
    UnreadableFile,
    check_length,
    library,
    load_contiguous,
    load_stream,
)
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record_if_header_matches
from mfseg.io.formats.planes import Planes
from mfseg.io.limits import MAX_AXES, MAX_HEADER_BYTES, check_limit
from mfseg.io.source import Source, parts_of
from mfseg.notices import Notice

_UNZIP: dict[str, Any] = {"gzip": gzip.open, "gz": gzip.open, "bzip2": bz2.open, "bz2": bz2.open}
_TEXT = ("ascii", "text", "txt")
_LPS = "left-posterior-superior"
# The signs that take x, y and z to the patient's left, back and head.
_ANATOMICAL = {
    **dict.fromkeys((_LPS, "lps", "lpst"), (1, 1, 1)),
    **dict.fromkeys(("right-anterior-superior", "ras", "rast"), (-1, -1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las", "last"), (1, -1, 1)),
}
_UNSAID = ("???", "none")


def is_nrrd(start: bytes) -> bool:
    return start.startswith(b"NRRD000")


def voxel_file(path: Path) -> Path:
    """Return the file that holds the voxels, which is another one if the header is detached."""
    header = _read_header(path)[0]
    name = header.get("data file", header.get("datafile"))
    if name is None:
        return path
    if name.split()[:1] == ["LIST"] or re.search(r"%\d*d.* -?\d+ -?\d+ -?\d+", name):
        raise UnreadableFile(f"{path.name} keeps its voxels in several files, which is not read. Save it as one .nrrd.")
    if not (path.parent / name).is_file():
        raise MissingPart(f"{path.name} is only a header, and {Path(name).name}, which holds its voxels, is missing.")
    return path.parent / name


def _read_header(path: Path) -> tuple[dict[str, Any], int]:
    """Return the header's fields and its length. Given bytes, pynrrd would drop the µ of µm and leave metres."""
    lines = []
    with path.open("rb") as file:
        while (line := file.readline(MAX_HEADER_BYTES + 1)).strip():
            check_limit(path.name, [file.tell()], MAX_HEADER_BYTES, "bytes of header")
            lines.append(line.decode(errors="surrogateescape"))
            if re.match(rb"data ?file: LIST", line):  # names follow, which pynrrd cannot parse
                break
        return library("nrrd", path).read_header(lines), file.tell()


def open_nrrd(path: Path) -> Source:
    header, length = _read_header(path)
    holder = voxel_file(path)
    shape = tuple(map(int, header["sizes"][::-1]))
    check_limit(path.name, [len(shape)], MAX_AXES, "axes")
    if len(shape) != header["dimension"] or min(shape) < 1:
        raise ValueError(f"its sizes are {shape[::-1]}, and its dimension is {header['dimension']}")
    dtype = _find_dtype(header)
    data = _open_voxels(path, holder, header, length if holder == path else 0, shape, dtype)
    geometry, notices = _read_geometry(header, path)
    kinds = [kind.lower() for kind in header.get("kinds", [])]
    flat = sum(axis.kind == SPACE for axis in geometry.axes) == 2 and "list" in kinds
    source = Source(
        data,
        parts_of(geometry),
        Coding(alpha=(3,) if "rgba-color" in kinds else ()),
        geometry,
        notices=notices,
        no_volume="it is marked as a list of separate images" if flat else "",
    )
    return apply_record_if_header_matches(
        source, _read_record(header, path), _read_placement(header), dtype.kind == "f"
    )


def _find_dtype(header: dict[str, Any]) -> np.dtype[Any]:
    """Return the voxels' type, which pynrrd tells only by reading a value."""
    import nrrd

    order = header.get("endian", "little") if header["encoding"].lower() in _TEXT else header.get("endian")
    sample = {"type": header["type"], "dimension": 1, "sizes": np.array([1]), "encoding": "raw"}
    return np.dtype(nrrd.read_data(sample | ({"endian": order} if order else {}), io.BytesIO(bytes(8))).dtype)


def _open_voxels(path: Path, holder: Path, header: Any, start: int, shape: tuple[int, ...], dtype: Any) -> LazyArray:
    """Return the voxels as a lazy array.

    pynrrd can only read everything, and would inflate whatever a file holds, however little it declares.
    """
    encoding = header["encoding"].lower()
    n_bytes = math.prod(shape) * dtype.itemsize
    skipped_lines, skip = (header.get(f"{word} skip", header.get(f"{word}skip", 0)) for word in ("line", "byte"))
    check_limit(path.name, [skipped_lines], 2**16, "lines to skip")
    with holder.open("rb") as file:
        file.seek(start)
        for _ in range(skipped_lines):
            file.readline(MAX_HEADER_BYTES)
        start = file.tell()
    name = None if holder == path else holder.absolute()
    if encoding == "raw" and skip >= -1:
        offset = max(holder.stat().st_size - n_bytes, start) if skip == -1 else start + skip
        check_length(holder, offset + n_bytes)
        return LazyArray(path, shape, partial(_load_raw, name, offset, dtype, shape), verbatim=False)
    if encoding not in (*_UNZIP, *_TEXT) or skip < 0:
        raise UnreadableFile(f"{path.name} has encoding {encoding} and byte skip {skip}, which is not read.")
    load = partial(_load_encoded, name, encoding, start, skip, dtype, shape)
    return LazyArray(path, shape, load, windowed=False, verbatim=False)


def _load_raw(holder: Path | None, offset: int, dtype: Any, shape: tuple[int, ...], path: Path, key: Any) -> Array:
    return load_contiguous(offset, dtype, shape, holder or path, key)


def _load_encoded(
    holder: Path | None, encoding: str, start: int, skip: int, dtype: Any, shape: tuple[int, ...], path: Path, key: Any
) -> Array:
    with (holder or path).open("rb") as file:
        if encoding in _TEXT:
            file.seek(start + skip)
            return np.fromfile(file, dtype.newbyteorder("="), math.prod(shape), sep=" ").reshape(shape)[key]
        file.seek(start)
        with _UNZIP[encoding](file) as stream:
            return load_stream(stream, skip, dtype, shape)[key].copy()


def _read_geometry(header: dict[str, Any], path: Path) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry and any notices. The work is in the file's order, fastest axis first, until the end."""
    n_axes = header["dimension"]

    def read_each(name: str, default: Any) -> list[Any]:
        values = list(header.get(name, [default] * n_axes))
        if len(values) != n_axes:
            raise ValueError(f"it has {n_axes} axes, and {len(values)} {name}")
        return values

    vectors = [np.array(np.nan if vector is None else vector, float) for vector in read_each("space directions", None)]
    kinds = [kind.lower() for kind in read_each("kinds", "???")]
    spacings = read_each("spacings", np.nan)
    units = read_each("units", "")
    directed = [at for at in range(n_axes) if np.isfinite(vectors[at]).all()]
    axes = []
    spatial = []
    for at, (kind, label) in enumerate(zip(kinds, read_each("labels", ""), strict=True)):
        timed = TIME in (kind, guess_axis_kind(label), get_unit_kind(normalise_unit(units[at])))
        gridded = kind in ("domain", "space") or (kind in _UNSAID and np.isfinite(spacings[at]))
        if not timed and (at in directed if directed else gridded):
            spatial.append(at)
            axis = (X, Y, Z, Axis("t", TIME), *[Axis()] * n_axes)[len(spatial) - 1]
        elif timed:
            axis = Axis("t", TIME)
        else:
            axis = Axis() if kind in ("list", "domain", "space", "stub", *_UNSAID) else Axis("c", CHANNEL)
        first = np.nan_to_num(read_each("axis mins", 0.0)[at])
        cell = read_each("centerings", "")[at] == "cell" and "axis mins" in header
        axes.append(axis.measured(abs(spacings[at]), units[at], first + cell * spacings[at] / 2))
    spatial = spatial[:3]
    if not directed or len(spatial) < 2:
        return Geometry(tuple(axes[::-1])), ()
    space, notices = _read_space(header, np.array([vectors[at] for at in spatial]).T, path)
    others = [at for at in range(n_axes) if at not in spatial]
    whole = space.after(*(axes[at] for at in others))
    return whole.take(np.argsort([*others, *spatial[::-1]])[::-1].tolist()), notices


def _read_space(header: dict[str, Any], columns: Array, path: Path) -> tuple[Geometry, tuple[Notice, ...]]:
    """Return the geometry of the spatial axes, whose space directions are the `columns`."""
    signs = _ANATOMICAL.get(header.get("space", "").lower().removesuffix("-time"))
    count = columns.shape[1]
    units = [*header.get("space units", []), "", "", ""][:3]
    units = [unit or "mm" for unit in units] if signs else units  # as every medical tool takes them
    axes = tuple(axis.measured(1, unit) for axis, unit in zip((X, Y, Z)[:count], units, strict=False))[::-1]
    origin = np.nan_to_num(np.array(header.get("space origin", np.zeros(len(columns))), float))
    matrix = np.eye(count + 1)
    if columns[count:].any():  # a plane at an angle in space keeps its lengths
        matrix[:count, :count] = np.diag(np.linalg.norm(columns, axis=0)[::-1])
    else:
        placed = np.column_stack([columns[:, ::-1], origin])[:count]
        matrix[:count] = (placed * np.array(signs or (1, 1, 1))[:count, None])[::-1]
    with suppress(ValueError):
        space = Geometry(axes, crs=PATIENT if signs and count == 3 else "", header={"nrrd": header.get("space")})
        return space.with_affine(matrix), ()
    unused = Notice("spacing-invalid", f"The space directions of {path.name} are not valid, and were not used.")
    return Geometry((Z, Y, X)[-count:]), (unused,)


def _read_placement(header: dict[str, Any]) -> dict[str, Any]:
    vectors = [vector for vector in header.get("space directions", []) if vector is not None]
    return {
        "sizes": list(map(int, header["sizes"])),
        "space": header.get("space"),
        "directions": list(filter(math.isfinite, np.array(vectors, float).ravel().tolist())),
        "origin": np.array(header.get("space origin", []), float).tolist(),
    }


def _read_record(header: dict[str, Any], path: Path) -> dict[str, Any]:
    try:
        return dict(parse_json(header.get("mfseg", "{}"), path.name))
    except ValueError:  # other programs rewrite the backslashes in a value
        return {}


def nrrd_record(path: Path) -> dict[str, Any]:
    return _read_record(_read_header(path)[0], path)


def write_nrrd(path: Path, planes: Planes, record: dict[str, Any]) -> None:
    """Write `planes`, which have depth just before their rows.

    Time is a labelled list, which is what ITK and Slicer accept.
    """
    import nrrd

    matrix, unit = planes.geometry.in_space()
    leading = planes.geometry.axes[:-3][::-1]
    header: dict[str, Any] = {
        **({"space": _LPS} if planes.geometry.crs == PATIENT else {"space dimension": 3}),
        "sizes": planes.shape[::-1],
        "space directions": np.vstack([matrix[2::-1, 2::-1].T, np.full((len(leading), 3), np.nan)]),
        "space origin": matrix[2::-1, 3],
        "kinds": ["domain"] * 3 + ["vector" if axis.kind == CHANNEL else "list" for axis in leading],
        "encoding": "gzip",
    }
    if any(axis.kind == TIME for axis in leading):
        header["labels"] = [""] * 3 + ["time" if axis.kind == TIME else "" for axis in leading]
    if get_unit_kind(unit):
        header["space units"] = [{"µm": "um", "Å": "angstrom"}.get(unit, unit)] * 3
    header["mfseg"] = json.dumps({**record, "header": _read_placement(header)})
    whole = np.empty(planes.shape, planes.dtype)
    planes.copy_to(whole)
    with path.open("wb") as file:
        nrrd.write(file, whole, header, compression_level=3, index_order="C")
