"""What a single voxel's level says about its class. A volume's sites are too large for its thinnest structures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.image.grids import local_mean
from mfseg.image.prepared import Picture

N_SHADES = 24
_DENOISING = 0.6  # σ in voxels
_FLOOR = 0.01


def _levels(picture: Picture) -> Array:
    return local_mean(picture.grey, picture.lattice(1).sigmas(_DENOISING))


def learn_shades(examples: Sequence[tuple[Picture, Array]], n_classes: int) -> Array | None:
    """(1 + K, N_SHADES): where each shade ends, then its log-odds for each class. None unless all are painted."""
    labels = np.concatenate([strokes[strokes > 0] for _, strokes in examples])
    if len(np.unique(labels)) < n_classes:
        return None
    levels = np.concatenate([_levels(picture)[strokes > 0] for picture, strokes in examples])
    ends = np.quantile(levels, np.arange(1, N_SHADES + 1) / N_SHADES)
    shades = np.searchsorted(ends[:-1], levels)
    counts = np.array([np.bincount(shades[labels == label], minlength=N_SHADES) for label in range(1, n_classes + 1)])
    shares = counts / counts.sum(axis=1, keepdims=True)
    chances = ndimage.gaussian_filter1d(shares, 1) + 1e-9
    chances /= chances.sum(axis=0)
    skill = max(((shares * chances).sum() - 1) / (n_classes - 1), 0)
    return np.vstack([ends, skill**2 * np.log(chances + _FLOOR)])


def weigh_by_shades(probabilities: Array, picture: Picture, shades: Array, trust: float) -> None:
    """Multiply (K, *voxels) probabilities, in place, by the odds of each voxel's shade."""
    ends, gains = shades[0, :-1].astype(np.float32), np.exp(trust * shades[1:].clip(-30, 30)).astype(np.float32)
    for index, plane in enumerate(_levels(picture)):
        probabilities[:, index] *= gains[:, np.searchsorted(ends, plane)]
