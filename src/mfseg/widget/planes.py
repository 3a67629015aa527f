"""The 2-D plane of a layer that is in view, and how arrays on it map back into the viewer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mfseg.analysis.geometry import OTHER, Geometry
from mfseg.compute import Array
from mfseg.io.coding import Coding
from mfseg.io.source import Index, Source
from mfseg.widget import world
from mfseg.widget.channels import Joined
from mfseg.widget.origins import Origin, as_read_by_us, origin_of

_PYRAMID_PIXELS = 4096 * 4096  # the finest level within this size is used


@dataclass(frozen=True)
class Plane:
    """Holds no pixels until `source` is read, which a worker does. Equal planes show the same place."""

    layer: Any
    axes: str  # as in `Source`, for the layer's dimensions; a colour axis is not one of those
    index: Index
    level: int
    source: Source = field(compare=False)
    layer_geometry: Geometry = field(compare=False)  # with an axis for each of `axes`
    from_file: Origin = field(compare=False)
    n_layers: int = field(compare=False)  # that are used together as channels

    @classmethod
    def in_view(cls, layer: Any, dims: Any, channel_axis: int | None = None, channels: Sequence[Any] = ()) -> Plane:
        """`channel_axis` holds channels instead of planes, or else the layers in `channels` hold one each."""
        skipped = dims.ndim - layer.ndim
        order = [axis - skipped for axis in dims.order if axis >= skipped]
        displayed = sorted([axis for axis in order if axis != channel_axis][-2:])
        letters = ["C" if axis == channel_axis else "Z" for axis in range(layer.ndim)]
        letters[displayed[0]], letters[displayed[1]] = "YX"
        levels = world.levels_of(layer)
        small = [math.prod(data.shape[axis] for axis in displayed) <= _PYRAMID_PIXELS for data in levels]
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
        geometry = _geometry(layer, shape, displayed, origin)
        return cls(layer, axes, index, level, source, geometry, origin, len(channels) if joined else 1)

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def displayed(self) -> list[int]:
        return [self.axes.index("Y"), self.axes.index("X")]

    @property
    def n_planes(self) -> int:
        return self.source.n_planes

    @property
    def full_shape(self) -> tuple[int, ...]:
        return tuple(self.source.data.shape[: len(self.axes)])

    @property
    def origin(self) -> Array:
        """Data coordinates of the plane's first pixel."""
        position = iter(self.index)
        return np.array([next(position) if letter == "Z" else 0 for letter in self.axes], float)

    def describe(self) -> str:
        """What is segmented, if that is not simply the layer as it is seen."""
        parts = []
        if self.n_planes > 1:
            parts.append(f"the plane in view ({', '.join(map(str, self.index))}) of a stack of {self.n_planes}")
        if self.level:
            parts.append(f"pyramid level {self.level} ({self.shape[0]}×{self.shape[1]} pixels)")
        sentences = [f"Using {' at '.join(parts)}."] if parts else []
        if self.n_layers > 1:
            sentences.append(f"{self.n_layers} layers are used together as channels.")
        elif "C" in self.axes and "Z" in self.axes:
            sentences.append(f"Channels are on axis {self.axes.index('C')}.")
        return " ".join([*sentences, *self.from_file.notes])

    def readable(self) -> Source:
        """`source`, checked, and read as the command line would read its file. For a worker: it may open that."""
        if self.from_file.error:
            raise ValueError(self.from_file.error)
        self.source.checked(f"The layer “{self.layer.name}”").check_window(self.shape)
        return as_read_by_us(self.source, self.from_file.reread) if self.from_file.reread else self.source

    def geometry(self) -> Geometry:
        """That of the labels of all planes: the stack's axes, then rows and columns."""
        return self.layer_geometry.take(self.source.label_axes)

    def placement(self, whole_stack: bool = False, site: int = 1) -> dict[str, Any]:
        """Layer arguments that put an array from `embed` over this plane; `site` is its cell in pixels."""
        cells = np.array([site if letter in "YX" else 1 for letter in self.axes])
        return world.placement_over(self.layer, self.full_shape, self.origin * (not whole_stack), cells)

    def embed(self, array: Array) -> Array:
        """A copy of an (H, W) array, or of a whole (..., H, W) stack, with the layer's dimensions."""
        plain = self.axes.replace("C", "")
        array = array[(None,) * (len(plain) - array.ndim)]
        array = np.moveaxis(array, (-2, -1), (plain.index("Y"), plain.index("X")))
        if "C" not in self.axes:
            return array.copy()
        axis = self.axes.index("C")
        return np.expand_dims(array, axis).repeat(self.full_shape[axis], axis)

    def extract(self, shown: Array, original: Array) -> Array:
        """Undo `embed(original)` after the user has painted on it, on whichever channel was in view."""
        result = original.astype(np.result_type(original, shown))
        plain = self.axes.replace("C", "")
        for copy in np.moveaxis(shown, self.axes.index("C"), 0) if "C" in self.axes else [shown]:
            painted = np.moveaxis(copy, (plain.index("Y"), plain.index("X")), (-2, -1)).reshape(original.shape)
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


def _geometry(layer: Any, shape: tuple[int, ...], displayed: list[int], origin: Origin) -> Geometry:
    """The file's, unless the user has calibrated or moved the layer. A place on the map always holds."""
    own = world.layer_geometry(layer, shape)
    if not np.allclose([own.axes[axis].step for axis in displayed], 1):  # scaled, so no longer in pixels
        axes = (replace(one, unit=one.unit or "unit") if at in displayed else one for at, one in enumerate(own.axes))
        own = replace(own, axes=tuple(axes))
    if origin.geometry is None or shape != origin.shape[: layer.ndim]:
        return own
    file = origin.geometry.take(range(layer.ndim))
    if [file.axes[axis].name for axis in displayed] != ["y", "x"]:  # the map and the turn are for those two
        file = replace(file, geotags={}, orientation=1, crs="" if file.on_map else file.crs)
    opened_at = origin.opened_at
    untouched = world.is_unplaced(layer) if opened_at is None else np.allclose(world.own_matrix(layer), opened_at)
    if file.on_map or untouched:
        return file
    axes = (
        replace(mine, name=mine.name or its.name, kind=its.kind if mine.kind == OTHER else mine.kind)
        for mine, its in zip(own.axes, file.axes, strict=True)
    )
    return replace(own, axes=tuple(axes), orientation=file.orientation)
