"""Files as napari layers, read as the command line reads them: images, our own labels, and masks."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Labels, Layer

from mfseg._jit import Array
from mfseg.io.axes import append_channel_axis
from mfseg.io.images import open_image, open_raw, read_planes
from mfseg.io.limits import MAX_MASK_VALUES, MAX_TILES, check_limit
from mfseg.io.masks.meaning import MaskOptions, decide_meaning
from mfseg.io.masks.reading import Tell
from mfseg.io.masks.stored import draw_outlines, read_stored
from mfseg.io.names import get_stem, holds_outlines
from mfseg.io.outlines.canvas import Canvas
from mfseg.io.outputs import read_record
from mfseg.io.source import Source, squeeze_shape, undo_orientation
from mfseg.sampling.legend import Legend
from mfseg.settings import MAX_PIXELS, MAX_STACK_PIXELS
from mfseg.widget.layers import world
from mfseg.widget.layers.origins import ORIGIN, Origin, find_file, find_origin
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.roles import SAVED, is_image, make_labels_over, read_legend, style_labels

LayerData = tuple[Any, dict[str, Any], str]
"""What napari makes a layer from: its array, its arguments, and "image" or "labels"."""
_CHUNK = 2048  # pixels along each side of the windows in which a large file is read


def read_file(path: Path, channel_axis: int | None = None, stack: bool = False, series: int | None = None) -> LayerData:
    """Read our own labels as labels, and anything else as an image."""
    record = read_labels_record(path)
    if record:
        return read_labels(path, record)
    return read_image(path, channel_axis, stack, series)


def make_layer(layer_data: LayerData) -> Any:
    """Make a layer. A grey image gets contrast limits that a few bright pixels, as in SAR, cannot spoil."""
    layer: Any = Layer.create(*layer_data)
    if is_image(layer) and isinstance(layer.data, np.ndarray) and not layer.rgb:
        sample = layer.data[..., ::7, ::7].real.astype(float)
        finite = sample[np.isfinite(sample)]
        low, high = np.quantile(finite, [0.005, 0.995]) if finite.size else (0, 0)
        if high > low:
            layer.contrast_limits = (low, high)
    return layer


# Images


def read_image(
    path: Path, channel_axis: int | None = None, stack: bool = False, series: int | None = None
) -> LayerData:
    """Read an image. Three channels of 8 bits are shown as colours, and any others get a slider."""
    source = open_image(path.absolute(), channel_axis, stack, series)
    gaps = None
    if math.prod(source.data.shape) > MAX_PIXELS and source.data.windowed:
        data = _read_lazily(source, path.name, np.ma.getdata)
        if source.coding.marks_missing or source.gaps is not None:
            gaps = _read_lazily(source, path.name, np.ma.getmaskarray)
    else:
        planes = read_planes(source)
        data = np.ma.getdata(planes)
        if np.ma.is_masked(planes):
            gaps = np.ma.getmaskarray(planes)

    last_axis = data.ndim - 1
    n_bands = data.shape[-1]
    is_rgb = n_bands == 3 and data.dtype == np.uint8
    order = list(range(last_axis))
    shown_channel_axis = None
    if n_bands > 1:
        shown_channel_axis = last_axis if is_rgb else last_axis - 2
        order.insert(shown_channel_axis, last_axis)

    def arrange(array: Any) -> Any:
        return (array if n_bands > 1 else array[..., 0]).transpose(order)

    data = arrange(data)
    geometry = append_channel_axis(source.geometry).take(order)
    placement = world.place_file(source.geometry if is_rgb else geometry)
    origin = Origin(
        shape=data.shape,
        geometry=geometry,
        channel_axis=shown_channel_axis,
        gaps=None if gaps is None else arrange(gaps),
        opened_at=world.compose_matrix(placement),
        notes=source.notes,
        no_volume=source.no_volume,
        path=path.absolute(),
        opening=(channel_axis, stack, series),
    )
    return data, {"name": get_stem(path), "rgb": is_rgb, "metadata": {ORIGIN: origin}, **placement}, "image"


def _read_lazily(source: Source, name: str, take: Callable[[Array], Array]) -> Any:
    """Return a dask array (..., H, W, C) of what `take` makes of each masked window of a file."""
    source.check_window(tuple(min(size, _CHUNK) for size in source.shape))
    check_limit(name, [source.n_planes, *(math.ceil(size / _CHUNK) for size in source.shape)], MAX_TILES, "tiles")
    corner = take(source.read(source.indices()[0], (slice(0, 1), slice(0, 1))))
    shape = (*source.stack_shape, *source.shape, corner.shape[-1])
    chunks = da.core.normalize_chunks((1,) * len(source.stack_shape) + (_CHUNK, _CHUNK, -1), shape)

    def read_chunk(block_info: Any) -> Array:
        *planes, rows, columns, _ = block_info[None]["array-location"]
        window = source.read(tuple(start for start, _ in planes), (slice(*rows), slice(*columns)))
        return take(window).reshape(block_info[None]["chunk-shape"])

    return da.map_blocks(read_chunk, chunks=chunks, meta=np.empty((0,) * len(shape), corner.dtype))


# Our own labels


def read_labels_record(path: Path) -> dict[str, Any]:
    """Return the record in a file of our labels. It is empty for probabilities, and for anyone else's file."""
    with suppress(ValueError):
        record = read_record(path)
        if record and "C" not in open_raw(path).axes:
            return record
    return {}


