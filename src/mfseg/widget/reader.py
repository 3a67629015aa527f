"""Files as napari layers, read as the command line reads them.

Only labels and the formats that napari lacks are offered to it: to claim every TIFF would make it ask which reader
to use each time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.image.geometry import CHANNEL, Axis
from mfseg.io.images import open_image, open_raw, read_planes
from mfseg.io.masks.reading import open_mask
from mfseg.io.masks.stored import read_stored
from mfseg.io.names import MICROSCOPE_SUFFIXES, stem, suffix_of
from mfseg.settings import MAX_PIXELS
from mfseg.widget.layers import world
from mfseg.widget.layers.lazy_data import lazy_layer_data
from mfseg.widget.layers.origins import KEY, Origin
from mfseg.widget.layers.reopening import labels_layer, labels_record

LayerData = tuple[Any, dict[str, Any], str]

# Other programs' files end in these too. A damaged file with any other suffix is claimed, so that its error shows.
_SHARED_SUFFIXES = (".map", ".rec", ".st", ".ali", ".h5", ".hdf5", ".hdf", ".he5", ".ima", *MICROSCOPE_SUFFIXES)


def image_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Read DICOM, the volume formats and the microscopes' own."""
    first = _first(path)
    is_ours = suffix_of(first) not in _SHARED_SUFFIXES or _opens(first)
    return _reader(path, file_layer) if is_ours else None


def labels_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Offered for names that end in "labels". A picture of that name is left to napari."""
    try:
        layer = _mask_layer(_first(path))
    except ValueError:
        return None
    return _reader(path, lambda _: layer)


def _first(path: str | list[str]) -> Path:
    return Path(path[0] if isinstance(path, list) else path)


def _opens(path: Path) -> bool:
    try:
        open_raw(path, series=0)
    except ValueError:
        return False
    return True


def _reader(path: str | list[str], layer_of: Callable[[Path], LayerData]) -> Callable[[Any], list[Any]] | None:
    """A series of files is left to napari, which stacks them."""
    if isinstance(path, list) and len(path) != 1:
        return None
    return lambda chosen: [layer_of(_first(chosen))]


def _mask_layer(path: Path) -> LayerData:
    if labels_record(path):
        return file_layer(path)
    source = open_mask(path)
    kept = [axis for axis, size in enumerate(source.stack_shape) if size > 1]
    geometry = source.geometry.take([*kept, len(source.stack_shape), len(source.stack_shape) + 1])
    return np.array(read_stored(path).values), {"name": stem(path), **world.placement_of(geometry)}, "labels"


def file_layer(
    path: Path, channel_axis: int | None = None, stack: bool = False, series: int | None = None
) -> LayerData:
    """Our own labels as Labels, and anything else as an image."""
    if record := labels_record(path):
        return *labels_layer(path, record), "labels"
    return image_layer(path, channel_axis, stack, series)


def image_layer(
    path: Path, channel_axis: int | None = None, stack: bool = False, series: int | None = None
) -> LayerData:
    source = open_image(path.absolute(), channel_axis, stack, series)
    if math.prod(source.data.shape) > MAX_PIXELS and source.data.windowed:
        data, gaps = lazy_layer_data(source, path.name)
    else:
        planes = read_planes(source)
        data, gaps = np.ma.getdata(planes), np.ma.getmaskarray(planes) if np.ma.is_masked(planes) else None
    n_axes, n_bands = data.ndim - 1, data.shape[-1]
    rgb = n_bands == 3 and data.dtype == np.uint8
    order = list(range(n_axes))
    if n_bands > 1:
        order.insert(n_axes if rgb else n_axes - 2, n_axes)

    def arranged(array: Any) -> Any:
        return (array if n_bands > 1 else array[..., 0]).transpose(order)

    data, gaps = arranged(data), None if gaps is None else arranged(gaps)
    geometry = source.geometry.after(Axis("c", CHANNEL)).take([(axis + 1) % (n_axes + 1) for axis in order])
    placement = world.placement_of(geometry.take(range(len(order) - rgb)))
    channels = order.index(n_axes) if n_bands > 1 else None
    origin = Origin(data.shape, geometry, channels, gaps=gaps, opened_at=world.matrix_of(placement), notes=source.notes)
    origin = replace(origin, path=path.absolute(), opening=(channel_axis, stack, series), no_volume=source.no_volume)
    return data, {"name": stem(path), "rgb": rgb, "metadata": {KEY: origin}, **placement}, "image"


def show_texture(layer: Any) -> None:
    """A few bright pixels, as in SAR, would otherwise leave the image black."""
    if isinstance(layer.data, np.ndarray) and not layer.rgb:
        sample = layer.data[..., ::7, ::7]
        if (finite := sample[np.isfinite(sample)].real.astype(float)).size:
            low, high = np.quantile(finite, [0.005, 0.995])
            if high > low:
                layer.contrast_limits = low, high
