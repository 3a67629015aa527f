"""Makes the layers that the session and the panels ask for: drawings, kept labels, and a study's images."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from napari.components import Dims
from napari.layers import Labels, Shapes
from qtpy.QtCore import QObject, Signal

from mfseg._jit import Array
from mfseg.api.images import Reading
from mfseg.io.documents.work import Drawn
from mfseg.sampling.legend import Legend
from mfseg.session.pictures import Picture, Role
from mfseg.session.runs import join_sentences
from mfseg.session.session import Session
from mfseg.widget import napari_faults
from mfseg.widget.layers import files, roles, world
from mfseg.widget.layers.channels import find_channel_axis
from mfseg.widget.layers.following import set_pixel_size
from mfseg.widget.layers.handles import LayerDrawing, LayerSource, get_layer
from mfseg.widget.layers.planes import Plane, make_plane
from mfseg.widget.layers.roles import RINGS, SAVED, get_role
from mfseg.widget.watcher import PAINTED, LayerWatcher

PRESET_SCOPE = "mfseg_scope"  # in a sample's metadata
_MOST_DRAWN_PIXELS = 2**30  # a new drawing on a larger stack covers only the plane in view


class LayerStage(QObject):
    """The window's `Stage`. It owns the session."""

    truth_opened = Signal()

    def __init__(self, widget: Any, viewer: Any) -> None:
        super().__init__(widget)
        self.viewer = viewer
        self.session = Session(self)
        self.watcher = LayerWatcher(self, widget)
        self.watcher.begin()
        napari_faults.remove_brush_box(viewer)
        napari_faults.warn_of_units_once()
        napari_faults.offer_reader_only_for_our_folders()

    def find_picture(self, layer: Any) -> Picture | None:
        return self.session.find_picture(LayerSource(layer, self.viewer))

    def add_picture(self, layer: Any) -> Picture:
        """Return the picture of a layer, which is made if it has none yet."""
        picture = self.find_picture(layer)
        if picture is None:
            picture = self._make_picture(layer)
            self.session.pictures.append(picture)
        return picture

    def assign(self, picture: Picture, role: Role, layer: Any) -> None:
        """Make a layer, or None, an image's scribbles, truth, region or labels."""
        self.session.set_drawing(picture, role, None if layer is None else self.wrap_drawing(role, layer))

    def wrap_drawing(self, role: Role, layer: Any) -> LayerDrawing:
        """Return a layer as a drawing, and watch it for changes."""
        if role == "truth" and isinstance(layer, Labels):  # filled, it would hide the result
            layer.contour = layer.contour or 2
            layer.opacity = 1.0
        self.watcher.recheck.start()
        return LayerDrawing(layer, self.viewer)

    def start_drawing(self, role: Role) -> Labels:
        """Give the image a new, empty layer of scribbles or truth, with the brush in hand."""
        picture = self.session.require_picture()
        plane: Any = picture.make_view()
        if np.prod(plane.full_shape, dtype=float) <= _MOST_DRAWN_PIXELS:
            data = np.zeros(plane.full_shape, np.uint8)
        else:
            data = plane.embed(np.zeros(plane.shape, np.uint8))
        layer = roles.make_labels_over(plane, data, role, picture.legend)
        self.watcher.add_quietly(layer)
        layer.mode = "paint"
        self.assign(picture, role, layer)
        return layer

    def open_truth(self, path: Path) -> None:
        picture = self.session.require_picture()
        plane: Any = picture.make_view()
        remarks: list[str] = []
        layer = files.read_truth(path, plane, picture.legend, remarks.append)
        self.watcher.add_quietly(layer)
        self.assign(picture, "truth", layer)
        self.truth_opened.emit()
        news = f"{path.name} is now the truth of “{picture.source.name}”."
        self.session.say(join_sentences(news, *remarks), is_warning=bool(remarks))

    # What a session asks of a stage

    def load_image(self, path: Path, reading: Reading) -> files.LayerData:
        return files.read_image(path, reading.channel_axis, reading.stack, reading.series)

    def show_image(self, loaded: files.LayerData, reading: Reading, earlier: Picture | None) -> Picture:
        layer = files.make_layer(loaded)
        if reading.spacing:
            plane = make_plane(layer, Dims(ndim=layer.ndim), reading.volume, find_channel_axis(layer))
            set_pixel_size([layer], plane, reading.spacing, reading.unit or plane.geometry.unit)
        if earlier and self._can_take_over(earlier, layer):
            return self._take_over(earlier, layer)
        self.watcher.add_quietly(layer)
        return self._make_picture(layer)

    def show_scribbles(self, picture: Picture, scribbles: Array) -> LayerDrawing:
        plane: Any = picture.make_view()
        layer = get_layer(picture.drawings.get("scribbles"))
        if layer is None:
            layer = roles.make_labels_over(plane, plane.embed(scribbles), "scribbles", picture.legend)
            self.watcher.add_quietly(layer)
        else:
            layer.data = plane.embed(scribbles)
        return self.wrap_drawing("scribbles", layer)

    def remove_image(self, picture: Picture) -> None:
        """Remove one of a study's images. A truth that the user drew stays, and so then does the image."""
        image = get_layer(picture.source)
        unwanted = self._list_layers_over(image)
        truth = picture.drawings.get("truth")
        if truth:
            kept = self.add_picture(image)
            kept.drawings["truth"] = truth
            kept.is_drawn_on = True
        else:
            unwanted.append(image)
        layers = self.viewer.layers
        with layers.batched_update():  # napari collects garbage after each removal, or once after a batch
            for layer in unwanted:
                if layer in layers and layer is not get_layer(truth):
                    layers.remove(layer)

    def add_labels(self, name: str, view: Plane, labels: Array, legend: Legend) -> LayerDrawing:
        layer = roles.make_labels_over(view, view.embed(labels), SAVED, legend, f"{view.layer.name} {name}")
        roles.insert_result(self.viewer.layers, layer, view.layer)
        return self.wrap_drawing("labels", layer)

    def list_other_drawings(self) -> list[Drawn]:
        in_use = [get_layer(drawing) for picture in self.session.pictures for drawing in picture.drawings.values()]
        return [
            LayerDrawing(layer, self.viewer).describe()
            for layer in self.viewer.layers
            if isinstance(layer, Labels | Shapes)
            and get_role(layer) in (None, SAVED, *roles.DRAWN)
            and layer not in in_use
            and (not layer.source.path or PAINTED in layer.metadata)
        ]

    def _make_picture(self, layer: Any) -> Picture:
        scope = layer.metadata.get(PRESET_SCOPE, "plane")
        return Picture(LayerSource(layer, self.viewer), scope, find_channel_axis(layer))

    def _list_layers_over(self, image: Any) -> list[Any]:
        return [layer for layer in self.viewer.layers if roles.is_over(layer, image) and get_role(layer) != RINGS]

    def _can_take_over(self, earlier: Picture, layer: Any) -> bool:
        """Return whether an image can be shown in the layers of the one before, none of which may be the user's own."""
        image = get_layer(earlier.source)
        if image not in self.viewer.layers or not isinstance(layer.data, np.ndarray):
            return False
        layers = self._list_layers_over(image)
        are_unrenamed = all(over.name == f"{image.name} {get_role(over)}" for over in layers)
        drawn = {get_role(over): LayerDrawing(over, self.viewer) for over in layers if get_role(over) in roles.DRAWN}
        has_only_scribbles = drawn == earlier.drawings and "truth" not in drawn
        return are_unrenamed and has_only_scribbles and image.rgb == layer.rgb and image.ndim == layer.ndim

    def _take_over(self, earlier: Picture, layer: Any) -> Picture:
        """Copy a new layer into the earlier image's, since napari is slow to remove layers and to add them."""
        image = get_layer(earlier.source)
        for name in ("metadata", "data", "name", "contrast_limits_range", "contrast_limits"):
            setattr(image, name, getattr(layer, name))
        world.move_to(image, world.get_placement(layer))
        for over in self._list_layers_over(image):
            over.name = f"{image.name} {get_role(over)}"
            if isinstance(over, Labels):
                napari_faults.forget_strokes(over)
        picture = self._make_picture(image)
        self.watcher.checksums.clear()
        if "scribbles" in earlier.drawings:
            scribbles = get_layer(earlier.drawings["scribbles"])
            scribbles.data = np.zeros(world.get_shape(image), np.uint8)
            picture.drawings["scribbles"] = self.wrap_drawing("scribbles", scribbles)
        return picture
