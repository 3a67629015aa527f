"""The panels, and where each lies in the dock."""

from __future__ import annotations

from functools import partial
from typing import Any

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QWidget

from mfseg.widget.layers.reopening import Reopener
from mfseg.widget.layers.scribbles import Scribbles
from mfseg.widget.panels.brush import BrushPanel
from mfseg.widget.panels.channel_table import ChannelTable
from mfseg.widget.panels.controls import Fold, Tabs, stack_up
from mfseg.widget.panels.export import ExportPanel
from mfseg.widget.panels.gallery import Gallery
from mfseg.widget.panels.guide import GuidePanel
from mfseg.widget.panels.posterior import PosteriorPanel
from mfseg.widget.panels.run import RunPanel
from mfseg.widget.panels.scaling import ScalingPanel
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.panels.settings import SettingsPanel
from mfseg.widget.panels.work import WorkPanel
from mfseg.widget.requests import Requests
from mfseg.widget.saved_work import SavedWork


class Dock(QScrollArea):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer
        self._reopener = Reopener(self, viewer)  # first, so that no panel takes saved labels for an image
        self.settings, self.run = SettingsPanel(viewer), RunPanel()
        self.gallery, self.bands = Gallery(), ChannelTable(self.settings)
        self.brush = BrushPanel(self.settings.fields["outline"].native)
        self.posterior, self.scaling = PosteriorPanel(viewer), ScalingPanel(viewer)
        self.guide, self.scores = GuidePanel(viewer), ScorePanel(viewer, self.run.scope)
        self.scribbles = Scribbles(self, viewer, self.settings.image, self.guide.scribbles)
        self.requests = Requests(
            viewer, self.settings, self.brush, self.guide, self.scores, self.scribbles, self.run.scope
        )
        self.plane, self.request = self.requests.plane, self.requests.full
        self.export = ExportPanel(self.settings, self.scores, self.request, self.brush.legend)
        self.saved = SavedWork(
            self,
            viewer,
            self.settings,
            self.brush,
            self.scribbles,
            self.run.scope,
            (self.scores.truth, self.guide.region),
        )
        self.work = WorkPanel(self.saved, lambda: self.requests.folder_job(self.export.latest))
        self._lay_out()

    def _lay_out(self) -> None:
        self.tabs = Tabs(
            {
                "Classes": (self.posterior, "Areas, c1, c2 and the sampler's traces."),
                "Scaling": (self.scaling, "Is this image multifractal?"),
                "Bands": (self.bands, "Pick bands, and see which mattered."),
                "Guide": (self.guide, "Your own layer of scribbles, a region, or saved classes."),
                "Score": (self.scores, "Dice against a ground truth."),
                "Export": (self.export, "Save results and settings."),
            }
        )
        self.more = Fold(
            "More settings", "Model, scales, iterations and the controls of a run.", self.settings.rest, self.run.rest
        )
        self.results = Fold("Measure, score and export", "Tables, plots, regions, scores and exports.", self.tabs)
        content = QWidget()
        # The status comes after the brush, which must not move under the pointer as its text changes.
        parts = self.settings, self.run, self.gallery, self.brush, self.run.report, self.work, self.more, self.results
        stack_up(content, *parts).addStretch(1)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.setMinimumWidth(340)
        for fold in (self.more, self.results):
            fold.opened.connect(partial(self._scroll_to, fold))

    def sizeHint(self) -> QSize:
        return QSize(360, 900)

    def _scroll_to(self, fold: Fold) -> None:
        if bar := self.verticalScrollBar():
            bar.setValue(max(bar.value(), min(fold.y(), fold.geometry().bottom() - self.height() + 8)))
