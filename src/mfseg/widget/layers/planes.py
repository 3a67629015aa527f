"""The plane or volume of a layer that is in view, and how arrays on it map back into the viewer."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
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
from mfseg.widget.layers import world
from mfseg.widget.layers.channels import Joined
from mfseg.widget.layers.origins import Origin, as_read_by_us, origin_of

_PYRAMID_PIXELS = 4096 * 4096  # the finest level within this size is used


@dataclass(frozen=True)
class Plane:
    """What one run segments: a plane, or with an axis "D" for depth, a whole volume.

    Holds no pixels until `open` is called, which a worker does. Equal planes show the same place.
    """

    layer: Any
    axes: str  # as in `Source`, for the layer's dimensions; a colour axis is not one of those
    index: Index
    level: int
    source: Source = field(compare=False)
    layer_geometry: Geometry = field(compare=False)  # with an axis for each of `axes`
    from_file: Origin = field(compare=False)
    n_layers: int = field(compare=False)  # that are used together as channels
    name: str = field(compare=False)  # the layer's, so that no worker need ask it
    downsampling: float = field(compare=False)
    volumes: Volumes | None = field(default=None, compare=False)

    @classmethod
    def in_view(cls, layer: Any, dims: Any, channel_axis: int | None = None, channels: Sequence[Any] = ()) -> Plane:
        """`channel_axis` holds channels instead of planes, or else the layers in `channels` hold one each."""
        skipped = dims.ndim - layer.ndim
        order = [axis - skipped for axis in dims.order if axis >= skipped]
        displayed = sorted([axis for axis in order if axis != channel_axis][-2:])
        return cls._across(displayed, layer, dims, channel_axis, channels)

    @classmethod
    def volume(cls, layer: Any, dims: Any, channel_axis: int | None = None, channels: Sequence[Any] = ()) -> Plane:
        """The same whichever way the viewer is turned. Raises `NoVolume`, with the reason."""
        name, others = f"“{layer.name}”", [axis for axis in range(layer.ndim) if axis != channel_axis]
        described = _geometry(layer, world.shape_of(layer), others[-2:], origin_of(layer)).axes
        still = [axis for axis in others if described[axis].kind not in (TIME, CHANNEL)]
        if len(still) < 2:
            raise NoVolume(f"{name} holds no volume: fewer than three of its axes lie in space.")
        flat = cls._across(still[-2:], layer, dims, channel_axis, channels)
        depth = flat._volumes(name).source.stack_axes[-1]
        whole = cls._across([depth, *still[-2:]], layer, dims, channel_axis, channels)
        volumes = whole._volumes(name)
        index = tuple(at for axis, at in zip(whole.source.stack_axes, whole.index, strict=True) if axis != depth)
        axes = f"{whole.axes[:depth]}D{whole.axes[depth + 1 :]}"
        return replace(whole, axes=axes, index=index, source=volumes.source, volumes=volumes)

    @classmethod
    def _across(
        cls, spanned: list[int], layer: Any, dims: Any, channel_axis: int | None, channels: Sequence[Any]
    ) -> Plane:
        """The plane of the last two axes in `spanned`, at a pyramid level where all of them fit."""
        letters = ["C" if axis == channel_axis else "Z" for axis in range(layer.ndim)]
        letters[spanned[-2]], letters[spanned[-1]] = "YX"
        levels = world.levels_of(layer)
        small = [math.prod(data.shape[axis] for axis in spanned) <= _PYRAMID_PIXELS for data in levels]
        level = small.index(True) if any(small) else len(levels) - 1
        data, axes, origin = levels[level], "".join(letters), origin_of(layer)
        shape = tuple(data.shape[: layer.ndim])
        position = world.index_in_view(layer, dims, shape)
        index = tuple(int(position[axis]) for axis, letter in enumerate(axes) if letter == "Z")

        source = _with_meaning(Source(data, axes + "C" * getattr(layer, "rgb", False)), origin, layer.ndim)
        joined = len(channels) > 1 and "C" not in source.axes
        if joined:
            gaps = None if source.gaps is None else Joined((source.gaps,))
            together = Joined(tuple(world.levels_of(one)[level] for one in channels))
            source = Source(together, axes + "C", Coding(origin.coding.no_data), gaps=gaps)
        geometry = _geometry(layer, shape, spanned, origin)
        return cls(
            layer,
            axes,
            index,
            level,
            source,
            geometry,
            origin,
            len(channels) if joined else 1,
            layer.name,
            world.shape_of(layer)[spanned[-1]] / shape[spanned[-1]],
        )

    def _volumes(self, name: str) -> Volumes:
        geometry = self._geometry_of(self.source)
        return as_volumes(replace(self.source, data_geometry=geometry, no_volume=self.from_file.no_volume), name)

    @property
    def spanned(self) -> list[int]:
        """The layer's axes of depth, if any, rows and columns."""
        return [self.axes.index(letter) for letter in "DYX" if letter in self.axes]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.full_shape[axis] for axis in self.spanned)

    @property
    def spacing(self) -> tuple[float, float, float] | None:
        return self.volumes.spacing if self.volumes else None

    @property
    def n_bands(self) -> int:
        return self.source.coding.n_bands(self.source.n_channels)

    @property
    def n_planes(self) -> int:
        """Or volumes, such as one for each time point."""
        return math.prod(size for size, letter in zip(self.full_shape, self.axes, strict=True) if letter == "Z")

    @property
    def full_shape(self) -> tuple[int, ...]:
        return tuple(self.source.data.shape[: len(self.axes)])

    @property
    def origin(self) -> Array:
        """Data coordinates of the plane's first pixel."""
        position = iter(self.index)
        return np.array([next(position) if letter == "Z" else 0 for letter in self.axes], float)

    def title(self) -> str:
        """Return the layer's name, and which plane of a stack this is."""
        where = f", plane {', '.join(map(str, self.index))}" if self.n_planes > 1 else ""
        return f"{self.layer.name}{where}"

    def describe(self) -> str:
        """What is segmented, if that is not simply the layer as it is seen."""
        parts, place, size = [], ", ".join(map(str, self.index)), "×".join(map(str, self.shape))
        if self.volumes:
            steps = f"{'×'.join(f'{step:.3g}' for step in self.volumes.spacing)} {self.volumes.unit}".strip()
            which = f" at {place} of {self.n_planes}" * (self.n_planes > 1)
            assumed = " (assumed: set the layer's scale if that is wrong)" * self.volumes.assumed
            parts.append(f"the volume{which}, {size} voxels of {steps}{assumed}")
        elif self.n_planes > 1:
            parts.append(f"the plane in view ({place}) of a stack of {self.n_planes}")
        if self.level:
            parts.append(f"pyramid level {self.level}" + f" ({size} pixels)" * (not self.volumes))
        sentences = [f"Using {' at '.join(parts)}."] if parts else []
        if self.n_layers > 1:
            sentences.append(f"{self.n_layers} layers are used together as channels.")
        elif "C" in self.axes and len(self.axes) > 3:
            sentences.append(f"Channels are on axis {self.axes.index('C')}.")
        return " ".join([*sentences, *self.from_file.notes])

    @property
    def layout(self) -> str:
        return f"{self.axes} {self.level}"

    @property
    def has_pixels(self) -> bool:
        return not isinstance(self.layer, Labels)

    def at(self, index: Index) -> Plane:
        return replace(self, index=index)

    def open(self) -> Image:
        """Return all planes or volumes, read as the command line would read their file. This is for a worker."""
        if self.from_file.error:
            raise ValueError(self.from_file.error)
        self.source.checked(f"The layer “{self.name}”").check_window(self.source.shape)
        source = as_read_by_us(self.source, self.from_file.reread) if self.from_file.reread else self.source
        source = replace(source, data_geometry=self._geometry_of(source), no_volume=self.from_file.no_volume)
        return Image(
            self.name,
            as_volumes(source, f"“{self.name}”") if self.volumes else source,
            source,
            self.from_file.path if self.n_layers == 1 else None,
            self.from_file.opening[2] if self.from_file.opening else None,
            self.level,
            self.downsampling,
        )

    def _geometry_of(self, source: Source) -> Geometry:
        """Return the layer's geometry with the axes of `source`, which may have a colour axis that the layer lacks."""
        if len(source.axes) == len(self.axes):
            return self.layer_geometry
        order = list(range(1, len(self.axes) + 1))
        order.insert(source.axes.index("C"), 0)
        return self.layer_geometry.after(Axis("c", CHANNEL)).take(order)

    def reading(self) -> Reading:
        """Each file's own pixel size holds, unless the user has typed or corrected that of this image."""
        if self.n_layers > 1:
            raise ValueError("This image has several layers as bands. Open its file as one layer, and teach that.")
        picked = self.axes.index("C") if "C" in self.axes else None
        axis, stack, series = self.from_file.opening or (
            None if picked == self.from_file.channel_axis else picked,
            False,
            None,
        )
        stack = stack or (self.n_planes > 1 and "C" not in self.source.axes)
        own, n_axes = self.own_geometry(), len(self.shape)
        stored = self.from_file.geometry and self.from_file.geometry.take(self.spanned)
        is_typed = not self.level and (
            stored is None or (stored.spacing(n_axes), stored.unit) != (own.spacing(n_axes), own.unit)
        )
        unit = own.axes[-1].unit if get_unit_name(own.axes[-1].unit) else None
        if self.volumes and is_typed and stored:
            return Reading(axis, stack, series, True, self.spacing, unit)
        if not self.volumes and is_typed and own.pixel_size and unit:
            return Reading(axis, stack, series, False, own.pixel_size, unit)
        return Reading(axis, stack, series, bool(self.volumes))

    def python_arguments(self) -> list[str]:
        axes = (self.axes + self.source.axes[len(self.axes) :]).replace("Z", "")
        arguments = [f"channel_axis={axes.index('C')}"] if "C" in axes else []
        return [*arguments, f"spacing={self.spacing}"] if self.spacing else arguments

    def labels_writer(self, labels: Array, record: dict[str, Any]) -> Callable[[Path, bool], None]:
        """Labels keep the layer's order of axes, unless the file could then not say which are rows and columns."""
        is_whole = labels.ndim > len(self.shape)
        geometry = self.layer_geometry.starting_at((self.origin * (not is_whole)).tolist())
        axes = self.source.label_axes[-labels.ndim :]
        order = sorted(axes)
        is_unusual = any(geometry.axes[axis].kind in (TIME, CHANNEL) for axis in order[-2:])
        if self.volumes or geometry.on_map or geometry.orientation != 1 or is_unusual:
            order = axes
        shape = [
            size if is_whole or letter != "Z" else 1 for size, letter in zip(self.full_shape, self.axes, strict=True)
        ]
        record = {**record, "layer": {"shape": shape, "axes": order, **world.as_json(self.placement(is_whole))}}
        labels = labels.transpose([axes.index(axis) for axis in order])
        write = write_volume if self.volumes else write_image
        return lambda path, overwrite: write(path, labels, geometry.take(order), record, overwrite)

    def recalibrated(self) -> Plane:
        """With the pixel size and place that its layer has now."""
        return replace(
            self,
            layer_geometry=_geometry(self.layer, self.full_shape, self.spanned, self.from_file),
            name=self.layer.name,
        )

    def geometry(self) -> Geometry:
        """That of the labels of all planes: the stack's axes, then depth, rows and columns."""
        return self.layer_geometry.take(self.source.label_axes)

    def own_geometry(self) -> Geometry:
        """That of this plane or volume alone."""
        return self.layer_geometry.starting_at(self.origin.tolist()).take(self.spanned)

    def placement(self, whole_stack: bool = False, site: Sequence[int] | int = 1) -> dict[str, Any]:
        """Layer arguments that put an array from `embed` over this plane; `site` is its cell in pixels."""
        cells = np.ones(len(self.axes), int)
        cells[self.spanned] = site
        return world.placement_over(self.layer, self.full_shape, self.origin * (not whole_stack), cells)

    def _without_channels(self) -> tuple[list[int], range]:
        """Where the spanned axes are among those that are not channels, and where they are in a result."""
        plain = self.axes.replace("C", "")
        return [plain.index(self.axes[axis]) for axis in self.spanned], range(-len(self.spanned), 0)

    def embed(self, array: Array) -> Array:
        """A copy of an array of this shape, or of a whole (..., H, W) stack, with the layer's dimensions."""
        in_layer, in_result = self._without_channels()
        array = np.moveaxis(array[(None,) * (len(self.axes.replace("C", "")) - array.ndim)], in_result, in_layer)
        if "C" not in self.axes:
            return array.copy()
        axis = self.axes.index("C")
        return np.expand_dims(array, axis).repeat(self.full_shape[axis], axis)

    @property
    def stack_shape(self) -> tuple[int, ...]:
        """That of the labels of all planes."""
        return (*(size for size, letter in zip(self.full_shape, self.axes, strict=True) if letter == "Z"), *self.shape)

    def gather(self, shown: Array) -> Array:
        """From the order of the layer's axes, less any of channels, to that of a result."""
        return np.moveaxis(shown, *self._without_channels())

    def extract(self, shown: Array, original: Array) -> Array:
        """Undo `embed(original)` after the user has painted on it, on whichever channel was in view."""
        result = original.astype(np.result_type(original, shown))
        for copy in np.moveaxis(shown, self.axes.index("C"), 0) if "C" in self.axes else [shown]:
            painted = self.gather(copy).reshape(original.shape)
            np.copyto(result, painted, where=painted != original)
        return result


