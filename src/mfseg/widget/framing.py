"""Keeps the viewer turned to what the session is about: its image, a point to check, or the places to paint next."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject

from mfseg.io.documents.tables import Row
from mfseg.io.volumes import NoVolume
from mfseg.models.supervised.advice import find_places_to_paint
from mfseg.session.pictures import Picture
from mfseg.session.viewing import LAYERS
from mfseg.widget.layers.camera import Rings, fit_to, turn_from_channels, turn_to_volume
from mfseg.widget.layers.channels import joined_layers
from mfseg.widget.layers.handles import layer_of
from mfseg.widget.layers.roles import OVER, is_image, role
from mfseg.widget.panels.controls import Seen
from mfseg.widget.stage import LayerStage

_POINT_RING = 7  # pixels across
_POINT_FIELD = 160  # pixels that are in view round a point
_ADVICE_RING = 1 / 12  # of the image's side


class Framing(QObject):
    def __init__(self, stage: LayerStage) -> None:
        super().__init__(stage)
        self._viewer = stage.viewer
        self._session = stage.session
        self._seen = Seen()
        self._hidden: set[Any] = set()  # the unique_ids of the layers that were hidden for another image's sake
        self._blinded: list[Any] = []  # the layers that a spot check hides
        self._is_turned = False
        self.advice = Rings(self._viewer, "where next")
        self.marker = Rings(self._viewer, "marker")
        self.shows_advice = False
        self.advised: Any = None  # the places that are ringed
        self._seen.is_new("picture", self._session.picture)
        self._viewer.dims.events.ndisplay.connect(self._on_dimensions)

    def refresh(self) -> None:
        picture = self._session.picture
        if picture is None or layer_of(picture.source) not in self._viewer.layers:
            return
        is_new = self._seen.is_new("picture", picture)
        if is_new:
            self.marker.hide()
            self.bring_into_view(picture)
        if self._seen.differs("axes", (picture, picture.channels, picture.scope, self._viewer.dims.ndisplay)):
            is_new |= self._turn(picture)
        layer = layer_of(picture.source)
        if self._seen.differs("place", (picture, *layer.scale, *layer.translate)) or is_new:
            self.fit()
        self._show_point()
        self._show_advice(picture)

    def fit(self) -> None:
        """Fill the canvas with the image, unless the view is on a point or an object."""
        picture = self._session.picture
        if picture and not self.marker.is_shown and layer_of(picture.source) in self._viewer.layers:
            fit_to(self._viewer, layer_of(picture.source))

    def bring_into_view(self, picture: Picture) -> None:
        """Hide the images that cover this one or show around it, and our layers on others. Undo that for its own."""
        image, layers = layer_of(picture.source), list(self._viewer.layers)
        fellows = joined_layers(image, layers) if picture.channels == LAYERS else [image]
        for position, layer in enumerate(layers):
            is_other = is_image(layer) and layer not in fellows
            is_in_the_way = is_other and _is_in_the_way(layer, image, position > layers.index(image))
            if is_in_the_way or layer.metadata.get(OVER, str(image.unique_id)) != str(image.unique_id):
                if layer.visible:
                    layer.visible = False
                    self._hidden.add(layer.unique_id)
            elif layer == image or layer.unique_id in self._hidden:
                self._hidden.discard(layer.unique_id)
                layer.visible = role(layer) != "advice"
        selection = self._viewer.layers.selection
        if selection.active is not None and not selection.active.visible:  # no painting on what cannot be seen
            selection.active = image

    def visit_object(self, view: Any, row: Row, pixel_length: float) -> None:
        width = max(1.3 * row["length"] / pixel_length, 10)
        self.marker.visit(view, [row[axis] for axis in "zyx"[-len(view.shape) :]], width, max(4 * width, 150))

    def _on_dimensions(self, event: Any) -> None:
        """Whoever looks at a stack in 3-D means the volume."""
        picture = self._session.picture
        if picture and self._viewer.dims.ndisplay == 3 and picture.run is None and not picture.reviewed:
            with suppress(NoVolume):
                picture.source.view(True, picture.channels)
                picture.scope = "volume"
        self._session.changed.emit()

    def _turn(self, picture: Picture) -> bool:
        dims = self._viewer.dims
        if self._is_turned:
            dims.order = tuple(range(dims.ndim))
        with suppress(ValueError):
            view: Any = picture.view()
            turn_to_volume(dims, view)
            self._is_turned = turn_from_channels(dims, view)
        return self._is_turned

    def _show_point(self) -> None:
        checker = self._session.checker
        if checker.is_asking:  # whatever is drawn meanwhile is hidden too
            for layer in self._viewer.layers:
                if layer.visible and (role(layer) or not isinstance(layer, Image)) and layer != self.marker.layer:
                    layer.visible = False
                    self._blinded.append(layer)
        point: Any = checker.point()
        if self._seen.differs("point", point) and point:
            self._viewer.dims.ndisplay = 2
            self._viewer.layers.selection.active = point[0].layer  # no brush is left in hand
            self.marker.visit(point[0], point[1], _POINT_RING, _POINT_FIELD)
        if self._seen.differs("asking", checker.is_asking) and not checker.is_asking:
            self.marker.hide()
            for layer in self._blinded:
                layer.visible = True
            self._blinded = []

    def _show_advice(self, picture: Picture) -> None:
        run = picture.run
        if not (self.shows_advice and run):
            self.advice.hide()
            self.advised = None
            self._seen.is_new("advice", None)
        elif run.result and self._seen.is_new("advice", run.result):
            view: Any = run.view
            self.advised = find_places_to_paint(
                run.result.uncertainty, run.inputs[0][1], spacing=view.spacing, labels=run.labels
            )
            self.advice.show(view, self.advised, _ADVICE_RING * float(np.sqrt(np.prod(view.shape[-2:]))))


def _is_in_the_way(other: Any, image: Any, is_above: bool) -> bool:
    (low, high), (own_low, own_high) = (layer.extent.world[:, -2:] for layer in (other, image))
    overlaps = (low < own_high).all() and (own_low < high).all()
    return bool(overlaps and (is_above or not np.allclose([low, high], [own_low, own_high])))
