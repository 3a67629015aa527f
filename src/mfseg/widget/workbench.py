"""The dock widget: it joins the panels to the worker."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import Any, ClassVar

import napari
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QWidget

from mfseg.analysis.picture import check_size
from mfseg.api import resolve_settings
from mfseg.settings import limits
from mfseg.widget import runs
from mfseg.widget.display import Display
from mfseg.widget.drawings import drawing_reader
from mfseg.widget.layer_choice import LayerChoice
from mfseg.widget.layers import add_drawing_layer
from mfseg.widget.messages import Finished, Preview, Request, RivalLabels, StackProgress
from mfseg.widget.panels.export import ExportPanel
from mfseg.widget.panels.guide import GuidePanel
from mfseg.widget.panels.posterior import PosteriorPanel
from mfseg.widget.panels.run import RunPanel
from mfseg.widget.panels.scaling import ScalingPanel
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.panels.settings import SettingsPanel
from mfseg.widget.parts import Tabs, debounce, stack_up
from mfseg.widget.planes import Plane
from mfseg.widget.reopening import Reopener
from mfseg.widget.workers import Runner

_DEBOUNCE_MS = 300
_ANNOUNCE_MS = 400


class Workbench(QScrollArea):
    _warm_models: ClassVar[set[str]] = set()  # those that have run in this process

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer = viewer = napari_viewer
        self._reopener = Reopener(self, viewer)  # first, so that no panel takes saved labels for an image
        self.settings, self.run = SettingsPanel(viewer), RunPanel()
        self.posterior, self.scaling = PosteriorPanel(viewer), ScalingPanel(viewer)
        self.guide, self.scores = GuidePanel(viewer), ScorePanel(viewer)
        self.export = ExportPanel(self.settings, self.scores, self.request)
        self.tabs = Tabs(
            {
                "Classes": (self.posterior, "Areas, c1, c2 and the sampler's traces."),
                "Scaling": (self.scaling, "Is this image multifractal?"),
                "Guide": (self.guide, "Scribbles, a region, or saved classes."),
                "Score": (self.scores, "Dice against a ground truth."),
                "Export": (self.export, "Save results and settings."),
            }
        )
        content = QWidget()
        stack_up(content, self.settings, self.run, self.tabs).addStretch(1)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.setMinimumWidth(340)

        self.display = Display(self, viewer, self.posterior, self.scaling)
        self.runner = Runner(self)
        self.restart = debounce(self, _DEBOUNCE_MS, self.segment)
        self._announcement = debounce(self, _ANNOUNCE_MS, self._announce)
        self.finished: Finished | None = None
        self._running: Request | None = None  # the latest request, kept after it ends
        self._connect()
        self._on_image_change()
        self._show_state()

    def sizeHint(self) -> QSize:
        return QSize(360, 900)

    def _connect(self) -> None:
        self.runner.message.connect(self._receive)
        self.runner.failed.connect(self._fail)
        self.runner.busy_changed.connect(self._on_busy_change)
        self.run.segment.clicked.connect(self._on_click)
        self.run.all_planes.clicked.connect(self._segment_all_planes)
        self.run.pause.toggled.connect(self._pause)
        self.run.stop.clicked.connect(self._stop)
        self.run.longer.clicked.connect(self._run_longer)
        self.run.keep.clicked.connect(self._keep)
        self.settings.image.changed.connect(self._on_image_change)
        self.settings.image.edited.connect(self._fit_controls)
        self.settings.channel_choice.changed.connect(self._fit_controls)
        self.settings.changed.connect(self._on_tweak)
        self.guide.changed.connect(self._on_tweak)
        self.guide.drawn.connect(self._on_stroke)
        self.guide.scribbles_wanted.connect(partial(self._start_drawing, "scribbles", self.guide.scribbles))
        self.scores.truth_wanted.connect(partial(self._start_drawing, "truth", self.scores.truth))
        self.scores.rival_wanted.connect(self._run_rival)

    def event(self, event: QEvent | None) -> bool:
        # napari removes a dock by orphaning its widget, and leaves workers running.
        orphaned = event and event.type() == QEvent.Type.ParentChange and self.parent() is None
        if (orphaned or (event and event.type() == QEvent.Type.Close)) and hasattr(self, "restart"):
            self.restart.stop()
            self._announcement.stop()
            self.runner.abandon()
            self._running = None
            self.scores.truth.choose(None)
        return super().event(event)

    def plane(self) -> Plane:
        if (layer := self.settings.image.layer) is None:
            raise ValueError("Open an image first: File > Open File(s), or File > Open Sample.")
        return Plane.in_view(layer, self.viewer.dims, *self.settings.channel_choice.chosen(layer))

    def request(self) -> Request:
        """What the controls ask for now; `ValueError` if that cannot be run."""
        plane, guides = self.plane(), (self.guide.region.layer, self.guide.scribbles.layer)
        if self.scores.truth.layer is not None and self.scores.truth.layer in guides:
            raise ValueError(
                "The truth layer is also chosen on the Guide tab. The truth must not guide the segmentation."
            )
        values = asdict(self.settings.settings())
        n_classes = values.pop("n_classes")
        settings = resolve_settings(None if self.guide.classes else n_classes, self.guide.classes, values)
        check_size(plane.shape, settings)
        region, scribbles = (None if layer is None else drawing_reader(layer, plane, self.viewer) for layer in guides)
        return Request(plane, settings, region, scribbles, self.guide.classes)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self.run.status.warn(str(error))

    def segment(self) -> None:
        with self._reporting():
            self._start(self.request(), partial(runs.run_plane, earlier=self.finished))

    def _segment_all_planes(self) -> None:
        with self._reporting():
            request, shown = self.request(), self.finished
            if (
                shown
                and shown.request.plane.layer is request.plane.layer
                and shown.request.settings == request.settings
            ):
                request = replace(request, classes=request.classes or shown.classes)
            self._start(request, runs.run_stack)

    def _run_rival(self, name: str) -> None:
        with self._reporting():
            self._start(self.request(), partial(runs.run_rival, name=name))

    def _start(self, request: Request, work: Callable[..., Any]) -> None:
        self.restart.stop()
        self._running = request
        self.display.layers.begin(request.plane)
        self.run.pause.setChecked(False)
        self._announcement.start()
        self.runner.start(partial(work, request))

    def _announce(self) -> None:
        """Only when the first labels are slow to come: each repaint holds the GIL, and would delay them."""
        assert self._running is not None
        self._show_state()
        warm = self._running.settings.model in self._warm_models
        self.run.status.say(
            "Measuring the texture…" if warm else "Starting… On first use, compiling takes up to a minute."
        )
        self.run.show_progress(0, 1)

    def _on_busy_change(self, busy: bool) -> None:
        if not busy:
            self._show_state()

    def _on_click(self) -> None:
        if not self.runner.busy:  # a double click is one run
            self.segment()

    def _receive(self, message: Any) -> None:
        request = self._running
        assert request is not None
        self._show_state()
        if isinstance(message, RivalLabels):
            layer = self.display.show_rival(request, message)
            self.run.status.say(f"Added the labels of {message.name}.")
        elif isinstance(message, StackProgress):
            layer = self._receive_stack(message)
        else:
            layer = self._receive_plane(request, message)
        if layer is not None and not isinstance(message, Preview):
            layer.visible = True
            self.scores.labels.choose(layer)

    def _receive_stack(self, message: StackProgress) -> Any:
        total = message.request.plane.n_planes
        self.run.show_progress(message.done, total)
        self.run.status.say(f"Segmented {message.done} of {total} planes with shared classes.")
        layer = None if self._dismissed("stack labels") else self.display.show_stack(message)
        if message.final:
            self.export.offer(message, layer)
        return layer

    def _receive_plane(self, request: Request, message: Preview | Finished) -> Any:
        self._warm_models.add(request.settings.model)
        total, where = request.settings.n_iter, request.describe()
        if isinstance(message, Preview):
            self.run.show_progress(message.iteration, total)
            doing = "Paused at iteration" if self.run.pause.isChecked() else "Iteration"
            self.run.status.say(f"{doing} {message.iteration} of {total}. {where}")
            return None if self._dismissed("labels") else self.display.show_preview(request, message)
        self.finished = message
        done, result = message.state.iteration, message.result
        self.run.show_progress(done, total)
        ending = f"Stopped at iteration {done}. " if done < total else ""
        self.run.status.say(f"{ending}Model: {result.model}. {result.reason} {where}")
        layer = None if self._dismissed("labels") else self.display.show_result(message)
        self.export.offer(message, layer)
        return layer

    def _dismissed(self, purpose: str) -> bool:
        """Deleting the layer that a run draws on stops the run."""
        if deleted := self.display.layers.was_deleted(purpose):
            self._stop()
            self.run.status.say("Stopped, because its layer was deleted. The result so far can still be exported.")
        return deleted

    def _fail(self, text: str) -> None:
        self.run.status.warn(text)
        self.run.show_progress(0, 1)

    def _show_state(self) -> None:
        self._announcement.stop()
        shown = any(self.display.layers.get(purpose) is not None for purpose in ("labels", "stack labels"))
        self.run.show_state(self.runner.busy, shown, self.finished is not None)
        self.scores.rival_button.setEnabled(not self.runner.busy)

    def _pause(self, paused: bool) -> None:
        self.runner.controls.paused = paused

    def _stop(self) -> None:
        self.restart.stop()
        self.runner.stop()

    def _run_longer(self) -> None:
        assert self.finished is not None
        field = self.settings.fields["n_iter"]
        field.value = min(max(2 * self.finished.state.iteration, field.value), limits("n_iter")[1])
        self.segment()

    def _keep(self) -> None:
        if (latest := self.export.latest) is None:
            return
        settings = latest.settings
        self.display.keep(
            f"K={settings.n_classes}, {latest.classes.model}, scales {settings.scales[0]}-{settings.scales[1]}"
        )
        self.run.status.say("Kept and hidden. The next run makes new layers.")
        self._show_state()

    def _on_tweak(self) -> None:
        if self.run.live.isChecked() and self._running and self._running.plane.layer is self.settings.image.layer:
            self.restart.start()

    def _on_stroke(self) -> None:
        # A drawing layer also reports a move of the stack's slider, which is no reason to run.
        if self._running and self.settings.image.layer is not None and self._running.plane == self.plane():
            self._on_tweak()

    def _on_image_change(self) -> None:
        self.restart.stop()
        layer = self.settings.image.layer
        self.settings.channel_choice.show_layer(layer)
        self._fit_controls()
        if not self.runner.busy:
            self.run.status.say(
                "Open an image, or try File > Open Sample." if layer is None else "Ready. Click Segment."
            )

    def _fit_controls(self) -> None:
        layer = self.settings.image.layer
        known = layer is not None and layer.ndim <= self.viewer.dims.ndim
        plane = self.plane() if known else None
        self.run.all_planes.setVisible(plane is not None and plane.n_planes > 1)
        if plane:
            self.settings.limit_scales(plane.shape)

    def _start_drawing(self, purpose: str, choice: LayerChoice) -> None:
        with self._reporting():
            plane = self.plane()
            choice.choose(add_drawing_layer(self.viewer, plane, purpose, f"{plane.layer.name} {purpose}"))
