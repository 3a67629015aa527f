"""The debiased Whittle likelihood of log-leaders on an irregular region, and its Gibbs step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from mfseg._jit import Array, kernel, kernel_helper
from mfseg.image.lattice import Lattice
from mfseg.models.published.parameters import HIGHEST_FREQUENCY, MIN_SITES, NEAR_LAG, PRIOR, REACH_DIVISOR


def compute_covariance_terms(lag: Array, scale: int, reach: int) -> tuple[Array, Array]:
    """f_j and g, where the log-leaders' covariance is c2·f_j + c2⁰·g and vanishes past `reach` (r_j)."""
    near = np.log1p(lag) / np.log1p(NEAR_LAG)
    f_near = scale * np.log(2) + np.log(NEAR_LAG / (reach * 2**scale)) * near
    f_far = np.minimum(0, np.log(np.maximum(lag, 1) / reach))
    return np.where(lag <= NEAR_LAG, f_near, f_far), np.where(lag <= NEAR_LAG, 1 - near, 0)


class SpectralGrid:
    """What the spectra of one scale share, whatever the region: frequencies and lag tables."""

    def __init__(self, shape: tuple[int, ...], scale: int) -> None:
        height, width = shape
        reach = min(shape) // REACH_DIVISOR
        self._radius = radius = max(reach, NEAR_LAG)
        lags = np.arange(-radius, radius + 1)
        self._terms = np.array(compute_covariance_terms(np.hypot(lags[:, None], lags), scale, reach), np.float32)
        self._padded = tuple(fft.next_fast_len(side + radius, real=True) for side in shape)
        self._columns = int(width * HIGHEST_FREQUENCY) + 1
        down, across = fft.fftfreq(height)[:, None], fft.rfftfreq(width)[: self._columns]
        self.retained = (np.hypot(down, across) <= HIGHEST_FREQUENCY) & ((across > 0) | (down > 0))

    def spectrum(self, log_leaders: Array, region: Array) -> Array:
        """Rows |x|, F and G at the retained frequencies; E|x|² is c2·F + c2⁰·G."""
        if np.count_nonzero(region) < MIN_SITES:
            return np.empty((3, 0), np.float32)
        planes = np.zeros((3, *region.shape), np.float32)
        _to_transform(log_leaders, region, self._overlap(region), self._terms, planes)
        transforms = fft.fft(fft.rfft(planes)[..., : self._columns], axis=1, overwrite_x=True)
        x, f, g = transforms.reshape(3, -1).compress(self.retained.ravel(), axis=1)
        return np.stack([np.abs(x), f.real, g.real])

    def _overlap(self, region: Array) -> Array:
        """Pairs of the region's sites at each lag (0..radius, any). Axis by axis, to skip the rest."""
        height, width = self._padded
        transform = fft.fft(fft.rfft(region.astype(np.float32), width), height, axis=0, overwrite_x=True)
        power = transform.real**2 + transform.imag**2
        return np.asarray(fft.irfft(fft.ihfft(power, axis=0)[: self._radius + 1], width))


