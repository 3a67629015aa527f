"""What wavelet leaders add to c1 and c2, against processes whose exponents are known; and the spectrum's cost.

python benchmarks/spectra.py [--count 30]
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from common import in_processes, paper_scene, print_table

import mfseg
from mfseg.baselines.processes import FAMILIES

NAMES = "Brownian", "random walk", "compound Poisson walk", "log-Poisson measure"


def measure_errors(name: str, seed: int) -> list[float]:
    """Return the errors of c3 and of ζ(1), each followed by whether its bootstrap range holds the truth."""
    image, (c1, c2, c3) = FAMILIES[name]((512, 512), -0.06, seed, 0.6)
    spectrum = mfseg.spectrum(image, q=[1])
    zeta = c1 + c2 / 2 + c3 / 6  # the later terms are under 0.001
    c3_low, c3_high = spectrum.c3_interval[0]
    zeta_low, zeta_high = spectrum.zeta_interval[0, 0]
    return [spectrum.c3[0] - c3, c3_low <= c3 <= c3_high, spectrum.zeta[0, 0] - zeta, zeta_low <= zeta <= zeta_high]


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def cost(size: int) -> list[str]:
    image, truth = paper_scene("k2", 0, size)
    ratios = [seconds(partial(mfseg.spectrum, image, truth)) / seconds(partial(mfseg.segment, image)) for _ in range(4)]
    tracemalloc.start()
    mfseg.spectrum(image, truth)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{size}²", f"{np.median(ratios[1:]):.2f}", f"{peak / image.size:.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=30, help="realisations of each process")
    count = parser.parse_args().count
    runs = in_processes(measure_errors, [(name, seed) for name in NAMES for seed in range(count)])
    rows = []
    for name, own in zip(NAMES, np.reshape(runs, (len(NAMES), count, 2, 2)), strict=True):
        row = [name]
        for errors, held in own.transpose(1, 2, 0):
            row += [f"{np.sqrt(np.mean(errors**2)):.3f}", f"{held.mean():.0%}"]
        rows.append(row)
    print_table("Wavelet leaders", ["Process", "RMSE of c3", "In range", "RMSE of ζ(1)", "In range"], rows)
    print_table("Cost", ["Size", "Time / a segmentation's", "Bytes a pixel"], map(cost, (512, 1024, 2048)))
