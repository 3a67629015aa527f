"""Which pages of a TIFF are the image, and what their values mean."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from mfseg.io.coding import FALSE_COLOUR, Coding, is_false_colour, is_grey
from mfseg.io.decoding import LazyArray, UnreadableFile, choose_series, load_contiguous
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record
from mfseg.io.formats.tiff.calibration import ome_images, tiff_geometry
from mfseg.io.formats.tiff.makers import data_bar_top
from mfseg.io.formats.tiff.pixels import load_gaps, load_pages, load_series, opened
from mfseg.io.formats.world_files import sidecar_no_data
from mfseg.io.limits import MAX_CHUNK_BYTES, MAX_TIFF_PAGES, TooLarge, check_limit
from mfseg.io.source import DataBar, Source
from mfseg.notices import Notice

NO_DATA_TAG = 42113
RECORD_TAG = 65123  # a private one, for files whose description belongs to ImageJ or OME
_PREVIEW_NAMES = ("thumbnail", "label", "macro", "overview", "preview", "label image", "macro image")
_SELF_CONTAINED = ("generic", "uniform", "shaped", "ome", "imagej")  # kinds whose pages can each be read alone
_PARTS = {"Y": "Y", "X": "X", "C": "C", "S": "C", "Q": "?", "I": "?"}  # of tifffile's axes; any other is stacked
_LOSSY = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY)


@dataclass(frozen=True)
class _Image:
    """One series, or several that were appended frame by frame."""

    series: Any
    shape: tuple[int, ...]
    letters: str
    pages: list[Any] | None  # None unless the array is simply these pages, one after another

    @property
    def offsets(self) -> Any:
        return np.reshape([page.offset for page in self.pages or []], self.shape[: -self.series.keyframe.ndim])


def open_tiff(path: Path, series: int | None) -> Source:
    """Open one series of a TIFF. Axes that the file does not name are "?"."""
    with opened(path) as tiff:
        for pixels in ome_images(tiff):  # tifffile makes a list of all the planes that are declared
            check_limit(path.name, [pixels.get(f"Size{axis}", 1) for axis in "ZCT"], MAX_TIFF_PAGES, "pages")
        every = tiff.series
        last = tiff.pages[-1]
        if max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True))) > tiff.filehandle.size:
            raise OSError("the pixel data run past the end of the file")
        images, notices = _list_images(every)
        names = [f"{image.series.name or ''} {'×'.join(map(str, image.shape))}".strip() for image in images]
        image = images[choose_series(path, names, series)]
        page = image.series.keyframe
        number = every.index(image.series)
        axes = "".join(_PARTS.get(letter, "Z") for letter in image.letters)
        if axes.count("C") > 1:  # colour planes within channels
            axes = axes.replace("C", "Z", 1)
        coding = _read_coding(path, tiff, page, axes)
        if coding.palette is not None and not coding.palette_is_data:
            notices += (FALSE_COLOUR,)
        data = LazyArray(path, image.shape, _choose_loader(path, tiff, image, number))
        geometry, on_size = tiff_geometry(path, tiff, page, image.letters, number)
        gaps: Any = _open_gaps(path, every, image)
        top = data_bar_top(tiff, page)
        if gaps is None and top:
            gaps = DataBar(image.shape, image.letters.index("Y"), top)
            text = f"The last {page.imagelength - top} rows are the microscope's data bar, and were left out."
            notices += (Notice("marks-left-out", text, "info"),)
        channels = [channel for pixels in ome_images(tiff)[number:][:1] for channel in pixels.findall("{*}Channel")]
        channel_names = tuple(channel.get("Name", "") for channel in channels)
        source = Source(data, axes, coding, geometry, gaps, notices=notices + on_size, channel_names=channel_names)
        if set(image.letters) & set("AEHMP") and "Z" not in image.letters and not _read_record(page):
            source = replace(source, no_volume="its planes are angles, wavelengths, lifetimes, tiles or phases")
        return apply_record(source, _read_record(page), image.series.dtype.kind == "f")


def _list_images(every: list[Any]) -> tuple[list[_Image], tuple[Notice, ...]]:
    """Return the series that are data, and a notice of any other that the file does not itself mark as a preview."""
    data = [series for series in every if not series.keyframe.is_mask] or every
    data = [series for series in data if not series.keyframe.is_reduced] or data
    largest = max(data, key=lambda series: series.keyframe.imagelength * series.keyframe.imagewidth)
    previews = [series for series in data if _looks_like_preview(series, largest.keyframe)]
    notices: tuple[Notice, ...] = ()
    if previews:
        text = f"A small series of shape {previews[0].shape} was taken for a preview, and left out."
        notices = (Notice("preview-left-out", text, "info"),)
    images = [
        _Image(series, series.shape, series.axes, _find_own_pages(series)) for series in data if series not in previews
    ]
    first = images[0].series
    alike = all(
        image.pages
        and image.series.kind in ("generic", "shaped")
        and _describe_layout(image.series) == _describe_layout(first)
        for image in images
    )
    if len(images) == 1 or not alike:
        return images, notices
    pages = [page for image in images for page in image.pages or []]
    if all(image.shape == first.shape for image in images) and first.kind == "shaped":
        return [_Image(first, (len(images), *first.shape), "R" + first.axes, pages)], notices
    if all(len(image.shape) <= first.keyframe.ndim + 1 for image in images):
        pages.sort(key=lambda page: page.treeindex)
        return [_Image(first, (len(pages), *first.keyframe.shape), "R" + first.keyframe.axes, pages)], notices
    return images, notices


def _describe_layout(series: Any) -> tuple[Any, ...]:
    return series.keyframe.shape, series.keyframe.photometric, series.dtype, series.name


def _looks_like_preview(series: Any, main: Any) -> bool:
    page = series.keyframe
    down = main.imagelength / page.imagelength
    across = main.imagewidth / page.imagewidth
    if (series.name or "").lower() in _PREVIEW_NAMES:
        return bool(down * across > 1)
    return series.kind != "ome" and len(series) == 1 and down >= 4 and math.isclose(down, across, rel_tol=0.05)


def _find_own_pages(series: Any) -> list[Any] | None:
    """Return a series' pages, if its array is simply these one after another."""
    page = series.keyframe
    if series.kind not in _SELF_CONTAINED or series.is_multifile or series.shape[-page.ndim :] != page.shape:
        return None
    if series.is_truncated or (series.dataoffset is not None and len(series) > 1 and series.kind == "imagej"):
        return None
    pages = list(series)
    whole = None not in pages and len(pages) * page.size == series.size
    return pages if whole and all(frame.parent is series.parent for frame in pages) else None


