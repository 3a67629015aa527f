"""Compiled kernels: `njit(cache=True, nogil=True)`, with a cache that is safe to share and to upgrade.

Kernels are serial. numba's `parallel=True` aborts the process under its workqueue layer when napari runs a
parallel kernel at the same moment, so `_parallel` spreads them over threads instead.

numba keeps all signatures of a function under one index, which it writes before the code and without a lock.
Two processes can then pair one signature with another's code, and a failed write leaves the last release's code
under the new index. Here each signature of each version of a source file has a folder of its own, so
whatever is in a folder is right.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features
from numpy.typing import NDArray
from platformdirs import user_cache_dir

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Enough of fastmath for sums to vectorise, without its assumption that no value is NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
_COMPILING = threading.Lock()


def cache_folder(name: str, *sources: Path, signature: object = None) -> Path:
    """Where the code for these source files goes. Machines that share a home folder may differ in processor."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("mfseg"), "kernels")
    build = signature, numba.__version__, get_host_cpu_features().flatten(), [str(path) for path in sources]
    digest = hashlib.sha256(repr(build).encode() + b"".join(path.read_bytes() for path in (Path(__file__), *sources)))
    return root / f"{name}-{digest.hexdigest()[:16]}"


def kernel(function: Function) -> Function:
    """Compile `function` at its first call with each kind of arguments. It may call helpers of its own file."""
    compiled: dict[tuple[Any, ...], Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        # A cheap stand-in for `numba.typeof`, which takes longer than a small kernel does.
        kinds = tuple([(a.dtype, a.ndim, a.flags.num) if isinstance(a, np.ndarray) else type(a) for a in arguments])
        if kinds not in compiled:
            with _COMPILING:
                compiled[kinds] = _compile(function, tuple(map(numba.typeof, arguments)))
        return compiled[kinds](*arguments)

    return cast(Function, call)


def kernel_helper(function: Function) -> Function:
    """For what only kernels call. Its code is cached as part of theirs."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


@cache
def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    folder, usual = None, numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        folder = cache_folder(function.__name__, Path(function.__code__.co_filename), signature=signature)
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):  # or numba would fall back on a folder that all signatures share
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
            return numba.njit(signature, cache=True, **_OPTIONS)(function)
    except (OSError, EOFError, UnpicklingError):  # a full disk, or a file that a crash cut short
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
    return numba.njit(signature, **_OPTIONS)(function)
