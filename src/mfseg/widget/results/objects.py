"""The objects of each class: a summary, a row for each, and a histogram."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QTableView, QWidget

from mfseg.io.documents.tables import Row, write_table
from mfseg.measure.columns import find_unit
from mfseg.report.cells import format_number
from mfseg.report.findings import plot_object_histogram
from mfseg.report.tables import make_object_table
from mfseg.session.exports import export_objects
from mfseg.session.measuring import FoundObjects
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import row, stack_up
from mfseg.widget.panels.dialogs import FIGURE, OBJECTS, TABLE
from mfseg.widget.results.plots import Plot
from mfseg.widget.results.table import Table

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_NOT_MEASURES = {"plane", "class", "name", "colour", "object", "on_edge", "z", "y", "x", "length_unit", "area_unit"}
_ROOT = QModelIndex()


def _title(measure: str, example: Row) -> str:
    name = "volume" if measure == "area" and not example["area_unit"].endswith("²") else measure.replace("_", " ")
    unit = find_unit(example, measure).replace("pixel", "px")
    return f"{name}, {unit}" if unit else name


def _list_measures(rows: list[Row]) -> list[str]:
    """Return the columns that the first objects have values in."""
    columns = [column for column in (rows[0] if rows else ()) if column not in _NOT_MEASURES]
    return [column for column in columns if any(np.isfinite(row[column]) for row in rows[:: len(rows) // 100 + 1])]


class ObjectRows(QAbstractTableModel):
    """Cells are made as they come into view, so that 200,000 rows cost nothing."""

    def __init__(self, rows: list[Row]) -> None:
        super().__init__()
        self.rows = list(rows)
        self._columns = ["object", "name", *_list_measures(rows)]

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return len(self.rows)

    def columnCount(self, parent: QModelIndex = _ROOT) -> int:
        return len(self._columns) if self.rows else 0

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal and self.rows:
            return "class" if (key := self._columns[section]) == "name" else _title(key, self.rows[0])
        return None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.rows[index.row()][self._columns[index.column()]]
        return (format_number(value, 3) if np.isfinite(value) else "") if isinstance(value, float) else str(value)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if self.rows and column >= 0:
            key = self._columns[column]
            self.beginResetModel()
            self.rows.sort(
                key=lambda one: (one[key] == one[key], one[key]), reverse=order == Qt.SortOrder.DescendingOrder
            )
            self.endResetModel()


class ObjectsPage(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.found: FoundObjects | None = None
        self.model = ObjectRows([])
        self.summary = Table("Sizes are corrected for the objects that the edge cuts. D50 is the median diameter.")
        self.list = cast(Any, QTableView())
        self.list.setToolTip("Click a row to see its object, or a heading to sort.")
        self.list.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.list.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.list.setStyleSheet("QHeaderView::section { padding: 2px 4px; }")
        self.list.verticalHeader().hide()
        self.list.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.list.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.list.setSortingEnabled(True)
        self.list.clicked.connect(self._visit)
        views = [("Summary", False), ("Each object", True)]
        self.view = self.choice("The table to show.", views, lambda value: self._show_view())
        self.measure = self.choice("What the histogram shows.", [], lambda value: self._draw())
        self.histogram = Plot(bench.viewer, "diameter", "objects", "How many objects have each value.")
        self.buttons = {
            "table": self.button("Table…", "Save the table in view: the summary, or each object.", self._save_table),
            "objects": self.button("Objects…", "Save these objects as outlines, or as numbers.", self._save_objects),
            "figure": self.button("Figure…", "Save the histogram as SVG or PNG.", self._save_figure),
        }
        self._tables = QWidget()
        stack_up(self._tables, self.summary, self.list, margin=0).setAlignment(self.summary, Qt.AlignmentFlag.AlignTop)
        top = row(self.view, self.measure, *self.buttons.values(), stretch=(1, 2))
        stack_up(self, top, row(self._tables, self.histogram, stretch=(5, 2)), margin=2).setStretch(1, 1)

    def show_objects(self, found: FoundObjects) -> None:
        self.found, self.model = found, ObjectRows(found.tables.objects)
        self.list.setModel(self.model)
        self.list.resizeColumnsToContents()
        self.summary.show_table(make_object_table(found.tables.classes))
        measures = [(f"Histogram of {name.replace('_', ' ')}", name) for name in _list_measures(found.tables.objects)]
        self.measure.show_items(measures, self.measure.value or "diameter")
        self._show_view()
        self._draw()

    def _show_view(self, *_: Any) -> None:
        self.summary.setVisible(self.view.currentIndex() == 0)
        self.list.setVisible(self.view.currentIndex() == 1)

    def _draw(self, *_: Any) -> None:
        rows, measure = self.model.rows, self.measure.value
        classes = dict(sorted({one["class"]: (one["name"], one["colour"]) for one in rows}.items()))
        self.histogram.begin(list(classes.values()))
        if not rows:
            return
        values, labels = (np.array([one[key] for one in rows], float) for key in (measure, "class"))
        if not np.isfinite(values).any():
            return
        self.histogram.name_axis("bottom", _title(measure, rows[0]))
        edges = np.histogram_bin_edges(values[np.isfinite(values)], 25)
        for label, (_, colour) in classes.items():
            self.histogram.line(edges, np.histogram(values[labels == label], edges)[0], colour, filled=True)

    def _visit(self, index: QModelIndex) -> None:
        assert self.found is not None
        self.bench.framing.visit_object(self.found.view, self.model.rows[index.row()], self.found.pixel_length)

    def _save_table(self) -> None:
        assert self.found is not None
        tables = self.found.tables
        rows, what = (tables.objects, "objects") if self.view.value else (tables.classes, "object_summary")
        name = self.session.current().name_output(what)
        self.bench.dialogs.save(
            "Objects", name, TABLE, lambda path, overwrite: write_table(path, rows, None, overwrite)
        )

    def _save_objects(self) -> None:
        name = self.session.current().name_output("objects")
        self.bench.dialogs.save("Objects", name, OBJECTS, export_objects(self.session))

    def _save_figure(self) -> None:
        chart = plot_object_histogram(self.model.rows, self.measure.value)
        self.bench.dialogs.save("Figure", self.session.current().name_output(self.measure.value), FIGURE, chart.save)
