"""What is always in sight: the image, the three settings that matter, Segment, Save and Open, and the status."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QLineEdit, QMenu, QProgressBar

from mfseg.image.ground import compute_true_pixel_size
from mfseg.io.volumes import NoVolume, check_pixel_size
from mfseg.session.pictures import Picture
from mfseg.session.viewing import LAYERS
from mfseg.widget.layers.channels import join_selected, joined_layers, list_selected_fellows
from mfseg.widget.layers.following import set_pixel_size
from mfseg.widget.layers.handles import layer_of
from mfseg.widget.layers.world import axis_names, shape_of
from mfseg.widget.opening import open_work
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import Note, bind, form, row, stack_up
from mfseg.widget.panels.settings import NumberSetting, ScaleSetting
from mfseg.widget.reader import file_layer

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_UNITS = ("nm", "µm", "mm", "cm", "m", "km")
_SIZE_TIP = "The side of one pixel, or its height x width. It goes into every table and export. Empty means pixels."
_SCOPE_TIP = (
    "What Segment takes of a stack: the plane in view, each plane with the same classes, or the stack as one 3-D image."
)
_CHANNELS_TIP = "Bands to use together: along an axis of the image, or in the layers that you select in the layer list."
_WORK = "Saved work (*.json)"


class MainPanel(Panel):
    """A control that does not apply is greyed out and not hidden, so that none ever moves."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        session = self.session
        self.image = self.choice("The image to segment.", [], session.select)
        self.size_field = QLineEdit()
        self.size_field.setPlaceholderText("not known")
        self.size_field.editingFinished.connect(self.guarded(self._set_pixel_size))
        self.unit = self.choice(_SIZE_TIP, [], lambda unit: self._set_pixel_size())
        self.scope = self.choice(_SCOPE_TIP, [], session.set_scope)
        self.channels = self.choice(_CHANNELS_TIP, [], self._set_channels)
        self.n_classes, self.scales, self.n_iter = (
            NumberSetting(self, "n_classes"),
            ScaleSetting(self),
            NumberSetting(self, "n_iter"),
        )

        self.segment = self.button("Segment", "Segment the image with these settings.", self._segment)
        self.segment.setStyleSheet(
            "QPushButton { background: #1f6fc4; color: white; font-weight: bold; padding: 6px; }"
            "QPushButton:hover { background: #2f83dc; } QPushButton:disabled { background: #6f879f; }"
        )
        self.stop = self.button("Stop", "End the run or the work on a folder, and keep what is done.", self._stop)
        self.stop.setStyleSheet("QPushButton { padding: 6px 14px; }")
        self.show_labels = self.button(
            "Hide labels", "Hide the labels to see the image, or show them again.", self._toggle_labels
        )
        self.uncertainty = self.toggle(
            "Uncertainty",
            "Show where the labels may be wrong. Brighter is less sure.",
            partial(bench.canvas.set_extra, "uncertainty"),
        )
        self.save = self.button(
            "Save…", "Save your strokes, edits, truths, names and settings for another day.", self._save
        )
        self.open = self.button(
            "Open…", "Carry on with saved work or a study. Your open layers stay.", self._offer_to_open
        )
        self.progress = QProgressBar()
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(5)
        self.progress.setToolTip("How far the run has come.")
        bind(self, "Ctrl+Return", self.segment)
        bind(self, "Alt+S", self.show_labels)

        self._size_row = row(self.size_field, self.unit, stretch=(2, 1))
        rows = {
            "Image": self.image,
            "Pixel size": self._size_row,
            "Stack": row(self.scope, self.channels),
            "Classes (K)": self.n_classes,
            "Scale range": self.scales,
            "Iterations": self.n_iter,
        }
        actions = row(self.show_labels, self.uncertainty, self.save, self.open, stretch=(3, 3, 2, 2))
        stack_up(self, form(rows), row(self.segment, self.stop, stretch=(1,)), self.progress, actions, margin=0)
        bench.viewer.layers.selection.events.changed.connect(self._on_selection)

    def refresh(self) -> None:
        session = self.session
        picture = session.picture
        self.image.show_items([(other.source.name, other) for other in session.pictures], picture)
        view: Any = None
        with suppress(ValueError):
            view = picture.view() if picture else None
        self._show_pixel_size(view)
        self._show_axes(picture)

        run = picture and picture.run
        found = run.result.settings if run and run.result else None
        self.n_classes.refresh(found)
        self.n_iter.refresh(found)
        self.scales.refresh(found, view and view.shape)
        is_own = not (picture and picture.reviewed)  # a study has settings of its own
        for control in (self.n_classes, self.scales):
            control.setEnabled(is_own and session.classes is None)
        self.n_iter.setEnabled(is_own)

        is_running = session.segmenter.worker.is_busy
        self.segment.setEnabled(not is_running)
        self.stop.setEnabled(is_running or session.studies.worker.is_busy)
        self.uncertainty.setChecked("uncertainty" in self.bench.canvas.extras)
        self.uncertainty.setEnabled(bool(run and (run.result or not run.is_final)))
        labels = self._labels_layer()
        self.show_labels.setEnabled(labels is not None)
        self.show_labels.setText("Show labels" if labels is not None and not labels.visible else "Hide labels")
        self.progress.setRange(0, max(run.total, 1) if run else 1)
        self.progress.setValue(run.done if run else 0)

    def _on_selection(self, event: Any) -> None:
        self.session.changed.emit()

    def _segment(self) -> None:
        if not self.session.segmenter.worker.is_busy:  # so a double click is one run
            self.session.segmenter.segment()
        self.bench.board.prefer(self.bench.board.posterior)

    def _stop(self) -> None:
        self.session.segmenter.worker.stop()
        self.session.studies.worker.stop()

    def _labels_layer(self) -> Any:
        chosen = layer_of(self.session.picture and self.session.picture.drawings.get("labels"))
        objects = self.bench.canvas.layer("objects") if self.session.measurer.shows_objects else None
        return next((layer for layer in (objects, chosen, self.bench.canvas.layer()) if layer is not None), None)

    def _toggle_labels(self) -> None:
        self._labels_layer().visible = not self._labels_layer().visible

    def _show_axes(self, picture: Picture | None) -> None:
        scopes: list[tuple[str, Any]] = [("one plane", "plane")]
        channels: list[tuple[str, Any]] = [("no bands", None)]
        if picture:
            layer, layers = layer_of(picture.source), self.bench.viewer.layers
            with suppress(ValueError):
                if picture.source.view(False, picture.channels).index:
                    scopes = [("this plane", "plane"), ("each plane", "each plane")]
                    picture.source.view(True, picture.channels)
                    scopes.append(("one volume", "volume"))
            if getattr(layer, "rgb", False):
                channels = [("colour", None)]
            elif layer.ndim > 2:
                axes = enumerate(zip(axis_names(layer), shape_of(layer), strict=True))
                channels += [(f"{size} bands (axis {name or axis})", axis) for axis, (name, size) in axes]
            fellows = (
                joined_layers(layer, layers) if picture.channels == LAYERS else list_selected_fellows(layer, layers)
            )
            if len(fellows) > 1:
                channels.append((f"{len(fellows)} layers as bands", LAYERS))
        for choice, items, value in (
            (self.scope, scopes, picture and picture.scope),
            (self.channels, channels, picture and picture.channels),
        ):
            choice.show_items(items, value)
            choice.setEnabled(len(items) > 1)

    def _set_channels(self, channels: Any) -> None:
        picture = self.session.current()
        if channels == LAYERS:
            join_selected(layer_of(picture.source), self.bench.viewer.layers)
        try:
            picture.source.view(picture.scope == "volume", channels)
        except NoVolume:
            picture.scope = "plane"
        self.session.set_channels(channels)

    def _show_pixel_size(self, view: Any) -> None:
        geometry = view.own_geometry() if view else None
        size, unit = compute_true_pixel_size(geometry.take([-2, -1])) if geometry else (None, "")
        text = " x ".join(dict.fromkeys(f"{side:.6g}" for side in size or ()))
        unit = unit if size else self.unit.value or "µm"
        if self.seen.differs("size", (self.session.picture, text, unit)) or not self.size_field.hasFocus():
            self.size_field.setText(text)
        self.unit.show_items([(symbol, symbol) for symbol in dict.fromkeys([*_UNITS, unit])], unit)
        self._shown_size = (text, unit)
        is_fixed = bool(geometry and geometry.on_map) or bool(self.session.picture and self.session.picture.reviewed)
        self._size_row.setEnabled(view is not None and not is_fixed)
        self._size_row.setToolTip("The image's map, or its study, gives its pixel size." if is_fixed else _SIZE_TIP)

    def _set_pixel_size(self) -> None:
        text, unit = self.size_field.text().strip(), self.unit.value
        if (text, unit) == self._shown_size or not (text or self._shown_size[0]):
            return
        picture = self.session.current()
        layer = layer_of(picture.source)
        layers = joined_layers(layer, self.bench.viewer.layers) if picture.channels == LAYERS else [layer]
        self._shown_size = (text, unit)
        set_pixel_size(layers, picture.view(), parse_size(text) if text else None, unit)  # type: ignore[arg-type]

    def _save(self) -> None:
        saver = self.session.saver
        name = saver.path.with_suffix("") if saver.path else Path(self.bench.dialogs.near(), "work")
        target = self.bench.dialogs.ask_target("Save work", str(name), _WORK)
        if target:
            saver.save_work(*target)

    def _offer_to_open(self) -> None:
        self.make_open_menu().popup(self.open.mapToGlobal(self.open.rect().bottomLeft()))

    def make_open_menu(self) -> QMenu:
        menu = QMenu(self)
        actions: dict[str, Any] = {"Saved work…": self._open_work, "A study…": self.bench.folder.ask_to_open}
        actions["A folder of DICOM slices, or a Zarr store…"] = self._open_folder_as_image
        for recent in self.session.saver.list_recent():
            opener = self.session.studies.open if recent.kind == "study" else partial(open_work, self.bench.stage)
            actions.setdefault(str(recent).replace("&", "&&"), partial(opener, recent.path))
        for position, (text, action) in enumerate(actions.items()):
            if position == 3:
                menu.addSeparator()
            menu.addAction(text, lambda action=action: self.guarded(action)())
        return menu

    def _open_folder_as_image(self) -> None:
        folder = self.bench.dialogs.ask_folder("The folder of one image")
        if folder:
            self.session.saver.worker.add(lambda task: file_layer(folder), self.bench.stage.add_file)

    def _open_work(self) -> None:
        path = self.bench.dialogs.ask_file("Open work", _WORK)
        if path:
            open_work(self.bench.stage, path)


class StatusPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.note, self.offer_text = Note(), Note()
        self.take = self.button("", "Do what is offered.", self.session.take_offer)
        self.dismiss = self.button("✕", "No, thanks.", self.session.dismiss_offer)
        self._offer = row(self.offer_text, self.take, self.dismiss, stretch=(1,))
        stack_up(self, self._offer, self.note, margin=0)

    def refresh(self) -> None:
        self.note.say(self.session.status.text, self.session.status.is_warning)
        offer = self.session.offer
        self._offer.setVisible(offer is not None)
        if offer:
            self.offer_text.warn(offer.text)
            self.take.setText(offer.button)


def parse_size(text: str) -> tuple[float, float]:
    """Return the height and width in "0.5", "0,5" or "0.5 x 0.25"."""
    try:
        sides = [float(side.replace(",", ".")) for side in text.lower().replace("×", "x").split("x")]
        sides = sides * 2 if len(sides) == 1 else sides
        check_pixel_size(sides)
    except ValueError:
        raise ValueError(f"A pixel size is a positive number, or two such as 0.5 x 0.25, not “{text}”.") from None
    return sides[0], sides[1]
