"""Compiled kernels and the threads that run them.

Kernels are serial and release the GIL. numba's own `parallel=True` is avoided because, under its
workqueue layer, it aborts the process when napari runs a parallel kernel at the same moment.
"""

from __future__ import annotations

import math
import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
Item = TypeVar("Item")
Output = TypeVar("Output")
Function = TypeVar("Function", bound=Callable[..., Any])

_local = threading.local()
_THREADED_SIZE = 200_000  # values; fewer are done sooner than a thread wakes
# Enough for sums to vectorise, without fastmath's assumption that no value is NaN.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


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
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no writable cache folder
        compiled._cache = _HealingCache(function)  # as cache=True does
    return cast(Function, compiled)


def kernel_part(function: Function) -> Function:
    """For what only kernels of the same file call. It needs no way in from Python, and so compiles sooner."""
    return register_jitable(**_OPTIONS)(function)


def _picking(prefers: Callable[[Any, Any], bool]) -> Callable[[Any, Any], Any]:
    def pick(typing: Any, first: Any, second: Any) -> Any:
        def build(context: Any, code: Any, _: Any, values: Any) -> Any:
            compare = context.get_function(prefers, numba.boolean(kind, kind))
            return code.select(compare(code, values[::-1]), values[1], values[0])

        kind = numba.types.unliteral(typing.unify_types(first, second))
        return kind(kind, kind), build

    return cast(Callable[[Any, Any], Any], intrinsic(pick))


# `min` and `max` for kernels. numba compiles its own as functions, once for each pair of types.
lesser, greater = _picking(operator.lt), _picking(operator.gt)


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
    return ThreadPoolExecutor(size, thread_name_prefix="mfseg")


@contextmanager
def one_thread(wanted: bool = True) -> Iterator[None]:
    """Keep this thread's work to itself, where it is small or the caller already runs one task per core."""
    before = getattr(_local, "alone", False)
    _local.alone = before or wanted
    try:
        yield
    finally:
        _local.alone = before


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """`map` on the shared threads. Calls may nest: one waits only for helpers that have begun, so none can deadlock."""
    work = list(items)
    threads = 1 if len(work) < 2 or getattr(_local, "alone", False) else thread_count()  # which asks the system
    if threads == 1:
        return [function(item) for item in work]
    results: list[Any] = [None] * len(work)

    def do(index: int) -> None:
        results[index] = function(work[index])

    # A helper that is never needed stays queued for a while. It holds only `jobs`, which is empty by then.
    jobs: deque[Callable[[], None]] = deque(partial(do, index) for index in range(len(work)))
    outer: _Inbox | None = getattr(_local, "inbox", None)
    inbox = outer or _Inbox()
    drain = partial(_drain, jobs, inbox)
    helpers = [_pool(threads - 1, os.getpid()).submit(drain) for _ in range(min(threads, len(work)) - 1)]
    helpers += [outer.submit(drain)] if outer else []
    drain()  # the caller works too: waking a thread can take as long as a small task
    begun = [helper for helper in helpers if not helper.cancel()]
    if not outer:
        inbox.serve_until(begun)
    for helper in begun:
        helper.result()
    return results


def together(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of unlike tasks, run on the shared threads."""
    return parallel_map(lambda task: task(), tasks)


def any_holds(*tests: Callable[[], bool]) -> bool:
    """`any` on the shared threads. No test begins after one has held."""
    held: list[bool] = []
    parallel_map(lambda test: held.append(any(held) or test()), tests)
    return any(held)


class _Inbox:
    """Work for the thread that made the outermost call, which would otherwise idle until its helpers end."""

    def __init__(self) -> None:
        self._offers: SimpleQueue[tuple[Future[None], Callable[[], None]] | None] = SimpleQueue()

    def submit(self, task: Callable[[], None]) -> Future[None]:
        future: Future[None] = Future()
        self._offers.put((future, task))
        return future

    def serve_until(self, helpers: list[Future[None]]) -> None:
        for helper in helpers:
            helper.add_done_callback(lambda _: self._offers.put(None))
            for future, task in iter(self._offers.get, None):
                try:
                    if future.set_running_or_notify_cancel():
                        task()
                        future.set_result(None)
                except BaseException as error:  # Ctrl-C too: it comes back here through the helper
                    future.set_exception(error)


def _drain(jobs: deque[Callable[[], None]], inbox: _Inbox) -> None:
    before, _local.inbox = getattr(_local, "inbox", None), inbox
    try:
        while True:
            try:
                job = jobs.popleft()
            except IndexError:
                return
            job()
    finally:
        _local.inbox = before
        jobs.clear()  # after an error, the rest is not wanted


def over_rows(function: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> None:
    """Call `function(*arguments, first_row, end_row)` on bands of a grid, in threads if it is large."""
    if shape[0] * shape[1] < _THREADED_SIZE:
        function(*arguments, 0, shape[0])
        return
    bands = min(thread_count(), shape[0])
    edges = [shape[0] * band // bands for band in range(bands + 1)]
    parallel_map(lambda band: function(*arguments, edges[band], edges[band + 1]), range(bands))


def over_planes(function: Callable[..., Any], planes: Array, outs: Array, *arguments: Any) -> None:
    """Call `function(plane, *arguments, out, first_row, end_row)` to fill each of `outs`, with one hand-over in all."""
    height = outs.shape[1]

    def fill(first: int, end: int) -> None:
        for index in range(first // height, -(-end // height)):
            top = index * height
            function(planes[index], *arguments, outs[index], max(first - top, 0), min(end - top, height))

    if outs.size:
        over_rows(fill, (len(outs) * height, max(planes[0].size, outs[0].size) // height))


def over_strips(function: Callable[[slice], None], shape: tuple[int, ...]) -> None:
    """Call `function` on slices of a grid's first axis, each small enough for its temporary arrays to stay in cache."""
    count = max(-(-math.prod(shape) // _THREADED_SIZE), 1)
    rows = max(-(-shape[0] // count), 1)
    parallel_map(function, [slice(top, top + rows) for top in range(0, shape[0], rows)])
