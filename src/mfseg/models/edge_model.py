"""Models whose Potts prior weakens across the image's edges, so that small objects survive it."""

from __future__ import annotations

from typing import NamedTuple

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

BETA = (0.2, 1.3, 1.3)  # the granularity: across levels, and within each of the two
N_LEVELS = len(BETA) - 1

# The weight of the log-odds at each level. It is below 1 because pooling has already counted a site's neighbours once.
FINE_WEIGHT = 0.5
_COARSE_WEIGHT = 0.7

_ENOUGH_SITES = {2: 100**2, 3: 32**3}  # in a plane, and in a volume
_WINDOW_SIGMA = 1.5  # sites, over which the log-odds are regressed on the level
_DETAIL_SIGMA = 0.7  # pixels
_DETAIL_GAIN = 1.1


def choose_edge_site_size(prepared: PreparedImage, scales: tuple[int, int]) -> int:
    """Return the width of a site in pixels: the usual one, or half of it in an image that would have few sites."""
    size = get_site_size(scales)
    n_sites = np.prod(prepared.lattice(size).shape)
    if scales[0] == 1 and n_sites <= _ENOUGH_SITES[prepared.valid.ndim]:
        return size // 2
    return size


class _Levels(NamedTuple):
    """The grey levels of an image, in the form that `EdgeModel._compute_pixel_probabilities` needs."""

    site: Array  # the mean of each site
    mean: Array  # of the pixels in a window round each site
    variance: Array  # of the same pixels
    detail: Array  # what each pixel adds to the interpolated means of the sites


def _measure_levels(grey: Array, lattice: Lattice) -> _Levels:
    """Split the grey image into the levels of its sites and the detail within them."""
    site = pool(grey, lattice.factors)
    mean = lattice.smooth(site, _WINDOW_SIGMA)
    mean_square = lattice.smooth(pool(grey * grey, lattice.factors), _WINDOW_SIGMA)
    variance = np.maximum(mean_square - mean**2, 0) + 1e-4
    filled = np.nan_to_num(np.where(np.isnan(site), mean, site))
    detail = np.nan_to_num(grey - enlarge(filled, lattice.factors, grey.shape), copy=False)
    return _Levels(site, mean, variance, blur(detail, lattice.at(1).sigmas(_DETAIL_SIGMA)))


class EdgeModel(SiteModel):
    """A model with two levels of sites, whose neighbours bind less the more their colours differ."""

    def __init__(self, space: ScaleSpace, settings: Resolved, edges: Edges) -> None:
        super().__init__(space, settings)
        self.lattice = edges.lattice
        self.granularity = np.array(BETA)
        self._valid = edges.valid
        fine_weights = edges.compute_potts_weights()
        # A coarse link spans two fine ones.
        coarse_weights = np.square(pool(fine_weights, (2,) * edges.valid.ndim))
        coarse_weights *= find_links(pool_any(edges.valid, 2))
        self.pair_weights = [frame_weights(fine_weights), frame_weights(coarse_weights)]

    def _spread_over_levels(self, odds: Array) -> list[Array]:
        """Return the evidence of each level, given the (K, *sites) log-odds of the finest."""
        return [odds * np.float32(FINE_WEIGHT), pool_valid(odds, self._valid) * np.float32(_COARSE_WEIGHT)]

    def _compute_pixel_probabilities(self, odds: Array) -> Array:
        """Return (K, *pixels) probabilities, given (K, *sites) log-odds o.

        Within a site, a pixel leans to the class that its own grey level g suggests. Its log-odds are o + b (g − ḡ),
        where ḡ is the level of the sites, and b = cov(o, g) / var(g) is the slope in a window round the site. This is
        much like the guided filter of He, Sun and Tang, IEEE Trans. Pattern Analysis and Machine Intelligence 35, 2013.
        """
        grey = self._space.prepared.grey
        lattice = self.lattice
        if grey.ndim == 2:
            levels = self._space.once(("levels", lattice.size), lambda: _measure_levels(grey, lattice))
        else:  # a volume cannot spare the memory to keep them for the next stroke
            levels = _measure_levels(grey, lattice)

        odds = np.where(self._valid, odds[1:] - odds[0], np.float32(np.nan))  # against the first class
        mean_odds = lattice.smooth(odds, _WINDOW_SIGMA)
        covariances = lattice.smooth(odds * levels.site, _WINDOW_SIGMA) - mean_odds * levels.mean
        slopes = _DETAIL_GAIN * (covariances / levels.variance)
        odds = np.where(np.isnan(odds), mean_odds, odds)
        scores = np.zeros((len(odds) + 1, *grey.shape), np.float32)

        def score_class(index: int) -> None:
            pixel_odds, pixel_slopes = enlarge(np.nan_to_num([odds[index], slopes[index]]), lattice.factors, grey.shape)
            scores[index + 1] = pixel_odds + pixel_slopes * levels.detail

        parallel_map(score_class, range(len(odds)))
        return softmax(scores)
