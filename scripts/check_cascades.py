"""Measure how often one click takes an image for a cascade, on generated families of which only the last is one.

python scripts/dev.py python scripts/check_cascades.py [COUNT [FIRST_SEED]]

The limits in models/unsupervised/cascades.py lie just beyond what the cascades give.
"""

from __future__ import annotations

import sys

import numpy as np
from scipy import ndimage
from specimens import specimen

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import make_disc_layout, make_random_walk


def draw_smooth_noise(rng: np.random.Generator, side: int, sigma: float) -> Array:
    """Return a square of blurred white noise with a standard deviation of 1."""
    field = ndimage.gaussian_filter(rng.standard_normal((side, side)), sigma)
    return np.asarray(field / field.std())


def draw_log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def round_to_eight_bits(image: Array) -> Array:
    """Return the image stretched over most of the range of 8 bits, so that nothing is clipped."""
    stretched = np.interp(image, (image.min(), image.max()), (5, 250))
    return np.asarray(stretched.round(), np.uint8)


def make_phases(seed: int) -> tuple[Array, Array]:
    """Return two grey levels of any width and contrast, and their labels. Some have soft borders or uneven light."""
    rng = np.random.default_rng([seed, 1])
    side = int(rng.choice([192, 256, 384, 512]))
    layout = draw_smooth_noise(rng, side, draw_log_uniform(rng, 2.5, 30))
    dark_share = rng.choice([0.5, rng.uniform(0.2, 0.8)])
    truth = np.asarray(1 + (layout > np.quantile(layout, dark_share)), np.uint8)

    contrast = draw_log_uniform(rng, 2, 20)
    levels = contrast * ndimage.gaussian_filter(truth.astype(float), rng.choice([0, 0, 0.7, 1.5]))
    light = rng.choice([0, 0, 0.1]) * np.ptp(levels) * draw_smooth_noise(rng, side, side / 4)
    noise = draw_smooth_noise(rng, side, rng.choice([0.3, 1, 1.5]))
    return round_to_eight_bits(levels + light + noise), truth


def make_grains(seed: int) -> tuple[Array, Array]:
    """Return two sizes or contrasts of grain at one grey level, and their labels. Some lie on a gradient."""
    rng = np.random.default_rng([seed, 2])
    side = int(rng.choice([256, 384, 512]))
    grain_size = draw_log_uniform(rng, 0.5, 2)
    truth = make_disc_layout((side, side), [(0.5, 0.5, rng.uniform(0.2, 0.4))])
    size_ratio, contrast_ratio = ((2, 1), (1, 2.5), (2, 2))[rng.integers(3)]
    ground = draw_smooth_noise(rng, side, grain_size)
    disc = contrast_ratio * draw_smooth_noise(rng, side, size_ratio * grain_size)
    gradient = rng.choice([0, 3, 10]) * np.linspace(0, 1, side)
    return round_to_eight_bits(np.where(truth == 1, ground, disc) + gradient), truth


def make_cascades(seed: int) -> tuple[Array, Array]:
    """Return two multifractal random walks that differ in c2, and their labels. Half are seen through a camera."""
    rng = np.random.default_rng([seed, 3])
    side = int(rng.choice([256, 256, 512]))
    truth = make_disc_layout((side, side), [(0.5, 0.5, rng.uniform(0.2, 0.35))])
    c2 = rng.permutation([-rng.uniform(0.005, 0.04), -rng.uniform(0.08, 0.2)])
    image = make_random_walk(truth, list(c2), seed, rng.uniform(0.35, 0.8))
    if rng.random() < 0.5:
        return image, truth
    blurred = ndimage.gaussian_filter(image / image.std(), rng.uniform(0, 1))
    noisy = rng.normal(blurred, rng.choice([0, 0.005, 0.02]))
    return round_to_eight_bits(noisy), truth


FAMILIES = {"phases": make_phases, "grains": make_grains, "specimen": specimen, "cascades": make_cascades}


def main(count: int = 60, first_seed: int = 0) -> None:
    for name, make_image in FAMILIES.items():
        by_c2 = []
        errors = []
        for seed in range(first_seed, first_seed + count):
            image, truth = make_image(seed)
            channel_axis = -1 if image.ndim == 3 else None
            result = mfseg.segment(image, int(truth.max()), channel_axis=channel_axis, n_iter=60)
            by_c2.append(result.model == "multifractality")
            errors.append(mfseg.score(result.labels, truth).error)
        print(f"{name}: {np.mean(by_c2):.0%} divided by c2, mean error {np.mean(errors):.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
