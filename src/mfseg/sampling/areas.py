"""How sensitive each class's area is to a bias of the model. This is no confidence interval: see measure/points.py."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import sample_labelled_sites

_SAMPLE_SIZE = 40_000
_SHIFT = 2.3  # in log-odds, so a factor of ten; set by hand


def area_intervals(probabilities: Array, labels: Array, area: Array) -> Array:
    """(K, 2) pixels. Errors are far from independent: a border is misplaced, or a texture misread, as a whole.

    So the bounds are the expected areas if the odds of a class were wrong at every pixel in the same direction.
    """
    sites = sample_labelled_sites(labels, _SAMPLE_SIZE)
    chances = probabilities.reshape(len(area), -1).take(sites, axis=1).astype(float)  # indexing would transpose memory
    # Uncertainty that is even over all pixels is about the whole split, and says nothing of one class's area.
    chances = np.maximum(chances - np.quantile(chances, 0.02, axis=1).min() * 0.99 * (len(area) > 1), 0)
    chances /= chances.sum(axis=0)
    bounds = []
    for gain in np.exp([-_SHIFT, _SHIFT]):
        bounds.append((gain * chances / (1 + (gain - 1) * chances)).mean(axis=1) * area.sum())
    return np.stack(
        [np.minimum(np.floor(bounds[0]), area), np.maximum(np.ceil(bounds[1]), area).clip(0, area.sum())], axis=1
    ).astype(area.dtype)
