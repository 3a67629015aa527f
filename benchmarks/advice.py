"""Do strokes at the places of "Where next?" help more than strokes at random places?

python benchmarks/advice.py [--count 12] [--data FOLDER ...]

Each image starts with one dab a class and gets more, one at a time, of whichever class is true there.
Without --data the images are synthetic. A FOLDER holds images/ and masks/ with matching names.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from common import dabs, in_processes, pair_files, paper_scene, print_table

import mfseg
from mfseg._jit import Array
from mfseg.api.segmenting import iterate_prepared
from mfseg.image.prepared import prepare
from mfseg.io.masks.reading import read_labels
from mfseg.models.supervised.advice import find_places_to_paint

ADDED = 6
SIDE = 384  # real images are cropped to this


def load(scene: tuple[str, int] | tuple[Path, Path]) -> tuple[Array, Array]:
    if isinstance(scene[0], str):
        image, truth = paper_scene(*scene)
        return image[..., None], truth
    image, truth = np.ma.atleast_3d(mfseg.read_image(scene[0])), read_labels(scene[1])
    middle = tuple(slice(max(size - SIDE, 0) // 2, max(size - SIDE, 0) // 2 + SIDE) for size in truth.shape)
    truth = truth[middle]
    return image[middle], np.searchsorted(np.unique(truth[truth > 0]), truth, "right").astype(np.uint8)


def trial(scene: tuple[str, int] | tuple[Path, Path], seed: int) -> list[float] | None:
    """Mean Dice at the start, after advised dabs and after random ones; None if there is only one class."""
    image, truth = load(scene)
    if truth.max() < 2:
        return None
    settings = mfseg.Settings(int(truth.max()), n_iter=60)  # as the widget updates after a stroke
    prepared, rng = prepare(image, settings, None, -1), np.random.default_rng(seed)
    radius, (rows, columns) = max(min(truth.shape) // 48, 3), np.indices(truth.shape)

    def segment(strokes: Array) -> mfseg.Result:
        *_, last = iterate_prepared(prepared, settings, strokes, None)
        return last.result()

    def dab(strokes: Array, place: Array | None = None) -> None:
        if place is None:
            place = rng.choice(np.argwhere((truth > 0) & (strokes == 0)))
        label = truth[tuple(place)]
        strokes[(np.hypot(rows - place[0], columns - place[1]) <= radius) & (truth == label)] = label

    advised = dabs(truth, 1, radius)
    random = advised.copy()
    first = latest = segment(advised)
    for _ in range(ADDED):
        dab(advised, next(iter(find_places_to_paint(latest.uncertainty * (truth > 0), advised, 1)), None))
        dab(random)
        latest = segment(advised)
    return [mfseg.score(result.labels, truth).mean_dice for result in (first, latest, segment(random))]


def summary(name: str, dice: Array) -> list[str]:
    gain = dice[:, 1] - dice[:, 2]
    error = gain.std(ddof=1) / np.sqrt(len(gain)) if len(gain) > 1 else np.nan
    means = (f"{mean:.3f}" for mean in dice.mean(axis=0))
    return [name, *means, f"{gain.mean():+.3f} ± {error:.3f}", f"{np.count_nonzero(gain > 0)} of {len(gain)}"]


def main(count: int, folders: list[Path]) -> None:
    sets = {
        folder.name: [pair for pair in pair_files(folder / "images", folder / "masks") if pair[1]][:count]
        for folder in folders
    } or {name: [(name, seed) for seed in range(count)] for name in ("k2", "k3")}
    names, scenes = zip(*((name, scene) for name, found in sets.items() for scene in found), strict=True)
    outcomes = in_processes(trial, [(scene, seed) for seed, scene in enumerate(scenes)])
    kept = np.array([name for name, dice in zip(names, outcomes, strict=True) if dice])
    dice = np.array([dice for dice in outcomes if dice])
    rows = [summary(name, dice[kept == name]) for name in dict.fromkeys(kept)] + [summary("all", dice)]
    columns = ["Set", "Start", "Advised", "Random", "Gain ± standard error", "Advice wins"]
    print_table(f"Mean Dice after {ADDED} more dabs", columns, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=12, help="images in each set")
    parser.add_argument("--data", type=Path, nargs="+", default=[])
    asked = parser.parse_args()
    main(asked.count, asked.data)
