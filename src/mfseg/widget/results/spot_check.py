"""The spot check: the viewer visits random points with the labels hidden, and the user names the class at each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QWidget

from mfseg.batch.study.spot_checks import SpotCheck
from mfseg.io.documents.tables import write_table
from mfseg.measure.points import SKIPPED
from mfseg.report.tables import check_table
from mfseg.sampling.legend import PALETTE
from mfseg.widget.layers.camera import Rings
from mfseg.widget.layers.owned import role
from mfseg.widget.layers.planes import Plane
from mfseg.widget.panels.controls import Note, bind, button, row, scrolling, stack_up
from mfseg.widget.panels.files import TABLE, Saver
from mfseg.widget.results.plots import short
from mfseg.widget.results.table import Table

_RING, _FIELD = 7, 160  # pixels: a ring's width, and that of the view round it


@dataclass(frozen=True)
class Checking:
    check: SpotCheck
    name: str  # begins the name of the table that is saved
    place: Callable[[str, tuple[int, ...]], tuple[Plane, tuple[int, ...]]]  # brings a point's image into view
    store: Callable[[], None] = lambda: None  # after each answer
    is_of_folder: bool = False


class SpotCheckPage(QWidget):
    def __init__(self, viewer: Any, saver: Saver) -> None:
        super().__init__()
        self._viewer, self._saver, self.rings = viewer, saver, Rings(viewer, "spot check")
        self.checking: Checking | None = None
        self.active = False
        self._hidden: list[Any] = []
        tip = "The class at the centre of the ring."
        self.answers = [button("", tip, partial(self._answer, label)) for label in range(1, len(PALETTE) + 1)]
        self.skip = button("Skip (S)", "You cannot tell.", partial(self._answer, SKIPPED))
        self.back = button("Back (B)", "Take back the last answer.", self._back)
        self.pause = button("", "Any number of answers gives valid intervals.", self._toggle)
        self.save = button("Table…", "Save the areas, accuracy and Dice with their intervals.", self._save)
        keys = [*enumerate(self.answers, 1), ("S", self.skip), ("B", self.back)]
        self._shortcuts = [bind(self, str(key), control) for key, control in keys]
        self.note, self.table = Note(), Table("The checked share is the one to quote.")
        top = row(*self.answers, self.skip, self.back, QWidget(), self.pause, self.save)
        top.layout().setStretch(len(keys), 1)  # type: ignore[union-attr]
        stack_up(self, top, scrolling(self.note, self.table), margin=2)
        self._show_buttons()

    def begin(self, checking: Checking) -> None:
        self.checking, self.active = checking, True
        names = checking.check.names
        for label, control in enumerate(self.answers, 1):
            control.setText(f"{label}  {short(names[label - 1]).replace('&', '&&')}" if label <= len(names) else "")
            control.setVisible(label <= len(names))
        self._go_on()

    def stop(self) -> None:
        if not self.active:
            return
        self.active = False
        self.rings.hide()
        for layer in self._hidden:
            layer.visible = True
        self._hidden = []
        self._show_buttons()

    def _toggle(self) -> None:
        if self.active:
            self.stop()
            self._show_result()
        elif self.checking:
            self.begin(self.checking)

    def _answer(self, label: int) -> None:
        assert self.checking is not None
        self.checking.check.answers.append(label)
        self._go_on(store=True)

    def _back(self) -> None:
        assert self.checking is not None
        self.checking.check.answers.pop()
        self.active = True
        self._go_on(store=True)

    def _go_on(self, store: bool = False) -> None:
        assert self.checking is not None
        check = self.checking.check
        try:
            if store:
                self.checking.store()
            if len(check.answers) < len(check.points):
                self._visit(*self.checking.place(*check.place(len(check.answers))))
            else:
                self.stop()
        except (ValueError, OSError) as error:
            self.stop()
            self.note.warn(str(error))
            return
        self._show_buttons()
        self._show_result()

    def _visit(self, plane: Plane, place: tuple[int, ...]) -> None:
        self._viewer.dims.ndisplay = 2
        for layer in self._viewer.layers:
            if layer.visible and (role(layer) or not isinstance(layer, Image)) and layer != self.rings.layer:
                layer.visible = False
                self._hidden.append(layer)
        self._viewer.layers.selection.active = plane.layer  # no brush is left in hand
        self.rings.visit(plane, place, _RING, _FIELD)

    def _show_buttons(self) -> None:
        check = self.checking.check if self.checking else None
        for control in (*self.answers, self.skip):
            control.setEnabled(self.active and bool(control.text()))
        self.back.setEnabled(bool(check and check.answers))
        self.save.setEnabled(bool(check and check.answers))
        self.pause.setText("Stop here" if self.active else "Go on")
        self.pause.setEnabled(bool(check and len(check.answers) < len(check.points)))
        for shortcut in self._shortcuts:  # napari has other uses for these keys
            shortcut.setEnabled(self.active)

    def _show_result(self) -> None:
        assert self.checking is not None
        check = self.checking.check
        asking = f"Point {len(check.answers) + 1} of {len(check.points)}: which class is at the centre of the ring?"
        sentences = [asking] if self.active else []
        self.table.fill([], [])
        if any(check.answers):
            found = check.result()
            sentences += map(str, (found, *found.notices))
            self.table.show_table(check_table(found, check.legend, check.pixel_area, check.area_unit))
        self.note.say(" ".join(sentences))

    def _save(self) -> None:
        assert self.checking is not None
        rows, name = self.checking.check.rows(), f"{self.checking.name}spot_check"
        self._saver.save("Spot check", name, TABLE, lambda path, overwrite: write_table(path, rows, None, overwrite))
