"""Read PNG, JPEG, JPEG 2000 and BMP files through Pillow, and write labels as PNG.

From the PNG specification, this module itself interprets the bit depth and colour type in the IHDR chunk, and the
transparent colour in the tRNS chunk. From EXIF it takes the Orientation tag. Pillow decodes everything else.
"""

from __future__ import annotations

import json
import warnings
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageColor, ImageSequence, PngImagePlugin

from mfseg._jit import Array
from mfseg.image.geometry import Geometry
from mfseg.io.axes import T, append_channel_axis, lay_out_frames
from mfseg.io.coding import FALSE_COLOUR, Coding, is_false_colour
from mfseg.io.decoding import LazyArray, UnreadableFile
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record
from mfseg.io.formats.world_files import read_sidecar_no_data, read_world_file
from mfseg.io.source import Source
from mfseg.sampling.legend import PALETTE

PNG_SIGNATURE = b"\x89PNG"
_MODES_READ_AS_STORED = ("1", "L", "LA", "P", "RGB", "RGBA", "I", "F", "I;16", "I;16B", "I;16L")
_MODES_BY_PNG_COLOUR_TYPE = {2: "RGB", 4: "LA", 6: "RGBA"}


def open_bitmap(path: Path) -> Source:
    """Open a picture. The frames of an animated PNG follow in time."""
    bit_depth, deep_mode = _read_png_depth(path)
    with _open_picture(path) as image:
        if deep_mode:
            mode = deep_mode
        elif image.mode in _MODES_READ_AS_STORED:
            mode = image.mode
        else:
            mode = "RGB"
        n_frames = 1
        if image.format == "PNG":  # The further frames of a JPEG are previews.
            n_frames = getattr(image, "n_frames", 1)
        coding = _read_coding(image, mode, bit_depth)
        record = _parse_record(image, path)
        orientation = _read_orientation(image)

    n_channels = Image.getmodebands(mode)
    shape, axes = lay_out_frames(n_frames, image.height, image.width, n_channels)
    # Pillow would silently drop the low byte of 16-bit colour.
    if deep_mode or (image.format == "JPEG2000" and n_channels > 1):
        data = LazyArray(path, shape, partial(_load_with_imagecodecs, n_channels), windowed=False, verbatim=False)
    else:
        is_verbatim = mode == image.mode and mode != "P"
        data = LazyArray(path, shape, partial(_load_with_pillow, mode, n_frames), windowed=False, verbatim=is_verbatim)

    notices = []
    if record:  # These are our own labels, whose palette only colours them.
        coding = replace(coding, palette_is_data=False)
    elif mode == "P" and not coding.palette_is_data:
        notices.append(FALSE_COLOUR)
    if coding.no_data is None:
        coding = replace(coding, no_data=read_sidecar_no_data(path))

    geometry = replace(read_world_file(path) or Geometry(), orientation=orientation)
    if n_frames > 1:
        geometry = geometry.after(T)
    if n_channels > 1:
        geometry = append_channel_axis(geometry)
    source = Source(data, axes, coding, geometry, notices=tuple(notices))
    if geometry.on_map:
        return source
    return apply_record(source, record)


def _open_picture(path: Path) -> Image.Image:
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            return Image.open(path)
    except Image.DecompressionBombError as error:
        raise UnreadableFile(
            f"{path.name} is too large to decode at once. Save it as TIFF or Zarr, which can be read in tiles."
        ) from error


def _read_png_depth(path: Path) -> tuple[int, str | None]:
    """Return the bits per sample, and the Pillow mode if the file is a 16-bit PNG of several channels."""
    with path.open("rb") as file:
        start = file.read(26)
    if not start.startswith(PNG_SIGNATURE):
        return 8, None
    bit_depth, colour_type = start[24:]
    if bit_depth == 16:
        return bit_depth, _MODES_BY_PNG_COLOUR_TYPE.get(colour_type)
    return bit_depth, None


