"""Error and calibration against iterations, from the usual start and from a poor one, with and without region flips.

python benchmarks/mixing.py [--count 8]
"""

from __future__ import annotations

import argparse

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


def scene(kind: str, seed: int) -> tuple[Array, Array]:
    if kind == "photographs":
        return tuple(np.rot90(array, seed) for array in make_photograph_mosaic())
    return paper_scene(kind, seed)


def errors(kind: str, share: float, flips: bool, seed: int) -> list[tuple[float, float]]:
    """Actual and predicted error after each of `ITERATIONS`."""
    image, truth = scene(kind, seed)
    prepared = prepare(image, asked := mfseg.Settings(int(truth.max()), seed=seed))
    problem = make_problem(prepared, resolve_class_count(prepared, asked, None), None, None)
    usual, problem.model.learns_classes = problem.model.start, flips
    problem.model.start = lambda rng: scatter_labels(usual(rng), asked.n_classes, share, rng)
    results = (state.result() for state in run(problem) if state.iteration in ITERATIONS)
    return [(mfseg.score(result.labels, truth).error, result.uncertainty.mean()) for result in results]


def main(count: int) -> None:
    cases = [(kind, start, flips) for kind in ("k2", "photographs") for start in STARTS for flips in (True, False)]
    jobs = [(kind, STARTS[start], flips, seed) for kind, start, flips in cases for seed in range(count)]
    means = 100 * np.reshape(in_processes(errors, jobs), (len(cases), count, -1, 2)).mean(axis=1)
    rows = [
        [kind, start, "yes" if flips else "no", *(f"{actual:.1f} ({predicted:.1f})" for actual, predicted in row)]
        for (kind, start, flips), row in zip(cases, means, strict=True)
    ]
    print_table("Error (predicted error), %, by iteration", ["Scene", "Start", "Flips", *map(str, ITERATIONS)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=8, help="runs for each row")
    main(parser.parse_args().count)
