"""Run tasks on local threads or a dask cluster, once its workers are known to see the same input."""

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
    """The client for `address`, else the active one, else None."""
    if address is None:
        client = None
        if "distributed" in sys.modules:
            with suppress(ValueError):
                client = sys.modules["distributed"].default_client()
        yield client
        return
    try:
        from distributed import Client
    except ImportError as error:
        advice = advise_installing("cluster")
        raise ValueError(f"A cluster needs dask.distributed, which is not installed. {advice}") from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No dask scheduler answers at {address} ({error}).") from error
    with client:
        yield client


def list_files_behind(data: Any) -> set[Path]:
    """The files and stores that an array reads, spelt as a worker would look for them."""
    if isinstance(data, LazyArray | LargeRegion):
        return {data.path}
    if isinstance(data, Mirrored):
        return list_files_behind(data.data)
    if hasattr(data, "dask"):
        return _files_in_graph(data.dask)
    store: Any = getattr(data, "store", None)
    on_disk = "file" in getattr(getattr(store, "fs", None), "protocol", ())  # dask opens stores through fsspec
    root = Path(store.path) if on_disk else getattr(store, "root", None)
    return {root / data.path} if isinstance(root, Path) else set()


def _files_in_graph(graph: Any) -> set[Path]:
    """Pickling visits every object that a worker would be sent, wherever dask keeps it."""
    import cloudpickle
    import zarr

    found: set[Path] = set()

    class Visitor(cloudpickle.Pickler):
        def persistent_id(self, one: Any) -> int | None:
            if isinstance(one, zarr.Array):
                found.update(list_files_behind(one))
            return 0 if isinstance(one, zarr.Array | np.ndarray) else None

    with suppress(Exception):  # what cannot be pickled can still run on local threads
        Visitor(io.BytesIO()).dump(graph)
    return found


def anchor_array(data: Any) -> Any:
    """A Zarr array by its absolute path, since a worker has a working folder of its own."""
    import zarr

    relative = (
        [path for path in list_files_behind(data) if not path.is_absolute()] if isinstance(data, zarr.Array) else []
    )
    return zarr.open_array(relative[0].absolute(), mode="r") if relative else data


def _digest(path: Path) -> str | None:
    digest = hashlib.sha256()
    try:
        for part in sample_contents(path):
            digest.update(part)
    except OSError:
        return None
    return digest.hexdigest()


def make_worker_check(client: Any, *arrays: Any) -> Callable[[], None]:
    """A function that checks the workers whenever one has joined.

    Zarr reads a missing chunk as its fill value, so a worker that cannot see the input would not fail.
    """
    expected = {path: _digest(path) for data in arrays for path in sorted(list_files_behind(data))} if client else {}
    checked: set[str] = set()

    def check() -> None:
        if not expected or (workers := set(client.nthreads())) <= checked:
            return
        for path, digest in expected.items():
            for worker, found in client.run(_digest, path).items():
                if found != digest:
                    raise ValueError(
                        f"The worker {worker} {'sees other contents in' if found else 'cannot see'} {Path(path).name}. "
                        "Put the input where every worker can read it, and open it by its absolute path."
                    )
        checked.update(workers)

    return check


def run_tasks(tasks: Iterator[Any], client: Any, most_workers: int) -> Generator[Any, None, None]:
    """Each task's result, in any order. Only a few tasks exist at a time, however many there are.

    `most_workers` bounds the local threads, and so the memory.
    """
    if client is None:
        import dask

        workers = min(count_threads(), most_workers)
        while group := list(islice(tasks, _TASKS_PER_THREAD * workers)):
            yield from dask.compute(*group, scheduler="threads", num_workers=workers)
        return
    from distributed import as_completed

    threads = sum(client.nthreads().values())
    running = set(client.compute(list(islice(tasks, _TASKS_PER_THREAD * max(threads, most_workers)))))
    finished = as_completed(running, loop=client.loop)
    try:
        for future in finished:
            yield future.result()
            running.remove(future)
            for following in client.compute(list(islice(tasks, 1))):
                running.add(following)
                finished.add(following)
    finally:
        client.cancel(list(running))
