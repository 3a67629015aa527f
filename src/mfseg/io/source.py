"""An image of any size and axis order, which is read one window of one plane at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import OTHER, Axis, Geometry
from mfseg.io.axes import AXES_BY_LETTER, assign_roles
from mfseg.io.coding import Coding
from mfseg.io.decoding import Mirrored
from mfseg.io.limits import MAX_CHANNELS, MAX_PLANES, MAX_VALUES, check_limit
from mfseg.notices import Notice

Index = tuple[int, ...]
"""The position of one plane in a stack, or of one volume among several."""
Window = tuple[slice, ...]
"""A slice for each axis of a plane, or of a volume."""
WHOLE_PLANE: Window = (slice(None), slice(None))

# For each EXIF and TIFF orientation but the upright one, the stored axes to reverse.
_MIRRORED_ROLES = {2: "X", 3: "YX", 4: "Y", 5: "", 6: "Y", 7: "YX", 8: "X"}
_TRANSPOSING_ORIENTATIONS = (5, 6, 7, 8)  # These also exchange rows and columns.


@dataclass(frozen=True)
class Source:
    """A stored array, with all that is needed to read it as planes of data. Every reader returns one."""

    data: Any  # anything with a shape that can be sliced
    axes: str  # the role of each axis of `data`: Y, X, C, Z or ?, as `mfseg.io.axes` explains
    coding: Coding = field(default_factory=Coding)
    data_geometry: Geometry | None = None  # with an axis for each of `data`
    gaps: Any = None  # sliced like `data`; True where the file marks pixels as missing apart from their values
    mask: Any = None  # positive where pixels are analysed; the shape of one plane or of the whole stack
    notices: tuple[Notice, ...] = ()  # the choices made in reading that the user should know of
    stack_order: tuple[int, ...] = ()  # the order of the stack's axes, if it is not that of `data`
    no_volume: str = ""  # why the planes are not a volume, if the file says so
    channel_names: tuple[str, ...] = ()  # as the file lists them, with an empty one for a channel that has none

    def __post_init__(self) -> None:
        if self.mask is not None:
            stored_stack_shape = [self.data.shape[axis] for axis in sorted(self.stack_axes)]
            check_mask_shape(self.mask, [self.shape, (*stored_stack_shape, *self.shape)])

    @classmethod
    def of_array(cls, data: Any, channel_axis: int | None, mask: Any = None) -> Source:
        """Wrap an array. The last two axes other than the channels are the plane, and any before them are the stack."""
        data = as_array(data)
        roles = assign_roles(tuple(data.shape), channel_axis)
        return cls(data, roles, mask=as_array(mask)).checked("The array")

    def checked(self, name: str) -> Source:
        """Return this image, unless it is empty or has too many channels or planes."""
        check_limit(name, [self.n_channels], MAX_CHANNELS, "channels", "If they are planes, give --stack.")
        check_limit(name, self.stack_shape, MAX_PLANES, "planes", "Segment it in parts.")
        if 0 in self.data.shape:
            raise ValueError(f"{name} has shape {tuple(self.data.shape)}, so it holds no pixels.")
        return self

    def check_window(self, shape: tuple[int, ...]) -> None:
        """Refuse a plane or tile of this shape if it is too large to hold with all its channels."""
        advice = "Segment it in smaller tiles: --tile-size, or mfseg.segment_tiled."
        check_limit("One plane or tile", [*shape, self.n_channels], MAX_VALUES, "values (pixels × channels)", advice)

    @property
    def shape(self) -> tuple[int, int]:
        """The height and width of one plane."""
        return self.data.shape[self.axes.index("Y")], self.data.shape[self.axes.index("X")]

    @property
    def notes(self) -> tuple[str, ...]:
        """The messages of the notices."""
        return tuple(map(str, self.notices))

    @property
    def spacing(self) -> None:
        """None, because planes are segmented one by one. `Volumes` has the spacing of its voxels here."""

    @property
    def n_channels(self) -> int:
        """The number of stored channels, with any alpha."""
        if "C" not in self.axes:
            return 1
        return int(self.data.shape[self.axes.index("C")])

    @property
    def is_interleaved(self) -> bool:
        """Whether the channels are the samples of a colour, and not images of their own."""
        if "C" not in self.axes:
            return False
        return self.axes.endswith("C") or self.describe_axes().axes[self.axes.index("C")].name == "s"

    @property
    def stack_axes(self) -> list[int]:
        """The axes of `data` along which planes are stacked, in the order of an `Index`."""
        stored_axes = [axis for axis, role in enumerate(self.axes) if role == "Z"]
        if self.stack_order:
            return [stored_axes[position] for position in self.stack_order]
        return stored_axes

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[axis] for axis in self.stack_axes)

    @property
    def n_planes(self) -> int:
        return math.prod(self.stack_shape)

    @property
    def label_axes(self) -> list[int]:
        """The axes of `data` that its labels have: those of the stack, then rows and columns."""
        return [*self.stack_axes, self.axes.index("Y"), self.axes.index("X")]

    @property
    def geometry(self) -> Geometry:
        """The geometry of the labels."""
        return self.describe_axes().take(self.label_axes)

    def describe_axes(self) -> Geometry:
        """Return the geometry of `data`. Rows, columns and channels that the file left unnamed are named by role."""
        geometry = self.data_geometry or Geometry((Axis(),) * len(self.axes))
        axes = []
        for axis, role in zip(geometry.axes, self.axes, strict=True):
            if axis.kind == OTHER and role in "YXC":
                axis = replace(axis, name=axis.name or role.lower(), kind=AXES_BY_LETTER[role].kind)
            axes.append(axis)
        if geometry.on_map and "Y" in self.axes:  # Ground areas depend on how far the map reaches.
            geometry = replace(geometry, header={**geometry.header, "plane": self.shape})
        return replace(geometry, axes=tuple(axes))

    def turn_upright(self) -> Source:
        """Turn the image as the file asks viewers to. Map programs ignore that, so a map stays as it is stored."""
        geometry = self.describe_axes()
        orientation = geometry.orientation
        if orientation not in _MIRRORED_ROLES or geometry.on_map:
            return self
        roles = self.axes
        axes = list(geometry.axes)
        if orientation in _TRANSPOSING_ORIENTATIONS:
            roles = roles.translate(str.maketrans("YX", "XY"))
            for role in "YX":
                axis = roles.index(role)
                axes[axis] = replace(axes[axis], name=role.lower())
        mirrored = self.mirror([self.axes.index(role) for role in _MIRRORED_ROLES[orientation]])
        text = f"The image was rotated or mirrored as its EXIF orientation ({orientation}) asks."
        return replace(
            mirrored,
            axes=roles,
            data_geometry=replace(geometry, axes=tuple(axes), orientation=1),
            notices=(*self.notices, Notice("turned", text, "info")),
        )

    def mirror(self, axes: Sequence[int]) -> Source:
        """Return the image with these axes of `data` reversed. Its geometry is left as it is."""
        gaps = self.gaps
        if gaps is not None:
            gaps = Mirrored(gaps, tuple(axes))
        return replace(self, data=Mirrored(self.data, tuple(axes)), gaps=gaps)

    def keep_data_bar(self) -> Source:
        """Return the image with its data bar as data, as the setting marks="keep" asks."""
        if not isinstance(self.gaps, DataBar):
            return self
        notices = tuple(notice for notice in self.notices if notice.code != "marks-left-out")
        return replace(self, gaps=None, notices=notices)

    def loaded(self) -> Source:
        """Return the image in memory, if its format would otherwise be decoded whole for every window."""
        if getattr(self.data, "windowed", True):
            return self
        return replace(self, data=self.data[...])

    def with_arrays(self, data: Any, mask: Any) -> Source:
        """Return the same description with other arrays behind it."""
        return replace(self, data=data, mask=mask)

    def indices(self) -> list[Index]:
        """List the index of every plane."""
        return list(np.ndindex(self.stack_shape))

    def make_key(self, index: Index, window: Window) -> tuple[Any, ...]:
        """Return the subscript of `data` for a window of one plane, with all its channels."""
        key: list[Any] = [slice(None)] * len(self.axes)
        for axis, part in zip(self.label_axes, (*index, *window), strict=True):
            key[axis] = part
        return tuple(key)

    def read_mask(self, index: Index, window: Window) -> Any:
        """Read the mask in a window of one plane. Return None if there is no mask."""
        if self.mask is None:
            return None
        key = self.make_key(index, window)
        mask_axes = sorted(self.stack_axes) + self.label_axes[-2:]  # A mask's stack is in the order of `data`.
        return slice_mask(self.mask, [self.data.shape[axis] for axis in mask_axes], [key[axis] for axis in mask_axes])

    def read(self, index: Index = (), window: Window = WHOLE_PLANE) -> Array:
        """Read a window of one plane as an (H, W, C) masked array."""
        key = self.make_key(index, window)
        gaps = None if self.gaps is None else self.gaps[key]
        return self.decode(self.data[key], self.read_mask(index, window), gaps)

    def decode(self, stored: Any, mask: Any, gaps: Any = None) -> Array:
        """Put a stored window in (H, W, C) order, and mask its no-data, transparent and excluded pixels."""
        pixels = self._move_channels_last(stored)
        values, missing = self.coding.decode(np.ma.getdata(pixels))
        if np.ma.is_masked(pixels):
            missing |= np.ma.getmaskarray(pixels).any(axis=2)
        if gaps is not None:
            missing |= self._move_channels_last(gaps).any(axis=2)
        if mask is not None:
            missing |= ~(np.asarray(mask) > 0)
        return mask_pixels(values, missing)

    def _move_channels_last(self, window: Any) -> Array:
        pixels = load_array(window)
        roles = self.axes.replace("Z", "")
        if "C" not in roles:
            pixels = pixels[..., None]
            roles += "C"
        return pixels.transpose([roles.index(role) for role in "YXC"])


@dataclass(frozen=True)
class DataBar:
    """The `gaps` of an image whose instrument says that its rows from `top` on hold a data bar."""

    shape: tuple[int, ...]
    row_axis: int
    top: int

    def __getitem__(self, key: Any) -> Array:
        rows = np.indices(self.shape, sparse=True)[self.row_axis]
        return np.array(np.broadcast_to(rows >= self.top, self.shape)[key])


def check_mask_shape(mask: Any, shapes: Sequence[tuple[int, ...]]) -> None:
    """Refuse a mask that has none of these shapes, of which the last is the whole image's. Axes of 1 are ignored."""
    if squeeze_shape(mask.shape) not in map(squeeze_shape, shapes):
        raise ValueError(
            f"The shape of the mask is {tuple(mask.shape)}, but the image's is {shapes[-1]}. They must match."
        )


