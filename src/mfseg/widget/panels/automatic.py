"""The two settings that can be left to the image: the number of classes and the scales."""

from __future__ import annotations

from typing import Any

from magicgui.widgets import ComboBox
from qtpy.QtCore import QSignalBlocker, Signal
from qtpy.QtWidgets import QLabel, QWidget

from mfseg.settings import AUTO, coarsest_scale, help_text, in_pixels, is_auto, limits
from mfseg.widget.panels.controls import check_box, narrow, row, stack_up


class CountChoice(QWidget):
    """With Auto ticked, what was found takes the place of the number field, whose own value is kept."""

    changed = Signal()

    def __init__(self, field: Any) -> None:
        super().__init__()
        self._field = field
        self.found: int | None = None
        self.auto = check_box("Auto", "Find the number of classes. The answer may be that the image is one texture.")
        self.text = QLabel()
        self.text.setMinimumHeight(field.native.sizeHint().height())
        self.setToolTip(help_text("n_classes"))
        stack_up(self, row(field.native, self.text, self.auto, stretch=(1, 1)), margin=0)
        field.changed.connect(lambda: self.auto.setChecked(False))
        self.auto.toggled.connect(self._on_toggle)
        self.show_found(None)

    @property
    def value(self) -> int:
        return AUTO["n_classes"] if self.auto.isChecked() else self._field.value

    @property
    def n_brushes(self) -> int:
        return max(self.found or 2, 2) if self.auto.isChecked() else int(self._field.value)

    def set_value(self, value: int) -> None:
        if not is_auto(value):
            self._field.value = value
        self.auto.setChecked(is_auto(value))

    def show_found(self, count: int | None) -> None:
        self.found = count if self.auto.isChecked() else None
        self.text.setText({None: "to be found", 1: "found one texture"}.get(count, f"found {count}"))
        self.text.setVisible(self.auto.isChecked())
        self._field.native.setHidden(self.auto.isChecked())

    def _on_toggle(self) -> None:
        self.show_found(None)
        self.changed.emit()


class ScaleChoice(QWidget):
    """The finest and coarsest detail, in pixels. With Auto they show what was found; choosing one ends Auto."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.finest, self.coarsest = (ComboBox(tooltip=help_text("scales")) for _ in range(2))
        self.auto = check_box("Auto", "Find the scales from the image.", True)
        self.setToolTip(help_text("scales"))
        boxes = narrow(self.finest.native, 1), QLabel("to"), narrow(self.coarsest.native, 1)
        self.setStyleSheet("QComboBox { padding: 3px 0 3px 4px; } QComboBox::drop-down { width: 18px; }")
        stack_up(self, row(*boxes, self.auto), margin=0)
        self._wanted: tuple[int, int] = AUTO["scales"]
        self._found: tuple[int, int] | None = None
        self._most = int(limits("scales")[1])
        self.finest.changed.connect(lambda scale: self.set_value((scale, max(scale, self.coarsest.value))))
        self.coarsest.changed.connect(lambda scale: self.set_value((min(scale, self.finest.value), scale)))
        self.auto.toggled.connect(lambda auto: self.set_value(AUTO["scales"] if auto else self.shown))
        self._show()

    @property
    def value(self) -> tuple[int, int]:
        return self._wanted if is_auto(self._wanted) else self.shown

    @property
    def shown(self) -> tuple[int, int]:
        return self.finest.value, self.coarsest.value

    def set_value(self, scales: tuple[int, int]) -> None:
        self._wanted, self._found = scales, None
        self._show()
        self.changed.emit()

    def show_found(self, scales: tuple[int, int] | None) -> None:
        self._found = scales
        self._show()

    def limit(self, shape: tuple[int, ...]) -> None:
        """Offer only the scales that fit. The user's wish returns with a larger image."""
        self._most = max(coarsest_scale(shape), 1)
        self._show()

    def _show(self) -> None:
        auto = is_auto(self._wanted)
        scales = self._found if auto and self._found else self._wanted
        for end, box in enumerate((self.finest, self.coarsest)):
            with box.changed.blocked():
                if len(box.choices) != self._most:
                    box.choices = [(f"{in_pixels((j, j))[end]} px", j) for j in range(1, self._most + 1)]
                box.value = min(scales[end], self._most)
        with QSignalBlocker(self.auto):
            self.auto.setChecked(auto)
