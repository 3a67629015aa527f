"""The tables of the window."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QTableWidget, QTableWidgetItem, QWidget

from mfseg.report import tables
from mfseg.widget.results.plots import short

_MOST_ROWS = 200


class Table(QTableWidget):
    """A read-only table that asks for just the room of its cells, and scrolls if it gets less."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self.setToolTip(tip)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.setWordWrap(False)
        self.setStyleSheet("QTableWidget { font-size: 11px; } QHeaderView::section { padding: 2px 4px; }")
        self._columns = cast(QHeaderView, self.horizontalHeader())
        self._rows = cast(QHeaderView, self.verticalHeader())
        self._columns.setStretchLastSection(True)
        self._columns.setMinimumSectionSize(30)
        self._rows.hide()
        self._size = QSize()
        self.hide()

    def sizeHint(self) -> QSize:
        scrolls = self.width() < self._size.width()
        return self._size + QSize(0, cast(QWidget, self.horizontalScrollBar()).sizeHint().height() * scrolls)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self.updateGeometry()  # a scroll bar that comes must not cover the last row

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint().boundedTo(QSize(100, 70))

    def show_table(self, table: tables.Table) -> None:
        lines = table.lines[:_MOST_ROWS]
        self.ensurePolished()  # the cells are measured in the style sheet's font
        self.setColumnCount(len(table.headings))
        self.setRowCount(len(lines))
        self.setHorizontalHeaderLabels(table.headings)
        for index, cells in enumerate(lines):
            for column, cell in enumerate(cells):
                item = QTableWidgetItem(short(cell.text) if cell.colour else cell.text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                if cell.colour:
                    swatch = QPixmap(10, 10)
                    swatch.fill(QColor(cell.colour))
                    item.setIcon(QIcon(swatch))
                self.setItem(index, column, item)
        n_lines = max((cell.text.count("\n") + 1 for cells in lines for cell in cells), default=1)
        height = n_lines * self.fontMetrics().height() + 6
        self._rows.setMinimumSectionSize(height)
        self._rows.setDefaultSectionSize(height)
        widths = [
            max(self.sizeHintForColumn(at), self._columns.sectionSizeHint(at)) for at in range(self.columnCount())
        ]
        for column, width in enumerate(widths):
            self.setColumnWidth(column, width)
        self._size = QSize(sum(widths) + 4, self._columns.sizeHint().height() + len(lines) * height + 4)
        self.updateGeometry()
        self.setVisible(bool(lines))

    def fill(self, columns: Sequence[str], rows: Sequence[Sequence[str]], colours: Sequence[str] = ()) -> None:
        """`colours` go before the first cell of each row."""
        swatches = [*colours, *[""] * len(rows)]
        lines = [
            [tables.Cell(texts[0], one), *map(tables.Cell, texts[1:])]
            for texts, one in zip(rows, swatches, strict=False)
        ]
        self.show_table(tables.Table(columns, lines))
