"""Thumbnails of the ways to divide the image, of which one click adopts one."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from functools import partial
from typing import Any

from qtpy.QtCore import QRect, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPixmap
from qtpy.QtWidgets import QAbstractButton, QSizePolicy, QWidget

from mfseg.api.segmenting import N_SUGGESTIONS
from mfseg.io.documents.settings import settings_document
from mfseg.models.registry import MODELS
from mfseg.settings import Settings
from mfseg.widget.jobs.messages import Finished
from mfseg.widget.jobs.suggestions import Suggestion, run_suggestions, same_candidate
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.panels.controls import Note, row, stack_up

_HEIGHT, _THUMBNAIL_HEIGHT = 120, 76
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

    def show_suggestion(self, suggestion: Suggestion | None) -> None:
        """An empty card keeps its place, so that the others do not move as they arrive."""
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
        if not self.text():
            return
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        lit = self.underMouse() or self.hasFocus()
        painter.setBrush(QColor("#1f6fc4") if self.isChecked() else QColor(128, 128, 128, 110 if lit else 45))
        painter.drawRoundedRect(self.rect(), 4, 4)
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


class Gallery(QWidget):
    """Last on its page, so that nothing moves when it comes and goes."""

    adopted = Signal(object)  # pinned settings, or None for the first suggestion

    def __init__(self) -> None:
        super().__init__()
        self.cards, self.suggestions = [Card() for _ in range(N_SUGGESTIONS)], list[Suggestion]()
        self.note = Note()
        stack_up(self, self.note, row(*self.cards, stretch=(1,) * N_SUGGESTIONS), margin=0)
        for index, card in enumerate(self.cards):
            card.clicked.connect(partial(self._on_click, index))
        self._made_for: tuple[Any, Any] = (None, None)
        self._in_use: Settings | None = None
        self.runner = Runner(self)
        self.runner.message.connect(self._add)
        self.runner.failed.connect(self._fail)
        self.clear()

    def clear(self, why: str = "") -> None:
        self.runner.abandon()
        self.suggestions, self._made_for = [], (None, None)
        self.note.say(why)
        self._show_cards()

    def follow(self, finished: Finished, asked: Settings, colours: Sequence[str]) -> None:
        """Start only now, so that the first result has not waited. `asked` has no suggestion adopted."""
        request, result = finished.request, finished.result
        painted = finished.scribbles is not None or bool(finished.examples)
        options = _options(asked, result.classes.n_classes)
        self._in_use = None if painted and request.settings.division == "best" else result.settings
        if request.classes:
            self.clear()
        elif self._made_for[0] is finished.prepared and self._made_for[1] == (options, colours):
            self._show_cards()
        elif painted:
            self.clear()
        elif result.classes.n_classes == 1:
            self.clear("The image is one texture. To divide it anyway, untick Auto.")
        elif not MODELS[asked.model].suggests:
            self.clear("Set Model to auto for other ways to divide the image.")
        else:
            self.clear("Looking for other ways to divide it…")
            self._made_for = finished.prepared, (options, colours)
            self.runner.start(partial(run_suggestions, finished, asked, colours))

    def clear_unless_for(self, asked: Settings, n_classes: int) -> None:
        """A suggestion for other settings would undo the change that the user has just made."""
        if self._made_for[1] and self._made_for[1][0] != _options(asked, n_classes):
            self.clear()

    def _add(self, suggestion: Suggestion) -> None:
        self.suggestions.append(suggestion)
        self._show_cards()

    def _fail(self, text: str) -> None:
        if not self.suggestions:
            self.clear(text)

    def _show_cards(self) -> None:
        if self.suggestions:
            self.note.say("Or pick another way to divide it:")
        for card, one in zip(self.cards, [*self.suggestions, *[None] * N_SUGGESTIONS], strict=False):
            card.setVisible(bool(self.suggestions))
            card.show_suggestion(one)
            card.setChecked(bool(one and self._in_use and same_candidate(one.settings, self._in_use)))

    def _on_click(self, index: int, *_: Any) -> None:
        self._in_use = self.suggestions[index].settings
        self._show_cards()
        self.adopted.emit(self._in_use if index else None)


def _options(asked: Settings, n_classes: int) -> dict[str, Any]:
    """What the suggestions depend on."""
    return {**settings_document(asked), "n_iter": None, "outline": None, "n_classes": n_classes}
