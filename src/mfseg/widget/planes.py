"""The 2-D plane of a layer that is in view, and how arrays on it map back into the viewer."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine

from mfseg.compute import Array
from mfseg.io.images import open_raw
from mfseg.io.source import Geometry, Index, Source

_PYRAMID_PIXELS = 4096 * 4096  # the finest level within this size is used


@dataclass(frozen=True)
class Plane:
    """Holds no pixels until `source` is read, which a worker does. Equal planes show the same place."""

    layer: Any
    axes: str  # as in `Source`, for the layer's dimensions; a colour axis is not one of those
    index: Index
    level: int
    source: Source = field(compare=False)
    to_world: Array = field(compare=False)  # an affine matrix, from data coordinates at this level

    @classmethod
    def in_view(cls, layer: Any, dims: Any, channels: bool = False) -> Plane:
        """With `channels`, the last axis that is not displayed holds channels instead of planes."""
        skipped = dims.ndim - layer.ndim
        displayed = sorted([axis - skipped for axis in dims.order if axis >= skipped][-2:])
        letters = ["Z"] * layer.ndim
        letters[displayed[0]], letters[displayed[1]] = "YX"
        rgb = getattr(layer, "rgb", False)
        if channels and "Z" in letters and not rgb:
            letters["".join(letters).rindex("Z")] = "C"
        levels = list(layer.data) if layer.multiscale else [layer.data]
        small = [np.prod([data.shape[axis] for axis in displayed], dtype=float) <= _PYRAMID_PIXELS for data in levels]
        level = small.index(True) if any(small) else len(levels) - 1
        data, axes = levels[level], "".join(letters)
        factors = np.divide(levels[0].shape, data.shape)[: layer.ndim]

        origin = np.array(layer.data_to_world((factors - 1) / 2))
        to_world = np.eye(layer.ndim + 1)
        to_world[:-1, -1] = origin
        for axis, step in enumerate(np.diag(factors)):
            to_world[:-1, axis] = np.array(layer.data_to_world((factors - 1) / 2 + step)) - origin
        position = np.linalg.solve(to_world, [*dims.point[skipped:], 1])
        index = tuple(
            int(np.clip(round(position[axis]), 0, data.shape[axis] - 1))
            for axis, letter in enumerate(axes)
            if letter == "Z"
        )
        source = Source(data, axes + "C" * rgb, has_alpha=rgb and data.shape[-1] == 4)
        return cls(layer, axes, index, level, source, to_world)

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def displayed(self) -> list[int]:
        return [self.axes.index("Y"), self.axes.index("X")]

    @property
    def n_planes(self) -> int:
        return int(np.prod(self.source.stack_shape))

    @property
    def full_shape(self) -> tuple[int, ...]:
        return tuple(self.source.data.shape[: len(self.axes)])

    @property
    def origin(self) -> Array:
        """Data coordinates of the plane's first pixel."""
        position = iter(self.index)
        return np.array([next(position) if letter == "Z" else 0 for letter in self.axes], float)

    def describe(self) -> str:
        """What is segmented, if that is less than the whole layer."""
        parts = []
        if self.n_planes > 1:
            parts.append(f"the plane in view ({', '.join(map(str, self.index))}) of a stack of {self.n_planes}")
        if self.level:
            parts.append(f"pyramid level {self.level} ({self.shape[0]}×{self.shape[1]} pixels)")
        return f"Using {' at '.join(parts)}." if parts else ""

    def with_file_details(self) -> Source:
        """`source` with the no-data value and georeferencing of the layer's file, which napari drops."""
        source = replace(self.source, geometry=self.geometry())
        if path := self.layer.metadata.get("mfseg_path") or self.layer.source.path:
            with suppress(ValueError):
                file = open_raw(Path(path), keep_indices=False)
                same_grid = "Y" in file.axes and file.shape == self.shape and self.displayed[0] == len(self.axes) - 2
                if same_grid and (file.geometry.geotags or source.geometry.pixel_size is None):
                    source = replace(source, geometry=file.geometry)
                source = replace(source, no_data=file.no_data)
        return source

    def geometry(self) -> Geometry:
        """The size of a pixel in the layer's units; height × width is its area, even if sheared."""
        down, across = self.to_world[:-1, self.displayed].T
        width = float(np.linalg.norm(across))
        height = float(np.sqrt((down @ down) * (across @ across) - (down @ across) ** 2)) / width
        unit = self.layer.units[self.displayed[1]]
        name = "pixel" if str(unit) in ("pixel", "dimensionless") else f"{unit:~}".replace("μ", "µ")
        if name == "pixel":
            return Geometry() if np.allclose((height, width), 1) else Geometry((height, width), "unit")
        return Geometry((height, width), name)

    def placement(self, whole_stack: bool = False, site: int = 1) -> dict[str, Any]:
        """Layer arguments that put an array from `embed` over this plane; `site` is its cell in pixels."""
        layer = self.layer
        finest = layer.data[0] if layer.multiscale else layer.data
        factors = np.divide(finest.shape[: layer.ndim], self.full_shape)
        corner = np.zeros(layer.ndim) if whole_stack else self.origin * factors
        factors[self.displayed] *= site
        physical = CompositeAffine(layer.scale, layer.translate, rotate=layer.rotate, shear=layer.shear)
        return {
            "scale": layer.scale * factors,
            "translate": physical(corner + (factors - 1) / 2),
            "rotate": layer.rotate,
            "shear": layer.shear,
            "affine": layer.affine.affine_matrix,
            "units": layer.units,
        }

    def embed(self, array: Array) -> Array:
        """A copy of an (H, W) array, or of a whole (..., H, W) stack, with the layer's dimensions."""
        plain = self.axes.replace("C", "")
        array = array[(None,) * (len(plain) - array.ndim)]
        array = np.moveaxis(array, (-2, -1), (plain.index("Y"), plain.index("X")))
        if "C" not in self.axes:
            return array.copy()
        axis = self.axes.index("C")
        return np.expand_dims(array, axis).repeat(self.full_shape[axis], axis)
