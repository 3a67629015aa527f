"""The posterior of c2 from the log-amplitude: a log-correlated cascade plus white noise.

Haar contrasts of the log-amplitude, in windows that lie wholly inside a class, have the variance
-c2·A + noise·B with known A and B. This is a Whittle likelihood on frequency bands an octave wide; unlike a Fourier
one, it never mixes two classes and needs no transform when the labels change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from mfseg._jit import Array, kernel
from mfseg.image.lattice import Lattice

# Overlapping windows carry more information than a tiling does; set by simulation for 95% coverage.
_OVERLAP_GAIN = 1.55
_RATIOS = np.geomspace(1e-4, 300, 600)  # the grid of -c2 / noise
_LOG_PRIOR = 0.5 * np.log(_RATIOS) - np.log1p(_RATIOS)
_COARSE_CORE = 0.55  # a halved image keeps detail of the cascade below its samples; set by simulation
_MIN_FREEDOM = 12
_TOLERATED_MISFIT = 0.25  # root mean square of ln(measured / fitted variance)
_GAUSSIAN_C2 = 0.0007  # about what Gaussian fields give, since the Laplacian does not quite whiten them
_PRIOR_RANGE = 1.0  # with no data, c2 is uniform on (-1, 0)


@cache
def _contrast_gains(n_octaves: int, n_planes: int, depth_step: float, core: float) -> tuple[Array, Array]:
    """A and B for the finest chequer contrast, then for the slope contrast of each octave.

    A site of a volume holds `n_planes` that are `depth_step` apart. Below `core` samples, the cascade is smooth.
    """
    gains, depths = [], np.arange(1 - n_planes, n_planes)
    for octave, chequer in [(0, True), *((octave, False) for octave in range(n_octaves))]:
        side = 4 << min(octave, 5)  # pixels; A has converged by the sixth octave
        step, flat = np.repeat([1.0, -1.0], side), np.ones(2 * side)
        across = np.correlate(step, step, "full")
        down = across if chequer else np.correlate(flat, flat, "full")
        lags = np.arange(1 - 2 * side, 2 * side)
        within = np.hypot(lags[:, None], lags)
        logs = sum((n_planes - abs(z)) * np.log(core + np.hypot(within, z * depth_step)) for z in depths) / n_planes**2
        cascade = -np.sum(np.outer(down, across) * logs) / (4 * side**4)
        gains.append((cascade, 4.0**-octave))
    cascade_gain, noise_gain = np.array(gains).T
    return cascade_gain, noise_gain


def gains_on(lattice: Lattice, n_octaves: int) -> tuple[Array, Array]:
    level = lattice.at(lattice.size // 4)
    core = 1.0 if level.size == 1 else _COARSE_CORE
    if len(lattice.pixels) == 2:
        return _contrast_gains(n_octaves, 1, 1.0, core)
    return _contrast_gains(n_octaves, lattice.per_site(level)[lattice.thickest], level.steps[lattice.thickest], core)


def _band_sums(amplitude: Array, labels: Array, n_classes: int, n_octaves: int) -> Array:
    """Each class's summed squared contrasts, and its number of windows, for every contrast."""
    totals = np.zeros((2, n_classes + 1, n_octaves + 1))
    _add_windows(amplitude.copy(), labels.copy(), n_octaves, *totals)
    return totals[:, 1:]


@kernel
def _add_windows(mean: Array, owner: Array, n_octaves: int, sums: Array, counts: Array) -> None:
    """Each octave leaves the means of its windows in `mean`, and their classes in `owner`, for the next."""
    height, width = owner.shape
    for octave in range(n_octaves):
        step = 1 << octave
        height, width = height - step, width - step
        for y in range(height):
            top, bottom, top_right, bottom_right = mean[y], mean[y + step], mean[y, step:], mean[y + step, step:]
            above, below, above_right, below_right = owner[y], owner[y + step], owner[y, step:], owner[y + step, step:]
            run, slope, chequer, number = 0, 0.0, 0.0, 0
            for x in range(width + 1):
                label, a, b, c, d = -1, np.float32(0), np.float32(0), np.float32(0), np.float32(0)
                if x < width:
                    a, b, c, d = top[x], top_right[x], bottom[x], bottom_right[x]
                    top[x] = np.float32(0.25) * (a + b + c + d)
                    pure = above[x] == above_right[x] == below[x] == below_right[x] and not np.isnan(top[x])
                    label = above[x] = above[x] if pure else 0
                if label != run:  # sums stay in registers along a run of one class
                    sums[run, octave + 1] += slope / 4
                    counts[run, octave + 1] += number
                    if octave == 0:
                        sums[run, 0] += chequer / 4
                        counts[run, 0] += number
                    run, slope, chequer, number = label, 0.0, 0.0, 0
                slope += float((a - d) ** 2 + (b - c) ** 2)
                chequer += float((a - b - c + d) ** 2)
                number += 1


