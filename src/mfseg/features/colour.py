"""The local mean of each channel."""

from __future__ import annotations

import numpy as np

from mfseg._jit import Array
from mfseg.features.scale_space import FeatureSource, ScaleSpace
from mfseg.image.grids import pool_any
from mfseg.image.lattice import Lattice
from mfseg.image.smoothing import fill_gaps
from mfseg.image.units import Units

_ALIKE_RANGES = 4  # three channels whose ranges differ by more than this are not one colour image


def is_colour(units: Units) -> bool:
    return units.n_channels == len(units.bands) == 3 and max(units.spreads) < _ALIKE_RANGES * min(units.spreads)


class Brightness(FeatureSource):
    name = "brightness"

    def halo(self, scales: tuple[int, int]) -> int:
        return 6 << scales[0]

    def compute(self, image: ScaleSpace, lattice: Lattice) -> Array:
        valid = pool_any(image.prepared.valid, lattice.factors)
        return np.stack(
            [fill_gaps(lattice.smooth(mean, 0.5), valid) for mean in image.octaves.channel_means(lattice.size)]
        )


BRIGHTNESS = Brightness()
