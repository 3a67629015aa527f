"""The objects of each class: a summary, a row for each, and a histogram."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QComboBox, QTableView, QWidget

from mfseg.batch.study.objects import Measured, histogram_of
from mfseg.io.documents.tables import Row, number_text, write_table
from mfseg.report.tables import object_table
from mfseg.widget.panels.controls import button, row, stack_up
from mfseg.widget.panels.files import FIGURE, OUTLINES, TABLE, Saver, Writer
from mfseg.widget.results.plots import Plot
from mfseg.widget.results.table import Table

_MEASURES = {
    "diameter": "length_unit",
    "area": "area_unit",
    "elongation": "",
    "orientation": "",
    "neighbour_distance": "length_unit",
    "intercept": "length_unit",
}
_ROOT = QModelIndex()


def _title(measure: str, example: Row) -> str:
    unit = "°" if measure == "orientation" else example.get(_MEASURES.get(measure, ""), "").replace("pixel", "px")
    name = "volume" if measure == "area" and not example["area_unit"].endswith("²") else measure.replace("_", " ")
    return f"{name}, {unit}" if unit else name


@dataclass(frozen=True)
class FoundObjects:
    measured: Measured
    name: str  # begins the names of the files that are saved
    write_outlines: Writer
    visit: Callable[[Row], None]
    is_of_folder: bool = False


class ObjectRows(QAbstractTableModel):
    """Cells are made as they come into view, so that 200,000 rows cost nothing."""

    def __init__(self, rows: list[Row]) -> None:
        super().__init__()
        self.rows = list(rows)
        self._columns = [*(["file"] if rows and "file" in rows[0] else []), "object", "name", *_MEASURES]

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
        return (number_text(value, 3) if np.isfinite(value) else "") if isinstance(value, float) else str(value)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if self.rows and column >= 0:
            key = self._columns[column]
            self.beginResetModel()
            self.rows.sort(
                key=lambda one: (one[key] == one[key], one[key]), reverse=order == Qt.SortOrder.DescendingOrder
            )
            self.endResetModel()


class ObjectsPage(QWidget):
    def __init__(self, viewer: Any, saver: Saver) -> None:
        super().__init__()
        self.found: FoundObjects | None = None
        self._saver, self.model = saver, ObjectRows([])
        self.summary = Table("Means over the objects of each class. Spacing is to the nearest neighbour.")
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
        self.view, self.measure = QComboBox(), QComboBox()
        self.view.addItems(["Summary", "Each object"])
        self.view.currentIndexChanged.connect(self._show_view)
        for name in _MEASURES:
            self.measure.addItem(f"Histogram of {name.replace('_', ' ')}", name)
        self.measure.currentIndexChanged.connect(self._draw)
        self.histogram = Plot(viewer, "diameter", "objects", "How many objects have each value.")
        self.buttons = {
            "table": button("Table…", "Save the table in view: the summary, or each object.", self._save_table),
            "outlines": button("Outlines…", "Save these objects as polygons.", self._save_outlines),
            "figure": button("Figure…", "Save the histogram as SVG or PNG.", self._save_figure),
        }
        self._tables = QWidget()
        stack_up(self._tables, self.summary, self.list, margin=0).setAlignment(self.summary, Qt.AlignmentFlag.AlignTop)
        top = row(self.view, self.measure, QWidget(), *self.buttons.values(), stretch=(0, 0, 1))
        stack_up(self, top, row(self._tables, self.histogram, stretch=(5, 2)), margin=2).setStretch(1, 1)

    def show_objects(self, found: FoundObjects) -> None:
        self.found, self.model = found, ObjectRows(found.measured.rows)
        self.list.setModel(self.model)
        self.list.resizeColumnsToContents()
        self.summary.show_table(object_table(found.measured.summary))
        self._show_view()
        self._draw()

    def _show_view(self, *_: Any) -> None:
        self.summary.setVisible(self.view.currentIndex() == 0)
        self.list.setVisible(self.view.currentIndex() == 1)

    def _draw(self, *_: Any) -> None:
        rows, measure = self.model.rows, self.measure.currentData()
        classes = dict(sorted({one["class"]: (one["name"], one["colour"]) for one in rows}.items()))
        self.histogram.begin(list(classes.values()))
        values, labels = (np.array([one[key] for one in rows], float) for key in (measure, "class"))
        if not np.isfinite(values).any():
            return
        self.histogram.name_axis("bottom", _title(measure, rows[0]))
        edges = np.histogram_bin_edges(values[np.isfinite(values)], 25)
        for label, (_, colour) in classes.items():
            self.histogram.line(edges, np.histogram(values[labels == label], edges)[0], colour, filled=True)

    def _visit(self, index: QModelIndex) -> None:
        assert self.found is not None
        self.found.visit(self.model.rows[index.row()])

    def _save_table(self) -> None:
        assert self.found is not None
        each, measured = self.view.currentIndex() == 1, self.found.measured
        rows, name = (measured.rows, "objects") if each else (measured.summary, "object_summary")
        target = f"{self.found.name}{name}"
        self._saver.save("Objects", target, TABLE, lambda path, overwrite: write_table(path, rows, None, overwrite))

    def _save_outlines(self) -> None:
        assert self.found is not None
        self._saver.save("Outlines", f"{self.found.name}outlines", OUTLINES, self.found.write_outlines)

    def _save_figure(self) -> None:
        assert self.found is not None
        rows, measure = self.model.rows, self.measure.currentData()
        name = f"{self.found.name}{measure}"
        self._saver.save(
            "Figure", name, FIGURE, lambda path, overwrite: histogram_of(rows, measure).save(path, overwrite)
        )
