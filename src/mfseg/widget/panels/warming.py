"""Compile in the background while the user looks around, and say so."""

from __future__ import annotations

import subprocess
from functools import cache

from qtpy.QtCore import QTimer

from mfseg import warm_up
from mfseg.widget.panels.controls import Note

_POLL_MS = 500


@cache
def _process() -> subprocess.Popen[bytes] | None:
    """One for all docks."""
    return warm_up.start()


def is_warming() -> bool:
    return (process := _process()) is not None and process.poll() is None


def warm_up_with(note: Note) -> None:
    if not is_warming():
        return
    note.say("Getting ready in the background: compiling, only this once. You can start now.")
    timer = QTimer(note)

    def check() -> None:
        if not is_warming():
            note.say("")
            timer.stop()

    timer.timeout.connect(check)
    timer.start(_POLL_MS)
