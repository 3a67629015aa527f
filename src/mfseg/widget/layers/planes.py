"""The plane or volume of a layer that is in view, and how arrays on it map back into the viewer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from napari.layers import Labels

from mfseg._jit import Array
from mfseg.api.images import Image, Reading
from mfseg.image.geometry import CHANNEL, OTHER, TIME, Axis, Geometry, get_unit_name
from mfseg.io.coding import Coding
from mfseg.io.outputs import write_image, write_volume
from mfseg.io.source import Index, Source
from mfseg.io.volumes import NoVolume, Volumes, as_volumes
from mfseg.session.runs import join_sentences
from mfseg.session.viewing import Writer
from mfseg.widget.layers import world
from mfseg.widget.layers.channels import JoinedArrays
from mfseg.widget.layers.origins import Origin, find_origin, prefer_file_values
from mfseg.widget.layers.world import Placement, Shape

_PYRAMID_PIXELS = 4096 * 4096  # the finest level within this size is used


@dataclass(frozen=True)
class Plane:
    """A plane or a volume of a layer. It is the window's `View`, and its methods are described there.

    `axes` has a letter for each of the layer's axes: Y and X for rows and columns, D for the depth of a volume,
    C for channels, and Z for any other. `index` is the position along the axes Z.
    """

    layer: Any
    axes: str
    index: Index
    level: int  # of the layer's pyramid
    source: Source = field(compare=False)
    layer_geometry: Geometry = field(compare=False)  # with an axis for each of `axes`
    origin: Origin = field(compare=False)
    n_layers: int = field(compare=False)  # that are used together as channels
    volumes: Volumes | None = field(default=None, compare=False)

    @property
    def spanned(self) -> list[int]:
        """The layer's axes of depth, if any, and of rows and columns."""
        return [self.axes.index(letter) for letter in "DYX" if letter in self.axes]

    @property
    def full_shape(self) -> Shape:
        """The shape of the layer at this level."""
        return tuple(self.source.data.shape[: len(self.axes)])

    @property
    def shape(self) -> Shape:
        return self.stack_shape[len(self.index) :]

    @property
    def stack_shape(self) -> Shape:
        return (*self.source.stack_shape, *self.source.shape)

    @property
    def n_planes(self) -> int:
        """How many planes, or volumes, the layer holds."""
        return math.prod(self.stack_shape[: len(self.index)])

    @property
    def corner(self) -> Array:
        """The layer's index of the plane's first pixel."""
        position = iter(self.index)
        return np.array([next(position) if letter == "Z" else 0 for letter in self.axes])

    @property
    def stack_geometry(self) -> Geometry:
        return self.layer_geometry.take(self.source.label_axes)

    @property
    def geometry(self) -> Geometry:
        return self.layer_geometry.starting_at(self.corner.tolist()).take(self.spanned)

    @property
    def spacing(self) -> tuple[float, float, float] | None:
        return self.volumes.spacing if self.volumes else None

    @property
    def n_bands(self) -> int:
        return self.source.coding.n_bands(self.source.n_channels)

    @property
    def layout(self) -> str:
        return f"{self.axes} {self.level}"

    @property
    def has_pixels(self) -> bool:
        return not isinstance(self.layer, Labels)

    @property
    def title(self) -> str:
        if self.n_planes == 1:
            return self.layer.name
        return f"{self.layer.name}, plane {', '.join(map(str, self.index))}"

    def describe(self) -> str:
        size = "×".join(map(str, self.shape))
        sentences = []
        if self.n_planes > 1:
            part = "volume" if self.volumes else "plane"
            place = ", ".join(map(str, self.index))
            sentences.append(f"Using the {part} in view ({place}) of a stack of {self.n_planes}.")
        if self.volumes:
            steps = "×".join(f"{step:.3g}" for step in self.volumes.spacing)
            sentences.append(f"The volume has {size} voxels of {steps} {self.volumes.unit or 'px'}.")
            if self.volumes.assumed:
                sentences.append("That voxel size is assumed: set the layer's scale if it is wrong.")
        if self.level:
            sentences.append(f"Using pyramid level {self.level} ({size} px).")
        if self.n_layers > 1:
            sentences.append(f"{self.n_layers} layers are used together as bands.")
        elif "C" in self.axes and len(self.axes) > 3:
            sentences.append(f"The bands are on axis {self.axes.index('C')}.")
        return join_sentences(*sentences, *self.origin.notes)

    def move_to(self, index: Index) -> Plane:
        return replace(self, index=index)

    def recalibrate(self) -> Plane:
        return replace(self, layer_geometry=_choose_geometry(self.layer, self.full_shape, self.spanned, self.origin))

    # Reading and writing

    def open_stack(self) -> Image:
        if self.origin.error:
            raise ValueError(self.origin.error)
        name = f"“{self.layer.name}”"
        source = self.source.checked(f"The layer {name}")
        source.check_window(source.shape)
        if self.origin.reread:
            source = prefer_file_values(source, self.origin.reread)
        source = self._calibrate(source)
        return Image(
            name=self.layer.name,
            parts=as_volumes(source, name) if self.volumes else source,
            stored=source,
            path=self.origin.path if self.n_layers == 1 else None,
            series=self.origin.opening[2] if self.origin.opening else None,
            level=self.level,
            downsampling=world.get_shape(self.layer)[self.spanned[-1]] / self.shape[-1],
        )

    def choose_reading(self) -> Reading:
        """Let each file keep its own pixel size, unless the user has typed or corrected that of this image."""
        if self.n_layers > 1:
            raise ValueError("This image has several layers as bands. Open its file as one layer, and teach that.")
        reading = replace(Reading(*self.origin.opening or ()), volume=bool(self.volumes))
        if not self.origin.opening and "C" in self.axes and self.axes.index("C") != self.origin.channel_axis:
            reading = replace(reading, channel_axis=self.axes.index("C"))
        if self.n_planes > 1 and "C" not in self.source.axes:
            reading = replace(reading, stack=True)

        own = self.geometry
        stored = self.origin.geometry and self.origin.geometry.take(self.spanned)
        n_axes = len(self.shape)
        if self.level or (stored and stored.spacing(n_axes) == own.spacing(n_axes) and stored.unit == own.unit):
            return reading
        unit = own.axes[-1].unit if get_unit_name(own.axes[-1].unit) else None
        if self.volumes and stored:
            return replace(reading, spacing=self.spacing, unit=unit)
        if not self.volumes and own.pixel_size and unit:
            return replace(reading, spacing=own.pixel_size, unit=unit)
        return reading

    def list_python_arguments(self) -> list[str]:
        arguments = []
        axes = (self.axes + self.source.axes[len(self.axes) :]).replace("Z", "")
        if "C" in axes:
            arguments.append(f"channel_axis={axes.index('C')}")
        if self.spacing:
            arguments.append(f"spacing={self.spacing}")
        return arguments

    def make_labels_writer(self, labels: Array, record: dict[str, Any]) -> Writer:
        """Keep the layer's order of axes, unless the file could then not say which are rows and columns."""
        shape = self.full_shape
        geometry = self.layer_geometry
        if labels.ndim == len(self.shape):
            shape = tuple(1 if letter == "Z" else size for size, letter in zip(shape, self.axes, strict=True))
            geometry = geometry.starting_at(self.corner.tolist())
        axes = self.source.label_axes[-labels.ndim :]
        order = sorted(axes)
        ends_outside_space = any(geometry.axes[axis].kind in (TIME, CHANNEL) for axis in order[-2:])
        if self.volumes or geometry.on_map or geometry.orientation != 1 or ends_outside_space:
            order = axes
        record = record | {"layer": {"shape": shape, "axes": order, **world.to_json(self.place(shape))}}
        labels = labels.transpose([axes.index(axis) for axis in order])
        write = write_volume if self.volumes else write_image
        return lambda path, overwrite: write(path, labels, geometry.take(order), record, overwrite)

    # Arrays as layers

    @property
    def result_axes(self) -> list[int]:
        """The layer's axes in the order of a result for the whole stack, followed by any axis of channels."""
        return self.source.label_axes + [axis for axis, letter in enumerate(self.axes) if letter == "C"]

    def embed(self, array: Array) -> Array:
        """Return a copy of a result, for this plane or for all, with the layer's axes. Each channel repeats it."""
        if "C" in self.axes:
            array = array[..., None].repeat(self.source.n_channels, axis=-1)
        return array[(None,) * (len(self.axes) - array.ndim)].transpose(np.argsort(self.result_axes)).copy()

    def place(self, shape: Shape, cells: Sequence[int] | int = 1) -> Placement:
        """Return the placement of an embedded array of this shape, each of whose values covers `cells` pixels."""
        cell_shape = np.ones(len(self.axes), int)
        cell_shape[self.spanned] = cells
        corner = 0 if shape == self.full_shape else self.corner
        return world.place_over(self.layer, self.full_shape, corner, cell_shape)

    def locate(self, places: Any) -> Array:
        """Return the layer's indices of some places, which are rows of indices into this plane or volume."""
        indices = np.tile(self.corner, (len(places), 1)).astype(np.asarray(places).dtype)
        indices[:, self.spanned] = places
        return indices

    def _calibrate(self, source: Source) -> Source:
        """Give a source the layer's geometry. The source may have an axis of colours that the layer lacks."""
        geometry = self.layer_geometry
        if len(source.axes) > len(self.axes):
            order = list(range(1, len(source.axes)))
            order.insert(source.axes.index("C"), 0)
            geometry = geometry.after(Axis("c", CHANNEL)).take(order)
        return replace(source, data_geometry=geometry, no_volume=self.origin.no_volume)


