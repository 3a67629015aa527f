"""One run at a time: start it, route its messages to the screen, and say how it is going."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, Signal

from mfseg.notices import NEEDS_A_LOOK
from mfseg.settings import in_pixels, is_auto
from mfseg.widget.display import Display
from mfseg.widget.jobs.messages import BaselineLabels, Finished, LocalMaps, Preview, Request, StackProgress
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.outcomes import Outcomes, recalibrated
from mfseg.widget.panels.controls import debounce
from mfseg.widget.panels.run import RunPanel
from mfseg.widget.panels.warming import is_warming

_ANNOUNCE_MS = 400
_DELETED = "Stopped, because its layer was deleted. The result so far can still be exported."


class Controller(QObject):
    completed = Signal(object)  # a Finished, once its labels are shown
    labelled = Signal(object)  # the layer that holds the newest labels

    def __init__(self, parent: Any, outcomes: Outcomes, display: Display, run: RunPanel) -> None:
        super().__init__(parent)
        self._outcomes, self._display, self._run = outcomes, display, run
        self.runner = Runner(self)
        self.request: Request | None = None  # the latest on the chosen image, kept after its run ends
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

    def follow_image(self) -> None:
        """A run on the image that was left is dropped: its progress would stand beside another's name."""
        self.abandon()
        outcome = self._outcomes.current
        self.request = outcome.latest.request if outcome.latest else None
        self._run.status.say(*outcome.status)
        self._run.show_progress(0, 1)
        self._display.refresh(with_layers=False)
        self._show_state()

    def _announce(self) -> None:
        """Only when the first labels are slow to come: each repaint holds the GIL, and would delay them."""
        assert self.request is not None
        self._show_state()
        doing = "Learning from your scribbles…" if self.request.painted else "Measuring the texture…"
        self._run.status.say(f"{doing} The first run waits for compiling, up to a minute." if is_warming() else doing)
        self._run.show_progress(0, 1)

    def _on_busy_change(self, busy: bool) -> None:
        if not busy:
            self._show_state()

    def _receive(self, message: Any) -> None:
        request, layer = self.request, None
        assert request is not None
        self._show_state()
        if isinstance(message, Preview):
            self._receive_preview(request, message)
        elif isinstance(message, BaselineLabels):
            layer = self._display.show_baseline(request, message)
            self._run.status.say(f"Added the labels of {message.name}.")
        elif isinstance(message, LocalMaps):
            self._outcomes.current.local_maps = recalibrated(message)
            self._display.show_maps(message)
            self._run.status.say(
                "Added local c2, and c1 hidden under it, over {}–{} px in a window of {:g} px. Darker c2 is more "
                "multifractal.".format(*in_pixels(message.maps.scales), message.maps.window)
            )
        elif isinstance(message, StackProgress):
            layer = self._receive_stack(recalibrated(message))
        else:
            layer = self._receive_result(recalibrated(message))
        if layer is not None:
            if not layer.visible:
                layer.visible = True
            self.labelled.emit(layer)

    def _receive_preview(self, request: Request, preview: Preview) -> None:
        total, doing = request.settings.n_iter, "Paused at iteration" if self._run.pause.isChecked() else "Iteration"
        self._run.show_progress(preview.iteration, total)
        self._run.status.say(f"{doing} {preview.iteration} of {total}. {request.describe()}")
        if not self._dismissed("labels"):
            self._display.show_preview(request, preview)

    def _receive_stack(self, progress: StackProgress) -> Any:
        total = progress.request.plane.n_planes
        self._run.show_progress(progress.done, total)
        self._run.status.say(f"Segmented {progress.done} of {total} planes with shared classes.")
        layer = None if self._dismissed("stack labels") else self._display.show_stack(progress)
        if progress.final:
            self._conclude(progress, layer)
        return layer

    def _receive_result(self, finished: Finished) -> Any:
        self._run.show_progress(finished.state.iteration, finished.request.settings.n_iter)
        self._run.status.say(_in_words(finished), any(one.code in NEEDS_A_LOOK for one in finished.result.notices))
        layer = None if self._dismissed("labels") else self._display.show_result(finished)
        self._conclude(finished, layer)
        self.completed.emit(finished)
        return layer

    def _conclude(self, run: Finished | StackProgress, layer: Any) -> None:
        outcome = self._outcomes.current
        outcome.store(run, layer)
        outcome.status = self._run.status.text(), self._run.status.is_warning
        self._display.refresh()

    def _dismissed(self, purpose: str) -> bool:
        """Deleting the layer that a run draws on stops the run."""
        if deleted := self._display.layers.was_deleted(purpose):
            self.runner.stop()
            self._run.status.say(_DELETED)
        return deleted

    def _fail(self, text: str) -> None:
        self._run.status.warn(text)
        self._run.show_progress(0, 1)

    def _show_state(self) -> None:
        self._announcement.stop()
        shown = any(self._display.layers.get(purpose) is not None for purpose in ("labels", "stack labels"))
        self._run.show_state(self.runner.busy, shown, self._outcomes.current.finished is not None)

    def _pause(self, paused: bool) -> None:
        self.runner.controls.paused = paused

    def _keep(self) -> None:
        outcome = self._outcomes.current
        if (latest := outcome.latest) is None:
            return
        settings, outcome.is_kept = latest.settings, True
        outcome.layers.keep("K={}, {}, scales {}-{}".format(settings.n_classes, latest.classes.model, *settings.scales))
        self._run.status.say("Kept and hidden. The next run makes new layers.")
        self._show_state()


def _in_words(finished: Finished) -> str:
    request, result = finished.request, finished.result
    done, total, n_examples = finished.state.iteration, request.settings.n_iter, len(finished.examples)
    about_labels = [one for one in result.notices if one.code in (*NEEDS_A_LOOK, "marks-left-out", "hot-pixels")]
    sentences = {
        f"Stopped at iteration {done}.": done < total,
        f"Found {len(result.area)} classes.": is_auto(request.settings.n_classes) and len(result.area) > 1,
        result.reason: True,
        **{one.message: True for one in about_labels if one.message not in result.reason},
        f"Taught on {n_examples} images or planes.": n_examples > 1,
        "Taught on another image or plane.": n_examples == 1,
        f"A quick update of {total} iterations; Segment runs them all.": request.quick and done == total,
        request.describe(): True,
    }
    return " ".join(sentence for sentence, holds in sentences.items() if holds and sentence)
