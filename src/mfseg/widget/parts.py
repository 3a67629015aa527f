"""Small Qt pieces that the panels share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, cast

from qtpy.QtCore import QSignalBlocker, Qt, QTimer, Signal
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import (
    QAbstractItemView,
    QCheckBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPushButton,
    QSizePolicy,
    QTabBar,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)


def button(text: str, tip: str, action: Callable[[], Any] | None = None) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    if action:
        made.clicked.connect(lambda: action())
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
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)
        self.is_warning = False
        if not text:
            self.hide()

    def say(self, text: str, warning: bool = False) -> None:
        if warning != self.is_warning:
            self.is_warning = warning
            self.setStyleSheet("QLabel { border-left: 3px solid #e8a317; padding-left: 4px; }" if warning else "")
        self.setText(text)
        self.setVisible(bool(text))

    def warn(self, text: str) -> None:
        self.say(text, warning=True)


class Grid(QTableWidget):
    """A read-only table that is as tall as its rows."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self.setToolTip(tip)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWordWrap(False)
        self.setStyleSheet("QHeaderView::section { padding: 2px; }")
        self._columns = cast(QHeaderView, self.horizontalHeader())
        self._rows = cast(QHeaderView, self.verticalHeader())
        self._columns.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self._columns.setStretchLastSection(True)
        self._rows.hide()
        self.hide()

    def fill(self, columns: Sequence[str], rows: Sequence[Sequence[str]], colours: Sequence[str] = ()) -> None:
        self.setColumnCount(len(columns))
        self.setRowCount(len(rows))
        self.setHorizontalHeaderLabels(columns)
        for index, cells in enumerate(rows):
            for column, text in enumerate(cells):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                if colours and column == 0:
                    swatch = QPixmap(10, 10)
                    swatch.fill(QColor(colours[index]))
                    item.setIcon(QIcon(swatch))
                self.setItem(index, column, item)
        lines = max((text.count("\n") + 1 for cells in rows for text in cells), default=1)
        height = lines * self.fontMetrics().height() + 6
        self._rows.setMinimumSectionSize(height)
        self._rows.setDefaultSectionSize(height)
        scroll_bar = 14 * (len(columns) > 5)
        self.setFixedHeight(self._columns.sizeHint().height() + len(rows) * height + 4 + scroll_bar)
        self.setVisible(bool(rows))


class LayerChoice(QComboBox):
    """Chooses a layer by identity, so that renaming or reordering layers never changes the choice."""

    changed = Signal()
    edited = Signal()  # the chosen layer's contents may have changed

    def __init__(self, viewer: Any, accepts: Callable[[Any], bool], tip: str, nothing: str | None = None) -> None:
        super().__init__()
        narrow(self)
        self.setToolTip(tip)
        self._viewer, self._accepts, self._nothing = viewer, accepts, nothing
        self._layers: list[Any] = []
        self.layer: Any = None
        for event in ("inserted", "removed", "moved", "renamed"):
            getattr(viewer.layers.events, event).connect(self.refresh)
        self.currentIndexChanged.connect(lambda index: self.choose(self._layers[index]))
        self.refresh()

    def refresh(self, event: Any = None) -> None:
        self._layers = [None] * (self._nothing is not None) + [one for one in self._viewer.layers if self._accepts(one)]
        with QSignalBlocker(self):
            self.clear()
            self.addItems([str(self._nothing) if layer is None else layer.name for layer in self._layers])
        self.choose(self.layer if self.layer in self._layers else next(iter(self._layers), None))

    def choose(self, layer: Any) -> None:
        with QSignalBlocker(self):
            self.setCurrentIndex(self._layers.index(layer) if layer in self._layers else -1)
        if layer is self.layer:
            return
        for name in ("paint", "data", "set_data"):  # undo emits only the last
            if self.layer is not None and hasattr(self.layer.events, name):
                getattr(self.layer.events, name).disconnect(self._on_edit)
            if layer is not None and hasattr(layer.events, name):
                getattr(layer.events, name).connect(self._on_edit)
        self.layer = layer
        self.changed.emit()

    def _on_edit(self, event: Any) -> None:
        self.edited.emit()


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

    def open(self, page: QWidget) -> None:
        self.bar.setCurrentIndex(self._pages.index(page))

    def _turn_to(self, current: int) -> None:
        for index, page in enumerate(self._pages):
            page.setVisible(index == current)
