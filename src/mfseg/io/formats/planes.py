"""An array on its way to a file: its axes in the format's order, read a few planes at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.image.geometry import SPACE, Axis, Geometry

_SLAB_VALUES = 2**26


@dataclass(frozen=True)
class Planes:
    """`order` gives the axis of `data` behind each axis of `geometry`; None stands for one of length 1."""

    data: Any
    geometry: Geometry
    order: tuple[int | None, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else int(self.data.shape[axis]) for axis in self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.data.dtype).newbyteorder("=")

    def stacked(self, order: Sequence[int]) -> Planes:
        """Return the planes with these axes before rows and columns. Any that is left out must have length 1."""
        order = [*order, len(self.order) - 2, len(self.order) - 1]
        return Planes(self.data, self.geometry.take(order), tuple(self.order[axis] for axis in order))

    def depth_last(self) -> Planes:
        """Return the planes with depth just before the rows. It has length 1 if there is none."""
        stack = range(len(self.order) - 2)
        depth = self.geometry.depth_among(stack)
        if depth is None:
            longer = replace(self, geometry=self.geometry.after(Axis("z", SPACE)), order=(None, *self.order))
            return longer.stacked([*(axis + 1 for axis in stack), 0])
        return self.stacked([*(axis for axis in stack if axis != depth), depth])

    def __iter__(self) -> Iterator[Array]:
        """Yield each plane in turn. They are fetched in slabs, since a chunk of `data` may span many."""
        stack = [axis for axis in self.order[:-2] if axis is not None]
        key: list[Any] = [0] * (self.data.ndim - 2)
        if not stack:
            yield np.asarray(self.data[(*key, ...)], self.dtype)
            return
        thickness = max(_SLAB_VALUES // math.prod(self.shape[-2:]), 1)
        for index in np.ndindex(*(self.data.shape[axis] for axis in stack[:-1])):
            for first in range(0, self.data.shape[stack[-1]], thickness):
                for axis, part in zip(stack, (*index, slice(first, first + thickness)), strict=True):
                    key[axis] = part
                yield from np.asarray(self.data[tuple(key)], self.dtype)

    def copy_to(self, target: Any) -> None:
        for index, plane in zip(np.ndindex(self.shape[:-2]), self, strict=True):
            target[(*index, ...)] = plane
