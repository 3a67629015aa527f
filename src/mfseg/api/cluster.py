"""Run tasks on local threads or on a dask cluster, once its workers are known to see the same input."""

from __future__ import annotations

import hashlib
import io
import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._parallel import count_threads
from mfseg.io.decoding import LazyArray, Mirrored
from mfseg.io.digests import sample_contents
from mfseg.io.masks.regions import LargeRegion
from mfseg.notices import advise_installing

_TASKS_PER_THREAD = 4


@contextmanager
def connect_client(address: str | None) -> Iterator[Any]:
    """Yield a dask client for the scheduler at `address`. Without an address, yield the active client or None."""
    if address is None:
        yield _find_active_client()
        return
    try:
        from distributed import Client
    except ImportError as error:
        advice = advise_installing("cluster")
        raise ValueError(f"A cluster needs dask.distributed, which is not installed. {advice}") from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No dask scheduler answers at {address} ({error}). Check the address, and that the scheduler is running."
        ) from error
    with client:
        yield client


def _find_active_client() -> Any:
    if "distributed" in sys.modules:  # Otherwise there can be none, and importing it is slow.
        with suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None


def list_files_behind(data: Any) -> set[Path]:
    """Return the files and stores that an array reads, spelt as a worker would look for them."""
    if isinstance(data, LazyArray | LargeRegion):
        return {data.path}
    if isinstance(data, Mirrored):
        return list_files_behind(data.data)
    if hasattr(data, "dask"):
        return _list_files_in_graph(data.dask)
    store: Any = getattr(data, "store", None)  # A Zarr array has one.
    file_system = getattr(store, "fs", None)  # dask opens stores through fsspec.
    if "file" in getattr(file_system, "protocol", ()):
        return {Path(store.path) / data.path}
    if isinstance(getattr(store, "root", None), Path):
        return {store.root / data.path}
    return set()


def _list_files_in_graph(graph: Any) -> set[Path]:
    """Return the stores behind a dask graph. Pickling it visits every object that a worker would be sent."""
    import cloudpickle
    import zarr

    paths: set[Path] = set()

    class Visitor(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if isinstance(value, zarr.Array):
                paths.update(list_files_behind(value))
            if isinstance(value, zarr.Array | np.ndarray):
                return 0  # Any id keeps an array's contents from being pickled.
            return None

    with suppress(Exception):  # What cannot be pickled can still run on local threads.
        Visitor(io.BytesIO()).dump(graph)
    return paths


def anchor_array(data: Any) -> Any:
    """Reopen a Zarr array by its absolute path, since a worker has a working folder of its own."""
    import zarr

    if isinstance(data, zarr.Array):
        for path in list_files_behind(data):
            if not path.is_absolute():
                return zarr.open_array(path.absolute(), mode="r")
    return data


def _digest_sample(path: Path) -> str | None:
    """Return a digest of part of a file or store, or None if it cannot be read."""
    try:
        return hashlib.sha256(b"".join(sample_contents(path))).hexdigest()
    except OSError:
        return None


def make_worker_check(client: Any, *arrays: Any) -> Callable[[], None]:
    """Return a function that checks, whenever a worker has joined, that all of them see these arrays' files.

    Zarr reads a missing chunk as its fill value, so a worker that cannot see the input would not fail by itself.
    """
    own_digests = {}
    if client:
        for data in arrays:
            own_digests.update({path: _digest_sample(path) for path in sorted(list_files_behind(data))})
    checked_workers: set[str] = set()

    def check_workers() -> None:
        if not own_digests:
            return
        workers = set(client.nthreads())
        if workers <= checked_workers:
            return
        for path, own_digest in own_digests.items():
            for worker, digest in client.run(_digest_sample, path).items():
                if digest != own_digest:
                    fault = "sees other contents in" if digest else "cannot see"
                    raise ValueError(
                        f"The worker {worker} {fault} {Path(path).name}. "
                        "Put the input where every worker can read it, and open it by its absolute path."
                    )
        checked_workers.update(workers)

    return check_workers


def run_tasks(tasks: Iterator[Any], client: Any, most_workers: int) -> Generator[Any, None, None]:
    """Yield the result of each delayed task, in any order. Only a few tasks exist at a time, however many there are.

    `most_workers` bounds the local threads, and so the memory.
    """
    if client is None:
        return _run_on_threads(tasks, min(count_threads(), most_workers))
    n_threads = max(sum(client.nthreads().values()), most_workers)
    return _run_on_cluster(tasks, client, n_threads)


def _run_on_threads(tasks: Iterator[Any], n_threads: int) -> Generator[Any, None, None]:
    import dask

    while True:
        batch = list(islice(tasks, _TASKS_PER_THREAD * n_threads))
        if not batch:
            return
        yield from dask.compute(*batch, scheduler="threads", num_workers=n_threads)


def _run_on_cluster(tasks: Iterator[Any], client: Any, n_threads: int) -> Generator[Any, None, None]:
    """Submit a first batch of tasks, and then another task for each that finishes."""
    from distributed import as_completed

    first_batch = list(islice(tasks, _TASKS_PER_THREAD * n_threads))
    pending = set(client.compute(first_batch))
    completed = as_completed(pending, loop=client.loop)
    try:
        for future in completed:
            yield future.result()
            pending.remove(future)
            next_task = next(tasks, None)
            if next_task is not None:
                next_future = client.compute(next_task)
                pending.add(next_future)
                completed.add(next_future)
    finally:
        client.cancel(list(pending))
