"""Decide which pages of a TIFF are the image, and what their values mean.

tifffile groups pages into series. The values are interpreted by these tags of TIFF 6.0: PhotometricInterpretation,
ColorMap, ExtraSamples and NewSubfileType. GDAL's tag gives the no-data value.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from mfseg._jit import Array
from mfseg.io.coding import FALSE_COLOUR, Coding, is_false_colour, is_grey
from mfseg.io.decoding import LazyArray, UnreadableFile, choose_series, format_shape, load_contiguous
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record
from mfseg.io.formats.tiff.calibration import list_ome_images, read_tiff_geometry
from mfseg.io.formats.tiff.makers import find_data_bar
from mfseg.io.formats.tiff.pixels import NO_DATA_TAG, MaskBands, load_gaps, load_pages, load_series, open_tiff_file
from mfseg.io.formats.world_files import read_sidecar_no_data
from mfseg.io.limits import MAX_CHUNK_BYTES, MAX_TIFF_PAGES, TooLarge, check_limit
from mfseg.io.source import DataBar, Source
from mfseg.notices import Notice

RECORD_TAG = 65123  # This private tag holds our record in files whose description belongs to ImageJ or OME.
_PREVIEW_NAMES = ("thumbnail", "label", "macro", "overview", "preview", "label image", "macro image")
_KINDS_WITH_PLAIN_PAGES = ("generic", "uniform", "shaped", "ome", "imagej")  # Each of their pages can be read alone.
_ROLES_BY_LETTER = {"Y": "Y", "X": "X", "C": "C", "S": "C", "Q": "?", "I": "?"}  # Any other axis is part of the stack.
_LETTERS_THAT_ARE_NOT_DEPTH = set("AEHMP")
_LOSSY_COMPRESSIONS = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY)


@dataclass(frozen=True)
class _Image:
    """One of tifffile's series, or several that were appended frame by frame."""

    series: Any
    shape: tuple[int, ...]
    letters: str  # tifffile's names for the axes
    pages: list[Any]  # empty unless the array is simply these pages, one after another

    @property
    def offsets(self) -> Array:
        """Where each page is in the file, in the shape of the stack."""
        stack_shape = self.shape[: -self.series.keyframe.ndim]
        return np.reshape([page.offset for page in self.pages], stack_shape)


def open_tiff(path: Path, series: int | None) -> Source:
    """Open one series of a TIFF. Axes that the file does not name get the role "?"."""
    with open_tiff_file(path) as tiff:
        ome_images = list_ome_images(tiff)
        for pixels in ome_images:  # tifffile is about to make a list of all the planes that are declared.
            check_limit(path.name, [pixels.get(f"Size{letter}", 1) for letter in "ZCT"], MAX_TIFF_PAGES, "pages")
        all_series = tiff.series
        _check_last_page(tiff)
        images, notices = _list_images(all_series)
        descriptions = [f"{image.series.name or ''} {format_shape(image.shape)}".strip() for image in images]
        image = images[choose_series(path, descriptions, series)]
        series_number = all_series.index(image.series)
        page = image.series.keyframe

        roles = "".join(_ROLES_BY_LETTER.get(letter, "Z") for letter in image.letters)
        if roles.count("C") > 1:  # Each channel is a colour image, so the channels become part of the stack.
            roles = roles.replace("C", "Z", 1)
        coding = _read_coding(path, tiff, page, roles)
        if coding.palette is not None and not coding.palette_is_data:
            notices.append(FALSE_COLOUR)
        data = LazyArray(path, image.shape, _choose_loader(path, tiff, image, series_number))

        ome_pixels = None
        channel_names = []
        if series_number < len(ome_images):
            ome_pixels = ome_images[series_number]
            channel_names = [channel.get("Name", "") for channel in ome_pixels.findall("{*}Channel")]
        geometry, geometry_notices = read_tiff_geometry(path, tiff, page, image.letters, ome_pixels)

        gaps: Any = _open_gaps(path, all_series, image)
        bar_top = find_data_bar(tiff, page)
        if gaps is None and bar_top:
            gaps = DataBar(image.shape, image.letters.index("Y"), bar_top)
            text = f"The last {page.imagelength - bar_top} rows are the microscope's data bar, and were left out."
            notices.append(Notice("marks-left-out", text, "info"))

        record = _parse_record(page)
        no_volume = ""
        if _LETTERS_THAT_ARE_NOT_DEPTH & set(image.letters) and "Z" not in image.letters and not record:
            no_volume = "its planes are angles, wavelengths, lifetimes, tiles or phases"
        source = Source(
            data,
            roles,
            coding,
            geometry,
            gaps,
            notices=(*notices, *geometry_notices),
            no_volume=no_volume,
            channel_names=tuple(channel_names),
        )
        return apply_record(source, record, image.series.dtype.kind == "f")