@dataclass(frozen=True)
class CascadePosterior:
    """p(c2 | labels) of one class: a grid over -c2 / noise, with the noise integrated out."""

    cumulative: Array
    noise_sums: Array
    freedom: float  # 0 if the class is too small to measure
    fits: bool
    damping: float = 1.0  # the share of c2 that noise leaves
    leeway: float = 0.0  # the standard error of ln(-c2) from undoing that, and from having chosen the range

    def quantile(self, share: float) -> float:
        """Roughly, the c2 below which this share of the posterior lies."""
        index = self.cumulative.searchsorted(1 - share)
        return float(-_RATIOS[index] * self.noise_sums[index] / self.freedom / self.damping)

    def draw(self, rng: np.random.Generator) -> float:
        if not self.freedom:
            return -_PRIOR_RANGE * rng.random()
        index = self.cumulative.searchsorted(rng.random())
        error = rng.standard_normal()
        strength = _RATIOS[index] * self.noise_sums[index] / rng.chisquare(self.freedom) / self.damping
        # The estimator's own error is relative for a strong c2, and lets a faint one be exactly 0.
        return float(min(-strength + error * math.hypot(self.leeway * strength, _GAUSSIAN_C2), 0))


def cascade_posteriors(
    amplitude: Array, labels: Array, n_classes: int, n_octaves: int, lattice: Lattice
) -> list[CascadePosterior]:
    """The posterior of each class, from means of the log-amplitude on the sites of `lattice`."""
    gains = gains_on(lattice, n_octaves)
    if labels.ndim == 2:
        sums, counts = _band_sums(amplitude, labels, n_classes, n_octaves)
        return [_posterior(*totals, gains, 1.0) for totals in zip(sums, counts, strict=True)]
    axis = lattice.thickest
    layers = zip(amplitude.swapaxes(0, axis), labels.swapaxes(0, axis), strict=True)
    sums, counts = np.sum([_band_sums(layer, owners, n_classes, n_octaves) for layer, owners in layers], axis=0)
    # The cascade is correlated over as many layers as a window is wide.
    alike = np.clip(2.0 ** np.append(0, np.arange(n_octaves)) * 1.5 / lattice.steps[axis], 1, labels.shape[axis])
    return [_posterior(*totals, gains, 1 / alike) for totals in zip(sums, counts, strict=True)]


def _posterior(sums: Array, counts: Array, gains: tuple[Array, Array], independent: Array | float) -> CascadePosterior:
    cascade_gain, noise_gain = gains
    freedom = _OVERLAP_GAIN * counts * noise_gain / 2 * independent
    freedom[0] /= 2  # one chequer contrast per window, against two slopes
    if freedom.sum() < _MIN_FREEDOM:
        return CascadePosterior(np.empty(0), np.empty(0), 0, False)
    variance = np.maximum(sums / np.maximum(counts, 1), 1e-12)
    shape = cascade_gain[:, None] * _RATIOS + noise_gain[:, None]
    noise_sums = np.einsum("b,br->r", freedom * variance, 1 / shape)
    log_likelihood = -0.5 * (np.einsum("b,br->r", freedom, np.log(shape)) + freedom.sum() * np.log(noise_sums))

    best = log_likelihood.argmax()
    noise = noise_sums[best] / freedom.sum()
    residual = np.log(variance / (noise * shape[:, best]))[counts > 0]
    chi_square = np.sum(freedom[counts > 0] / 2 * residual**2) / max(len(residual) - 2, 1)
    fits = chi_square < 6 or np.sqrt(np.mean(residual**2)) < _TOLERATED_MISFIT
    # Where the frequency bands disagree beyond chance, the data are worth less than their count.
    worth = max(min(1, 2 / max(chi_square, 1e-9)), _MIN_FREEDOM / freedom.sum())
    log_posterior = worth * log_likelihood + _LOG_PRIOR
    cumulative = np.exp(log_posterior - log_posterior.max()).cumsum()
    return CascadePosterior(cumulative / cumulative[-1], worth * noise_sums, worth * freedom.sum(), bool(fits))