def make_plane(layer: Any, dims: Any, volume: bool, channel_axis: int | None, channels: Sequence[Any] = ()) -> Plane:
    """Return the plane in view, or the volume, which is the same whichever way the viewer is turned.

    The channels lie along `channel_axis`, or else in the layers `channels`. `NoVolume` says why there is no volume.
    """
    axes = [axis for axis in range(layer.ndim) if axis != channel_axis]
    if not volume:
        axes.sort(key=lambda axis: dims.order.index(axis + dims.ndim - layer.ndim))  # napari shows the last two
        return _cut_plane(layer, dims, sorted(axes[-2:]), channel_axis, channels)

    name = f"“{layer.name}”"
    geometry = _choose_geometry(layer, world.get_shape(layer), axes[-2:], find_origin(layer))
    plane_axes = [axis for axis in axes if geometry.axes[axis].kind not in (TIME, CHANNEL)][-2:]
    if len(plane_axes) < 2:
        raise NoVolume(f"{name} holds no volume: fewer than three of its axes lie in space.")
    plane = _cut_plane(layer, dims, plane_axes, channel_axis, channels)
    depth = as_volumes(plane._calibrate(plane.source), name).source.stack_axes[-1]
    plane = _cut_plane(layer, dims, [depth, *plane_axes], channel_axis, channels)  # perhaps at a coarser level
    volumes = as_volumes(plane._calibrate(plane.source), name)
    letters = f"{plane.axes[:depth]}D{plane.axes[depth + 1 :]}"
    index = tuple(plane.corner[volumes.source.stack_axes[:-1]].tolist())
    return replace(plane, axes=letters, index=index, source=volumes.source, volumes=volumes)


