"""Level and colour: the local mean of each band, and the chroma of a colour image."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image.grids import pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.smoothing import fill_gaps
from mfseg.image.units import Units

_ALIKE_RANGES = 4  # three channels whose ranges differ by more than this factor are not one colour image
_SMOOTHING = 0.5  # σ in sites


def is_colour(units: Units) -> bool:
    """Tell whether an image with these units is taken to hold red, green and blue."""
    has_three_bands = units.n_channels == 3 and len(units.bands) == 3
    return has_three_bands and max(units.spreads) < _ALIKE_RANGES * min(units.spreads)


def compute_chromas(bands: Iterable[Array], units: Units) -> list[Array]:
    """Return R − G and (R + G) / 2 − B. The three bands first get back the balance that standard units took away."""
    unit = np.mean(units.spreads)
    red, green, blue = (
        band * np.float32(spread / unit) + np.float32(offset / unit)
        for band, spread, offset in zip(bands, units.spreads, units.offsets, strict=True)
    )
    return [red - green, (red + green) / 2 - blue]


class Brightness(FeatureSource):
    """The mean of each band round a site."""

    name = "brightness"

    def halo(self, scales: tuple[int, int]) -> int:
        return 6 * 2 ** scales[0]

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        valid = pool_any(image.prepared.valid, lattice.factors)
        means = image.octaves.channel_means(lattice.size)
        return np.stack([fill_gaps(lattice.smooth(mean, _SMOOTHING), valid) for mean in means])


BRIGHTNESS = Brightness()
