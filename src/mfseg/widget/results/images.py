"""A study's images as a strip of thumbnails, which are made only as they come into view."""

from __future__ import annotations

from html import escape
from typing import Any

from qtpy.QtCore import QAbstractListModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QColor, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QListView

from mfseg.notices import NEEDS_A_LOOK
from mfseg.session.session import Session
from mfseg.study.records import Entry
from mfseg.widget.panels.controls import Seen

_SIZE = QSize(112, 84)
_COLOURS = {"accepted": "#4cc26a", "corrected": "#5aa9f5", "excluded": "#8a94a0"}
_AMBER = "#e8a317"
_ROOT = QModelIndex()


class ImageRows(QAbstractListModel):
    def __init__(self, parent: Any, session: Session) -> None:
        super().__init__(parent)
        self._studies = session.studies
        self.names: list[str] = []

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return len(self.names)

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        entry = self._studies.entries.get(self.names[index.row()])
        if entry is None:
            return None
        roles = Qt.ItemDataRole
        status, colour = self._describe(entry)
        if role == roles.DisplayRole:
            return "\n".join([entry.name, status, self._studies.groups.groups.get(entry.name, " ")])
        if role == roles.ForegroundRole and colour:
            return QColor(colour)
        if role == roles.ToolTipRole:
            expected = [] if entry.predicted_error is None else [f"Predicted error: {entry.predicted_error:.0%}"]
            lines = [entry.problem] if entry.problem else [*expected, *map(NEEDS_A_LOOK.__getitem__, entry.flags)]
            return "<br>".join(map(escape, [entry.name, *lines]))
        if role != roles.DecorationRole:
            return None
        pixmap = QPixmap(_SIZE)
        pixmap.fill(QColor(128, 128, 128, 50))
        thumbnail = self._studies.get_thumbnail(entry)
        if thumbnail:
            pixmap.loadFromData(thumbnail)
        return pixmap.scaled(_SIZE, Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation)

    def _describe(self, entry: Entry) -> tuple[str, str]:
        if entry.problem and entry.mark != "excluded":
            return "failed" if entry.error else "out of date" if entry.labels else "not segmented", _AMBER
        if entry.name in self._studies.drafts:
            return "has a draft", _AMBER
        return ("needs a look", _AMBER) if entry.needs_a_look else (entry.status, _COLOURS.get(entry.status, ""))


class ImagesPage(QListView):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._seen = Seen()
        self.rows = ImageRows(self, session)
        self.setModel(self.rows)
        self.setViewMode(QListView.ViewMode.IconMode)
        self.setMovement(QListView.Movement.Static)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setWrapping(False)
        self.setUniformItemSizes(True)
        self.setIconSize(_SIZE)
        self.setGridSize(QSize(_SIZE.width() + 8, _SIZE.height() + 3 * self.fontMetrics().height() + 16))
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.clicked.connect(self._on_click)

    def refresh(self) -> None:
        names, shown = list(self._session.studies.entries), self._session.reviewer.name
        if names != self.rows.names:
            self.rows.beginResetModel()
            self.rows.names = names
            self.rows.endResetModel()
        if self._seen.differs("shown", (shown, names)) and shown in names:
            self.setCurrentIndex(self.rows.index(names.index(shown)))
        self.viewport().update()  # type: ignore[union-attr]

    def list_selected(self) -> list[str]:
        return [self.rows.names[index.row()] for index in self.selectedIndexes()]

    def _on_click(self, index: QModelIndex) -> None:
        if len(self.selectedIndexes()) == 1:
            self._session.checker.stop()
            self._session.reviewer.show(self.rows.names[index.row()])
