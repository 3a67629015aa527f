"""Read an image as one or more volumes: decide which axis is depth, and how far apart the voxels lie."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.checks import normalise_spacing
from mfseg.image.geometry import SPACE, TIME, Geometry, get_conversion_factor, get_unit_kind, normalise_unit
from mfseg.io.limits import MAX_VOLUME_VALUES, check_limit
from mfseg.io.source import Index, Source, Window, check_mask_shape, load_array, mask_pixels, slice_mask, squeeze_shape
from mfseg.notices import Notice

_WHOLE_VOLUME: Window = (slice(None), slice(None), slice(None))


class NoVolume(ValueError):
    """The planes of an image do not follow one another in depth."""


@dataclass(frozen=True)
class Volumes:
    """An image that has the methods of a `Source`, with a volume in place of each plane and a box for each window."""

    source: Source  # with depth as the last axis of its stack
    spacing: tuple[float, float, float]  # dz, dy and dx, in `unit`
    unit: str  # empty if the file gives none; `spacing` then holds only proportions
    voxel_volume: float  # less than the product of `spacing` if the grid is sheared
    assumed: bool  # whether any of `spacing` is a guess, which `notices` then say
    notices: tuple[Notice, ...]
    mask: Any = None  # the shape of one plane, of one volume or of them all

    def __post_init__(self) -> None:
        if self.mask is not None:
            check_mask_shape(self.mask, [self.source.shape, self.shape, self.leading_shape + self.shape])

    @property
    def shape(self) -> tuple[int, int, int]:
        """The depth, height and width of one volume."""
        return self.source.stack_shape[-1], *self.source.shape

    @property
    def notes(self) -> tuple[str, ...]:
        """The messages of the notices."""
        return tuple(map(str, self.notices))

    @property
    def leading_shape(self) -> tuple[int, ...]:
        """The shape of time and any other axes along which volumes follow one another."""
        return self.source.stack_shape[:-1]

    @property
    def n_channels(self) -> int:
        return self.source.n_channels

    @property
    def geometry(self) -> Geometry:
        """The geometry of the labels: the leading axes, then depth, rows and columns."""
        return self.source.geometry

    @property
    def data(self) -> Any:
        return self.source.data

    @property
    def gaps(self) -> Any:
        return self.source.gaps

    def with_arrays(self, data: Any, mask: Any) -> Volumes:
        """Return the same description with other arrays behind it."""
        return replace(self, source=replace(self.source, data=data), mask=mask)

    def check_window(self, shape: tuple[int, ...]) -> None:
        """Refuse a volume or tile of this shape if it is too large to hold with all its channels."""
        sizes = [*shape, self.n_channels]
        check_limit("One volume or tile", sizes, MAX_VOLUME_VALUES, "values", "Segment it in smaller tiles.")

    def indices(self) -> list[Index]:
        """List the index of every volume."""
        return list(np.ndindex(self.leading_shape))

    def loaded(self) -> Volumes:
        """Return the volumes in memory, if their format would otherwise be decoded whole for every box."""
        return replace(self, source=self.source.loaded())

    def make_key(self, index: Index, box: Window) -> tuple[Any, ...]:
        """Return the subscript of `data` for a box of one volume, with all its channels."""
        return self.source.make_key(index, box)  # The box's first slice falls on the last axis of the stack.

    def read(self, index: Index = (), box: Window = _WHOLE_VOLUME) -> Array:
        """Read a box of one volume as a (Z, H, W, C) masked array."""
        box_shape = self._measure_box(box)
        self.check_window(box_shape)
        if len(index) != len(self.leading_shape) or 0 in box_shape:
            raise IndexError(f"{index} and {box} are no part of {self.leading_shape} volumes of shape {self.shape}.")
        key = self.make_key(index, box)
        gaps = None if self.gaps is None else self.gaps[key]
        return self.decode(self.data[key], self.read_mask(index, box), gaps)

    def decode(self, stored: Any, mask: Any, gaps: Any = None) -> Array:
        """Put a stored box in (Z, H, W, C) order, and mask its missing voxels. It is decoded plane by plane."""
        roles_before_depth = self.source.axes[: self.source.stack_axes[-1]]
        depth_axis = len(roles_before_depth.replace("Z", ""))  # The leading axes are gone from a box.
        stored = np.moveaxis(load_array(stored), depth_axis, 0)
        depth = len(stored)
        if mask is None:
            mask = [None] * depth
        gaps = [None] * depth if gaps is None else np.moveaxis(load_array(gaps), depth_axis, 0)
        for z in range(depth):
            plane = self.source.decode(stored[z], mask[z], gaps[z])
            if z == 0:
                values = np.empty((depth, *plane.shape), plane.dtype.newbyteorder("="))
                missing = np.empty(values.shape[:3], bool)
            values[z] = np.ma.getdata(plane)
            missing[z] = np.ma.getmaskarray(plane)[..., 0]
        return mask_pixels(values, missing)

    def read_mask(self, index: Index, box: Window) -> Array | None:
        """Read the mask in a box of one volume. The mask of one plane holds for all. Return None if there is none."""
        if self.mask is None:
            return None
        window = np.asarray(slice_mask(self.mask, self.leading_shape + self.shape, (*index, *box)))
        box_shape = self._measure_box(box)
        return np.broadcast_to(window.reshape(-1, *box_shape[1:]), box_shape)

    def _measure_box(self, box: Window) -> tuple[int, ...]:
        return tuple(len(range(size)[part]) for size, part in zip(self.shape, box, strict=True))


Imagery = Source | Volumes


def get_leading_shape(image: Imagery) -> tuple[int, ...]:
    """Return the shape of the axes along which the planes, or the volumes, follow one another."""
    if isinstance(image, Volumes):
        return image.leading_shape
    return image.stack_shape


def find_depth_axis(source: Source) -> int | None:
    """Return the axis of `source.data` along which planes follow in depth, if there is one."""
    if source.no_volume:
        return None
    geometry = source.describe_axes()
    spatial_axes = [axis for axis in source.stack_axes if geometry.axes[axis].kind == SPACE]
    long_axes = [axis for axis in source.stack_axes if source.data.shape[axis] > 1]
    return geometry.choose_depth_axis(spatial_axes or long_axes)


def as_volumes(source: Source, name: str = "The image") -> Volumes:
    """Return an image as volumes. Raise `NoVolume` unless two or more of its planes follow in depth."""
    depth_axis = find_depth_axis(source)
    if depth_axis is None or source.data.shape[depth_axis] == 1:
        raise NoVolume(f"{name} holds no volume: {_explain_flatness(source)}. It can be segmented plane by plane.")
    notices = list(source.notices)
    geometry = source.describe_axes()
    axes = list(geometry.axes)
    if axes[depth_axis].kind != SPACE:
        axes[depth_axis] = replace(axes[depth_axis], name=axes[depth_axis].name or "z", kind=SPACE)
        text = f"{name} does not say what its axis {depth_axis} is; it was taken for depth."
        notices.append(Notice("depth-assumed", text))

    stored_axes = sorted(source.stack_axes)
    leading_axes = [axis for axis in source.stack_axes if axis != depth_axis]
    order = tuple(map(stored_axes.index, [*leading_axes, depth_axis]))
    depth_last = replace(source, data_geometry=replace(geometry, axes=tuple(axes)), stack_order=order, mask=None)
    mask = source.mask
    if mask is not None and list(order) != sorted(order) and len(squeeze_shape(mask.shape)) > 2:
        stored_shape = [source.data.shape[axis] for axis in stored_axes]  # A source's mask is in the order of its data.
        mask = np.asarray(mask).reshape(*stored_shape, *source.shape).transpose(*order, -2, -1)

    affine, unit = depth_last.geometry.get_spatial_affine()
    dz, dy, dx = np.linalg.norm(affine[:3, :3], axis=0).tolist()
    if unit:
        is_assumed = depth_last.geometry.spacing(3) is None
        text = f"{name} gives no spacing between its planes; that of its columns, {dx:.4g} {unit}, was assumed."
    else:
        is_assumed = math.isclose(dz, 1) and dy == dx == 1
        text = f"{name} gives no usable spacing; its voxels were assumed to be cubes."
    if is_assumed:
        notices.append(Notice("spacing-assumed", f"{text} If that is wrong, give the spacing."))
    voxel_volume = abs(float(np.linalg.det(affine)))
    return Volumes(depth_last, (dz, dy, dx), unit, voxel_volume, is_assumed, tuple(notices), mask)


def _explain_flatness(source: Source) -> str:
    """Say why an image holds no volume."""
    if source.no_volume:
        return source.no_volume
    if source.n_planes == 1 and source.n_channels > 1:
        return f"it has one plane with {source.n_channels} channels"
    if source.n_planes == 1:
        return "it has one plane"
    for axis, size in zip(source.geometry.axes, source.stack_shape, strict=False):
        if axis.kind == TIME and size > 1:
            return "its planes follow in time, not in depth"
    return "its planes do not follow in depth"


def apply_voxel_size(source: Source, spacing: Sequence[float], unit: str | None, name: str) -> Volumes:
    """Return volumes with the user's (dz, dy, dx) in place of the file's, in the file's unit unless one is given."""
    normalise_spacing(spacing)  # This refuses anything but three positive numbers.
    volumes = as_volumes(source, name)
    notices = _drop_spacing_notices(source)
    if unit is None and volumes.unit:
        notices += (_make_unit_notice(volumes.unit, name),)
    symbol = volumes.unit if unit is None else parse_length_unit(unit, volumes.unit)
    geometry = _recalibrate(volumes.source, spacing, symbol)
    volumes = as_volumes(replace(source, data_geometry=geometry), name)
    return replace(volumes, assumed=False, notices=notices)


