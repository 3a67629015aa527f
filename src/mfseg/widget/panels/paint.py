"""The brushes, the names of the classes, the images that teach, and the suggestions."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtGui import QAction, QColor
from qtpy.QtWidgets import QColorDialog, QLineEdit, QWidget

from mfseg.api.segmenting import N_SUGGESTIONS
from mfseg.sampling.legend import MAX_NAME_LENGTH, PALETTE, Legend
from mfseg.session.pictures import Picture
from mfseg.settings import DETAILS, OUTLINES
from mfseg.widget.layers.handles import layer_of
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import Menu, Note, bind, column, row, stack_up
from mfseg.widget.panels.gallery import Card
from mfseg.widget.panels.settings import word_setting

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_OUTLINE_WORDS = {"auto": "Find: automatic", "on": "Find: one object", "off": "Find: all alike"}
_DETAIL_WORDS = {"auto": "Detail: automatic", "regions": "Detail: regions", "fine": "Detail: fine"}


class PaintPanel(Panel):
    """The classes come last, so that nothing moves when there are more of them."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.cards = [Card() for _ in range(N_SUGGESTIONS)]
        for index, card in enumerate(self.cards):
            card.clicked.connect(lambda *_, index=index: self.guarded(self._adopt)(index))
        self.hint = Note()
        self.hint.setWordWrap(False)
        self.brushes = [self.toggle("Erase", "Pick up the eraser.", partial(self._pick_up, 0))]
        self.swatches: list[Any] = []
        self.names: list[QLineEdit] = []
        self.swaps: list[Any] = []
        self._rows = [self._make_row(label) for label in range(1, len(PALETTE) + 1)]
        for label, brush in enumerate(self.brushes[:10]):
            bind(self, f"Alt+{label or 'E'}", brush)
        self.where_next = self.toggle(
            "Where next?",
            "Ring the places where a stroke would help most. At a border, paint on both sides.",
            self._advise,
        )
        self.clear_edits = self.button(
            "Clear edits", "Take back all that you painted on the labels layer itself.", self.session.clear_edits
        )
        self.words = {
            "detail": word_setting(self, "detail", DETAILS, _DETAIL_WORDS),
            "outline": word_setting(self, "outline", OUTLINES, _OUTLINE_WORDS),
        }
        self.teachers = Menu("All the painted images teach one set of classes. Untick one to drop it.")
        stack_up(
            self,
            row(*self.cards, stretch=(1,) * N_SUGGESTIONS),
            self.hint,
            row(self.brushes[0], self.where_next, self.clear_edits),
            row(*self.words.values()),
            self.teachers,
            column(*self._rows),
            margin=0,
        )
        bench.viewer.layers.selection.events.active.connect(self._on_hand_change)

    def refresh(self) -> None:
        session = self.session
        picture = session.picture
        count, legend = session.n_classes, session.legend(len(PALETTE))
        in_hand = self._find_in_hand()
        for label, brush in enumerate(self.brushes):
            brush.setChecked(label == in_hand)
            brush.setEnabled(label <= count)
        if self.seen.differs("classes", (count, legend, picture)):
            for index, name in enumerate(legend.names):
                self._rows[index].setVisible(index < count)
                self.names[index].setText("" if name == self.names[index].placeholderText() else name)
                self.names[index].setReadOnly(bool(picture and picture.reviewed))
                self.swatches[index].setStyleSheet(f"QPushButton {{ background: {legend.colours[index]}; }}")
        for name, choice in self.words.items():
            choice.value = getattr(session.settings, name)
        self.clear_edits.setEnabled(bool(picture and picture.edits))

        suggestions = picture.suggestions if picture else []
        result = picture and picture.run and picture.run.result
        for card, suggestion in zip(self.cards, [*suggestions, *[None] * N_SUGGESTIONS], strict=False):
            card.show_suggestion(suggestion)
            card.setChecked(bool(suggestion and result and suggestion.is_of(result.settings)))
        self.hint.say(self._choose_hint(bool(suggestions)))

        self._show_teachers([other for other in session.pictures if other.is_painted and not other.reviewed])

    def _show_teachers(self, painted: list[Picture]) -> None:
        if not self.seen.differs("teachers", [(picture, picture.source.name, picture.teaches) for picture in painted]):
            return
        names = ", ".join(picture.source.name for picture in painted if picture.teaches)
        self.teachers.show_title(f"Painted images that teach: {names or 'none'}")
        self.teachers.setEnabled(bool(painted))
        self.teachers.choices.clear()
        for picture in painted:
            action = QAction(picture.source.name.replace("&", "&&"), self.teachers.choices)
            action.setCheckable(True)
            action.setChecked(picture.teaches)
            action.toggled.connect(partial(self.session.set_teaches, picture))
            self.teachers.choices.addAction(action)

    def _choose_hint(self, has_suggestions: bool) -> str:
        places = self.bench.framing.advised
        if self.session.classes:
            return "Saved classes are applied. Strokes correct them."
        if places is None:
            return (
                "Pick a way to divide it, or paint each class."
                if has_suggestions
                else "Paint each class in a few places."
            )
        if not len(places):
            return "No place is much in doubt."
        planes = f", on plane {', '.join(map(str, sorted(set(places[:, 0]))))}" if places.shape[1] == 3 else ""
        return f"Paint the right class inside a ring{planes}."

    def _make_row(self, label: int) -> QWidget:
        brush = self.toggle(
            f"Paint {label}",
            "Pick up the brush for this class. Click again to pan and zoom.",
            partial(self._pick_up, label),
        )
        brush.setFixedWidth(62)
        swatch = self.button("", "Change this class's colour.", partial(self._pick_colour, label - 1))
        swatch.setFixedWidth(22)
        name = QLineEdit()
        name.setPlaceholderText(f"Class {label}")
        name.setToolTip("Type a name. It goes into tables, exports and saved classes.")
        name.setMaxLength(MAX_NAME_LENGTH)
        name.editingFinished.connect(self.guarded(partial(self._rename, label - 1)))
        swap = self.button("Swap", "Swap this class's name and colour with the next one's.", partial(self._swap, label))
        self.brushes.append(brush)
        self.swatches.append(swatch)
        self.names.append(name)
        self.swaps.append(swap)
        return row(brush, swatch, name, swap)

    def _swap(self, label: int) -> None:
        self.session.swap_classes(label, label % self.session.n_classes + 1)

    def _rename(self, index: int) -> None:
        legend = self.session.legend(len(PALETTE))
        names = list(legend.names)
        # Pasted text can hold tabs and line breaks.
        names[index] = "".join(letter if letter.isprintable() else " " for letter in self.names[index].text())
        if Legend(names, legend.colours).filled(len(PALETTE)) != legend:
            self.session.set_legend(Legend(names, legend.colours))

    def _pick_colour(self, index: int) -> None:
        legend = self.session.legend(len(PALETTE))
        colour = QColorDialog.getColor(QColor(legend.colours[index]), self, f"Colour of {legend.names[index]}")
        if colour.isValid():
            colours = [*legend.colours[:index], colour.name(), *legend.colours[index + 1 :]]
            self.session.set_legend(Legend(legend.names, colours))

    def _find_in_hand(self) -> int | None:
        """Return the label that the brush would paint on this image's scribbles, with 0 for the eraser."""
        layer = layer_of(self.session.picture and self.session.picture.drawings.get("scribbles"))
        if layer is None or self.bench.viewer.layers.selection.active != layer:
            return None
        for event in (layer.events.mode, layer.events.selected_label):
            event.connect(self._on_hand_change)
        return {"paint": int(layer.selected_label), "erase": 0}.get(layer.mode)

    def _on_hand_change(self, event: Any) -> None:
        self.session.changed.emit()

    def _pick_up(self, label: int, is_wanted: bool) -> None:
        picture = self.session.current()
        layer = layer_of(picture.drawings.get("scribbles"))
        if layer is None:
            layer = self.bench.stage.start_drawing("scribbles")
        if not is_wanted:
            layer.mode = "pan_zoom"
            return
        self.bench.framing.bring_into_view(picture)
        self.bench.board.reserve_room()  # now, or the canvas would shrink under the pointer after the first stroke
        layer.visible = True
        self.bench.viewer.layers.selection.active = layer
        layer.selected_label = label or layer.selected_label
        layer.mode = "paint" if label else "erase"

    def _advise(self, is_wanted: bool) -> None:
        self.bench.framing.shows_advice = is_wanted
        run = self.session.current().run
        if is_wanted and not (run and run.result) and not self.session.segmenter.worker.is_busy:
            self.session.segmenter.segment(in_view_only=True)

    def _adopt(self, index: int) -> None:
        self.session.segmenter.adopt(self.session.current().suggestions[index])
