"""Read NumPy's .npy files through a memory map. Their header gives a type and a shape, but names no axes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.io.decoding import LazyArray, UnreadableFile
from mfseg.io.source import Source


def open_npy(path: Path) -> Source:
    """Open an array of numbers. Refuse pickled objects, since loading them would run the file's code."""
    with path.open("rb") as file:
        is_pickled = b"'descr': '|O'" in file.read(32)
    if is_pickled:
        raise UnreadableFile(
            f"{path.name} holds Python objects, which are not safe to read. "
            "If it is Cellpose's _seg.npy, save the masks from Cellpose as PNG or TIFF."
        )
    shape = np.load(path, mmap_mode="r").shape
    return Source(LazyArray(path, shape, _load_window), "?" * len(shape))


def _load_window(path: Path, key: Any) -> Array:
    return np.array(np.load(path, mmap_mode="r")[key])
