"""Whether chains that started from different segmentations have come to the same answer."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from mfseg._jit import Array
from mfseg.image.grids import count_overlaps
from mfseg.notices import Notice

PSRF_LIMIT = 1.2  # the paper's
LEAST_OVERLAP = 0.9  # Dice; chains that have found the same regions differ only along their borders
ENOUGH_DRAWS = 50
_NEGLIGIBLE_CLASS = 0.005  # of the sites

NOT_CHECKED = "Convergence was not checked: that takes two or more chains."
NOTHING_SAMPLED = "The labels were given, so nothing had to converge."


def psrf(draws: Array) -> Array:
    """Return Gelman and Rubin's potential scale reduction factor for each class of (chains, draws, K) draws."""
    n_chains, length = draws.shape[:2]
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    between = draws.mean(axis=1).var(axis=0, ddof=1)
    pooled = (length - 1) / length * within + (n_chains + 1) / n_chains * between
    return np.asarray(np.sqrt((pooled + 1e-30) / (within + 1e-30)))


def effective_sample_size(draws: Array) -> Array:
    """Return the number of independent draws that each class's trace is worth (Geyer's positive sequence)."""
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


def measure_overlap(first: Array, second: Array, n_classes: int) -> float:
    """Return the lowest Dice coefficient of any class between two labellings, leaving out classes that both lack."""
    table = count_overlaps(first, second, n_classes)
    sizes = table.sum(axis=0) + table.sum(axis=1)
    present = sizes > _NEGLIGIBLE_CLASS * sizes.sum()
    return float(np.min(2 * np.diag(table)[present] / sizes[present]))


def judge_chains(overlaps: Sequence[float], factors: Array | None) -> Notice:
    """Say whether several chains agree.

    `overlaps` are those of each later chain's labels with the first's, and are empty if the labels were given.
    `factors` are each class's PSRF of c2, which is NaN where c2 was not measured.
    """
    findings = []
    agree = True
    if overlaps:
        findings.append(f"the lowest Dice between their labels is {min(overlaps):.2f}")
        agree = min(overlaps) >= LEAST_OVERLAP
    if factors is not None and np.isfinite(factors).any():
        findings.append(f"the highest PSRF of c2 is {np.nanmax(factors):.2f}")
        agree = agree and np.nanmax(factors) < PSRF_LIMIT
    evidence = " and ".join(findings) or "there is too little to compare"
    if not agree:
        advice = "The result depends on the start. Paint scribbles, try fewer classes, or run longer."
        return Notice("chains-disagree", f"The chains disagree: {evidence}. {advice}")
    caveat = "That does not show that the labels are right."
    return Notice("converged", f"Chains from different starts agree: {evidence}. {caveat}", "info")


def judge_draws(sizes: Array) -> Notice | None:
    """Warn if a model that samples c2 itself has too few effective draws of it."""
    if not (sizes < ENOUGH_DRAWS).any():
        return None
    return Notice("too-few-draws", f"Too early to tell: only {np.nanmin(sizes):.0f} effective draws of c2. Run longer.")
