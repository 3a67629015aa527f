"""Compiling kernels ahead of need, in another process, whose work reaches this one through the cache on disk.

A thread would not do: compiling holds the interpreter's lock, and so would hold a window too.
"""

from __future__ import annotations

import atexit
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np

from mfseg._jit import cache_folder

_PACKAGE = Path(__file__).parent


@cache
def start() -> subprocess.Popen[bytes] | None:
    """Begin to compile, unless that has been done for this version of the package."""
    if getattr(sys, "frozen", False) or _done_mark().exists():
        return None
    # The same package, wherever it was imported from, and nothing from the working folder.
    code = "import sys; sys.path[0] = sys.argv[1]; from mfseg.warm_up import compile_now; compile_now()"
    try:
        process = subprocess.Popen(
            [sys.executable, "-c", code, str(_PACKAGE.parent)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
    atexit.register(process.kill)  # numba renames each finished file into place
    return process


def is_compiled() -> bool:
    """Return whether the kernels of this version of the package are on disk."""
    return _done_mark().exists()


def compile_now() -> None:
    """Run one click, scribbles and saved classes on a small image."""
    from mfseg.api.segmenting import segment

    _done_mark().parent.mkdir(parents=True, exist_ok=True)  # with nowhere to keep the work, stop here
    image = np.random.default_rng(0).standard_normal((96, 96, 3)) * np.repeat([1, 3], 48)[:, None, None]
    scribbles = np.zeros((96, 96), np.uint8)
    scribbles[10:20, 10:40], scribbles[70:80, 10:40] = 1, 2
    quick = partial(segment, image, channel_axis=-1, n_iter=3, burn_in=1, features="texture")  # downloads nothing
    quick()
    quick(division="orientation")
    classes = quick(scribbles=scribbles).classes
    segment(image[::-1], channel_axis=-1, classes=classes, n_iter=3, burn_in=1)
    _done_mark().touch()


@cache
def _done_mark() -> Path:
    return cache_folder("warm", *(path for path in sorted(_PACKAGE.rglob("*.py")) if b"\n@kernel" in path.read_bytes()))
