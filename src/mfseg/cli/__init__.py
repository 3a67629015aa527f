"""The `mfseg` command."""

from __future__ import annotations

import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # importing and compiling make many objects, and free few


def main() -> None:
    """Run the command that `sys.argv` names. Bad input ends it with one line of explanation, and status 1."""
    for stream in (sys.stdout, sys.stderr):  # a legacy Windows code page lacks ×, ² and most file names
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.filterwarnings("ignore", module="pydicom")  # what matters in them comes again as an error

    command = sys.argv[1] if len(sys.argv) > 1 else ""
    if command in ("segment", "suggest"):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # others would only spin while numpy and scipy load
        os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")  # numba colours errors that it discards
    try:
        with nullcontext() if command == "gui" else _configure_for_batch_work():
            from mfseg.cli.commands import app

            app()
    except KeyboardInterrupt:  # while libraries load; later, typer does the same
        sys.exit(130)
    except (ValueError, OSError, MemoryError) as error:
        from mfseg.cli.console import complain
        from mfseg.io.decoding import explain_failure

        complain(explain_failure(error))
        sys.exit(1)


@contextmanager
def _configure_for_batch_work() -> Iterator[None]:
    """Set up the process for a command without a window, and put things back afterwards."""
    gc_thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python would search every object for cycles as it leaves
    term_handler = signal.signal(signal.SIGTERM, _exit_on_signal)
    format_warning = warnings.formatwarning
    warnings.formatwarning = _format_warning
    try:
        yield
    finally:
        gc.set_threshold(*gc_thresholds)
        signal.signal(signal.SIGTERM, term_handler)
        warnings.formatwarning = format_warning


def _exit_on_signal(number: int, frame: Any) -> None:
    """Leave by an exception, so that partial files and helper processes go too."""
    sys.exit(128 + number)


def _format_warning(message: Warning | str, *details: Any, **named_details: Any) -> str:
    """Return a warning without the line of source code that gave it."""
    from mfseg.io.names import escape_controls

    return f"Warning: {escape_controls(str(message))}\n"