def _choose_loader(path: Path, tiff: tifffile.TiffFile, image: _Image, number: int) -> Any:
    """Return the quickest function that reads a window of this image."""
    series = image.series
    page = image.series.keyframe
    if image.shape == series.shape and series.dataoffset is not None and page.parent is tiff:
        return partial(load_contiguous, series.dataoffset, series.dtype.newbyteorder(tiff.byteorder), series.shape)
    if not page.is_final:
        sizes = [*page.chunks, series.dtype.itemsize]
        check_limit(path.name, sizes, MAX_CHUNK_BYTES, "bytes in one strip or tile", "Save it with smaller tiles.")
    return partial(load_pages, image.offsets, len(image.shape)) if image.pages else partial(load_series, number)


def _open_gaps(path: Path, every: list[Any], image: _Image) -> LazyArray | None:
    """Return where a mask band or an omitted tile marks pixels as missing."""
    page = image.series.keyframe
    sidecar = path.with_name(f"{path.name}.msk")
    size = page.imagelength, page.imagewidth
    masks = [
        series
        for series in every
        if series.keyframe.is_mask and series.keyframe.shape == size and series is not image.series
    ]
    holder = path
    offsets = [mask.offset for series in masks for mask in series]
    if not offsets and sidecar.is_file():
        with opened(sidecar) as other:
            if other.pages.first.shape != size:
                raise UnreadableFile(f"The mask {sidecar.name} must have one band of the size of {path.name}.")
            holder = sidecar
            offsets = [other.pages.first.offset]
    if offsets and (not image.pages or len(offsets) not in (1, len(image.pages))):
        raise UnreadableFile(f"{path.name} has {len(offsets)} mask bands, and does not say which planes they are for.")
    if not image.pages or not (offsets or any(0 in part.databytecounts for part in image.pages)):
        return None
    bands = (holder, np.resize(offsets, len(image.pages))) if offsets else None
    return LazyArray(path, image.shape, partial(load_gaps, image.offsets, len(image.shape), bands))


def _read_coding(path: Path, tiff: tifffile.TiffFile, page: Any, axes: str) -> Coding:
    text = str(page.tags.valueof(NO_DATA_TAG, "")).strip()
    first_extra = page.samplesperpixel - len(page.extrasamples)
    alpha = tuple(first_extra + at for at, kind in enumerate(page.extrasamples) if kind in (1, 2) and "C" in axes)
    measured = tiff.is_imagej or tiff.is_ome  # there, palettes and white-is-zero are ways to display the values
    palette = None
    white = None
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        colours = np.asarray(page.colormap).T
        palette = np.column_stack([colours, np.full(len(colours), 65535, colours.dtype)])
        measured = measured or len(palette) > 256 or is_false_colour(palette >> 8 if colours.max() > 255 else palette)
        if is_grey(palette) and not measured:  # TIFF stores any palette in 16 bits
            palette = (palette >> 8 if colours.max() > 255 else palette).astype(np.uint8)
    elif page.photometric == PHOTOMETRIC.MINISWHITE and page.dtype.kind in "bu" and not measured:
        white = 2**page.bitspersample - 1
    no_data = sidecar_no_data(path) if text.lower() in ("", "none") else float(text.replace(",", "."))
    return Coding(no_data, alpha, white, palette, palette is not None and not measured, page.compression in _LOSSY)


def _read_record(page: Any) -> dict[str, Any]:
    if RECORD_TAG not in page.tags and '"mfseg"' not in page.description:
        return {}
    try:
        if RECORD_TAG in page.tags:
            return dict(parse_json(page.tags.valueof(RECORD_TAG), "The TIFF's record"))
        return dict(parse_json(page.description, "The TIFF's description")["mfseg"])
    except TooLarge:
        raise
    except (ValueError, KeyError, TypeError):
        return {}


def tiff_record(path: Path) -> dict[str, Any]:
    """Return the record that `write_tiff` left in a file. It is empty for anyone else's."""
    with opened(path) as tiff:
        return _read_record(tiff.pages.first)
