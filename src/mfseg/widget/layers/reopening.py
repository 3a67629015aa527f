"""Saved labels come back as a Labels layer, where they were."""

from __future__ import annotations

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtCore import QObject, QTimer

from mfseg.io.images import open_raw
from mfseg.io.limits import MAX_MASK_VALUES, check_limit
from mfseg.io.names import stem
from mfseg.io.outputs import read_record
from mfseg.io.source import as_stored, squeezed
from mfseg.settings import MAX_STACK_PIXELS
from mfseg.widget.layers import world
from mfseg.widget.layers.colours import label_style, legend_in
from mfseg.widget.layers.lazy_data import lazy_layer_data
from mfseg.widget.layers.origins import origin_of
from mfseg.widget.layers.roles import SAVED, role


def labels_record(path: Path) -> dict[str, Any]:
    """The record of a file of our labels; empty for probabilities and for anyone else's file."""
    try:
        if not (record := read_record(path)):
            return {}
        source = open_raw(path)
    except ValueError:
        return {}
    return {} if "C" in source.axes else record


def labels_layer(path: Path, record: dict[str, Any], layers: Any = ()) -> tuple[Any, dict[str, Any]]:
    """The data and arguments of the layer. If the image that they were made from is in `layers`, they lie over it."""
    source = open_raw(path.absolute())
    shape = tuple(source.data.shape)
    large = math.prod(shape) > MAX_MASK_VALUES  # then shown in windows, and so not for painting
    data = lazy_layer_data(source, path.name)[0][..., 0] if large else source.data[...]
    data = data if large else np.array(data)  # Pillow's arrays cannot be painted on
    options = {"name": stem(path), "metadata": {"mfseg": {**record, "role": SAVED}}}
    legend = legend_in(record)
    if "layer" in record:
        try:
            saved = record["layer"]
            check_limit(path.name, saved["shape"], MAX_STACK_PIXELS, "pixels")
            others = [axis for axis in range(len(saved["shape"])) if axis not in saved["axes"]]
            data = data.transpose(np.argsort(saved["axes"]).tolist())
            for axis in others:
                data = np.expand_dims(data, axis).repeat(saved["shape"][axis], axis)
            return data, {**options, **label_style(legend, data.ndim), **world.from_json(saved)}
        except (KeyError, TypeError, IndexError) as error:
            raise ValueError(f"The position that is saved in {path.name} is damaged.") from error
    for image in layers:
        made_from = isinstance(image, Image) and not role(image) and is_named(image, record.get("source"))
        if made_from and not large and (over := _over(image, data)):
            return over[0], {**options, **label_style(legend, over[0].ndim), **over[1]}
    return data, {**options, **label_style(legend, data.ndim), **world.placement_of(source.geometry)}


def _over(image: Any, labels: Any) -> tuple[Any, dict[str, Any]] | None:
    """Labels from the command line on the grid of their image's layer, if they fit it."""
    shape, origin = world.shape_of(image), origin_of(image)
    if origin.geometry is not None:  # napari's reader does not turn an image upright
        labels = as_stored(labels, origin.geometry.orientation)
    without_channels = [1 if axis == origin.channel_axis else size for axis, size in enumerate(shape)]
    if squeezed(labels.shape) != squeezed(tuple(without_channels)):
        return None
    placement = world.placement_over(image, shape, np.zeros(len(shape)), np.ones(len(shape)))
    return np.broadcast_to(labels.reshape(without_channels), shape).copy(), placement


def is_named(image: Any, name: Any) -> bool:
    return isinstance(name, str) and (Path(image.source.path or "").name == name or image.name == stem(Path(name)))


def _was_changed(image: Any, path: Path) -> bool:
    return isinstance(image.data, np.ndarray) and not np.array_equal(image.data, open_raw(path).data[...])


class Reopener(QObject):
    """napari's own reader opens our labels as a grey image at the origin. This puts that right."""

    def __init__(self, parent: Any, viewer: Any) -> None:
        super().__init__(parent)
        self._viewer = viewer
        self._waiting: list[tuple[Any, Path, dict[str, Any]]] = []
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._convert)
        viewer.layers.events.inserted.connect(self._on_insert, position="first")
        for layer in viewer.layers:
            self._consider(layer)

    def _on_insert(self, event: Any) -> None:
        self._consider(event.value)

    def _consider(self, layer: Any) -> None:
        if not isinstance(layer, Image) or not layer.source.path or role(layer) or not world.is_unplaced(layer):
            return
        if record := labels_record(path := Path(layer.source.path)):
            layer.metadata["mfseg"] = {**record, "role": SAVED}
            self._waiting.append((layer, path, record))
            self._timer.start(0)  # napari is still adding the layer

    def _convert(self) -> None:
        layers, waiting, self._waiting = self._viewer.layers, self._waiting, []
        for image, path, record in waiting:
            try:
                if image not in layers or _was_changed(image, path):
                    continue
                data, options = labels_layer(path, record, layers)
                labels = Labels(data, **{**options, "name": image.name, "visible": image.visible})
            except ValueError as error:
                logging.getLogger("mfseg").warning("%s stays an image: %s", path.name, error)
                continue
            position = layers.index(image)
            layers.pop(position)
            layers.insert(position, labels)
