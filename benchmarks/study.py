"""Whether a study's cost grows linearly with its images, and whether marking one costs the same in any study.

It also times `mfseg measure` on 50,000 objects, beside a script that uses scikit-image and pandas.

python benchmarks/study.py [--counts 200 2000]
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from common import print_table

import mfseg

MARKS = 30


def count_written_bytes() -> int:
    """Return all that this process has written so far. Only Linux counts it."""
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["wchar"])


def draw_image(seed: int) -> np.ndarray:
    is_disc = np.hypot(*(np.indices((64, 64)) - 31.5)) < 20
    return np.random.default_rng(seed).normal(80 + 80 * is_disc, 8).astype(np.uint8)


def measure_costs(count: int, classes: mfseg.Classes) -> list[float]:
    """Return the seconds and megabytes of a run over `count` images, and the milliseconds and kilobytes of a mark."""
    with tempfile.TemporaryDirectory() as name:
        images = Path(name, "images")
        images.mkdir()
        for seed in range(count):
            tifffile.imwrite(images / f"{seed}.tif", draw_image(seed))

        start, written = time.perf_counter(), count_written_bytes()
        study = mfseg.Study.start(images, Path(name, "results"), classes=classes, n_iter=4, burn_in=1)
        costs = [time.perf_counter() - start, (count_written_bytes() - written) / 1e6]

        study.mark("0.tif", "accepted")  # the first mark also takes the exported tables away
        start, written = time.perf_counter(), count_written_bytes()
        for seed in range(1, MARKS + 1):
            study.mark(f"{seed}.tif", "accepted")
        return [*costs, (time.perf_counter() - start) * 1e3 / MARKS, (count_written_bytes() - written) / 1e3 / MARKS]


PEER_SCRIPT = """
import pandas, skimage, tifffile
numbered = skimage.measure.label(tifffile.imread("labels.tif") == 2)
properties = ["area", "centroid", "axis_major_length", "axis_minor_length", "perimeter_crofton", "feret_diameter_max"]
pandas.DataFrame(skimage.measure.regionprops_table(numbered, properties=properties)).to_csv("peer.csv")
"""


def print_measuring_times() -> None:
    rows, columns = np.indices((224 * 14, 224 * 14))
    radii = np.random.default_rng(0).uniform(2.5, 6, (224, 224))[rows // 14, columns // 14]
    labels = 1 + (np.hypot(rows % 14 - 6.5, columns % 14 - 6.5) < radii).astype(np.uint8)
    our_arguments = ["-m", "mfseg", "measure", "labels.tif", "--class", "2", "--objects", "ours.csv"]
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder, "labels.tif"), labels)
        for arguments in (our_arguments, ["-c", PEER_SCRIPT]):
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
            seconds.append(time.perf_counter() - start)
    cells = [f"{seconds[0]:.1f} s", f"{seconds[1]:.1f} s", f"{seconds[0] / seconds[1]:.2f}"]
    print_table("Measuring 50,176 objects in ten megapixels", ["Ours", "scikit-image", "Ratio"], [cells])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--counts", type=int, nargs=2, default=[200, 2000])
    few, many = parser.parse_args().counts
    fitted = mfseg.segment(draw_image(0), model="brightness").classes
    measure_costs(MARKS + 1, fitted)  # to load and compile everything
    small = np.array(measure_costs(few, fitted))
    large = np.array(measure_costs(many, fitted))
    rows = [[title, *(f"{cost:.1f}" for cost in costs)] for title, costs in ((few, small), (many, large))]
    rows.append(["Ratio", *(f"{ratio:.1f}" for ratio in large / small)])
    print_table("A study of 64² images", ["Images", "Run, s", "Run, MB written", "Mark, ms", "Mark, kB written"], rows)
    print_measuring_times()
