"""C2(j) for the plots of an `Estimate`: the variance at each scale of the log-magnitude whose mean is C1(j)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import ScaleSpace
from mfseg.image.grids import labelled_sample
from mfseg.image.pyramid import log_magnitude
from mfseg.multifractal.cumulants import class_means
from mfseg.multifractal.filters import at_exponents, variance_offsets

_SAMPLE_SIZE = 40_000  # sites


def log_magnitude_variances(space: ScaleSpace, scales: Sequence[int], labels: Array, c1: Array) -> Array:
    """(K, J) variances within the classes of these site labels, less what the filters add at each scale."""
    places = np.unravel_index(labelled_sample(labels, _SAMPLE_SIZE), labels.shape)
    logs = np.stack([_sampled_log_magnitude(space, scale, places) for scale in scales]).astype(float)
    means, squares = (class_means(logs**power, labels[places], len(c1)) for power in (1, 2))
    return np.asarray(squares - means**2 - at_exponents(variance_offsets(scales), c1).T)


def _sampled_log_magnitude(space: ScaleSpace, scale: int, places: tuple[Array, ...]) -> Array:
    """At one sample of this scale in each of these sites; NaN at the image's border."""
    own, level = space.lattice.at(1 << (scale - 1)), np.ascontiguousarray(space.octaves.level(scale))
    at = [
        (place * site + site // 2) // step
        for place, site, step in zip(places, space.lattice.factors, own.factors, strict=True)
    ]
    rows, columns = [axis for axis in range(level.ndim) if level.ndim == 2 or axis != own.thickest]
    inner = np.all([(at[axis] > 0) & (at[axis] < level.shape[axis] - 1) for axis in (rows, columns)], axis=0)
    down, across = (np.arange(-1, 2) * level.strides[axis] // level.itemsize for axis in (rows, columns))
    centres = np.ravel_multi_index(at, level.shape, mode="clip")
    # The 3×3 neighbourhoods, side by side in one strip.
    strip = level.take(down[:, None] + (centres[:, None] + across).ravel(), mode="clip")
    return np.where(inner, log_magnitude(strip, 1e-4 * space.energy_floor)[1, 1::3], np.nan)
