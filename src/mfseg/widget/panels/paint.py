"""The Paint tab: the suggestions, the brushes, the images that teach, and the names of the classes."""

from __future__ import annotations

import base64
from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QPainter, QPixmap
from qtpy.QtWidgets import QAbstractButton, QColorDialog, QLineEdit, QMenu, QPushButton, QSizePolicy

from mfseg.api.segmenting import N_SUGGESTIONS
from mfseg.sampling.legend import MAX_NAME_LENGTH
from mfseg.session.suggesting import Suggestion, divide_alike
from mfseg.settings import DETAILS, OUTLINES
from mfseg.widget.layers.handles import get_layer
from mfseg.widget.panels.controls import BLUE, Note, Panel, escape_ampersands
from mfseg.widget.panels.settings import make_word_setting

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_OUTLINE_WORDS = {"auto": "Find: automatic", "on": "Find: one object", "off": "Find: all alike"}
_DETAIL_WORDS = {"auto": "Detail: automatic", "regions": "Detail: regions", "fine": "Detail: fine"}
_CARD_HEIGHT = 104
_THUMBNAIL_HEIGHT = 62


class PaintPanel(Panel):
    """The classes come last, so that nothing moves when there are more of them."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        session = self.session
        self.cards = [Card(self) for _ in range(N_SUGGESTIONS)]
        self.add(*self.cards, stretch=[1] * N_SUGGESTIONS)
        self.hint = Note()
        self.hint.setWordWrap(False)
        self.follow(self.hint.say, self._choose_hint)
        self.add(self.hint)
        self.add(
            self._make_brush(0, "Erase", "Pick up the eraser, to take strokes away.", "Alt+E"),
            self.make_toggle(
                "Where next?",
                "Ring the places where a stroke would help most. At a border, paint on both sides.",
                self._advise,
                is_on=lambda: bench.framing.shows_advice,
            ),
            self.make_button(
                "Clear edits",
                "Take back all that you painted on the labels layer itself. Your scribbles stay.",
                session.clear_edits,
                enabled=lambda: session.picture and session.picture.edits,
            ),
        )
        self.add(
            make_word_setting(self, "detail", DETAILS, _DETAIL_WORDS),
            make_word_setting(self, "outline", OUTLINES, _OUTLINE_WORDS),
        )
        self.teachers: Any = QPushButton()
        self.teachers.setToolTip("All the painted images teach one set of classes. Untick one to drop it.")
        self.teachers.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)  # long names are cut short
        self.teachers.setStyleSheet("QPushButton { text-align: left; padding-left: 8px; }")
        self.teachers.setMenu(QMenu(self))
        self.teachers.setFixedHeight(self.fontMetrics().height() + 10)  # or a new text would move the brushes
        self.add(self.teachers)
        self.swatches: list[Any] = []
        self.names: list[QLineEdit] = []

    def refresh(self) -> None:
        session = self.session
        while len(self.names) < session.n_classes:
            self._add_class(len(self.names) + 1)
        super().refresh()
        legend = session.names.legend
        if self.seen.differs("classes", session.n_classes, legend, session.picture):
            for index, field in enumerate(self.names):
                self.swatches[index].parent().setVisible(index < session.n_classes)
                self.swatches[index].setStyleSheet(f"QPushButton {{ background: {legend.colours[index]}; }}")
                field.setText("" if legend.names[index] == field.placeholderText() else legend.names[index])
                field.setReadOnly(session.is_reviewing)

        suggestions = iter(session.picture.suggestions if session.picture else [])
        for card in self.cards:
            card.show_suggestion(next(suggestions, None))
        self._show_teachers()

    def _show_teachers(self) -> None:
        painted = [picture for picture in self.session.pictures if picture.is_painted and not picture.reviewed]
        if not self.seen.differs("teachers", *((picture, picture.source.name, picture.teaches) for picture in painted)):
            return
        names = ", ".join(picture.source.name for picture in painted if picture.teaches)
        self.teachers.setText(escape_ampersands(f"Painted images that teach: {names or 'none'}"))
        self.teachers.setEnabled(bool(painted))
        menu = self.teachers.menu()
        menu.clear()
        for picture in painted:
            action = menu.addAction(escape_ampersands(picture.source.name))
            action.setCheckable(True)
            action.setChecked(picture.teaches)
            action.toggled.connect(partial(self.perform, self.session.set_teaches, picture))

    def _choose_hint(self) -> str:
        places = self.bench.framing.advised
        picture = self.session.picture
        if self.session.classes or self.session.is_reviewing:
            return "The classes are set. Strokes correct this image."
        if places is None and picture and picture.suggestions:
            return "Pick a way to divide it, or paint each class."
        if places is None:
            return "Paint each class in a few places."
        if not len(places):
            return "No place is much in doubt."
        if places.shape[1] == 3:
            return f"Paint inside a ring, on plane {', '.join(map(str, sorted(set(places[:, 0]))))}."
        return "Paint the right class inside a ring."

    def _advise(self, is_wanted: bool) -> None:
        self.bench.framing.shows_advice = is_wanted
        if is_wanted and not self.session.result and not self.session.segmenter.worker.is_busy:
            self.session.segmenter.segment(in_view_only=True)

    # The classes

    def _add_class(self, label: int) -> None:
        names = self.session.names
        tip = "Pick up the brush for this class. Click again to pan and zoom."
        brush = self._make_brush(label, f"Paint {label}", tip, f"Alt+{label}" if label < 10 else "")
        brush.setFixedWidth(62)
        swatch = self.make_button("", "Change this class's colour.", partial(self._pick_colour, label))
        swatch.setFixedWidth(22)
        field = QLineEdit()
        field.setPlaceholderText(f"Class {label}")
        field.setToolTip("Type a name. It goes into tables, exports and saved classes.")
        field.setMaxLength(MAX_NAME_LENGTH)
        field.editingFinished.connect(lambda: self.perform(names.rename_class, label, field.text()))
        tip = "Swap this class's name and colour with the next one's."
        swap = self.make_button("Swap", tip, lambda: names.swap_classes(label, label % self.session.n_classes + 1))
        self.add(brush, swatch, field, swap)
        self.swatches.append(swatch)
        self.names.append(field)

    def _pick_colour(self, label: int) -> None:
        legend = self.session.names.legend
        colour = QColorDialog.getColor(QColor(legend.colours[label - 1]), self, f"Colour of {legend.names[label - 1]}")
        if colour.isValid():
            self.session.names.colour_class(label, colour.name())

    # The brushes, of which that for label 0 is the eraser

    def _make_brush(self, label: int, text: str, tip: str, keys: str) -> Any:
        return self.make_toggle(
            text,
            tip,
            partial(self._pick_up, label),
            is_on=lambda: self.find_brush_in_hand() == label,
            enabled=lambda: label <= self.session.n_classes,
            keys=keys,
        )

    def find_brush_in_hand(self) -> int | None:
        layer = get_layer(self.session.get_drawing("scribbles"))
        if layer is None or layer is not self.bench.viewer.layers.selection.active:
            return None
        return {"paint": int(layer.selected_label), "erase": 0}.get(layer.mode)

    def _pick_up(self, label: int, is_wanted: bool) -> None:
        bench = self.bench
        layer = get_layer(self.session.get_drawing("scribbles")) or bench.stage.start_drawing("scribbles")
        if not is_wanted:
            layer.mode = "pan_zoom"
            return
        bench.framing.bring_into_view(self.session.require_picture())
        bench.board.reserve_room()  # now, or the canvas would shrink under the pointer after the first stroke
        layer.visible = True
        bench.viewer.layers.selection.active = layer
        layer.selected_label = label or layer.selected_label
        layer.mode = "paint" if label else "erase"


class Card(QAbstractButton):
    """The thumbnail of one suggestion, which a click adopts. An empty card keeps its place, so that none moves."""

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._panel = panel
        self._suggestion: Suggestion | None = None
        self._thumbnail = QPixmap()
        self.setCheckable(True)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setFixedHeight(_CARD_HEIGHT)
        self.clicked.connect(lambda: panel.perform(panel.session.suggester.adopt, self._suggestion))

    def show_suggestion(self, suggestion: Suggestion | None) -> None:
        result = self._panel.session.result
        self.setChecked(bool(suggestion and result and divide_alike(suggestion.settings, result.settings)))
        self.setEnabled(suggestion is not None)
        if suggestion is None:
            self.setText("")
            self.setToolTip("After Segment, other ways to divide the image appear here.")
        elif suggestion is not self._suggestion:
            self.setText(suggestion.caption)
            self._thumbnail.loadFromData(suggestion.thumbnail)
            address = f"data:image/png;base64,{base64.b64encode(suggestion.thumbnail).decode()}"
            self.setToolTip(f'<img src="{address}"><br>Click to use this division. Strokes then refine it.')
            self.update()
        self._suggestion = suggestion

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        is_lit = self.isEnabled() and (self.underMouse() or self.hasFocus())
        painter.setBrush(QColor(BLUE) if self.isChecked() else QColor(128, 128, 128, 110 if is_lit else 45))
        painter.drawRoundedRect(self.rect(), 4, 4)
        if self._suggestion is None:
            return
        room = QRect(3, 3, self.width() - 6, _THUMBNAIL_HEIGHT)
        size = self._thumbnail.size().scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio)
        place = QRect(room.topLeft(), size.expandedTo(room.size() / 2))  # a thin strip is stretched, to be seen at all
        place.moveCenter(room.center())
        size_on_screen = place.size() * self.devicePixelRatioF()
        smoothly = Qt.TransformationMode.SmoothTransformation
        painter.drawPixmap(
            place, self._thumbnail.scaled(size_on_screen, Qt.AspectRatioMode.IgnoreAspectRatio, smoothly)
        )
        font = self.font()
        font.setPixelSize(10)
        painter.setFont(font)
        painter.setPen(QColor("white") if self.isChecked() else self.palette().windowText().color())
        below = self.rect().adjusted(1, room.bottom() + 1, -1, 0)
        painter.drawText(below, Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self.text())
