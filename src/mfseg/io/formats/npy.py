"""NumPy's own files, which name no axes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.io.decoding import LazyArray
from mfseg.io.source import Source


def open_npy(path: Path) -> Source:
    shape = np.load(path, mmap_mode="r").shape
    return Source(LazyArray(path, shape, _load), "?" * len(shape))


def _load(path: Path, key: Any) -> Array:
    return np.array(np.load(path, mmap_mode="r")[key])
