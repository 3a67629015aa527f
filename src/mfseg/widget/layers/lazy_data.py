"""A file that is too large for memory, as dask arrays for napari."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from mfseg._jit import Array
from mfseg.io.decoding import full_key
from mfseg.io.limits import MAX_TILES, check_limit
from mfseg.io.source import Source

_CHUNK = 2048


def lazy_layer_data(source: Source, name: str) -> tuple[Any, Any]:
    """The (..., H, W, C) data as a dask array, and likewise where they are missing, if any can be."""
    source.check_window((min(source.shape[0], _CHUNK), min(source.shape[1], _CHUNK)))
    check_limit(name, [source.n_planes, *(-(-size // _CHUNK) for size in source.shape)], MAX_TILES, "tiles")
    corner = source.read(source.indices()[0], (slice(0, 1), slice(0, 1)))
    shape = (*source.stack_shape, *source.shape, corner.shape[2])
    chunks = (1,) * len(source.stack_shape) + (_CHUNK, _CHUNK, -1)

    def array(part: Callable[[Array], Array], dtype: Any) -> Any:
        windows = _Windows(source, part, shape, np.dtype(dtype), len(shape))
        return da.from_array(windows, chunks, name=False, fancy=False, meta=np.empty((0,) * len(shape), dtype))

    can_miss = source.coding.marks_missing or source.gaps is not None
    return array(np.ma.getdata, corner.dtype), array(np.ma.getmaskarray, bool) if can_miss else None


@dataclass(frozen=True)
class _Windows:
    """What dask asks of an array. It asks for no more than one chunk, and so one plane, at a time."""

    source: Source
    part: Callable[[Array], Array]
    shape: tuple[int, ...]
    dtype: Any
    ndim: int

    def __getitem__(self, key: Any) -> Array:
        key = full_key(key, self.ndim)
        spans = [range(size)[part] for size, part in zip(self.shape[:-1], key, strict=False)]
        spans = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
        rows, columns = (slice(span.start, span.stop, span.step) for span in spans[-2:])
        plane = self.part(self.source.read(tuple(span[0] for span in spans[:-2]), (rows, columns)))
        kept = tuple(slice(None) if isinstance(part, slice) else 0 for part in key[:-1])
        return np.asarray(plane[(None,) * (self.ndim - 3)][(*kept, key[-1])])
