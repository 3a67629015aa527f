"""Compiled kernels and the threads that run them.

Kernels are serial and release the GIL. numba's own `parallel=True` is avoided because, under its
workqueue layer, it aborts the process when napari runs a parallel kernel at the same moment.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Array = NDArray[Any]
Item = TypeVar("Item")
Output = TypeVar("Output")
Function = TypeVar("Function", bound=Callable[..., Any])

_local = threading.local()
# Enough for sums to vectorise, without fastmath's assumption that no value is NaN.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


class _HealingCache(FunctionCache):
    """numba's own cache fails every run once a crash or a full disk has cut one of its files short."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # the kernel is compiled, and runs without being saved
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where that is possible."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no writable cache folder
        compiled._cache = _HealingCache(function)  # as cache=True does
    return cast(Function, compiled)


def is_uncached(compiled: Any) -> bool:
    """Whether a kernel has a cache on disk, and nothing in it for this version of its source."""
    try:
        return isinstance(compiled._cache, _HealingCache) and not compiled._cache._cache_file._load_index()
    except Exception:  # a damaged index heals when the kernel is compiled
        return False


def thread_count() -> int:
    """The value of MFSEG_THREADS, or else the number of usable cores, up to eight."""
    if chosen := os.environ.get("MFSEG_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise ValueError(f"MFSEG_THREADS must be a whole number of at least 1, not {chosen!r}.")
        return int(chosen)
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 8)


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(size, thread_name_prefix="mfseg", initializer=setattr, initargs=(_local, "alone", True))


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep this thread's work to itself, where the caller already runs one task per core."""
    before, _local.alone = getattr(_local, "alone", False), True
    try:
        yield
    finally:
        _local.alone = before


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """`map` on the shared threads. A nested call runs in place, so the pool cannot deadlock."""
    work = list(items)
    threads = thread_count()
    if len(work) < 2 or threads == 1 or getattr(_local, "alone", False):
        return [function(item) for item in work]
    results: list[Any] = [None] * len(work)
    queue = deque(enumerate(work))

    def drain() -> None:
        while True:
            try:
                index, item = queue.popleft()
            except IndexError:
                return
            results[index] = function(item)

    # The caller works too: waking a thread can take as long as a small task.
    helpers = [_pool(threads - 1, os.getpid()).submit(drain) for _ in range(min(threads, len(work)) - 1)]
    try:
        with one_thread():
            drain()
    finally:
        queue.clear()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


def over_rows(function: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> None:
    """Call `function(*arguments, first_row, end_row)` on bands of a grid, in threads if it is large."""
    if shape[0] * shape[1] < 200_000:
        function(*arguments, 0, shape[0])
        return
    bands = thread_count()
    edges = [shape[0] * band // bands for band in range(bands + 1)]
    parallel_map(lambda band: function(*arguments, edges[band], edges[band + 1]), range(bands))
