"""The thumbnail of one way to divide the image, which a click adopts."""

from __future__ import annotations

import base64
from typing import Any

from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QPainter, QPixmap
from qtpy.QtWidgets import QAbstractButton, QSizePolicy

from mfseg.session.runs import Suggestion

_HEIGHT = 104
_THUMBNAIL_HEIGHT = 62
_TIP = "Click to use this division. Strokes then refine it."


class Card(QAbstractButton):
    def __init__(self) -> None:
        super().__init__()
        self.setCheckable(True)
        self.setToolTip(_TIP)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setFixedHeight(_HEIGHT)
        self._thumbnail = QPixmap()
        self._suggestion: Suggestion | None = None

    def show_suggestion(self, suggestion: Suggestion | None) -> None:
        """An empty card keeps its place, so that the others do not move as they arrive."""
        if suggestion is self._suggestion and self.isEnabled() == (suggestion is not None):
            return
        self._suggestion = suggestion
        self.setEnabled(suggestion is not None)
        self.setText(suggestion.words if suggestion else "")
        if suggestion:
            self._thumbnail.loadFromData(suggestion.thumbnail)
            larger = base64.b64encode(suggestion.thumbnail).decode()
            self.setToolTip(f'<img src="data:image/png;base64,{larger}"><br>{_TIP}')
        else:
            self.setToolTip(_TIP)
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        lit = self.isEnabled() and (self.underMouse() or self.hasFocus())
        painter.setBrush(QColor("#1f6fc4") if self.isChecked() else QColor(128, 128, 128, 110 if lit else 45))
        painter.drawRoundedRect(self.rect(), 4, 4)
        if not self.text():
            return
        room, density = QRect(3, 3, self.width() - 6, _THUMBNAIL_HEIGHT), self.devicePixelRatioF()
        size = self._thumbnail.size().scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio)
        place = QRect(room.topLeft(), size.expandedTo(room.size() / 2))  # a thin strip is stretched, to be seen at all
        place.moveCenter(room.center())
        smoothly = Qt.AspectRatioMode.IgnoreAspectRatio, Qt.TransformationMode.SmoothTransformation
        painter.drawPixmap(place, self._thumbnail.scaled(place.size() * density, *smoothly))
        font = self.font()
        font.setPixelSize(10)
        painter.setFont(font)
        painter.setPen(QColor("white") if self.isChecked() else self.palette().windowText().color())
        below = self.rect().adjusted(1, room.bottom() + 1, -1, 0)
        painter.drawText(below, Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self.text())
