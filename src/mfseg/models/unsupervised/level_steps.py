"""Whether a field steps between distinct levels, as the brightness of two phases does, or only drifts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.image.projections import sample_pairs

_LAG = 4  # sites between the pairs that show a step; it is beyond the reach of the filters and the smoothing
_LEAST_SHARE = 0.015  # of the sites, that a level must have
_MOST_SPLITS = 3
_STEP_ALLOWANCE = 1.25  # the factor on the step between neighbours, which a blurred border makes too small
_SPLIT_ALLOWANCE = 0.25  # is added to each value's gain from a split, so that even a bell curve is split, and measured


def measure_widest_step(field: Array, valid: Array, n_classes: int) -> float:
    """Return the largest step between two levels of a field, in standard deviations within the levels.

    The sorted values are split into levels, one split at a time: with several levels, each side of the first split is
    itself mixed. A slow drift also has levels that lie far apart, so a step counts only as far as nearby sites on its
    two sides differ.
    """
    values = np.sort(field[valid]).astype(float)
    near, far = sample_pairs(field[None], valid, _LAG)
    smallest_level = max(4, int(_LEAST_SHARE * len(values)))
    levels = [values]
    widest = 0.0
    for _ in range(min(n_classes - 1, _MOST_SPLITS)):
        gains, positions = zip(*(_find_best_split(level, smallest_level) for level in levels), strict=True)
        best = int(np.argmax(gains))
        if gains[best] <= 0:
            break
        levels[best : best + 1] = np.split(levels[best], [positions[best]])

        medians, spread = _describe_levels(levels)
        for gap, upper_level in zip(np.diff(medians), levels[1:], strict=True):
            threshold = upper_level[0]
            crosses = (near >= threshold) != (far >= threshold)
            if crosses.any():
                neighbour_step = np.median(np.abs(near - far)[crosses])
                widest = max(widest, min(gap, _STEP_ALLOWANCE * neighbour_step) / spread)
    return widest


def _describe_levels(levels: Sequence[Array]) -> tuple[Array, float]:
    """Return the median of each set of sorted values, and a robust standard deviation within the sets."""
    quantiles = np.array([0.16, 0.5, 0.84])  # those of a bell curve lie one standard deviation apart
    lows, medians, highs = np.array([level[(len(level) * quantiles).astype(int)] for level in levels]).T
    variances = ((highs - lows) / 2) ** 2
    spread = np.sqrt(np.average(variances, weights=[len(level) for level in levels]))
    return medians, float(spread + 1e-6)


def _find_best_split(values: Array, smallest: int) -> tuple[float, int]:
    """Return the gain in log-likelihood from two groups in place of one, and how many sorted values the first has.

    The groups are Gaussians with one variance. If the first has the share q, and the split explains the share R² of
    the variance, each value gains q ln q + (1 − q) ln(1 − q) − ½ ln(1 − R²). The terms in q let a small, distinct
    group beat a cut through the middle of a large one.
    """
    count = len(values)
    if count <= 2 * smallest or values[0] == values[-1]:
        return 0.0, 0
    centred = values - values.mean()
    sizes = np.arange(smallest, count - smallest)
    shares = sizes / count
    sums_below = centred.cumsum()[sizes - 1]
    explained = sums_below**2 / (sizes * (count - sizes)) / centred.var()
    entropies = -shares * np.log(shares) - (1 - shares) * np.log1p(-shares)
    gains = -entropies - 0.5 * np.log(np.maximum(1 - explained, 1e-9))
    return float(count * (gains.max() + _SPLIT_ALLOWANCE)), int(sizes[gains.argmax()])
