"""The table that shows classes and scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem


class Table(QTableWidget):
    """A read-only table that is as tall as its rows."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self.setToolTip(tip)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWordWrap(False)
        self.setStyleSheet("QHeaderView::section { padding: 2px; }")
        self._columns = cast(QHeaderView, self.horizontalHeader())
        self._rows = cast(QHeaderView, self.verticalHeader())
        self._columns.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self._columns.setStretchLastSection(True)
        self._rows.hide()
        self.hide()

    def fill(self, columns: Sequence[str], rows: Sequence[Sequence[str]], colours: Sequence[str] = ()) -> None:
        self.setColumnCount(len(columns))
        self.setRowCount(len(rows))
        self.setHorizontalHeaderLabels(columns)
        for index, cells in enumerate(rows):
            for column, text in enumerate(cells):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                if colours and column == 0:
                    swatch = QPixmap(10, 10)
                    swatch.fill(QColor(colours[index]))
                    item.setIcon(QIcon(swatch))
                self.setItem(index, column, item)
        lines = max((text.count("\n") + 1 for cells in rows for text in cells), default=1)
        height = lines * self.fontMetrics().height() + 6
        self._rows.setMinimumSectionSize(height)
        self._rows.setDefaultSectionSize(height)
        scroll_bar = 14 * (len(columns) > 5)
        self.setFixedHeight(self._columns.sizeHint().height() + len(rows) * height + 4 + scroll_bar)
        self.setVisible(bool(rows))
