"""Time and memory beside the peer, which is scikit-image's features with k-means.

python benchmarks/speed.py [--sizes 256 1024 4096]

Each row is measured in a process of its own, so that it has its own number of threads and its own peak of memory.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from common import peak_memory, print_table

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import make_disc_layout, make_photograph_mosaic, make_random_walk

STAGES = ["Measure and rank", "Start", "Sample", "Summarise"]
ONE_DISC = [(0.5, 0.5, 0.309)]
FOUR_DISCS = [(0.27, 0.27, 0.2), (0.27, 0.73, 0.2), (0.73, 0.27, 0.2), (0.73, 0.73, 0.2)]


def make_scene(kind: str, size: int, n_classes: int) -> Array:
    if kind == "photographs":
        mosaic, _ = make_photograph_mosaic()
        enlarged = np.pad(mosaic, (0, max(size - len(mosaic), 0)), "symmetric")
        return enlarged[:size, :size].astype(np.float32)
    layout = make_disc_layout((size, size), ONE_DISC if n_classes == 2 else FOUR_DISCS)
    return make_random_walk(layout, (-0.02, -0.08, -0.15, -0.24, -0.001), seed=0)


def time_peer(image: Array, n_classes: int) -> float:
    from skimage.feature import multiscale_basic_features
    from sklearn.cluster import KMeans

    start = time.perf_counter()
    features = multiscale_basic_features(image, workers=int(os.environ["MFSEG_THREADS"]))
    KMeans(n_classes, n_init=1, random_state=0).fit_predict(features.reshape(image.size, -1))
    return time.perf_counter() - start


def time_stages(image: Array, n_classes: int, model: str) -> Array:
    """Return the seconds that each of the `STAGES` of one run takes."""
    times = [time.perf_counter()]
    states = mfseg.iterate(image, n_classes, model=model)
    times.append(time.perf_counter())
    next(states)
    times.append(time.perf_counter())
    last_state = deque(states, maxlen=1)[0]
    times.append(time.perf_counter())
    last_state.result()
    times.append(time.perf_counter())
    return np.diff(times)


def measure_case(path: str, n_classes: int, model: str, repeats: int) -> dict[str, Any]:
    """Time warm runs in turn with the peer's. With no repeats, time the first call of this process."""
    image = np.load(path)
    if repeats == 0:
        return {"first": time_stages(image, n_classes, model).sum()}
    time_stages(image[:256, :256], n_classes, model)
    memory_before = peak_memory()
    time_stages(image, n_classes, model)
    bytes_per_pixel = (peak_memory() - memory_before) / image.size
    time_peer(image[:256, :256], n_classes)

    our_times = []
    peer_times = []
    for _ in range(repeats):
        our_times.append(time_stages(image, n_classes, model))
        peer_times.append(time_peer(image, n_classes))
    return {
        "stages": np.median(our_times, axis=0).tolist(),
        "peer": np.median(peer_times),
        "ratio": np.median(np.sum(our_times, axis=1) / peer_times),
        "memory": bytes_per_pixel,
    }


def measure_in_child(arguments: list[object], threads: int, **environment: str) -> dict[str, Any]:
    limits = dict.fromkeys(("MFSEG_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    command = [sys.executable, __file__, "--child", json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, env={**os.environ, **limits, **environment}))


def print_warm_runs(sizes: list[int], path: str) -> None:
    cases = [("walk", "auto", size, n_classes) for size, n_classes in product(sizes, (2, 5))]
    cases += [("photographs", "auto", 1024, n_classes) for n_classes in (2, 5)]
    cases += [("walk", "leaders", size, 2) for size in sizes]
    rows = []
    for kind, model, size, n_classes in cases:
        np.save(path, make_scene(kind, size, n_classes))
        repeats = 5 if size <= 1024 else 1
        for threads in (1, 2):
            figures = measure_in_child([path, n_classes, model, repeats], threads)
            seconds = [*figures["stages"], sum(figures["stages"]), figures["peer"]]
            memory = f"{figures['memory']:.0f}" if size >= 1024 else ""  # a small image hardly moves the peak
            case = [f"{model}, {kind}", f"{size}²", n_classes, threads]
            rows.append([*case, *map("{:.2f}".format, seconds), f"{figures['ratio']:.2f}", memory])
    columns = ["Case", "Size", "K", "Threads", *STAGES, "Total", "Peer", "Total / peer", "Bytes a pixel"]
    print_table("Warm runs, in seconds", columns, rows)


def print_first_calls(path: str, empty_cache: str) -> None:
    np.save(path, make_scene("walk", 256, 2))
    cells = []
    for _ in range(2):  # the first process fills the cache for the second
        figures = measure_in_child([path, 2, "auto", 0], 2, NUMBA_CACHE_DIR=empty_cache)
        cells.append(f"{figures['first']:.1f} s")
    print_table("The first call in a process, at 256²", ["Compiling", "From the cache"], [cells])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="+", default=[256, 1024, 4096])
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(measure_case(*json.loads(options.child))))
    else:
        with tempfile.TemporaryDirectory() as folder:
            scene_path = str(Path(folder, "scene.npy"))
            print_warm_runs(options.sizes, scene_path)
            print_first_calls(scene_path, str(Path(folder, "cache")))
