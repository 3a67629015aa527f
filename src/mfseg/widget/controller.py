"""One run at a time: start it, route its messages to the screen, and say how it is going."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, Signal

from mfseg.settings import in_pixels, is_auto
from mfseg.widget.display import Display
from mfseg.widget.jobs.messages import BaselineLabels, Finished, LocalMaps, Preview, Request, StackProgress
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.panels.controls import debounce
from mfseg.widget.panels.export import ExportPanel
from mfseg.widget.panels.run import RunPanel
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.panels.warming import is_warming

_ANNOUNCE_MS = 400


class Controller(QObject):
    completed = Signal(object)  # a Finished, once its labels are shown

    def __init__(self, parent: Any, display: Display, run: RunPanel, scores: ScorePanel, export: ExportPanel) -> None:
        super().__init__(parent)
        self._display, self._run, self._scores, self._export = display, run, scores, export
        self.runner = Runner(self)
        self.finished: Finished | None = None
        self.request: Request | None = None  # the latest, kept after its run ends
        self._announcement = debounce(run, _ANNOUNCE_MS, self._announce)
        self.runner.message.connect(self._receive)
        self.runner.failed.connect(self._fail)
        self.runner.busy_changed.connect(self._on_busy_change)
        run.pause.toggled.connect(self._pause)
        run.keep.clicked.connect(self._keep)
        self._show_state()

    def start(self, request: Request, work: Callable[..., Any]) -> None:
        self.request = request
        self._display.layers.begin(request.plane)
        self._run.pause.setChecked(False)
        self._announcement.start()
        self.runner.start(partial(work, request))

    def abandon(self) -> None:
        self._announcement.stop()
        self.runner.abandon()
        self.request = None

    def _announce(self) -> None:
        """Only when the first labels are slow to come: each repaint holds the GIL, and would delay them."""
        assert self.request is not None
        self._show_state()
        doing = "Learning from your scribbles…" if self.request.painted else "Measuring the texture…"
        self._run.status.say(doing + " The first run waits for compiling, up to a minute." * is_warming())
        self._run.show_progress(0, 1)

    def _on_busy_change(self, busy: bool) -> None:
        if not busy:
            self._show_state()

    def _receive(self, message: Any) -> None:
        request = self.request
        assert request is not None
        self._show_state()
        if isinstance(message, BaselineLabels):
            layer = self._display.show_baseline(request, message)
            self._run.status.say(f"Added the labels of {message.name}.")
        elif isinstance(message, LocalMaps):
            layer = None
            self._display.show_maps(message)
            self._export.local_maps = message
            self._run.status.say(
                "Added local c2, and c1 hidden under it, over {}–{} px in a window of {:g} px. Darker c2 is more "
                "multifractal.".format(*in_pixels(message.maps.scales), message.maps.window)
            )
        elif isinstance(message, StackProgress):
            layer = self._receive_stack(message)
        else:
            layer = self._receive_plane(request, message)
        if layer is not None and not isinstance(message, Preview):
            if not layer.visible:
                layer.visible = True
            self._scores.labels.choose(layer)

    def _receive_stack(self, message: StackProgress) -> Any:
        total = message.request.plane.n_planes
        self._run.show_progress(message.done, total)
        self._run.status.say(f"Segmented {message.done} of {total} planes with shared classes.")
        layer = None if self._dismissed("stack labels") else self._display.show_stack(message)
        if message.final:
            self._export.offer(message, layer)
        return layer

    def _receive_plane(self, request: Request, message: Preview | Finished) -> Any:
        total, where = request.settings.n_iter, request.describe()
        if isinstance(message, Preview):
            self._run.show_progress(message.iteration, total)
            doing = "Paused at iteration" if self._run.pause.isChecked() else "Iteration"
            self._run.status.say(f"{doing} {message.iteration} of {total}. {where}")
            return None if self._dismissed("labels") else self._display.show_preview(request, message)
        self.finished = message
        done, result = message.state.iteration, message.result
        self._run.show_progress(done, total)
        sentences = [
            f"Stopped at iteration {done}." * (done < total),
            f"Found {len(result.area)} classes." * (is_auto(request.settings.n_classes) and len(result.area) > 1),
            result.reason,
            f"Taught on {len(message.examples)} images or planes." * (len(message.examples) > 1),
            "Taught on another image or plane." * (len(message.examples) == 1),
            f"A quick update of {total} iterations; Segment runs them all." * (request.quick and done == total),
            where,
        ]
        doubtful = any(notice.code in ("weak-split", "one-texture") for notice in result.notices)
        self._run.status.say(" ".join(filter(None, sentences)), warning=doubtful)
        layer = None if self._dismissed("labels") else self._display.show_result(message)
        self._export.offer(message, layer)
        self.completed.emit(message)
        return layer

    def _dismissed(self, purpose: str) -> bool:
        """Deleting the layer that a run draws on stops the run."""
        if deleted := self._display.layers.was_deleted(purpose):
            self.runner.stop()
            self._run.status.say("Stopped, because its layer was deleted. The result so far can still be exported.")
        return deleted

    def _fail(self, text: str) -> None:
        self._run.status.warn(text)
        self._run.show_progress(0, 1)

    def _show_state(self) -> None:
        self._announcement.stop()
        shown = any(self._display.layers.get(purpose) is not None for purpose in ("labels", "stack labels"))
        self._run.show_state(self.runner.busy, shown, self.finished is not None)
        self._scores.baseline_button.setEnabled(not self.runner.busy)

    def _pause(self, paused: bool) -> None:
        self.runner.controls.paused = paused

    def _keep(self) -> None:
        if (latest := self._export.latest) is None:
            return
        settings = latest.settings
        self._display.keep(
            f"K={settings.n_classes}, {latest.classes.model}, scales {settings.scales[0]}-{settings.scales[1]}"
        )
        self._run.status.say("Kept and hidden. The next run makes new layers.")
        self._show_state()
