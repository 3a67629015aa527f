"""The classes, each with a brush, a colour and a name."""

from __future__ import annotations

from functools import partial

from qtpy.QtCore import Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QGridLayout, QLineEdit, QPushButton, QWidget

from mfseg._jit import Array
from mfseg.sampling.legend import MAX_NAME_LENGTH, PALETTE, Legend
from mfseg.widget.panels.controls import Note, bind, button, check_box, form, row, stack_up, toggle

_ONE_COLUMN = 2  # classes, at most
_HINT = "Paint each class in a few places to guide it."


class BrushPanel(QWidget):
    brush_wanted = Signal(object)  # a label, 0 for the eraser, or None to put the brush down
    legend_changed = Signal()

    def __init__(self, outline: QWidget) -> None:
        super().__init__()
        self._colours, self._count = list(PALETTE), 0
        self.erase = toggle("Erase", "Rub out scribbles. Click again to pan and zoom.")
        self.brushes, self.swatches, self.names = [self.erase], list[QPushButton](), list[QLineEdit]()
        self._rows = [self._class_row(index) for index in range(len(PALETTE))]
        for label, brush in enumerate(self.brushes):
            brush.clicked.connect(partial(self._on_brush, label))
            bind(self, f"Alt+{label or 'E'}", brush)
        self.where_next = toggle("Where next?", "Ring the few places where a stroke would help most.")
        self.together = check_box(
            "Learn from all painted images", "Teach one set of classes from the scribbles on every open image."
        )
        self.together.hide()
        self.hint = Note(_HINT)
        classes = QWidget()
        self._grid = QGridLayout(classes)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(4)
        stack_up(
            self,
            classes,
            row(self.erase, self.where_next),
            form({"Outline one object": outline}),
            self.together,
            self.hint,
            margin=0,
        )
        self._show_colours()

    def _class_row(self, index: int) -> QWidget:
        brush = toggle(f"Paint {index + 1}", "Pick up the brush for this class. Click again to pan and zoom.")
        brush.setFixedWidth(62)
        swatch = button("", "Change this class's colour.", partial(self._pick_colour, index))
        swatch.setFixedWidth(22)
        name = QLineEdit()
        name.setPlaceholderText(f"Class {index + 1}")
        name.setToolTip("Type a name. It goes into tables, exports and saved classes.")
        name.setMaxLength(MAX_NAME_LENGTH)
        name.editingFinished.connect(self.legend_changed)
        self.brushes.append(brush)
        self.swatches.append(swatch)
        self.names.append(name)
        made = row(brush, swatch, name)
        made.setParent(self)
        made.hide()
        return made

    def legend(self, n_classes: int | None = None) -> Legend:
        # Pasted text can hold tabs and line breaks.
        names = ["".join(c if c.isprintable() else " " for c in name.text()) for name in self.names]
        return Legend(names, self._colours).filled(n_classes or len(PALETTE))

    def set_legend(self, legend: Legend) -> None:
        full = legend.filled(len(PALETTE))
        for field, name in zip(self.names, full.names, strict=True):
            field.setText("" if name == field.placeholderText() else name)
        self._colours = list(full.colours)
        self._show_colours()
        self.legend_changed.emit()

    def show_classes(self, count: int) -> None:
        if count == self._count:
            return
        self._count, columns = count, 1 if count <= _ONE_COLUMN else 2
        for index, one in enumerate(self._rows):
            self._grid.removeWidget(one)
            if index < count:
                self._grid.addWidget(one, *divmod(index, columns))
            one.setVisible(index < count)
            self.brushes[index + 1].setEnabled(index < count)

    def show_in_hand(self, label: int | None) -> None:
        for number, brush in enumerate(self.brushes):
            brush.setChecked(number == label)

    def show_advice(self, places: Array | None) -> None:
        if places is None or not len(places):
            self.hint.say(_HINT if places is None else "No wide area is in doubt.")
            return
        planes = f", on plane {', '.join(map(str, sorted(set(places[:, 0]))))}" * (places.shape[1] == 3)
        self.hint.say(f"Paint the right class inside a yellow ring{planes}.")

    def _on_brush(self, label: int, *_: object) -> None:
        self.brush_wanted.emit(label if self.brushes[label].isChecked() else None)

    def _pick_colour(self, index: int) -> None:
        colour = QColorDialog.getColor(QColor(self._colours[index]), self, f"Colour of class {index + 1}")
        if colour.isValid():
            self._colours[index] = colour.name()
            self._show_colours()
            self.legend_changed.emit()

    def _show_colours(self) -> None:
        for swatch, colour in zip(self.swatches, self._colours, strict=True):
            swatch.setStyleSheet(f"QPushButton {{ background: {colour}; }}")
