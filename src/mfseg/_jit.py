"""Kernels: loops that numba compiles at their first use, and keeps in a cache on disk.

Each kernel lengthens a new user's first run by up to a second and a half. Add one only if `benchmarks/kernels.py`
shows it well ahead of NumPy or SciPy. A kernel compiles soonest if it is made of plain loops over scalars, with no
array expressions.

Kernels are serial. numba's `parallel=True` aborts the process under its workqueue layer when napari runs a
parallel kernel at the same moment, so `_parallel` spreads them over threads instead.

numba writes a cache's index before its code, and without a lock. A failed write would thus leave the last release's
code under the new index. Here each version of a kernel has a folder of its own, so whatever is in a folder is right.
"""

from __future__ import annotations

import hashlib
import inspect
import logging
import os
import shutil
import sys
import threading
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features
from numpy.typing import DTypeLike, NDArray
from platformdirs import user_cache_dir

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # This is enough of fastmath for sums to vectorise, without its assumption that no value is NaN.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # which only C would call
}
_COMPILING = threading.Lock()

KERNELS: list[Kernel] = []
"""The kernels of all the modules that have been imported."""


def reads(dtype: DTypeLike, ndim: int) -> Any:
    """Return the type of a C-contiguous array that a kernel only reads."""
    return writes(dtype, ndim).copy(readonly=True)


def writes(dtype: DTypeLike, ndim: int) -> Any:
    """Return the type of a C-contiguous array that a kernel changes."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), ndim, "C")


def kernel(**array_types: Any) -> Callable[[Function], Function]:
    """Make a function a kernel with one signature. It may call the helpers of its own file.

    Give the type of each array argument here, with `reads` or `writes`. Scalars have the type of their annotation.
    """

    def register(function: Function) -> Function:
        KERNELS.append(Kernel(function, array_types))
        return cast(Function, KERNELS[-1])

    return register


def kernel_helper(function: Function) -> Function:
    """Make a function one that kernels can call. Its code is cached as a part of theirs."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


class Kernel:
    """A function that is compiled, or loaded from the cache, when it is first called."""

    def __init__(self, function: Callable[..., Any], array_types: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.function = function
        self._array_types = array_types
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        compiled = self._compiled or self.load()
        return compiled(*arguments)

    def is_compiled(self) -> bool:
        """Tell whether a call would run without compiling."""
        return self._compiled is not None or any(self.folder.glob("*/*.nbc"))

    def load(self) -> Callable[..., Any]:
        """Return the machine code, from memory, from the cache or from the compiler."""
        with _COMPILING:
            if self._compiled is None:
                self._compiled = self._compile_with_cache() or self._compile(use_cache=False)
        return self._compiled

    @cached_property
    def folder(self) -> Path:
        """The folder of this kernel's code. Machines that share a home folder may differ in their processors."""
        source = Path(self.function.__code__.co_filename)
        build = (sys.version, numba.__version__, get_host_cpu_features().flatten(), str(source))
        digest = hashlib.sha256(repr(build).encode())
        digest.update(Path(__file__).read_bytes())
        digest.update(source.read_bytes())
        root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("mfseg")
        return Path(root, "kernels", f"{self.function.__name__}-{digest.hexdigest()[:16]}")

    def _compile_with_cache(self) -> Callable[..., Any] | None:
        """Load or compile the code through this kernel's folder. Return None if that folder cannot be used."""
        config: Any = numba.config
        usual_folder = config.CACHE_DIR
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not os.access(self.folder, os.W_OK):  # numba would fall back on a folder that all versions share
                return None
            config.CACHE_DIR = str(self.folder)
            return self._compile(use_cache=True)
        except (OSError, EOFError, UnpicklingError):  # the disk is full, or a crash cut a file short
            shutil.rmtree(self.folder, ignore_errors=True)
            return None
        finally:
            config.CACHE_DIR = usual_folder

    def _compile(self, use_cache: bool) -> Callable[..., Any]:
        if not (use_cache and self.is_compiled()):
            _announce_compiling()
        signature = []
        for name, parameter in inspect.signature(self.function, eval_str=True).parameters.items():
            if name in self._array_types:
                signature.append(self._array_types[name])
            else:
                signature.append(numba.from_dtype(np.dtype(parameter.annotation)))
        compile_function = numba.njit(tuple(signature), cache=use_cache, **_OPTIONS)
        return cast(Callable[..., Any], compile_function(self.function))


@cache
def _announce_compiling() -> None:
    """Say once why the user is waiting. Python prints this on stderr unless the program has set up logging."""
    logging.getLogger("mfseg").warning("Compiling mfseg for this computer. This takes some seconds on first use.")
