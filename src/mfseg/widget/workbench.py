"""The dock widget. It shows one `Session`, and draws it again whenever that has changed."""

from __future__ import annotations

import weakref
from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QEvent, QSize, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication, QTabWidget, QWidget

from mfseg import warm_up
from mfseg.session.workers import ignore
from mfseg.widget.canvas import Canvas
from mfseg.widget.framing import Framing
from mfseg.widget.opening import open_work, rejoin_awaited
from mfseg.widget.panels.bands import BandsPanel
from mfseg.widget.panels.controls import make_scrolling, make_timer, stack_up
from mfseg.widget.panels.dialogs import Dialogs
from mfseg.widget.panels.export import ExportPanel
from mfseg.widget.panels.folder import FolderPanel
from mfseg.widget.panels.main import MainPanel, StatusPanel
from mfseg.widget.panels.measure import MeasurePanel
from mfseg.widget.panels.paint import PaintPanel
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.panels.settings import MorePanel
from mfseg.widget.results.board import Board
from mfseg.widget.stage import LayerStage

_AUTOSAVE_MS = 3000
_TABS = {
    "Paint": (PaintPanel, "Guide the classes with a few strokes, and name them."),
    "Score": (ScorePanel, "Compare the labels with a true mask."),
    "Measure": (MeasurePanel, "Count objects, measure spectra, and check areas."),
    "Folder": (FolderPanel, "Segment and review many images, and compare their groups."),
    "Export": (ExportPanel, "Save labels, tables, a report, classes and settings."),
    "Bands": (BandsPanel, "Pick bands, and see which mattered."),
    "More": (MorePanel, "Choose a region, saved classes, and the other settings."),
}


class Workbench(QWidget):
    """Puts the parts together. Each `Panel` reaches the others through it, as its `bench`."""

    _letter_arrived = Signal()
    _is_open = False

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # napari hands a plugin a proxy, which is slow, and whose layers are not identical to themselves.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.stage = LayerStage(self, self.viewer)
        self.session = self.stage.session
        self.canvas = Canvas(self.stage)
        self.framing = Framing(self.stage)
        self.dialogs = Dialogs(self, self.session)
        self.board = Board(self)
        self.main = MainPanel(self)
        self.status = StatusPanel(self)
        self.panels: dict[str, Any] = {}
        self.tabs = QTabWidget()
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 2px; min-width: 0; }")
        for index, (title, (make_panel, tip)) in enumerate(_TABS.items()):
            self.panels[title] = make_panel(self)
            self.tabs.addTab(make_scrolling(self.panels[title]), title)
            self.tabs.setTabToolTip(index, tip)
        self.tabs.currentChanged.connect(self._on_tab)
        # The status comes last and takes its room from the end of the tab, so nothing moves as its text changes.
        stack_up(self, self.main, self.tabs, self.status).setStretch(1, 1)
        self.setMinimumWidth(340)

        # The layers are drawn first, and the panels on the next turn of the event loop, which so stays free.
        self.redraw = make_timer(self, 0, self._draw_layers)
        self.redraw_panels = make_timer(self, 0, self._draw_panels)
        self.session.changed.connect(self._schedule_redraw)
        self._letter_arrived.connect(self._deliver, Qt.ConnectionType.QueuedConnection)
        self.session.mailbox.wake = self._letter_arrived.emit
        self.stage.truth_opened.connect(partial(self.open_tab, "Score"))
        self._autosave = QTimer(self)
        self._autosave.timeout.connect(self.session.saver.autosave)
        self._autosave.start(_AUTOSAVE_MS)
        QApplication.instance().aboutToQuit.connect(self.shut_down)  # type: ignore[union-attr]
        self.destroyed.connect(partial(_shut_down_if_alive, weakref.ref(self)))  # a viewer closes without a word

        self._is_open = True
        self.session.saver.offer_autosave(partial(open_work, self.stage))
        self._letter_arrived.emit()
        self._draw_layers()
        self._draw_panels()
        warm_up.start()

    def open_tab(self, title: str) -> None:
        self.tabs.setCurrentIndex(list(_TABS).index(title))

    def shut_down(self) -> None:
        """Keep the user's work, and end every job."""
        if self._is_open:
            self._is_open = False
            self._autosave.stop()
            self.stage.watcher.end()
            self.session.mailbox.wake = ignore
            self.session.checker.stop()
            self.session.close()

    def event(self, event: Any) -> bool:
        is_orphaned = event.type() == QEvent.Type.ParentChange and self.parent() is None  # so napari removes a dock
        if self._is_open and (is_orphaned or event.type() == QEvent.Type.Close):
            self.canvas.flush_edits()
            self.shut_down()
            self.board.hide_dock()
        return super().event(event)

    def sizeHint(self) -> QSize:
        return QSize(350, 900)

    def _on_tab(self, index: int) -> None:
        """Show wrong pixels only on the Score tab, so that a sample's hidden truth does not redden a result."""
        self.canvas.set_extra("scoring", self.tabs.tabText(index) == "Score")

    def _deliver(self) -> None:
        """Take in the workers' outcomes. No stroke on the labels can fall between a new result and its drawing."""
        self.canvas.flush_edits()
        self.session.mailbox.deliver()
        if self.redraw.isActive():
            self.redraw.stop()
            self._draw_layers()

    def _schedule_redraw(self) -> None:
        if self._is_open:
            self.redraw.start()

    def _can_draw(self) -> bool:
        return self._is_open and not self.stage.watcher.settle.isActive()  # it asks for a redraw once it has settled

    def _draw_layers(self) -> None:
        if self._can_draw():
            rejoin_awaited(self.stage)
            self.canvas.refresh()
            self.framing.refresh()
            self.redraw_panels.start()

    def _draw_panels(self) -> None:
        if self._can_draw():
            for panel in (self.status, self.main, *self.panels.values(), self.board):
                panel.refresh()
            self.dialogs.ask_what_is_pending()


def _shut_down_if_alive(reference: weakref.ref[Workbench], *_: Any) -> None:
    bench = reference()
    if bench is not None:
        bench.shut_down()