def _with_meaning(source: Source, origin: Origin, n_axes: int) -> Source:
    """The file says whether a fourth channel is alpha; without one, it is as napari shows it."""
    if origin.geometry is None:
        rgba = len(source.axes) > n_axes and source.n_channels == 4
        return replace(source, coding=Coding(alpha=(3,) * rgba))
    coding = origin.coding
    if origin.reread and len(source.axes) > n_axes and source.n_channels == 4:
        coding = Coding(alpha=(3,))
    elif source.axes.find("C") != (-1 if origin.channel_axis is None else origin.channel_axis):
        coding = replace(coding, alpha=(), no_data=None if isinstance(coding.no_data, tuple) else coding.no_data)
    return replace(source, coding=coding, gaps=origin.gaps if tuple(source.data.shape) == origin.shape else None)


def _geometry(layer: Any, shape: tuple[int, ...], spanned: list[int], origin: Origin) -> Geometry:
    """The file's, unless the user has calibrated or moved the layer. A place on the map always holds."""
    own = world.layer_geometry(layer, shape)
    if not np.allclose([own.axes[axis].step for axis in spanned], 1):  # scaled, so no longer in pixels
        axes = (replace(one, unit=one.unit or "unit") if at in spanned else one for at, one in enumerate(own.axes))
        own = replace(own, axes=tuple(axes))
    if origin.geometry is None or shape != origin.shape[: layer.ndim]:
        return own
    file = origin.geometry.take(range(layer.ndim))
    if [file.axes[axis].name for axis in spanned[-2:]] != ["y", "x"]:  # the map and the turn are for those two
        file = replace(file, geotags={}, orientation=1, crs="" if file.on_map else file.crs)
    if origin.opened_at is None:
        untouched = world.is_unplaced(layer)
    else:
        same_units = world.symbols(layer) == [axis.unit if get_unit_name(axis.unit) else "" for axis in file.axes]
        untouched = same_units and np.allclose(world.own_matrix(layer), origin.opened_at, rtol=1e-9, atol=0)
    if file.on_map or untouched:
        return file
    axes = (
        replace(mine, name=mine.name or its.name, kind=its.kind if mine.kind == OTHER else mine.kind)
        for mine, its in zip(own.axes, file.axes, strict=True)
    )
    return replace(own, axes=tuple(axes), orientation=file.orientation)
