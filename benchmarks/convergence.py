"""How often three chains agree, by the error of their result, on scenes that are hard to divide.

python benchmarks/convergence.py [--count 30]
"""

from __future__ import annotations

import argparse
from itertools import pairwise

import numpy as np
from common import in_processes, paper_scene, print_table

import mfseg

SCENES = [("k2", 256, 0.0), ("k2", 128, 0.0), ("weak", 128, 0.0), ("k2", 256, 0.03)]  # experiment, side, noise
ERROR_EDGES = 0, 5, 10, 20, 100  # percent


def judge_run(experiment: str, side: int, noise: float, seed: int) -> tuple[float, bool]:
    """Return the error of a run of three chains, in percent, and whether they were said to agree."""
    image, truth = paper_scene(experiment, seed, side)
    result = mfseg.segment(np.random.default_rng(seed).normal(image, noise), n_chains=3)
    return 100 * mfseg.score(result.labels, truth).error, any(notice.code == "converged" for notice in result.notices)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=30, help="runs of each scene")
    seeds = range(parser.parse_args().count)
    errors, agreed = np.transpose(in_processes(judge_run, [(*scene, seed) for scene in SCENES for seed in seeds]))
    rows = []
    for low, high in pairwise(ERROR_EDGES):
        within = (low <= errors) & (errors < high)
        rows.append([f"{low}–{high}%", within.sum(), int(agreed[within].sum())])
    print_table("Three chains", ["Error", "Runs", "Said to agree"], rows)
