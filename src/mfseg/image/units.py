"""From an image's raw values to standard ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.image.channels import choose_blend_and_components

MAX_CHANNELS = 8
_SAMPLE_SIZE = 60_000
_STRIP = 1 << 17  # values


class NothingToAnalyse(ValueError):
    """The image is well formed, but holds too little data or no texture."""


@dataclass(frozen=True)
class Units:
    """How raw values map to standard ones. Fitted classes keep theirs, to read other images alike."""

    n_channels: int
    bands: tuple[int, ...]  # the channels that vary and repeat no other or, with `mixing`, its rows
    offsets: tuple[float, ...]
    spreads: tuple[float, ...]
    grain: float  # the typical |Laplacian|: floors on logarithms are relative to it
    ndim: int = 2
    blend: tuple[float, ...] | None = None  # of the bands, on which texture is measured; None is their mean
    mixing: tuple[tuple[float, ...], ...] | None = None  # components of the channels, if those are many
    spacing: tuple[float, ...] | None = None  # of a volume, relative to its finest axis
    grouped: bool = False  # as in version 1 classes: many channels are averaged in groups of neighbours
    # Raw colours of the flat areas that were analysed. Elsewhere, too, they are no marks. None, in old files, is all.
    flat_classes: tuple[tuple[float, ...], ...] | None = None

    @property
    def channels(self) -> list[int]:
        """Those that are read."""
        if self.mixing:
            return list(np.flatnonzero(np.any(self.mixing, axis=0)))
        return list(range(self.n_channels) if self.grouped else self.bands)

    def grey(self, bands: Array) -> Array:
        if self.blend is None:
            return bands[0] if len(bands) == 1 else bands.mean(axis=0)
        if self.blend[0] == 1 and not any(self.blend[1:]):
            return bands[0]
        return np.asarray(np.einsum("c,c...->...", np.array(self.blend, np.float32), bands))


def standardise(channels: Array, valid: Array, units: Units) -> Array:
    """(C, *pixels) float32 bands, NaN where not valid."""
    if units.grouped:
        channels = np.stack([group.mean(axis=0, dtype=float) for group in np.array_split(channels, MAX_CHANNELS)])
    bands, used = np.empty((len(units.bands), *valid.shape), np.float32), units.channels
    offsets, spreads = (np.reshape(row, (-1, *[1] * valid.ndim)) for row in (units.offsets, units.spreads))
    rows = max(_STRIP // valid[0].size // len(used), 1)

    def fill(top: int) -> None:  # float64 keeps a large offset harmless; strips keep it cheap
        with np.errstate(over="ignore", invalid="ignore"):
            strip = channels[used if units.mixing else list(units.bands), top : top + rows].astype(float)
            if units.mixing:
                strip = np.einsum("dc,c...->d...", np.array(units.mixing)[:, used], strip)
            strip -= offsets
            strip /= spreads
            np.clip(strip, -1e6, 1e6, out=bands[:, top : top + rows], casting="same_kind")

    parallel_map(fill, range(0, len(valid), rows))
    if not valid.all():
        bands[:, ~valid] = np.nan
    return bands


def measure_units(channels: Array, wanted: list[int], valid: Array) -> Units:
    """The units of the `wanted` channels, but for the grain, which `with_grain` adds."""
    sites = np.arange(0, valid.size, valid.size // _SAMPLE_SIZE | 1) if valid.all() else np.flatnonzero(valid)
    places = np.unravel_index(sites if valid.all() else sites[:: len(sites) // _SAMPLE_SIZE | 1], valid.shape)
    if len(wanted) > MAX_CHANNELS:
        places = tuple(part[:: len(part) // 8000 | 1] for part in places)
    found: list[tuple[int, float, float]] = []
    for index in wanted:
        channel = channels[index]
        # Actual values, not interpolated ones: an 8-bit image and its 16-bit copy then agree exactly.
        low, median, high = np.quantile(channel[places].astype(float), [0.01, 0.5, 0.99], method="nearest")
        spread = float(high - low) or float(channel[valid].max()) - float(channel[valid].min())
        twins = (other for other, *rest in found if rest == [median, spread])
        if spread and not any(((channel == channels[other]) | ~valid).all() for other in twins):
            found.append((index, float(median), spread))
    if not found:
        raise NothingToAnalyse("The image is constant where it is analysed, so it has no texture to segment.")
    kept, offsets, spreads = zip(*found, strict=True)
    units = Units(len(channels), kept, offsets, spreads, 1.0, valid.ndim)
    if len(kept) == 1:
        return units
    blend, components = choose_blend_and_components(channels, offsets, spreads, kept, valid, MAX_CHANNELS)
    if components is None:
        return replace(units, blend=None if blend is None else tuple(blend.tolist()))
    mixing = np.zeros((MAX_CHANNELS, len(channels)))
    mixing[:, kept] = np.vstack([np.full(len(kept), 1 / len(kept)) if blend is None else blend, components]) / spreads
    sample = np.einsum("dc,cn->dn", mixing[:, kept], np.array([channels[index][places] for index in kept], float))
    low, median, high = np.quantile(sample, [0.01, 0.5, 0.99], axis=1)
    ranges = np.maximum(high - low, 1e-6)
    ranges[1:] = ranges[1]  # a faint component stays faint
    first = (1.0,) + (0.0,) * (MAX_CHANNELS - 1)
    rows, middles, widths = tuple(map(tuple, mixing.tolist())), tuple(median.tolist()), tuple(ranges.tolist())
    return Units(len(channels), tuple(range(MAX_CHANNELS)), middles, widths, 1.0, valid.ndim, first, rows)


def with_grain(units: Units, grey: Array) -> Units:
    grey = grey if grey.ndim == 2 else grey[:: len(grey) // 8 | 1]
    step = max(1, int(np.sqrt(grey.size / _SAMPLE_SIZE))) | 1
    inner, before, after = slice(1, -1, step), slice(0, -2, step), slice(2, None, step)
    around = grey[..., before, inner] + grey[..., after, inner] + grey[..., inner, before] + grey[..., inner, after]
    magnitude = np.abs(around - 4 * grey[..., inner, inner])
    textured = magnitude[magnitude > 1e-6]  # above float32 rounding
    return replace(units, grain=float(np.median(textured)) if textured.size else 1e-3)
