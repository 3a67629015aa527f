"""The two settings that can be left to the image: the number of classes and the scales."""

from __future__ import annotations

from typing import Any

from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QLabel, QWidget
from superqt import QRangeSlider

from mfseg.settings import AUTO, coarsest_scale, help_text, in_pixels, is_auto, limits
from mfseg.widget.panels.controls import check_box, row, stack_up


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
        line = row(field.native, self.text, self.auto)
        for position in (0, 1):
            line.layout().setStretch(position, 1)  # type: ignore[union-attr]
        stack_up(self, line, margin=0)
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
    """Handles mark the edges of octaves, so that a single scale is a range too. Moving one ends Auto."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.slider: Any = QRangeSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(1, limits("scales")[1] + 1)
        self.slider.setPageStep(1)
        self.slider.setStyleSheet("QRangeSlider { qproperty-barColor: #2f83dc; }")
        self.text = QLabel()
        self.auto = check_box("Auto", "Find the scales from the image.", True)
        for widget in (self, self.slider):
            widget.setToolTip(help_text("scales"))
        below = row(self.text, self.auto)
        below.layout().setStretch(0, 1)  # type: ignore[union-attr]
        stack_up(self, self.slider, below, margin=0)
        self._wanted: tuple[int, int] = AUTO["scales"]
        self._found: tuple[int, int] | None = None
        self.slider.valueChanged.connect(self._on_slide)
        self.auto.toggled.connect(lambda auto: self.set_value(AUTO["scales"] if auto else self._shown()))
        self._place_handles()

    @property
    def value(self) -> tuple[int, int]:
        return self._wanted if is_auto(self._wanted) else self._shown()

    def set_value(self, scales: tuple[int, int]) -> None:
        self._wanted, self._found = scales, None
        self._place_handles()
        self.changed.emit()

    def show_found(self, scales: tuple[int, int] | None) -> None:
        self._found = scales
        self._place_handles()

    def limit(self, shape: tuple[int, ...]) -> None:
        """Offer only the scales that fit. The user's wish returns with a larger image."""
        with QSignalBlocker(self.slider):
            self.slider.setMaximum(max(coarsest_scale(shape), 1) + 1)
        self._place_handles()

    def _shown(self) -> tuple[int, int]:
        finest, end = self.slider.value()
        return finest, end - 1

    def _place_handles(self) -> None:
        auto = is_auto(self._wanted)
        scales = self._found if auto and self._found else self._wanted
        coarsest = min(scales[1], self.slider.maximum() - 1)
        with QSignalBlocker(self.slider), QSignalBlocker(self.auto):
            self.slider.setValue((min(scales[0], coarsest), coarsest + 1))
            self.auto.setChecked(auto)
        sizes = "{}–{} px".format(*in_pixels(self._shown()))
        self.text.setText(sizes if not auto else f"found {sizes}" if self._found else "to be found")

    def _on_slide(self, handles: tuple[int, int]) -> None:
        self.set_value((handles[0], max(handles[1] - 1, handles[0])))
