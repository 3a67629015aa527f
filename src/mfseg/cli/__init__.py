"""The `mfseg` command."""

from __future__ import annotations

import atexit
import gc
import os
import signal
import sys
import warnings

_RARELY = 200_000  # new objects between collections: importing and compiling make many, and free few


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a legacy Windows code page lacks ×, ² and most file names
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.filterwarnings("ignore", module="pydicom")  # what matters in them comes again as an error
    thresholds = gc.get_threshold()
    if sys.argv[1:2] != ["gui"]:
        gc.set_threshold(_RARELY)
        atexit.register(gc.freeze)  # or Python would search every object for cycles as it leaves
    on_term = signal.getsignal(signal.SIGTERM)
    try:
        if sys.argv[1:2] != ["gui"]:  # leave by an exception, so that partial files and helper processes go too
            signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
        _run()
    except KeyboardInterrupt:  # while libraries load; later, typer does the same
        sys.exit(130)
    except (ValueError, OSError, MemoryError) as error:
        from mfseg.cli.console import complain
        from mfseg.io.decoding import explain_failure

        complain(explain_failure(error))
        sys.exit(1)
    finally:
        gc.set_threshold(*thresholds)
        signal.signal(signal.SIGTERM, on_term)


def _run() -> None:
    if sys.argv[1:2] in (["segment"], ["suggest"]):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # others would only spin while numpy and scipy load
        os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")  # numba colours errors that it discards
    from mfseg.cli.commands import app

    app()
