"""From an image's raw values to standard ones: (value − median) / spread, where the spread holds 98% of the values.

A *channel* is as the user gave it. A *band* is a standardised channel, or one component of many channels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.image.channels import choose_blend_and_components
from mfseg.image.grids import choose_stride

MAX_CHANNELS = 8  # more are mixed into this many bands
_SAMPLE_SIZE = 60_000  # pixels
_SAMPLE_SIZE_OF_MANY_CHANNELS = 8000
_STRIP_SIZE = 1 << 17  # values that are held in float64 at once
_QUANTILES = (0.01, 0.5, 0.99)


class NothingToAnalyse(ValueError):
    """The image is well formed, but holds too little data or no texture."""


@dataclass(frozen=True)
class Units:
    """How raw values map to standard ones. Fitted classes keep their units, so that they read other images alike."""

    n_channels: int
    bands: tuple[int, ...]  # the channels that vary and repeat no other; with `mixing`, the numbers of its rows
    offsets: tuple[float, ...]
    spreads: tuple[float, ...]
    grain: float  # the median |Laplacian|; floors on logarithms are relative to it
    ndim: int = 2
    blend: tuple[float, ...] | None = None  # the weight of each band in the grey image; None gives their mean
    mixing: tuple[tuple[float, ...], ...] | None = None  # (bands, channels) weights, if there are many channels
    spacing: tuple[float, ...] | None = None  # of a volume, relative to its finest axis
    grouped: bool = False  # classes of format version 1 average many channels in groups of neighbours
    # The raw colours of the flat areas that were analysed. In other images, areas of these colours are no marks either.
    # Old files have None, which stands for every colour.
    flat_classes: tuple[tuple[float, ...], ...] | None = None

    @property
    def channels(self) -> list[int]:
        """The indices of the channels that are read."""
        if self.mixing:
            return list(np.flatnonzero(np.any(self.mixing, axis=0)))
        if self.grouped:
            return list(range(self.n_channels))
        return list(self.bands)

    def grey(self, bands: Array) -> Array:
        """Return the blend of (B, ...) bands on which texture is measured."""
        if self.blend is None:
            return bands[0] if len(bands) == 1 else bands.mean(axis=0)
        if self.blend[0] == 1 and not any(self.blend[1:]):
            return bands[0]
        return np.asarray(np.einsum("c,c...->...", np.array(self.blend, np.float32), bands))


def standardise(channels: Array, valid: Array, units: Units) -> Array:
    """Return the (B, *pixels) float32 bands of (C, *pixels) channels, with NaN where a pixel is not valid."""
    if units.grouped:
        channels = np.stack([group.mean(axis=0, dtype=float) for group in np.array_split(channels, MAX_CHANNELS)])
    wanted = units.channels if units.mixing else list(units.bands)
    column_shape = (-1, *[1] * valid.ndim)
    offsets = np.reshape(units.offsets, column_shape)
    spreads = np.reshape(units.spreads, column_shape)
    n_rows = max(_STRIP_SIZE // valid[0].size // len(wanted), 1)
    bands = np.empty((len(units.bands), *valid.shape), np.float32)

    def fill_strip(top: int) -> None:
        rows = slice(top, top + n_rows)
        with np.errstate(over="ignore", invalid="ignore"):
            strip = channels[wanted, rows].astype(float)  # in float32, a large offset would cost the fine detail
            if units.mixing:
                strip = np.einsum("dc,c...->d...", np.array(units.mixing)[:, wanted], strip)
            strip -= offsets
            strip /= spreads
            np.clip(strip, -1e6, 1e6, out=bands[:, rows], casting="same_kind")

    parallel_map(fill_strip, range(0, len(valid), n_rows))
    if not valid.all():
        bands[:, ~valid] = np.nan
    return bands


def measure_units(channels: Array, wanted: list[int], valid: Array) -> Units:
    """Return the units of the `wanted` channels. Their grain is 1 until `measure_grain` gives it."""
    pixels = sample_valid_pixels(valid, _SAMPLE_SIZE)
    if len(wanted) > MAX_CHANNELS:
        pixels = pixels[:: choose_stride(len(pixels), _SAMPLE_SIZE_OF_MANY_CHANNELS)]
    places = np.unravel_index(pixels, valid.shape)

    ranges = _measure_distinct_channels(channels, wanted, valid, places)
    if not ranges:
        raise NothingToAnalyse(
            "The image is constant where it is analysed, so it has no texture to segment. "
            "Check the mask and the choice of channels."
        )
    kept = tuple(ranges)
    offsets, spreads = zip(*ranges.values(), strict=True)
    units = Units(len(channels), kept, offsets, spreads, grain=1.0, ndim=valid.ndim)
    if len(kept) == 1:
        return units

    blend, components = choose_blend_and_components(channels, offsets, spreads, kept, valid, MAX_CHANNELS)
    if components is None:
        return replace(units, blend=None if blend is None else tuple(blend.tolist()))
    if blend is None:
        blend = np.full(len(kept), 1 / len(kept))
    sample = np.array([channels[index][places] for index in kept], float)
    return _mix_channels(units, np.vstack([blend, components]), sample)


def sample_valid_pixels(valid: Array, count: int) -> Array:
    """Return the flat indices of about `count` valid pixels, spread evenly."""
    if valid.all():
        return np.arange(0, valid.size, choose_stride(valid.size, count))
    pixels = np.flatnonzero(valid)
    return pixels[:: choose_stride(len(pixels), count)]


def _measure_distinct_channels(
    channels: Array, wanted: list[int], valid: Array, places: tuple[Array, ...]
) -> dict[int, tuple[float, float]]:
    """Return the median and the spread at `places` of each channel that varies and repeats no earlier one."""
    ranges: dict[int, tuple[float, float]] = {}
    for index in wanted:
        channel = channels[index]
        # With actual values, and not interpolated ones, an 8-bit image and its 16-bit copy agree exactly.
        low, median, high = np.quantile(channel[places].astype(float), _QUANTILES, method="nearest")
        spread = float(high - low)
        if spread == 0:
            spread = float(channel[valid].max()) - float(channel[valid].min())
        alike = [other for other in ranges if ranges[other] == (median, spread)]
        is_repeat = any(((channel == channels[other]) | ~valid).all() for other in alike)
        if spread and not is_repeat:
            ranges[index] = (float(median), spread)
    return ranges


def _mix_channels(units: Units, weights: Array, sample: Array) -> Units:
    """Return units whose bands are mixtures of those of `units`.

    `weights` is (MAX_CHANNELS, B), with the blend as its first row. `sample` holds (B, n) raw values.
    """
    mixing = np.zeros((MAX_CHANNELS, units.n_channels))
    mixing[:, units.bands] = weights / units.spreads
    low, median, high = np.quantile(np.einsum("dc,cn->dn", mixing[:, units.bands], sample), _QUANTILES, axis=1)
    spreads = np.maximum(high - low, 1e-6)
    spreads[1:] = spreads[1]  # so that a faint component stays faint
    return replace(
        units,
        bands=tuple(range(MAX_CHANNELS)),
        offsets=tuple(median.tolist()),
        spreads=tuple(spreads.tolist()),
        blend=(1.0,) + (0.0,) * (MAX_CHANNELS - 1),
        mixing=tuple(tuple(row) for row in mixing.tolist()),
    )


def measure_grain(grey: Array) -> float:
    """Return the median magnitude of the Laplacian within planes, over a sample of the pixels that are not flat."""
    if grey.ndim == 3:
        grey = grey[:: choose_stride(len(grey), 8)]
    step = int(np.sqrt(grey.size / _SAMPLE_SIZE)) | 1
    before = slice(0, -2, step)
    inner = slice(1, -1, step)
    after = slice(2, None, step)
    around = grey[..., before, inner] + grey[..., after, inner] + grey[..., inner, before] + grey[..., inner, after]
    magnitudes = np.abs(around - 4 * grey[..., inner, inner])
    magnitudes = magnitudes[magnitudes > 1e-6]  # which is above the rounding of float32
    if magnitudes.size == 0:
        return 1e-3
    return float(np.median(magnitudes))
