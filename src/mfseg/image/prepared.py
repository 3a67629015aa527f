"""Checking a user's image and bringing it to standard units, with NaN wherever it is not analysed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from mfseg._jit import Array
from mfseg.image.acquisition import Acquisition
from mfseg.image.checks import check_on_grid, check_size, get_plane_shape, get_volume_shape, normalise_spacing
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
from mfseg.image.units import NothingToAnalyse, Units, measure_grain, measure_units, standardise
from mfseg.notices import Notice, format_count
from mfseg.settings import Settings

_MIN_PIXELS = 128

Measurement = TypeVar("Measurement")


@dataclass(frozen=True)
class PreparedImage:
    """A plane or volume in standard units. It keeps what is measured on it, so that a second run is quicker."""

    channels: Array  # (B, *pixels) float32 bands
    grey: Array  # the float32 blend of the bands, on which texture is measured
    valid: Array  # True where a pixel is analysed
    units: Units
    spacing: tuple[float, ...] = (1.0, 1.0)  # of each axis, relative to the finest
    raw_channels: Array | None = None  # as they were given, if there are several
    notices: tuple[Notice, ...] = ()  # about the image itself
    measurements: dict[Any, Any] = field(default_factory=dict)  # the latest of each kind, with its key
    acquisition: Acquisition = field(default_factory=Acquisition)
    left_out: Array | None = None  # the uint8 `Kind` of mark at each pixel that is left out as one
    flat_colours: tuple[Colour, ...] = ()  # of the flat areas that are analysed
    raw: _RawImage | None = None  # from which this was made

    def keep_marks(self, kinds: Iterable[Kind], units: Units | None = None) -> PreparedImage:
        """Return the image with these kinds of marks counted as specimen, and in other units if they are given."""
        added: frozenset[Kind] = frozenset()
        if self.left_out is not None:
            added = frozenset(kinds) & frozenset(list_kinds(self.left_out))
        if not added and units in (None, self.units):
            return self
        if self.raw is None:
            raise ValueError("This image cannot be read in other units, because its raw values were not kept.")
        raw = replace(self.raw, kept_kinds=self.raw.kept_kinds | added, units=units or self.raw.units)
        return self.measure_once("keeping", (raw.kept_kinds, raw.units), lambda _: raw.prepare())

    def lattice(self, size: int) -> Lattice:
        """Return the grid of sites that are about `size` pixels wide."""
        return Lattice(self.valid.shape, self.spacing, size)

    def measure_once(self, kind: str, key: Any, measure: Callable[[PreparedImage], Measurement]) -> Measurement:
        """Return the latest measurement of this kind if it had the same key. Otherwise make one that replaces it."""
        latest = self.measurements.get(kind)
        if latest is None or latest[0] != key:
            self.measurements.pop(kind, None)
            # A measurement may keep the image that it is given. With a copy, that makes no reference cycle.
            latest = (key, measure(replace(self, measurements={})))
            self.measurements[kind] = latest
        return cast(Measurement, latest[1])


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
    """Check an image, leave out what is not specimen, and standardise the rest.

    Parameters
    ----------
    image, mask, channel_axis, spacing
        As in `mfseg.segment`. `spacing` makes the image a volume.
    units : Units, optional
        Those of fitted classes. Without them, the image's own are measured.
    marks : array, optional
        The `Kind` of each pixel, for a part of an image whose marks were found on the whole.
    acquisition : Acquisition, optional
        What the image's file says about it. Of a bare array, only the bit depth is known.
    """
    steps = (1.0, 1.0) if spacing is None else normalise_spacing(spacing)
    if units is not None:
        _check_same_voxels(units, steps)
    get_shape = get_plane_shape if spacing is None else get_volume_shape
    shape = get_shape(tuple(np.shape(image)), channel_axis)
    check_size(shape, settings)

    values = np.asarray(image)
    channels = _read_channels(values, channel_axis, units)
    wanted, has_data = _choose_channels(image, channels, channel_axis, settings, units)
    known = _apply_mask(has_data, mask)
    raw = _RawImage(channels, wanted, known, steps, units, acquisition or Acquisition(bit_depth=values.dtype.name))
    if settings.marks == "keep":
        return raw.prepare()

    channels, n_repaired = _repair_hot_pixels(channels, wanted, known)
    if marks is None:
        marks = _mark_pixels(channels, has_data, units)
    elif np.count_nonzero(known & (marks == 0)) < _MIN_PIXELS:
        raise NothingToAnalyse("This part of the image holds no specimen.")
    raw = replace(raw, channels=channels, n_repaired=n_repaired, marks=None if marks is None else marks * known)
    try:
        return raw.prepare()
    except NothingToAnalyse:  # the marks are all that there is to see, or all that the mask asks for
        return replace(raw, kept_kinds=frozenset(Kind)).prepare()


@dataclass(frozen=True)
class _RawImage:
    """A checked image with its marks. It can be prepared again, with other marks kept or in other units."""

    channels: Array
    wanted: list[int]  # the channels to use
    known: Array  # True where a pixel has data and lies in the mask
    spacing: tuple[float, ...]
    units: Units | None
    acquisition: Acquisition
    marks: Array | None = None  # the `Kind` of each pixel
    n_repaired: int = 0  # hot pixels
    kept_kinds: frozenset[Kind] = frozenset()  # which count as specimen

    def prepare(self) -> PreparedImage:
        """Leave out the marks that are not kept, and standardise the rest."""
        valid = self.known
        notices = []
        left_out = self._find_left_out()
        if left_out is not None:
            valid = valid & (left_out == 0)
            n_valid = int(np.count_nonzero(valid))
            if n_valid < _MIN_PIXELS:
                raise NothingToAnalyse("The image holds no specimen.")
            notices.append(make_marks_notice(left_out, n_valid))
        if self.n_repaired:
            repaired = format_count(self.n_repaired, "hot or dead pixel value was", "hot or dead pixel values were")
            text = f"{repaired} replaced by the median of the neighbouring pixels."
            notices.append(Notice("hot-pixels", text, "info"))

        flat_colours = self._list_flat_colours(valid)
        units = self.units or measure_units(self.channels, self.wanted, valid)
        bands = standardise(self.channels, valid, units)
        grey = units.grey(bands)
        if self.units is None:
            spacing = self.spacing if valid.ndim == 3 else None
            units = replace(units, grain=measure_grain(grey), spacing=spacing, flat_classes=flat_colours)
        return PreparedImage(
            channels=bands,
            grey=grey,
            valid=valid,
            units=units,
            spacing=self.spacing,
            raw_channels=self.channels if len(self.channels) > 1 else None,
            notices=tuple(notices),
            acquisition=self.acquisition,
            left_out=left_out,
            flat_colours=flat_colours,
            raw=self,
        )

    def _find_left_out(self) -> Array | None:
        """Return the marks that are not kept, or None if there are none."""
        if self.marks is None:
            return None
        left_out = self.marks * ~np.isin(self.marks, list(self.kept_kinds))
        return left_out if left_out.any() else None

    def _list_flat_colours(self, valid: Array) -> tuple[Colour, ...]:
        """Return the colours of the kept marks, and that of any other large flat area."""
        colours = set(find_flat_colours(self.channels, valid))
        if self.marks is not None:
            for kind in self.kept_kinds.intersection(list_kinds(self.marks)):
                colours.add(measure_colour(self.channels, self.marks == kind))
        return tuple(sorted(colours))


def _check_same_voxels(units: Units, steps: tuple[float, ...]) -> None:
    """Refuse an image whose pixels or voxels have another shape than those that the classes were fitted to."""
    if units.ndim == 3 and len(steps) == 2:
        raise ValueError("The classes were fitted to a volume, and apply only to one. Give spacing, or fit them again.")
    if units.ndim == 2 and len(steps) == 3:
        raise ValueError(
            "The classes were fitted to a plane, and apply only to one. Leave out spacing, or fit them again."
        )
    if units.spacing and np.abs(np.log2(np.divide(steps, units.spacing))).max() > 0.5:
        raise ValueError(
            f"The classes were fitted to voxels of proportions {units.spacing}, but these have {steps}, so their "
            "texture would not compare. Fit the classes again, or resample the volume."
        )


def _read_channels(values: Array, channel_axis: int | None, units: Units | None) -> Array:
    """Return an image as real (C, *pixels) channels. Complex values give their magnitudes."""
    if values.dtype.kind not in "biufc":
        raise ValueError(f"The image must hold numbers, not values of type {values.dtype}.")
    if values.dtype.kind == "c":
        values = np.abs(values)
    channels = _put_channels_first(values, channel_axis)
    if units is not None and units.n_channels != len(channels):
        raise ValueError(
            f"The classes were fitted to an image with {format_count(units.n_channels, 'channel')}, but this one has "
            f"{len(channels)}. Use an image with the same channels, or fit the classes again."
        )
    return channels


def _put_channels_first(array: Array, channel_axis: int | None) -> Array:
    if channel_axis is None:
        return array[None]
    return np.moveaxis(array, channel_axis, 0)


def _choose_channels(
    image: Any, channels: Array, channel_axis: int | None, settings: Settings, units: Units | None
) -> tuple[list[int], Array]:
    """Return the channels to use, and the pixels at which all of them have data.

    Unless fitted classes name the channels, one with less than half the data of the fullest is dropped as dead.
    """
    hidden = None
    if np.ma.is_masked(image):
        hidden = _put_channels_first(np.ma.getmaskarray(image), channel_axis)

    def find_data(index: int) -> Array:
        has_data: Array = np.isfinite(channels[index])
        if hidden is not None:
            has_data &= ~hidden[index]
        return has_data

    if units is not None:
        wanted = units.channels
    else:
        wanted = list(settings.bands or range(len(channels)))
        if max(wanted) >= len(channels):
            raise ValueError(f"There is no band {max(wanted)}: the image has {len(channels)}, numbered from 0.")
        may_lack_data = channels.dtype.kind == "f" or hidden is not None
        if len(wanted) > 1 and may_lack_data:
            counts = [np.count_nonzero(find_data(index)) for index in wanted]
            wanted = [index for index, count in zip(wanted, counts, strict=True) if 2 * count >= max(counts)]

    has_data = find_data(wanted[0])
    for index in wanted[1:]:
        has_data &= find_data(index)
    return wanted, has_data


def _apply_mask(has_data: Array, mask: Any) -> Array:
    """Return the pixels that have data and lie in the mask. Raise `NothingToAnalyse` if they are too few."""
    if not has_data.any():
        raise NothingToAnalyse("The image holds no data: every pixel is NaN, infinite or marked as no-data.")
    known = has_data
    if mask is not None:
        known = has_data & (check_on_grid(mask, has_data.shape, "the mask") > 0)
    n_known = np.count_nonzero(known)
    if n_known < _MIN_PIXELS:
        raise NothingToAnalyse(
            f"The mask and missing data leave {n_known} pixels; at least {_MIN_PIXELS} are needed. "
            "The mask must be True where the image is to be analysed."
        )
    return known


def _repair_hot_pixels(channels: Array, wanted: list[int], known: Array) -> tuple[Array, int]:
    """Return the channels with their hot pixels replaced, and how many there were.

    They are not left out, because a hole would cost every filter that reaches it.
    """
    if channels.dtype.kind == "b":
        return channels, 0
    repaired = channels
    n_repaired = 0
    for index in wanted:
        hot_pixels = find_hot_pixels(channels[index], known)
        if hot_pixels is None:
            continue
        if repaired is channels:  # the user's own array is never changed
            repaired = channels.copy()
        places, medians = hot_pixels
        repaired[index][places] = medians
        n_repaired += len(medians)
    return repaired, n_repaired


def _mark_pixels(channels: Array, has_data: Array, units: Units | None) -> Array | None:
    """Return the `Kind` of mark at each pixel of a whole image, or None if it has no marks."""
    step = choose_overview_step(has_data.shape)
    overview = (slice(None, None, step),) * has_data.ndim
    flat_classes = () if units is None else units.flat_classes
    marks = find_marks(channels[:, *overview], has_data[overview], step, flat_classes)
    if marks is None:
        return None
    return marks.classify_pixels(channels)
