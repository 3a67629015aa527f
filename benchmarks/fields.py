"""One click, suggestions and scribbles on real images from many fields, beside baselines that see the same colours.

python benchmarks/fields.py DIR [DIR ...] [--count 4] [--lesions DIR ...]

Each DIR has images/ and masks/ with matching names; in a mask, 0 is unlabelled. In a lesion set, class 2 is one object.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import in_processes, pair_files, print_table
from scipy import ndimage
from sklearn.cluster import KMeans

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scribbles import simulate_scribbles
from mfseg.io.masks.reading import read_labels
from mfseg.measure.scores import find_wrong_pixels

COLUMNS = ["One click", "Best of four", "k-means", "Scribbles", "Forest"]
CALIBRATION = ["One click: predicted error", "actual", "Scribbles: predicted error", "actual", "Classes that scale"]


def blurred_kmeans(image: Array, count: int) -> Array:
    sigma = np.sqrt(image[..., 0].size) / 100
    pixels = ndimage.gaussian_filter(image.astype(np.float32), (sigma, sigma, 0)).reshape(-1, image.shape[-1])
    return 1 + KMeans(count, n_init=3, random_state=0).fit(pixels[::9]).predict(pixels).reshape(image.shape[:2])


def errors(result: mfseg.Result, truth: Array) -> list[float]:
    wrong = find_wrong_pixels(mfseg.score(result.labels, truth))
    return [result.uncertainty[truth > 0].mean(), wrong[truth > 0].mean()]


def run_field(image_path: Path, mask_path: Path, seed: int) -> list[float]:
    image, truth = np.atleast_3d(np.asarray(mfseg.read_image(image_path))), read_labels(mask_path)
    count, scribbles = int(truth.max()), simulate_scribbles(truth, seed)
    offered = mfseg.suggest(image, count, channel_axis=-1)
    taught = mfseg.segment(image, count, scribbles=scribbles, channel_axis=-1)
    forest = mfseg.segment_with_rival("skimage-forest", image, count, scribbles=scribbles, channel_axis=-1)
    others = [blurred_kmeans(image, count), taught.labels, forest]
    *suggested, rival, ours, theirs = (
        mfseg.score(labels, truth).mean_dice for labels in [r.labels for r in offered] + others
    )
    scaling = mfseg.estimate(image, truth, channel_axis=-1).scaling_holds.mean()
    return [
        suggested[0],
        max(suggested),
        rival,
        ours,
        theirs,
        *errors(offered[0], truth),
        *errors(taught, truth),
        scaling,
    ]


def run_lesion(image_path: Path, mask_path: Path, seed: int) -> list[float]:
    image, truth = np.atleast_3d(np.asarray(mfseg.read_image(image_path))), read_labels(mask_path)
    options = {"scribbles": simulate_scribbles(truth, seed), "channel_axis": -1}
    return [
        mfseg.score(mfseg.segment(image, outline=way, **options).labels, truth).dice[1] for way in ("on", "auto", "off")
    ]


def means_of(run: Callable[..., list[float]], folders: list[Path], count: int) -> dict[str, Array]:
    jobs = [
        (folder.name, (*pair, seed))
        for folder in folders
        for seed, pair in enumerate(pair_files(folder / "images", folder / "masks")[:count])
    ]
    names, values = np.array([name for name, _ in jobs]), np.array(in_processes(run, [job for _, job in jobs]))
    means = {name: values[names == name].mean(axis=0) for name in dict.fromkeys(names)}
    return {**means, "**mean**": np.mean(list(means.values()), axis=0)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="*", metavar="DIR")
    parser.add_argument("--count", type=int, default=4, help="images of each set")
    parser.add_argument("--lesions", type=Path, nargs="+", default=[], metavar="DIR")
    asked = parser.parse_args()
    if asked.folders:
        found = means_of(run_field, asked.folders, asked.count)
        print_table(
            "Mean Dice", ["Set", *COLUMNS], [[name, *(f"{v:.2f}" for v in row[:5])] for name, row in found.items()]
        )
        print_table(
            "Calibration and scaling, over all sets", CALIBRATION, [[f"{value:.0%}" for value in found["**mean**"][5:]]]
        )
    if asked.lesions:
        rows = [[name, *(f"{v:.2f}" for v in row)] for name, row in means_of(run_lesion, asked.lesions, 100).items()]
        print_table("Dice of a lesion", ["Set", "Outline on", "Auto", "Off"], rows)
