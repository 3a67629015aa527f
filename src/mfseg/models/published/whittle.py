"""The debiased Whittle likelihood of log-leaders on an irregular region, and its Gibbs step.

At scale j, the log-leaders have the covariance c2·f_j(r) + c2⁰·g(r) at the lag r. Their Fourier coefficients x are
taken to be independent, with E|x|² = c2·F + c2⁰·G, where F and G are the transforms of f_j and g under the region's
window. The notation is that of León-López, Halimi, Tourneret and Wendt, "Bayesian multifractal image segmentation",
IEEE Trans. Image Processing 34, 2025.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from mfseg._jit import Array
from mfseg.models.published.parameters import HIGHEST_FREQUENCY, MIN_SITES, NEAR_LAG, PRIOR, REACH_DIVISOR


def compute_covariance_terms(lag: Array, scale: int, reach: int) -> tuple[Array, Array]:
    """Return f_j and g at these lags r, for the scale j. The covariance vanishes past `reach`, which is r_j.

    With n = ln(1 + r) / ln 4, they are

        f_j = j ln 2 + n ln(3 / (r_j 2^j))    and    g = 1 − n    up to r = 3,
        f_j = min(0, ln(r / r_j))             and    g = 0        beyond.
    """
    is_near = lag <= NEAR_LAG
    remoteness = np.log1p(lag) / np.log1p(NEAR_LAG)
    f_near = scale * np.log(2) + np.log(NEAR_LAG / (reach * 2**scale)) * remoteness
    f_far = np.minimum(0, np.log(np.maximum(lag, 1) / reach))
    return np.where(is_near, f_near, f_far), np.where(is_near, 1 - remoteness, 0)


class SpectralGrid:
    """What the spectra of one scale share, whatever the region: the frequencies, and f_j and g at each lag.

    `steps` are the distances between sites along each axis, which in a volume may differ.
    """

    def __init__(self, shape: tuple[int, ...], scale: int, steps: tuple[float, ...] = (1.0, 1.0)) -> None:
        side = sorted(np.multiply(shape, steps))[-2]  # the shorter of a plane, or the middle one of a volume
        reach = int(side) // REACH_DIVISOR
        radii = []
        for size, step in zip(shape, steps, strict=True):
            radii.append(min(int(max(reach, NEAR_LAG) / step), (size - 1) // 2))
        # Negative indices wrap round, as lags do in a Fourier transform.
        self._lags = np.ix_(*(np.arange(-radius, radius + 1) for radius in radii))
        lengths = np.sqrt(sum((lag * step) ** 2 for lag, step in zip(self._lags, steps, strict=True)))
        self._terms = np.array(compute_covariance_terms(lengths, scale, max(reach, 1)), np.float32)
        self._padded_shape = [fft.next_fast_len(size, real=True) for size in np.add(shape, radii)]

        across = fft.rfftfreq(shape[-1], steps[-1])
        across = across[across <= HIGHEST_FREQUENCY]
        frequencies = np.ix_(*map(fft.fftfreq, shape[:-1], steps[:-1]), across)
        # The spectrum is symmetric. The half that is kept has its last frequency other than 0 positive.
        in_half = np.zeros((), bool)
        for frequency in frequencies:
            in_half = (frequency > 0) | ((frequency == 0) & in_half)
        radial = np.sqrt(sum(frequency**2 for frequency in frequencies))
        self.retained = in_half & (radial <= HIGHEST_FREQUENCY)

    def measure(self, log_leaders: Array, region: Array) -> Array:
        """Return the (3, S) rows |x|, F and G of a region, at the S retained frequencies. A tiny region has none."""
        n_sites = np.count_nonzero(region)
        if n_sites < MIN_SITES:
            return np.empty((3, 0), np.float32)
        # The window is the share of the region's sites that have a partner in it at each lag.
        transform = fft.rfftn(region.astype(np.float32), self._padded_shape)
        pair_counts = fft.irfftn(transform.real**2 + transform.imag**2, self._padded_shape)
        windowed = self._terms * (pair_counts[self._lags] / np.float32(n_sites))

        fields = np.zeros((3, *region.shape), np.float32)
        values = log_leaders[region]
        fields[0][region] = (values - values.mean()) * np.float32(n_sites**-0.5)
        fields[1][self._lags] = windowed[0]
        fields[2][self._lags] = windowed[1]
        x, f, g = self.transform(fields)
        return np.stack([np.abs(x), f.real, g.real])

    def transform(self, fields: Array) -> Array:
        """Return the (..., S) Fourier coefficients of (..., *shape) fields at the retained frequencies."""
        ndim = self.retained.ndim
        low_columns = fft.rfft(fields)[..., : self.retained.shape[-1]]
        coefficients = fft.fftn(low_columns, axes=range(-ndim, -1), overwrite_x=True)
        flat = coefficients.reshape(*fields.shape[:-ndim], -1)
        return np.asarray(flat.compress(self.retained.ravel(), axis=-1))


@dataclass(frozen=True)
class Spectrum:
    """One class at the S frequencies of all scales, in the form E|x|² = θ1·G1 + θ2·G2, where all four are positive.

    With m just below the least G / F, these are θ1 = −c2, θ2 = m·c2⁰ + c2, G1 = G / m − F and G2 = G / m.
    """

    magnitude: Array  # (S,) |x|; the latent step is circularly symmetric, so the phase is not needed
    g1: Array
    g2: Array
    mixing: float  # m

    @classmethod
    def join(cls, scales: Sequence[Array]) -> Spectrum | None:
        """Join what `SpectralGrid.measure` gave at each scale. Return None if the class is too small for any."""
        rows = np.concatenate(scales, axis=1)
        magnitude, f, g = rows.compress(rows[2] > 0, axis=1)
        if len(g) == 0:
            return None
        mixing = 0.999 / max(float((f / g).max()), 1e-3)
        return cls(magnitude, g / mixing - f, g / mixing, mixing)

    def draw(self, c2: float, intercept: float, rng: np.random.Generator) -> tuple[float, float]:
        """Make one Gibbs step through the latent μ, and return the next c2 and intercept (c2⁰).

        With s = θ2·G2 / (θ1·G1 + θ2·G2), and with α the parameter of the priors, the conditionals are

            μ ~ CN(s·x, s·θ1·G1),    θ1 ~ IG(α + S, α + Σ |x − μ|² / G1),    θ2 ~ IG(α + S, α + Σ |μ|² / G2).
        """
        theta1 = -c2
        # A new region has a new m, under which the old values may leave θ2 below zero.
        theta2 = max(self.mixing * intercept + c2, 1e-3 * theta1)
        count = len(self.g1)
        first_power = np.float32(theta1) * self.g1
        second_power = np.float32(theta2) * self.g2
        share = second_power / (first_power + second_power)
        mean = share * self.magnitude
        rest = self.magnitude - mean

        # The noise e = μ − s·x is drawn in polar form, since only |e|² and its real part are needed.
        sizes, turns = rng.random((2, count), np.float32)
        squared_noise = first_power * share * -np.log(1 - sizes)
        twice_real_part = 2 * np.sqrt(squared_noise) * np.cos(np.float32(np.pi) * turns)
        first_sum = float(((rest * (rest - twice_real_part) + squared_noise) / self.g1).sum())
        second_sum = float(((mean * (mean + twice_real_part) + squared_noise) / self.g2).sum())

        theta1 = (PRIOR + first_sum) / rng.standard_gamma(PRIOR + count)
        theta2 = (PRIOR + second_sum) / rng.standard_gamma(PRIOR + count)
        return -theta1, (theta1 + theta2) / self.mixing
