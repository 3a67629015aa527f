"""How often one click takes an image for a cascade, on generated families of which only the last is one.

python scripts/dev.py python scripts/check_cascades.py [COUNT [FIRST_SEED]]

The thresholds in models/unsupervised/cascades.py lie just beyond what the cascades give.
"""

from __future__ import annotations

import sys

import numpy as np
from scipy import ndimage
from specimens import specimen

import mfseg
from mfseg._jit import Array
from mfseg.baselines.scenes import make_disc_layout, make_random_walk


def _smooth(rng: np.random.Generator, side: int, sigma: float) -> Array:
    field = ndimage.gaussian_filter(rng.standard_normal((side, side)), sigma)
    return np.asarray(field / field.std())


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _two_phases(rng: np.random.Generator) -> Array:
    field = _smooth(rng, int(rng.choice([192, 256, 384, 512])), _log_uniform(rng, 2.5, 30))
    return np.asarray(1 + (field > np.quantile(field, rng.choice([0.5, rng.uniform(0.2, 0.8)]))), np.uint8)


def phases(seed: int) -> tuple[Array, Array]:
    """Two grey levels of any width and contrast, with sharp or soft borders, some under uneven light."""
    rng = np.random.default_rng([seed, 1])
    side = len(truth := _two_phases(rng))
    step = _log_uniform(rng, 2, 20) * ndimage.gaussian_filter(truth * 1.0, rng.choice([0, 0, 0.7, 1.5]))
    light = rng.choice([0, 0, 0.1]) * np.ptp(step) * _smooth(rng, side, side / 4)
    return _eight_bits(step + light + _smooth(rng, side, rng.choice([0.3, 1, 1.5]))), truth


def grains(seed: int) -> tuple[Array, Array]:
    """Two sizes or contrasts of grain at one grey level, some on a gradient."""
    rng = np.random.default_rng([seed, 2])
    side, size = int(rng.choice([256, 384, 512])), _log_uniform(rng, 0.5, 2)
    truth = make_disc_layout((side, side), [(0.5, 0.5, rng.uniform(0.2, 0.4))])
    larger, stronger = ((2, 1), (1, 2.5), (2, 2))[rng.integers(3)]
    image = np.where(truth == 1, _smooth(rng, side, size), stronger * _smooth(rng, side, larger * size))
    return _eight_bits(image + rng.choice([0, 3, 10]) * np.linspace(0, 1, side)), truth


def cascades(seed: int) -> tuple[Array, Array]:
    """Two multifractal random walks that differ in c2, half of them through a camera."""
    rng = np.random.default_rng([seed, 3])
    side = int(rng.choice([256, 256, 512]))
    truth = make_disc_layout((side, side), [(0.5, 0.5, rng.uniform(0.2, 0.35))])
    c2 = rng.permutation([-rng.uniform(0.005, 0.04), -rng.uniform(0.08, 0.2)])
    image = make_random_walk(truth, list(c2), seed, rng.uniform(0.35, 0.8))
    if rng.random() < 0.5:
        return image, truth
    image = ndimage.gaussian_filter(image / image.std(), rng.uniform(0, 1))
    return _eight_bits(rng.normal(image, rng.choice([0, 0.005, 0.02]))), truth


def _eight_bits(image: Array) -> Array:
    return np.asarray(np.interp(image, (image.min(), image.max()), (5, 250)).round(), np.uint8)


def main(count: int = 60, first_seed: int = 0) -> None:
    for family in (phases, grains, specimen, cascades):
        by_c2, errors = [], []
        for image, truth in map(family, range(first_seed, first_seed + count)):
            result = mfseg.segment(image, int(truth.max()), channel_axis=-1 if image.ndim == 3 else None, n_iter=60)
            by_c2.append(result.model == "multifractality")
            errors.append(mfseg.score(result.labels, truth).error)
        print(f"{family.__name__}: {np.mean(by_c2):.0%} divided by c2, mean error {np.mean(errors):.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