def _check_last_page(tiff: Any) -> None:
    """Refuse a truncated file now, and not when its last plane is read."""
    page = tiff.pages[-1]
    end = max(offset + n_bytes for offset, n_bytes in zip(page.dataoffsets, page.databytecounts, strict=True))
    if end > tiff.filehandle.size:
        raise OSError("the pixel data run past the end of the file")


def _list_images(all_series: list[Any]) -> tuple[list[_Image], list[Notice]]:
    """Return the series that are data, and a notice if one was left out that the file does not mark as a preview."""
    candidates = [series for series in all_series if not series.keyframe.is_mask] or all_series
    candidates = [series for series in candidates if not series.keyframe.is_reduced] or candidates
    largest = max(candidates, key=lambda series: series.keyframe.imagelength * series.keyframe.imagewidth)
    images = []
    notices: list[Notice] = []
    for series in candidates:
        if not _looks_like_preview(series, largest.keyframe):
            images.append(_Image(series, series.shape, series.axes, _list_plain_pages(series)))
        elif not notices:
            text = f"A small series of shape {series.shape} was taken for a preview, and left out."
            notices.append(Notice("preview-left-out", text, "info"))
    return _join_appended_frames(images), notices


def _looks_like_preview(series: Any, main_page: Any) -> bool:
    """Tell whether a series is smaller and named as a preview, or is one page at a quarter of the size or less."""
    height_ratio = main_page.imagelength / series.keyframe.imagelength
    width_ratio = main_page.imagewidth / series.keyframe.imagewidth
    if (series.name or "").lower() in _PREVIEW_NAMES:
        return height_ratio * width_ratio > 1
    if series.kind == "ome" or len(series) != 1:
        return False
    return height_ratio >= 4 and math.isclose(height_ratio, width_ratio, rel_tol=0.05)


def _list_plain_pages(series: Any) -> list[Any]:
    """Return a series' pages if its array is simply these one after another, and otherwise none."""
    page = series.keyframe
    if series.kind not in _KINDS_WITH_PLAIN_PAGES or series.is_multifile or series.is_truncated:
        return []
    if series.shape[-page.ndim :] != page.shape:
        return []
    if series.kind == "imagej" and series.dataoffset is not None and len(series) > 1:  # It is read as one block.
        return []
    pages = list(series)
    if None in pages or len(pages) * page.size != series.size:
        return []
    if any(frame.parent is not series.parent for frame in pages):
        return []
    return pages


def _join_appended_frames(images: list[_Image]) -> list[_Image]:
    """Join series into one stack if they are frames that a program appended one by one. Its new axis is R."""
    first = images[0].series
    if len(images) == 1 or not all(_is_frame_like(image, first) for image in images):
        return images
    pages = [page for image in images for page in image.pages]
    if first.kind == "shaped" and all(image.shape == first.shape for image in images):
        return [_Image(first, (len(images), *first.shape), "R" + first.axes, pages)]
    if all(len(image.shape) <= first.keyframe.ndim + 1 for image in images):
        pages.sort(key=lambda page: page.treeindex)
        return [_Image(first, (len(pages), *first.keyframe.shape), "R" + first.keyframe.axes, pages)]
    return images


def _is_frame_like(image: _Image, first_series: Any) -> bool:
    """Tell whether an image is made of plain pages that are laid out as those of the first series."""
    if not image.pages or image.series.kind not in ("generic", "shaped"):
        return False
    return _describe_layout(image.series) == _describe_layout(first_series)


def _describe_layout(series: Any) -> tuple[Any, ...]:
    return series.keyframe.shape, series.keyframe.photometric, series.dtype, series.name


def _choose_loader(path: Path, tiff: tifffile.TiffFile, image: _Image, series_number: int) -> Any:
    """Return the quickest function that reads a window of this image."""
    series = image.series
    page = series.keyframe
    if image.shape == series.shape and series.dataoffset is not None and page.parent is tiff:
        return partial(load_contiguous, series.dataoffset, series.dtype.newbyteorder(tiff.byteorder), series.shape)
    if not page.is_final:
        sizes = [*page.chunks, series.dtype.itemsize]
        check_limit(path.name, sizes, MAX_CHUNK_BYTES, "bytes in one strip or tile", "Save it with smaller tiles.")
    if image.pages:
        return partial(load_pages, image.offsets, len(image.shape))
    return partial(load_series, series_number)


