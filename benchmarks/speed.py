"""Time and memory beside the scikit-image peer. Each figure comes from a process of its own.

python benchmarks/speed.py [--sizes 256 1024 4096]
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

import numpy as np
from common import peak_memory, print_table

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import make_disc_layout, make_photograph_mosaic, make_random_walk
from mfseg.models.kmeans import kmeans


def scene(kind: str, size: int, n_classes: int) -> Array:
    if kind == "photographs":
        return np.pad(make_photograph_mosaic()[0], (0, max(size - 512, 0)), "symmetric")[:size, :size].astype(
            np.float32
        )
    discs = [(0.27, 0.27, 0.2), (0.27, 0.73, 0.2), (0.73, 0.27, 0.2), (0.73, 0.73, 0.2)]
    layout = make_disc_layout((size, size), [(0.5, 0.5, 0.309)] if n_classes == 2 else discs)
    return make_random_walk(layout, (-0.02, -0.08, -0.15, -0.24, -0.001), seed=0)


def peer(image: Array, n_classes: int) -> None:
    from skimage.feature import multiscale_basic_features
    from sklearn.cluster import KMeans

    features = multiscale_basic_features(image, workers=int(os.environ["MFSEG_THREADS"]))
    KMeans(n_classes, n_init=1, random_state=0).fit_predict(features.reshape(image.size, -1))


def stages(image: Array, n_classes: int, model: str) -> Array:
    """Seconds for measuring and ranking, the start, the 300 iterations and the summary."""
    marks = [time.perf_counter()]
    states = mfseg.iterate(image, n_classes, model=model)
    marks.append(time.perf_counter())
    next(states)
    marks.append(time.perf_counter())
    last = deque(states, maxlen=1)[0]
    marks.append(time.perf_counter())
    last.result()
    return np.diff([*marks, time.perf_counter()])


def measure(path: str, n_classes: int, model: str, repeats: int) -> dict[str, object]:
    """With no repeats, only the first call is timed."""
    image = np.load(path)
    if not repeats:
        return {"first": stages(image, n_classes, model).sum()}
    stages(image[:256, :256], n_classes, model)
    before = peak_memory()
    stages(image, n_classes, model)
    memory = (peak_memory() - before) / image.size
    peer(image[:256, :256], n_classes)
    ours, theirs = [], []
    for _ in range(repeats):
        ours.append(stages(image, n_classes, model))
        start = time.perf_counter()
        peer(image, n_classes)
        theirs.append(time.perf_counter() - start)
    ratio = np.median(np.sum(ours, axis=1) / theirs)
    return {"stages": np.median(ours, axis=0).tolist(), "peer": np.median(theirs), "ratio": ratio, "memory": memory}


def in_child(arguments: list[object], threads: int, **environment: str) -> dict:
    limits = dict.fromkeys(("MFSEG_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    command = [sys.executable, __file__, "--child", json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, env={**os.environ, **limits, **environment}))


def kmeans_ratio() -> float:
    """Our k-means over scikit-learn's, on a job like each of the hundred in one click."""
    from sklearn.cluster import KMeans

    rng, valid = np.random.default_rng(0), np.ones((40, 50), bool)
    features, times = rng.standard_normal((6, 40, 50), np.float32), []
    for _ in range(30):
        start = time.perf_counter()
        kmeans(features, valid, 3, rng)
        middle = time.perf_counter()
        KMeans(3, n_init=2, max_iter=30).fit(features.reshape(6, -1).T)
        times.append((middle - start) / (time.perf_counter() - middle))
    return float(np.median(times))


def main(sizes: list[int], folder: Path) -> None:
    path = str(folder / "scene.npy")
    cases = [("walk", "auto", *case) for case in product(sizes, (2, 5))]
    cases += [("photographs", "auto", 1024, 2), ("photographs", "auto", 1024, 5)]
    cases += [("walk", "leaders", size, 2) for size in sizes]
    rows = []
    for kind, model, size, n_classes in cases:
        np.save(path, scene(kind, size, n_classes))
        for threads in (1, 2):
            found = in_child([path, n_classes, model, 5 if size <= 1024 else 1], threads)
            seconds = [f"{value:.3f}" for value in (*found["stages"], sum(found["stages"]), found["peer"])]
            memory = f"{found['memory']:.0f}" if size >= 1024 else ""
            rows.append([f"{model}, {kind}", f"{size}²", n_classes, threads, *seconds, f"{found['ratio']:.2f}", memory])
    times = ["Measure and rank", "Start", "Sample", "Summarise", "Total", "Peer"]
    print_table(
        "Warm runs, in seconds", ["Case", "Size", "K", "Threads", *times, "Total / peer", "Bytes a pixel"], rows
    )

    np.save(path, scene("walk", 256, 2))
    firsts = [in_child([path, 2, "auto", 0], 2, NUMBA_CACHE_DIR=str(folder / "cache"))["first"] for _ in range(2)]
    print_table(
        "The first call in a process, at 256²", ["Compiling", "From the cache"], [[f"{s:.1f} s" for s in firsts]]
    )
    print(f"\nOur k-means takes {kmeans_ratio():.2f} of the time of scikit-learn's.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="+", default=[256, 1024, 4096])
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(measure(*json.loads(options.child))))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(options.sizes, Path(scratch))
