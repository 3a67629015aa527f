"""What becomes of a layer that has just been opened: the image in use, its labels, or its truth."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtCore import QObject, Signal

from mfseg.settings import limits
from mfseg.widget.layers import world
from mfseg.widget.layers.origins import file_of
from mfseg.widget.layers.owned import OVER, role
from mfseg.widget.layers.reopening import ROLE as SAVED_LABELS
from mfseg.widget.layers.reopening import is_named
from mfseg.widget.panels.controls import debounce
from mfseg.widget.requests import Requests


class Arrivals(QObject):
    image_opened = Signal()
    mask_opened = Signal(object)  # with its file

    def __init__(self, parent: Any, requests: Requests) -> None:
        super().__init__(parent)
        self._requests, self._image = requests, requests.settings.image
        self._masks: list[Any] = []
        self.timer = debounce(parent, 0, self._hand_over_masks)  # once napari has finished adding a layer
        requests.viewer.layers.events.inserted.connect(self._on_insert)
        for layer in requests.viewer.layers:
            self._join(layer)

    def _on_insert(self, event: Any) -> None:
        layer, current = event.value, self._image.layer
        if layer not in self._image.layers:
            self._join(layer)
        elif current is not None and current != layer and _is_mask_of(layer, current):
            self._masks.append(layer)
            self.timer.start()
        elif layer.blending not in ("additive", "minimum"):  # as napari shows the later channels of one image
            self._image.choose(layer)
            self.image_opened.emit()

    def _join(self, layer: Any) -> None:
        """Labels go to the image that they name, and otherwise to the one in use if they are as large."""
        requests = self._requests
        if not isinstance(layer, Labels) or (owner := self._owner(layer)) is None:
            return
        if role(layer) == "truth":
            layer.metadata[OVER] = str(owner.unique_id)
            requests.truth_by_image.assign(owner, layer)
        elif role(layer) == SAVED_LABELS:
            layer.metadata[OVER] = str(owner.unique_id)
            requests.labels_by_image.assign(owner, layer)
        elif not role(layer) and layer.source.path and requests.labels_by_image.of(owner) is None:
            requests.labels_by_image.assign(owner, layer)

    def _owner(self, layer: Any) -> Any:
        images = [one for one in (self._image.layer, *reversed(self._image.layers)) if one is not None]
        if over := layer.metadata.get(OVER):
            return next((image for image in images if str(image.unique_id) == over), None)
        if source := layer.metadata.get("mfseg", {}).get("source"):
            return next((image for image in images if is_named(image, source)), None)
        alike = [image for image in images if _is_as_large(layer, image)]
        return next((image for image in alike if layer.name.startswith(image.name)), next(iter(alike), None))

    def _hand_over_masks(self) -> None:
        masks, self._masks = self._masks, []
        for layer in masks:
            layer.visible = False
            self.mask_opened.emit(file_of(layer))


def _is_mask_of(layer: Any, image: Any) -> bool:
    """napari opens a PNG mask as an image, and a nearly black one."""
    is_file = layer.source.path and _is_as_large(layer, image)
    return bool(is_file and _has_few_values(layer) and not _has_few_values(image))


def _is_as_large(layer: Any, image: Any) -> bool:
    return any(pair == world.shape_of(layer)[-2:] for pair in pairwise(world.shape_of(image)))


def _has_few_values(layer: Image) -> bool:
    data = layer.data
    if not isinstance(data, np.ndarray) or data.dtype.kind not in "biu":
        return False
    return len(np.unique(data.ravel()[:: data.size // 50_000 | 1])) <= limits("n_classes")[1] + 2
