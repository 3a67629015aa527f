"""The dock widget: it turns what the user does into runs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QEvent

from mfseg._jit import Array
from mfseg.settings import Settings, limits
from mfseg.widget.controller import Controller
from mfseg.widget.display import Display
from mfseg.widget.dock import Dock
from mfseg.widget.image_changes import ImageChanges
from mfseg.widget.jobs import runs
from mfseg.widget.jobs.examples import ImageCache, same
from mfseg.widget.jobs.messages import Finished, Request
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.layers.colours import restyle
from mfseg.widget.layers.owned import add_drawing_layer, role
from mfseg.widget.layers.reopening import ROLE as SAVED_LABELS
from mfseg.widget.panels.controls import debounce, reporting
from mfseg.widget.panels.layer_choice import LayerChoice
from mfseg.widget.panels.scope import EACH_PLANE, PLANE
from mfseg.widget.panels.warming import warm_up_with

_DEBOUNCE_MS = 300


class Workbench(Dock):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(viewer := napari_viewer)
        self.display = Display(self, viewer, self.outcomes, self.board, self.bands, self.brush)
        self.controller = Controller(self, self.outcomes, self.display, self.run)
        self.images = ImageChanges(self, self.display, self.controller)
        self.runner, self.cache = self.controller.runner, ImageCache()
        self.restart = debounce(self, _DEBOUNCE_MS, self._rerun)
        self._only_scribbles = False  # whether nothing else has changed while `restart` waits
        self._drawings: list[Array | None] = []  # as the latest run began
        self._connect()
        self.images.follow()
        self._show_brushes()
        warm_up_with(self.run.warming)

    @property
    def finished(self) -> Finished | None:
        return self.outcomes.current.finished

    def _connect(self) -> None:
        self.run.segment.clicked.connect(self._on_click)
        self.run.scope.chosen.connect(self._on_scope)
        self.viewer.dims.events.ndisplay.connect(self._on_view_change)
        self.settings.changed.connect(self._check_gallery)
        self.gallery.adopted.connect(self._adopt)
        self.controller.completed.connect(self._on_result)
        self.measure.maps_wanted.connect(self._map_locally)
        self.run.stop.clicked.connect(self._stop)
        self.run.longer.clicked.connect(self._run_longer)
        self.run.show_labels.clicked.connect(self._toggle_labels)
        self.controller.labelled.connect(self._choose_labels)
        self.runner.busy_changed.connect(self.scores.baseline_button.setDisabled)
        self.settings.image.changed.connect(self.restart.stop)
        self.settings.image.changed.connect(self._show_brushes)
        self.brush.together.toggled.connect(self._on_together)
        for signal in (self.settings.changed, self.guide.changed):
            signal.connect(self._show_brushes)
            signal.connect(self._on_tweak)
        self.guide.drawn.connect(self._on_redraw)
        self.guide.classes_loaded.connect(self.brush.set_legend)
        self.guide.scribbles_wanted.connect(partial(self._start_drawing, "scribbles", self.guide.scribbles))
        self.scores.truth_wanted.connect(partial(self._start_drawing, "truth", self.scores.truth))
        self.scores.baseline_wanted.connect(self._run_baseline)
        self.scribbles.painted.connect(self._on_stroke)
        self.scribbles.changed.connect(self._show_brushes)
        self.brush.brush_wanted.connect(self._pick_up_brush)
        self.brush.legend_changed.connect(self._recolour_scribbles)
        self.brush.legend_changed.connect(self._show_brushes)
        self.brush.where_next.toggled.connect(self._on_where_next)
        self.saved.restored.connect(self._resume)

    def event(self, event: QEvent | None) -> bool:
        # napari removes a dock by orphaning its widget, and leaves workers running.
        orphaned = event and event.type() == QEvent.Type.ParentChange and self.parent() is None
        if (orphaned or (event and event.type() == QEvent.Type.Close)) and hasattr(self, "restart"):
            self.controller.abandon()
            self.restart.stop()
            self.folder.leave()
            self.board.spot_check.stop()
            self.board.leave()
            for runner in self.findChildren(Runner):
                runner.abandon()
            self.scores.truth.choose(None)
            self.run.live.setChecked(False)  # the layers outlive the dock, and still report scribbles
        return super().event(event)

    def segment(self, quick: bool = False, each_plane: bool = False) -> None:
        with reporting(self.run.status):
            request = self.requests.after_stroke() if quick else self.request()
            work = runs.run_stack if each_plane else runs.run_plane
            self._start(request, partial(work, cache=self.cache, earlier=self.finished))

    def _segment_scope(self) -> None:
        """Strokes and suggestions do not come this way: on a stack, they update only the plane in view."""
        self.segment(each_plane=self.run.scope.value == EACH_PLANE)

    def _run_baseline(self, name: str) -> None:
        with reporting(self.run.status):
            self._start(self.requests.for_baseline(), partial(runs.run_baseline, name=name))

    def _map_locally(self, window: int | None) -> None:
        with reporting(self.run.status):
            self._start(self.requests.for_maps(), partial(runs.run_local_maps, cache=self.cache, window=window))

    def _adopt(self, suggestion: Settings | None) -> None:
        self.settings.adopt(suggestion)
        self.segment()

    def _on_result(self, finished: Finished) -> None:
        self._explain_view()
        self.settings.show_found(finished.settings)
        self._show_brushes()
        with suppress(ValueError):  # the controls may be halfway through a change
            self.gallery.follow(finished, self.settings.asked(), self.brush.legend().colours)

    def _choose_labels(self, layer: Any) -> None:
        if (earlier := self.labels.layer) is not None and role(earlier) == SAVED_LABELS:
            earlier.visible = False  # it would show through
        self.labels.choose(layer)

    def _toggle_labels(self) -> None:
        if (layer := self.labels.layer) is not None:
            layer.visible = not layer.visible

    def _on_together(self, wanted: bool) -> None:
        self.weights.before(wanted and self.settings.asked().features != "texture", self._on_tweak)

    def _check_gallery(self) -> None:
        with suppress(ValueError):
            self.gallery.clear_unless_for(self.settings.asked(), self.settings.count.n_brushes)

    def _on_scope(self, scope: str) -> None:
        latest = self.controller.request
        self.images.fit_controls()
        if latest and len(latest.plane.shape) != len(self.plane().shape):
            self.settings.adopt(None)
            self.gallery.clear()
        if scope != PLANE or latest:
            self._segment_scope()

    def _on_view_change(self, event: Any) -> None:
        self.images.fit_controls()
        self._explain_view()

    def _explain_view(self) -> None:
        label = self.display.layers.follow_view()
        self.run.view_note.say(f"In 3-D, {self.brush.legend().names[label - 1]} is see-through." if label else "")

    def _start(self, request: Request, work: Callable[..., Any]) -> None:
        self.restart.stop()
        self._drawings = request.drawings()
        self.controller.start(request, work)

    def _on_click(self) -> None:
        if not self.runner.busy:  # a double click is one run
            self._segment_scope()
            if self.board.posterior in self.board.subjects:
                self.board.open(self.board.posterior)

    def _stop(self) -> None:
        self.restart.stop()
        self.runner.stop()

    def _run_longer(self) -> None:
        assert self.finished is not None
        field = self.settings.fields["n_iter"]
        field.value = min(max(2 * self.finished.state.iteration, field.value), limits("n_iter")[1])
        self.segment()

    def _rerun(self) -> None:
        if self._only_scribbles:
            self.segment(quick=True)
        else:
            self._segment_scope()

    def _schedule(self, stroke: bool) -> None:
        if self.run.live.isChecked():
            self._only_scribbles = stroke
            self.restart.start(0 if stroke else _DEBOUNCE_MS)

    def _on_tweak(self, *_: Any) -> None:
        if self.controller.request:
            self._schedule(stroke=False)

    def _on_stroke(self, label: int) -> None:
        count = self.settings.count
        if not self.guide.classes and label <= limits("n_classes")[1]:
            # Strokes end Auto, or the classes that are not painted yet would vanish. napari offers labels past K.
            count.set_value(max(count.n_brushes, label))
        self._schedule(stroke=True)

    def _on_redraw(self) -> None:
        """A layer reports an undo as it does a new colour or a move of the slider, which are no reasons to run."""
        latest, in_hand = self.controller.request, self.scribbles.in_hand() is not None
        if latest is None or (self.restart.isActive() and self._only_scribbles):
            return
        with suppress(ValueError):
            request = self.request()
            if latest.plane == request.plane and not all(map(same, request.drawings(), self._drawings)):
                self._schedule(stroke=in_hand)

    def _on_where_next(self, wanted: bool) -> None:
        if wanted and not self.runner.busy and self.display.layers.get("labels") is None:
            self.segment()

    def _show_brushes(self, *_: Any) -> None:
        classes, image = self.guide.classes, self.settings.image.layer
        self.brush.show_classes(count := classes.n_classes if classes else self.settings.count.n_brushes)
        self.measure.show_classes(self.brush.legend(count))
        self.brush.show_in_hand(self.scribbles.in_hand())
        self.brush.together.setVisible(any(other != image for other in self.scribbles.painted_images()))

    def _pick_up_brush(self, label: int | None) -> None:
        if self.guide.scribbles.layer is None:
            self._start_drawing("scribbles", self.guide.scribbles)
        if self.guide.scribbles.layer is not None:
            self.images.bring_into_view()
            self.scribbles.pick_up(label)
            # Now, or the canvas would shrink under the pointer after the first stroke.
            self.board.offer(self.board.posterior, self.plane().title())
        self._show_brushes()

    def _start_drawing(self, purpose: str, choice: LayerChoice) -> None:
        with reporting(self.run.status):
            layer = add_drawing_layer(self.viewer, self.plane(), purpose, self.brush.legend())
            changes_nothing = choice.layer is None and not self.restart.isActive()
            choice.choose(layer)
            if changes_nothing:
                self.restart.stop()

    def _recolour_scribbles(self) -> None:
        for layer in map(self.scribbles.of, self.scribbles.painted_images()):
            if role(layer) == "scribbles":
                restyle(layer, self.brush.legend())

    def _resume(self) -> None:
        self.images.bring_into_view()
        self.segment()
