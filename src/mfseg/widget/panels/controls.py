"""`Panel`, from which every part of the window is built, and the small Qt pieces that they share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import is_
from typing import TYPE_CHECKING, Any

from magicgui.widgets import PushButton
from napari.layers import Labels, Shapes
from qtpy.QtCore import QObject, Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from mfseg.session.pictures import Role
from mfseg.session.viewing import Writer
from mfseg.session.workers import Handler
from mfseg.widget.layers.handles import get_layer
from mfseg.widget.layers.roles import SAVED, get_role

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

RECHECK_MS = 80  # how long a layer must rest before its pixels are compared
BLUE = "#1f6fc4"
AMBER = "#e8a317"
_WARNING_STYLE = f"QLabel {{ border-left: 3px solid {AMBER}; padding-left: 4px; background: rgba(232, 163, 23, 35); }}"
_LAYER_CHOICES = {  # for each role: what no layer means, and the tooltip
    "scribbles": ("(none)", "The layer of strokes that teach the classes. Its label 1 is class 1, and so on."),
    "region": ("(whole image)", "Segment only where this Shapes or Labels layer is drawn."),
    "truth": ("(none)", "The layer with the right answer. In a Shapes layer, each colour is a class."),
    "labels": ("(the result)", "What is scored, measured and exported: the result, or any other layer."),
}

Getter = Callable[[], Any]
Items = Mapping[Any, str]
"""The entries of a drop-down list: the text for each value."""


class Panel(QWidget):
    """Rows of controls, none of which holds any state.

    A control is made with an action, which is called when the user changes it, and with functions that read from the
    session what it should show. `refresh` calls those. A `ValueError` that an action raises goes to the status line.
    """

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self.bench = bench
        self.session = bench.session
        self.seen = Seen()
        self._followers: list[tuple[Handler, Getter]] = []
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(4)
        self._grid.setColumnStretch(1, 1)

    def refresh(self) -> None:
        for show, read in self._followers:
            show(read())

    def follow(self, show: Handler, read: Getter) -> None:
        """At each refresh, call `show` with what `read` returns."""
        self._followers.append((show, read))

    def enable(self, control: Any, condition: Getter | None) -> Any:
        """Grey a control out while a condition is not met, and return it. It is not hidden, so that no other moves."""
        if condition:
            self.follow(control.setEnabled, lambda: bool(condition()))
        return control

    def perform(self, action: Handler, *arguments: Any) -> None:
        """Do what the user has asked for."""
        self.bench.canvas.flush_edits()
        with self.session.reporting():
            action(*arguments)
        self.session.changed.emit()  # so that a refused change is taken back on screen

    # Laying out

    def add(self, *widgets: QWidget, label: str = "", stretch: Sequence[int] = (), grows: bool = False) -> None:
        """Add a row, in which the widgets share the width as in `make_row`. One that `grows` takes the spare height."""
        row = self._grid.rowCount()
        content = make_row(*widgets, stretch=stretch) if len(widgets) > 1 else widgets[0]
        self._grid.setRowStretch(row, grows)
        if not label:
            self._grid.addWidget(content, row, 0, 1, 2)
            return
        title = QLabel(label)
        title.setToolTip(widgets[0].toolTip())
        self._grid.addWidget(title, row, 0)
        self._grid.addWidget(content, row, 1)
        for widget in widgets:
            widget.setAccessibleName(label)

    def add_heading(self, text: str) -> None:
        heading = QLabel(text)
        heading.setStyleSheet("QLabel { font-weight: bold; padding-top: 4px; }")
        self.add(heading)

    # Making controls

    def make_button(self, text: str, tip: str, action: Handler, enabled: Getter | None = None, keys: str = "") -> Any:
        """Return a button. Its `keys` click it from anywhere in the window, even while its tab is closed."""
        button = PushButton(text=text, tooltip=tip).native
        button.clicked.connect(lambda: self.perform(action))
        if keys:
            shortcut = QShortcut(QKeySequence(keys), self.bench)
            shortcut.setContext(Qt.ShortcutContext.ApplicationShortcut)
            shortcut.activated.connect(button.click)
            self.enable(shortcut, enabled)  # napari has other uses for some keys
            button.setToolTip(f"{tip} ({shortcut.key().toString(QKeySequence.SequenceFormat.NativeText)})")
        return self.enable(button, enabled)

    def make_toggle(self, text: str, tip: str, action: Handler, is_on: Getter, **options: Any) -> Any:
        """Return a button that stays down. `action` is told whether it is. The options are those of `make_button`."""
        toggle = self.make_button(text, tip, lambda: action(toggle.isChecked()), **options)
        toggle.setCheckable(True)
        toggle.setStyleSheet(f"QPushButton:checked {{ background: {BLUE}; color: white; }}")
        self.follow(toggle.setChecked, is_on)
        return toggle

    def make_check_box(self, text: str, tip: str, action: Handler, is_on: Getter) -> QCheckBox:
        box = make_check_box(text, tip)
        box.clicked.connect(partial(self.perform, action))
        self.follow(box.setChecked, is_on)
        return box

    def make_extra_box(self, text: str, tip: str, name: str) -> QCheckBox:
        """Return a box that shows one of the canvas's optional layers."""
        canvas = self.bench.canvas
        return self.make_check_box(text, tip, partial(canvas.set_extra, name), lambda: name in canvas.extras)

    def make_choice(
        self, tip: str, items: Items | Getter, action: Handler | None = None, value: Getter | None = None
    ) -> Choice:
        """Return a drop-down list of fixed items, or of those that a function gives. `action` is told the value."""
        choice = Choice(tip)
        if callable(items):
            self.follow(choice.show_items, items)
        else:
            choice.show_items(items)
        if action:
            choice.activated.connect(lambda: self.perform(action, choice.value))
        if value:
            self.follow(choice.show_value, value)
        return choice

    def add_layer_choice(self, role: Role) -> None:
        """Add a list of the layers that could be the image's scribbles, region, truth or labels."""
        no_layer, tip = _LAYER_CHOICES[role]
        kinds = Labels if role == "scribbles" else Labels | Shapes
        offered_roles = (None, SAVED, "truth" if role == "labels" else role)  # a truth must never guide a run

        def list_layers() -> Items:
            layers = [layer for layer in self.bench.viewer.layers if isinstance(layer, kinds)]
            return {None: no_layer, **{layer: layer.name for layer in layers if get_role(layer) in offered_roles}}

        def assign(layer: Any) -> None:
            self.bench.stage.assign(self.session.require_picture(), role, layer)

        choice = self.make_choice(tip, list_layers, assign, lambda: get_layer(self.session.get_drawing(role)))
        self.add(choice, label=role.capitalize())

    def make_save_button(self, text: str, tip: str, kinds: str, plan: Callable[[], tuple[Any, Writer]]) -> Any:
        """Return a button that saves one of these kinds of file. `plan` gives a path to suggest, and the writer."""
        return self.make_button(f"{text}…", tip, lambda: self.bench.dialogs.save(text, kinds, *plan()))


