"""An image of any size and axis order, read one window of one plane at a time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mfseg.compute import Array

Index = tuple[int, ...]
Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))


@dataclass(frozen=True)
class Geometry:
    """Where the pixels lie; copied from an input to its outputs."""

    pixel_size: tuple[float, float] | None = None  # height, width
    unit: str = "pixel"
    geotags: Mapping[int, Any] = field(default_factory=dict)  # GeoTIFF tags by code


@dataclass(frozen=True)
class Source:
    """`data` is anything with a shape that can be sliced. `axes` has one letter for each of its axes:
    Y, X, C for channels, and Z for each axis along which planes are stacked.
    """

    data: Any
    axes: str
    no_data: float | None = None
    has_alpha: bool = False
    geometry: Geometry = field(default_factory=Geometry)
    mask: Any = None  # the shape of one plane or of the whole stack

    def __post_init__(self) -> None:
        if self.mask is None:
            return
        allowed = self.shape, (*self.stack_shape, *self.shape)
        if tuple(self.mask.shape) not in allowed:
            raise ValueError(
                f"The shape of the mask is {tuple(self.mask.shape)}, but the image's is {allowed[1]}. They must match."
            )

    @classmethod
    def of_array(cls, data: Any, channel_axis: int | None, mask: Any = None) -> Source:
        """The last two axes other than the channels are the plane; any before them are the stack."""
        return cls(as_array(data), axes_of(tuple(np.shape(data)), channel_axis), mask=as_array(mask))

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape[self.axes.index("Y")], self.data.shape[self.axes.index("X")]

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return tuple(size for size, axis in zip(self.data.shape, self.axes, strict=True) if axis == "Z")

    def loaded(self) -> Source:
        """In memory, if the format would otherwise be decoded whole for every window."""
        return self if getattr(self.data, "windowed", True) else replace(self, data=self.data[...])

    def indices(self) -> list[Index]:
        return list(np.ndindex(self.stack_shape))

    def key(self, index: Index, window: Window) -> tuple[Any, ...]:
        """The subscript of `data` for a window of one plane."""
        position, plane = iter(index), {"Y": window[0], "X": window[1], "C": slice(None)}
        return tuple(next(position) if axis == "Z" else plane[axis] for axis in self.axes)

    def mask_window(self, index: Index, window: Window) -> Any:
        return None if self.mask is None else self.mask[window if len(self.mask.shape) == 2 else (*index, *window)]

    def read(self, index: Index = (), window: Window = WHOLE) -> Array:
        """An (H, W, C) masked array."""
        return self.decode(self.data[self.key(index, window)], self.mask_window(index, window))

    def decode(self, raw: Any, mask: Any) -> Array:
        """Put a raw window in (H, W, C) order, and mask no-data, transparent and excluded pixels."""
        raw = raw.compute() if hasattr(raw, "compute") else raw  # np.asarray would drop a dask array's mask
        axes = self.axes.replace("Z", "")
        pixels = np.ma.asarray(raw if "C" in axes else raw[..., None])
        pixels = pixels.transpose([(axes + "C").index(axis) for axis in "YXC"])
        missing: Any = (
            np.ma.getmaskarray(pixels).any(axis=2) if np.ma.is_masked(pixels) else np.zeros(pixels.shape[:2], bool)
        )
        values = pixels.data
        if self.has_alpha:
            missing |= values[..., -1] == 0
            values = values[..., :-1]
        if self.no_data is not None:
            with np.errstate(over="ignore"):  # the tag is text, and may be just outside float32's range
                marker = values.dtype.type(self.no_data) if values.dtype.kind == "f" else self.no_data
            missing |= (values == marker).all(axis=2)
        if mask is not None:
            missing |= ~(np.asarray(mask) > 0)
        return np.ma.masked_array(
            values, np.broadcast_to(missing[..., None], values.shape) if missing.any() else np.ma.nomask
        )


def as_array(data: Any) -> Any:
    """Lists become arrays; lazy arrays stay lazy."""
    return data if data is None or hasattr(data, "shape") else np.asarray(data)


def axes_of(shape: tuple[int, ...], channel_axis: int | None) -> str:
    n_spatial = len(shape) - (channel_axis is not None)
    if n_spatial < 2 or (channel_axis is not None and not -len(shape) <= channel_axis < len(shape)):
        channels = "" if channel_axis is None else f" with channels on axis {channel_axis}"
        raise ValueError(f"An array of shape {shape}{channels} holds no 2-D plane.")
    axes = [*"Z" * (n_spatial - 2), "Y", "X"]
    if channel_axis is not None:
        axes.insert(channel_axis % len(shape), "C")
    return "".join(axes)
