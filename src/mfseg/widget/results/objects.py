"""The page on objects: a summary of each class beside a histogram, or else a row for each object."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QStackedWidget

from mfseg.io.documents.tables import Row
from mfseg.measure.columns import find_unit, list_measures
from mfseg.report.findings import plot_object_histogram
from mfseg.report.tables import make_object_table
from mfseg.session.exports import export_objects, export_rows
from mfseg.session.measuring import FoundObjects
from mfseg.session.viewing import Writer
from mfseg.widget.panels.controls import Panel, make_row, make_scrolling
from mfseg.widget.panels.dialogs import FIGURE, OBJECTS, TABLE
from mfseg.widget.results.plots import Plot
from mfseg.widget.results.table import Table, shorten_name, shorten_unit

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_N_BINS = 25
_SMALLEST_RING = 10  # pixels


class ObjectsPage(Panel):
    _objects: FoundObjects

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.summary = Table("Sizes allow for the objects that the edge cuts. D50 is the median diameter.")
        self._histogram = Plot(bench.viewer, "How many objects have each value.")
        self.table = Table("Click a row to see its object, or a heading to sort.")
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.columns.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.table.clicked.connect(self._visit)
        self._views = QStackedWidget()
        self._views.addWidget(make_row(make_scrolling(self.summary), self._histogram, stretch=(1, 1)))
        self._views.addWidget(make_row(self.table))

        view = self.make_choice("The table to show.", {0: "Summary", 1: "Each object"}, self._views.setCurrentIndex)
        self._measure = self.make_choice("What the histogram shows.", {}, self._draw_histogram)
        self.add(
            view,
            self._measure,
            self.make_save_button("Table", "Save the table in view as a CSV file.", TABLE, self._plan_table),
            self.make_save_button(
                "Outlines", "Save the objects as outlines, or numbered.", OBJECTS, self._plan_outlines
            ),
            self.make_save_button("Figure", "Save the histogram as SVG or PNG.", FIGURE, self._plan_figure),
            stretch=(3, 5),
        )
        self.add(self._views, grows=True)

    def draw(self, objects: FoundObjects) -> None:
        self._objects = objects
        # The summary has a column for each class, since a laptop has no room for all its quantities side by side.
        summary = make_object_table(objects.tables.classes)
        names, *quantities = zip(summary.headings, *summary.lines, strict=True)
        self.summary.fill(["", *(shorten_name(cell.text) for cell in names[1:])], quantities)

        rows = objects.tables.objects
        sample = pd.DataFrame(rows[:: len(rows) // 100 + 1])
        titles = {name: _name_measure(name, rows[0]) for name in list_measures(sample) if name not in ("z", "y", "x")}
        self.table.fill(["object", "class", *titles.values()], rows, ["object", "name", *titles])
        self.table.setSortingEnabled(True)  # this sorts the new rows as the old ones were
        measure = self._measure.value or "diameter"
        self._measure.show_items({name: f"Histogram of {title}" for name, title in titles.items()})
        self._measure.show_value(measure)
        self._draw_histogram(self._measure.value)

    def _draw_histogram(self, measure: str) -> None:
        rows = self._objects.tables.objects
        classes = [row for row in self._objects.tables.classes if row["count"]]
        self._histogram.begin([(row["name"], row["colour"]) for row in classes])
        if not rows:
            return
        self._histogram.name_axes(_name_measure(measure, rows[0]), "objects")
        values = np.array([row[measure] for row in rows], float)
        labels = np.array([row["class"] for row in rows])
        edges = np.histogram_bin_edges(values[np.isfinite(values)], _N_BINS)
        for row in classes:
            counts, _ = np.histogram(values[labels == row["class"]], edges)
            self._histogram.draw_histogram(edges, counts, row["colour"])

    def _visit(self, index: QModelIndex) -> None:
        row = self.table.cells.rows[index.row()]
        plane: Any = self._objects.view
        centre = [row[axis] for axis in "zyx"[-len(plane.shape) :]]
        self.bench.framing.visit(plane, centre, max(1.3 * row["length"] / self._objects.pixel_length, _SMALLEST_RING))

    def _plan_table(self) -> tuple[str, Writer]:
        if self._views.currentIndex():
            return self.session.name_output("objects"), export_rows(self._objects.tables.objects)
        return self.session.name_output("object_summary"), export_rows(self._objects.tables.classes)

    def _plan_outlines(self) -> tuple[str, Writer]:
        return self.session.name_output("objects"), export_objects(self.session)

    def _plan_figure(self) -> tuple[str, Writer]:
        chart = plot_object_histogram(self._objects.tables.objects, self._measure.value)
        return self.session.name_output(self._measure.value), chart.save


def _name_measure(measure: str, example: Row) -> str:
    """Return a column's name in words, with the unit that it has in an example of a row."""
    name = measure.replace("_", " ")
    if measure == "area" and not example["area_unit"].endswith("²"):
        name = "volume"
    unit = find_unit(example, measure)
    return f"{name}, {shorten_unit(unit)}" if unit else name
