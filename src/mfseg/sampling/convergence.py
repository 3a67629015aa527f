"""Whether a run has gone on long enough, and whether chains from different starts have come to the same answer."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from mfseg._jit import Array
from mfseg.image.grids import choose_labels, count_overlaps
from mfseg.notices import Notice
from mfseg.sampling.sampler import Chain
from mfseg.settings import Resolved

PSRF_LIMIT = 1.2  # the paper's
LEAST_OVERLAP = 0.9  # Dice; chains that have found the same regions differ only along their borders
ENOUGH_DRAWS = 50
_NEGLIGIBLE_CLASS = 0.005  # of the sites

_LOOK_INTERVAL = 10  # iterations
_FEWEST_KEPT = 30  # iterations after burn-in; fewer would give coarse probabilities
_SETTLED_DICE = 0.995

NOT_CHECKED = "Convergence was not checked: that takes two or more chains."
NOTHING_SAMPLED = "The labels were given, so nothing had to converge."


class SettlingWatch:
    """Tells when a run with n_iter="auto" may end.

    After burn-in, it looks every `_LOOK_INTERVAL` iterations at the labels that the run would report. The run has
    settled once every class, in every chain, has a Dice coefficient of `_SETTLED_DICE` with its labels at the last
    look. The areas, c1 and c2 are measured from those labels, so they have then settled too.
    """

    def __init__(self, settings: Resolved) -> None:
        self._settings = settings
        self._last_labels: list[Array] = []  # of each chain

    def has_settled(self, chains: Sequence[Chain]) -> bool:
        """Tell whether the run may end now. Call this after every iteration."""
        n_kept = chains[0].iteration - self._settings.burn_in
        if n_kept < _FEWEST_KEPT - _LOOK_INTERVAL or n_kept % _LOOK_INTERVAL:
            return False
        earlier_labels = self._last_labels
        self._last_labels = [choose_labels(chain.visits.counts[0], chain.labels[0] > 0) for chain in chains]
        if not earlier_labels:
            return False
        pairs = zip(earlier_labels, self._last_labels, strict=True)
        return all(measure_overlap(before, now, self._settings.n_classes) >= _SETTLED_DICE for before, now in pairs)


def psrf(draws: Array) -> Array:
    """Return the (K,) potential scale reduction factors of (m, n, K) draws from m chains.

    With W the mean variance within a chain and B the variance of the chains' means, the factor is
    √(((n − 1) / n · W + (m + 1) / m · B) / W). See Gelman and Rubin, Statistical Science 7, 1992.
    """
    n_chains, length = draws.shape[:2]
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    between = draws.mean(axis=1).var(axis=0, ddof=1)
    pooled = (length - 1) / length * within + (n_chains + 1) / n_chains * between
    return np.asarray(np.sqrt((pooled + 1e-30) / (within + 1e-30)))


def effective_sample_size(draws: Array) -> Array:
    """Return the (K,) numbers of independent draws that (m, n, K) draws from m chains are worth.

    That is m n / τ, with τ = 2 Σ (ρ_2t + ρ_2t+1) − 1. The autocorrelations ρ are summed in pairs, up to the first pair
    that is not positive. See Geyer, "Practical Markov chain Monte Carlo", Statistical Science 7, 1992.
    """
    n_chains, length, n_classes = draws.shape
    if length < 4:
        return np.ones(n_classes)
    transform = fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = fft.irfft(np.abs(transform) ** 2, axis=1)[:, : length // 2 * 2].mean(axis=0) / length
    between = draws.mean(axis=1).var(axis=0, ddof=1) if n_chains > 1 else 0
    correlation = (covariance + between + 1e-30) / (covariance[0] + between + 1e-30)
    pairs = correlation[::2] + correlation[1::2]
    correlation_time = 2 * np.sum(pairs * np.logical_and.accumulate(pairs > 0), axis=0) - 1
    return np.asarray(n_chains * length / np.maximum(correlation_time, 1))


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
