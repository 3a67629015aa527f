"""What is reported of each class's law. `Estimate`, `Result` and `Spectrum` all report it through this one record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mfseg._jit import Array
from mfseg.multifractal.flat import make_flat_notice
from mfseg.multifractal.laws import TOO_SMALL, UNTESTED, Law
from mfseg.notices import Notice
from mfseg.settings import in_pixels

MULTIFRACTAL = "multifractal"
MONOFRACTAL = "monofractal within the interval"
NO_LAW = "no scaling law"
NOT_TESTED = "too small to test"
NOT_MEASURED = "not measured"
PUBLISHED = "published estimator, biased"


@dataclass(frozen=True, eq=False)
class Exponents:
    """c1 and c2 of K classes, with their intervals and verdicts. The subclasses describe each attribute."""

    c1: Array
    c1_interval: Array
    c2: Array
    c2_interval: Array
    verdict: tuple[str, ...]
    scaling_holds: Array
    multifractal: Array = field(repr=False)
    descriptive: Array = field(repr=False)
    scaling_range: Array
    _laws: tuple[Law, ...] = field(repr=False)


def summarise_laws(laws: Sequence[Law]) -> Exponents:
    """Gather the laws of K classes. A class gets intervals only if its law holds."""
    holds = np.array([not law.failure for law in laws])
    c1_interval = np.array([np.quantile(law.c1_quantiles, [0.025, 0.975]) for law in laws])
    c2_interval = np.array([np.quantile(law.c2_quantiles, [0.025, 0.975]) for law in laws])
    c1_interval[~holds] = np.nan
    c2_interval[~holds] = np.nan
    verdicts = tuple(_give_verdict(law, highest) for law, highest in zip(laws, c2_interval[:, 1], strict=True))
    return Exponents(
        c1=np.array([law.c1 for law in laws]),
        c1_interval=c1_interval,
        c2=np.array([law.c2 for law in laws]),
        c2_interval=c2_interval,
        verdict=verdicts,
        scaling_holds=holds,
        multifractal=np.array([verdict == MULTIFRACTAL for verdict in verdicts]),
        descriptive=np.array([law.failure not in ("", TOO_SMALL) for law in laws]),
        scaling_range=np.array([in_pixels(law.scales) for law in laws]),
        _laws=tuple(laws),
    )


def _give_verdict(law: Law, highest_c2: float) -> str:
    """Return the verdict on a law, given the upper end of the interval of its c2."""
    if law.failure == TOO_SMALL:
        return NOT_MEASURED
    if law.failure == UNTESTED:
        return NOT_TESTED
    if law.failure:
        return NO_LAW
    if law.published:
        return PUBLISHED
    if highest_c2 < 0:
        return MULTIFRACTAL
    return MONOFRACTAL


def explain_failure(label: int, law: Law) -> Notice | None:
    """Say why a class has no exponents, and what its numbers are instead."""
    if not law.failure:
        return None
    if law.failure == TOO_SMALL:
        return Notice("small-class", f"Class {label} {law.failure}.", "info", label)
    finest, coarsest = in_pixels(law.scales)
    instead = f"Its c1 and c2 are only descriptors: slopes over {finest}–{coarsest} px."
    return Notice("no-scaling-law", f"Class {label} {law.failure}. {instead}", "info", label)


def list_flat_notices(labels: Sequence[int], laws: Sequence[Law]) -> list[Notice]:
    """Return a notice for each class of which a part was left out as saturated or flat."""
    notices = [make_flat_notice(label, law.flat_share) for label, law in zip(labels, laws, strict=True)]
    return [notice for notice in notices if notice is not None]


def compare_laws(first: Law, second: Law) -> tuple[float, float]:
    """Return the probabilities that the first class has the higher c1, and the higher c2; NaN unless both scale."""
    if first.failure or second.failure:
        return np.nan, np.nan
    return (
        _compare_quantiles(first.c1_quantiles, second.c1_quantiles),
        _compare_quantiles(first.c2_quantiles, second.c2_quantiles),
    )


def _compare_quantiles(first: Array, second: Array) -> float:
    """Return the share of all pairs in which the first value is the higher. A tie counts half."""
    lower = np.searchsorted(second, first, "left")
    not_higher = np.searchsorted(second, first, "right")
    return float(np.mean(lower + not_higher) / (2 * len(second)))


def name_diagram_axes(exponents: Exponents) -> tuple[tuple[str, str], tuple[str, str]]:
    """Return the titles of the horizontal and vertical axes, for the diagram of c1 and then for that of c2."""
    if any(law.published for law in exponents._laws):
        return ("scale, pixels", "C1"), ("scale, pixels", "C2")
    return ("scale, pixels", "C1"), ("distance, pixels", "C2")


def trace_parabola(c1: float, c2: float, ndim: int) -> tuple[Array, Array]:
    """Return points (h, D) of the spectrum that c1 and c2 imply, D = ndim + (h − c1)² / (2 c2), down to D = 0."""
    offset = np.linspace(-1, 1, 61)
    return c1 + np.sqrt(-2 * ndim * c2) * offset, ndim * (1 - offset**2)
