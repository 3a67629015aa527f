"""Files as napari layers. Only DICOM is offered to napari, whose own reader fails on compressed files."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from mfseg.io.images import open_image
from mfseg.settings import MAX_PIXELS

_LENGTHS = ("nm", "µm", "um", "mm", "cm", "m")


def dicom_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """A series of files is left to napari, which stacks them."""
    if isinstance(path, list) and len(path) != 1:
        return None
    return lambda chosen: [image_layer(Path(chosen[0] if isinstance(chosen, list) else chosen))]


def image_layer(path: Path, channel_axis: int | None = None, stack: bool = False) -> tuple[Any, dict[str, Any], str]:
    source = open_image(path.absolute(), channel_axis, stack)
    lazy, axes = source.data, source.axes
    if np.prod(lazy.shape, dtype=float) > MAX_PIXELS and lazy.windowed:
        dtype = lazy[(slice(0, 1),) * len(axes)].dtype
        chunks = tuple({"Z": 1, "C": -1}.get(axis, 2048) for axis in axes)
        data = da.from_array(_Sliceable(lazy, dtype), chunks, name=False, meta=np.empty((0,) * len(axes), dtype))
    else:
        data = lazy[...]
    n_channels = data.shape[axes.index("C")] if "C" in axes else 0
    rgb = n_channels - source.has_alpha == 3 and data.dtype == np.uint8
    order = "ZYXC" if rgb else "ZCYX"
    data = data.transpose(sorted(range(len(axes)), key=lambda axis: order.index(axes[axis])))
    details = {"mfseg_path": str(path.absolute()), "mfseg_channels": n_channels > 0 and not rgb}
    options: dict[str, Any] = {"name": path.stem, "rgb": rgb, "metadata": details}
    if source.geometry.pixel_size and source.geometry.unit in _LENGTHS:
        others = data.ndim - 2 - rgb
        options["scale"] = (1,) * others + source.geometry.pixel_size
        options["units"] = ("pixel",) * others + (source.geometry.unit,) * 2
    return data, options, "image"


class _Sliceable:
    """What dask asks of an array."""

    def __init__(self, lazy: Any, dtype: Any) -> None:
        self._lazy, self.shape, self.dtype, self.ndim = lazy, lazy.shape, dtype, len(lazy.shape)

    def __getitem__(self, key: Any) -> Any:
        return self._lazy[key]
