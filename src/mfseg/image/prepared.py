"""Check a user's image and bring it to standard units, with NaN wherever it is not analysed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from mfseg._jit import Array
from mfseg.image.acquisition import Acquisition
from mfseg.image.lattice import Lattice
from mfseg.image.marks.finding import (
    Colour,
    Kind,
    choose_overview_step,
    find_flat_colours,
    find_marks,
    list_kinds,
    make_marks_notice,
    measure_colour,
)
from mfseg.image.marks.outliers import find_hot_pixels
from mfseg.image.units import NothingToAnalyse, Units, measure_units, standardise, with_grain
from mfseg.notices import Notice
from mfseg.settings import (
    MAX_PIXELS,
    MAX_PROBABILITIES,
    MIN_COEFFICIENTS,
    Settings,
    class_count_range,
    coarsest_scale,
    usual_scales,
)

_MIN_PIXELS = 128
_MIN_PLANES = 4
_MOST_ANISOTROPY = 1000

Measurement = TypeVar("Measurement")


@dataclass(frozen=True)
class PreparedImage:
    channels: Array  # (C, *pixels) float32, for a plane or a volume
    grey: Array  # float32, the blend of the bands on which texture is measured
    valid: Array  # bool
    units: Units
    spacing: tuple[float, ...] = (1.0, 1.0)  # of each axis, relative to the finest
    raw_channels: Array | None = None  # as given, if there are several
    notices: tuple[Notice, ...] = ()  # about the image itself
    measurements: dict[Any, Any] = field(default_factory=dict)
    acquisition: Acquisition = field(default_factory=Acquisition)
    left_out: Array | None = None  # uint8, the `Kind` of mark at each pixel that is not valid for that reason
    flat_colours: tuple[Colour, ...] = ()  # of the flat areas that are analysed
    raw: _Raw | None = None  # from which it was made

    def keeping(self, kinds: Iterable[Kind], units: Units | None = None) -> PreparedImage:
        """The image with these marks as specimen, and in other units if they are given."""
        added = frozenset(kinds) & frozenset(() if self.left_out is None else list_kinds(self.left_out))
        if not added and units in (None, self.units):
            return self
        if self.raw is None:
            raise ValueError("This image cannot be read in other units.")
        raw = replace(self.raw, kept=self.raw.kept | added, units=units or self.raw.units)
        return self.measured("keeping", (raw.kept, raw.units), lambda _: raw.prepared())

    def lattice(self, size: int) -> Lattice:
        return Lattice(self.valid.shape, self.spacing, size)

    def measured(self, kind: str, key: Any, make: Callable[[PreparedImage], Measurement]) -> Measurement:
        """The latest measurement of this kind if it had the same key, else a new one that replaces it."""
        latest = self.measurements.get(kind)
        if latest is None or latest[0] != key:
            self.measurements.pop(kind, None)
            # `make` gets a copy, so that keeping the image makes no reference cycle.
            latest = self.measurements[kind] = key, make(replace(self, measurements={}))
        return cast(Measurement, latest[1])


def get_plane_shape(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, int]:
    """Height and width of an image of this shape, or a `ValueError` if it is not one plane."""
    if channel_axis is None:
        if len(shape) != 2:
            raise ValueError(
                f"The image has shape {shape}, but one 2-D plane is needed. For colour or bands, give "
                "channel_axis (-1 if the channels come last); for a volume, give spacing=(dz, dy, dx); "
                "for a stack of separate planes, use segment_stack."
            )
        return shape[0], shape[1]
    if len(shape) != 3 or not -3 <= channel_axis < 3:
        raise ValueError(f"channel_axis={channel_axis} needs a 3-D image with that axis, not shape {shape}.")
    height, width = (size for axis, size in enumerate(shape) if axis != channel_axis % 3)
    return height, width


def _volume_shape(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, ...]:
    if len(shape) != 3 + (channel_axis is not None) or not -4 <= (channel_axis or 0) < 4:
        wanted = "three axes" if channel_axis is None else f"three axes and the channels on axis {channel_axis}"
        raise ValueError(
            f"spacing makes the image one volume, which needs {wanted}, but its shape is {shape}. Give channel_axis "
            "if it has channels, and segment each time point on its own."
        )
    return tuple(size for axis, size in enumerate(shape) if channel_axis is None or axis != channel_axis % 4)


def normalise_spacing(spacing: Any) -> tuple[float, ...]:
    """(dz, dy, dx) over the smallest of them."""
    try:
        steps = np.array(spacing, float)
    except (TypeError, ValueError):
        steps = np.empty(0)
    if steps.shape != (3,) or not (np.isfinite(steps) & (steps > 0)).all():
        raise ValueError(f"spacing must be three positive steps (dz, dy, dx), not {spacing!r}. A plane needs none.")
    if steps.max() > _MOST_ANISOTROPY * steps.min():
        raise ValueError(f"The steps {spacing!r} differ over {_MOST_ANISOTROPY}-fold. Give all three in one unit.")
    return tuple((steps / steps.min()).round(6).tolist())


def check_size(shape: tuple[int, ...], settings: Settings) -> None:
    """Refuse a plane or volume that is too large for memory, or too small for the scales."""
    size, scales = "×".join(map(str, shape)), usual_scales(shape, settings)
    count = class_count_range(settings)[0]
    limit = min(MAX_PIXELS, MAX_PROBABILITIES // count)
    if math.prod(shape) > limit:
        raise ValueError(
            f"The image is {size} pixels, past the limit of {limit:,} in memory for {count} classes. "
            "Segment it in tiles: mfseg.segment_tiled, or `mfseg segment FILE -o OUT.zarr`."
        )
    allowed = coarsest_scale(shape)
    if allowed < 1:
        side = 2 * MIN_COEFFICIENTS
        raise ValueError(f"The image is too small: {size} pixels. Texture needs at least {side}×{side}.")
    if min(shape) < _MIN_PLANES:
        raise ValueError(
            f"The volume is too thin: {size} voxels. It needs {_MIN_PLANES} planes; segment these one by one."
        )
    if scales[1] > allowed:
        raise ValueError(
            f"The image ({size} pixels) is too small for scales {scales}: scale {scales[1]} needs "
            f"{MIN_COEFFICIENTS << scales[1]} pixels a side. Use scales ({min(scales[0], allowed)}, {allowed})."
        )


def check_on_grid(array: Any, shape: tuple[int, ...], name: str) -> Array:
    """`array` as a NumPy array, once it is known to lie on the image's grid."""
    if tuple(np.shape(array)) != shape:
        raise ValueError(
            f"The shape of {name} is {tuple(np.shape(array))}, but the image's is {shape}. They must match."
        )
    return np.asarray(array)