def slice_mask(mask: Any, image_shape: Sequence[int], key: Sequence[Any]) -> Any:
    """Apply an image's subscript to its mask, which may lack leading axes, and may differ in axes of length 1."""
    parts = [part for size, part in zip(image_shape, key, strict=True) if size > 1]
    own_parts = iter(parts[-len(squeeze_shape(mask.shape)) :])
    return mask[tuple(next(own_parts) if size > 1 else 0 for size in mask.shape)]


def mask_pixels(values: Array, missing: Array) -> Array:
    """Return (..., C) values as a masked array, in which every channel of a `missing` pixel is masked."""
    if not missing.any():
        return np.ma.masked_array(values)
    return np.ma.masked_array(values, np.broadcast_to(missing[..., None], values.shape))


def undo_orientation(upright: Array, orientation: int) -> Array:
    """Undo `Source.turn_upright` on the last two axes."""
    if orientation in _TRANSPOSING_ORIENTATIONS:
        upright = upright.swapaxes(-2, -1)
    mirrored_axes = [{"Y": -2, "X": -1}[role] for role in _MIRRORED_ROLES.get(orientation, "")]
    return np.flip(upright, tuple(mirrored_axes))


def squeeze_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a shape without its axes of length 1."""
    return tuple(int(size) for size in shape if size != 1)


def load_array(data: Any) -> Array:
    """Return any kind of array as a NumPy one, with its mask if it has one."""
    if hasattr(data, "compute"):  # `np.asarray` would drop the mask of a dask array.
        data = data.compute()
    if np.ma.isMaskedArray(data):
        return data
    return np.asarray(data)


def as_array(data: Any) -> Any:
    """Turn a list into an array, and leave a lazy array lazy."""
    if hasattr(data, "dims") and getattr(data, "chunks", None):  # This is xarray around dask.
        return data.data
    if data is None or hasattr(data, "shape"):
        return data
    return np.asarray(data)
