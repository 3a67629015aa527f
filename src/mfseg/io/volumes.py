"""An image as one or more volumes: which axis is depth, and how far apart the voxels lie."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import SPACE, TIME, Geometry, get_conversion_factor, get_unit_kind, normalise_unit
from mfseg.image.prepared import normalise_spacing
from mfseg.io.limits import MAX_VOLUME_VALUES, check_limit
from mfseg.io.source import Index, Source, Window, in_memory, squeezed
from mfseg.notices import Notice

EVERYTHING: Window = (slice(None), slice(None), slice(None))


class NoVolume(ValueError):
    """An image whose planes do not follow one another in depth."""


@dataclass(frozen=True)
class Volumes:
    """An image that is read as a `Source` is, with a volume in place of each plane."""

    source: Source  # with depth as the last axis of its stack
    spacing: tuple[float, float, float]  # dz, dy and dx, in `unit`
    unit: str  # empty if the file gives none; `spacing` then holds only proportions
    voxel_volume: float  # less than the product of `spacing` if the grid is sheared
    assumed: bool  # whether any of `spacing` is a guess, which `notices` then say
    notices: tuple[Notice, ...]
    mask: Any = None  # the shape of one plane, of one volume or of them all

    def __post_init__(self) -> None:
        if self.mask is None:
            return
        whole = (*self.leading_shape, *self.shape)
        if squeezed(self.mask.shape) not in map(squeezed, (whole, whole[-3:], whole[-2:])):
            raise ValueError(
                f"The shape of the mask is {self.mask.shape}, but the image's is {whole}. They must match."
            )

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.source.stack_shape[-1], *self.source.shape

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(notice.message for notice in self.notices)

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

    def holding(self, data: Any, mask: Any) -> Volumes:
        return replace(self, source=replace(self.source, data=data), mask=mask)

    def check_window(self, shape: tuple[int, ...]) -> None:
        sizes = [*shape, self.n_channels]
        check_limit("One volume or tile", sizes, MAX_VOLUME_VALUES, "values", "Segment it in smaller tiles.")

    def indices(self) -> list[Index]:
        return list(np.ndindex(self.leading_shape))

    def loaded(self) -> Volumes:
        """Return the volumes in memory, if the format would otherwise be decoded whole for every box."""
        return replace(self, source=self.source.loaded())

    def read(self, index: Index = (), box: Window = EVERYTHING) -> Array:
        """Read part of one volume as a (Z, H, W, C) masked array."""
        sizes = self._sizes(box)
        self.check_window(sizes)
        if len(index) != len(self.leading_shape) or 0 in sizes:
            raise IndexError(f"{index} and {box} are no part of {self.leading_shape} volumes of shape {self.shape}.")
        key = self.key(index, box)
        return self.decode(self.data[key], self.mask_window(index, box), None if self.gaps is None else self.gaps[key])

    def key(self, index: Index, box: Window) -> tuple[Any, ...]:
        depth: Any = box[0]
        return self.source.key((*index, depth), box[1:])

    def decode(self, raw: Any, mask: Any, gaps: Any = None) -> Array:
        source = self.source
        axis = len(source.axes[: source.stack_axes[-1]].replace("Z", ""))
        raw = np.moveaxis(in_memory(raw), axis, 0)
        gaps = None if gaps is None else np.moveaxis(in_memory(gaps), axis, 0)
        for at in range(len(raw)):
            plane = source.decode(raw[at], None if mask is None else mask[at], None if gaps is None else gaps[at])
            if at == 0:
                values = np.empty((len(raw), *plane.shape), plane.dtype.newbyteorder("="))
                missing = np.empty(values.shape[:3], bool)
            values[at] = np.ma.getdata(plane)
            missing[at] = np.ma.getmaskarray(plane)[..., 0]
        hidden = np.broadcast_to(missing[..., None], values.shape) if missing.any() else np.ma.nomask
        return np.ma.masked_array(values, hidden)

    def mask_window(self, index: Index, box: Window) -> Array | None:
        if self.mask is None:
            return None
        parts = zip((*self.leading_shape, *self.shape), (*index, *box), strict=True)
        needed = [part for size, part in parts if size > 1][-len(squeezed(self.mask.shape)) :]
        window = np.asarray(self.mask[tuple(needed.pop(0) if size > 1 else 0 for size in self.mask.shape)])
        shape = self._sizes(box)
        return np.broadcast_to(window.reshape(-1, *shape[1:]), shape)

    def _sizes(self, box: Window) -> tuple[int, ...]:
        return tuple(len(range(size)[part]) for size, part in zip(self.shape, box, strict=True))


Imagery = Source | Volumes


def leading_shape(image: Imagery) -> tuple[int, ...]:
    """Return the shape of the axes along which the planes, or the volumes, follow one another."""
    return image.leading_shape if isinstance(image, Volumes) else image.stack_shape


def depth_axis(source: Source) -> int | None:
    """Return the axis of `source.data` along which planes follow in depth, if there is one."""
    if source.no_volume:
        return None
    geometry = source.described()
    stack = source.stack_axes
    named = [axis for axis in stack if geometry.axes[axis].kind == SPACE]
    return geometry.depth_among(named or [axis for axis in stack if source.data.shape[axis] > 1])


def as_volumes(source: Source, name: str = "The image") -> Volumes:
    """Return an image as volumes, or raise `NoVolume` unless two or more planes follow in depth."""
    geometry = source.described()
    depth = depth_axis(source)
    if depth is None or source.data.shape[depth] == 1:
        raise NoVolume(f"{name} holds no volume: {_explain_flatness(source)}. It can be segmented plane by plane.")
    notices = source.notices
    stack = source.stack_axes
    axes = list(geometry.axes)
    if axes[depth].kind != SPACE:
        notices += (Notice("depth-assumed", f"{name} does not say what its axis {depth} is; it was taken for depth."),)
        axes[depth] = replace(axes[depth], name=axes[depth].name or "z", kind=SPACE)
    order = tuple(sorted(stack).index(axis) for axis in sorted(stack, key=lambda axis: axis == depth))
    geometry = replace(geometry, axes=tuple(axes))
    solid = replace(source, data_geometry=geometry, stack_order=order, mask=None)
    matrix, unit = solid.geometry.in_space()
    dz, dy, dx = np.linalg.norm(matrix[:3, :3], axis=0).tolist()
    assumed = solid.geometry.spacing(3) is None if unit else math.isclose(dz, 1) and dy == dx == 1
    if assumed and unit:
        text = f"{name} gives no spacing between its planes; that of its columns, {dx:.4g} {unit}, was assumed."
        notices += (Notice("spacing-assumed", text),)
    elif assumed:
        notices += (Notice("spacing-assumed", f"{name} gives no usable spacing; its voxels were assumed to be cubes."),)
    mask = source.mask
    if mask is not None and order != tuple(sorted(order)) and len(squeezed(mask.shape)) > 2:
        stored = [source.data.shape[axis] for axis in sorted(stack)]  # a source's mask is in the order of its data
        mask = np.asarray(mask).reshape(*stored, *source.shape).transpose(*order, -2, -1)
    return Volumes(solid, (dz, dy, dx), unit, abs(float(np.linalg.det(matrix))), assumed, notices, mask)


def spaced(source: Source, spacing: Sequence[float], unit: str | None, name: str) -> Volumes:
    """Return volumes with the user's (dz, dy, dx) in place of the file's, in the file's unit unless one is given."""
    normalise_spacing(spacing)
    volumes = as_volumes(source, name)
    geometry = volumes.source.described()
    notices = _without_spacing(source.notices)
    if unit is None and volumes.unit:
        notices += (_note_own_unit(volumes.unit, name),)
    unit = volumes.unit if unit is None else length_unit(unit, volumes.unit)
    axes = list(geometry.axes)
    for axis, step in zip(volumes.source.label_axes[-3:], spacing, strict=True):
        axes[axis] = axes[axis].measured(
            step, unit, axes[axis].origin * (get_conversion_factor(axes[axis].unit, unit) or 1)
        )
    calibrated = as_volumes(replace(source, data_geometry=replace(geometry, axes=tuple(axes))), name)
    return replace(calibrated, assumed=False, notices=notices)


