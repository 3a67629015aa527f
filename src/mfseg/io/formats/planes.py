"""An array on its way to a file, with its axes in the format's order. It is read a few planes at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import Geometry, Z

_VALUES_PER_SLAB = 2**26


@dataclass(frozen=True)
class Planes:
    """A view of `data`, which may be lazy and larger than memory, with its stack's axes in another order.

    `order` gives the axis of `data` behind each axis of `geometry`. None stands for a new axis of length 1.
    """

    data: Any
    geometry: Geometry
    order: tuple[int | None, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else int(self.data.shape[axis]) for axis in self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.data.dtype).newbyteorder("=")

    def reorder_stack(self, stack_axes: Sequence[int]) -> Planes:
        """Return the planes with these axes before rows and columns. An axis that is left out must have length 1."""
        n_axes = len(self.order)
        axes = [*stack_axes, n_axes - 2, n_axes - 1]
        return Planes(self.data, self.geometry.take(axes), tuple(self.order[axis] for axis in axes))

    def move_depth_last(self) -> Planes:
        """Return the planes with depth just before the rows. If they have no depth, it is added with length 1."""
        planes = self
        depth_axis = self.geometry.choose_depth_axis(range(len(self.order) - 2))
        if depth_axis is None:
            planes = Planes(self.data, self.geometry.after(Z), (None, *self.order))
            depth_axis = 0
        other_axes = [axis for axis in range(len(planes.order) - 2) if axis != depth_axis]
        return planes.reorder_stack([*other_axes, depth_axis])

    def __iter__(self) -> Iterator[Array]:
        """Yield each plane in turn. They are fetched in slabs, since a chunk of `data` may span many."""
        stack_axes = [axis for axis in self.order[:-2] if axis is not None]
        key: list[Any] = [0] * (self.data.ndim - 2)
        if not stack_axes:
            yield np.asarray(self.data[(*key, ...)], self.dtype)
            return
        *outer_axes, slab_axis = stack_axes
        thickness = max(_VALUES_PER_SLAB // math.prod(self.shape[-2:]), 1)
        for index in np.ndindex(*(self.data.shape[axis] for axis in outer_axes)):
            for axis, position in zip(outer_axes, index, strict=True):
                key[axis] = position
            for start in range(0, self.data.shape[slab_axis], thickness):
                key[slab_axis] = slice(start, start + thickness)
                yield from np.asarray(self.data[tuple(key)], self.dtype)

    def copy_to(self, target: Any) -> None:
        """Fill an array of the same shape, which may be a dataset in a file, one plane at a time."""
        for index, plane in zip(np.ndindex(self.shape[:-2]), self, strict=True):
            target[(*index, ...)] = plane
