"""Error and calibration against iterations, from the usual start and from a poor one, with and without region flips.

python benchmarks/mixing.py [--count 8]
"""

from __future__ import annotations

import argparse
from itertools import product

import numpy as np
from common import in_processes, paper_scene, print_table

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import make_photograph_mosaic
from mfseg.image.prepared import prepare
from mfseg.models.problems import make_problem, resolve_class_count
from mfseg.sampling.sampler import scatter_labels
from mfseg.sampling.state import run

ITERATIONS = 1, 10, 30, 300
STARTS = {"usual": 0.0, "poor": 0.6}  # the share of the start that is given to random classes


def make_scene(kind: str, seed: int) -> tuple[Array, Array]:
    if kind == "photographs":
        image, truth = make_photograph_mosaic()
        return np.rot90(image, seed), np.rot90(truth, seed)
    return paper_scene(kind, seed)


def measure_errors(kind: str, scattered_share: float, flips: bool, seed: int) -> list[tuple[float, float]]:
    """Return the actual and the predicted error after each of `ITERATIONS`."""
    image, truth = make_scene(kind, seed)
    n_classes = int(truth.max())
    settings = mfseg.Settings(n_classes, n_iter=max(ITERATIONS), seed=seed)
    prepared = prepare(image, settings)
    problem = make_problem(prepared, resolve_class_count(prepared, settings, None), None, None)
    usual_start = problem.model.start
    problem.model.start = lambda rng: scatter_labels(usual_start(rng), n_classes, scattered_share, rng)
    problem.model.learns_classes = flips  # only such models get cluster moves
    results = (state.result() for state in run(problem) if state.iteration in ITERATIONS)
    return [(mfseg.score(result.labels, truth).error, result.uncertainty.mean()) for result in results]


def main(count: int) -> None:
    cases = list(product(("k2", "photographs"), STARTS, (True, False)))
    jobs = [(kind, STARTS[start], flips, seed) for kind, start, flips in cases for seed in range(count)]
    errors = np.reshape(in_processes(measure_errors, jobs), (len(cases), count, len(ITERATIONS), 2))
    rows = []
    for (kind, start, flips), percentages in zip(cases, 100 * errors.mean(axis=1), strict=True):
        cells = [f"{actual:.1f} ({predicted:.1f})" for actual, predicted in percentages]
        rows.append([kind, start, "yes" if flips else "no", *cells])
    print_table("Error (predicted error), %, by iteration", ["Scene", "Start", "Flips", *map(str, ITERATIONS)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=8, help="runs for each row")
    main(parser.parse_args().count)
