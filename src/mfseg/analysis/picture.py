"""Check a user's image and bring it to standard units, with NaN wherever it is not analysed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from mfseg.analysis.lattice import Lattice
from mfseg.compute import Array
from mfseg.settings import MAX_PIXELS, MAX_PROBABILITIES, MIN_COEFFICIENTS, Settings, coarsest_scale, usual_scales

MAX_BANDS = 8
_MIN_PIXELS = 128
_SAMPLE_SIZE = 60_000

Measurement = TypeVar("Measurement")


class NothingToAnalyse(ValueError):
    """The image is well formed, but holds too little data or no texture."""


@dataclass(frozen=True)
class Units:
    """How raw values map to standard ones. Fitted classes keep theirs, to read other images alike."""

    n_channels: int
    bands: tuple[int, ...]  # those that vary and repeat no other
    offsets: tuple[float, ...]
    spreads: tuple[float, ...]
    grain: float  # the typical |Laplacian|: floors on logarithms are relative to it
    ndim: int = 2


@dataclass(frozen=True)
class Picture:
    bands: Array  # (C, H, W) float32
    grey: Array  # (H, W) float32, the mean of the bands
    valid: Array  # (H, W) bool
    units: Units
    spacing: tuple[float, ...] = (1.0, 1.0)  # of each axis, relative to the finest
    measurements: dict[Any, Any] = field(default_factory=dict)

    def lattice(self, size: int) -> Lattice:
        return Lattice(self.valid.shape, self.spacing, size)

    def measured(self, kind: str, key: Any, make: Callable[[Picture], Measurement]) -> Measurement:
        """The latest measurement of this kind if it had the same key, else a new one that replaces it."""
        latest = self.measurements.get(kind)
        if latest is None or latest[0] != key:
            self.measurements.pop(kind, None)
            # `make` gets a copy, so that keeping the picture makes no reference cycle.
            latest = self.measurements[kind] = key, make(replace(self, measurements={}))
        return cast(Measurement, latest[1])


def spatial_shape(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, int]:
    """Height and width of an image of this shape, or a `ValueError` if it is not one plane."""
    if channel_axis is None:
        if len(shape) != 2:
            raise ValueError(
                f"The image has shape {shape}, but one 2-D plane is needed. For colour or bands, give "
                "channel_axis (-1 if the channels come last); for a stack, use segment_stack."
            )
        return shape[0], shape[1]
    if len(shape) != 3 or not -3 <= channel_axis < 3:
        raise ValueError(f"channel_axis={channel_axis} needs a 3-D image with that axis, not shape {shape}.")
    height, width = (size for axis, size in enumerate(shape) if axis != channel_axis % 3)
    return height, width


def check_size(shape: tuple[int, ...], settings: Settings) -> None:
    """Refuse a plane that is too large for memory, or too small for the scales."""
    (height, width), scales = shape, usual_scales(shape, settings)
    limit = min(MAX_PIXELS, MAX_PROBABILITIES // settings.n_classes)
    if height * width > limit:
        raise ValueError(
            f"The image is {height}×{width} pixels, past the limit of {limit:,} in memory for "
            f"{settings.n_classes} classes. Segment it "
            "in tiles: mfseg.segment_tiled, or `mfseg segment FILE -o OUT.zarr`."
        )
    allowed = coarsest_scale(shape)
    if allowed < 1:
        side = 2 * MIN_COEFFICIENTS
        raise ValueError(f"The image is too small: {height}×{width} pixels. Texture needs at least {side}×{side}.")
    if scales[1] > allowed:
        raise ValueError(
            f"The image ({height}×{width} pixels) is too small for scales {scales}: scale {scales[1]} needs "
            f"{MIN_COEFFICIENTS << scales[1]} pixels a side. Use scales ({min(scales[0], allowed)}, {allowed})."
        )


def on_grid(array: Any, shape: tuple[int, ...], name: str) -> Array:
    """`array` as a NumPy array, once it is known to lie on the image's grid."""
    if tuple(np.shape(array)) != shape:
        raise ValueError(
            f"The shape of {name} is {tuple(np.shape(array))}, but the image's is {shape}. They must match."
        )
    return np.asarray(array)


