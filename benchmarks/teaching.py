"""What fine detail, correcting strokes and further teaching each add, in mean Dice.

python benchmarks/teaching.py DIR [DIR ...]

Each DIR has images/ and masks/ with matching names, and five images or more. In a mask, 0 is unlabelled.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from common import in_processes, pair_files, print_table

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scribbles import add_border_strokes, add_correction, simulate_scribbles
from mfseg.settings import DETAILS

N_TAUGHT = 2
N_SCORED = 3

Scene = tuple[Array, Array]


def read_scenes(folder: Path) -> list[Scene]:
    pairs = pair_files(folder / "images", folder / "masks")[: N_TAUGHT + N_SCORED]
    return [(np.atleast_3d(mfseg.read_image(image)), np.asarray(mfseg.read_image(mask))) for image, mask in pairs]


def label(image: Array, **options: Any) -> Array:
    return mfseg.segment(image, channel_axis=-1, n_iter=60, **options).labels


def mean_dice(labels: Array, truth: Array) -> float:
    """Return the mean Dice of the true classes. Classes are not matched: each must keep its number."""
    labels = labels * (truth > 0)
    masks = [(labels == number, truth == number) for number in np.unique(truth[truth > 0])]
    return float(np.mean([2 * np.sum(ours & true) / (ours.sum() + true.sum()) for ours, true in masks]))


def measure_set(folder: Path) -> list[float]:
    """Return a set's row of each table, one after the other."""
    scenes = read_scenes(folder)
    n_classes = max(int(truth.max()) for _, truth in scenes)
    examples = [
        (image, add_border_strokes(simulate_scribbles(truth, seed), truth, seed))
        for seed, (image, truth) in enumerate(scenes)
    ]
    first = mfseg.teach(examples[:1], n_classes, channel_axis=-1)
    added = mfseg.teach(examples[1:N_TAUGHT], classes=first, channel_axis=-1)
    together = mfseg.teach(examples[:N_TAUGHT], n_classes, channel_axis=-1)

    rows = []
    for seed in range(N_TAUGHT, len(scenes)):
        image, truth = scenes[seed]
        automatic = label(image, classes=together)
        anywhere = simulate_scribbles(truth, seed, 1)
        on_error = add_correction(np.zeros_like(truth), automatic, truth, seed)
        results = [label(image, n_classes=n_classes, scribbles=examples[seed][1], detail=name) for name in DETAILS]
        results += [label(image, classes=first), label(image, classes=added), automatic]
        results += [label(image, classes=together, scribbles=strokes) for strokes in (anywhere, on_error)]
        rows.append([mean_dice(labels, truth) for labels in results])
    return list(np.mean(rows, axis=0))


def main(folders: list[Path]) -> None:
    table = np.array(in_processes(measure_set, [(folder,) for folder in folders]))
    names = [*(folder.name for folder in folders), "**mean**"]
    cells = np.char.mod("%.2f", np.vstack([table, table.mean(axis=0)]))
    split = len(DETAILS)
    print_table("Detail on the painted image", ["Set", *DETAILS], np.column_stack([names, cells[:, :split]]))
    columns = ["Set", "On one", "A second added", "On both at once", "And a stroke a class", "Or one on an error"]
    print_table("Classes on other images", columns, np.column_stack([names, cells[:, split:]]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    main(parser.parse_args().folders)
