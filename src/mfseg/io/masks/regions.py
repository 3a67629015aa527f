"""Masks that say where an image is to be analysed. Their classes do not matter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.io.masks.meaning import MaskOptions, decide_meaning, find_void
from mfseg.io.masks.reading import Tell, mask_shape, open_mask, silent
from mfseg.io.masks.stored import read_stored
from mfseg.io.names import holds_outlines
from mfseg.io.source import Source
from mfseg.settings import MAX_PIXELS


@dataclass(frozen=True)
class LargeRegion:
    """A mask that is read in windows, where a pixel is inside unless it is 0, black or missing."""

    path: Path
    source: Source

    @property
    def shape(self) -> tuple[int, ...]:
        return mask_shape(self.source)

    def __getitem__(self, key: Any) -> Array:
        for axis, part in enumerate(key[:-2]):
            if isinstance(part, slice):
                return np.stack([self[(*key[:axis], at, *key[axis + 1 :])] for at in range(self.shape[axis])[part]])
        position = iter(key[:-2])
        index = tuple(next(position) if size > 1 else 0 for size in self.source.stack_shape)
        return np.asarray(np.ma.filled(self.source.read(index, key[-2:]) > 0, False).any(axis=-1))


def read_region(path: Path, tell: Tell = silent, *, over: Source | None = None) -> Any:
    """Return an array, or a `LargeRegion`, that is True inside any class or object of a mask."""
    if not holds_outlines(path):
        source = open_mask(path.absolute(), over=over)
        is_large = math.prod(mask_shape(source)) > MAX_PIXELS
        if is_large and getattr(source.data, "windowed", False) and not source.coding.lossy:
            for note in source.notes:
                tell(note)
            return LargeRegion(path.absolute(), replace(source, coding=replace(source.coding, palette_is_data=False)))
    stored = read_stored(path, over, tell)
    if stored.contents.is_outlines:
        meaning = decide_meaning([stored], MaskOptions(instances=True))
        return meaning.apply(stored).classes > 0
    void = find_void([stored.contents], "auto")
    if void:
        tell(f"In {path.name}, {void} may be an ignore value. Like every value but 0, it was analysed.")
    if stored.values.min() > 0:
        tell(f"{path.name} holds no 0, so the whole image was analysed. Save what is to be left out as 0.")
    return stored.values > 0
