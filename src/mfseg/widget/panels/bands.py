"""The Bands tab: pick bands, see which of them mattered, and measure c1 and c2 in each."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from qtpy.QtWidgets import QLineEdit

from mfseg._jit import Array
from mfseg.io.documents.tables import Row
from mfseg.report.cells import format_exponent
from mfseg.settings import format_bands, parse_bands
from mfseg.widget.panels.controls import Note, Panel
from mfseg.widget.results.table import Table

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_MOST_NAMED = 5  # bands that mattered most


class BandsPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._field = QLineEdit()
        self._field.setPlaceholderText("all, or such as 0-3, 7")
        self._field.setToolTip("The bands to use, numbered from 0 as on napari's slider. Empty means all.")
        self._field.editingFinished.connect(partial(self.perform, self._choose_bands))
        self.add(self._field, label="Use bands")
        tip = "Measure each class of the result in each band."
        self.add(self.make_button("Measure c1 and c2 in each band", tip, self.session.measurer.measure_bands))
        self.note = Note()
        self.add(self.note)
        self.table = Table("Importance goes from 0 to 1: how well the band alone tells the classes apart.")
        self.add(self.table)

    def refresh(self) -> None:
        session = self.session
        view = session.find_view()
        self.setEnabled(view is not None and view.n_bands > 1)
        if not self._field.hasFocus():
            self._field.setText(format_bands(session.settings.bands))
        importance = session.result.band_importance if session.result else None
        if not self.seen.is_new("bands", importance, session.measured.bands, self.isEnabled()):
            return
        if importance is not None:
            self._show_bands(importance, session.measured.bands or [])
            return
        self.table.fill([], [])
        self.note.say("Click Segment to see which bands matter." if self.isEnabled() else "This image has one band.")

    def _show_bands(self, importance: Array, rows: list[Row]) -> None:
        names = {row["class"]: row["name"] for row in rows}
        cells = {
            (row["band"], row["class"]): f"{format_exponent(row, 'c1')}\n{format_exponent(row, 'c2')}" for row in rows
        }
        lines = [
            [band, f"{value:.2f}", *(cells.get((band, label), "") for label in names)]
            for band, value in enumerate(importance)
        ]
        self.table.fill(["Band", "Importance", *(f"{name}\nc1, c2" for name in names.values())], lines)
        best = [str(band) for band in (-importance).argsort() if importance[band] >= importance.max() / 2]
        if len(best) == len(importance):
            self.note.say("No band mattered much more than the others.")
        else:
            self.note.say(f"Mattered most: band {', '.join(best[:_MOST_NAMED])}.")

    def _choose_bands(self) -> None:
        bands = parse_bands(self._field.text())
        n_bands = self.session.require_picture().make_view().n_bands
        if bands and bands[-1] >= n_bands:
            raise ValueError(f"There is no band {bands[-1]}: the image has {n_bands}, numbered from 0.")
        if bands != self.session.settings.bands:
            self.session.change_settings(bands=bands)
