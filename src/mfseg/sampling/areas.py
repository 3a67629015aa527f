"""How sensitive each class's area is to a bias of the model. This is no confidence interval: see measure/points.py."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import sample_labelled_sites

_SAMPLE_SIZE = 40_000
_LOG_ODDS_SHIFT = 2.3  # a factor of ten; it was chosen, not fitted


def compute_area_intervals(probabilities: Array, labels: Array, area: Array) -> Array:
    """Return the (K, 2) least and greatest areas, in pixels, given (K, *pixels) probabilities and the (K,) areas.

    Errors are far from independent, since a border is misplaced, or a texture is misread, as a whole. So each bound is
    the expected area if the odds of the class were wrong at every pixel by the same factor g: Σ g p / (1 + (g − 1) p).
    """
    pixels = sample_labelled_sites(labels, _SAMPLE_SIZE)
    chances = probabilities.reshape(len(area), -1).take(pixels, axis=1).astype(float)
    if len(area) > 1:
        # Doubt that is even over all pixels is about the whole division, and says nothing about one class's area.
        even_doubt = 0.99 * np.quantile(chances, 0.02, axis=1).min()
        chances = np.maximum(chances - even_doubt, 0)
    chances /= chances.sum(axis=0)

    def expect_areas(factor: float) -> Array:
        shifted = factor * chances / (1 + (factor - 1) * chances)
        return np.asarray(shifted.mean(axis=1) * area.sum())

    least = np.clip(np.floor(expect_areas(np.exp(-_LOG_ODDS_SHIFT))), 0, area)
    greatest = np.clip(np.ceil(expect_areas(np.exp(_LOG_ODDS_SHIFT))), area, area.sum())
    return np.stack([least, greatest], axis=1).astype(area.dtype)
