"""The log-amplitude of a region at each scale, from which c1 and c2 are both measured.

At scale j, with s = 2^(j−1) pixels, the log-amplitude is

    a_j = ½ ln(mean of (Δ_s G f)² over a site of 2s × 2s pixels),

where G is a Gaussian blur of σ = 0.7 s and Δ_s is the Laplacian with the step s. The Laplacian nearly whitens a
scale-free image, so a_j is the logarithm of the cascade plus a noise that is independent from two sites apart. The blur
keeps most sensor noise and rounding out of it. Whatever lies outside the region counts as missing.

Every array here has the shape (planes, rows, columns). A volume is measured within its best-sampled planes, since a
section through a field has the exponents of the field.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg._parallel import run_on_strips
from mfseg.image.derivatives import compute_laplacian
from mfseg.image.grids import choose_stride, pool
from mfseg.image.prepared import PreparedImage
from mfseg.image.smoothing import blur, blur_known

# Each σ is in samples of the scale that it is applied to.
_FIRST_BLUR = 0.71  # a little over 0.7, because a sampled Gaussian this narrow blurs less than a continuous one
_NEXT_BLUR = 0.58  # after a 2 × 2 mean, this gives the next scale the same blur
_ENERGY_BLUR = 0.5  # lets sites overlap, or a_j would depend on where their grid lies
# The three-point difference is too weak for fine detail, which would raise c1. These taps make up for that.
_SECOND_DERIVATIVE = np.array([-1, 10, -18, 10, -1]) / 6
_ROUNDING_FLOOR = 0.01  # times the squared grey step: a tenth of the energy that rounding adds at scale 1
_FLOAT_FLOOR = 1e-15  # the same for float32 values of about 1
FEWEST_SITES = 8  # with fewer, nothing is measured
_SAMPLE_SIZE = 20_000  # pixels


def as_planes(field: Array, prepared: PreparedImage) -> Array:
    """Return a view of a plane or volume as (planes, rows, columns)."""
    if field.ndim == 2:
        return field[None]
    return field.swapaxes(0, prepared.lattice(1).thickest)


def measure_log_amplitudes(image: Array, inside: Array, grey_step: float, differentiated: bool) -> dict[int, Array]:
    """Return a_j for each scale j that a region has room for, with NaN at the sites on its rim and beyond.

    `image` is NaN outside the region. `inside` marks the region, with its pinholes. With `differentiated`, a_j is that
    of the image's Laplacian, whose c1 is lower by 2 and whose c2 is the same.
    """
    if differentiated:
        down = ndimage.correlate1d(image, _SECOND_DERIVATIVE, axis=1, mode="constant", cval=np.nan)
        image = down + ndimage.correlate1d(image, _SECOND_DERIVATIVE, axis=2, mode="constant", cval=np.nan)
    # Without a floor, the plateaus that rounding leaves would have a log-amplitude of minus infinity.
    floor = _ROUNDING_FLOOR * grey_step**2 + _FLOAT_FLOOR

    amplitudes: dict[int, Array] = {}
    level = blur_known(image, _FIRST_BLUR)
    while True:
        inside = _halve_mask(inside)
        clear = _erode_mask(inside)  # nearer the rim, the blur is one-sided
        if np.count_nonzero(clear) < FEWEST_SITES:
            return amplitudes
        scale = len(amplitudes) + 1
        energy = pool(blur(_square_laplacian(level), _ENERGY_BLUR), 2)
        amplitudes[scale] = np.where(clear, 0.5 * np.log(energy + np.float32(floor)), np.float32(np.nan))
        level = blur_known(pool(level, 2), _NEXT_BLUR)
        floor /= 64 if differentiated else 4  # as the energy of white noise falls


def _halve_mask(mask: Array) -> Array:
    """Return True for each block of 2 × 2 that is wholly True."""
    mask = np.pad(mask, [(0, 0), (0, mask.shape[1] % 2), (0, mask.shape[2] % 2)])
    rows = mask[:, 0::2] & mask[:, 1::2]
    return np.asarray(rows[:, :, 0::2] & rows[:, :, 1::2])


def _erode_mask(mask: Array) -> Array:
    """Erode each plane by a square of 3 × 3, many times faster than `ndimage.binary_erosion` does."""
    framed = np.pad(mask, [(0, 0), (1, 1), (1, 1)])
    rows = framed[:, :-2] & framed[:, 1:-1] & framed[:, 2:]
    return np.asarray(rows[:, :, :-2] & rows[:, :, 1:-1] & rows[:, :, 2:])


def _square_laplacian(level: Array) -> Array:
    """Return the squared five-point Laplacian within each plane, with 0 on its outermost samples."""
    squares = np.zeros_like(level)

    def fill_strip(rows: slice) -> None:
        framed = level[:, rows.start : rows.stop + 2]
        np.square(compute_laplacian(framed), out=squares[:, 1:-1, 1:-1][:, rows])

    n_planes, height, width = level.shape
    run_on_strips(fill_strip, (height - 2, n_planes, width))
    return squares


def find_grey_step(prepared: PreparedImage) -> float:
    """Return the smallest difference between two grey levels in a sample of the image."""
    sample = prepared.grey.ravel()[:: choose_stride(prepared.grey.size, _SAMPLE_SIZE)]
    levels = np.unique(sample[np.isfinite(sample)])
    if len(levels) < 2:
        return 0.0
    return float(np.diff(levels).min())


def map_rise(amplitudes: dict[int, Array], scale: int) -> Array:
    """Return a_(j+1) − a_j for the scale j, on the sites of scale j + 1. Its mean is c1 · ln 2."""
    return np.asarray(amplitudes[scale + 1] - pool(amplitudes[scale], 2))


def map_covariance_change(amplitude: Array, lag: int, axis: int) -> Array:
    """Return a map whose mean is C(2r) − C(r), where C is the covariance of `amplitude` and r is `lag` sites.

    For four sites a, b, c and d that lie r apart along `axis`, the map holds −(d − a)(c − b) / 2 between b and c, and
    NaN where they do not fit. No site is squared, so neither its own noise nor the mean of the field enters.
    """
    changes = np.full(amplitude.shape, np.nan, np.float32)
    length = amplitude.shape[axis] - 3 * lag
    if length > 0:
        lines = amplitude.swapaxes(0, axis)
        a, b, c, d = (lines[start : start + length] for start in range(0, 4 * lag, lag))
        middle = 3 * lag // 2
        changes.swapaxes(0, axis)[middle : middle + length] = (d - a) * (c - b) * np.float32(-0.5)
    return changes


def log_distance(pixels: Array) -> Array:
    """Return the abscissa against which the covariance has the slope c2: a cascade ends at about one pixel."""
    return np.asarray(np.log1p(pixels))