def with_pixel_size(source: Source, size: Sequence[float] | None, unit: str | None, name: str) -> Source:
    """Return the image with the user's (height, width) of a pixel, in the file's unit unless one is given."""
    if size is None:
        return source
    check_pixel_size(size)
    geometry = source.described()
    notices = _without_spacing(source.notices)
    if geometry.on_map:
        raise ValueError(f"{name} lies on a map, which gives its pixel size. Leave out the spacing.")
    axes = list(geometry.axes)
    own = geometry.axes[source.label_axes[-1]].unit
    symbol = length_unit(unit or own, own)
    if not symbol:
        raise ValueError(f"{name} has no unit of length. Give the unit of the pixel size too, such as --unit um.")
    if not unit:
        notices += (_note_own_unit(own, name),)
    for axis, step in zip(source.label_axes[-2:], size, strict=True):
        axes[axis] = axes[axis].measured(
            step, symbol, axes[axis].origin * (get_conversion_factor(axes[axis].unit, symbol) or 1)
        )
    return replace(source, data_geometry=replace(geometry, axes=tuple(axes)), notices=notices)


def _without_spacing(notices: tuple[Notice, ...]) -> tuple[Notice, ...]:
    """Drop the notices on a file's own pixel size, which no longer hold when the user gives one."""
    return tuple(notice for notice in notices if notice.code not in ("print-resolution", "spacing-invalid"))


def _note_own_unit(unit: str, name: str) -> Notice:
    return Notice("unit-assumed", f"The spacing was taken to be in {unit}, the unit of {name}. --unit gives another.")


def check_pixel_size(size: Sequence[float]) -> None:
    if len(size) != 2 or not all(1e-30 < step < 1e30 for step in size):
        raise ValueError(f"A pixel's height and width must be positive numbers, not {tuple(size)}.")


def length_unit(spelling: str, own: str = "") -> str:
    """Return the symbol of a unit that the user gave. A file's `own` unit is accepted whatever it is."""
    unit = normalise_unit(spelling)
    if unit and get_unit_kind(unit) != SPACE and unit != own:
        raise ValueError(f"{unit!r} is not a unit of length. Use one such as nm, um or mm.")
    return unit


def _explain_flatness(source: Source) -> str:
    if source.no_volume:
        return source.no_volume
    if source.n_planes == 1:
        return f"it has one plane with {source.n_channels} channels" if source.n_channels > 1 else "it has one plane"
    axes = source.described().axes
    timed = any(axes[axis].kind == TIME and source.data.shape[axis] > 1 for axis in source.stack_axes)
    return "its planes follow in time, not in depth" if timed else "its planes do not follow in depth"
