"""Whether a study's cost grows linearly with its images, and whether marking one costs the same in any study.

python benchmarks/study.py [--counts 200 2000]
"""

from __future__ import annotations

import argparse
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
