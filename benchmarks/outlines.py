"""The time to write and to read the outline of one object, against its number of holes.

python benchmarks/outlines.py
"""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import print_table

import mfseg

HOLES = (2_000, 16_000)
REPEATS = 3


def measure_seconds(action: Callable[[], object]) -> float:
    """Return the least processor time of several calls."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def time_sieve(n_holes: int, path: Path) -> tuple[float, float]:
    """Return the seconds to write and to read a square with a grid of holes."""
    side = 4 * round(math.sqrt(n_holes))
    labels = np.ones((side, side), np.uint8)
    labels[1::4, 1::4] = 0
    writing = measure_seconds(partial(mfseg.save_outlines, labels, path, overwrite=True))
    reading = measure_seconds(partial(mfseg.load_outlines, path, labels))
    return writing, reading


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".geojson", ".zip"):
            few, many = (time_sieve(n_holes, Path(folder, f"sieve{suffix}")) for n_holes in HOLES)
            for step, short, long in zip(("write", "read"), few, many, strict=True):
                rows.append([f"{step} {suffix}", f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}"])
    print_table("Seconds", ["Step", *(f"{n_holes:,} holes" for n_holes in HOLES), "Ratio"], rows)


if __name__ == "__main__":
    main()
