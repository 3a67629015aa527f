"""The dock widget: it lays out the panels, and turns what the user does into runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QWidget

from mfseg.compute import Array
from mfseg.settings import limits
from mfseg.widget import runs
from mfseg.widget.colours import restyle
from mfseg.widget.conductor import Conductor
from mfseg.widget.display import Display
from mfseg.widget.examples import Pictures, same
from mfseg.widget.layer_choice import LayerChoice
from mfseg.widget.layers import add_drawing_layer, role
from mfseg.widget.messages import Finished, Request
from mfseg.widget.panels.brush import BrushPanel
from mfseg.widget.panels.export import ExportPanel
from mfseg.widget.panels.guide import GuidePanel
from mfseg.widget.panels.posterior import PosteriorPanel
from mfseg.widget.panels.run import RunPanel
from mfseg.widget.panels.scaling import ScalingPanel
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.panels.settings import SettingsPanel
from mfseg.widget.panels.work import WorkPanel
from mfseg.widget.parts import Fold, Tabs, debounce, stack_up
from mfseg.widget.reopening import Reopener
from mfseg.widget.requests import Requests
from mfseg.widget.saved_work import SavedWork
from mfseg.widget.strokes import Strokes

_DEBOUNCE_MS = 300


class Workbench(QScrollArea):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer = viewer = napari_viewer
        self._reopener = Reopener(self, viewer)  # first, so that no panel takes saved labels for an image
        self.settings, self.run = SettingsPanel(viewer), RunPanel()
        self.brush = BrushPanel(self.settings.fields["outline"].native)
        self.posterior, self.scaling = PosteriorPanel(viewer), ScalingPanel(viewer)
        self.guide, self.scores = GuidePanel(viewer), ScorePanel(viewer)
        self.strokes = Strokes(self, viewer, self.settings.image, self.guide.scribbles)
        self.requests = Requests(viewer, self.settings, self.brush, self.guide, self.scores, self.strokes)
        self.plane, self.request = self.requests.plane, self.requests.full
        self.export = ExportPanel(self.settings, self.scores, self.request, self.brush.legend)
        self.saved = SavedWork(
            self, viewer, self.settings, self.brush, self.strokes, (self.scores.truth, self.guide.region)
        )
        self.work = WorkPanel(self.saved, lambda: self.requests.folder_job(self.export.latest))
        self._lay_out()

        self.display = Display(self, viewer, self.posterior, self.scaling, self.brush)
        self.conductor = Conductor(self, self.display, self.run, self.scores, self.export)
        self.runner, self.pictures = self.conductor.runner, Pictures()
        self.restart = debounce(self, _DEBOUNCE_MS, self._rerun)
        self._only_strokes = False  # whether nothing else has changed while `restart` waits
        self._drawings: list[Array | None] = []  # as the latest run began
        self._connect()
        self._on_image_change()

    @property
    def finished(self) -> Finished | None:
        return self.conductor.finished

    def _lay_out(self) -> None:
        self.tabs = Tabs(
            {
                "Classes": (self.posterior, "Areas, c1, c2 and the sampler's traces."),
                "Scaling": (self.scaling, "Is this image multifractal?"),
                "Guide": (self.guide, "Your own layer of strokes, a region, or saved classes."),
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
        parts = self.settings, self.run, self.brush, self.run.report, self.work, self.more, self.results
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

    def _connect(self) -> None:
        self.run.segment.clicked.connect(self._on_click)
        self.run.all_planes.clicked.connect(self._segment_all_planes)
        self.run.stop.clicked.connect(self._stop)
        self.run.longer.clicked.connect(self._run_longer)
        self.settings.image.changed.connect(self._on_image_change)
        self.settings.image.activated.connect(self._bring_into_view)
        for signal in (self.settings.image.edited, self.settings.channel_choice.changed):
            signal.connect(self._fit_controls)
        for signal in (self.settings.changed, self.guide.changed, self.brush.together.toggled):
            signal.connect(self._show_brushes)
            signal.connect(self._on_tweak)
        self.guide.drawn.connect(self._on_redraw)
        self.guide.classes_loaded.connect(self.brush.set_legend)
        self.guide.scribbles_wanted.connect(partial(self._start_drawing, "scribbles", self.guide.scribbles))
        self.scores.truth_wanted.connect(partial(self._start_drawing, "truth", self.scores.truth))
        self.scores.rival_wanted.connect(self._run_rival)
        self.strokes.painted.connect(self._on_stroke)
        self.strokes.changed.connect(self._show_brushes)
        self.brush.brush_wanted.connect(self._pick_up_brush)
        self.brush.legend_changed.connect(self._recolour_strokes)
        self.brush.where_next.toggled.connect(self._on_where_next)
        self.saved.restored.connect(self._resume)

    def event(self, event: QEvent | None) -> bool:
        # napari removes a dock by orphaning its widget, and leaves workers running.
        orphaned = event and event.type() == QEvent.Type.ParentChange and self.parent() is None
        if (orphaned or (event and event.type() == QEvent.Type.Close)) and hasattr(self, "restart"):
            self.conductor.abandon()
            self.restart.stop()
            self.work.runner.abandon()
            self.scores.truth.choose(None)
            self.run.live.setChecked(False)  # the layers outlive the dock, and still report strokes
        return super().event(event)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self.run.status.warn(str(error))

    def segment(self, quick: bool = False) -> None:
        with self._reporting():
            request = self.requests.after_stroke() if quick else self.request()
            self._start(request, partial(runs.run_plane, pictures=self.pictures, earlier=self.finished))

    def _segment_all_planes(self) -> None:
        with self._reporting():
            self._start(self.request(), partial(runs.run_stack, pictures=self.pictures, earlier=self.finished))

    def _run_rival(self, name: str) -> None:
        with self._reporting():
            self._start(self.request(), partial(runs.run_rival, name=name))

    def _start(self, request: Request, work: Callable[..., Any]) -> None:
        self.restart.stop()
        self._drawings = request.drawings()
        self.conductor.start(request, work)

    def _on_click(self) -> None:
        if not self.runner.busy:  # a double click is one run
            self.segment()

    def _stop(self) -> None:
        self.restart.stop()
        self.runner.stop()

    def _run_longer(self) -> None:
        assert self.finished is not None
        field = self.settings.fields["n_iter"]
        field.value = min(max(2 * self.finished.state.iteration, field.value), limits("n_iter")[1])
        self.segment()

    def _rerun(self) -> None:
        self.segment(quick=self._only_strokes)

    def _schedule(self, stroke: bool) -> None:
        if self.run.live.isChecked():
            self._only_strokes = stroke
            self.restart.start(0 if stroke else _DEBOUNCE_MS)

    def _on_tweak(self, *_: Any) -> None:
        if (latest := self.conductor.request) and latest.plane.layer == self.settings.image.layer:
            self._schedule(stroke=False)

    def _on_stroke(self, label: int) -> None:
        field = self.settings.fields["n_classes"]
        if field.value < label <= field.max and not self.guide.classes:  # a label chosen in napari's own controls
            field.value = label
        self._schedule(stroke=True)

    def _on_redraw(self) -> None:
        """A layer reports an undo as it does a new colour or a move of the slider, which are no reasons to run."""
        latest, in_hand = self.conductor.request, self.strokes.in_hand() is not None
        if latest is None or (self.restart.isActive() and self._only_strokes):
            return
        with suppress(ValueError):
            request = self.request()
            if latest.plane == request.plane and not all(map(same, request.drawings(), self._drawings)):
                self._schedule(stroke=in_hand)

    def _on_where_next(self, wanted: bool) -> None:
        if wanted and not self.runner.busy and self.display.layers.get("labels") is None:
            self.segment()

    def _on_image_change(self) -> None:
        self.restart.stop()
        layer = self.settings.image.layer
        self.settings.channel_choice.show_layer(layer)
        self._fit_controls()
        self._show_brushes()
        if not self.runner.busy:
            self.run.status.say(
                "Open an image, or try File > Open Sample." if layer is None else "Ready. Click Segment, or paint."
            )

    def _fit_controls(self) -> None:
        layer = self.settings.image.layer
        known = layer is not None and layer.ndim <= self.viewer.dims.ndim
        plane = self.plane() if known else None
        self.run.all_planes.setVisible(plane is not None and plane.n_planes > 1)
        if plane:
            self.settings.limit_scales(plane.shape)

    def _show_brushes(self, *_: Any) -> None:
        classes, image = self.guide.classes, self.settings.image.layer
        self.brush.show_classes(classes.n_classes if classes else self.settings.fields["n_classes"].value)
        self.brush.show_in_hand(self.strokes.in_hand())
        self.brush.together.setVisible(any(other != image for other in self.strokes.painted_images()))

    def _bring_into_view(self, *_: Any) -> None:
        if (image := self.settings.image.layer) is not None:
            self.strokes.bring_into_view(image, self.settings.channel_choice.chosen(image)[1])
            selection = self.viewer.layers.selection
            if selection.active is not None and not selection.active.visible:  # no painting on what cannot be seen
                selection.active = image

    def _pick_up_brush(self, label: int | None) -> None:
        if self.guide.scribbles.layer is None:
            self._start_drawing("scribbles", self.guide.scribbles)
        if self.guide.scribbles.layer is not None:
            self._bring_into_view()
            self.strokes.pick_up(label)
        self._show_brushes()

    def _start_drawing(self, purpose: str, choice: LayerChoice) -> None:
        with self._reporting():
            layer = add_drawing_layer(self.viewer, self.plane(), purpose, self.brush.legend())
            changes_nothing = choice.layer is None and not self.restart.isActive()
            choice.choose(layer)
            if changes_nothing:
                self.restart.stop()

    def _recolour_strokes(self) -> None:
        for layer in map(self.strokes.of, self.strokes.painted_images()):
            if role(layer) == "scribbles":
                restyle(layer, self.brush.legend())

    def _resume(self) -> None:
        self._bring_into_view()
        self.segment()
