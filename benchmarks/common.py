"""What the benchmarks share: the paper's scenes, a process pool and Markdown tables."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mfseg
from mfseg._jit import Array
from mfseg._parallel import count_threads
from mfseg.baselines.scenes import PAPER_DISCS, make_disc_layout, make_random_walk
from mfseg.io.masks.pairing import pair_masks
from mfseg.io.masks.reading import read_labels

EXPERIMENTS = {
    "weak": (-0.02, -0.005),
    "k2": (-0.02, -0.08),
    "strong": (-0.02, -0.2),
    "k3": (-0.02, -0.08, -0.16),
}


def paper_scene(experiment: str, seed: int, size: int = 256, hurst: float = 0.7) -> tuple[Array, Array]:
    c2 = EXPERIMENTS[experiment]
    truth = make_disc_layout((size, size), PAPER_DISCS[len(c2)])
    return make_random_walk(truth, c2, seed, hurst), truth


def pair_files(images: Path, masks: Path) -> list[tuple[Path, Path]]:
    """Return each image of a folder that has a mask, with that mask."""
    return list(pair_masks(images, masks).choose().items())


def read_pair(image_path: Path, mask_path: Path) -> tuple[Array, Array]:
    """Return an image with its channels last, even if it is grey, and its true labels."""
    return np.atleast_3d(np.asarray(mfseg.read_image(image_path))), read_labels(mask_path)


def dabs(truth: Array, per_class: int = 3, radius: int = 8) -> Array:
    """Simulate a user's brush. Each dab lies as deep in its class, and as far from the other dabs, as it can."""
    from scipy.ndimage import distance_transform_edt

    strokes = np.zeros_like(truth)
    rows, columns = np.ogrid[: truth.shape[0], : truth.shape[1]]
    for label in np.unique(truth[truth > 0]):
        room = distance_transform_edt(np.pad(truth == label, 1))[1:-1, 1:-1]
        for _ in range(per_class):
            row, column = divmod(int(room.argmax()), truth.shape[1])
            away = np.hypot(rows - row, columns - column)
            strokes[(away <= radius) & (truth == label)] = label
            room = np.minimum(room, away / 4)
    return strokes


def in_processes(function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Call `function` with the arguments of each job, in one single-threaded process for each core."""
    workers = count_threads()
    saved = dict(os.environ)
    os.environ.update(MFSEG_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    try:
        with multiprocessing.get_context("spawn").Pool(workers) as pool:
            return pool.starmap(function, list(jobs), chunksize=1)
    finally:
        os.environ.clear()
        os.environ.update(saved)


def spread(values: Any, digits: int = 3) -> str:
    return f"{np.mean(values):.{digits}f} ({np.std(values):.{digits}f})"


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for cells in (columns, ["---"] * len(columns), *rows):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def peak_memory() -> float:
    """Return this process's highest resident size so far, in bytes. It is NaN on systems other than Linux."""
    status = Path("/proc/self/status")
    # Not getrusage, whose figure a child inherits from its parent.
    return 1024 * float(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else float("nan")