def _open_gaps(path: Path, all_series: list[Any], image: _Image) -> LazyArray | None:
    """Return an array that is True where a mask band or an omitted tile marks pixels as missing, if any does."""
    mask_bands = _find_mask_bands(path, all_series, image)
    if not mask_bands and not any(0 in page.databytecounts for page in image.pages):
        return None
    return LazyArray(path, image.shape, partial(load_gaps, image.offsets, len(image.shape), mask_bands))


def _find_mask_bands(path: Path, all_series: list[Any], image: _Image) -> MaskBands | None:
    """Find the mask band of each page, in the file itself or else in a .msk file beside it."""
    plane_shape = (image.series.keyframe.imagelength, image.series.keyframe.imagewidth)
    mask_path = path
    offsets = []
    for series in all_series:
        if series.keyframe.is_mask and series.keyframe.shape == plane_shape and series is not image.series:
            offsets += [page.offset for page in series]
    if not offsets:
        mask_path = path.with_name(f"{path.name}.msk")
        if not mask_path.is_file():
            return None
        with open_tiff_file(mask_path) as mask_file:
            if mask_file.pages.first.shape != plane_shape:
                raise UnreadableFile(
                    f"The mask {mask_path.name} must have one band of the size of {path.name}. Correct or remove it."
                )
            offsets = [mask_file.pages.first.offset]
    if not image.pages or len(offsets) not in (1, len(image.pages)):
        raise UnreadableFile(
            f"{path.name} has {len(offsets)} mask bands, and does not say which planes they are for. "
            "Save it with a no-data value instead."
        )
    return MaskBands(mask_path, np.resize(offsets, len(image.pages)))


def _read_coding(path: Path, tiff: tifffile.TiffFile, page: Any, roles: str) -> Coding:
    """Return how the stored numbers become data."""
    no_data_text = str(page.tags.valueof(NO_DATA_TAG, "")).strip()
    if no_data_text.lower() in ("", "none"):
        no_data = read_sidecar_no_data(path)
    else:
        no_data = float(no_data_text.replace(",", "."))

    alpha_channels = []
    first_extra_sample = page.samplesperpixel - len(page.extrasamples)
    for channel, kind in enumerate(page.extrasamples, first_extra_sample):
        if "C" in roles and kind in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA):
            alpha_channels.append(channel)

    # In ImageJ and OME files, a palette and white-is-zero are only ways to display measured values.
    are_values_measured = tiff.is_imagej or tiff.is_ome
    palette = None
    palette_is_data = False
    white = None
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette, palette_is_data = _read_palette(page, are_values_measured)
    elif page.photometric == PHOTOMETRIC.MINISWHITE and page.dtype.kind in "bu" and not are_values_measured:
        white = 2**page.bitspersample - 1
    is_lossy = page.compression in _LOSSY_COMPRESSIONS
    return Coding(no_data, tuple(alpha_channels), white, palette, palette_is_data, is_lossy)


def _read_palette(page: Any, are_values_measured: bool) -> tuple[Array, bool]:
    """Return the (entries, 4) RGBA palette, and whether its colours are the data."""
    colours = np.asarray(page.colormap).T
    palette = np.column_stack([colours, np.full(len(colours), 65535, colours.dtype)])
    byte_palette = palette >> 8 if colours.max() > 255 else palette  # TIFF stores any palette in 16 bits.
    if are_values_measured or len(palette) > 256 or is_false_colour(byte_palette):
        return palette, False
    if is_grey(palette):
        return byte_palette.astype(np.uint8), True
    return palette, True


def read_tiff_record(path: Path) -> dict[str, Any]:
    """Return the record that one of our writers left in a file. It is empty for any other TIFF."""
    with open_tiff_file(path) as tiff:
        return _parse_record(tiff.pages.first)


def _parse_record(page: Any) -> dict[str, Any]:
    try:
        if RECORD_TAG in page.tags:
            return dict(parse_json(page.tags.valueof(RECORD_TAG), "The TIFF's record"))
        if '"mfseg"' in page.description:
            return dict(parse_json(page.description, "The TIFF's description")["mfseg"])
    except TooLarge:
        raise
    except (ValueError, KeyError, TypeError):  # Another program has rewritten it.
        pass
    return {}
