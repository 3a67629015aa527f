"""The image that outlines are drawn on, and which of its axes are depth and time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mfseg.image.geometry import OTHER, TIME, Axis, Geometry
from mfseg.io.source import Source

Plane = tuple[int | None, ...]
"""An index along each axis of a stack. None stands for all the planes along its axis."""


@dataclass(frozen=True)
class Canvas:
    """The shape and geometry of an image's labels: the stack's axes, then rows and columns."""

    shape: tuple[int, ...]
    geometry: Geometry = field(default_factory=Geometry)
    n_channels: int = 1  # those that ImageJ counts as pages of their own, which the colours of RGB are not

    @classmethod
    def of(cls, source: Source) -> Canvas:
        n_channels = 1 if source.is_interleaved else source.n_channels
        return cls((*source.stack_shape, *source.shape), source.geometry, n_channels)

    def find_plane(self, depth: int | None, time: int | None) -> Plane:
        """Return the plane at a depth and a time, which count from 0. None stands for all."""
        sizes = self.shape[:-2]
        depth_axis, time_axis, is_named = _find_axes(self.geometry, sizes)
        if not is_named and time_axis is None and time is not None and not depth:
            time_axis, depth_axis = depth_axis, None  # the only axis, and the image does not say what it is
        plane: list[int | None] = [None] * len(sizes)
        for word, axis, index in (("slice", depth_axis, depth), ("frame", time_axis, time)):
            size = 1 if axis is None else sizes[axis]
            if index is not None and not 0 <= index < size:
                raise ValueError(f"an outline lies on {word} {index + 1}, and the image has {size} {word}(s)")
            if axis is not None:
                plane[axis] = index
        return tuple(plane)

    def find_page(self, page: int) -> Plane:
        """Return the plane of one of ImageJ's pages, which run from 0 through channels, then depth, then time."""
        sizes = self.shape[:-2]
        n_pages = math.prod(sizes) * self.n_channels
        if page >= n_pages:
            raise ValueError(f"an outline lies on plane {page + 1}, and the image has {n_pages} plane(s)")
        n_slices, n_frames = (1 if axis is None else sizes[axis] for axis in _find_axes(self.geometry, sizes)[:2])
        time, depth = divmod(page * n_slices * n_frames // n_pages, n_slices)
        return self.find_plane(depth, time)


def find_depth_and_time(plane: Sequence[int], geometry: Geometry) -> tuple[int, int]:
    """Return the depth and the time, from 0, of a plane of an image with this geometry."""
    axes = _find_axes(geometry, [2] * len(plane))[:2]
    if any(index for axis, index in enumerate(plane) if axis not in axes):
        raise ValueError("Outlines can lie only along depth and time, and the planes of this image follow otherwise.")
    depth, time = (0 if axis is None else int(plane[axis]) for axis in axes)
    return depth, time


def _find_axes(geometry: Geometry, sizes: Sequence[int]) -> tuple[int | None, int | None, bool]:
    """Return the stack's axes of depth and of time, and whether the image names the first.

    Of unnamed axes, the last is depth and the one before it time, as in ImageJ. Axes of length 1 are neither.
    """
    geometry = Geometry(((Axis(),) * len(sizes) + geometry.axes)[-len(sizes) - 2 :])  # its last axes are the labels'
    long_axes = [axis for axis, size in enumerate(sizes) if size > 1]
    depth_axis = geometry.depth_among(long_axes)
    by_kind = {geometry.axes[axis].kind: axis for axis in long_axes if axis != depth_axis}
    is_named = depth_axis is None or geometry.axes[depth_axis].kind != OTHER
    return depth_axis, by_kind.get(TIME, by_kind.get(OTHER)), is_named
