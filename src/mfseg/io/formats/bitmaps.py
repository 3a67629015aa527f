"""PNG, JPEG, JPEG 2000 and BMP, through Pillow."""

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
from mfseg.image.geometry import TIME, Axis, Geometry
from mfseg.io.coding import FALSE_COLOUR, Coding, is_false_colour
from mfseg.io.decoding import LazyArray, UnreadableFile
from mfseg.io.documents.json_text import parse_json
from mfseg.io.documents.records import apply_record
from mfseg.io.formats.world_files import sidecar_no_data, world_geometry
from mfseg.io.source import Source, frame_layout, with_channels_last
from mfseg.sampling.legend import PALETTE

_PLAIN_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I", "F", "I;16", "I;16B", "I;16L")


def _open_picture(path: Path) -> Image.Image:
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            return Image.open(path)
    except Image.DecompressionBombError as error:
        raise UnreadableFile(
            f"{path.name} is too large to decode at once. Save it as TIFF or Zarr, which can be read in tiles."
        ) from error


def open_bitmap(path: Path) -> Source:
    with path.open("rb") as file:
        header = file.read(26)
    depth = header[24] if header[1:4] == b"PNG" else 8
    # Pillow would silently drop the low byte of 16-bit colour, here and in JPEG 2000.
    deep = {2: "RGB", 4: "LA", 6: "RGBA"}.get(header[25]) if depth == 16 else None
    with _open_picture(path) as image:
        mode = deep or (image.mode if image.mode in _PLAIN_MODES else "RGB")
        n_frames = getattr(image, "n_frames", 1) if image.format == "PNG" else 1  # a JPEG's others are previews
        n_channels = Image.getmodebands(mode)
        shape, axes = frame_layout(n_frames, image.height, image.width, n_channels)
        coding = _read_coding(image, mode, depth)
        record = _read_record(image, path)
        orientation = _read_orientation(image)
        by_codec = bool(deep) or (image.format == "JPEG2000" and mode in ("LA", "RGB", "RGBA"))
        verbatim = not by_codec and mode == image.mode != "P"
    if record:  # our own labels
        coding = replace(coding, palette_is_data=False)
    if coding.no_data is None:
        coding = replace(coding, no_data=sidecar_no_data(path))
    load = partial(_load_deep, n_channels) if by_codec else partial(_load, mode, n_frames)
    geometry = replace(world_geometry(path) or Geometry(), orientation=orientation)
    if n_frames > 1:
        geometry = geometry.after(Axis("t", TIME))
    if n_channels > 1:
        geometry = with_channels_last(geometry)
    source = Source(
        LazyArray(path, shape, load, windowed=False, verbatim=verbatim),
        axes,
        coding,
        geometry,
        notices=(FALSE_COLOUR,) if mode == "P" and not coding.palette_is_data and not record else (),
    )
    return source if geometry.on_map else apply_record(source, record)


def _read_orientation(image: Image.Image) -> int:
    exif = Image.Exif()  # not `getexif`, which decodes a PNG
    try:
        with warnings.catch_warnings(action="ignore"):
            exif.load(image.info.get("exif", b""))
            return int(exif.get(ExifTags.Base.Orientation, 1))
    except Exception:  # viewers too show the stored pixels when EXIF is damaged
        return 1


def _read_coding(image: Image.Image, mode: str, depth: int) -> Coding:
    clear = image.info.get("transparency")
    if mode == "P":
        assert image.palette is not None
        swatch = Image.frombytes("P", (256, 1), bytes(range(256)))
        swatch.putpalette(image.palette.palette, image.palette.rawmode or image.palette.mode)
        swatch.info = {} if clear is None else {"transparency": clear}
        palette = np.asarray(swatch.convert("RGBA"))[0]
        return Coding(palette=palette, palette_is_data=not is_false_colour(palette))
    if isinstance(clear, int) and depth < 8:  # Pillow widens the pixels to 8 bits
        if mode == "1":
            clear = bool(clear)
        elif clear < 2**depth:
            clear = clear * 255 // (2**depth - 1)
    alpha = (len(mode) - 1,) if mode.endswith("A") else ()
    return Coding(None if alpha else clear, alpha, lossy=image.format in ("JPEG", "MPO"))


def _load(mode: str, n_frames: int, path: Path, key: Any) -> Array:
    def pixels(frame: Image.Image) -> Array:
        frame.load()
        return np.asarray(frame if frame.mode == mode else frame.convert(mode))

    with _open_picture(path) as image:
        frames = np.stack([pixels(frame) for frame in ImageSequence.Iterator(image)]) if n_frames > 1 else pixels(image)
    return np.asarray(frames[key])


def _load_deep(n_channels: int, path: Path, key: Any) -> Array:
    import imagecodecs

    content = path.read_bytes()
    decode = imagecodecs.png_decode if content.startswith(b"\x89PNG") else imagecodecs.jpeg2k_decode
    return np.asarray(decode(content)[..., :n_channels][key])


def write_png(path: Path, labels: Array, geometry: Geometry, record: dict[str, Any]) -> None:
    """Write labels as the indices of a palette, so that a picture viewer shows the classes in their colours."""
    own = record.get("colours", ())
    colours = ["#000000", *own, *islice(cycle(PALETTE), len(own), 255)]
    image = Image.fromarray(labels)
    image.putpalette([level for colour in colours for level in ImageColor.getrgb(colour)[:3]])
    text = PngImagePlugin.PngInfo()
    exif = Image.Exif()
    text.add_text("mfseg", json.dumps(record))
    exif[ExifTags.Base.Orientation] = geometry.orientation
    image.save(path, "PNG", pnginfo=text, exif=exif if geometry.orientation != 1 else None)


def _read_record(image: Image.Image, path: Path) -> dict[str, Any]:
    return dict(parse_json(image.info.get("mfseg", "{}"), path.name))


def png_record(path: Path) -> dict[str, Any]:
    with _open_picture(path) as image:
        return _read_record(image, path)