def prepare(
    image: Any,
    settings: Settings,
    mask: Any = None,
    channel_axis: int | None = None,
    units: Units | None = None,
    spacing: Any = None,
    marks: Array | None = None,
    acquisition: Acquisition | None = None,
) -> PreparedImage:
    """Validate `image` and standardise it, in its own units unless `units` are given. `spacing` makes it a volume.

    `marks` are the kinds at each pixel, for a part of an image whose marks were found on the whole.
    `acquisition` is what the image's file says of it. Of a bare array, only the bit depth is known.
    """
    steps = (1.0, 1.0) if spacing is None else normalise_spacing(spacing)
    if units is not None:
        _check_same_voxels(units, steps)
    shape = (get_plane_shape if spacing is None else _volume_shape)(tuple(np.shape(image)), channel_axis)
    check_size(shape, settings)
    raw = np.asarray(image)
    if raw.dtype.kind not in "biufc":
        raise ValueError(f"The image must hold numbers, not values of type {raw.dtype}.")
    acquisition = acquisition or Acquisition(bit_depth=raw.dtype.name)
    channels = _channels_first(np.abs(raw) if raw.dtype.kind == "c" else raw, channel_axis)
    if units is not None and units.n_channels != len(channels):
        raise ValueError(
            f"The classes were fitted to an image with {units.n_channels} channel(s), but this one has {len(channels)}."
        )
    hidden = _channels_first(np.ma.getmaskarray(image), channel_axis) if np.ma.is_masked(image) else None
    wanted = units.channels if units else _picked(settings.bands, len(channels))
    wanted, valid = _with_data(channels, hidden, wanted, units is None)
    if not valid.any():
        raise NothingToAnalyse("The image holds no data: every pixel is NaN, infinite or marked as no-data.")
    known = valid if mask is None else valid & (check_on_grid(mask, shape, "the mask") > 0)
    if (count := np.count_nonzero(known)) < _MIN_PIXELS:
        raise NothingToAnalyse(
            f"The mask and missing data leave {count} pixels; at least {_MIN_PIXELS} are needed. "
            "The mask must be True where the image is to be analysed."
        )
    if settings.marks == "keep":
        return _Raw(channels, wanted, known, steps, units, acquisition).prepared()
    given, repaired = marks is not None, 0
    if channels.dtype.kind != "b":
        channels, repaired = _without_hot_pixels(channels, wanted, known)
    if marks is None:
        step = choose_overview_step(shape)
        overview = (slice(None, None, step),) * len(shape)
        found = find_marks(channels[:, *overview], valid[overview], step, units.flat_classes if units else ())
        marks = found.within(channels) if found else None
    if marks is not None:
        marks = marks * known
        if given and count - np.count_nonzero(marks) < _MIN_PIXELS:
            raise NothingToAnalyse("This part of the image holds no specimen.")
    made = _Raw(channels, wanted, known, steps, units, acquisition, marks, repaired)
    try:
        return made.prepared()
    except NothingToAnalyse:  # the marks are all that there is to see, or all that the mask asks for
        return replace(made, kept=frozenset(Kind)).prepared()