def read_labels(path: Path, record: dict[str, Any], layers: Any = ()) -> LayerData:
    """Read our own labels. They lie where they were saved from, or else over their image if that is in `layers`."""
    source = open_raw(path.absolute())
    images = [layer for layer in layers if is_image(layer) and is_named(layer, record.get("source"))]
    if math.prod(source.data.shape) > MAX_MASK_VALUES:
        data = _read_lazily(source, path.name, np.ma.getdata)[..., 0]
        images = []
    else:
        data = np.array(source.data[...])  # a copy, since Pillow's arrays cannot be painted on
    placement = world.place_file(source.geometry)
    if "layer" in record:
        data, placement = _restore_place(data, record["layer"], path.name)
    else:
        for image in images:
            fitted = _fit_to_image(data, image)
            if fitted is not None:
                data = fitted
                placement = world.get_placement(image)
                break
    options = {"name": get_stem(path), "metadata": {"mfseg": record | {"role": SAVED}}}
    return data, options | style_labels(read_legend(record), data.ndim) | placement, "labels"


def is_named(image: Any, file_name: Any) -> bool:
    """Return whether an image layer is the one that a record names as its source."""
    if not isinstance(file_name, str):
        return False
    return Path(image.source.path or "").name == file_name or image.name == get_stem(Path(file_name))


def _restore_place(labels: Any, saved: Any, name: str) -> tuple[Any, world.Placement]:
    """Undo what `Plane.make_labels_writer` did to the axes of labels, and return them with their placement."""
    try:
        check_limit(name, saved["shape"], MAX_STACK_PIXELS, "pixels")
        labels = labels.transpose(np.argsort(saved["axes"]).tolist())
        for axis, size in enumerate(saved["shape"]):
            if axis not in saved["axes"]:
                labels = np.expand_dims(labels, axis).repeat(size, axis)
        return labels, world.from_json(saved)
    except (KeyError, TypeError, IndexError) as error:
        raise ValueError(f"The position that is saved in {name} is damaged. Export the labels again.") from error


def _fit_to_image(labels: Array, image: Any) -> Array | None:
    """Return labels from the command line on the grid of their image's layer, or None if they do not fit it."""
    shape = world.get_shape(image)
    origin = find_origin(image)
    if origin.geometry:  # napari's reader does not turn an image upright
        labels = undo_orientation(labels, origin.geometry.orientation)
    one_channel = tuple(1 if axis == origin.channel_axis else size for axis, size in enumerate(shape))
    if squeeze_shape(labels.shape) != squeeze_shape(one_channel):
        return None
    return np.broadcast_to(labels.reshape(one_channel), shape).copy()


# Masks


def read_truth(path: Path, plane: Plane, legend: Legend, tell: Tell) -> Labels:
    """Read a mask or outlines as the truth of an image. It may cover the plane in view, or all planes."""
    origin = plane.origin
    file = find_file(plane.layer)
    image = open_image(file, *origin.opening or ()) if file and origin.geometry else None
    if image is None and holds_outlines(path):
        stored = draw_outlines(path, Canvas(plane.stack_shape, plane.stack_geometry), tell)
    else:
        stored = read_stored(path, image, tell)
    options = MaskOptions(unlabelled="ignore", ignore="none", names=legend.names, can_ask=False)  # scoring finds void
    labels = decide_meaning([stored], options, tell).apply(stored).classes
    if origin.geometry and origin.opening is None:  # napari's reader does not turn an image upright
        labels = undo_orientation(labels, origin.geometry.orientation)
    if not labels.any():
        raise ValueError(f"{path.name} is empty: every pixel is 0. Choose another mask.")
    for shape in (plane.stack_shape, plane.shape):
        if squeeze_shape(shape) == squeeze_shape(labels.shape):
            return make_labels_over(
                plane, plane.embed(labels.reshape(shape)), "truth", legend, f"{get_stem(path)} (truth)"
            )
    raise ValueError(f"{path.name} has shape {labels.shape}, but “{plane.layer.name}” has {plane.stack_shape}.")
