"""Keep the controls, the numbers and the view with the image that the Image list names."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject

from mfseg.widget.arrivals import Arrivals
from mfseg.widget.controller import Controller
from mfseg.widget.display import Display
from mfseg.widget.dock import Dock
from mfseg.widget.layers.camera import fit_to
from mfseg.widget.layers.following import Following, set_pixel_size
from mfseg.widget.layers.masks import truth_layer
from mfseg.widget.panels.controls import debounce, reporting
from mfseg.widget.panels.pixel_size import parse_size
from mfseg.widget.stacks import fit_scope, turn_from_channels, turn_to_volume


class ImageChanges(QObject):
    def __init__(self, dock: Dock, display: Display, controller: Controller) -> None:
        super().__init__(dock)
        self._dock, self._display, self._controller = dock, display, controller
        self._image, self._turned = dock.settings.image, False
        self._following = Following(self, dock.viewer, dock.requests.belonging_to)
        self.arrivals = Arrivals(dock, dock.requests)
        self.view_timer = debounce(dock, 0, self._show_whole)  # once napari has finished adding or moving a layer
        self._image.changed.connect(self.follow)
        self._image.box.native.activated.connect(self._turn_to_image)
        self.arrivals.image_opened.connect(self._turn_to_image)
        self._following.moved.connect(self._on_move)
        dock.settings.pixel_size.typed.connect(self._set_pixel_size)
        for signal in (self._image.edited, dock.settings.channel_choice.changed):
            signal.connect(self.fit_controls)
        for signal in (self.arrivals.mask_opened, dock.scores.mask_wanted):
            signal.connect(self._open_truth)

    def follow(self) -> None:
        dock, layer = self._dock, self._image.layer
        if self._turned:
            dock.viewer.dims.order, self._turned = tuple(range(dock.viewer.dims.ndim)), False
        self._controller.follow_image()
        dock.measure.forget()
        dock.settings.channel_choice.show_layer(layer)
        latest = dock.outcomes.current.latest
        adopted = latest and latest.request.settings.division != "best"
        dock.settings.adopt(latest.request.settings if latest and adopted else None)
        dock.settings.show_found(latest.settings if latest else None)
        dock.gallery.clear()
        dock.run.view_note.say("")
        self.fit_controls()
        self._show_pixel_size()
        if layer is None:
            dock.run.status.say("Open an image, or try File > Open Sample.")

    def fit_controls(self) -> None:
        dock = self._dock
        plane = fit_scope(dock.requests)
        dock.bands.offer(plane.n_bands if plane else 0)
        if dock.tabs.isTabVisible(tab := dock.tabs.indexOf(dock.pages["Bands"])) != bool(plane and plane.n_bands > 1):
            dock.tabs.setTabVisible(tab, not dock.tabs.isTabVisible(tab))
        if plane:
            dock.settings.scale_choice.limit(plane.shape)
            turn_to_volume(dock.viewer.dims, plane)
            if turn_from_channels(dock.viewer.dims, plane):
                self._turned = True
                self.view_timer.start()

    def bring_into_view(self) -> None:
        dock = self._dock
        if (image := self._image.layer) is not None:
            dock.scribbles.bring_into_view(image, dock.settings.channel_choice.chosen(image)[1])
            selection = dock.viewer.layers.selection
            if selection.active is not None and not selection.active.visible:  # no painting on what cannot be seen
                selection.active = image

    def _turn_to_image(self, *_: Any) -> None:
        self.bring_into_view()
        self.view_timer.start()

    def _show_whole(self) -> None:
        self.fit_controls()
        self._show_pixel_size()
        if (
            self._image.layer is not None
            and not self._dock.board.spot_check.active
            and not self._dock.measure.rings.is_shown
        ):
            fit_to(self._dock.viewer, self._image.layer)

    def _show_pixel_size(self) -> None:
        plane = None
        with suppress(ValueError):
            plane = (
                self._dock.plane()
                if self._image.layer is not None and self._image.layer.ndim <= self._dock.viewer.dims.ndim
                else None
            )
        self._dock.settings.pixel_size.show_plane(plane)

    def _set_pixel_size(self, text: str, unit: str) -> None:
        dock = self._dock
        with reporting(dock.run.status):
            plane = dock.plane()
            layers = dock.settings.channel_choice.chosen(plane.layer)[1] or [plane.layer]
            set_pixel_size(layers, plane, parse_size(text) if text else None, unit)
        self._show_pixel_size()

    def _on_move(self, image: Any) -> None:
        dock = self._dock
        dock.outcomes.of(image).recalibrate()
        if image == self._image.layer:
            self._show_pixel_size()
            self._display.refresh(with_layers=False)
            dock.measure.forget()
            dock.scores.schedule()
            self.view_timer.start()

    def _open_truth(self, path: Path) -> None:
        dock, remarks = self._dock, list[str]()
        with reporting(dock.run.status):
            dock.viewer.add_layer(truth_layer(path, dock.plane(), dock.brush.legend(), remarks.append))
            dock.open_page("Score")
            text = f"{path.name} is now the truth of “{self._image.layer.name}”."
            dock.run.status.say(" ".join([text, *remarks]), bool(remarks))
