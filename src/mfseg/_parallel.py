"""Sharing work among threads. They gain inside kernels and NumPy, which release the GIL.

No result may depend on the number of threads. So cut work at fixed places wherever the cuts affect rounding, and make
matrix products inside `serial_blas`.
"""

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

THREADED_SIZE = 200_000  # values; fewer are done sooner than a thread wakes
_MOST_THREADS = 8

_this_thread = threading.local()
_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_n_blas_users = 0


def count_threads() -> int:
    """Return the value of MFSEG_THREADS, or else the number of usable cores, up to eight."""
    chosen = os.environ.get("MFSEG_THREADS")
    if chosen:
        if not chosen.isdecimal() or int(chosen) < 1:
            raise ValueError(f"MFSEG_THREADS must be a whole number of at least 1, not {chosen!r}.")
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), _MOST_THREADS)
    return min(os.cpu_count() or 1, _MOST_THREADS)


@contextmanager
def one_thread(wanted: bool = True) -> Iterator[None]:
    """Keep this thread's work to itself, where it is small or the caller already runs one task on each core."""
    was_alone = getattr(_this_thread, "alone", False)
    _this_thread.alone = was_alone or wanted
    try:
        yield
    finally:
        _this_thread.alone = was_alone


def _count_free_threads(size: float) -> int:
    """Return among how many threads this one may share work on arrays of `size` values."""
    if size < THREADED_SIZE or getattr(_this_thread, "alone", False):
        return 1
    return count_threads()


@cache
def _get_executor(n_workers: int, process_id: int) -> ThreadPoolExecutor:
    """Return the pool of this process. A forked child needs its own, since it inherits no threads."""
    return ThreadPoolExecutor(n_workers, "mfseg")


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item], size: float = math.inf) -> list[Output]:
    """Return `function` of each item, using threads unless the `size` of each item's arrays is too small.

    The caller runs whatever no worker has begun, so calls may nest without waiting for a free worker.
    """
    tasks = list(items)
    n_threads = _count_free_threads(size)
    if len(tasks) < 2 or n_threads == 1:
        return [function(item) for item in tasks]

    executor = _get_executor(n_threads - 1, os.getpid())
    futures = [executor.submit(function, item) for item in tasks]
    try:
        outputs = {}
        for index, future in enumerate(futures):
            if future.cancel():
                outputs[index] = function(tasks[index])
        for index, future in enumerate(futures):
            if index not in outputs:
                outputs[index] = future.result()
        return [outputs[index] for index in range(len(tasks))]
    finally:
        wait([future for future in futures if not future.cancel()])  # after an error, nothing runs on


def run_on_rows(function: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> None:
    """Call `function(*arguments, first_row, end_row)` on one strip of a grid for each thread."""
    n_rows = shape[0]
    n_strips = min(_count_free_threads(math.prod(shape)), n_rows)

    def run_strip(strip: int) -> None:
        function(*arguments, n_rows * strip // n_strips, n_rows * (strip + 1) // n_strips)

    parallel_map(run_strip, range(n_strips))


def run_on_strips(function: Callable[[slice], None], shape: tuple[int, ...]) -> None:
    """Call `function` on slices of a grid's first axis, each small enough for its temporary arrays to stay in cache."""
    n_strips = max(math.ceil(math.prod(shape) / THREADED_SIZE), 1)
    n_rows = max(math.ceil(shape[0] / n_strips), 1)
    parallel_map(function, [slice(top, top + n_rows) for top in range(0, shape[0], n_rows)])


def apply_in_strips(function: Callable[..., Array], *fields: Array, out: Array | None = None) -> Array:
    """Return `function(*fields)`, computed strip by strip, with the shape and type of the first field.

    The function must work element by element. `out` may be one of the fields.
    """
    values = np.empty_like(fields[0]) if out is None else out

    def fill_strip(rows: slice) -> None:
        values[rows] = function(*(field[rows] for field in fields))

    run_on_strips(fill_strip, values.shape)
    return values


def stack_fields(function: Callable[[Item], Array], items: Sequence[Item], shape: tuple[int, ...]) -> Array:
    """Return the (len(items), *shape) float32 fields that `function` makes, with no second copy of them all."""
    fields = np.empty((len(items), *shape), np.float32)

    def fill_field(index: int) -> None:
        fields[index] = function(items[index])

    parallel_map(fill_field, range(len(items)))
    return fields


@contextmanager
def serial_blas() -> Iterator[None]:
    """Give each matrix product one thread, so that its sums are always made in the same order.

    The limit holds for the whole process, so the first thread to enter sets it and the last to leave lifts it.
    """
    global _n_blas_users
    with _blas_lock:
        if _n_blas_users == 0:
            _blas_limit.enter_context(_get_blas_controller().limit(limits=1, user_api="blas"))
        _n_blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _n_blas_users -= 1
            if _n_blas_users == 0:
                _blas_limit.close()


@cache
def _get_blas_controller() -> Any:
    import scipy.linalg  # noqa: F401  # its BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
