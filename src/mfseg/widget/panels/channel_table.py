"""Pick bands, see which of them mattered, and measure c1 and c2 in each."""

from __future__ import annotations

from functools import partial
from typing import Any, cast

import numpy as np
from qtpy.QtCore import QSignalBlocker, QSize, Qt
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QLineEdit, QTableWidget, QTableWidgetItem, QWidget

from mfseg._jit import Array
from mfseg.image.geometry import Geometry
from mfseg.io.documents.tables import class_rows, interval_text
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate
from mfseg.widget.jobs.channels import channels_text, measure_channels, parse_channels
from mfseg.widget.jobs.messages import Finished
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.panels.controls import Note, button, form, stack_up
from mfseg.widget.panels.settings import SettingsPanel

_MEASURE = "Measure c1 and c2 in each ticked band"
_BEFORE = "Segment to see which bands tell the classes apart."
_BAR = 36, 10
_ROW, _HEADER, _ROWS_IN_VIEW = 22, 56, 9


class ChannelTable(QWidget):
    def __init__(self, settings: SettingsPanel) -> None:
        super().__init__()
        self._settings = settings
        self._finished: Finished | None = None
        self.text = QLineEdit()
        self.text.setPlaceholderText("all, or such as 0-3, 7")
        self.text.setToolTip("The bands to use, numbered from 0 as on napari's slider. Empty means all.")
        self.table: Any = QTableWidget(0, 2)
        self.table.setToolTip("Mattered: from 0 to 1, how well the band alone tells the classes apart.")
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.table.setStyleSheet("QHeaderView::section { padding: 2px; }")
        rows, columns = (cast(QHeaderView, one) for one in (self.table.verticalHeader(), self.table.horizontalHeader()))
        rows.hide()
        rows.setDefaultSectionSize(_ROW)
        columns.setStretchLastSection(True)
        self.table.setIconSize(QSize(*_BAR))
        self.note = Note(_BEFORE)
        self.measure = button(_MEASURE, "For the classes on screen. Point at a value for its intervals.", self._measure)
        stack_up(self, form({"Use bands": self.text}), self.note, self.table, self.measure)
        self.runner = Runner(self)
        self.runner.message.connect(self._show_band)
        self.runner.failed.connect(self.note.warn)
        self.runner.busy_changed.connect(lambda busy: self.measure.setText("Stop measuring" if busy else _MEASURE))
        self.text.editingFinished.connect(self._on_text)
        self.table.itemChanged.connect(self._on_tick)
        settings.changed.connect(self._show_choice)

    def offer(self, n_bands: int) -> None:
        """A choice made for an image with other bands is dropped."""
        if n_bands == (before := self.table.rowCount()):
            return
        with QSignalBlocker(self.table):
            self.table.setRowCount(n_bands)
            for band in range(n_bands):
                self.table.setItem(band, 0, QTableWidgetItem(str(band)))
        self.table.setFixedHeight(_HEADER + _ROW * min(n_bands, _ROWS_IN_VIEW))
        self.show_result(None, Legend())
        if before and n_bands:
            self._settings.set_bands(())
        self._show_choice()

    def show_result(self, finished: Finished | None, legend: Legend) -> None:
        self.runner.abandon()
        importance = finished.result.band_importance if finished else None
        self._finished = finished if importance is not None and len(importance) == self.table.rowCount() else None
        names = legend.names[: len(self._finished.result.area)] if self._finished else ()
        with QSignalBlocker(self.table):
            self.table.setColumnCount(1)
            self.table.setColumnCount(2 + len(names))
            self.table.setHorizontalHeaderLabels(["Band", "Mattered", *(f"{name}\nc1, c2" for name in names)])
            for band, value in enumerate(importance if self._finished and importance is not None else ()):
                self.table.setItem(band, 1, QTableWidgetItem(_bar(value), f"{value:.2f}"))
        for column in range(self.table.columnCount()):
            self.table.setColumnWidth(column, (56, 76, 90)[min(column, 2)])
        self.measure.setEnabled(self._finished is not None)
        self.note.say(_summary(importance) if self._finished and importance is not None else _BEFORE)

    def _show_choice(self) -> None:
        bands = self._settings.bands
        self.text.setText(channels_text(bands))
        with QSignalBlocker(self.table):
            for band in range(self.table.rowCount()):
                used = not bands or band in bands
                self.table.item(band, 0).setCheckState(Qt.CheckState.Checked if used else Qt.CheckState.Unchecked)

    def _on_text(self) -> None:
        try:
            self._settings.set_bands(parse_channels(self.text.text(), self.table.rowCount()))
        except ValueError as error:
            self.note.warn(str(error))

    def _ticked(self) -> list[int]:
        rows = range(self.table.rowCount())
        return [band for band in rows if self.table.item(band, 0).checkState() == Qt.CheckState.Checked]

    def _on_tick(self) -> None:
        if ticked := self._ticked():
            self._settings.set_bands(() if len(ticked) == self.table.rowCount() else tuple(ticked))
        else:
            self.note.warn("At least one band is needed.")
            self._show_choice()

    def _measure(self) -> None:
        if self.runner.busy:
            self.runner.stop()
        elif self._finished:
            self.runner.start(partial(measure_channels, self._finished, self._ticked()))

    def _show_band(self, measured: tuple[int, Estimate | None]) -> None:
        assert self._finished is not None
        band, estimate = measured
        present = np.flatnonzero(self._finished.result.area).tolist()
        for index, one in zip(
            present, class_rows(estimate, Geometry()) if estimate else [{}] * len(present), strict=True
        ):
            item = QTableWidgetItem("no scaling" if one else "no data")
            if one.get("scaling_holds"):
                item.setText(f"{one['c1']:.2f}, {one['c2']:.3f}")
                item.setToolTip(f"c1 {interval_text(one, 'c1')}\nc2 {interval_text(one, 'c2')}")
            with QSignalBlocker(self.table):
                self.table.setItem(band, 2 + index, item)


def _summary(importance: Array) -> str:
    strong = [str(band) for band in np.argsort(-importance) if importance[band] >= 0.5 * importance.max()]
    if len(strong) == len(importance):
        return "No band mattered much more than the others."
    return f"Mattered most: band {', '.join(strong[:5])}."


def _bar(value: float) -> QIcon:
    pixmap = QPixmap(*_BAR)
    pixmap.fill(QColor(128, 128, 128, 70))
    painter = QPainter(pixmap)
    painter.fillRect(0, 0, round(value * _BAR[0]), _BAR[1], QColor("#2f83dc"))
    painter.end()
    return QIcon(pixmap)
