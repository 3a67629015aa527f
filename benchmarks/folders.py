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
from common import in_processes, pair_files, peak_memory, print_table
from skimage import data

import mfseg
from mfseg.baselines.scenes import make_disc_layout
from mfseg.baselines.scribbles import simulate_scribbles
from mfseg.io.masks.reading import read_labels

FEATURES = "texture", "network"
TAUGHT = 3  # images at most; the others are scored


def dice_of_the_rest(folder: Path, count: int, n_taught: int, features: str) -> float:
    pairs = [
        (np.atleast_3d(mfseg.read_image(image)), read_labels(mask))
        for image, mask in pair_files(folder / "images", folder / "masks")[:count]
    ]
    examples = [(image, simulate_scribbles(truth, seed)) for seed, (image, truth) in enumerate(pairs[:n_taught])]
    classes, dice = mfseg.teach(examples, channel_axis=-1, features=features), []
    for image, truth in pairs[TAUGHT:]:
        labels = mfseg.segment(image, classes=classes, channel_axis=-1, n_iter=60).labels * (truth > 0)
        # No matching: a class must keep its number.
        masks = [(labels == label, truth == label) for label in np.unique(truth[truth > 0])]
        dice.append(np.mean([2 * np.sum(ours & true) / (ours.sum() + true.sum()) for ours, true in masks]))
    return float(np.mean(dice))


def cost(features: str) -> tuple[float, float]:
    truth = make_disc_layout((1024, 1024), [(0.5, 0.5, 0.3)])
    image = np.where(truth == 1, np.tile(data.grass(), (2, 2)), np.tile(data.gravel(), (2, 2)))
    classes, times = mfseg.teach([(image, simulate_scribbles(truth, 0))], features=features), []
    for shift in range(1, 7):
        start = time.perf_counter()
        mfseg.segment(np.roll(image, 50 * shift, axis=1), classes=classes)
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:])), peak_memory()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="*", metavar="DIR")
    parser.add_argument("--count", type=int, default=8, help="images of each set")
    asked = parser.parse_args()
    if asked.folders:
        ways = [(n_taught, features) for n_taught in (1, TAUGHT) for features in FEATURES]
        jobs = [(folder, asked.count, *way) for folder in asked.folders for way in ways]
        found = np.reshape(in_processes(dice_of_the_rest, jobs), (-1, len(ways)))
        named = zip([*(folder.name for folder in asked.folders), "**mean**"], [*found, found.mean(axis=0)], strict=True)
        columns = ["Set", *(f"On {n_taught}, {features}" for n_taught, features in ways)]
        print_table(
            "Mean Dice on the other images", columns, [[name, *map("{:.2f}".format, row)] for name, row in named]
        )
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        costs = list(pool.map(cost, FEATURES))
    rows = [
        [name, f"{seconds:.2f}", f"{seconds / costs[0][0]:.1f}", f"{memory / 1e9:.2f}"]
        for name, (seconds, memory) in zip(FEATURES, costs, strict=True)
    ]
    print_table("Each image of 1024²", ["Features", "Seconds", "Ratio", "Peak memory, GB"], rows)
