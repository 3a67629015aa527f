"""Maps over threads. They gain inside kernels and NumPy, which release the GIL; no result depends on their number."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from mfseg._jit import Array

Item = TypeVar("Item")
Output = TypeVar("Output")

_local = threading.local()
THREADED_SIZE = 200_000  # values; fewer are done sooner than a thread wakes


def count_threads() -> int:
    """The value of MFSEG_THREADS, or else the number of usable cores, up to eight."""
    if chosen := os.environ.get("MFSEG_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise ValueError(f"MFSEG_THREADS must be a whole number of at least 1, not {chosen!r}.")
        return int(chosen)
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 8)


@contextmanager
def one_thread(wanted: bool = True) -> Iterator[None]:
    """Keep this thread's work to itself, where it is small or the caller already runs one task per core."""
    before = getattr(_local, "alone", False)
    _local.alone = before or wanted
    try:
        yield
    finally:
        _local.alone = before


def _free_threads() -> int:
    """How many threads this one may share its work among."""
    return 1 if getattr(_local, "alone", False) else count_threads()


@cache
def _executor(n_workers: int, process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(n_workers, "mfseg")


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item], size: float = math.inf) -> list[Output]:
    """`map` on threads, unless the `size` of each item's arrays is too small to be worth it.

    The caller runs whatever no worker has begun, so calls may nest without waiting for a free worker.
    """
    work = list(items)
    threads = 1 if len(work) < 2 or size < THREADED_SIZE else _free_threads()
    if threads == 1:
        return [function(item) for item in work]
    futures = [_executor(threads - 1, os.getpid()).submit(function, item) for item in work]
    try:
        own = {index: function(work[index]) for index, future in enumerate(futures) if future.cancel()}
        return [own[index] if index in own else future.result() for index, future in enumerate(futures)]
    finally:
        wait([future for future in futures if not future.cancel()])  # after an error, nothing runs on


def run_on_rows(function: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> None:
    """Call `function(*arguments, first_row, end_row)` on strips of a grid, in threads if it is large."""
    count = 1 if shape[0] * shape[1] < THREADED_SIZE else min(_free_threads(), shape[0])
    edges = [shape[0] * strip // count for strip in range(count + 1)]
    parallel_map(lambda strip: function(*arguments, edges[strip], edges[strip + 1]), range(count))


def run_on_planes(function: Callable[..., Any], planes: Array, outs: Array, *arguments: Any) -> None:
    """Call `function(plane, *arguments, out, first_row, end_row)` to fill each of `outs`, with one hand-over in all."""
    height = outs.shape[1]

    def fill(first: int, end: int) -> None:
        for index in range(first // height, -(-end // height)):
            top = index * height
            function(planes[index], *arguments, outs[index], max(first - top, 0), min(end - top, height))

    if outs.size:
        run_on_rows(fill, (len(outs) * height, max(planes[0].size, outs[0].size) // height))


def run_on_strips(function: Callable[[slice], None], shape: tuple[int, ...]) -> None:
    """Call `function` on slices of a grid's first axis, each small enough for its temporary arrays to stay in cache."""
    count = max(-(-math.prod(shape) // THREADED_SIZE), 1)
    rows = max(-(-shape[0] // count), 1)
    parallel_map(function, [slice(top, top + rows) for top in range(0, shape[0], rows)])


def apply_in_strips(function: Callable[..., Array], *fields: Array, out: Array | None = None) -> Array:
    """`function(*fields)`, strip by strip. All have the shape and type of the first, and `out` may be one of them."""
    values = np.empty_like(fields[0]) if out is None else out

    def fill(rows: slice) -> None:
        values[rows] = function(*(field[rows] for field in fields))

    run_on_strips(fill, values.shape)
    return values


def stack_fields(function: Callable[[Item], Array], items: Sequence[Item], shape: tuple[int, ...]) -> Array:
    """The float32 fields of this shape that `function` makes, one for each item, with no second copy of them all."""
    fields = np.empty((len(items), *shape), np.float32)
    parallel_map(lambda index: np.copyto(fields[index], function(items[index])), range(len(items)))
    return fields


_LOCK, _LIMIT, _users = threading.Lock(), ExitStack(), list[None]()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  # its BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """One thread for each product. The limit is the whole process's, so the last thread to leave lifts it."""
    with _LOCK:
        if not _users:
            _LIMIT.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users.append(None)
    try:
        yield
    finally:
        with _LOCK:
            _users.pop()
            if not _users:
                _LIMIT.close()
