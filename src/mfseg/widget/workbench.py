"""The dock widget. It shows one `Session`, and draws it again whenever that has changed."""

from __future__ import annotations

import weakref
from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QEvent, QSize, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication, QShortcut, QTabWidget, QWidget

from mfseg import warm_up
from mfseg.widget.canvas import Canvas
from mfseg.widget.framing import Framing
from mfseg.widget.opening import open_work, rejoin_awaited
from mfseg.widget.panels.bands import BandsPanel
from mfseg.widget.panels.controls import debounce, scrolling, stack_up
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


class Workbench(QWidget):
    _letter_arrived = Signal()

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.stage = LayerStage(self, self.viewer)
        self.session = self.stage.session
        self.canvas = Canvas(self.stage)
        self.framing = Framing(self.stage)
        self.dialogs = Dialogs(self, self.session)
        self.board = Board(self)
        self.main, self.status = MainPanel(self), StatusPanel(self)
        self.paint, self.score, self.measure = PaintPanel(self), ScorePanel(self), MeasurePanel(self)
        self.folder, self.export, self.bands = FolderPanel(self), ExportPanel(self), BandsPanel(self)
        self.more = MorePanel(self)
        self._lay_out()

        # The labels are drawn at once, and the rest on the next turn of the event loop, which so stays free.
        self.redraw = debounce(self, 0, self._draw_layers)
        self.redraw_panels = debounce(self, 0, self._draw_panels)
        self.session.changed.connect(self._schedule)
        self._letter_arrived.connect(self._deliver, Qt.ConnectionType.QueuedConnection)
        self.session.mailbox.wake = self._letter_arrived.emit
        self._autosave = QTimer(self)
        self._autosave.timeout.connect(lambda: self.session.saver.autosave())
        self._autosave.start(_AUTOSAVE_MS)
        self._is_closed = False
        application = QApplication.instance()
        if application:
            application.aboutToQuit.connect(self.shut_down)
        self.destroyed.connect(partial(_shut_down_if_alive, weakref.ref(self)))  # a viewer closes without a word
        self.stage.truth_opened.connect(partial(self.open_page, "Score"))
        self.session.saver.offer_autosave(partial(open_work, self.stage))
        self._letter_arrived.emit()
        self._draw_layers()
        self._draw_panels()
        warm_up.start()

    def open_page(self, name: str) -> None:
        self.tabs.setCurrentWidget(self.pages[name])

    def shut_down(self) -> None:
        """Keep the user's work, and end every job."""
        if not self._is_closed:
            self._is_closed = True
            self._autosave.stop()
            self.session.mailbox.wake = lambda: None
            self.session.checker.stop()
            self.session.close()

    def event(self, event: QEvent | None) -> bool:
        # napari removes a dock by orphaning its widget, and leaves workers running.
        is_orphaned = event and event.type() == QEvent.Type.ParentChange and self.parent() is None
        if (is_orphaned or (event and event.type() == QEvent.Type.Close)) and hasattr(self, "_is_closed"):
            self.shut_down()
            self.board.hide_dock()
        return super().event(event)

    def sizeHint(self) -> QSize:
        return QSize(350, 900)

    def _lay_out(self) -> None:
        pages = {
            "Paint": (self.paint, "Guide the classes with a few strokes."),
            "Score": (self.score, "Dice against a ground truth."),
            "Measure": (self.measure, "Objects, spectra and checked areas."),
            "Folder": (self.folder, "Segment and review many images, and compare their groups."),
            "Export": (self.export, "Save labels, tables, a report, classes and settings."),
            "Bands": (self.bands, "Pick bands, and see which mattered."),
            "More": (self.more, "A region, saved classes, and the other settings."),
        }
        self.tabs = QTabWidget()
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 2px; min-width: 0; }")
        self.pages = {name: scrolling(panel) for name, (panel, _) in pages.items()}
        for name, (_, tip) in pages.items():
            self.tabs.setTabToolTip(self.tabs.addTab(self.pages[name], name), tip)
        self._panels: list[Any] = [self.status, self.main, *(panel for panel, _ in pages.values()), self.board]
        # The status comes last and takes its room from the end of the page, so nothing moves as its text changes.
        stack_up(self, self.main, self.tabs, self.status).setStretch(1, 1)
        self.setMinimumWidth(340)
        for shortcut in self.tabs.findChildren(QShortcut):
            shortcut.setParent(self)  # so that it works while its page is closed

    def _deliver(self) -> None:
        self.session.mailbox.deliver()

    def _schedule(self) -> None:
        if not self._is_closed:
            self.redraw.start()

    def _draw_layers(self) -> None:
        if self._is_closed or self.stage.settle.isActive():  # the stage says so when it has caught up
            return
        if self.session.saver.awaited:
            rejoin_awaited(self.stage)
        self.canvas.refresh()
        self.framing.refresh()
        self.redraw_panels.start()

    def _draw_panels(self) -> None:
        if self._is_closed or self.stage.settle.isActive():
            return
        for panel in self._panels:
            panel.refresh()
        self.dialogs.ask_what_is_pending()


def _shut_down_if_alive(reference: weakref.ref[Workbench], *_: Any) -> None:
    bench = reference()
    if bench is not None:
        bench.shut_down()
