"""Tells the session what happens to napari's layers: which come and go, and which are drawn on."""

from __future__ import annotations

import zlib
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Labels, Shapes
from napari.utils.events import disconnect_events
from qtpy.QtCore import QObject, QTimer

from mfseg.io.images import open_raw
from mfseg.session.pictures import Picture
from mfseg.session.viewing import LAYERS
from mfseg.settings import limits
from mfseg.widget import napari_faults
from mfseg.widget.layers import files, roles, world
from mfseg.widget.layers.channels import list_split_channels
from mfseg.widget.layers.following import Follower
from mfseg.widget.layers.handles import get_layer
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.roles import OVER, SAVED, get_role, is_image
from mfseg.widget.panels.controls import RECHECK_MS, make_timer

if TYPE_CHECKING:
    from mfseg.widget.stage import LayerStage

PAINTED = "mfseg_painted"  # in the metadata of a layer that the user has painted on


class LayerWatcher(QObject):
    """Listens to the viewer from `begin` until `end`."""

    def __init__(self, stage: LayerStage, widget: Any) -> None:
        super().__init__(stage)
        self._widget = widget
        self._stage = stage
        self._viewer = stage.viewer
        self._session = stage.session
        self._follower = Follower(stage.viewer, stage.session)
        self._is_adding = False  # whether we are adding a layer ourselves, whose purpose is then known
        self._misread: list[Any] = []  # labels and masks that napari's reader has just opened as images
        self.checksums: dict[Any, tuple[Plane, int]] = {}  # of the drawings, by the unique_id of their layers
        self.settle = make_timer(self, 0, self._settle)  # waits until napari has added or removed all its layers
        self.recheck = make_timer(self, RECHECK_MS, self._find_changed_drawings)

    def begin(self) -> None:
        layers = self._viewer.layers
        layers.events.inserted.connect(self._on_insert)
        layers.events.removing.connect(self._on_removal)
        layers.events.removed.connect(self._on_removal)
        layers.events.renamed.connect(self.redraw)
        layers.selection.events.changed.connect(self.redraw)
        self._viewer.dims.events.point.connect(self._on_slide)
        for layer in sorted(layers, key=is_image, reverse=True):  # images first, for labels to go to
            self._welcome(layer)
        self._settle()

    def end(self) -> None:
        layers = self._viewer.layers
        for source in (layers, layers.selection, self._viewer.dims, *layers):
            disconnect_events(source.events, self)

    def redraw(self, event: Any = None) -> None:
        """Have the window drawn again, since something that it shows of the viewer has changed."""
        self._session.changed.emit()

    def add_quietly(self, layer: Any) -> None:
        """Add a layer whose purpose is already settled."""
        self._is_adding = True
        try:
            self._viewer.add_layer(layer)
        finally:
            self._is_adding = False

    # Layers that come and go

    def _on_insert(self, event: Any) -> None:
        self._welcome(event.value)
        self.settle.start()

    def _on_removal(self, event: Any) -> None:
        napari_faults.make_canvas_current(self._widget)
        self.settle.start()

    def _on_slide(self, event: Any) -> None:
        self._session.note_view_moved()

    def _welcome(self, layer: Any) -> None:
        """Watch a new layer, and decide what it is: the image to work on, its truth, or its labels."""
        if is_image(layer):
            self._follower.watch(layer)
            if not self._is_adding:
                self._welcome_image(layer)
        if isinstance(layer, Labels | Shapes):
            layer.events.data.connect(self._on_touch)
            layer.events.set_data.connect(self._on_touch)  # an undo emits only this
        if isinstance(layer, Labels):
            layer.events.paint.connect(self._on_paint)
            layer.events.mode.connect(self.redraw)
            layer.events.selected_label.connect(self.redraw)
            if not self._is_adding and OVER not in layer.metadata:
                self._welcome_labels(layer)

    def _welcome_image(self, layer: Any) -> None:
        current = self._session.picture
        if layer.source.path:
            record = files.read_labels_record(Path(layer.source.path)) if world.is_unplaced(layer) else {}
            if record:
                layer.metadata["mfseg"] = record | {"role": SAVED}
            if record or (current and _is_mask_of(layer, get_layer(current.source))):
                self._misread.append(layer)
                return
        picture = self._stage.add_picture(layer)
        channels = list_split_channels(layer, self._viewer.layers)
        for channel in filter(None, map(self._stage.find_picture, channels)):
            channel.channels = LAYERS
        if not channels or current is None:
            self._session.select(picture)

    def _welcome_labels(self, layer: Labels) -> None:
        owner = self._find_owner(layer)
        role = get_role(layer)
        if owner and role in ("truth", SAVED):
            roles.set_over(layer, get_layer(owner.source))
            self._stage.assign(owner, "truth" if role == "truth" else "labels", layer)
        elif owner and role is None and layer.source.path and not owner.has_labels:
            self._stage.assign(owner, "labels", layer)

    def _find_owner(self, layer: Labels) -> Picture | None:
        """Return the image that labels name, or else the one in use or the latest, if it is as large as they are."""
        pictures = list(filter(None, [self._session.picture, *reversed(self._session.pictures)]))
        source = roles.get_record(layer).get("source")
        if source:
            return next((picture for picture in pictures if files.is_named(get_layer(picture.source), source)), None)
        alike = [picture for picture in pictures if _is_as_large(layer, get_layer(picture.source))]
        return max(alike, key=lambda picture: layer.name.startswith(picture.source.name), default=None)

    def _settle(self) -> None:
        """Bring the session into line with the layer list."""
        session = self._session
        while self._misread:
            with session.reporting():
                self._reopen_as_labels(self._misread.pop(0))
        layers = self._viewer.layers
        images = list(filter(is_image, layers))

        # Images go first, so that one that is deleted together with its scribbles starts no run.
        gone = [picture for picture in session.pictures if get_layer(picture.source) not in (images or layers)]
        if gone and gone == session.pictures:
            session.saver.end_work()
        elif gone:
            session.saver.autosave()
        for picture in sorted(gone, key=lambda picture: picture is session.picture):
            session.remove_picture(picture)
        for picture in session.pictures:
            for role, drawing in list(picture.drawings.items()):
                if get_layer(drawing) not in layers:
                    session.note_deleted(picture, role)

        if not images:  # labels can be measured by themselves
            for layer in layers:
                if isinstance(layer, Labels) and get_role(layer) in (None, SAVED) and OVER not in layer.metadata:
                    picture = self._stage.add_picture(layer)
                    picture.drawings["labels"] = self._stage.wrap_drawing("labels", layer)
                    session.select(session.picture or picture)
        self.redraw()

    def _reopen_as_labels(self, image: Any) -> None:
        """Put our own labels in place of the grey image that napari has made of them. Take a mask as the truth."""
        layers = self._viewer.layers
        path = Path(image.source.path)
        if image not in layers:
            return
        if get_role(image) != SAVED:
            image.visible = False
            self._stage.open_truth(path)
        elif not isinstance(image.data, np.ndarray) or np.array_equal(image.data, open_raw(path).data[...]):
            data, options, _ = files.read_labels(path, roles.get_record(image), layers)
            labels = Labels(data, **options | {"name": image.name, "visible": image.visible})
            position = layers.index(image)
            layers.pop(position)
            layers.insert(position, labels)

    # Drawings that change

    def _on_paint(self, event: Any) -> None:
        QTimer.singleShot(0, partial(self._note_stroke, event.source))  # napari may say so before it changes the pixels
        self.recheck.start()

    def _note_stroke(self, layer: Labels) -> None:
        session = self._session
        layer.metadata[PAINTED] = True
        session.saver.note_change()
        self.checksums.pop(layer.unique_id, None)
        uses = [
            (picture, role)
            for picture in session.pictures
            for role, drawing in picture.drawings.items()
            if get_layer(drawing) is layer
        ]
        for picture, role in uses:
            if role == "scribbles" and session.picture not in dict(uses):
                session.select(picture)
            is_class_stroke = role == "scribbles" and layer.mode != "erase"
            session.note_drawn(picture, role, int(layer.selected_label) if is_class_stroke else 0)
        self.recheck.start()

    def _on_touch(self, event: Any) -> None:
        if not self.recheck.isActive():
            self.recheck.start()

    def _find_changed_drawings(self) -> None:
        """Compare the drawings' pixels, since a layer reports an undo just as it does a move of the slider."""
        picture = self._session.picture
        if picture is None or get_layer(picture.source) not in self._viewer.layers:
            return
        for role, drawing in list(picture.drawings.items()):
            with suppress(ValueError):  # a run says so if the layer does not fit
                view: Any = picture.make_view()
                checksum = zlib.crc32(np.ascontiguousarray(drawing.make_reader(view).read()).data)
                key = get_layer(drawing).unique_id
                earlier_view, earlier_checksum = self.checksums.get(key, (None, None))
                self.checksums[key] = (view, checksum)
                if view == earlier_view and checksum != earlier_checksum:
                    self._session.note_drawn(picture, role)


def _is_mask_of(layer: Any, image: Any) -> bool:
    """Return whether an image layer is really a mask of another. napari opens a PNG mask as a nearly black image."""
    return (
        is_image(image)
        and _is_as_large(layer, image)
        and _has_few_values(layer.data)
        and not _has_few_values(image.data)
    )


def _is_as_large(layer: Any, image: Any) -> bool:
    return world.get_shape(layer)[-2:] in list(pairwise(world.get_shape(image)))


def _has_few_values(data: Any) -> bool:
    """Return whether a sample of an array has no more values than there can be classes, with background and void."""
    if not isinstance(data, np.ndarray) or data.dtype.kind not in "biu":
        return False
    odd_step = data.size // 50_000 | 1
    return len(np.unique(data.ravel()[::odd_step])) <= limits("n_classes")[1] + 2