def _read_orientation(image: Image.Image) -> int:
    exif = Image.Exif()  # `image.getexif` would decode all the pixels of a PNG.
    try:
        with warnings.catch_warnings(action="ignore"):
            exif.load(image.info.get("exif", b""))
            return int(exif.get(ExifTags.Base.Orientation, 1))
    except Exception:  # Viewers too show the stored pixels when the EXIF block is damaged.
        return 1


def _read_coding(image: Image.Image, mode: str, bit_depth: int) -> Coding:
    """Return the picture's palette, alpha channel or transparent colour."""
    if mode == "P":
        palette = _read_palette(image)
        return Coding(palette=palette, palette_is_data=not is_false_colour(palette))
    is_lossy = image.format in ("JPEG", "MPO")
    if mode.endswith("A"):
        return Coding(alpha=(len(mode) - 1,), lossy=is_lossy)
    transparent = image.info.get("transparency")
    # Pillow widens pixels of 1, 2 or 4 bits, but not always the value that marks them as transparent.
    if isinstance(transparent, int) and bit_depth < 8:
        if mode == "1":
            transparent = bool(transparent)
        elif transparent < 2**bit_depth:
            transparent = transparent * 255 // (2**bit_depth - 1)
    return Coding(no_data=transparent, lossy=is_lossy)


def _read_palette(image: Image.Image) -> Array:
    """Return the (256, 4) RGBA palette. Pillow converts a swatch of every index, so no pixel is decoded."""
    assert image.palette is not None
    swatch = Image.frombytes("P", (256, 1), bytes(range(256)))
    swatch.putpalette(image.palette.palette, image.palette.rawmode or image.palette.mode)
    if "transparency" in image.info:
        swatch.info["transparency"] = image.info["transparency"]
    return np.asarray(swatch.convert("RGBA"))[0]


def _load_with_pillow(mode: str, n_frames: int, path: Path, key: Any) -> Array:
    frames = []
    with _open_picture(path) as image:
        for frame in islice(ImageSequence.Iterator(image), n_frames):
            frame.load()
            if frame.mode != mode:
                frame = frame.convert(mode)
            frames.append(np.asarray(frame))
    if n_frames == 1:
        return frames[0][key]
    return np.stack(frames)[key]


def _load_with_imagecodecs(n_channels: int, path: Path, key: Any) -> Array:
    import imagecodecs

    contents = path.read_bytes()
    if contents.startswith(PNG_SIGNATURE):
        pixels = imagecodecs.png_decode(contents)
    else:
        pixels = imagecodecs.jpeg2k_decode(contents)
    return pixels[..., :n_channels][key]


def write_png(path: Path, labels: Array, geometry: Geometry, record: dict[str, Any]) -> None:
    """Write labels as the indices of a palette, so that a picture viewer shows the classes in their colours."""
    class_colours = record.get("colours", ())
    spare_colours = islice(cycle(PALETTE), len(class_colours), 255)
    palette: list[int] = []
    for colour in ("#000000", *class_colours, *spare_colours):
        palette += ImageColor.getrgb(colour)[:3]
    image = Image.fromarray(labels)
    image.putpalette(palette)

    text_chunks = PngImagePlugin.PngInfo()
    text_chunks.add_text("mfseg", json.dumps(record))
    exif = None
    if geometry.orientation != 1:
        exif = Image.Exif()
        exif[ExifTags.Base.Orientation] = geometry.orientation
    image.save(path, "PNG", pnginfo=text_chunks, exif=exif)


def read_png_record(path: Path) -> dict[str, Any]:
    """Return the record that `write_png` left in a text chunk. It is empty for any other picture."""
    with _open_picture(path) as image:
        return _parse_record(image, path)


def _parse_record(image: Image.Image, path: Path) -> dict[str, Any]:
    return dict(parse_json(image.info.get("mfseg", "{}"), path.name))