def prepare(
    image: Any, settings: Settings, mask: Any = None, channel_axis: int | None = None, units: Units | None = None
) -> Picture:
    """Validate `image` and standardise it, in its own units unless `units` are given."""
    shape = spatial_shape(tuple(np.shape(image)), channel_axis)
    check_size(shape, settings)
    raw = np.asarray(image)
    if raw.dtype.kind not in "biufc":
        raise ValueError(f"The image must hold numbers, not values of type {raw.dtype}.")
    channels = _channels_first(np.abs(raw) if raw.dtype.kind == "c" else raw, channel_axis)
    valid = np.asarray(np.isfinite(channels).all(axis=0))
    if np.ma.is_masked(image):
        valid &= ~_channels_first(np.ma.getmaskarray(image), channel_axis).any(axis=0)
    if not valid.any():
        raise NothingToAnalyse("The image holds no data: every pixel is NaN, infinite or marked as no-data.")
    if mask is not None:
        valid &= on_grid(mask, shape, "the mask") > 0
    if (count := np.count_nonzero(valid)) < _MIN_PIXELS:
        raise NothingToAnalyse(
            f"The mask and missing data leave {count} pixels; at least {_MIN_PIXELS} are needed. "
            "The mask must be True where the image is to be analysed."
        )
    if units is not None and units.n_channels != len(channels):
        raise ValueError(
            f"The classes were fitted to an image with {units.n_channels} channel(s), but this one has {len(channels)}."
        )
    return _standardised(channels, valid, units)


def _channels_first(array: Array, channel_axis: int | None) -> Array:
    return array[None] if channel_axis is None else np.moveaxis(array, channel_axis, 0)


def _standardised(channels: Array, valid: Array, units: Units | None) -> Picture:
    n_channels = len(channels)
    if n_channels > MAX_BANDS:  # neighbouring bands of a hyperspectral cube are nearly alike
        channels = np.stack([group.mean(axis=0, dtype=float) for group in np.array_split(channels, MAX_BANDS)])
    kept, offsets, spreads = (units.bands, units.offsets, units.spreads) if units else _ranges(channels, valid)
    bands = np.empty((len(kept), *valid.shape), np.float32)
    for band, index, offset, spread in zip(bands, kept, offsets, spreads, strict=True):
        for top in range(0, len(band), 64):  # float64 keeps a large offset harmless; strips keep it cheap
            with np.errstate(over="ignore"):
                strip = (channels[index, top : top + 64].astype(float) - offset) / spread
            np.clip(strip, -1e6, 1e6, out=band[top : top + 64], casting="same_kind")
    if not valid.all():
        bands[:, ~valid] = np.nan
    grey = bands[0] if len(bands) == 1 else bands.mean(axis=0)
    return Picture(bands, grey, valid, units or Units(n_channels, kept, offsets, spreads, _grain(grey)))


def _ranges(channels: Array, valid: Array) -> tuple[tuple[int, ...], tuple[float, ...], tuple[float, ...]]:
    """The informative bands with their medians and robust ranges."""
    found: list[tuple[int, float, float]] = []
    for index, channel in enumerate(channels):
        if any(((channel == channels[other]) | ~valid).all() for other, _, _ in found):
            continue
        values = channel.ravel() if valid.all() else channel[valid]
        sample = values[:: values.size // _SAMPLE_SIZE | 1].astype(float)
        # Actual values, not interpolated ones: an 8-bit picture and its 16-bit copy then agree exactly.
        low, median, high = np.quantile(sample, [0.01, 0.5, 0.99], method="nearest")
        if spread := float(high - low) or float(values.max()) - float(values.min()):
            found.append((index, float(median), spread))
    if not found:
        raise NothingToAnalyse("The image is constant where it is analysed, so it has no texture to segment.")
    kept, offsets, spreads = zip(*found, strict=True)
    return kept, offsets, spreads


def _grain(grey: Array) -> float:
    step = max(1, int(np.sqrt(grey.size / _SAMPLE_SIZE))) | 1
    inner, before, after = slice(1, -1, step), slice(0, -2, step), slice(2, None, step)
    neighbours = grey[before, inner] + grey[after, inner] + grey[inner, before] + grey[inner, after]
    magnitude = np.abs(neighbours - 4 * grey[inner, inner])
    textured = magnitude[magnitude > 1e-6]  # above float32 rounding
    return float(np.median(textured)) if textured.size else 1e-3
