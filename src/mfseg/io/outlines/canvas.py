"""The image that outlines are drawn on, and which of its axes are depth and time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mfseg.image.geometry import OTHER, TIME, Axis, Geometry
from mfseg.io.source import Source
from mfseg.notices import format_count

Plane = tuple[int | None, ...]
"""An index along each axis of a stack. None stands for all the planes along its axis."""


class _StackAxes(NamedTuple):
    depth: int | None
    time: int | None
    is_depth_a_guess: bool


@dataclass(frozen=True)
class Canvas:
    """The shape and geometry of an image's labels: the stack's axes, then rows and columns."""

    shape: tuple[int, ...]
    geometry: Geometry = field(default_factory=Geometry)
    n_channels: int = 1  # those that ImageJ counts as pages of their own, which the colours of RGB are not

    @classmethod
    def of(cls, source: Source) -> Canvas:
        n_channels = 1 if source.is_interleaved else source.n_channels
        return cls(source.stack_shape + source.shape, source.geometry, n_channels)

    def find_plane(self, depth: int | None, time: int | None) -> Plane:
        """Return the plane at a depth and a time, which count from 0. None stands for all."""
        depth_axis, time_axis, is_depth_a_guess = _find_stack_axes(self.geometry, self.shape[:-2])
        if is_depth_a_guess and time_axis is None and time is not None and not depth:
            time_axis = depth_axis  # The image does not say what its only axis is, and the outline says time.
            depth_axis = None
        plane: list[int | None] = [None] * (len(self.shape) - 2)
        for word, axis, index in (("slice", depth_axis, depth), ("frame", time_axis, time)):
            size = self._get_size(axis)
            if index is not None and not 0 <= index < size:
                raise ValueError(f"an outline lies on {word} {index + 1}, and the image has {format_count(size, word)}")
            if axis is not None:
                plane[axis] = index
        return tuple(plane)

    def find_page(self, page: int) -> Plane:
        """Return the plane of one of ImageJ's pages, which run from 0 through channels, then depth, then time."""
        n_pages = math.prod(self.shape[:-2]) * self.n_channels
        if page >= n_pages:
            raise ValueError(f"an outline lies on plane {page + 1}, and the image has {format_count(n_pages, 'plane')}")
        axes = _find_stack_axes(self.geometry, self.shape[:-2])
        n_slices = self._get_size(axes.depth)
        pages_per_plane = n_pages // (n_slices * self._get_size(axes.time))
        time, depth = divmod(page // pages_per_plane, n_slices)
        return self.find_plane(depth, time)

    def _get_size(self, axis: int | None) -> int:
        return 1 if axis is None else self.shape[axis]


def find_depth_and_time(plane: Sequence[int], geometry: Geometry) -> tuple[int, int]:
    """Return the depth and the time, from 0, of a plane of an image with this geometry."""
    axes = _find_stack_axes(geometry, [2] * len(plane))  # The lengths are unknown, so every axis counts as long.
    depth = 0
    time = 0
    for axis, index in enumerate(map(int, plane)):
        if axis == axes.depth:
            depth = index
        elif axis == axes.time:
            time = index
        elif index:
            raise ValueError(
                "Outlines can lie only along depth and time, and this image has planes along another axis. "
                "Save the labels as an image instead."
            )
    return depth, time


def _find_stack_axes(geometry: Geometry, stack_shape: Sequence[int]) -> _StackAxes:
    """Find the stack's axes of depth and of time.

    Of unnamed axes, the last is depth and the one before it time, as in ImageJ. An axis of length 1 is neither.
    """
    # The geometry may have more or fewer leading axes than the labels.
    padded_axes = (Axis(),) * len(stack_shape) + geometry.axes
    axes = padded_axes[-len(stack_shape) - 2 :]
    long_axes = [axis for axis, size in enumerate(stack_shape) if size > 1]
    depth_axis = Geometry(axes).choose_depth_axis(long_axes)
    last_axis_by_kind = {axes[axis].kind: axis for axis in long_axes if axis != depth_axis}
    time_axis = last_axis_by_kind.get(TIME, last_axis_by_kind.get(OTHER))
    return _StackAxes(depth_axis, time_axis, depth_axis is not None and axes[depth_axis].kind == OTHER)
