"""Write outlines in the format that a file's name asks for, and read any file of outlines by its contents."""

from __future__ import annotations

import struct
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import shapely
from pydantic import ValidationError

from mfseg.image.geometry import UNKNOWN_MAP, Geometry
from mfseg.io.atomic import write_atomically
from mfseg.io.decoding import UnreadableFile, open_unzipped
from mfseg.io.documents.json_text import describe_invalid, parse_json
from mfseg.io.limits import MAX_JSON_BYTES, TooLarge, check_limit
from mfseg.io.names import OUTLINE_SUFFIXES
from mfseg.io.outlines.canvas import Canvas
from mfseg.io.outlines.geojson import read_geojson, write_geojson
from mfseg.io.outlines.imagej import read_roi, write_rois
from mfseg.io.outlines.labelme import read_labelme
from mfseg.measure.outlines import Outline

_ERRORS_OF_A_BAD_FILE = (
    *(ValueError, TypeError, LookupError, AttributeError, RuntimeError, OverflowError, EOFError, OSError),
    *(struct.error, zlib.error, zipfile.BadZipFile, shapely.errors.ShapelyError),
)


def check_outline_name(path: Path) -> None:
    if path.suffix.lower() not in (".geojson", ".zip"):
        raise ValueError(f"Outlines are written to .geojson (QuPath, GIS) or .zip (ImageJ), not to {path.name}.")


def write_outlines(
    path: Path, outlines: Sequence[Outline], geometry: Geometry, overwrite: bool, in_pixels: bool = False
) -> str:
    """Write outlines, and return a remark or "". GeoJSON is on the image's map if it has one, unless `in_pixels`."""
    check_outline_name(path)
    with write_atomically(path, overwrite) as hidden:
        if path.suffix.lower() == ".zip":
            write_rois(hidden, outlines, geometry)
            return ""
        in_pixels = in_pixels or not (geometry.on_map and geometry.pixel_size)
        write_geojson(hidden, outlines, geometry, in_pixels)
    if not in_pixels and geometry.crs == UNKNOWN_MAP:
        return f"The image's coordinate system has no EPSG code. In your GIS, give {path.name} that of the image."
    return ""


def read_outlines(path: Path, canvas: Canvas) -> list[Outline]:
    """Return the outlines of a file, in the pixels of the image. A file that is not understood is refused."""
    if not path.is_file():
        raise UnreadableFile(f"There is no file {path.name}.")
    outlines = []
    try:
        for member_name, contents in _read_members(path):
            outlines += _parse_member(member_name, contents, canvas)
    except TooLarge:
        raise
    except _ERRORS_OF_A_BAD_FILE as error:
        if isinstance(error, ValidationError):
            reason = describe_invalid(error)
        else:
            reason = getattr(error, "strerror", None) or str(error)
        raise UnreadableFile(f"Cannot use {path.name} as outlines: {reason.rstrip('.')}.") from error
    return [outline for outline in outlines if not outline.shape.is_empty]


def _read_members(path: Path) -> list[tuple[str, bytes]]:
    """Return the name and contents of each file of outlines in an archive, or else of the file itself."""
    if path.suffix.lower() != ".zip":
        with open_unzipped(path) as file:
            contents = file.read(MAX_JSON_BYTES + 1)
        check_limit(path.name, [len(contents)], MAX_JSON_BYTES, "or more bytes of outlines")
        return [("", contents)]
    with zipfile.ZipFile(path) as archive:
        names = {}
        for member in archive.infolist():
            name = PurePosixPath(member.filename).name
            if name.lower().endswith(OUTLINE_SUFFIXES) and not name.startswith("."):
                names[member] = name
        if archive.infolist() and not names:
            raise ValueError("it holds neither ImageJ's ROIs nor GeoJSON")
        check_limit(path.name, [sum(member.file_size for member in names)], MAX_JSON_BYTES, "bytes of outlines")
        return [(name, archive.read(member)) for member, name in names.items()]


def _parse_member(member_name: str, contents: bytes, canvas: Canvas) -> list[Outline]:
    if contents.startswith(b"Iout"):
        return read_roi(contents, member_name, canvas)
    document = parse_json(contents, "it is no ROI of ImageJ, and")  # An error goes on: "is not valid JSON".
    if isinstance(document, dict) and "shapes" in document:
        return read_labelme(document, canvas)
    return read_geojson(document, canvas)
