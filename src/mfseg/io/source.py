"""An image of any size and axis order, read one window of one plane at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import CHANNEL, OTHER, SPACE, TIME, Axis, Geometry, X, Y, Z
from mfseg.io.coding import Coding
from mfseg.io.decoding import Mirrored
from mfseg.io.limits import MAX_CHANNELS, MAX_PLANES, MAX_VALUES, check_limit
from mfseg.notices import Notice

Index = tuple[int, ...]
Window = tuple[slice, ...]  # a slice for each axis of a plane, or of a volume
WHOLE: Window = (slice(None), slice(None))
# As tifffile and the microscopes' libraries letter them. S stands for the samples of a colour.
AXES_BY_LETTER = {"X": X, "Y": Y, "Z": Z, "T": Axis("t", TIME), "C": Axis("c", CHANNEL), "S": Axis("s", CHANNEL)}
# For each EXIF and TIFF orientation: the stored axes to reverse. From 5 on, rows and columns are exchanged too.
_MIRRORED = {2: "X", 3: "YX", 4: "Y", 5: "", 6: "Y", 7: "YX", 8: "X"}


@dataclass(frozen=True)
class Source:
    """`data` is anything with a shape that can be sliced. `axes` gives the part that each of its axes plays:
    Y, X, C for channels, Z for each axis along which planes are stacked, and ? until that is settled.
    """

    data: Any
    axes: str
    coding: Coding = field(default_factory=Coding)
    data_geometry: Geometry | None = None  # with an axis for each of `data`
    gaps: Any = None  # sliced like `data`; True where the file marks pixels as missing apart from their values
    mask: Any = None  # the shape of one plane or of the whole stack
    notices: tuple[Notice, ...] = ()  # choices made in reading that the user should know of
    stack_order: tuple[int, ...] = ()  # the stack's axes in another order than that of `data`
    no_volume: str = ""  # why the planes are not a volume, if the file says so
    channel_names: tuple[str, ...] = ()  # as the file lists them, with an empty one for a channel that has none

    def __post_init__(self) -> None:
        if self.mask is None:
            return
        given = tuple(self.mask.shape)
        whole = (*(size for size, axis in zip(self.data.shape, self.axes, strict=True) if axis == "Z"), *self.shape)
        if squeezed(given) not in (squeezed(self.shape), squeezed(whole)):
            raise ValueError(f"The shape of the mask is {given}, but the image's is {whole}. They must match.")

    @classmethod
    def of_array(cls, data: Any, channel_axis: int | None, mask: Any = None) -> Source:
        """Wrap an array. The last two axes other than the channels are the plane, and any before them are the stack."""
        data = as_array(data)
        return cls(data, axes_of(tuple(data.shape), channel_axis), mask=as_array(mask)).checked("The array")

    def checked(self, name: str) -> Source:
        check_limit(name, [self.n_channels], MAX_CHANNELS, "channels", "If they are planes, give --stack.")
        check_limit(name, self.stack_shape, MAX_PLANES, "planes", "Segment it in parts.")
        if 0 in tuple(self.data.shape):
            raise ValueError(f"{name} has shape {tuple(self.data.shape)}, so it holds no pixels.")
        return self

    def check_window(self, shape: tuple[int, ...]) -> None:
        """Refuse to hold a plane or tile of this shape with all its channels."""
        advice = "Segment it in smaller tiles: --tile-size, or mfseg.segment_tiled."
        check_limit("One plane or tile", [*shape, self.n_channels], MAX_VALUES, "values (pixels × channels)", advice)

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape[self.axes.index("Y")], self.data.shape[self.axes.index("X")]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(notice.message for notice in self.notices)

    @property
    def spacing(self) -> None:
        """Planes are segmented one by one, unlike `Volumes`."""

    @property
    def n_channels(self) -> int:
        return int(self.data.shape[self.axes.index("C")]) if "C" in self.axes else 1

    @property
    def is_interleaved(self) -> bool:
        """Whether the channels are the samples of a colour, and not images of their own."""
        axis = self.axes.find("C")
        return axis == len(self.axes) - 1 or (axis >= 0 and self.described().axes[axis].name == "s")

    @property
    def stack_axes(self) -> list[int]:
        stacked = [axis for axis, letter in enumerate(self.axes) if letter == "Z"]
        return [stacked[position] for position in self.stack_order] or stacked

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[axis] for axis in self.stack_axes)

    @property
    def n_planes(self) -> int:
        return math.prod(self.stack_shape)

    @property
    def label_axes(self) -> list[int]:
        return [*self.stack_axes, self.axes.index("Y"), self.axes.index("X")]

    def described(self) -> Geometry:
        """Return `data_geometry`, with what the part of an axis tells where the file told nothing."""
        geometry = self.data_geometry or Geometry((Axis(),) * len(self.axes))
        kinds = {"Y": SPACE, "X": SPACE, "C": CHANNEL}
        axes = tuple(
            replace(axis, name=axis.name or letter.lower(), kind=kinds[letter])
            if axis.kind == OTHER and letter in kinds
            else axis
            for axis, letter in zip(geometry.axes, self.axes, strict=True)
        )
        if geometry.on_map and "Y" in self.axes:  # ground areas depend on how far the map reaches
            geometry = replace(geometry, header={**geometry.header, "plane": self.shape})
        return replace(geometry, axes=axes)

    @property
    def geometry(self) -> Geometry:
        """The geometry of the labels: the stack's axes, then rows and columns."""
        return self.described().take(self.label_axes)

    def upright(self) -> Source:
        """Turn the image as the file asks viewers to. Map programs ignore that, so a map stays as it is stored."""
        geometry = self.described()
        if geometry.orientation not in _MIRRORED or geometry.on_map:
            return self
        mirrored = tuple(self.axes.index(letter) for letter in _MIRRORED[geometry.orientation])
        axes = self.axes
        described = list(geometry.axes)
        if geometry.orientation >= 5:
            axes = axes.translate(str.maketrans("YX", "XY"))
            for letter in "YX":
                described[axes.index(letter)] = replace(described[axes.index(letter)], name=letter.lower())
        note = f"The image was rotated or mirrored as its EXIF orientation ({geometry.orientation}) asks."
        return replace(
            self,
            data=Mirrored(self.data, mirrored),
            gaps=None if self.gaps is None else Mirrored(self.gaps, mirrored),
            axes=axes,
            data_geometry=replace(geometry, axes=tuple(described), orientation=1),
            notices=(*self.notices, Notice("turned", note, "info")),
        )

    def with_marks(self) -> Source:
        """Return the image with its data bar as data, as the setting marks="keep" asks."""
        if not isinstance(self.gaps, DataBar):
            return self
        return replace(
            self, gaps=None, notices=tuple(notice for notice in self.notices if notice.code != "marks-left-out")
        )

    def loaded(self) -> Source:
        """Return the image in memory, if the format would otherwise be decoded whole for every window."""
        return self if getattr(self.data, "windowed", True) else replace(self, data=self.data[...])

    def holding(self, data: Any, mask: Any) -> Source:
        return replace(self, data=data, mask=mask)

    def indices(self) -> list[Index]:
        return list(np.ndindex(self.stack_shape))

    def key(self, index: Index, window: Window) -> tuple[Any, ...]:
        """Return the subscript of `data` for a window of one plane."""
        position = dict(zip(self.stack_axes, index, strict=True))
        plane = {"Y": window[0], "X": window[1], "C": slice(None)}
        return tuple(position[axis] if letter == "Z" else plane[letter] for axis, letter in enumerate(self.axes))

    def mask_window(self, index: Index, window: Window) -> Any:
        if self.mask is None:
            return None
        stacked = sorted(zip(self.stack_axes, index, strict=True))
        parts = [*((self.data.shape[axis], at) for axis, at in stacked), *zip(self.shape, window, strict=True)]
        needed = [part for size, part in parts if size > 1][-len(squeezed(self.mask.shape)) :]
        return self.mask[tuple(needed.pop(0) if size > 1 else 0 for size in self.mask.shape)]

    def read(self, index: Index = (), window: Window = WHOLE) -> Array:
        """Read a window of one plane as an (H, W, C) masked array."""
        key = self.key(index, window)
        gaps = None if self.gaps is None else self.gaps[key]
        return self.decode(self.data[key], self.mask_window(index, window), gaps)

    def decode(self, raw: Any, mask: Any, gaps: Any = None) -> Array:
        """Put a raw window in (H, W, C) order, and mask no-data, transparent and excluded pixels."""
        pixels = self._channels_last(raw)
        values, missing = self.coding.decode(np.ma.getdata(pixels))
        if np.ma.is_masked(pixels):
            missing |= np.ma.getmaskarray(pixels).any(axis=2)
        if gaps is not None:
            missing |= self._channels_last(gaps).any(axis=2)
        if mask is not None:
            missing |= ~(np.asarray(mask) > 0)
        return np.ma.masked_array(
            values, np.broadcast_to(missing[..., None], values.shape) if missing.any() else np.ma.nomask
        )

    def _channels_last(self, raw: Any) -> Array:
        axes = self.axes.replace("Z", "")
        pixels = in_memory(raw)
        return (pixels if "C" in axes else pixels[..., None]).transpose([(axes + "C").index(axis) for axis in "YXC"])


