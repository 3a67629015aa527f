"""Turn the numbers that a file stores into data, by telling measurements from display settings and missing pixels."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mfseg._jit import Array
from mfseg.notices import Notice

FALSE_COLOUR = Notice("display-palette", "The file's colour table is for display; the stored values were used.", "info")
_SHORTEST_RAMP = 16  # colours


@dataclass(frozen=True)
class Coding:
    """How a file's stored numbers become data. Every method takes arrays whose last axis holds the channels."""

    no_data: float | tuple[float, ...] | None = None  # one stored value for all channels, or one for each
    alpha: tuple[int, ...] = ()  # the channels that hold opacity
    white: int | None = None  # the largest value, in a file where 0 is white
    palette: Array | None = field(default=None, compare=False)  # (entries, 4): red, green, blue and opacity
    palette_is_data: bool = False  # if not, the indices are the data, and the palette only colours them
    lossy: bool = False

    def n_bands(self, n_stored: int) -> int:
        """Return the number of channels that `decode` makes of `n_stored` stored ones."""
        if self.palette is not None and self.palette_is_data and n_stored == 1:
            return 1 if is_grey(self.palette) else 3
        return n_stored - len(self.alpha)

    @property
    def marks_missing(self) -> bool:
        """Whether any stored value can stand for a missing pixel."""
        has_transparent_entry = self.palette is not None and not self.palette[:, 3].all()
        return self.no_data is not None or bool(self.alpha) or has_transparent_entry

    def drop_alpha(self, stored: Array) -> Array:
        if not self.alpha:
            return stored
        return np.delete(stored, self.alpha, axis=-1)

    def find_no_data(self, stored: Array) -> Array:
        """Return where all the channels of a pixel hold the no-data value."""
        if self.no_data is None:
            return np.zeros(stored.shape[:-1], bool)
        marker_dtype = stored.dtype if stored.dtype.kind == "f" else float
        with np.errstate(over="ignore"):  # The value was stored as text, and may be just outside float32's range.
            marker = np.array(self.no_data, marker_dtype)
        values = self.drop_alpha(stored)
        if np.isnan(marker).all():
            return np.asarray(np.isnan(values).all(axis=-1))
        return np.asarray((values == marker).all(axis=-1))

    def look_up_colours(self, indices: Array) -> Array:
        """Return the (..., 4) RGBA colours of palette indices."""
        assert self.palette is not None
        return self.palette.take(indices.astype(np.intp), axis=0, mode="clip")

    def undo_white_is_zero(self, values: Array) -> Array:
        if self.white is None:
            return values
        if values.dtype == bool:
            return ~values
        return self.white - values

    def decode(self, stored: Array) -> tuple[Array, Array]:
        """Return the (..., C) data in (..., C) stored values, and the (...) pixels that are missing."""
        missing = self.find_no_data(stored)
        for channel in self.alpha:
            missing |= stored[..., channel] == 0
        values = self.drop_alpha(stored)
        if self.palette is not None and values.shape[-1] == 1 and (self.palette_is_data or self.marks_missing):
            colours = self.look_up_colours(values[..., 0])
            missing |= colours[..., 3] == 0
            if self.palette_is_data:
                values = colours[..., : self.n_bands(1)]
        return self.undo_white_is_zero(values), missing


def is_grey(palette: Array) -> bool:
    return bool((palette[:, :3] == palette[:, :1]).all())


def is_false_colour(palette: Array) -> bool:
    """Tell whether an 8-bit palette is a smooth ramp of colours, unlike the list that a picture was reduced to.

    It is smooth if nine in ten of its second differences are at most 2 levels in every channel.
    """
    colours = palette[:, :3].astype(float)
    changes = np.flatnonzero(np.diff(colours, axis=0).any(axis=1))
    if len(changes) < _SHORTEST_RAMP or is_grey(palette):
        return False
    ramp = colours[changes[0] : changes[-1] + 2]  # Writers pad a short palette by repeating one colour.
    bends = np.abs(np.diff(ramp, 2, axis=0)).max(axis=1)
    return bool(np.quantile(bends, 0.9) <= 2)
