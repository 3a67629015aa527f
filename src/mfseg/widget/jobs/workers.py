"""Work off the GUI thread, in a way that survives errors, restarts and a closed dock."""

from __future__ import annotations

import atexit
import logging
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakValueDictionary

from napari.qt.threading import thread_worker
from qtpy.QtCore import QObject, QThreadPool, Signal

from mfseg.widget.jobs.messages import Controls

Work = Callable[[Controls], Iterator[Any]]

_running: WeakValueDictionary[int, Controls] = WeakValueDictionary()
_EXIT_MILLISECONDS = 30_000


@atexit.register
def _end_jobs() -> None:
    """A job that is still running when Qt is taken down crashes the process."""
    for controls in list(_running.values()):
        controls.abandoned = True
    if _running and (pool := QThreadPool.globalInstance()):
        pool.waitForDone(_EXIT_MILLISECONDS)


def explain(error: Exception) -> str:
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use a region or a crop, or segment in tiles from the command line."
    logging.getLogger("mfseg").error("Unexpected error in a worker", exc_info=error)
    return f"Unexpected error ({type(error).__name__}: {error}). Your layers are unchanged."


def _guarded(work: Work, controls: Controls) -> Iterator[tuple[Controls, Any]]:
    # Errors travel as messages: after a RuntimeError, a generator worker would emit nothing at all.
    try:
        for message in work(controls):
            yield controls, message
    except Exception as error:
        yield controls, error


class Runner(QObject):
    """Runs one job at a time. A new job abandons the current one, whose late messages are dropped."""

    message = Signal(object)
    failed = Signal(str)
    busy_changed = Signal(bool)

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.controls = Controls()
        self._worker: Any = None
        self._next: Work | None = None

    @property
    def busy(self) -> bool:
        return self._worker is not None

    def start(self, work: Work) -> None:
        self.abandon()
        if self.busy:
            self._next = work
            return
        self.controls = controls = Controls()
        _running[id(controls)] = controls
        self._worker = thread_worker(_guarded, start_thread=False)(work, controls)
        self._worker.yielded.connect(self._receive)
        self._worker.finished.connect(self._finish)
        self._ended = self.destroyed.connect(lambda: setattr(controls, "abandoned", True))
        self._worker.start()
        self.busy_changed.emit(True)

    def call(self, function: Callable[[], Any]) -> None:
        """Run a plain function; its value arrives as the one message."""
        self.start(lambda controls: iter([function()]))

    def stop(self) -> None:
        """Ask the job to finish early; one that has not begun is dropped."""
        self.controls.stop, self._next = True, None

    def abandon(self) -> None:
        self.controls.abandoned, self._next = True, None

    def _receive(self, sent: tuple[Controls, Any]) -> None:
        controls, message = sent
        if message is None:
            return
        try:
            if controls.abandoned:
                return
            if isinstance(message, Exception):
                self.failed.emit(explain(message))
            else:
                self.message.emit(message)
        finally:
            controls.shown.set()

    def _finish(self) -> None:
        self.destroyed.disconnect(self._ended)
        self._worker, waiting = None, self._next
        if waiting:
            self.start(waiting)
        else:
            self.busy_changed.emit(False)
