"""Read and write the small files that put a picture on a map.

Esri's world file (.tfw, .pgw, .wld and so on) has six lines: x and y per column, x and y per row, and the x and y of
the first pixel's centre. A .prj file gives the coordinate system as WKT. GDAL's .aux.xml file may give a no-data value.
"""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from mfseg.image.geometry import UNKNOWN_MAP, Geometry, normalise_unit
from mfseg.io.decoding import UnreadableFile
from mfseg.io.formats.geotags import get_map_matrix, make_map_geometry
from mfseg.io.limits import MAX_HEADER_BYTES, MAX_SIDECAR_BYTES, check_limit


def read_world_file(image: Path) -> Geometry | None:
    """Return the place of an image on its map, or None if it has no world file."""
    suffixes = [".wld"]
    if image.suffix:  # That of .tif is .tfw or .tifw.
        suffixes = [f"{image.suffix[:2]}{image.suffix[-1]}w", f"{image.suffix}w", ".wld"]
    path = _find_sidecar(image, suffixes)
    if path is None:
        return None
    crs, unit = _read_projection(image)
    words = _read_text(path).replace("−", "-").split()
    _check_commas(words, path.name)
    try:
        numbers = [float(word.replace(",", ".")) for word in words]
        return make_map_geometry(np.reshape(numbers, (3, 2)).T, unit, crs)
    except ValueError as error:
        raise UnreadableFile(
            f"The world file {path.name} must hold six numbers, one on each line, that give pixels a size. "
            "Correct it, or remove it to do without map coordinates."
        ) from error


def _check_commas(words: list[str], file_name: str) -> None:
    """Refuse a number such as 1,234, unless another number shows that the comma is the decimal mark."""
    with_comma = [word for word in words if "," in word]
    if with_comma and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", word) for word in with_comma):
        raise UnreadableFile(
            f"In the world file {file_name}, {with_comma[0]} is ambiguous. "
            "Write it with a decimal point and no thousands separator."
        )


def _read_projection(image: Path) -> tuple[str, str]:
    """Return the coordinate system in the image's .prj file, and the unit of its coordinates."""
    path = _find_sidecar(image, [".prj"])
    if path:
        wkt = " ".join(_read_text(path).split())
        units = re.findall(r'UNIT\s*\[\s*"([^"]*)"', wkt)
        if units:  # The last one is that of the coordinates.
            return wkt, normalise_unit(units[-1].lower())
    return UNKNOWN_MAP, "map unit"


def _find_sidecar(image: Path, suffixes: list[str]) -> Path | None:
    """Return the first file that has the image's name and one of these suffixes, in lower or upper case."""
    for suffix in suffixes:
        for spelling in (suffix.lower(), suffix.upper()):
            path = image.with_suffix(spelling)
            if path.is_file():
                return path
    return None


def _read_text(path: Path) -> str:
    check_limit(path.name, [path.stat().st_size], MAX_SIDECAR_BYTES, "bytes")
    # What matters in these files is ASCII, which UTF-16 only pads with zeros.
    return path.read_text("utf-8-sig", "ignore").replace("\0", "").strip("\x1a \t\r\n")


def read_sidecar_no_data(image: Path) -> float | tuple[float, ...] | None:
    """Return the no-data value, or one for each band, that GDAL and QGIS keep beside an image."""
    path = image.with_name(f"{image.name}.aux.xml")
    if not path.is_file():
        return None
    check_limit(path.name, [path.stat().st_size], MAX_HEADER_BYTES, "bytes")  # It may hold long histograms.
    try:
        texts = [element.text or "" for element in ElementTree.parse(path).findall("PAMRasterBand/NoDataValue")]
        values = tuple(map(float, texts))
    except (ElementTree.ParseError, ValueError) as error:
        raise UnreadableFile(f"{path.name} is damaged, so no-data pixels are unknown. Correct or remove it.") from error
    if len(set(texts)) > 1:
        return values
    return values[0] if values else None


def make_world_files(png: Path, geometry: Geometry) -> dict[Path, str]:
    """Return the text of each file that a PNG needs to lie on its map, unless that file already holds it."""
    if not geometry.on_map:
        return {}
    numbers = get_map_matrix(geometry).T.ravel().tolist()
    texts = {png.with_suffix(".pgw"): "\n".join(map(repr, numbers))}
    if geometry.crs != UNKNOWN_MAP:
        texts[png.with_suffix(".prj")] = geometry.crs
    return {path: text for path, text in texts.items() if not _holds_text(path, text)}


def _holds_text(path: Path, text: str) -> bool:
    return path.is_file() and _read_text(path).split() == text.split()
