"""Each image's layer of scribbles, and the brush that paints on it."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from mfseg.widget.layers.owned import OVER, role
from mfseg.widget.panels.layer_choice import LayerChoice


class Scribbles(QObject):
    """The Scribbles list follows the Image list, and painting on another image's scribbles chooses that image."""

    painted = Signal(int)  # on release, with the label
    changed = Signal()  # which images have scribbles, or what the brush holds

    def __init__(self, parent: Any, viewer: Any, image: LayerChoice, scribbles: LayerChoice) -> None:
        super().__init__(parent)
        self._viewer, self._image, self._choice = viewer, image, scribbles
        self._layers: dict[Any, Any] = {}  # by the image's unique_id
        self._hidden: set[Any] = set()  # the unique_ids of layers that we hid
        # napari gives the brush's outline a background box, which stays where the pointer last painted. Drawing
        # that box again after the last layer was deleted crashes in glDrawArrays.
        if (outline := viewer.canvas.overlays.get("_brush_circle")) is not None:
            outline.box = False
        image.changed.connect(self._follow_image)
        scribbles.changed.connect(self._adopt_choice)
        viewer.layers.selection.events.active.connect(self._on_change)
        viewer.layers.events.removed.connect(self._on_removal)

    def of(self, image: Any) -> Any:
        return None if image is None else self._layers.get(image.unique_id)

    def painted_images(self) -> list[Any]:
        return [layer for layer in self._viewer.layers if layer.unique_id in self._layers]

    def attach(self, image: Any, layer: Any) -> None:
        self._layers[image.unique_id] = layer
        if role(layer) == "scribbles":
            layer.metadata[OVER] = str(image.unique_id)
        layer.events.paint.connect(self._on_paint)
        for event in (layer.events.mode, layer.events.selected_label):
            event.connect(self._on_change)
        if image == self._image.layer and layer != self._choice.layer:
            self._choice.choose(layer)
        self.changed.emit()

    def in_hand(self) -> int | None:
        """The label that the brush would paint on this image's scribbles; 0 is the eraser."""
        layer = self._choice.layer
        if layer is None or self._viewer.layers.selection.active != layer:
            return None
        return {"paint": int(layer.selected_label), "erase": 0}.get(layer.mode)

    def pick_up(self, label: int | None) -> None:
        """None puts the brush down."""
        layer = self._choice.layer
        if label is not None:
            layer.visible = True
            self._viewer.layers.selection.active = layer
        if label:
            layer.selected_label = label
        layer.mode = "pan_zoom" if label is None else "paint" if label else "erase"

    def bring_into_view(self, image: Any, channels: list[Any]) -> None:
        """Hide the images that cover it or show around it, and our layers on others; undo that for its own."""
        layers, own = list(self._viewer.layers), str(image.unique_id)
        for position, layer in enumerate(layers):
            other = isinstance(layer, Image) and not role(layer) and layer not in (image, *channels)
            in_the_way = other and _is_in_the_way(layer, image, position > layers.index(image))
            if in_the_way or layer.metadata.get(OVER, own) != own:
                if layer.visible:
                    layer.visible = False
                    self._hidden.add(layer.unique_id)
            elif layer == image or layer.unique_id in self._hidden:
                self._hidden.discard(layer.unique_id)
                if not layer.visible and role(layer) != "advice":
                    layer.visible = True

    def _follow_image(self) -> None:
        self._choice.choose(self.of(self._image.layer))
        self.changed.emit()

    def _adopt_choice(self) -> None:
        image, layer = self._image.layer, self._choice.layer
        if image is not None and layer is not None:
            self.attach(image, layer)
        elif image is not None:
            self._layers.pop(image.unique_id, None)
            self.changed.emit()

    def _on_removal(self, event: Any) -> None:
        gone = event.value
        self._layers = {key: one for key, one in self._layers.items() if one != gone and key != gone.unique_id}
        self.changed.emit()

    def _on_paint(self, event: Any) -> None:
        owners = [image for image in self.painted_images() if self.of(image) == event.source]
        if owners and self._image.layer not in owners:
            self._image.choose(owners[0])
        if owners:
            self.painted.emit(int(event.source.selected_label) * (event.source.mode != "erase"))

    def _on_change(self, event: Any) -> None:
        self.changed.emit()


def _is_in_the_way(other: Any, image: Any, above: bool) -> bool:
    (low, high), (own_low, own_high) = (layer.extent.world[:, -2:] for layer in (other, image))
    overlaps = (low < own_high).all() and (own_low < high).all()
    return bool(overlaps and (above or not np.allclose([low, high], [own_low, own_high])))
