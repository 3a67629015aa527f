"""Pick bands, see which of them mattered, and measure c1 and c2 in each."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from qtpy.QtWidgets import QLineEdit

from mfseg.report.cells import format_exponent
from mfseg.settings import format_bands, parse_bands
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import Note, form, stack_up
from mfseg.widget.results.table import Table

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench


class BandsPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.text = QLineEdit()
        self.text.setPlaceholderText("all, or such as 0-3, 7")
        self.text.setToolTip("The bands to use, numbered from 0 as on napari's slider. Empty means all.")
        self.text.editingFinished.connect(self.guarded(self._choose))
        self.measure = self.button(
            "Measure c1 and c2 in each band", "For the classes on screen.", self.session.measurer.measure_bands
        )
        self.note = Note()
        self.table = Table("Importance goes from 0 to 1: how well the band alone tells the classes apart.")
        stack_up(self, form({"Use bands": self.text}), self.measure, self.note, self.table, margin=0)

    def refresh(self) -> None:
        session = self.session
        n_bands = 1
        with suppress(ValueError):
            n_bands = session.current().view().n_bands
        self.setEnabled(n_bands > 1)
        if not self.text.hasFocus():
            self.text.setText(format_bands(session.settings.bands))
        result = session.picture and session.picture.run and session.picture.run.result
        importance = result.band_importance if result else None
        self.measure.setEnabled(importance is not None)
        measured = session.measurer.get("bands")
        if importance is None:
            self.table.fill([], [])
            self.note.say(
                "Segment to see which bands tell the classes apart." if n_bands > 1 else "This image has one band."
            )
        elif self.seen.is_new("importance", importance) | self.seen.is_new("bands", measured):
            names = {row["class"]: row["name"] for row in measured or ()}
            cells = {
                (row["band"], row["class"]): f"{format_exponent(row, 'c1')}\n{format_exponent(row, 'c2')}"
                for row in measured or ()
            }
            lines = [
                [str(band), f"{value:.2f}", *(cells.get((band, label), "") for label in names)]
                for band, value in enumerate(importance)
            ]
            self.table.fill(["Band", "Importance", *(f"{name}\nc1, c2" for name in names.values())], lines)
            best = [str(band) for band in (-importance).argsort() if importance[band] >= 0.5 * importance.max()]
            is_even = len(best) == len(importance)
            self.note.say(
                "No band mattered much more than the others."
                if is_even
                else f"Mattered most: band {', '.join(best[:5])}."
            )

    def _choose(self) -> None:
        bands = parse_bands(self.text.text())
        n_bands = self.session.current().view().n_bands
        if bands and bands[-1] >= n_bands:
            raise ValueError(f"There is no band {bands[-1]}: the image has {n_bands}, numbered from 0.")
        if bands != self.session.settings.bands:
            self.session.change_settings(bands=bands)
