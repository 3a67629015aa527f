"""Windows of a TIFF's pixels, and of what it marks as missing."""

from __future__ import annotations

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mfseg._jit import Array
from mfseg.io.decoding import MissingPart, load_by_plane, load_contiguous

_DECODED_WHOLE = 1 << 22
_BROKEN = ("invalid page offset", "corrupted", "invalid offset to first page")


@contextmanager
def opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF, and refuse a broken chain of pages or a missing file, which tifffile only logs."""
    complaints: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if threading.get_ident() != thread:
            return True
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
        absent = re.search(r"series failed to read '(.*?)'", complaint)
        if absent:
            raise MissingPart(f"{path.name} is one file of several, and {Path(absent[1]).name} is missing or damaged.")
        if "Missing data are zeroed" in complaint or "series is missing" in complaint:
            raise MissingPart(f"{path.name} is incomplete: some of the planes that it lists are missing.")
        if any(sign in complaint for sign in _BROKEN):
            raise OSError("pages are missing")


def load_series(number: int, path: Path, key: Any) -> Array:
    with opened(path) as tiff:
        return _read_window(tiff.series[number], key)


def _read_window(image: Any, key: Any) -> Array:
    if image.size <= _DECODED_WHOLE or key is ...:
        return np.asarray(image.asarray()[key])
    import zarr

    with image.aszarr(**({"level": 0} if hasattr(image, "levels") else {})) as store:
        return np.asarray(zarr.open_array(store, mode="r")[key])


def _read_page(tiff: tifffile.TiffFile, offset: int) -> tifffile.TiffPage:
    tiff.filehandle.seek(int(offset))
    return tifffile.TiffPage(tiff, index=0)


def load_pages(offsets: Array, n_axes: int, path: Path, key: Any) -> Array:
    """Go straight to each page, so that the last of a long stack costs no more than the first."""

    def read(offset: int, window: tuple[Any, ...]) -> Array:
        page = _read_page(tiff, offset)
        if page.is_final:
            assert page.dtype is not None
            return load_contiguous(
                page.dataoffsets[0], page.dtype.newbyteorder(tiff.byteorder), page.shape, path, window
            )
        return _read_window(page, window)

    with opened(path) as tiff:
        return load_by_plane(offsets, n_axes, key, read)


def load_gaps(offsets: Array, n_axes: int, bands: tuple[Path, Array] | None, path: Path, key: Any) -> Array:
    """Return True in omitted tiles, and outside the mask band.

    `bands` has the file and offsets of one for each page.
    """

    def read(number: int, window: tuple[Any, ...]) -> Array:
        page = _read_page(tiff, offsets.flat[number])
        spans = [np.arange(size)[part] for size, part in zip(page.shape, window, strict=True)]
        rows, columns = (np.atleast_1d(spans[page.axes.index(letter)]) for letter in "YX")
        height, width = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.imagewidth)
        grid = -(-page.imagelength // height), -(-page.imagewidth // width)
        omitted = (np.array(page.databytecounts) == 0).reshape(-1, *grid)
        # Without a no-data value, a band's omitted tile holds zeros, which beside other bands are data.
        omitted = omitted.any(axis=0) if 42113 in page.tags and page.tags.valueof(42113) != "0" else omitted.all(axis=0)
        gaps = omitted[np.ix_(rows // height, columns // width)]
        if bands:
            part = tuple(window[page.axes.index(letter)] for letter in "YX")
            gaps |= load_pages(bands[1][number, ...], 2, bands[0], part).reshape(gaps.shape) == 0
        gaps = gaps.reshape([span.size if axis in "YX" else 1 for axis, span in zip(page.axes, spans, strict=True)])
        whole = np.broadcast_to(gaps, [span.size for span in spans])
        return whole.reshape([span.size for span in spans if span.ndim])

    with opened(path) as tiff:
        return load_by_plane(np.arange(offsets.size).reshape(offsets.shape), n_axes, key, read)
