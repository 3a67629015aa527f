"""Slow work on a thread, which can be cancelled, and whose outcome comes back on the session's own thread."""

from __future__ import annotations

import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mfseg.io.decoding import explain_failure

_PAUSE_SECONDS = 0.02

Handler = Callable[..., Any]


def ignore(*arguments: Any) -> None:
    """Stand in for a handler where there is nothing to do."""


class Cancelled(BaseException):
    """Ends a task from within. It is no `Exception`, so that it passes the handlers that go on after one bad file."""


class Mailbox:
    """Holds the calls that workers want made, until the session's thread calls `deliver`."""

    def __init__(self, warn: Handler) -> None:
        self._letters: queue.SimpleQueue[Handler] = queue.SimpleQueue()
        self.warn = warn  # tells the user of a failure
        self.wake: Handler = ignore  # is called from any thread when a letter arrives

    def post(self, letter: Handler) -> None:
        self._letters.put(letter)
        self.wake()

    def deliver(self, timeout: float = 0) -> None:
        """Make the calls that have arrived, after waiting up to `timeout` seconds for the first."""
        with suppress(queue.Empty):
            while True:
                letter = self._letters.get(timeout=timeout)
                timeout = 0
                try:
                    letter()
                except (ValueError, OSError) as error:
                    self.warn(explain_failure(error))


class Task:
    """A piece of work is given its task, to report through and to learn that it should end."""

    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox = mailbox
        self.is_cancelled = False  # nobody wants its outcome any more
        self.should_stop = False  # it should end early, with what it has
        self.is_paused = False

    def post(self, handler: Handler, *arguments: Any) -> None:
        """Have the session's thread call a handler, unless the task has been cancelled by then."""
        self._mailbox.post(lambda: self.is_cancelled or handler(*arguments))

    def check(self, done: int = 0, total: int = 0) -> None:
        """Wait out a pause, and end the task if it has been cancelled. This can serve as a `Progress`."""
        while self.is_paused and not (self.is_cancelled or self.should_stop):
            time.sleep(_PAUSE_SECONDS)
        if self.is_cancelled:
            raise Cancelled


Work = Callable[[Task], Any]


class Worker:
    """Does one piece of work at a time, in the order in which they were given. It calls `ended` after each."""

    def __init__(self, mailbox: Mailbox, ended: Handler) -> None:
        self._mailbox = mailbox
        self._ended = ended
        self._waiting: deque[tuple[Work, Handler, Handler]] = deque()
        self.task: Task | None = None

    @property
    def is_busy(self) -> bool:
        return self.task is not None

    def add(self, work: Work, done: Handler = ignore, failed: Handler | None = None) -> None:
        """Do `work` after what is under way. Then call `done` with its outcome, or `failed` with a message."""
        self._waiting.append((work, done, failed or self._mailbox.warn))
        if self.task is None:
            self._start_next()

    def replace(self, work: Work, done: Handler = ignore, failed: Handler | None = None) -> None:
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
        task = Task(self._mailbox)
        self.task = task

        def run() -> None:
            try:
                task.post(done, work(task))
            except Cancelled:
                pass
            except Exception as error:
                task.post(failed, _explain_error(error))
            finally:
                self._mailbox.post(self._finish)

        threading.Thread(target=run, name="mfseg-worker", daemon=True).start()

    def _finish(self) -> None:
        self.task = None
        if self._waiting:
            self._start_next()
        self._ended()


def _explain_error(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Choose a Region on the More tab, or use Apply to folder, which works in tiles."
    if isinstance(error, ValueError | OSError):
        return explain_failure(error)
    logging.getLogger("mfseg").error("Unexpected error in a worker", exc_info=error)
    return f"{explain_failure(error)}. This is a fault of the plugin, so please report it. Your layers are unchanged."
