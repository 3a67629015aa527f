"""Small Qt pieces that the panels share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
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


def narrow(box: QComboBox, letters: int = 6) -> QComboBox:
    """A long entry must not widen the dock."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(letters)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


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


@contextmanager
def reporting(note: Note) -> Iterator[None]:
    """What the user can put right is told in `note`."""
    try:
        yield
    except (ValueError, OSError) as error:
        note.warn(str(error))
