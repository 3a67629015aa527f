"""Maps of c1 and c2: the estimator of a class, over a Gaussian window round each site."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mfseg._jit import Array
from mfseg.image.grids import enlarge, pool
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur_known
from mfseg.multifractal.amplitudes import as_planes, log_distance, map_covariance_change
from mfseg.multifractal.flat import find_flat_sites
from mfseg.multifractal.laws import LabelledImage
from mfseg.multifractal.slopes import Region, Scales, list_lags, weigh_steps

_WINDOW_SIGMAS = 4  # a window's width, in σ
_SMOOTHEST = 1.45  # c1; a smoother Gaussian field would show a c2 of −0.01 or more


@dataclass(frozen=True, eq=False)
class LocalScaling:
    """c1 and c2 round each pixel. They describe the image only where it scales: see `Estimate.scaling_holds`.

    Attributes
    ----------
    c1, c2 : float32 maps of the image's shape; NaN where it was not analysed or is saturated or flat. c2 ≤ 0,
        and it is also NaN where c1 is over 1.45, since a field so smooth would look multifractal.
    window : the window's width in pixels.
    scales : the scales that they were measured over.
    """

    c1: Array = field(repr=False)
    c2: Array = field(repr=False)
    window: float
    scales: tuple[int, int]


def get_narrowest_window(scales: Scales) -> int:
    """Return the fewest pixels that a window may be wide, which are eight sites of the finest scale."""
    return 8 * 2 ** scales[0]


def map_exponents(prepared: PreparedImage, whole: LabelledImage, scales: Scales, window: float) -> LocalScaling:
    """Return the maps of an image. `whole` is that image with every analysed pixel in class 1."""
    region = whole.cut_region(1, cropped=False)
    c1 = np.full(prepared.valid.shape, np.nan, np.float32)
    c2 = c1.copy()
    if scales[1] in region.amplitudes:
        planes = as_planes(c1, prepared).shape
        sigma = window / _WINDOW_SIGMAS
        as_planes(c1, prepared)[:] = _map_c1(region, scales, sigma, planes)
        as_planes(c2, prepared)[:] = np.minimum(_map_c2(region, scales, sigma, planes), 0)
    left_out = ~prepared.valid | find_flat_sites(prepared, prepared.lattice(1))
    c2[left_out | (c1 > _SMOOTHEST)] = np.nan
    c1[left_out] = np.nan
    return LocalScaling(c1, c2, window, scales)


def _map_c1(region: Region, scales: Scales, sigma: float, shape: tuple[int, ...]) -> Array:
    """Return the local slope of the mean log-amplitude against ln 2^j, on (planes, rows, columns) pixels."""
    finest, coarsest = scales
    weights = weigh_steps(np.log(2) * np.arange(finest, coarsest + 1))
    c1 = np.zeros(shape, np.float32)
    for scale, weight in enumerate(weights, finest):
        c1 += weight * _smooth(region.rises[scale], 2 ** (scale + 1), sigma, region.plane_step, shape)
    return c1


def _map_c2(region: Region, scales: Scales, sigma: float, shape: tuple[int, ...]) -> Array:
    """Return the local slope of the covariance of the finest log-amplitude against the logarithm of the distance."""
    lags = list_lags(scales)
    site_size = 2 ** scales[0]
    amplitude = region.amplitudes[scales[0]]
    c2 = np.zeros(shape, np.float32)
    for lag, weight in zip(lags[:-1], weigh_steps(log_distance(lags * site_size)), strict=True):
        down, across = (pool(map_covariance_change(amplitude, lag, axis), 2) for axis in (1, 2))
        changes = (np.fmin(down, across) + np.fmax(down, across)) / 2  # the mean of those that are known
        c2 += weight * _smooth(changes, 2 * site_size, sigma, region.plane_step, shape)
    return c2


def _smooth(sites: Array, site_size: int, sigma: float, plane_step: float, shape: tuple[int, ...]) -> Array:
    """Return the Gaussian mean of a map's known sites, on pixels. `site_size` and `sigma` are in pixels."""
    smoothed = blur_known(sites, (sigma / plane_step, sigma / site_size, sigma / site_size))
    return enlarge(smoothed, site_size, shape)
