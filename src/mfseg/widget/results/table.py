"""The tables of the window."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QTableView

from mfseg.report import tables
from mfseg.report.cells import format_number

_NAME_WIDTH = 16  # characters
_MEASURED_ROWS = 50  # the first so many decide the sizes of the cells
Role = Qt.ItemDataRole


def shorten_name(name: str) -> str:
    return name if len(name) <= _NAME_WIDTH else f"{name[: _NAME_WIDTH - 1]}…"


def shorten_unit(unit: str) -> str:
    return unit.replace("pixel", "px")


class Cells(QAbstractTableModel):
    """A cell is `rows[row][keys[column]]`. Its text is made as it comes into view, so 200,000 rows cost nothing."""

    def __init__(self, headings: Sequence[str], rows: Sequence[Any], keys: Sequence[Any]) -> None:
        super().__init__()
        self.headings = headings
        self.rows = list(rows)
        self._keys = keys

    def rowCount(self, parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.headings)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if role == Role.DisplayRole and orientation == Qt.Orientation.Horizontal:
            return self.headings[section]
        return None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        cell = self.rows[index.row()][self._keys[index.column()]]
        if not isinstance(cell, tables.Cell):
            cell = tables.Cell(format_number(cell) if isinstance(cell, float) else str(cell))
        if role == Role.DisplayRole:
            return shorten_name(cell.text) if cell.colour else cell.text
        if role == Role.DecorationRole and cell.colour:
            return QColor(cell.colour)
        if role == Role.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignCenter
        return None

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if column in range(len(self._keys)):
            key = self._keys[column]
            self.beginResetModel()
            # NaN is unequal to itself, and so the empty cells stay together.
            self.rows.sort(
                key=lambda row: (row[key] == row[key], row[key]), reverse=order == Qt.SortOrder.DescendingOrder
            )
            self.endResetModel()


class Table(QTableView):
    """A read-only table that asks for just the room of its cells, and scrolls if it gets less."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self.setToolTip(tip)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.setWordWrap(False)
        self.setIconSize(QSize(10, 10))
        self.setStyleSheet("QTableView { font-size: 11px; } QHeaderView::section { padding: 2px 4px; }")
        self.columns = cast(QHeaderView, self.horizontalHeader())
        self.columns.setStretchLastSection(True)
        self.columns.setMinimumSectionSize(30)
        self.columns.setResizeContentsPrecision(_MEASURED_ROWS)
        self._rows = cast(QHeaderView, self.verticalHeader())
        self._rows.hide()
        self._size = QSize()
        self.cells = Cells([], [], [])
        self.hide()

    def sizeHint(self) -> QSize:
        if self.width() >= self._size.width():
            return self._size
        scroll_bar: Any = self.horizontalScrollBar()
        return self._size + QSize(0, scroll_bar.sizeHint().height())

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint().boundedTo(QSize(100, 70))

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self.updateGeometry()  # a scroll bar that comes must not cover the last row

    def show_table(self, table: tables.Table) -> None:
        self.fill(table.headings, table.lines)

    def fill(self, headings: Sequence[str], rows: Sequence[Any], keys: Sequence[str] = ()) -> None:
        """Show lists of texts, numbers or `Cell`s, or else dictionaries of them, whose `keys` are the columns."""
        columns = range(len(headings))
        cells = Cells(headings, rows, keys or columns)
        self.setModel(cells)
        self.cells = cells  # Qt does not own its model
        self.ensurePolished()  # the cells are measured in the style sheet's font
        widths = [max(self.sizeHintForColumn(column), self.columns.sectionSizeHint(column)) for column in columns]
        for column, width in enumerate(widths):
            self.setColumnWidth(column, width)
        height = max(map(self.sizeHintForRow, range(min(len(rows), _MEASURED_ROWS))), default=0) + 2
        self._rows.setMinimumSectionSize(height)
        self._rows.setDefaultSectionSize(height)
        self._size = QSize(sum(widths) + 4, self.columns.sizeHint().height() + len(rows) * height + 4)
        self.updateGeometry()
        self.setVisible(bool(rows))
