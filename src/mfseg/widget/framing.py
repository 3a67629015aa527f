"""Keeps the viewer turned to what the session is about: its image, a point to check, or the places to paint next."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Image, Points
from qtpy.QtCore import QObject

from mfseg._jit import Array
from mfseg.io.volumes import NoVolume
from mfseg.models.supervised.advice import find_places_to_paint
from mfseg.session.pictures import Picture
from mfseg.widget.layers import roles, world
from mfseg.widget.layers.handles import get_layer
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.roles import OVER, RINGS, get_role
from mfseg.widget.panels.controls import Seen
from mfseg.widget.stage import LayerStage

_POINT_RING = 7  # pixels across
_LEAST_FIELD = 160  # pixels that are in view round a point or an object
_ADVICE_RING = 1 / 12  # of the image's side


class Rings:
    """One layer of yellow rings, which moves from image to image."""

    def __init__(self, layers: Any, name: str) -> None:
        self._layers = layers
        self._name = name
        self.layer: Any = None

    def show(self, plane: Plane, places: Any, size: float) -> None:
        """Draw rings of `size` pixels round places of a plane, on each of its channels."""
        points = plane.locate(places)
        if "C" in plane.axes:
            n_channels = plane.source.n_channels
            points = points.repeat(n_channels, axis=0)
            points[:, plane.axes.index("C")] = np.arange(len(points)) % n_channels
        layers = self._layers
        placement = plane.place(plane.full_shape)
        if self.layer not in layers or self.layer.ndim != len(plane.axes):
            self.hide()
            self.layer = Points(ndim=len(plane.axes), name=self._name, metadata={"mfseg": {"role": RINGS}}, **placement)
            roles.insert_result(layers, self.layer, plane.layer)
        elif self.layer is not layers[-1]:
            layers.move(layers.index(self.layer), len(layers))
        roles.set_over(self.layer, plane.layer)
        world.move_to(self.layer, placement)
        self.layer.data = points
        self.layer.selected_data = set()
        self.layer.visible = True
        if len(points):
            self.layer.size = size
            self.layer.face_color = "transparent"
            self.layer.border_color = "#ffff00"
            self.layer.border_width = 0.08

    def hide(self) -> None:
        if self.layer is not None:
            self.layer.visible = False


class Framing(QObject):
    """Moves the camera and the sliders, hides what is in the way, and draws the rings."""

    def __init__(self, stage: LayerStage) -> None:
        super().__init__(stage)
        self._viewer = stage.viewer
        self._session = stage.session
        self._seen = Seen()
        self._hidden: set[Any] = set()  # the unique_ids of the layers that were hidden for another image's sake
        self._blinded: list[Any] = []  # the layers that a spot check hides
        self._is_turned = False  # whether we have changed which axes the 2-D view shows
        self.advice = Rings(self._viewer.layers, "where next")
        self.marker = Rings(self._viewer.layers, "marker")
        self.shows_advice = False
        self.advised: Any = None  # the places that `advice` rings
        self._seen.is_new("picture", self._session.picture)  # opening the dock hides none of the user's layers
        self._viewer.dims.events.ndisplay.connect(self._on_dimensions)

    def refresh(self) -> None:
        picture = self._session.picture
        image = self._get_image()
        if picture is None or image is None:
            return
        must_fit = self._seen.differs("place", picture, *image.scale, *image.translate)
        if self._seen.is_new("marked", picture, picture.measured.objects) and not self._session.checker.is_asking:
            self.marker.hide()
        if self._seen.is_new("picture", picture):
            self.bring_into_view(picture)
        if self._seen.differs("axes", picture, picture.channels, picture.scope, self._viewer.dims.ndisplay):
            self._turn_to(picture)
            must_fit |= self._is_turned
        if must_fit:
            self.fit()
        self._show_point()
        self._show_advice(picture)

    def fit(self) -> None:
        """Fill the canvas with the image, unless the view is on a point or an object."""
        if self._get_image() is not None and not (self.marker.layer is not None and self.marker.layer.visible):
            self._zoom_to(self._get_image())

    def shows_whole_image(self) -> bool:
        image = self._get_image()
        if image is None or self._viewer.dims.ndisplay != 2:
            return False
        size_on_screen = np.ptp(self._find_corners(image), axis=0) * self._viewer.scene.camera.zoom
        return bool(np.all(size_on_screen <= self._viewer.canvas.size))

    def bring_into_view(self, picture: Picture) -> None:
        """Hide the images that cover this one or show round it, and our layers on others. Undo that for its own."""
        source: Any = picture.source
        image = source.layer
        channels = source.list_layers(picture.channels)
        layers = self._viewer.layers
        for position, layer in enumerate(layers):
            should_hide = OVER in layer.metadata and not roles.is_over(layer, image)
            if roles.is_image(layer) and layer not in channels:
                should_hide = _is_in_the_way(layer, image, is_above=position > layers.index(image))
            if should_hide and layer.visible:
                layer.visible = False
                self._hidden.add(layer.unique_id)
            elif not should_hide and not layer.visible and (layer is image or layer.unique_id in self._hidden):
                self._hidden.discard(layer.unique_id)
                layer.visible = get_role(layer) != RINGS
        active = layers.selection.active
        if active is not None and not active.visible:  # nobody should paint on what cannot be seen
            layers.selection.active = image

    def visit(self, plane: Plane, place: Sequence[float], ring_size: float) -> None:
        """Ring one place of a plane or volume, move the sliders to it, and zoom in on it."""
        self.marker.show(plane, [place], ring_size)
        dims = self._viewer.dims
        position = self._to_world(plane.layer, plane.locate([place]), plane.full_shape)[0]
        for axis, letter in enumerate(plane.axes, dims.ndim - len(plane.axes)):
            if letter != "C" and axis not in dims.displayed:
                dims.set_point(axis, position[axis])
        self._zoom_to(plane.layer)
        camera = self._viewer.scene.camera
        camera.center = position[list(dims.displayed)]
        camera.zoom *= max(min(plane.shape[-2:]) / max(4 * ring_size, _LEAST_FIELD), 1)

    def _get_image(self) -> Any:
        """Return the layer that is worked on, or None if there is none in the viewer."""
        picture = self._session.picture
        image = get_layer(picture and picture.source)
        return image if image in self._viewer.layers else None

    # The camera

    def _to_world(self, layer: Any, indices: Array, shape: world.Shape | None = None) -> Array:
        """Return rows of a layer's indices as positions along all the viewer's axes."""
        dims = self._viewer.dims
        matrix = world.compute_world_matrix(layer, dims, shape)
        positions = indices @ matrix[:-1, :-1].T + matrix[:-1, -1]
        return np.pad(positions, ((0, 0), (dims.ndim - layer.ndim, 0)))

    def _find_corners(self, layer: Any) -> Array:
        """Return a layer's first and last pixel in the world, along the axes that are shown."""
        return self._to_world(layer, layer.extent.data)[:, self._viewer.dims.displayed]

    def _zoom_to(self, layer: Any) -> None:
        """Fill the canvas with this layer alone: napari fits all layers, and hidden ones may be far larger."""
        viewer = self._viewer
        viewer.reset_view()
        corners = self._find_corners(layer)
        own_size = np.ptp(corners, axis=0)
        if viewer.dims.ndisplay == 2 and own_size.all():
            whole_size = np.ptp(viewer.layers.extent.world[:, viewer.dims.displayed], axis=0)
            viewer.scene.camera.center = corners.mean(axis=0)
            viewer.scene.camera.zoom *= float(np.min(whole_size / own_size))

    def _turn_to(self, picture: Picture) -> None:
        """Show the axes of space. napari shows the last ones, though they may hold bands or time."""
        dims = self._viewer.dims
        if self._is_turned:
            dims.order = tuple(range(dims.ndim))
        with suppress(ValueError):
            plane: Any = picture.make_view()
            letters = plane.axes.rjust(dims.ndim)
            wanted = [letters.index(letter) for letter in "DYX" if letter in letters]
            self._is_turned = dims.ndisplay == 2 and letters.find("C") in dims.displayed
            if self._is_turned or (dims.ndisplay == len(wanted) == 3 and sorted(dims.displayed) != wanted):
                dims.order = (*(axis for axis in dims.order if axis not in wanted), *wanted)

    def _on_dimensions(self, event: Any) -> None:
        """Take it that whoever looks at a stack in 3-D means the volume."""
        picture = self._session.picture
        if picture and self._viewer.dims.ndisplay == 3 and picture.run is None and not picture.reviewed:
            with suppress(NoVolume):
                picture.source.make_view(True, picture.channels)
                picture.scope = "volume"
        self._session.changed.emit()

    # Rings

    def _show_point(self) -> None:
        """Ring the point of a spot check, with everything hidden that could sway the answer."""
        checker = self._session.checker
        layers = self._viewer.layers
        if checker.is_asking:
            for layer in layers:
                is_overlay = get_role(layer) or not isinstance(layer, Image)
                if layer.visible and is_overlay and layer is not self.marker.layer:
                    layer.visible = False
                    self._blinded.append(layer)
        point: Any = checker.locate_point()
        if self._seen.differs("point", point, self._session.picture) and point:
            plane, place = point
            self._viewer.dims.ndisplay = 2
            layers.selection.active = plane.layer  # so that no brush is left in hand
            self.visit(plane, place, _POINT_RING)
        if self._seen.differs("asking", checker.is_asking) and not checker.is_asking:
            self.marker.hide()
            while self._blinded:
                self._blinded.pop().visible = True

    def _show_advice(self, picture: Picture) -> None:
        run = picture.run if self.shows_advice else None
        if not self._seen.is_new("advice", run):
            return
        if run and run.result:
            plane: Any = run.view
            scribbles = run.inputs[0][1]
            self.advised = find_places_to_paint(
                run.result.uncertainty, scribbles, spacing=plane.spacing, labels=run.labels
            )
            self.advice.show(plane, self.advised, _ADVICE_RING * np.sqrt(np.prod(plane.shape[-2:])))
        elif run is None or run is not picture.preview:
            self.advice.hide()
            self.advised = None


def _is_in_the_way(other: Any, image: Any, is_above: bool) -> bool:
    """Return whether another image overlaps this one, and either covers it or shows round it."""
    box = other.extent.world[:, -2:]
    own_box = image.extent.world[:, -2:]
    overlaps = (box[0] < own_box[1]).all() and (own_box[0] < box[1]).all()
    return overlaps and (is_above or not np.allclose(box, own_box))
