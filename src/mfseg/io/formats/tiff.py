"""TIFF in its many forms: plain, BigTIFF, ImageJ, OME and GeoTIFF."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from mfseg.compute import Array
from mfseg.io.decoding import LazyArray
from mfseg.io.source import Geometry, Source

_GEOTAG_TYPES = {33550: "d", 33922: "d", 34264: "d", 34735: "H", 34736: "d", 34737: "s", 50844: "d"}
_NO_DATA_TAG = 42113
_CENTIMETRES = {"nm": 1e-7, "µm": 1e-4, "um": 1e-4, "micron": 1e-4, "mm": 0.1, "cm": 1.0, "m": 100.0, "inch": 2.54}
_SCREEN_DPI = (1, 72, 96)  # what programs write when they know no pixel size
_TILE = 256


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """tifffile only logs a broken chain of pages, and carries on with those it has."""
    complaints: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    finally:
        logger.removeFilter(collect)
    for complaint in complaints:
        if any(sign in complaint for sign in ("invalid page offset", "corrupted", "invalid offset to first page")):
            raise OSError("pages are missing")


def open_tiff(path: Path, keep_indices: bool) -> Source:
    """Axes that the file does not name are "?". A palette is expanded unless `keep_indices`."""
    with _opened(path) as tiff:
        series = tiff.series[0]
        page, last = series.keyframe, tiff.pages[-1]
        if max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True))) > tiff.filehandle.size:
            raise OSError("the pixel data run past the end of the file")
        axes = "".join({"S": "C", "Q": "?", "I": "?"}.get(axis, axis if axis in "YXC" else "Z") for axis in series.axes)
        if axes.count("C") > 1:  # colour planes within channels
            axes = axes.replace("C", "Z", 1)
        data = LazyArray(path, series.shape, _load)
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not keep_indices and "C" not in axes:
            data, axes = LazyArray(path, (*series.shape, 3), _load_colours), axes + "C"
        no_data = page.tags.valueof(_NO_DATA_TAG)
        return Source(
            data,
            axes,
            no_data=None if no_data is None else float(str(no_data).replace(",", ".")),
            has_alpha=page.samplesperpixel in (2, 4) and tuple(page.extrasamples) in ((1,), (2,)),
            geometry=_geometry(tiff, page),
        )


def _load(path: Path, key: Any) -> Array:
    with _opened(path) as tiff:
        series = tiff.series[0]
        if series.dataoffset is not None:  # contiguous, perhaps as one strip larger than memory
            dtype = series.dtype.newbyteorder(tiff.byteorder)
            return np.array(np.memmap(path, dtype, "r", series.dataoffset, series.shape)[key])
        if series.size <= 1 << 22:
            return np.asarray(series.asarray()[key])
        import zarr

        with series.aszarr(level=0) as store:
            return np.asarray(zarr.open_array(store, mode="r")[key])


def _load_colours(path: Path, key: Any) -> Array:
    with _opened(path) as tiff:
        palette = np.asarray(tiff.series[0].keyframe.colormap).T
    return np.asarray(palette[_load(path, key if key is ... else key[:-1]).astype(np.intp)])


def _geometry(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> Geometry:
    geotags = {code: page.tags.valueof(code) for code in _GEOTAG_TYPES if code in page.tags}
    if 33550 in geotags:
        width, height = geotags[33550][:2]
        keys = tiff.geotiff_metadata or {}
        unit = "m" if keys.get("ProjLinearUnitsGeoKey") == 9001 else "map unit"
        return Geometry((height, width), "degree" if keys.get("GTModelTypeGeoKey") == 2 else unit, geotags)
    if tiff.ome_metadata:
        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        if pixels is not None and "PhysicalSizeX" in pixels.attrib:
            width = float(pixels.attrib["PhysicalSizeX"])
            size = float(pixels.get("PhysicalSizeY", width)), width
            return Geometry(size, pixels.get("PhysicalSizeXUnit", "µm"), geotags)
    if (record := _record(page)).get("pixel_size"):
        return Geometry(tuple(record["pixel_size"]), record["unit"], geotags)
    across, down = page.resolution
    unit = (tiff.imagej_metadata or {}).get("unit") or {2: "inch", 3: "cm", 4: "mm", 5: "µm"}.get(
        page.resolutionunit, ""
    )
    if unit and across > 0 and down > 0 and not (unit == "inch" and round(across) in _SCREEN_DPI):
        return Geometry((1 / down, 1 / across), unit.replace("\\u00B5", "µ"), geotags)
    return Geometry(geotags=geotags)


def _record(page: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(page.description)["mfseg"])
    except (ValueError, KeyError, TypeError):
        return {}


def tiff_record(path: Path) -> dict[str, Any]:
    """The record that `write_tiff` left in a file; empty for anyone else's."""
    with _opened(path) as tiff:
        return _record(tiff.pages[0])


def write_tiff(path: Path, data: Any, axes: str, geometry: Geometry, record: dict[str, Any]) -> None:
    """Write planes tile by tile, so that `data` may be larger than memory."""
    tags = [
        (code, _GEOTAG_TYPES[code], 0 if code == 34737 else len(value), _tag_value(value), True)
        for code, value in geometry.geotags.items()
    ]
    if tags and data.dtype.kind == "u":
        tags.append((_NO_DATA_TAG, "s", 0, "0", True))
    resolution: dict[str, Any] = {}
    if geometry.pixel_size and geometry.unit in _CENTIMETRES and not geometry.geotags:
        height, width = (size * _CENTIMETRES[geometry.unit] for size in geometry.pixel_size)
        resolution = {"resolution": (1 / width, 1 / height), "resolutionunit": "CENTIMETER"}

    def tiles() -> Iterator[Array]:
        for index in np.ndindex(data.shape[:-2]):
            for top in range(0, data.shape[-2], _TILE):
                strip = np.asarray(data[(*index, slice(top, top + _TILE))])
                yield from (strip[:, left : left + _TILE] for left in range(0, data.shape[-1], _TILE))

    tifffile.imwrite(
        path,
        tiles(),
        shape=data.shape,
        dtype=data.dtype,
        tile=(_TILE, _TILE),
        photometric="minisblack",
        compression="zlib",
        bigtiff=int(np.prod(data.shape)) * data.dtype.itemsize > 2**31,
        metadata={"axes": axes, "mfseg": record},
        extratags=tags,
        **resolution,
    )


def _tag_value(value: Any) -> Any:
    return value.encode() if isinstance(value, str) else value  # tifffile refuses non-ASCII text
