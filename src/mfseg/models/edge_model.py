"""Models whose Potts prior weakens across the image's edges, so that small objects survive it."""

from __future__ import annotations

from functools import partial

import numpy as np

from mfseg._jit import Array
from mfseg._parallel import parallel_map
from mfseg.features.scale_space import ScaleSpace, get_site_size
from mfseg.image.edges import Edges, find_links
from mfseg.image.grids import enlarge, pool, pool_any, pool_valid, softmax
from mfseg.image.lattice import Lattice
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur
from mfseg.models.site_model import SiteModel
from mfseg.sampling.potts import frame_weights
from mfseg.settings import Resolved

BETA = (0.2, 1.3, 1.3)
N_LEVELS = len(BETA) - 1
FINE_WEIGHT = 0.5  # of the log-odds at the finest level: pooling has already counted a site's neighbours once
_COARSE_WEIGHT = 0.7
_DETAIL_GAIN = 1.1
_ENOUGH_SITES = {2: 100**2, 3: 32**3}


def edge_site_size(prepared: PreparedImage, scales: tuple[int, int]) -> int:
    """The usual sites, or half as wide in an image that would have few."""
    size = get_site_size(scales)
    return (
        size // 2
        if scales[0] == 1 and np.prod(prepared.lattice(size).shape) <= _ENOUGH_SITES[prepared.valid.ndim]
        else size
    )


def _levels(grey: Array, lattice: Lattice) -> tuple[Array, Array, Array, Array]:
    """Each site's level, the mean and variance of the pixels around it, and what each pixel adds to the level."""
    level = pool(grey, lattice.factors)
    mean, power = lattice.smooth(level, 1.5), lattice.smooth(pool(grey * grey, lattice.factors), 1.5)
    detail = grey - enlarge(np.nan_to_num(np.where(np.isnan(level), mean, level)), lattice.factors, grey.shape)
    detail = blur(np.nan_to_num(detail, copy=False), lattice.at(1).sigmas(0.7))
    return level, mean, np.maximum(power - mean**2, 0) + 1e-4, detail


class EdgeModel(SiteModel):
    def __init__(self, space: ScaleSpace, settings: Resolved, edges: Edges) -> None:
        super().__init__(space, settings)
        self.lattice, self._valid, self.granularity = edges.lattice, edges.valid, np.array(BETA)
        fine = edges.compute_potts_weights()
        coarse = np.square(pool(fine, (2,) * len(fine))) * find_links(pool_any(edges.valid, 2))
        self.pair_weights = [frame_weights(fine), frame_weights(coarse)]

    def _spread(self, odds: Array) -> list[Array]:
        return [odds * np.float32(FINE_WEIGHT), pool_valid(odds, self._valid) * np.float32(_COARSE_WEIGHT)]

    def _sharpened(self, odds: Array) -> Array:
        """Pixel probabilities from site log-odds. Within a site, a pixel leans to the class that its level suggests."""
        grey, lattice = self._space.prepared.grey, self.lattice
        odds = np.where(self._valid, odds[1:] - odds[0], np.float32(np.nan))
        # A volume cannot spare the memory to keep these for the next stroke.
        levels = partial(_levels, grey, lattice)
        level, mean, variance, detail = (
            self._space.once(("levels", lattice.size), levels) if grey.ndim == 2 else levels()
        )
        mean_odds = lattice.smooth(odds, 1.5)
        slopes = (lattice.smooth(odds * level, 1.5) - mean_odds * mean) / variance
        odds = np.where(np.isnan(odds), mean_odds, odds)
        scores = np.zeros((len(odds) + 1, *grey.shape), np.float32)

        def fill(index: int) -> None:
            base, slope = enlarge(
                np.nan_to_num([odds[index], _DETAIL_GAIN * slopes[index]]), lattice.factors, grey.shape
            )
            scores[index + 1] = base + slope * detail

        parallel_map(fill, range(len(odds)))
        return softmax(scores)