class Choice(QComboBox):
    """A drop-down list of any values. A long entry never widens it."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self.setToolTip(tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(1)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.items: Items = {}

    @property
    def value(self) -> Any:
        return list(self.items)[self.currentIndex()] if self.items else None

    def show_value(self, value: Any) -> None:
        """Show a value if it is among the items, or else the first."""
        self.setCurrentIndex(list(self.items).index(value) if value in self.items else 0)

    def show_items(self, items: Items) -> None:
        if items != self.items:
            value = self.value
            self.items = items
            self.clear()
            self.addItems(items.values())
            self.show_value(value)
            view: Any = self.view()
            view.setMinimumWidth(view.sizeHintForColumn(0) + 30)


class Note(QLabel):
    """Wrapped plain text, so that a layer's name is never read as markup. It is hidden while it is empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setMinimumWidth(1)
        self.is_warning = False
        if not text:
            self.hide()

    def say(self, text: str, is_warning: bool = False) -> None:
        if is_warning != self.is_warning:
            self.is_warning = is_warning
            # Only a warning is worth copying, and selectable text is repainted at every change of layout.
            flags = Qt.TextInteractionFlag
            self.setTextInteractionFlags(flags.TextSelectableByMouse if is_warning else flags.NoTextInteraction)
            self.setStyleSheet(_WARNING_STYLE if is_warning else "")
        self.setText(text)
        self.setVisible(bool(text))


class Seen:
    """Remembers what was last drawn under each name, so that a view draws only what has changed."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[Any, ...]] = {}

    def is_new(self, name: str, *things: Any) -> bool:
        """Return whether these are other objects than they were the last time."""
        earlier = self._last.get(name, ())
        self._last[name] = things
        return not are_identical(earlier, things)

    def differs(self, name: str, *values: Any) -> bool:
        """Return whether these are other values than they were the last time."""
        earlier = self._last.get(name)
        self._last[name] = values
        return earlier != values


def are_identical(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(is_, first, second))


def escape_ampersands(text: str) -> str:
    """Return a user's text as a button or a menu needs it, since they take "&" to mark a key."""
    return text.replace("&", "&&")


def make_check_box(text: str, tip: str) -> QCheckBox:
    box = QCheckBox(text)
    box.setToolTip(tip)
    return box


def make_row(*widgets: QWidget, stretch: Sequence[int] = ()) -> QWidget:
    """Put widgets side by side. `stretch` gives the first few their shares of the spare width."""
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    for position, share in enumerate(stretch):
        layout.setStretch(position, share)
    return row


def stack_up(parent: QWidget, *widgets: QWidget, margin: int = 4) -> QVBoxLayout:
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def make_scrolling(*widgets: QWidget) -> QScrollArea:
    """Return a column that starts at the top, and scrolls only if it must."""
    content = QWidget()
    stack_up(content, *widgets).addStretch(1)
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    return area


def make_timer(parent: QObject | None, milliseconds: int, action: Getter) -> QTimer:
    """Return a timer that acts once, this long after it was last started."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.timeout.connect(action)
    return timer
