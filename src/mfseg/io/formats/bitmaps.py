"""PNG, JPEG and BMP, through Pillow."""

from __future__ import annotations

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from mfseg.compute import Array
from mfseg.io.decoding import LazyArray, UnreadableFile
from mfseg.io.source import Source

_PLAIN_MODES = ("1", "L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16B", "I;16L")


def _opened(path: Path) -> Image.Image:
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            return Image.open(path)
    except Image.DecompressionBombError as error:
        raise UnreadableFile(
            f"{path.name} is too large to decode at once. Save it as TIFF or Zarr, which can be read in tiles."
        ) from error


def open_bitmap(path: Path, keep_indices: bool) -> Source:
    with _opened(path) as image:
        mode, (width, height) = image.mode, image.size
        transparent = "transparency" in image.info
    if mode not in _PLAIN_MODES and not (mode == "P" and keep_indices and not transparent):
        mode = "RGBA" if transparent or mode == "PA" else "RGB"
    with path.open("rb") as file:
        header = file.read(26)
    # Pillow would silently drop the low byte of 16-bit colour.
    deep = {2: "RGB", 4: "LA", 6: "RGBA"}.get(header[25]) if header[1:4] == b"PNG" and header[24] == 16 else None
    mode = deep or mode
    n_bands = Image.getmodebands(mode)
    shape = (height, width) + (n_bands,) * (n_bands > 1)
    data = LazyArray(path, shape, _load_deep_png if deep else partial(_load, mode), windowed=False)
    return Source(data, "YXC"[: len(shape)], has_alpha=mode.endswith("A"))


def _load(mode: str, path: Path, key: Any) -> Array:
    with _opened(path) as image:
        image.load()
        return np.asarray(image if image.mode == mode else image.convert(mode))[key]


def _load_deep_png(path: Path, key: Any) -> Array:
    import imagecodecs

    return np.asarray(imagecodecs.png_decode(path.read_bytes())[key])


def write_png(path: Path, labels: Array, record: dict[str, Any]) -> None:
    text = PngImagePlugin.PngInfo()
    text.add_text("mfseg", json.dumps(record))
    Image.fromarray(labels).save(path, "PNG", pnginfo=text)


def png_record(path: Path) -> dict[str, Any]:
    with _opened(path) as image:
        return dict(json.loads(image.info.get("mfseg", "{}")))
