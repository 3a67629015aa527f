"""The tables of the whole folder that the user has asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mfseg.report import tables
from mfseg.report.cells import format_number
from mfseg.report.findings import plot_object_histogram
from mfseg.report.tables import make_spectrum_table
from mfseg.session.exports import export_study_objects
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import Note, row, stack_up
from mfseg.widget.panels.dialogs import FIGURE, OBJECTS
from mfseg.widget.results.table import Table

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_TITLES = {"per image": "A row for each image", "spectra": "Spectra", "scores": "Scores"}


class StudyPage(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._figures: dict[str, Any] = {}
        self.which = self.choice("The table to show. Each is also a CSV file among the results.", [], self._show)
        self.note, self.table = Note(), Table("Up to 200 rows are shown; the CSV file among the results has all.")
        self.outlines = self.button(
            "Objects…", "Save each image's objects as outlines or as numbers.", self._save_objects
        )
        self.figure = self.button("Histogram…", "Save a histogram of all the diameters.", self._save_histogram)
        top = row(self.which, self.note, self.outlines, self.figure, stretch=(1, 3))
        stack_up(self, top, self.table, margin=2).addStretch(1)

    def show_figures(self, figures: dict[str, Any]) -> bool:
        """Turn to the newest table, and return whether there is any."""
        kinds = [kind for kind in _TITLES if figures.get(kind)]
        new_kinds = [kind for kind in _TITLES if self.seen.is_new(kind, figures.get(kind)) and kind in kinds]
        self._figures = figures
        self.which.show_items(
            [(_TITLES[kind], kind) for kind in kinds], new_kinds[0] if new_kinds else self.which.value
        )
        for control in (self.outlines, self.figure):
            control.setEnabled("objects" in figures)
        if new_kinds:
            self._show(new_kinds[0])
        return bool(kinds)

    def _show(self, kind: str) -> None:
        figure = self._figures[kind]
        self.note.say("")
        if kind == "scores":
            self.note.say(" ".join([*tables.summarise_scores(figure.rows), *figure.failures.values()]))
            self.table.show_table(tables.make_score_table(figure.rows))
        elif kind == "spectra":
            self.table.show_table(make_spectrum_table(figure))
        else:
            columns = list(dict.fromkeys(column for line in figure for column, value in line.items() if value != ""))
            self.table.fill(columns, [[_format(line.get(column, "")) for column in columns] for line in figure])

    def _save_objects(self) -> None:
        name = str(self.session.studies.require().results / "objects" / "objects")
        self.bench.dialogs.save("Objects", name, OBJECTS, export_study_objects(self.session))

    def _save_histogram(self) -> None:
        name = str(self.session.studies.require().results / "diameters")
        self.bench.dialogs.save("Histogram", name, FIGURE, plot_object_histogram(self._figures["objects"].objects).save)


def _format(value: Any) -> str:
    if isinstance(value, float):
        return format_number(value, 3) if value == value else ""
    return str(value)
