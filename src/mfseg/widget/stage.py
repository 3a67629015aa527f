"""Tells the session what happens to napari's layers, and opens a study's images for it."""

from __future__ import annotations

import zlib
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import QObject, QTimer, Signal

from mfseg._jit import Array
from mfseg.api.images import Reading
from mfseg.io.documents.work import Drawn
from mfseg.session.pictures import Picture, Role
from mfseg.session.session import Session
from mfseg.session.viewing import LAYERS, Channels
from mfseg.settings import limits
from mfseg.widget import napari_faults
from mfseg.widget.layers import world
from mfseg.widget.layers.channels import named_channel_axis, split_channels
from mfseg.widget.layers.following import Following, set_pixel_size
from mfseg.widget.layers.handles import LayerDrawing, LayerSource, layer_of
from mfseg.widget.layers.masks import truth_layer
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.reopening import Reopener, is_named
from mfseg.widget.layers.roles import OVER, SAVED, is_image, is_over, make_drawing_layer, role
from mfseg.widget.panels.controls import debounce
from mfseg.widget.reader import image_layer, show_texture

PRESET_SCOPE = "mfseg_scope"  # in a sample's metadata
_SETTLE_MS = 80


class LayerStage(QObject):
    truth_opened = Signal()

    def __init__(self, parent: Any, viewer: Any) -> None:
        super().__init__(parent)
        self._widget = parent
        self.viewer = viewer
        self.session = Session(self)
        self._reopener = Reopener(self, viewer)  # first, so that saved labels are not taken for an image
        self._following = Following(self, viewer, self._list_drawn_on)
        self._is_adding = False  # whether we ourselves are adding layers, which then need no welcome
        self._masks: list[Any] = []
        self._checksums: dict[Any, tuple[Plane, int]] = {}  # of the drawings, by the unique_id of their layers
        # Both wait until napari has finished adding or removing layers.
        self.settle = debounce(parent, 0, self._settle)
        self.recheck = debounce(parent, _SETTLE_MS, self._find_changed_drawings)

        napari_faults.remove_brush_box(viewer)
        napari_faults.warn_of_units_once()
        viewer.layers.events.inserted.connect(self._on_insert)
        viewer.layers.events.removing.connect(self._before_removal)
        viewer.layers.events.removed.connect(self._on_removal)
        viewer.layers.events.renamed.connect(self._on_rename)
        viewer.dims.events.point.connect(self._on_slide)
        self._following.moved.connect(self._on_move)
        for layer in sorted(viewer.layers, key=lambda layer: not is_image(layer)):
            self._welcome(layer)
        self._settle()

    def picture_of(self, layer: Any) -> Picture | None:
        return self.session.find_picture(LayerSource(layer, self.viewer))

    def welcome_image(self, layer: Any) -> Picture:
        scope = layer.metadata.get(PRESET_SCOPE, "plane")
        return self.session.add_picture(LayerSource(layer, self.viewer), named_channel_axis(layer), scope)

    def drawing(self, layer: Any) -> LayerDrawing:
        return LayerDrawing(layer, self.viewer)

    def assign(self, picture: Picture, purpose: Role, layer: Any) -> None:
        self.session.set_drawing(picture, purpose, None if layer is None else self.drawing(layer))
        if purpose == "truth" and isinstance(layer, Labels):  # filled, it would hide the result
            layer.contour = layer.contour or 2
            layer.opacity = 1.0
        self.recheck.start()

    def add_quietly(self, layer: Any) -> None:
        """Add a layer whose purpose is already settled."""
        self._is_adding = True
        try:
            self.viewer.add_layer(layer)
        finally:
            self._is_adding = False

    def add_file(self, layer_data: Any) -> None:
        data, options, kind = layer_data
        layer = self.viewer.add_layer(Labels(data, **options) if kind == "labels" else Image(data, **options))
        if kind != "labels":
            show_texture(layer)

    def start_drawing(self, purpose: Role) -> Any:
        """Give the image a new, empty layer of scribbles or truth, with the brush in hand."""
        picture = self.session.current()
        layer = make_drawing_layer(picture.view(), purpose, picture.legend)  # type: ignore[arg-type]
        self.add_quietly(layer)
        layer.mode = "paint"
        self.assign(picture, purpose, layer)
        return layer

    def open_truth(self, path: Path) -> None:
        picture = self.session.current()
        remarks: list[str] = []
        layer = truth_layer(path, picture.view(), picture.legend, remarks.append)  # type: ignore[arg-type]
        self.add_quietly(layer)
        self.assign(picture, "truth", layer)
        self.truth_opened.emit()
        self.session.say(
            " ".join([f"{path.name} is now the truth of “{picture.source.name}”.", *remarks]), bool(remarks)
        )

    # What a session asks of a stage

    def load(self, path: Path, reading: Reading) -> Any:
        return image_layer(path, reading.channel_axis, reading.stack, reading.series)

    def show(self, loaded: Any, reading: Reading) -> tuple[LayerSource, Channels]:
        data, options, _ = loaded
        layer = Image(data, **options)
        show_texture(layer)
        source, channels = LayerSource(layer, self.viewer), named_channel_axis(layer)
        if reading.spacing:
            plane = source.view(reading.volume, channels)
            set_pixel_size([layer], plane, reading.spacing, reading.unit or plane.geometry().unit)
        self.add_quietly(layer)
        return source, channels

    def add_scribbles(self, view: Plane, scribbles: Array) -> LayerDrawing:
        picture = self.picture_of(view.layer)
        assert picture is not None
        layer = make_drawing_layer(view, "scribbles", picture.legend, scribbles)
        self.add_quietly(layer)
        self.recheck.start()
        return self.drawing(layer)

    def remove(self, source: LayerSource) -> None:
        """A truth that the user drew stays, and so then does its image."""
        picture, layers = self.session.find_picture(source), self.viewer.layers
        truth = picture and picture.drawings.get("truth")
        made_for_it = [layer for layer in layers if is_over(layer, source.layer) and role(layer) != "advice"]
        with layers.batched_update():  # napari collects garbage after each removal, or once after a batch
            for layer in [*reversed(made_for_it), *([] if truth else [source.layer])]:
                if layer in layers and layer != layer_of(truth):
                    layers.remove(layer)
        if picture:
            self.session.remove_picture(picture)
        if truth:
            self.session.add_picture(source, picture.channels if picture else None).drawings["truth"] = truth
            self.session.pictures[-1].is_worked_on = True

    def list_other_drawings(self) -> list[Drawn]:
        in_use = [layer_of(drawing) for picture in self.session.pictures for drawing in picture.drawings.values()]
        return [
            self.drawing(layer).snapshot()
            for layer in self.viewer.layers
            if isinstance(layer, Labels | Shapes)
            and role(layer) in (None, "scribbles", "truth", SAVED)
            and layer not in in_use
            and (not layer.source.path or layer.metadata.get("mfseg_painted"))
        ]

    # Layers that come and go

    def _on_insert(self, event: Any) -> None:
        self._welcome(event.value)
        self.settle.start()

    def _before_removal(self, event: Any) -> None:
        napari_faults.make_canvas_current(self._widget)

    def _on_removal(self, event: Any) -> None:
        self.settle.start()

    def _on_rename(self, event: Any) -> None:
        self.session.changed.emit()

    def _on_slide(self, event: Any) -> None:
        self.session.note_view_moved()

    def _on_move(self, image: Any) -> None:
        picture = self.picture_of(image)
        if picture:
            self.session.note_recalibrated(picture)

    def _welcome(self, layer: Any) -> None:
        """Decide what a new layer is: the image to work on, its truth, or its labels."""
        session = self.session
        if isinstance(layer, Labels | Shapes):
            for name in ("paint", "data", "set_data"):  # undo emits only the last
                if hasattr(layer.events, name):
                    getattr(layer.events, name).connect(self._on_paint if name == "paint" else self._on_touch)
        if self._is_adding:
            return
        if is_image(layer):
            current = layer_of(session.picture and session.picture.source)
            if current is not None and is_image(current) and _is_mask_of(layer, current):
                self._masks.append(layer)
                return
            picture = self.welcome_image(layer)
            fellows = split_channels(layer, self.viewer.layers)
            for fellow in filter(None, map(self.picture_of, fellows)):
                fellow.channels = LAYERS
            if not fellows or session.picture is None:
                session.select(picture)
            return
        owner = self._find_owner(layer) if isinstance(layer, Labels) else None
        if owner and role(layer) in ("truth", SAVED) and not layer.metadata.get(OVER):
            layer.metadata[OVER] = str(layer_of(owner.source).unique_id)
            self.assign(owner, "truth" if role(layer) == "truth" else "labels", layer)
        elif owner and not role(layer) and layer.source.path and not owner.run and "labels" not in owner.drawings:
            self.assign(owner, "labels", layer)

    def _find_owner(self, layer: Any) -> Picture | None:
        """Labels go to the image that they name, and otherwise to the one in use if they are as large."""
        pictures = [picture for picture in (self.session.picture, *reversed(self.session.pictures)) if picture]
        source = layer.metadata.get("mfseg", {}).get("source")
        if source:
            return next((picture for picture in pictures if is_named(layer_of(picture.source), source)), None)
        alike = [picture for picture in pictures if _is_as_large(layer, layer_of(picture.source))]
        named = [picture for picture in alike if layer.name.startswith(picture.source.name)]
        return next(iter(named + alike), None)

    def _settle(self) -> None:
        """Images go first, so that one that is deleted together with its scribbles starts no run."""
        session, layers = self.session, self.viewer.layers
        has_image = any(map(is_image, layers))
        gone = [
            picture
            for picture in session.pictures
            if layer_of(picture.source) not in layers or (has_image and not is_image(layer_of(picture.source)))
        ]
        if gone:
            session.saver.autosave(is_last=len(gone) == len(session.pictures))
        for picture in sorted(gone, key=lambda picture: picture is session.picture):
            session.remove_picture(picture)
        for picture in session.pictures:
            for purpose, drawing in list(picture.drawings.items()):
                if layer_of(drawing) not in layers:
                    session.note_deleted(picture, purpose)
        for layer in layers if not has_image else ():
            if isinstance(layer, Labels) and role(layer) in (None, SAVED) and not layer.metadata.get(OVER):
                picture = session.add_picture(LayerSource(layer, self.viewer))
                picture.drawings["labels"] = self.drawing(layer)
                session.select(session.picture or picture)
        masks, self._masks = self._masks, []
        for layer in masks:
            layer.visible = False
            with session.reporting():
                self.open_truth(Path(layer.source.path))
        session.changed.emit()

    # Drawings that change

    def _list_drawn_on(self, image: Any) -> list[Any]:
        picture = self.picture_of(image)
        return [layer_of(drawing) for drawing in picture.drawings.values()] if picture else []

    def _on_paint(self, event: Any) -> None:
        QTimer.singleShot(0, partial(self._note_stroke, event.source))  # napari may say so before it changes the pixels
        self.recheck.start()

    def _note_stroke(self, layer: Any) -> None:
        session = self.session
        layer.metadata["mfseg_painted"] = True
        session.saver.note_change()
        self._checksums.pop(layer.unique_id, None)
        uses = [
            (picture, purpose)
            for picture in session.pictures
            for purpose, drawing in picture.drawings.items()
            if layer_of(drawing) == layer
        ]
        for picture, purpose in uses:
            if purpose == "scribbles" and not any(other is session.picture for other, _ in uses):
                session.select(picture)
            is_class_stroke = purpose == "scribbles" and layer.mode != "erase"
            session.note_drawn(picture, purpose, int(layer.selected_label) if is_class_stroke else 0)
        self.recheck.start()

    def _on_touch(self, event: Any) -> None:
        if not self.recheck.isActive():
            self.recheck.start()

    def _find_changed_drawings(self) -> None:
        """A layer reports an undo as it does a new colour or a move of the slider, so its pixels are compared."""
        picture = self.session.picture
        if picture is None or layer_of(picture.source) not in self.viewer.layers:
            return
        for purpose, drawing in list(picture.drawings.items()):
            with suppress(ValueError):  # a run says so if the layer does not fit
                view: Any = picture.view()
                checksum = zlib.crc32(np.ascontiguousarray(drawing.over(view)()).data)
                key = layer_of(drawing).unique_id
                before = self._checksums.get(key)
                self._checksums[key] = (view, checksum)
                if before and before[0] == view and before[1] != checksum:
                    self.session.note_drawn(picture, purpose)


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