def _cut_plane(layer: Any, dims: Any, spanned: list[int], channel_axis: int | None, channels: Sequence[Any]) -> Plane:
    """Return the plane of the last two `spanned` axes, at the finest pyramid level where all of them fit."""
    letters = {channel_axis: "C", spanned[-2]: "Y", spanned[-1]: "X"}
    axes = "".join(letters.get(axis, "Z") for axis in range(layer.ndim))
    for level, data in enumerate(world.list_levels(layer)):  # noqa: B007 (if none fits, the coarsest is used)
        if math.prod(data.shape[axis] for axis in spanned) <= _PYRAMID_PIXELS:
            break
    shape = tuple(data.shape[: layer.ndim])
    origin = find_origin(layer)
    source = Source(data, axes + "C" if getattr(layer, "rgb", False) else axes)
    source = _add_coding(source, origin, layer.ndim)
    n_layers = 1
    if len(channels) > 1 and "C" not in source.axes:
        n_layers = len(channels)
        joined = JoinedArrays([world.list_levels(channel)[level] for channel in channels])
        gaps = None if source.gaps is None else JoinedArrays([source.gaps])
        source = Source(joined, axes + "C", Coding(origin.coding.no_data), gaps=gaps)

    position = np.linalg.solve(world.compute_world_matrix(layer, dims, shape), [*dims.point[-layer.ndim :], 1])
    index = tuple(min(max(round(position[axis]), 0), shape[axis] - 1) for axis in source.stack_axes)
    return Plane(layer, axes, index, level, source, _choose_geometry(layer, shape, spanned, origin), origin, n_layers)


