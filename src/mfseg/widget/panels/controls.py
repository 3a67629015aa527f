"""Small Qt pieces that the panels share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

_WARNING = "QLabel { border-left: 3px solid #e8a317; padding-left: 4px; background: rgba(232, 163, 23, 35); }"


def button(text: str, tip: str, action: Callable[[], Any] | None = None) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    if action:
        made.clicked.connect(lambda: action())
    return made


def toggle(text: str, tip: str) -> QPushButton:
    made = button(text, tip)
    made.setCheckable(True)
    made.setStyleSheet("QPushButton:checked { background: #1f6fc4; color: white; }")
    return made


def check_box(text: str, tip: str, checked: bool = False) -> QCheckBox:
    made = QCheckBox(text)
    made.setToolTip(tip)
    made.setChecked(checked)
    return made


def narrow(box: QComboBox) -> QComboBox:
    """A long entry must not widen the dock."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


def row(*widgets: QWidget) -> QWidget:
    made = QWidget()
    layout = QHBoxLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return made


def form(rows: dict[str, QWidget]) -> QWidget:
    made = QWidget()
    layout = QFormLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for name, widget in rows.items():
        label = QLabel(name)
        label.setToolTip(widget.toolTip())
        layout.addRow(label, widget)
    return made


def stack_up(parent: QWidget, *widgets: QWidget, margin: int = 4) -> QVBoxLayout:
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def debounce(parent: QWidget, milliseconds: int, action: Callable[[], Any]) -> QTimer:
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.timeout.connect(action)
    return timer


class Note(QLabel):
    """Wrapped plain text: a layer's name is never read as markup. Hidden while empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setMinimumWidth(1)
        self.is_warning = False
        if not text:
            self.hide()

    def say(self, text: str, warning: bool = False) -> None:
        if warning != self.is_warning:
            self.is_warning = warning
            # Only a warning is worth copying, and selectable text is repainted at every change of layout.
            flags = Qt.TextInteractionFlag
            self.setTextInteractionFlags(flags.TextSelectableByMouse if warning else flags.NoTextInteraction)
            self.setStyleSheet(_WARNING if warning else "")
        self.setText(text)
        self.setVisible(bool(text))

    def warn(self, text: str) -> None:
        self.say(text, warning=True)


class Fold(QWidget):
    """A heading that opens and closes what is under it. It starts closed."""

    opened = Signal()  # once the layout has made room

    def __init__(self, title: str, tip: str, *widgets: QWidget) -> None:
        super().__init__()
        self._title, self._body = title, QWidget()
        self.heading = button("", tip, lambda: self.set_open(self._body.isHidden()))
        self.heading.setStyleSheet("QPushButton { text-align: left; }")
        self._settled = debounce(self, 50, self.opened.emit)
        stack_up(self._body, *widgets, margin=0)
        stack_up(self, self.heading, self._body, margin=0)
        self.set_open(False)

    def set_open(self, wanted: bool) -> None:
        self._body.setVisible(wanted)
        self.heading.setText(f"{'▼' if wanted else '►'} {self._title}")
        if wanted:
            self._settled.start()


class Tabs(QWidget):
    """Tabs that take only the height of the open page, unlike a QTabWidget."""

    def __init__(self, pages: dict[str, tuple[QWidget, str]]) -> None:
        super().__init__()
        self.bar = QTabBar()
        self.bar.setUsesScrollButtons(False)
        self.bar.setStyleSheet("QTabBar::tab { padding: 4px 2px; min-width: 0; }")
        self._pages = [page for page, _ in pages.values()]
        for name, (_, tip) in pages.items():
            self.bar.setTabToolTip(self.bar.addTab(name), tip)
        stack_up(self, self.bar, *self._pages, margin=0)
        self.bar.currentChanged.connect(self._turn_to)
        self._turn_to(0)

    def offer(self, page: QWidget, wanted: bool) -> None:
        if self.bar.isTabVisible(index := self._pages.index(page)) != wanted:
            self.bar.setTabVisible(index, wanted)

    def open(self, page: QWidget) -> None:
        self.bar.setCurrentIndex(self._pages.index(page))

    def _turn_to(self, current: int) -> None:
        for index, page in enumerate(self._pages):
            page.setVisible(index == current)