class VolumeGrid:
    """The same for a volume, whose lags and frequencies are physical."""

    def __init__(self, shape: tuple[int, ...], steps: tuple[float, ...], scale: int) -> None:
        reach = int(sorted(np.multiply(shape, steps))[1]) // REACH_DIVISOR
        radii = [
            min(int(max(reach, NEAR_LAG) / step), (side - 1) // 2) for side, step in zip(shape, steps, strict=True)
        ]
        self._lags = np.ix_(*(np.arange(-radius, radius + 1) for radius in radii))
        lengths = np.sqrt(sum((lag * step) ** 2 for lag, step in zip(self._lags, steps, strict=True)))
        self._terms = np.array(compute_covariance_terms(lengths, scale, max(reach, 1)), np.float32)
        self._padded = [fft.next_fast_len(side + radius, real=True) for side, radius in zip(shape, radii, strict=True)]
        deep, down, across = np.ix_(
            fft.fftfreq(shape[0], steps[0]), fft.fftfreq(shape[1], steps[1]), fft.rfftfreq(shape[2], steps[2])
        )
        half = (across > 0) | (down > 0) | ((down == 0) & (deep > 0))
        self.retained = (np.sqrt(deep**2 + down**2 + across**2) <= HIGHEST_FREQUENCY) & half

    def spectrum(self, log_leaders: Array, region: Array) -> Array:
        if (count := np.count_nonzero(region)) < MIN_SITES:
            return np.empty((3, 0), np.float32)
        power = np.square(np.abs(fft.rfftn(region.astype(np.float32), self._padded)))
        volumes = np.zeros((3, *region.shape), np.float32)
        volumes[0][region] = (log_leaders[region] - log_leaders[region].mean()) / np.sqrt(count)
        shares = fft.irfftn(power, self._padded)[self._lags] / count
        volumes[1][self._lags], volumes[2][self._lags] = self._terms * shares
        x, f, g = fft.rfftn(volumes, axes=(1, 2, 3))[:, self.retained]
        return np.stack([np.abs(x), f.real, g.real])


def make_spectral_grid(lattice: Lattice) -> SpectralGrid | VolumeGrid:
    scale = lattice.size.bit_length() - 1
    return (
        SpectralGrid(lattice.shape, scale)
        if len(lattice.shape) == 2
        else VolumeGrid(lattice.shape, lattice.steps, scale)
    )


@kernel
def _to_transform(log_leaders: Array, region: Array, overlap: Array, terms: Array, planes: Array) -> None:
    """Into `planes`: the region's centred log-leaders, then f_j and g weighted by the share of pairs at each lag."""
    height, width = region.shape
    total, n_sites = 0.0, 0
    for y in range(height):
        for x in range(width):
            total += log_leaders[y, x] if region[y, x] else 0.0
            n_sites += region[y, x]
    mean, gain = np.float32(total / n_sites), np.float32(n_sites**-0.5)
    for y in range(height):
        for x in range(width):
            planes[0, y, x] = (log_leaders[y, x] - mean) * gain if region[y, x] else np.float32(0)
    radius = len(overlap) - 1
    for down in range(radius + 1):
        for across in range(-radius, radius + 1):  # negative indices wrap round, as lags do
            share = overlap[down, across] / n_sites
            for term in range(2):
                value = terms[term, radius + down, radius + across] * share
                planes[1 + term, down, across] = planes[1 + term, -down, -across] = value


@dataclass(frozen=True)
class Spectrum:
    """One class over all scales, in the form whose expectation is θ1·G1 + θ2·G2 with G1, G2 > 0."""

    magnitude: Array  # |x|; the latent step is circularly symmetric, so the phase is not needed
    g1: Array
    g2: Array
    mixing: float  # m, in θ2 = m·c2⁰ + c2

    @classmethod
    def join(cls, scales: Sequence[Array]) -> Spectrum | None:
        """None for a class with too few sites to have a spectrum."""
        magnitude, f, g = np.concatenate(scales, axis=1)
        if not (usable := g > 0).all():
            magnitude, f, g = magnitude[usable], f[usable], g[usable]
        if not len(g):
            return None
        mixing = 0.999 / max(float((f / g).max()), 1e-3)
        return cls(magnitude, g / mixing - f, g / mixing, mixing)

    def draw(self, c2: float, intercept: float, rng: np.random.Generator) -> tuple[float, float]:
        """One Gibbs step through the latent μ: the next c2 and intercept (c2⁰)."""
        theta1 = -c2
        # A new region has a new m, under which the old values may leave θ2 below zero.
        theta2 = max(self.mixing * intercept + c2, 1e-3 * theta1)
        count = len(self.g1)
        bits = rng.bit_generator.random_raw(count).view(np.uint32)
        first, second = _latent_sums(self.magnitude, self.g1, self.g2, theta1, theta2, bits[:count], bits[count:])
        theta1 = (PRIOR + first) / rng.standard_gamma(PRIOR + count)
        theta2 = (PRIOR + second) / rng.standard_gamma(PRIOR + count)
        return -theta1, (theta1 + theta2) / self.mixing


@kernel
def _latent_sums(
    x: Array, g1: Array, g2: Array, theta1: float, theta2: float, sizes: Array, turns: Array
) -> tuple[float, float]:
    """Draw μ given x, and return Σ|x − μ|²/G1 and Σ|μ|²/G2. The noise is in polar form, from random bits."""
    first = second = 0.0
    for index in range(len(x)):
        part1, part2 = np.float32(theta1) * g1[index], np.float32(theta2) * g2[index]
        share = part2 / (part1 + part2)
        squared_noise = part1 * share * _exponential(sizes[index])
        along = np.float32(2) * np.sqrt(squared_noise) * _cosine(turns[index])
        mean = share * x[index]
        rest = x[index] - mean
        first += (rest * (rest - along) + squared_noise) / g1[index]
        second += (mean * (mean + along) + squared_noise) / g2[index]
    return first, second


@kernel_helper
def _exponential(bits: int) -> np.float32:
    """−ln(1 − u) for the uniform u in the top 24 of 32 bits. A series, because a call of `log` would not vectorise."""
    f32 = np.float32
    pattern = f32(np.int32((1 << 24) - (bits >> 8))).view(np.int32)
    octaves = np.int32(pattern - 0x3F3504F3) >> 23  # the pattern of √½: what is left lies between that and √2
    rest = np.int32(pattern - (octaves << 23)).view(f32)
    ratio = (rest - f32(1)) / (rest + f32(1))
    square = ratio * ratio
    series = f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(2 / 7)))
    return f32(np.int32(24 - octaves)) * f32(0.6931471805599453) - ratio * series


@kernel_helper
def _cosine(bits: int) -> np.float32:
    """cos(πu) for the same u, as the series of sin(π/2 − πu)."""
    f32 = np.float32
    angle = f32(np.int32((1 << 23) - (bits >> 8))) * f32(np.pi / (1 << 24))
    square, series = angle * angle, f32(1)
    for power in range(11, 1, -2):
        series = f32(1) - series * square * f32(1 / (power * (power - 1)))
    return angle * series
