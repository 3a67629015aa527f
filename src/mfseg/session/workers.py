"""Slow work on a thread, which can be cancelled, and whose outcome comes back on the session's own thread."""

from __future__ import annotations

import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")

_PAUSE_SECONDS = 0.02


class Cancelled(BaseException):
    """Ends a task from within. It is no `Exception`, so that it passes the handlers that go on after one bad file."""


class Mailbox:
    """Holds what workers have to say until the session's thread calls `deliver`."""

    def __init__(self) -> None:
        self._letters: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()
        self.wake: Callable[[], Any] = lambda: None  # is called from any thread when a letter arrives

    def post(self, letter: Callable[[], Any]) -> None:
        self._letters.put(letter)
        self.wake()

    def deliver(self, timeout: float | None = None) -> None:
        """Run the letters that have arrived. With a `timeout`, wait that many seconds for the first."""
        try:
            letter = self._letters.get(timeout is not None, timeout)
            while True:
                letter()
                letter = self._letters.get_nowait()
        except queue.Empty:
            return


class Task:
    """What a piece of work is given, to report through and to learn that it should end."""

    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox = mailbox
        self.is_cancelled = False  # nobody wants its outcome any more
        self.should_stop = False  # it should end early, with what it has
        self.is_paused = False

    def post(self, action: Callable[..., Any], *arguments: Any) -> None:
        """Have the session's thread do something, unless the task has been cancelled by then."""
        self._mailbox.post(lambda: None if self.is_cancelled else action(*arguments))

    def check(self, done: int = 0, total: int = 0) -> None:
        """Wait out a pause, and end the task if it has been cancelled. This serves as a `Progress`."""
        while self.is_paused and not (self.is_cancelled or self.should_stop):
            time.sleep(_PAUSE_SECONDS)
        if self.is_cancelled:
            raise Cancelled


class Worker:
    """Does one piece of work at a time, in the order in which they were given."""

    def __init__(self, mailbox: Mailbox, failed: Callable[[str], Any], ended: Callable[[], Any]) -> None:
        self._mailbox = mailbox
        self._failed = failed
        self._ended = ended
        self._waiting: deque[tuple[Callable[[Task], Any], Callable[[Any], Any], Callable[[str], Any]]] = deque()
        self._thread: threading.Thread | None = None
        self.task: Task | None = None

    @property
    def is_busy(self) -> bool:
        return self.task is not None

    def add(
        self,
        work: Callable[[Task], Outcome],
        done: Callable[[Outcome], Any] = lambda outcome: None,
        failed: Callable[[str], Any] | None = None,
    ) -> None:
        """Do `work` after what is under way, and then call `done` with its outcome, or `failed` with a message."""
        self._waiting.append((work, done, failed or self._failed))
        if self.task is None:
            self._start_next()

    def replace(
        self,
        work: Callable[[Task], Outcome],
        done: Callable[[Outcome], Any] = lambda outcome: None,
        failed: Callable[[str], Any] | None = None,
    ) -> None:
        """Do `work` in place of what is under way or waiting."""
        self.cancel()
        self.add(work, done, failed)

    def cancel(self) -> None:
        self._waiting.clear()
        if self.task:
            self.task.is_cancelled = True

    def stop(self) -> None:
        """Ask the work to end early with what it has."""
        self._waiting.clear()
        if self.task:
            self.task.should_stop = True

    def _start_next(self) -> None:
        work, done, failed = self._waiting.popleft()
        task = self.task = Task(self._mailbox)

        def run() -> None:
            try:
                task.post(done, work(task))
            except Cancelled:
                pass
            except Exception as error:
                task.post(failed, explain(error))
            finally:
                self._mailbox.post(self._finish)

        self._thread = threading.Thread(target=run, name="mfseg-worker", daemon=True)
        self._thread.start()

    def _finish(self) -> None:
        self.task = None
        if self._waiting:
            self._start_next()
        self._ended()


def explain(error: Exception) -> str:
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Choose a region or crop the image, or use Apply to folder, which works in tiles."
    logging.getLogger("mfseg").error("Unexpected error in a worker", exc_info=error)
    return f"Unexpected error ({type(error).__name__}: {error}). Your layers are unchanged."
