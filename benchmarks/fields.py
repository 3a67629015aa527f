"""One click, suggestions and scribbles on real images from many fields, beside baselines that see the same colours.

python benchmarks/fields.py DIR [DIR ...] [--count 4] [--lesions DIR ...]

Each DIR has images/ and masks/ with matching names; in a mask, 0 is unlabelled. In a lesion set, class 2 is one object.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import in_processes, pair_files, print_table, read_pair
from scipy import ndimage
from sklearn.cluster import KMeans

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scribbles import simulate_scribbles
from mfseg.measure.scores import find_wrong_pixels

COLUMNS = ["One click", "Best of four", "k-means", "Scribbles", "Forest"]
CALIBRATION = ["One click: predicted error", "actual", "Scribbles: predicted error", "actual", "Classes that scale"]


def segment_by_blurred_kmeans(image: Array, n_classes: int) -> Array:
    sigma = np.sqrt(image[..., 0].size) / 100
    blurred = ndimage.gaussian_filter(image.astype(np.float32), (sigma, sigma, 0))
    pixels = blurred.reshape(-1, image.shape[-1])
    kmeans = KMeans(n_classes, n_init=3, random_state=0).fit(pixels[::9])
    return 1 + kmeans.predict(pixels).reshape(image.shape[:2])


def measure_errors(result: mfseg.Result, truth: Array) -> list[float]:
    """Return the error that a result predicts for itself, and its actual error."""
    is_wrong = find_wrong_pixels(mfseg.score(result.labels, truth))
    return [result.uncertainty[truth > 0].mean(), is_wrong[truth > 0].mean()]


def score_field_image(image_path: Path, mask_path: Path, seed: int) -> list[float]:
    """Return one image's figures, in the order of `COLUMNS` and then `CALIBRATION`."""
    image, truth = read_pair(image_path, mask_path)
    n_classes = int(truth.max())
    scribbles = simulate_scribbles(truth, seed)
    suggestions = mfseg.suggest(image, n_classes, channel_axis=-1)
    taught = mfseg.segment(image, n_classes, scribbles=scribbles, channel_axis=-1)
    forest_labels = mfseg.segment_with_rival("skimage-forest", image, n_classes, scribbles=scribbles, channel_axis=-1)

    def measure_dice(labels: Array) -> float:
        return mfseg.score(labels, truth).mean_dice

    return [
        measure_dice(suggestions[0].labels),
        max(measure_dice(suggestion.labels) for suggestion in suggestions),
        measure_dice(segment_by_blurred_kmeans(image, n_classes)),
        measure_dice(taught.labels),
        measure_dice(forest_labels),
        *measure_errors(suggestions[0], truth),
        *measure_errors(taught, truth),
        mfseg.estimate(image, truth, channel_axis=-1).scaling_holds.mean(),
    ]


def score_lesion_image(image_path: Path, mask_path: Path, seed: int) -> list[float]:
    """Return the lesion's Dice with `outline` on, auto and off."""
    image, truth = read_pair(image_path, mask_path)
    scribbles = simulate_scribbles(truth, seed)
    dice = []
    for outline in ("on", "auto", "off"):
        result = mfseg.segment(image, scribbles=scribbles, channel_axis=-1, outline=outline)
        dice.append(mfseg.score(result.labels, truth).dice[1])
    return dice


def average_by_set(score_image: Callable[..., list[float]], folders: list[Path], count: int) -> dict[str, Array]:
    """Return the mean figures of the first `count` images of each set, and the mean over the sets."""
    set_names = []
    jobs = []
    for folder in folders:
        for seed, pair in enumerate(pair_files(folder / "images", folder / "masks")[:count]):
            set_names.append(folder.name)
            jobs.append((*pair, seed))
    figures = np.array(in_processes(score_image, jobs))
    means = {name: figures[np.array(set_names) == name].mean(axis=0) for name in dict.fromkeys(set_names)}
    return {**means, "**mean**": np.mean(list(means.values()), axis=0)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="*", metavar="DIR")
    parser.add_argument("--count", type=int, default=4, help="images of each set")
    parser.add_argument("--lesions", type=Path, nargs="+", default=[], metavar="DIR")
    options = parser.parse_args()
    if options.folders:
        means = average_by_set(score_field_image, options.folders, options.count)
        rows = [[name, *map("{:.2f}".format, figures[: len(COLUMNS)])] for name, figures in means.items()]
        print_table("Mean Dice", ["Set", *COLUMNS], rows)
        shares = [f"{share:.0%}" for share in means["**mean**"][len(COLUMNS) :]]
        print_table("Calibration and scaling, over all sets", CALIBRATION, [shares])
    if options.lesions:
        means = average_by_set(score_lesion_image, options.lesions, 100)
        rows = [[name, *map("{:.2f}".format, dice)] for name, dice in means.items()]
        print_table("Dice of a lesion", ["Set", "Outline on", "Auto", "Off"], rows)