@dataclass(frozen=True)
class _Raw:
    channels: Array
    wanted: list[int]
    known: Array
    spacing: tuple[float, ...]
    units: Units | None
    acquisition: Acquisition
    marks: Array | None = None
    repaired: int = 0
    kept: frozenset[Kind] = frozenset()

    def prepared(self) -> PreparedImage:
        channels, valid, left_out, notices, flat = self.channels, self.known, None, [], []
        if self.marks is not None:
            flat = [
                measure_colour(channels, self.marks == kind) for kind in list_kinds(self.marks) if kind in self.kept
            ]
            if (remaining := self.marks * ~np.isin(self.marks, list(self.kept))).any():
                left_out, valid = remaining, valid & (remaining == 0)
                if (count := int(np.count_nonzero(valid))) < _MIN_PIXELS:
                    raise NothingToAnalyse("The image holds no specimen.")
                notices.append(make_marks_notice(left_out, count))
        if self.repaired:
            text = f"{self.repaired} hot or dead pixel value(s) were replaced by the median of their neighbours."
            notices.append(Notice("hot-pixels", text, "info"))
        colours = tuple(sorted({*flat, *find_flat_colours(channels, valid)}))
        spacing = self.spacing if valid.ndim == 3 else None
        units = self.units or replace(
            measure_units(channels, self.wanted, valid), spacing=spacing, flat_classes=colours
        )
        bands = standardise(channels, valid, units)
        grey = units.grey(bands)
        return PreparedImage(
            bands,
            grey,
            valid,
            self.units or with_grain(units, grey),
            self.spacing,
            channels if len(channels) > 1 else None,
            tuple(notices),
            acquisition=self.acquisition,
            left_out=left_out,
            flat_colours=colours,
            raw=self,
        )


def _without_hot_pixels(channels: Array, wanted: list[int], valid: Array) -> tuple[Array, int]:
    """Mended and not left out: a hole would cost every filter that reaches it."""
    found = {index: hot for index in wanted if (hot := find_hot_pixels(channels[index], valid))}
    if found:
        channels = channels.copy()
    for index, (places, values) in found.items():
        channels[index][places] = values
    return channels, sum(len(values) for _, values in found.values())


def _check_same_voxels(units: Units, steps: tuple[float, ...]) -> None:
    if units.ndim != len(steps):
        fitted, advice = ("a volume", "Give spacing") if units.ndim == 3 else ("a plane", "Leave out spacing")
        raise ValueError(f"The classes were fitted to {fitted}, and apply only to one. {advice}, or fit them again.")
    if units.spacing and np.abs(np.log2(np.divide(steps, units.spacing))).max() > 0.5:
        raise ValueError(
            f"The classes were fitted to voxels of proportions {units.spacing}, but these have {steps}, so their "
            "texture would not compare. Fit the classes again, or resample the volume."
        )


def _picked(bands: tuple[int, ...], n_channels: int) -> list[int]:
    if bands and max(bands) >= n_channels:
        raise ValueError(f"There is no band {max(bands)}: the image has {n_channels}, numbered from 0.")
    return list(bands or range(n_channels))


def _with_data(channels: Array, hidden: Array | None, wanted: list[int], may_drop: bool) -> tuple[list[int], Array]:
    """The channels to use and the pixels that all of them have. One that lacks most of its data is dead."""

    def known(index: int) -> Array:
        finite = np.isfinite(channels[index])
        return np.asarray(finite if hidden is None else finite & ~hidden[index])

    if may_drop and len(wanted) > 1 and (channels.dtype.kind == "f" or hidden is not None):
        counts = [np.count_nonzero(known(index)) for index in wanted]
        wanted = [index for index, count in zip(wanted, counts, strict=True) if 2 * count >= max(counts)]
    valid = known(wanted[0])
    for index in wanted[1:]:
        valid &= known(index)
    return wanted, valid


def _channels_first(array: Array, channel_axis: int | None) -> Array:
    return array[None] if channel_axis is None else np.moveaxis(array, channel_axis, 0)
