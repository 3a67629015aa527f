"""Convergence diagnostics for (chains, draws, K) traces."""

from __future__ import annotations

import numpy as np
from scipy import fft

from mfseg._jit import Array
from mfseg.notices import Notice

PSRF_LIMIT = 1.2  # the paper's
ENOUGH_DRAWS = 50


def psrf(draws: Array) -> Array:
    """Gelman and Rubin's potential scale reduction factor of each class; needs two chains of two draws."""
    n_chains, length = draws.shape[:2]
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    between = draws.mean(axis=1).var(axis=0, ddof=1)
    pooled = (length - 1) / length * within + (n_chains + 1) / n_chains * between
    return np.asarray(np.sqrt((pooled + 1e-30) / (within + 1e-30)))


def effective_sample_size(draws: Array) -> Array:
    """The number of independent draws that each class's trace is worth (Geyer's positive sequence)."""
    n_chains, length, n_classes = draws.shape
    if length < 4:
        return np.ones(n_classes)
    transform = fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = fft.irfft(np.abs(transform) ** 2, axis=1)[:, : length // 2 * 2].mean(axis=0) / length
    between = draws.mean(axis=1).var(axis=0, ddof=1) if n_chains > 1 else 0
    correlation = (covariance + between + 1e-30) / (covariance[0] + between + 1e-30)
    pairs = correlation[::2] + correlation[1::2]
    time = 2 * np.sum(pairs * np.logical_and.accumulate(pairs > 0), axis=0) - 1
    return np.asarray(n_chains * length / np.maximum(time, 1))


def verdict(factors: Array | None, sizes: Array) -> Notice:
    """Whether the run can be trusted."""
    fewest = f"{sizes.min():.0f} effective draws"
    if factors is not None and factors.max() >= PSRF_LIMIT:
        advice = "Run longer, or try fewer classes."
        return Notice("chains-disagree", f"The chains disagree (PSRF {factors.max():.2f}, {fewest}). {advice}")
    if sizes.min() < ENOUGH_DRAWS:
        return Notice("too-few-draws", f"Too early to tell: only {fewest}. Run longer.")
    if factors is None:
        return Notice("one-chain", f"One chain, {fewest}. Use two or more chains to check convergence.", "info")
    return Notice("converged", f"Converged: the chains agree (PSRF {factors.max():.2f}, {fewest}).", "info")
