"""Read windows of a TIFF's pixels, and of what it marks as missing.

Two of GDAL's conventions mark pixels as missing apart from their values: a mask band, which is 0 there, and a tile or
strip that was omitted from a sparse file, whose byte count is 0.
"""

from __future__ import annotations

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from mfseg._jit import Array
from mfseg.io.decoding import MissingPart, load_by_plane, load_contiguous

NO_DATA_TAG = 42113  # GDAL's
_MOST_VALUES_DECODED_WHOLE = 2**22
_SIGNS_OF_DAMAGE = ("invalid page offset", "corrupted", "invalid offset to first page")


class MaskBands(NamedTuple):
    """Where the mask band of each page of an image is."""

    path: Path
    offsets: Array


@contextmanager
def open_tiff_file(path: Path) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF. On leaving, refuse a broken chain of pages or a missing file, which tifffile only logs."""
    complaints: list[str] = []
    own_thread = threading.get_ident()

    def collect(log_record: logging.LogRecord) -> bool:
        if threading.get_ident() != own_thread:
            return True
        complaints.append(log_record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    finally:
        logger.removeFilter(collect)

    for complaint in complaints:
        missing_file = re.search(r"series failed to read '(.*?)'", complaint)
        if missing_file:
            raise MissingPart(
                f"{path.name} is one file of several, and {Path(missing_file[1]).name} is missing or damaged. "
                "Put all the files of the set in one folder, under their first names."
            )
        if "Missing data are zeroed" in complaint or "series is missing" in complaint:
            raise MissingPart(
                f"{path.name} is incomplete: some of the planes that it lists are missing. Copy or export it again."
            )
        if any(sign in complaint for sign in _SIGNS_OF_DAMAGE):
            raise OSError("pages are missing")


def load_series(series_number: int, path: Path, key: Any) -> Array:
    """Read part of a series through tifffile, which first has to list all the pages."""
    with open_tiff_file(path) as tiff:
        return _decode_window(tiff.series[series_number], key)


def _decode_window(page_or_series: Any, key: Any) -> Array:
    """Decode a small image whole, and of a large one only the tiles or strips that the window touches."""
    if page_or_series.size <= _MOST_VALUES_DECODED_WHOLE or key is ...:
        return np.asarray(page_or_series.asarray()[key])
    import zarr

    options = {"level": 0} if hasattr(page_or_series, "levels") else {}
    with page_or_series.aszarr(**options) as store:
        return np.asarray(zarr.open_array(store, mode="r")[key])


def _read_page(tiff: tifffile.TiffFile, offset: int) -> Any:
    tiff.filehandle.seek(int(offset))
    return tifffile.TiffPage(tiff, index=0)


def load_pages(offsets: Array, n_axes: int, path: Path, key: Any) -> Array:
    """Read part of the pages at `offsets`. Going straight to each, the last of a stack costs no more than the first."""

    def read_window(offset: int, window: tuple[Any, ...]) -> Array:
        page = _read_page(tiff, offset)
        if not page.is_final:
            return _decode_window(page, window)
        dtype = page.dtype.newbyteorder(tiff.byteorder)
        return load_contiguous(page.dataoffsets[0], dtype, page.shape, path, window)

    with open_tiff_file(path) as tiff:
        return load_by_plane(offsets, n_axes, key, read_window)


def load_gaps(offsets: Array, n_axes: int, mask_bands: MaskBands | None, path: Path, key: Any) -> Array:
    """Return an array of the shape that `load_pages` would return, which is True where pixels are missing."""

    def read_window(page_number: int, window: tuple[Any, ...]) -> Array:
        page = _read_page(tiff, offsets.flat[page_number])
        # For each of the page's axes, the indices in the window: a single number where it takes one index.
        indices = [np.arange(size)[part] for size, part in zip(page.shape, window, strict=True)]
        row_axis = page.axes.index("Y")
        column_axis = page.axes.index("X")
        gaps = _find_omitted_pixels(page, np.atleast_1d(indices[row_axis]), np.atleast_1d(indices[column_axis]))
        if mask_bands:
            plane_window = (window[row_axis], window[column_axis])
            band = load_pages(mask_bands.offsets[page_number, ...], 2, mask_bands.path, plane_window)
            gaps |= band.reshape(gaps.shape) == 0
        sample_axes = [axis for axis, letter in enumerate(page.axes) if letter not in "YX"]
        gaps = np.broadcast_to(np.expand_dims(gaps, sample_axes), [taken.size for taken in indices])
        return gaps.reshape([taken.size for taken in indices if taken.ndim])

    with open_tiff_file(path) as tiff:
        return load_by_plane(np.arange(offsets.size).reshape(offsets.shape), n_axes, key, read_window)


def _find_omitted_pixels(page: Any, rows: Array, columns: Array) -> Array:
    """Return a (rows, columns) array that is True in the tiles or strips that a sparse file omits."""
    if page.is_tiled:
        tile_height = page.tilelength
        tile_width = page.tilewidth
    else:
        tile_height = page.rowsperstrip
        tile_width = page.imagewidth
    grid_shape = (math.ceil(page.imagelength / tile_height), math.ceil(page.imagewidth / tile_width))
    omitted_by_band = np.equal(page.databytecounts, 0).reshape(-1, *grid_shape)
    if page.tags.valueof(NO_DATA_TAG, "0") != "0":
        omitted = omitted_by_band.any(axis=0)
    else:  # An omitted tile then holds zeros, which are data beside the values of other bands.
        omitted = omitted_by_band.all(axis=0)
    return omitted[np.ix_(rows // tile_height, columns // tile_width)]
