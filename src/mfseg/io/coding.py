"""From the numbers that a file stores to data: what is a measurement, what is for display, and what is missing."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mfseg._jit import Array
from mfseg.notices import Notice

_SHORTEST_RAMP = 16


@dataclass(frozen=True)
class Coding:
    """How a file's stored numbers become data."""

    no_data: float | tuple[float, ...] | None = None  # one stored value for all channels, or one for each
    alpha: tuple[int, ...] = ()  # the channels that hold opacity
    white: int | None = None  # the largest value, in a file where 0 is white
    palette: Array | None = field(default=None, compare=False)  # (entries, 4): red, green, blue and opacity
    palette_is_data: bool = False  # otherwise the indices are, and the palette only colours them
    lossy: bool = False

    def n_bands(self, n_stored: int) -> int:
        if self.palette is not None and self.palette_is_data and n_stored == 1:
            return 1 if is_grey(self.palette) else 3
        return n_stored - len(self.alpha)

    @property
    def marks_missing(self) -> bool:
        return self.no_data is not None or bool(self.alpha) or not (self.palette is None or self.palette[:, 3].all())

    def without_alpha(self, stored: Array) -> Array:
        return np.delete(stored, self.alpha, axis=-1) if self.alpha else stored

    def is_no_data(self, stored: Array) -> Array:
        if self.no_data is None:
            return np.zeros(stored.shape[:-1], bool)
        with np.errstate(over="ignore"):  # the tag is text, and may be just outside float32's range
            marker = np.array(self.no_data, stored.dtype if stored.dtype.kind == "f" else float)
        values = self.without_alpha(stored)
        return np.asarray((np.isnan(values) if np.isnan(marker).all() else values == marker).all(axis=-1))

    def colours(self, indices: Array) -> Array:
        assert self.palette is not None
        return np.asarray(self.palette.take(indices.astype(np.intp), axis=0, mode="clip"))

    def inverted(self, values: Array) -> Array:
        if self.white is None:
            return values
        return ~values if values.dtype.kind == "b" else self.white - values

    def decode(self, stored: Array) -> tuple[Array, Array]:
        """Return the (..., C) data in (..., C) stored values, and where they are missing."""
        missing = self.is_no_data(stored)
        for channel in self.alpha:
            missing |= stored[..., channel] == 0
        values = self.without_alpha(stored)
        if self.palette is not None and values.shape[-1] == 1 and (self.palette_is_data or self.marks_missing):
            colours = self.colours(values[..., 0])
            missing |= colours[..., 3] == 0
            values = colours[..., : self.n_bands(1)] if self.palette_is_data else values
        return self.inverted(values), missing


def is_grey(palette: Array) -> bool:
    return bool((palette[:, :3] == palette[:, :1]).all())


def is_false_colour(palette: Array) -> bool:
    """Tell whether an 8-bit palette is a smooth ramp of colours, unlike the list that a picture was reduced to."""
    colours = palette[:, :3].astype(float)
    used = np.flatnonzero(np.diff(colours, axis=0).any(axis=1))  # writers pad a short palette
    if len(used) < _SHORTEST_RAMP or is_grey(palette):
        return False
    bends = np.abs(np.diff(colours[used[0] : used[-1] + 2], 2, axis=0)).max(axis=1)
    return bool(np.quantile(bends, 0.9) <= 2)


FALSE_COLOUR = Notice("display-palette", "The file's colour table is for display; the stored values were used.", "info")
