"""An image with all that is known of it: its pixels, its axes, its pixel size, what is left out, and its file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.acquisition import Acquisition
from mfseg.image.checks import check_size, normalise_spacing
from mfseg.image.geometry import Geometry
from mfseg.image.prepared import PreparedImage, prepare
from mfseg.image.units import Units
from mfseg.io.axes import append_channel_axis
from mfseg.io.formats.ngff import choose_stack_order
from mfseg.io.images import UnknownAxes, open_image, open_raw
from mfseg.io.outputs import write_image, write_volume
from mfseg.io.source import Index, Source, Window, as_array, check_mask_shape, squeeze_shape
from mfseg.io.volumes import (
    Volumes,
    apply_pixel_size,
    apply_voxel_size,
    as_volumes,
    check_pixel_size,
    get_leading_shape,
    parse_length_unit,
)
from mfseg.notices import Notice
from mfseg.settings import MAX_PIXELS, MAX_PROBABILITIES, Settings, class_count_range


@dataclass(frozen=True)
class Reading:
    """What the user says of how files are to be read. Whatever is left out is taken from each file."""

    channel_axis: int | None = None
    stack: bool = False  # whether extra axes are planes, and not channels
    series: int | None = None
    volume: bool = False  # whether planes that follow in depth are one volume
    spacing: tuple[float, ...] | None = None  # the size of a pixel or, with `volume`, of a voxel
    unit: str | None = None  # of `spacing`

    def normalise(self) -> Reading:
        """Check what a user gave. Return it with two steps for a pixel, or with `volume` and three for a voxel."""
        if self.unit is not None and self.spacing is None:
            raise ValueError("--unit is the unit of --spacing. Give both, or neither to use the file's.")
        parse_length_unit(self.unit or "")  # refuses one that is not of length
        is_voxel = self.spacing is not None and len(self.spacing) == 3
        if self.stack and (self.volume or is_voxel):
            raise ValueError(
                "--stack works plane by plane, but --volume, or --spacing with three numbers, works in 3-D. "
                "Give one or the other."
            )
        if self.spacing is None:
            return self
        if is_voxel:
            normalise_spacing(self.spacing)  # refuses steps that are not positive
            return replace(self, volume=True)
        if self.volume:
            raise ValueError("With --volume, --spacing takes three numbers: DZ DY DX.")
        if len(self.spacing) not in (1, 2):
            raise ValueError(f"--spacing takes one to three numbers, not {len(self.spacing)}.")
        pixel_size = (self.spacing[0], self.spacing[-1])
        check_pixel_size(pixel_size)
        return replace(self, spacing=pixel_size)


@dataclass(frozen=True)
class Image:
    """One or more planes, or one or more volumes. Each of these *parts* is segmented as a whole.

    No pixel is read until it is asked for.
    """

    name: str
    parts: Source | Volumes
    stored: Source  # the axes as the file lays them out, which is what masks are aligned with
    path: Path | None = None
    series: int | None = None
    level: int = 0  # of the file's pyramid
    downsampling: float = 1.0  # the pixels of level 0 along one of this level's

    @classmethod
    def open(cls, path: Path, reading: Reading, marks: str = "auto") -> Image:
        """Read a file's header. `marks` is the setting of that name."""
        image = cls.of_source(path.name, _open_source(path, reading, marks), reading)
        return replace(image, path=path, series=reading.series)

    @classmethod
    def of_array(cls, array: Any, channel_axis: int | None = None, spacing: Sequence[float] | None = None) -> Image:
        """Wrap a NumPy, dask or Zarr array. With `spacing`, its last three axes in space are a volume."""
        reading = Reading() if spacing is None else Reading(volume=True, spacing=tuple(spacing))
        return cls.of_source("The array", Source.of_array(array, channel_axis), reading)

    @classmethod
    def of_source(cls, name: str, source: Source, reading: Reading) -> Image:
        """Give a source the user's pixel size, and divide it into planes or volumes."""
        if not reading.volume:
            source = apply_pixel_size(source, reading.spacing, reading.unit, name)
            return cls(name, source, source)
        if reading.spacing is None:
            return cls(name, as_volumes(source, name), source)
        return cls(name, apply_voxel_size(source, reading.spacing, reading.unit, name), source)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one plane or volume."""
        return self.parts.shape

    @property
    def ndim(self) -> int:
        """2 for planes, and 3 for volumes."""
        return len(self.shape)

    @property
    def label_shape(self) -> tuple[int, ...]:
        """The shape of the labels of all parts."""
        return *get_leading_shape(self.parts), *self.shape

    @property
    def n_parts(self) -> int:
        return math.prod(get_leading_shape(self.parts))

    @property
    def part_name(self) -> str:
        """The word for one part: "plane" or "volume"."""
        return "plane" if self.ndim == 2 else "volume"

    @property
    def middle_index(self) -> Index:
        """The index of the middle plane or volume, which stands for the image in pictures."""
        return self.indices()[self.n_parts // 2]

    @property
    def geometry(self) -> Geometry:
        """The place of the labels of all parts."""
        return self.parts.geometry

    @property
    def spacing(self) -> tuple[float, float, float] | None:
        """The size of a voxel, or None for planes."""
        return self.parts.spacing

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The choices that were made in reading the image."""
        return self.parts.notices

    @cached_property
    def acquisition(self) -> Acquisition:
        """How the image was taken and stored. Finding this reads a few pixels."""
        pixel_size = self.geometry.spacing(self.ndim) or ()
        unit = self.geometry.axes[-1].unit if pixel_size else ""
        corner = self.read(self.indices()[0], (slice(0, 2),) * self.ndim)
        names = self.stored.channel_names
        if not (1 < len(names) == corner.shape[-1] and all(names)):
            names = ()
        return Acquisition(pixel_size, unit, corner.dtype.name, names, self.level, self.downsampling)

    def indices(self) -> list[Index]:
        """Return the index of each plane or volume."""
        return self.parts.indices()

    def read(self, index: Index, window: Window | None = None) -> Array:
        """Return one part, or a window of it, as a masked array with the channels last."""
        return self.parts.read(index, window or (slice(None),) * self.ndim)

    def read_whole(self, index: Index, settings: Settings) -> tuple[Array, Array | None]:
        """Return the pixels of one part and, apart from them, the user's mask, so that an error can blame the mask."""
        self.check_fits(settings)
        mask = self.parts.read_mask(index, (slice(None),) * self.ndim)
        return self.parts.with_arrays(self.parts.data, None).read(index), mask

    def prepare(
        self, index: Index, settings: Settings, units: Units | None = None, copy: bool = False
    ) -> PreparedImage:
        """Check and standardise one part, in its own units unless those of some classes are given."""
        pixels, mask = self.read_whole(index, settings)
        if copy:
            pixels = pixels.copy()
        return prepare(pixels, settings, mask, -1, units, self.spacing, acquisition=self.acquisition)

    def check_fits(self, settings: Settings) -> None:
        """Refuse, before any pixel is read, a part that is too large for memory or too small for the scales."""
        check_size(self.shape, settings)
        self.parts.check_window(self.shape)

    def needs_tiles(self, settings: Settings) -> bool:
        """Return whether one part is too large to be segmented whole."""
        fewest_classes, _ = class_count_range(settings)
        return math.prod(self.shape) > min(MAX_PIXELS, MAX_PROBABILITIES // fewest_classes)

    def loaded(self) -> Image:
        """Return the image in memory, if its format would otherwise be decoded whole for every window."""
        return replace(self, parts=self.parts.loaded())

    def part(self, index: Index) -> Image:
        """Return one plane or volume, in memory, as an image of its own."""
        corner = [*index, *[0] * self.ndim]
        geometry = self.geometry.starting_at(corner).take(range(len(index), len(corner)))
        source = Source(
            self.read(index),
            "YXC" if self.ndim == 2 else "ZYXC",
            data_geometry=append_channel_axis(geometry),
            notices=self.notices,
            channel_names=self.stored.channel_names,
        )
        if isinstance(self.parts, Volumes):
            return replace(self, parts=replace(self.parts, source=source, mask=None), stored=source)
        return replace(self, parts=source, stored=source)

    def within(self, mask: Any) -> Image:
        """Return the image with all that lies outside a mask left out.

        The mask has the shape of one plane, of one volume, or of the whole image as it is stored.
        """
        if mask is None:
            return self
        mask = as_array(mask)
        is_of_one_part = squeeze_shape(mask.shape) in (squeeze_shape(self.shape), squeeze_shape(self.shape[-2:]))
        if isinstance(self.parts, Volumes) and not is_of_one_part:
            check_mask_shape(mask, [self.stored.stack_shape + self.stored.shape])
            stack_order = list(self.parts.source.stack_order)
            if stack_order != sorted(stack_order):  # Depth was moved behind the other axes.
                mask = self.arrange(np.asarray(mask))
        return replace(self, parts=replace(self.parts, mask=mask))

    def in_store_order(self) -> Image:
        """Return the image with its planes in the order that OME-Zarr asks for. Volumes already have that."""
        if isinstance(self.parts, Volumes):
            return self
        return replace(self, parts=replace(self.parts, stack_order=choose_stack_order(self.geometry)))

    def arrange(self, labels: Array) -> Array:
        """Bring labels from the order of the stored axes into `label_shape`. One plane's labels hold for all."""
        shape = (*self.stored.stack_shape, *self.stored.shape)
        if labels.size == math.prod(shape):
            whole = labels.reshape(shape)
        else:
            whole = np.broadcast_to(labels, shape)
        if isinstance(self.parts, Volumes):
            return whole.transpose(*self.parts.source.stack_order, -2, -1)
        return whole

    def write_over(self, path: Path, values: Any, record: dict[str, Any], overwrite: bool) -> None:
        """Write labels or probabilities to a file that lies over this image."""
        write = write_image if self.ndim == 2 else write_volume
        write(path, values, self.geometry, record, overwrite)


def _open_source(path: Path, reading: Reading, marks: str) -> Source:
    """Open a file as `reading` says. The three unnamed axes of a volume are all in space, whatever their lengths."""
    try:
        return open_image(path.absolute(), reading.channel_axis, reading.stack, reading.series, marks)
    except UnknownAxes as error:
        if not reading.volume:
            raise
        shape = tuple(open_raw(path, reading.series).data.shape)
        if len(shape) == 3:
            return open_image(path.absolute(), stack=True, series=reading.series, marks=marks)
        raise UnknownAxes(
            f"{path.name} has shape {shape} and does not say what its axes are. Give --channel-axis if one "
            "holds channels, or else save it with named axes, such as an ImageJ hyperstack."
        ) from error
