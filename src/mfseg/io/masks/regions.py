"""Read masks that say where an image is to be analysed. Their classes do not matter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.io.masks.meaning import MaskOptions, decide_meaning, find_void
from mfseg.io.masks.reading import Tell, get_mask_shape, open_mask, silent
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
        return get_mask_shape(self.source)

    def __getitem__(self, key: Any) -> Array:
        stack_key = key[:-2]
        for axis, part in enumerate(stack_key):
            if isinstance(part, slice):  # The box of a volume is read plane by plane.
                positions = range(self.shape[axis])[part]
                return np.stack([self[(*key[:axis], position, *key[axis + 1 :])] for position in positions])
        parts = iter(stack_key)
        index = tuple(next(parts) if size > 1 else 0 for size in self.source.stack_shape)
        is_inside = np.ma.filled(self.source.read(index, key[-2:]) > 0, False)
        return np.asarray(is_inside.any(axis=-1))


def read_region(path: Path, tell: Tell = silent, *, over: Source | None = None) -> Any:
    """Return an array, or a `LargeRegion`, that is True inside any class or object of a mask."""
    if not holds_outlines(path):
        mask = open_mask(path.absolute(), over=over)
        is_large = math.prod(get_mask_shape(mask)) > MAX_PIXELS
        if is_large and getattr(mask.data, "windowed", False) and not mask.coding.lossy:
            for note in mask.notes:
                tell(note)
            index_coding = replace(mask.coding, palette_is_data=False)
            return LargeRegion(path.absolute(), replace(mask, coding=index_coding))

    stored = read_stored(path, over, tell)
    if stored.contents.is_outlines:  # Some outlines may stand for the background or for void.
        meaning = decide_meaning([stored], MaskOptions(instances=True))
        return meaning.apply(stored).classes > 0
    void = find_void([stored.contents], "auto")
    if void:
        tell(f"In {path.name}, {void} may be an ignore value. Like every value but 0, it was analysed.")
    if stored.values.min() > 0:
        tell(f"{path.name} holds no 0, so the whole image was analysed. Save what is to be left out as 0.")
    return stored.values > 0
