"""What is always in sight: the image, the three settings that matter, Segment, Save and Open, and the status."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QLineEdit, QMenu, QProgressBar

from mfseg.image.ground import compute_true_pixel_size
from mfseg.io.volumes import check_pixel_size
from mfseg.session.viewing import LAYERS, Channels
from mfseg.widget.layers import files, world
from mfseg.widget.layers.channels import join_layers, list_joinable, list_joined
from mfseg.widget.layers.following import set_pixel_size
from mfseg.widget.layers.handles import get_layer
from mfseg.widget.opening import open_work
from mfseg.widget.panels.controls import BLUE, Items, Note, Panel, escape_ampersands
from mfseg.widget.panels.settings import add_number_setting, add_scale_setting

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

UNITS = ("nm", "µm", "mm", "cm", "m", "km")
_WORK = "Saved work (*.json)"
_SIZE_TIP = (
    "The side of one pixel, or its height x width. It goes into every table and export.\n"
    "Leave it empty to measure in pixels. A map or a study brings its own."
)
_SCOPE_TIP = "What Segment takes: the plane in view, each plane with the same classes, or the stack as one 3-D image."
_CHANNELS_TIP = "Bands to use together: along an axis of the image, or in the layers that you select in the layer list."
_SEGMENT_STYLE = (
    f"QPushButton {{ background: {BLUE}; color: white; font-weight: bold; padding: 6px; }}"
    "QPushButton:hover { background: #2f83dc; } QPushButton:disabled { background: #6f879f; }"
)


class MainPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        session = self.session
        running = session.segmenter.worker
        image = self.make_choice(
            "The image to segment. Each keeps its own result.",
            lambda: {picture: picture.source.name for picture in session.pictures},
            session.select,
            lambda: session.picture,
        )
        self.add(image, label="Image")

        self._size = QLineEdit()
        self._size.setPlaceholderText("not known")
        self._size.setToolTip(_SIZE_TIP)
        self._size.editingFinished.connect(partial(self.perform, self._set_pixel_size))
        self._unit = self.make_choice("The unit of the pixel size.", {}, self._set_pixel_size)
        self._shown_size = ("", "")  # the text and the unit that the image has
        self.follow(self._show_pixel_size, session.find_view)
        self.add(self._size, self._unit, label="Pixel size", stretch=(2, 1))

        self._scope = self.make_choice(_SCOPE_TIP, self._list_scopes, session.set_scope)
        self._channels = self.make_choice(_CHANNELS_TIP, self._list_channels, self._set_channels)
        self.add(self._scope, self._channels, label="Stack")
        add_number_setting(self, "n_classes", "Classes (K)", lambda: session.classes is None)
        add_scale_setting(self, lambda: session.classes is None)
        add_number_setting(self, "n_iter", "Iterations", lambda: True)

        tip = "Segment the image with these settings."
        segment = self.make_button("Segment", tip, self._segment, lambda: not running.is_busy, "Ctrl+Return")
        segment.setStyleSheet(_SEGMENT_STYLE)
        tip = "End the run, or the work on a folder, and keep what is done."
        stop = self.make_button("Stop", tip, self._stop, lambda: running.is_busy or session.studies.worker.is_busy)
        stop.setStyleSheet("QPushButton { padding: 6px 14px; }")
        self.add(segment, stop, stretch=(1,))
        self.progress = QProgressBar()
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(5)
        self.add(self.progress)

        tip = "Hide the labels to see the image, or show them again."
        self._hide = self.make_button("Hide labels", tip, self._toggle_labels, self._get_labels_layer, "Alt+I")
        self._open = self.make_button("Open…", "Carry on with saved work or a study.", self._show_open_menu)
        uncertainty = self.make_toggle(
            "Uncertainty",
            "Show where the labels may be wrong. Brighter is less sure.",
            partial(bench.canvas.set_extra, "uncertainty"),
            is_on=lambda: "uncertainty" in bench.canvas.extras,
            enabled=lambda: session.run and session.run.state,
        )
        save = self.make_button("Save…", "Save your strokes, edits, truths, names and settings.", self._save_work)
        self.add(self._hide, uncertainty, save, self._open, stretch=(3, 3, 2, 2))

    def refresh(self) -> None:
        super().refresh()
        picture = self.session.picture
        for choice, name in ((self._scope, "scope"), (self._channels, "channels")):
            choice.show_value(getattr(picture, name, None))
            choice.setEnabled(len(choice.items) > 1)
        labels = self._get_labels_layer()
        self._hide.setText("Show labels" if labels and not labels.visible else "Hide labels")
        run = self.session.run
        self.progress.setValue(100 * run.done // run.total if run and run.total else 0)

    def _segment(self) -> None:
        if not self.session.segmenter.worker.is_busy:  # so that a double click is one run
            self.session.segmenter.segment()
        self.bench.board.prefer("Classes")

    def _stop(self) -> None:
        self.session.segmenter.worker.stop()
        self.session.studies.worker.stop()

    def _get_labels_layer(self) -> Any:
        """Return the uppermost layer of labels: the objects, the labels that the user chose, or the result."""
        canvas = self.bench.canvas
        objects = canvas.get_layer("objects") if self.session.measured.objects else None
        return objects or get_layer(self.session.get_drawing("labels")) or canvas.get_layer()

    def _toggle_labels(self) -> None:
        labels = self._get_labels_layer()
        labels.visible = not labels.visible

    # Stacks and bands

    def _list_scopes(self) -> Items:
        scopes = {"plane": "one plane"}
        with suppress(ValueError):
            picture = self.session.require_picture()
            if picture.source.make_view(False, picture.channels).index:
                scopes = {"plane": "this plane", "each plane": "each plane"}
                picture.source.make_view(True, picture.channels)  # raises if the stack is no volume
                scopes["volume"] = "one volume"
        return scopes

    def _list_channels(self) -> Items:
        items: dict[Channels, str] = {None: "no bands"}
        picture = self.session.picture
        if picture is None:
            return items
        layer = get_layer(picture.source)
        if getattr(layer, "rgb", False):
            return {None: "colour"}
        if layer.ndim > 2:
            for axis, name in enumerate(world.list_axis_names(layer)):
                items[axis] = f"{world.get_shape(layer)[axis]} bands (axis {name or axis})"
        list_layers = list_joined if picture.channels == LAYERS else list_joinable
        n_layers = len(list_layers(layer, self.bench.viewer.layers))
        if n_layers > 1:
            items[LAYERS] = f"{n_layers} layers as bands"
        return items

    def _set_channels(self, channels: Channels) -> None:
        if channels == LAYERS:
            join_layers(get_layer(self.session.require_picture().source), self.bench.viewer.layers)
        self.session.set_channels(channels)

    # The pixel size

    def _show_pixel_size(self, view: Any) -> None:
        sides, unit = compute_true_pixel_size(view.geometry.take([-2, -1])) if view else (None, "")
        text = " x ".join(dict.fromkeys(f"{side:.6g}" for side in sides or ()))
        if not sides:
            unit = self._unit.value or "µm"
        self._shown_size = (text, unit)
        if self.seen.differs("size", self.session.picture, text, unit) or not self._size.hasFocus():
            self._size.setText(text)
        self._unit.show_items({symbol: symbol for symbol in (*UNITS, unit)})
        self._unit.show_value(unit)
        for control in (self._size, self._unit):
            control.setEnabled(view is not None and not view.geometry.on_map and not self.session.is_reviewing)

    def _set_pixel_size(self, *_: Any) -> None:
        text = self._size.text().strip()
        unit = self._unit.value
        if (text, unit) == self._shown_size or not (text or self._shown_size[0]):
            return
        self._shown_size = (text, unit)
        picture: Any = self.session.require_picture()
        layers = picture.source.list_layers(picture.channels)
        set_pixel_size(layers, picture.make_view(), _parse_size(text) if text else None, unit)

    # Saving and opening

    def make_open_menu(self) -> QMenu:
        menu = QMenu(self)
        menu.addAction("Saved work…", partial(self.perform, self._open_work))
        menu.addAction("A study…", partial(self.perform, self.bench.panels["Folder"].open_study))
        menu.addAction("A folder of DICOM slices, or a Zarr store…", partial(self.perform, self._open_folder))
        menu.addSeparator()
        for recent in self.session.saver.list_recent():
            reopen = self.session.studies.open if recent.kind == "study" else partial(open_work, self.bench.stage)
            menu.addAction(escape_ampersands(str(recent)), partial(self.perform, reopen, recent.path))
        return menu

    def _show_open_menu(self) -> None:
        self.make_open_menu().popup(self._open.mapToGlobal(self._open.rect().bottomLeft()))

    def _save_work(self) -> None:
        saver = self.session.saver
        name = saver.path.with_suffix("") if saver.path else Path(self.bench.dialogs.find_start(), "work")
        target = self.bench.dialogs.ask_target("Save work", _WORK, name)
        if target:
            saver.save_work(*target)

    def _open_work(self) -> None:
        path = self.bench.dialogs.ask_file("Open work", _WORK)
        if path:
            open_work(self.bench.stage, path)

    def _open_folder(self) -> None:
        def show(layer_data: files.LayerData) -> None:
            self.bench.viewer.add_layer(files.make_layer(layer_data))

        folder = self.bench.dialogs.ask_folder("The folder that holds one image")
        if folder:
            self.session.saver.worker.add(lambda task: files.read_file(folder), show)


class StatusPanel(Panel):
    """The status line, and above it anything that the session offers, such as to undo a deletion."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.offer = Note()
        self._status = Note()
        self._take = self.make_button("", "Do what is offered.", partial(self.session.answer_offer, True))
        self._dismiss = self.make_button("✕", "Dismiss this offer.", partial(self.session.answer_offer, False))
        self.add(self.offer, self._take, self._dismiss, stretch=(1,))
        self.add(self._status)

    def refresh(self) -> None:
        self._status.say(self.session.status.text, self.session.status.is_warning)
        offer = self.session.offer
        self._take.parent().setVisible(offer is not None)
        if offer:
            self.offer.say(offer.text, is_warning=True)
            self._take.setText(offer.button)


def _parse_size(text: str) -> list[float]:
    """Return the height and the width in "0.5", "0,5" or "0.5 x 0.25"."""
    try:
        sides = [float(side) for side in text.lower().replace(",", ".").replace("×", "x").split("x")]
        if len(sides) == 1:
            sides *= 2
        check_pixel_size(sides)
    except ValueError:
        raise ValueError(f"A pixel size is a positive number, or two such as 0.5 x 0.25, not “{text}”.") from None
    return sides
