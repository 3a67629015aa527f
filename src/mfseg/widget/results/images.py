"""A folder's images as a strip of thumbnails, which are made only as they come into view."""

from __future__ import annotations

import io
from collections import OrderedDict
from contextlib import suppress
from html import escape
from typing import Any

from qtpy.QtCore import QAbstractListModel, QModelIndex, QSize, Qt, Signal
from qtpy.QtGui import QColor, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QListView

from mfseg.batch.study.overview import thumbnail_of
from mfseg.batch.study.review import Review
from mfseg.widget.jobs.workers import Runner

_SIZE = QSize(112, 84)
_KEPT, _WAITING = 200, 30  # thumbnails in memory, and those still to make
_COLOURS = {"accepted": "#3aa655", "corrected": "#2f83dc", "excluded": "#8a94a0"}
_ROOT = QModelIndex()

Key = tuple[str, int]  # an image's name, and the revision of its labels


def _png(review: Review, key: Key) -> tuple[Key, bytes]:
    file = io.BytesIO()
    with suppress(ValueError, OSError):  # the image says why when it is opened
        thumbnail_of(review, key[0]).save(file, "PNG", compress_level=1)
    return key, file.getvalue()


class ImageRows(QAbstractListModel):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.review: Review | None = None
        self.names: list[str] = []
        self.groups: dict[str, str] = {}
        self.thumbnails: OrderedDict[Key, QPixmap] = OrderedDict()
        self._wanted: list[Key] = []
        self._blank = QPixmap(_SIZE)
        self._blank.fill(QColor(128, 128, 128, 50))
        self.runner = Runner(self)
        self.runner.message.connect(self._add)
        self.runner.busy_changed.connect(self._make_next)

    def show_review(self, review: Review) -> None:
        """The doubtful images come first. The order then holds, so that none moves while the user goes through."""
        self.beginResetModel()
        if review is not self.review:
            self.runner.abandon()
            self.thumbnails.clear()
            self.groups = dict(review.state.grouping.groups) if review.state.grouping else {}
        self.review, self.names, self._wanted = review, review.doubtful_first(), []
        self.endResetModel()

    def update(self) -> None:
        self.dataChanged.emit(self.index(0), self.index(len(self.names) - 1))

    def rowCount(self, parent: QModelIndex = _ROOT) -> int:
        return len(self.names)

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        assert self.review is not None
        name, roles = self.names[index.row()], Qt.ItemDataRole
        entry, flags = self.review[name], self.review.flags(name)
        doubtful = entry.status == "unchecked" and bool(entry.error or flags)
        if role == roles.DisplayRole:
            status = ("failed" if entry.error else "needs a look") if doubtful else entry.status
            return "\n".join([name, status, self.groups.get(name, " ")])
        if role == roles.ForegroundRole and (colour := "#e8a317" if doubtful else _COLOURS.get(entry.status)):
            return QColor(colour)
        if role == roles.ToolTipRole:
            expected = [] if entry.predicted_error is None else [f"predicted error {entry.predicted_error:.0%}"]
            return "<br>".join(map(escape, [name, *expected, *flags, entry.error]))
        return self._thumbnail((name, entry.revision)) if role == roles.DecorationRole else None

    def _thumbnail(self, key: Key) -> QPixmap:
        if key in self.thumbnails:
            self.thumbnails.move_to_end(key)
            return self.thumbnails[key]
        if key not in self._wanted:
            self._wanted = [*self._wanted[-_WAITING:], key]
            self._make_next()
        return self._blank

    def _make_next(self, *_: Any) -> None:
        if self._wanted and (review := self.review) and not self.runner.busy:
            key = self._wanted[0]
            self.runner.call(lambda: _png(review, key))

    def _add(self, made: tuple[Key, bytes]) -> None:
        key, pixmap = made[0], QPixmap()
        smoothly = Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
        self.thumbnails[key] = pixmap.scaled(_SIZE, *smoothly) if pixmap.loadFromData(made[1]) else self._blank
        self._wanted = [one for one in self._wanted if one != key]
        if len(self.thumbnails) > _KEPT:
            self.thumbnails.popitem(last=False)
        self.update()


class ImagesPage(QListView):
    picked = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.rows = ImageRows(self)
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

    def selected(self) -> list[str]:
        return [self.rows.names[index.row()] for index in self.selectedIndexes()]

    def point_at(self, name: str) -> None:
        self.setCurrentIndex(index := self.rows.index(self.rows.names.index(name)))
        self.scrollTo(index)

    def _on_click(self, index: QModelIndex) -> None:
        if len(self.selectedIndexes()) == 1:
            self.picked.emit(self.rows.names[index.row()])
