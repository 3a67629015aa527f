"""How well touching objects are counted, from their true mask and from one click.

python benchmarks/objects.py DIR [DIR ...]

Each DIR has images/ (grey, with bright objects) and instances/ (each object numbered) with matching names.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from common import pair_files, print_table

import mfseg
from mfseg._jit import Array

SMALLEST = 20  # pixels; smaller objects count on neither side
COLUMNS = ["Set", "Labels", "Split", "Error in count", "Error in median diameter"]


def measure_errors(labels: Array, truth: Array, image: Array, split: bool) -> Array:
    """Return the relative errors of the count and of the median diameter, over all objects."""
    found = mfseg.measure_objects(labels, image=image, split=split, min_size=SMALLEST).table["diameter"]
    true = mfseg.measure_objects(truth, instances=True, min_size=SMALLEST).table["diameter"]
    return np.abs([len(found) / len(true) - 1, found.median() / true.median() - 1])


def measure_set(folder: Path) -> list[list[str]]:
    errors: dict[tuple[str, str], list[Array]] = {}
    for image_path, truth_path in pair_files(folder / "images", folder / "instances"):
        image = np.asarray(mfseg.read_image(image_path))
        truth = np.asarray(mfseg.read_image(truth_path))
        for name, labels in {"true mask": truth > 0, "one click": mfseg.segment(image).labels == 2}.items():
            for setting, split in {"off": False, "default": True}.items():
                errors.setdefault((name, setting), []).append(measure_errors(labels, truth, image, split))
    return [[folder.name, *key, *(f"{mean:.0%}" for mean in np.mean(rows, axis=0))] for key, rows in errors.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    print_table("Counts", COLUMNS, [row for folder in parser.parse_args().folders for row in measure_set(folder)])
