"""The panels, and where each lies in the dock."""

from __future__ import annotations

from typing import Any

from napari.layers import Labels, Shapes
from qtpy.QtCore import QSize
from qtpy.QtGui import QShortcut
from qtpy.QtWidgets import QTabWidget, QWidget

from mfseg.widget.layers.owned import role
from mfseg.widget.layers.reopening import ROLE as SAVED_LABELS
from mfseg.widget.layers.reopening import Reopener
from mfseg.widget.layers.scribbles import Scribbles
from mfseg.widget.outcomes import Outcomes
from mfseg.widget.panels.brush import BrushPanel
from mfseg.widget.panels.channel_table import ChannelTable
from mfseg.widget.panels.controls import form, heading, scrolling, stack_up
from mfseg.widget.panels.export import ExportPanel
from mfseg.widget.panels.files import Saver
from mfseg.widget.panels.folder import FolderPanel
from mfseg.widget.panels.gallery import Gallery
from mfseg.widget.panels.guide import GuidePanel
from mfseg.widget.panels.layer_choice import ChoiceByImage, LayerChoice
from mfseg.widget.panels.measure import MeasurePanel
from mfseg.widget.panels.run import RunPanel
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.panels.settings import SettingsPanel
from mfseg.widget.panels.study import StudyPanel
from mfseg.widget.panels.weights import Weights
from mfseg.widget.panels.work import WorkPanel
from mfseg.widget.requests import Requests
from mfseg.widget.results.board import Board
from mfseg.widget.saved_work import SavedWork

_ON_LABELS = "Score", "Measure", "Export"  # the pages that work on the layer under Labels


def _holds_labels(layer: Any) -> bool:
    if role(layer) == SAVED_LABELS:  # even as the Image layer that napari opens them in
        return True
    return isinstance(layer, Labels | Shapes) and role(layer) not in ("scribbles", "disagreement", "left out")


class Dock(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer
        self._reopener = Reopener(self, viewer)  # first, so that no panel takes saved labels for an image
        self.settings, self.run = SettingsPanel(viewer), RunPanel()
        image, note = self.settings.image, self.run.status
        self.outcomes, self.saver, self.weights = Outcomes(viewer, image), Saver(self, note), Weights(self, note)
        self.board = Board(viewer, self.saver, lambda: self.settings.image.layer)
        self.gallery, self.bands = Gallery(), ChannelTable(self.settings)
        self.brush = BrushPanel(self.settings.fields["outline"].native)
        self.labels = LayerChoice(
            viewer, _holds_labels, "What is scored, measured and exported. Any layer will do.", "none"
        )
        self.guide, self.scores = (
            GuidePanel(viewer, self.weights),
            ScorePanel(viewer, self.run.scope, self.labels, lambda: self.plane()),
        )
        self.scribbles = Scribbles(self, viewer, image, self.guide.scribbles)
        self.requests = requests = Requests(
            viewer,
            self.settings,
            self.brush,
            self.guide,
            self.scores,
            self.scribbles,
            self.run.scope,
            self.outcomes,
            self.labels,
            *(ChoiceByImage(image, choice) for choice in (self.labels, self.scores.truth, self.guide.region)),
        )
        self.plane, self.request = requests.plane, requests.full
        self.export = ExportPanel(requests, self.saver, self.weights, note)
        self.saved = SavedWork(self, requests)
        self.work = WorkPanel(self.saved, note)
        self.measure = MeasurePanel(requests, self.board, note)
        self.folder = FolderPanel(requests, self.board, self.weights, note)
        self.study = StudyPanel(self.folder, self.measure, self.board, note)
        self._lay_out()

    def _lay_out(self) -> None:
        pages: dict[str, tuple[str, *tuple[QWidget, ...]]] = {
            "Paint": ("Guide the classes with a few strokes.", self.brush, self.gallery),
            "Score": ("Dice against a ground truth.", self.scores),
            "Measure": ("Objects, spectra and checked areas.", self.measure),
            "Folder": ("Segment and review many images, and compare their groups.", self.folder, self.study),
            "Export": ("Save results, settings and your work.", self.export, self.work),
            "Bands": ("Pick bands, and see which mattered.", self.bands),
            "More": (
                "A region, saved classes, and the other settings.",
                self.guide,
                heading("Runs"),
                self.run.rest,
                self.settings.rest,
            ),
        }
        self.tabs, self.pages = QTabWidget(), dict[str, QWidget]()
        self.tabs.setUsesScrollButtons(False)
        self.tabs.setStyleSheet("QTabBar::tab { padding: 4px 2px; min-width: 0; }")
        for name, (tip, *parts) in pages.items():
            self.pages[name] = scrolling(*parts)
            self.tabs.setTabToolTip(self.tabs.addTab(self.pages[name], name), tip)
        self._labels_row = form({"Labels": self.labels})
        self._labels_row.hide()
        self.tabs.currentChanged.connect(self._on_page)
        # The status comes last and takes its room from the end of the page, so nothing moves as its text changes.
        stack_up(self, self.settings, self.run, self.tabs, self.run.report).setStretch(2, 1)
        self.setMinimumWidth(340)
        for shortcut in (*self.brush.findChildren(QShortcut), *self.folder.findChildren(QShortcut)):
            shortcut.setParent(self)  # so that it works while its page is closed

    def _on_page(self, index: int) -> None:
        if (name := self.tabs.tabText(index)) in _ON_LABELS:
            self.pages[name].widget().layout().insertWidget(0, self._labels_row)  # type: ignore[attr-defined]
            self._labels_row.show()

    def open_page(self, name: str) -> None:
        self.tabs.setCurrentWidget(self.pages[name])

    def sizeHint(self) -> QSize:
        return QSize(350, 900)