def apply_pixel_size(source: Source, size: Sequence[float] | None, unit: str | None, name: str) -> Source:
    """Return the image with the user's (height, width) of a pixel, in the file's unit unless one is given."""
    if size is None:
        return source
    check_pixel_size(size)
    if source.geometry.on_map:
        raise ValueError(f"{name} lies on a map, which gives its pixel size. Leave out the spacing.")
    file_unit = source.geometry.axes[-1].unit
    symbol = parse_length_unit(unit or file_unit, file_unit)
    if not symbol:
        raise ValueError(f"{name} has no unit of length. Give the unit of the pixel size too, such as --unit um.")
    notices = _drop_spacing_notices(source)
    if not unit:
        notices += (_make_unit_notice(file_unit, name),)
    return replace(source, data_geometry=_recalibrate(source, size, symbol), notices=notices)


def _recalibrate(source: Source, steps: Sequence[float], unit: str) -> Geometry:
    """Return the geometry of `source.data` with these steps along the last axes of its labels. Origins stay put."""
    geometry = source.describe_axes()
    axes = list(geometry.axes)
    for number, step in zip(source.label_axes[-len(steps) :], steps, strict=True):
        axis = axes[number]
        origin = axis.origin * (get_conversion_factor(axis.unit, unit) or 1)
        axes[number] = axis.with_calibration(step, unit, origin)
    return replace(geometry, axes=tuple(axes))


def _drop_spacing_notices(source: Source) -> tuple[Notice, ...]:
    """Return the notices but those on the file's own pixel size, which no longer hold when the user gives one."""
    return tuple(notice for notice in source.notices if notice.code not in ("print-resolution", "spacing-invalid"))


def _make_unit_notice(unit: str, name: str) -> Notice:
    text = f"The spacing was taken to be in {unit}, the unit of {name}. If you meant another unit, give --unit."
    return Notice("unit-assumed", text)


def check_pixel_size(size: Sequence[float]) -> None:
    if len(size) != 2 or not all(1e-30 < step < 1e30 for step in size):
        raise ValueError(f"A pixel's height and width must be positive numbers, not {tuple(size)}.")


def parse_length_unit(spelling: str, file_unit: str = "") -> str:
    """Return the symbol of a unit that the user gave. The file's own unit is accepted whatever it is."""
    unit = normalise_unit(spelling)
    if unit and get_unit_kind(unit) != SPACE and unit != file_unit:
        raise ValueError(f"{unit!r} is not a unit of length. Use one such as nm, um or mm.")
    return unit
