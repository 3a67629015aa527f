"""Compiling the kernels ahead of need, in another process, whose work reaches this one through the cache on disk.

A thread would not do: compiling holds the interpreter's lock, and so would freeze a window too.
"""

from __future__ import annotations

import atexit
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

from mfseg._jit import KERNELS, Kernel

# Between them, these import every kernel.
_MODULES = ("mfseg.api.segmenting",)


@cache
def start() -> subprocess.Popen[bytes] | None:
    """Begin to compile in the background, and return that process. Return None if none was started."""
    if getattr(sys, "frozen", False) or is_compiled():
        return None
    # The process imports this very package, and nothing from the working folder.
    code = "import sys; sys.path[0] = sys.argv[1]; from mfseg.warm_up import compile_now; compile_now()"
    try:
        process = subprocess.Popen(
            [sys.executable, "-c", code, str(Path(__file__).parents[1])],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
    atexit.register(process.kill)  # this is safe, since numba renames each finished file into place
    return process


def is_compiled() -> bool:
    """Tell whether every kernel is in memory or in the cache, so that no run would wait for the compiler."""
    return all(kernel.is_compiled() for kernel in list_kernels())


def compile_now() -> None:
    """Compile into the cache each kernel that is not there yet."""
    for kernel in list_kernels():
        kernel.folder.mkdir(parents=True, exist_ok=True)  # with nowhere to keep the work, stop here
        if not kernel.is_compiled():
            kernel.load()


def list_kernels() -> list[Kernel]:
    """Return all the kernels of the package."""
    for name in _MODULES:
        import_module(name)
    return KERNELS
