"""Classes taught on a few images and applied to the rest, with and without the network: Dice, time and memory.

python benchmarks/folders.py [DIR ...] [--count 8]

Each DIR has images/ and masks/ with matching names; in a mask, 0 is unlabelled.
"""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import in_processes, pair_files, peak_memory, print_table, read_pair
from skimage import data

import mfseg
from mfseg.baselines.scenes import make_disc_layout
from mfseg.baselines.scribbles import simulate_scribbles

FEATURES = "texture", "network"
TAUGHT = 3  # images at most; the others are scored


def score_other_images(folder: Path, count: int, n_taught: int, features: str) -> float:
    """Teach on the first `n_taught` images of a set, and return the mean Dice on those that never teach."""
    pairs = [read_pair(*paths) for paths in pair_files(folder / "images", folder / "masks")[:count]]
    examples = [(image, simulate_scribbles(truth, seed)) for seed, (image, truth) in enumerate(pairs[:n_taught])]
    classes = mfseg.teach(examples, channel_axis=-1, features=features)
    image_dice = []
    for image, truth in pairs[TAUGHT:]:
        labels = mfseg.segment(image, classes=classes, channel_axis=-1).labels * (truth > 0)
        class_dice = []
        for label in np.unique(truth[truth > 0]):  # classes are not matched: each must keep its number
            overlap = np.sum((labels == label) & (truth == label))
            class_dice.append(2 * overlap / (np.sum(labels == label) + np.sum(truth == label)))
        image_dice.append(np.mean(class_dice))
    return float(np.mean(image_dice))


def measure_cost(features: str) -> tuple[float, float]:
    """Return the median seconds for an image of 1024², and the peak memory in bytes."""
    truth = make_disc_layout((1024, 1024), [(0.5, 0.5, 0.3)])
    image = np.where(truth == 1, np.tile(data.grass(), (2, 2)), np.tile(data.gravel(), (2, 2)))
    classes = mfseg.teach([(image, simulate_scribbles(truth, 0))], features=features)
    seconds = []
    for shift in range(1, 7):
        start = time.perf_counter()
        mfseg.segment(np.roll(image, 50 * shift, axis=1), classes=classes)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds[1:])), peak_memory()


def print_dice(folders: list[Path], count: int) -> None:
    ways = [(n_taught, features) for n_taught in (1, TAUGHT) for features in FEATURES]
    jobs = [(folder, count, *way) for folder in folders for way in ways]
    dice = np.reshape(in_processes(score_other_images, jobs), (len(folders), len(ways)))
    rows = [[folder.name, *map("{:.2f}".format, row)] for folder, row in zip(folders, dice, strict=True)]
    rows.append(["**mean**", *map("{:.2f}".format, dice.mean(axis=0))])
    columns = ["Set", *(f"On {n_taught}, {features}" for n_taught, features in ways)]
    print_table("Mean Dice on the other images", columns, rows)


def print_costs() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        costs = list(pool.map(measure_cost, FEATURES))
    texture_seconds, _ = costs[0]
    rows = [
        [features, f"{seconds:.2f}", f"{seconds / texture_seconds:.1f}", f"{memory / 1e9:.2f}"]
        for features, (seconds, memory) in zip(FEATURES, costs, strict=True)
    ]
    print_table("Each image of 1024²", ["Features", "Seconds", "Ratio", "Peak memory, GB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="*", metavar="DIR")
    parser.add_argument("--count", type=int, default=8, help="images of each set")
    options = parser.parse_args()
    if options.folders:
        print_dice(options.folders, options.count)
    print_costs()
