"""World files (.tfw, .pgw, .wld and so on) and the .prj and .aux.xml files that go with them."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree

from mfseg.image.geometry import UNKNOWN_MAP, Geometry, normalise_unit
from mfseg.io.decoding import UnreadableFile
from mfseg.io.formats.geotags import map_geometry
from mfseg.io.limits import MAX_HEADER_BYTES, MAX_SIDECAR_BYTES, check_limit


def world_file(image: Path) -> Path | None:
    suffix = image.suffix
    return _find_beside(image, *([f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w"] if suffix else []), ".wld")


def _find_beside(image: Path, *suffixes: str) -> Path | None:
    names = (image.with_suffix(spelt) for suffix in suffixes for spelt in (suffix.lower(), suffix.upper()))
    return next((path for path in names if path.is_file()), None)


def _read_text(path: Path) -> str:
    check_limit(path.name, [path.stat().st_size], MAX_SIDECAR_BYTES, "bytes")
    # What matters in these files is ASCII, which UTF-16 only pads with zeros.
    return path.read_text("utf-8-sig", "ignore").replace("\0", "").strip("\x1a \t\r\n")


def sidecar_no_data(image: Path) -> float | tuple[float, ...] | None:
    """Return the no-data value, or one for each band, that GDAL and QGIS keep beside an image."""
    path = image.with_name(f"{image.name}.aux.xml")
    if not path.is_file():
        return None
    check_limit(path.name, [path.stat().st_size], MAX_HEADER_BYTES, "bytes")  # it may hold histograms
    try:
        bands = ElementTree.parse(path).findall("PAMRasterBand/NoDataValue")
        values = tuple(float(band.text or "") for band in bands)
    except (ElementTree.ParseError, ValueError) as error:
        raise UnreadableFile(f"{path.name} is damaged, so no-data pixels are unknown. Correct or remove it.") from error
    return values if len({band.text for band in bands}) > 1 else next(iter(values), None)


def world_geometry(image: Path) -> Geometry | None:
    """Return the place of an image that has a world file."""
    path = world_file(image)
    if path is None:
        return None
    projection = _find_beside(image, ".prj")
    crs = " ".join(_read_text(projection).split()) if projection else ""
    units = re.findall(r'UNIT\s*\[\s*"([^"]*)"', crs)  # the last is that of the coordinates
    unit = normalise_unit(units[-1].lower()) if units else "map unit"
    words = _read_text(path).replace("−", "-").split()
    # A decimal comma is told from a thousands separator by the three digits that must follow the latter.
    grouped = [word for word in words if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", word)]
    if grouped and not any("," in word for word in words if word not in grouped):
        raise UnreadableFile(f"In the world file {path.name}, {grouped[0]} is ambiguous. Write it with a point.")
    try:
        a, d, b, e, c, f = (float(word.replace(",", ".")) for word in words)
        return map_geometry([[a, b, c], [d, e, f]], unit, crs if units else UNKNOWN_MAP)
    except ValueError as error:
        raise UnreadableFile(
            f"The world file {path.name} must hold six numbers, one on each line, that give pixels a size. "
            "Correct it, or remove it to do without map coordinates."
        ) from error


def world_texts(png: Path, geometry: Geometry) -> dict[Path, str]:
    """Return the files that must be written to put a PNG on the map."""
    if not geometry.on_map:
        return {}
    (e, d, f), (b, a, c), _ = geometry.affine[-3:, -3:].tolist()
    texts = {png.with_suffix(".pgw"): "\n".join(map(repr, (a, d, b, e, c, f)))}
    if geometry.crs != UNKNOWN_MAP:
        texts[png.with_suffix(".prj")] = geometry.crs
    return {
        path: text for path, text in texts.items() if not (path.is_file() and _read_text(path).split() == text.split())
    }