def _add_coding(source: Source, origin: Origin, n_axes: int) -> Source:
    """Say which values are missing. A file says whether a fourth channel is alpha; without one, napari decides."""
    coding = origin.coding
    is_rgba = len(source.axes) > n_axes and source.n_channels == 4
    channel_axis = source.axes.index("C") if "C" in source.axes else None
    if is_rgba and (origin.reread or origin.geometry is None):
        coding = Coding(alpha=(3,))
    elif channel_axis != origin.channel_axis:  # what the file says of each channel does not hold for these
        coding = replace(coding, alpha=(), no_data=None if isinstance(coding.no_data, tuple) else coding.no_data)
    return replace(source, coding=coding, gaps=origin.gaps if source.data.shape == origin.shape else None)


def _choose_geometry(layer: Any, shape: Shape, spanned: list[int], origin: Origin) -> Geometry:
    """Return the file's geometry, unless the user has calibrated or moved the layer. A place on a map always holds."""
    own = world.read_geometry(layer, shape)
    axes = list(own.axes)
    if not np.allclose([axes[axis].step for axis in spanned], 1):  # it is scaled, and so no longer in pixels
        for axis in spanned:
            axes[axis] = replace(axes[axis], unit=axes[axis].unit or "unit")
    if origin.geometry is None or shape != origin.shape[: layer.ndim]:
        return replace(own, axes=tuple(axes))

    file = origin.geometry.take(range(layer.ndim))
    if [file.axes[axis].name for axis in spanned[-2:]] != ["y", "x"]:  # the map and the turn are for those two
        file = replace(file, geotags={}, orientation=1, crs="" if file.on_map else file.crs)
    if file.on_map or _lies_as_opened(layer, file, origin.opened_at):
        return file
    for axis, stored in enumerate(file.axes):
        kind = stored.kind if axes[axis].kind == OTHER else axes[axis].kind
        axes[axis] = replace(axes[axis], name=axes[axis].name or stored.name, kind=kind)
    return replace(own, axes=tuple(axes), orientation=file.orientation)


def _lies_as_opened(layer: Any, file: Geometry, opened_at: Array | None) -> bool:
    if opened_at is None:
        return world.is_unplaced(layer)
    file_units = [axis.unit if get_unit_name(axis.unit) else "" for axis in file.axes]
    is_unmoved = np.allclose(world.compute_own_matrix(layer), opened_at, rtol=1e-9, atol=0)
    return is_unmoved and world.list_unit_symbols(layer) == file_units
