"""The threads that share a run's work. They gain only inside kernels and numpy, which release the GIL."""

from __future__ import annotations

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from mfseg._jit import Array

Item = TypeVar("Item")
Output = TypeVar("Output")

_local = threading.local()
THREADED_SIZE = 200_000  # values; fewer are done sooner than a thread wakes


def thread_count() -> int:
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


def free_threads() -> int:
    """How many threads this one may share its work among."""
    return 1 if getattr(_local, "alone", False) else thread_count()


class _Call:
    """The jobs of one `parallel_map`. Any thread may take some, and one that comes too late finds none."""

    def __init__(self, jobs: Iterable[Callable[[], None]]) -> None:
        self._jobs = deque(jobs)
        self._errors: list[BaseException] = []
        # None for each job that has ended, and the calls that jobs have made.
        self._news: SimpleQueue[_Call | None] = SimpleQueue()
        self._outer: _Call | None = getattr(_local, "call", None)

    def run(self, pool: SimpleQueue[_Call], n_helpers: int) -> None:
        """Work too, since waking a thread can take as long as a job. Then help inner calls until all jobs end."""
        n_jobs, outer = len(self._jobs), self._outer
        for _ in range(n_helpers):
            pool.put(self)
        while outer:
            outer._news.put(self)
            outer = outer._outer
        self.take_jobs()
        for _ in range(n_jobs):
            while inner := self._news.get():
                inner.take_jobs()
        del self._errors[1:]
        if self._errors:
            raise self._errors.pop()

    def take_jobs(self) -> None:
        before, _local.call = getattr(_local, "call", None), self
        try:
            while self._take_job():
                self._news.put(None)
        finally:
            _local.call = before

    def _take_job(self) -> bool:
        try:
            job = self._jobs.popleft()
        except IndexError:
            return False
        try:
            if not self._errors:
                job()
        except BaseException as error:  # Ctrl-C too
            self._errors.append(error)
        return True


@cache
def _pool(size: int, process: int) -> SimpleQueue[_Call]:
    """One pool per process, since a forked child inherits none of its parent's threads.

    A run hands work over hundreds of times, and a bare queue does that sooner than `concurrent.futures`.
    """
    calls: SimpleQueue[_Call] = SimpleQueue()

    def serve() -> None:
        while True:
            calls.get().take_jobs()

    for _ in range(size):
        threading.Thread(target=serve, name="mfseg", daemon=True).start()
    return calls


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item], size: float = math.inf) -> list[Output]:
    """`map` on the shared threads, unless the `size` of each item's arrays is too small to be worth it.

    Calls may nest: one waits only for helpers that have begun, so none can deadlock.
    """
    work = list(items)
    threads = 1 if len(work) < 2 or size < THREADED_SIZE else free_threads()  # which asks the system
    if threads == 1:
        return [function(item) for item in work]
    results: list[Any] = [None] * len(work)

    def do(index: int) -> None:
        results[index] = function(work[index])

    jobs = (partial(do, index) for index in range(len(work)))
    _Call(jobs).run(_pool(threads - 1, os.getpid()), min(threads, len(work)) - 1)
    return results


def together(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of unlike tasks, run on the shared threads."""
    return parallel_map(lambda task: task(), tasks)


def any_holds(*tests: Callable[[], bool]) -> bool:
    """`any` on the shared threads. No test begins after one has held."""
    held: list[bool] = []
    parallel_map(lambda test: held.append(any(held) or test()), tests)
    return any(held)


def over_rows(function: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> None:
    """Call `function(*arguments, first_row, end_row)` on bands of a grid, in threads if it is large."""
    if shape[0] * shape[1] < THREADED_SIZE:
        function(*arguments, 0, shape[0])
        return
    # A large grid has several bands for each thread, so that a quicker core takes more.
    threads = free_threads()
    bands = min(threads * min(max(shape[0] * shape[1] // (threads * THREADED_SIZE), 1), 4), shape[0])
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
    count = max(-(-math.prod(shape) // THREADED_SIZE), 1)
    rows = max(-(-shape[0] // count), 1)
    parallel_map(function, [slice(top, top + rows) for top in range(0, shape[0], rows)])


def elementwise(function: Callable[..., Array], *fields: Array, out: Array | None = None) -> Array:
    """`function(*fields)`, strip by strip. All have the shape and type of the first, and `out` may be one of them."""
    values = np.empty_like(fields[0]) if out is None else out

    def fill(rows: slice) -> None:
        values[rows] = function(*(field[rows] for field in fields))

    over_strips(fill, values.shape)
    return values


def stacked(function: Callable[[Item], Array], items: Sequence[Item], shape: tuple[int, ...]) -> Array:
    """The float32 fields of this shape that `function` makes, one for each item, with no second copy of them all."""
    fields = np.empty((len(items), *shape), np.float32)
    parallel_map(lambda index: np.copyto(fields[index], function(items[index])), range(len(items)))
    return fields
