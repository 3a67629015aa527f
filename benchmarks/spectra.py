"""Both estimators of c1 and c2 against processes whose exponents are known, and the spectrum's time and memory.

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
from mfseg._jit import Array
from mfseg.baselines import processes

SHAPE = 512, 512
PROCESSES = {
    "Brownian, H = 0.3": partial(processes.fractional_brownian, SHAPE, 0.3),
    "Brownian, H = 0.7": partial(processes.fractional_brownian, SHAPE, 0.7),
    "log-normal, c2 = −0.04": partial(processes.log_normal_cascade, SHAPE, -0.04),
    "log-Poisson, c2 = −0.04": partial(processes.log_poisson_cascade, SHAPE, -0.04),
    "compound Poisson, c2 = −0.04": partial(processes.compound_poisson, SHAPE, -0.04),
    "compound Poisson, c2 = −0.1": partial(processes.compound_poisson, SHAPE, -0.1),
}


def errors(name: str, seed: int) -> Array:
    """(estimator, exponent, 2): the error, and whether the interval holds the truth."""
    process = PROCESSES[name](seed)
    c1, c2, _ = process.cumulants
    return np.array(
        [
            [
                [value[0] - true, bounds[0, 0] <= true <= bounds[0, 1]]
                for true, value, bounds in ((c1, found.c1, found.c1_interval), (c2, found.c2, found.c2_interval))
            ]
            for found in (mfseg.spectrum(process.image), mfseg.estimate(process.image, np.ones(SHAPE, int)))
        ]
    )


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
    count, rows = parser.parse_args().count, []
    found = in_processes(errors, [(name, seed) for name in PROCESSES for seed in range(count)])
    for name, runs in zip(PROCESSES, np.reshape(found, (-1, count, 2, 2, 2)), strict=True):
        for estimator, own in zip(("spectrum", "Bayesian"), runs.swapaxes(0, 1), strict=True):
            cells = [
                text
                for error, covered in own.transpose(1, 2, 0)
                for text in (f"{error.mean():+.3f}", f"{np.sqrt(np.mean(error**2)):.3f}", f"{covered.mean():.0%}")
            ]
            rows.append([name, estimator, *cells])
    print_table(
        "Known processes", ["Process", "Estimator", "c1 bias", "RMSE", "Covered", "c2 bias", "RMSE", "Covered"], rows
    )
    print_table("Cost", ["Size", "Time / a segmentation's", "Bytes a pixel"], map(cost, (512, 1024, 2048)))
