"""Small Qt pieces that the panels share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtCore import QObject, Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

_WARNING = "QLabel { border-left: 3px solid #e8a317; padding-left: 4px; background: rgba(232, 163, 23, 35); }"


def button(text: str, tip: str, action: Callable[[], Any] | None = None) -> QPushButton:
    made: QPushButton = PushButton(text=text, tooltip=tip).native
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


class Choice(QComboBox):
    """A drop-down list of any values. It calls `picked` only when the user picks one."""

    def __init__(self, tip: str, items: Sequence[tuple[str, Any]], picked: Callable[[Any], Any] | None = None) -> None:
        super().__init__()
        self.setToolTip(tip)
        # A long entry must not widen the dock.
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(1)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.items: list[tuple[str, Any]] = []
        self.show_items(items, None)
        if picked:
            self.activated.connect(lambda index: picked(self.items[index][1]))

    @property
    def value(self) -> Any:
        return self.items[self.currentIndex()][1] if self.items else None

    @value.setter
    def value(self, value: Any) -> None:
        self.setCurrentIndex(next((index for index, (_, other) in enumerate(self.items) if other == value), 0))

    def show_items(self, items: Sequence[tuple[str, Any]], value: Any) -> None:
        """Offer these pairs of a text and a value, and show `value` if it is among them, or else the first."""
        if list(items) != self.items:
            self.items = list(items)
            self.clear()
            self.addItems([text for text, _ in items])
            self.view().setMinimumWidth(self.view().sizeHintForColumn(0) + 30)  # type: ignore[union-attr]
        self.value = value


class Menu(QPushButton):
    """A button that opens a menu. A long title is cut short, and never widens the dock."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self.setToolTip(tip)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setStyleSheet("QPushButton { text-align: left; padding-left: 8px; }")
        self.choices = QMenu(self)
        self.setMenu(self.choices)

    def show_title(self, title: str) -> None:
        self.setText(title.replace("&", "&&"))


class Seen:
    """Remembers what was last drawn, so that a view draws only what has changed."""

    def __init__(self) -> None:
        self._last: dict[Any, Any] = {}

    def is_new(self, name: Any, thing: Any) -> bool:
        """Return whether this is another object than it was the last time."""
        is_new = name not in self._last or self._last[name] is not thing
        self._last[name] = thing
        return is_new

    def differs(self, name: Any, value: Any) -> bool:
        """Return whether this is another value than it was the last time."""
        differs = name not in self._last or self._last[name] != value
        self._last[name] = value
        return differs


def row(*widgets: QWidget, stretch: tuple[int, ...] = ()) -> QWidget:
    made = QWidget()
    layout = QHBoxLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    for position, share in enumerate(stretch):
        layout.setStretch(position, share)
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


def column(*widgets: QWidget) -> QWidget:
    made = QWidget()
    stack_up(made, *widgets, margin=0).addStretch(1)
    return made


def scrolling(*widgets: QWidget) -> QScrollArea:
    """A page that starts at the top, and scrolls only if it must."""
    made, content = QScrollArea(), QWidget()
    stack_up(content, *widgets).addStretch(1)
    made.setWidget(content)
    made.setWidgetResizable(True)
    made.setFrameShape(QFrame.Shape.NoFrame)
    return made


def heading(text: str) -> QLabel:
    made = QLabel(text)
    made.setStyleSheet("QLabel { font-weight: bold; padding-top: 4px; }")
    return made


def bind(owner: QWidget, keys: str, control: QPushButton) -> QShortcut:
    """The keys click the button from anywhere in the window, while the shortcut's parent is in sight."""
    shortcut = QShortcut(QKeySequence(keys), owner)
    shortcut.setContext(Qt.ShortcutContext.ApplicationShortcut)
    shortcut.activated.connect(lambda: control.click() if control.isVisibleTo(owner) else None)
    control.setToolTip(f"{control.toolTip()} ({shortcut.key().toString(QKeySequence.SequenceFormat.NativeText)})")
    return shortcut


def debounce(parent: QObject | None, milliseconds: int, action: Callable[[], Any]) -> QTimer:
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