@dataclass(frozen=True)
class DataBar:
    """The `gaps` of an image whose instrument says that its rows from `top` on hold a data bar."""

    shape: tuple[int, ...]
    axis: int
    top: int

    def __getitem__(self, key: Any) -> Array:
        rows = np.indices(self.shape, sparse=True)[self.axis]
        return np.array(np.broadcast_to(rows >= self.top, self.shape)[key])


def as_stored(upright: Array, orientation: int) -> Array:
    """Undo `Source.upright` on the last two axes."""
    turned = upright.swapaxes(-2, -1) if orientation >= 5 else upright
    return np.flip(turned, tuple("YX".index(letter) - 2 for letter in _MIRRORED.get(orientation, "")))


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(int(size) for size in shape if size != 1)


def in_memory(data: Any) -> Array:
    """Return any kind of array as a NumPy one, with its mask if it has one."""
    data = data.compute() if hasattr(data, "compute") else data  # np.asarray would drop a dask array's mask
    return data if np.ma.isMaskedArray(data) else np.asarray(data)


def as_array(data: Any) -> Any:
    """Turn a list into an array, and leave a lazy array lazy."""
    if hasattr(data, "dims") and getattr(data, "chunks", None):  # xarray around dask
        return data.data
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


def frame_layout(n_frames: int, height: int, width: int, n_channels: int) -> tuple[tuple[int, ...], str]:
    """Return the shape and axes of frames with interleaved channels. One frame, or one channel, gets no axis."""
    sizes = {"Z": n_frames, "Y": height, "X": width, "C": n_channels}
    kept = {axis: size for axis, size in sizes.items() if size > 1 or axis in "YX"}
    return tuple(kept.values()), "".join(kept)


def with_channels_last(geometry: Geometry) -> Geometry:
    """Return the geometry of the same array with interleaved channels."""
    return geometry.after(AXES_BY_LETTER["C"]).take([*range(1, len(geometry.axes) + 1), 0])


def parts_of(geometry: Geometry) -> str:
    """Return the letters of a `Source` whose file names its axes."""
    names = [axis.name.lower() for axis in geometry.axes]
    kinds = [axis.kind for axis in geometry.axes]
    plane = [axis for axis, kind in enumerate(kinds) if kind == SPACE][-2:]
    if "y" in names and "x" in names:
        plane = [names.index("y"), names.index("x")]
    letters = ["Z" if len(plane) == 2 else "?"] * len(names)
    if CHANNEL in kinds:
        letters[kinds.index(CHANNEL)] = "C"
    if len(plane) == 2:
        letters[plane[0]], letters[plane[1]] = "YX"
    return "".join(letters)
