"""Where accuracy holds and where it breaks, and whether probabilities and intervals can be trusted.

python benchmarks/robustness.py [--count 20] [--data DIR ...]    each DIR has images/ and masks/
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from common import EXPERIMENTS, in_processes, pair_files, paper_scene, print_table
from sklearn.metrics import roc_auc_score

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import PAPER_DISCS, make_disc_layout, make_random_walk
from mfseg.io.masks.reading import read_labels
from mfseg.measure.scores import find_wrong_pixels

FIRST_SEED = 500
SMALL_DISC = [(0.35, 0.6, 0.098)]
CONDITIONS: dict[str, dict[str, Any]] = {
    "as in the paper": {},
    "transposed": {"turn": np.transpose},
    "Hurst 0.3": {"hurst": 0.3},
    "Hurst 0.8": {"hurst": 0.8},
    "128×128": {"shape": (128, 128)},
    "301×517": {"shape": (301, 517)},
    "512×512": {"shape": (512, 512)},
    "wavy halves": {"layout": lambda y, x: x > 0.5 + 0.15 * np.sin(9 * y)},
    "3×3 chequers": {"layout": lambda y, x: (np.floor(3 * y) + np.floor(3 * x)) % 2 > 0},
    "3% disc, c2 −0.2": {"discs": SMALL_DISC, "c2": -0.2},
    "3% disc, c2 −0.08": {"discs": SMALL_DISC},
    "3% disc, c2 −0.08, 512×512": {"discs": SMALL_DISC, "shape": (512, 512)},
    "8-bit": {"bits": 8},
    "8-bit, Hurst 0.8": {"bits": 8, "hurst": 0.8},
    "8-bit, 1024×1024": {"bits": 8, "shape": (1024, 1024)},
    "noise, 1% of the image's deviation": {"noise": 0.01},
    "noise, 3%": {"noise": 0.03},
    "0.1% hot pixels": {"hot": 0.001},
    "5% of pixels NaN": {"holes": 0.05},
    "20% of pixels NaN": {"holes": 0.2},
    "refresh_every=1": {"settings": {"refresh_every": 1}},
    "leaders": {"settings": {"model": "leaders"}},
    "leaders, refresh_every=1": {"settings": {"model": "leaders", "refresh_every": 1}},
}


def run_condition(name: str, seed: int) -> tuple[float, float]:
    condition, rng = CONDITIONS[name], np.random.default_rng(seed)
    shape = condition.get("shape", (256, 256))
    truth = make_disc_layout(shape, condition.get("discs", PAPER_DISCS[2]))
    if "layout" in condition:
        truth = 1 + condition["layout"](*np.indices(shape) / shape[0]).astype(np.uint8)
    image = make_random_walk(truth, (-0.02, condition.get("c2", -0.08)), seed, condition.get("hurst", 0.7))
    image = image + condition.get("noise", 0) * rng.standard_normal(shape)
    if "bits" in condition:
        image = np.round((image - image.min()) / np.ptp(image) * (2 ** condition["bits"] - 1))
    holes = rng.random(shape) < condition.get("holes", 0)
    image[holes], truth[holes] = np.nan, 0
    image[rng.random(shape) < condition.get("hot", 0)] += 0.5
    turn = condition.get("turn", np.asarray)
    score = mfseg.score(mfseg.segment(turn(image), **condition.get("settings", {})).labels, turn(truth))
    return 100 * score.error, score.dice[1]


def uncertainty_and_errors(image: Array, truth: Array) -> Array:
    result = mfseg.segment(image, len(np.unique(truth[truth > 0])))
    wrong = find_wrong_pixels(mfseg.score(result.labels, truth))
    return np.stack([result.uncertainty[truth > 0][::7], wrong[truth > 0][::7]])


def doubt_on_scene(experiment: str, seed: int) -> Array:
    return uncertainty_and_errors(*paper_scene(experiment, seed))


def doubt_on_file(image: Path, mask: Path) -> Array:
    return uncertainty_and_errors(mfseg.read_image(image), read_labels(mask))


def doubt_row(name: str, samples: list[Array]) -> list[str]:
    auroc = np.mean([roc_auc_score(wrong, doubt) for doubt, wrong in samples if wrong.any()])
    doubt, wrong = np.concatenate(samples, axis=1)
    bins = np.digitize(doubt, [0.05, 0.15, 0.3])
    cells = [f"{doubt[bins == index].mean():.0%} → {wrong[bins == index].mean():.0%}" for index in range(4)]
    return [name, f"{auroc:.2f}", f"{doubt.mean():.1%} → {wrong.mean():.1%}", *cells]


def main(count: int, folders: list[Path]) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    scores = np.reshape(in_processes(run_condition, [(name, s) for name in CONDITIONS for s in seeds]), (-1, count, 2))
    rows = [
        [name, f"{values[:, 0].mean():.1f}", f"{values[:, 0].max():.1f}", f"{values[:, 1].mean():.2f}"]
        for name, values in zip(CONDITIONS, scores, strict=True)
    ]
    print_table("Other scenes", ["Condition", "Mean error, %", "Worst, %", "Dice of class 2"], rows)

    many = range(FIRST_SEED, FIRST_SEED + 5 * count)
    rows = [doubt_row(name, in_processes(doubt_on_scene, [(name, s) for s in many])) for name in EXPERIMENTS]
    rows += [
        doubt_row(f.resolve().name, in_processes(doubt_on_file, pair_files(f / "images", f / "masks"))) for f in folders
    ]
    print_table(
        "Uncertainty: predicted → actual error", ["Set", "AUROC", "All", "< 5%", "5–15%", "15–30%", "> 30%"], rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=20, help="scenes per condition; five times this for the rest")
    parser.add_argument("--data", type=Path, nargs="+", default=[], metavar="DIR")
    arguments = parser.parse_args()
    main(arguments.count, arguments.data)
