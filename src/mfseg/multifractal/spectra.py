"""The spectrum of each region: its law, and what wavelet leaders add to that."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from mfseg._jit import Array
from mfseg.multifractal.diagrams import Diagrams
from mfseg.multifractal.exponents import (
    Exponents,
    compare_laws,
    explain_failure,
    list_flat_notices,
    summarise_laws,
    trace_parabola,
)
from mfseg.multifractal.laws import LabelledImage, Law
from mfseg.multifractal.posterior import N_QUANTILES, Z_95
from mfseg.multifractal.slopes import Scales
from mfseg.notices import Notice
from mfseg.settings import in_pixels

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Analysis:
    """What was measured in the image, from which any range of scales can be fitted."""

    labels: tuple[int, ...]
    image: LabelledImage  # whose class k is the region labels[k − 1]
    diagrams: tuple[Diagrams, ...]
    q: Array
    wavelet: str
    p: float
    integration: float
    ndim: int  # of the wavelet transform
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class Spectrum(Exponents):
    """The multifractal analysis of K regions. What a region is too small for is NaN.

    Attributes
    ----------
    labels : (K,) the label of each row.
    c1, c2, c1_interval, c2_interval, verdict, multifractal, scaling_holds, descriptive, scaling_range :
        as in `Estimate`, and with the same values.
    c2_p_value : (K,) two-sided, against c2 = 0, and at least 0.001; NaN where no scaling law holds.
    leader_range : (K, 2) the finest and coarsest wavelet leaders, in pixels, that all of the following were fitted to.
    c3 : (K,) the third log-cumulant, which is the skew of the spectrum.
    hmin : (K,) the uniform Hölder exponent.
    q : (Q,) the orders of the moments.
    zeta : (K, Q) the scaling function ζ(q).
    c3_interval, zeta_interval : (K, 2) and (K, Q, 2), 1.96 bootstrap errors either way; NaN where no law holds.
        They are no 95% intervals, since they do not allow for the bias of leaders.
    h, D : (K, Q) points of the Legendre spectrum D(h); NaN where no law holds, or where they cannot be a spectrum.
    scales : (J,) each scale j at which any region has leaders.
    cumulants, cumulant_errors : (K, 3, J) C1, C2 and C3 of the log-leaders at each scale, and their standard errors.
    structure_functions : (K, Q, J) the mean of each power of the leaders at each scale.
    wavelet, p, integration : how the leaders were made. The integration has been undone in every figure.
    notices : remarks, each with a code.

    Examples
    --------
    >>> import mfseg
    >>> spectrum = mfseg.spectrum(mfseg.read_image("sample_data/two_classes.tif"))
    >>> spectrum.over((2, 4)).scaling_range.tolist()
    [[4, 32]]
    """

    labels: Array
    c2_p_value: Array = field(repr=False)
    leader_range: Array = field(repr=False)
    c3: Array
    c3_interval: Array = field(repr=False)
    hmin: Array
    q: Array = field(repr=False)
    zeta: Array = field(repr=False)
    zeta_interval: Array = field(repr=False)
    h: Array = field(repr=False)
    D: Array = field(repr=False)
    scales: Array = field(repr=False)
    cumulants: Array = field(repr=False)
    cumulant_errors: Array = field(repr=False)
    structure_functions: Array = field(repr=False)
    wavelet: str
    p: float
    integration: float
    notices: tuple[Notice, ...] = field(repr=False)
    _analysis: Analysis = field(repr=False)

    def over(self, scales: Scales) -> Spectrum:
        """Fit the same regions from scale `scales[0]` to `scales[1]`. Their wavelet leaders are reused."""
        return fit_spectrum(self._analysis, check_scales(scales))

    def differ(self, first: int, second: int) -> dict[str, float]:
        """Return two-sided p-values against equal c1, c2 and c3 in the regions with these labels.

        They are NaN unless both regions follow a scaling law. That of c3 rests on its bootstrap errors alone.
        """
        known = self.labels.tolist()
        for label in (first, second):
            if label not in known:
                raise ValueError(f"There is no region {label}. The labels are {', '.join(map(str, known))}.")
        rows = [known.index(first), known.index(second)]
        c1_greater, c2_greater = compare_laws(self._laws[rows[0]], self._laws[rows[1]])
        c3_errors = np.ptp(self.c3_interval[rows], axis=1) / (2 * Z_95)
        c3_greater = ndtr(np.diff(self.c3[rows])[0] / (np.linalg.norm(c3_errors) + _ROUNDING))
        chances = {"c1": c1_greater, "c2": c2_greater, "c3": c3_greater}
        return {name: float(2 * min(chance, 1 - chance)) for name, chance in chances.items()}

    def _trace_parabola(self, index: int) -> tuple[Array, Array]:
        """Return points (h, D) of the spectrum that c1 and c2 of the region in this row imply."""
        return trace_parabola(self.c1[index], self.c2[index], self._analysis.ndim)


def check_scales(scales: Any) -> Scales:
    """Return a range of scales that a user gave as two integers, or raise `ValueError`."""
    pair = np.asarray(scales)
    if pair.shape != (2,) or pair.dtype.kind not in "iu" or not 1 <= pair[0] < pair[1] <= 16:
        raise ValueError(
            f"scales must be two whole numbers from 1 to 16, the finer first, like (2, 5); not {scales!r}."
        )
    return int(pair[0]), int(pair[1])


def choose_leader_scales(finest: int, n_scales: int) -> Scales | None:
    """Return the scales of the leaders for a law that starts at `finest`, in a region whose leaders have `n_scales`.

    They are the next four, since a leader needs a finer scale under it, or the three coarsest of a small region.
    """
    coarsest = min(n_scales, finest + 4)
    first = int(np.clip(coarsest - 2, finest, finest + 1))
    if first >= coarsest:
        return None
    return first, coarsest


def fit_spectrum(analysis: Analysis, asked: Scales | None) -> Spectrum:
    """Fit every region over the scales `asked` or, given None, over the range that is found for it."""
    laws = [analysis.image.measure(rank, asked) for rank in range(1, len(analysis.labels) + 1)]
    n_scales = max(len(diagrams.counts) for diagrams in analysis.diagrams)
    notices = [*analysis.notices, *list_flat_notices(analysis.labels, laws)]
    rows = []
    for label, law, diagrams in zip(analysis.labels, laws, analysis.diagrams, strict=True):
        scales = _limit_leader_scales(law, asked, len(diagrams.counts))
        rows.append(_fit_leaders(diagrams, scales, law, analysis) | _pad_diagrams(diagrams, n_scales))
        for notice in (explain_failure(label, law), _explain_leader_scales(label, law, scales, asked)):
            if notice is not None:
                notices.append(notice)
    columns: dict[str, Any] = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return Spectrum(
        **vars(summarise_laws(laws)),
        **columns,
        labels=np.array(analysis.labels),
        c2_p_value=np.array([_test_zero_c2(law) for law in laws]),
        q=analysis.q,
        scales=np.arange(1, n_scales + 1),
        wavelet=analysis.wavelet,
        p=analysis.p,
        integration=analysis.integration,
        notices=tuple(notices),
        _analysis=analysis,
    )


def _limit_leader_scales(law: Law, asked: Scales | None, n_scales: int) -> Scales | None:
    """Return the scales over which a region's leaders are fitted, or None if it has fewer than two of them."""
    if asked is None:
        return choose_leader_scales(law.scales[0], n_scales)
    if n_scales <= asked[0]:
        return None
    return asked[0], min(asked[1], n_scales)


def _explain_leader_scales(label: int, law: Law, scales: Scales | None, asked: Scales | None) -> Notice | None:
    """Say if a region has no leaders to fit, or fewer scales of them than were asked for."""
    if scales is None and np.isfinite(law.c1):
        advice = "Try finer scales, or a shorter wavelet such as db2 or db1."
        return Notice("few-leaders", f"Class {label} is too small for c3, ζ(q) and D(h). {advice}", "info", label)
    if scales is not None and asked is not None and scales != asked:
        text = f"Class {label} has no leaders coarser than {in_pixels(scales)[1]} px, so c3, ζ(q) and D(h) end there."
        return Notice("range-narrowed", text, label=label)
    return None


def _test_zero_c2(law: Law) -> float:
    """Return the two-sided p-value against c2 = 0, which is twice the posterior's weight at 0."""
    if law.failure:
        return np.nan
    return float(np.clip(2 * np.mean(law.c2_quantiles >= 0), 1 / N_QUANTILES, 1))


def _pad_diagrams(diagrams: Diagrams, n_scales: int) -> dict[str, Array]:
    """Return one region's diagrams of leaders, with NaN at the scales that only larger regions have."""
    tables = {
        "cumulants": diagrams.cumulants[0],
        "cumulant_errors": np.nanstd(diagrams.cumulants[1:], axis=0),
        "structure_functions": np.exp(diagrams.log_structure[0]),
    }
    padding = [(0, 0), (0, n_scales - len(diagrams.counts))]
    return {name: np.pad(table, padding, constant_values=np.nan) for name, table in tables.items()}


def _fit_leaders(diagrams: Diagrams, scales: Scales | None, law: Law, analysis: Analysis) -> dict[str, Any]:
    """Return one region's row of each attribute of `Spectrum` that is a slope of leaders.

    ζ(q) is the slope of ln S(q), h(q) is that of the tilted means, and D(h) = ndim + q h − ζ(q).
    """
    q = analysis.q
    row: dict[str, Any] = {
        "leader_range": (np.nan, np.nan),
        "c3": np.nan,
        "c3_interval": (np.nan, np.nan),
        "hmin": np.nan,
        "zeta": np.full(len(q), np.nan),
        "zeta_interval": np.full((len(q), 2), np.nan),
        "h": np.full(len(q), np.nan),
        "D": np.full(len(q), np.nan),
    }
    if scales is None:
        return row
    row["leader_range"] = np.array(in_pixels(scales), float)
    row["c3"] = _fit_slope(diagrams.cumulants[0, 2], scales)
    row["hmin"] = _fit_slope(diagrams.log_maxima, scales)
    row["zeta"] = _fit_slope(diagrams.log_structure[0], scales)
    if law.failure:
        return row
    row["c3_interval"] = _bootstrap_slope(diagrams.cumulants[:, 2], scales)
    row["zeta_interval"] = _bootstrap_slope(diagrams.log_structure, scales)
    h = _fit_slope(diagrams.tilted_means[0], scales)
    dimensions = analysis.ndim + q * h - row["zeta"]
    possible = find_possible_spectrum(q, h, dimensions, analysis.ndim)
    row["h"] = np.where(possible, h, np.nan)
    row["D"] = np.where(possible, dimensions, np.nan)
    return row


def find_possible_spectrum(q: Array, h: Array, dimensions: Array, ndim: int) -> Array:
    """Mark the points of a Legendre transform that can belong to a spectrum.

    From its peak at q = 0, h must fall as q rises, and D must stay between 0 and `ndim`. Each branch ends at its first
    point that does not, since ζ(q) is not concave there.
    """
    possible = (dimensions >= 0) & (dimensions <= ndim + _ROUNDING)
    order = np.argsort(q)
    for branch, sign in ((order[q[order] >= 0], -1), (order[q[order] <= 0][::-1], 1)):
        steps = sign * np.diff(h[branch], prepend=h[branch[:1]])
        possible[branch] = np.logical_and.accumulate(possible[branch] & (steps >= 0))
    return np.asarray(possible)


def _fit_slope(values: Array, scales: Scales) -> Array:
    """Return the least-squares slope against ln 2^j of values whose last axis is the scale j, from 1.

    Scale j has the weight 2^-j. Equal weights would be noisy, and weights by the number of leaders would let the
    finest scale decide alone.
    """
    j = np.arange(scales[0], scales[1] + 1)
    weights = 2.0**-j
    centred = (j - np.average(j, weights=weights)) * np.log(2)
    return np.asarray(values[..., j - 1] @ (weights * centred) / (weights @ centred**2))


def _bootstrap_slope(resampled: Array, scales: Scales) -> Array:
    """Return the slope of the first sample, less and plus 1.96 standard errors from the others.

    The error also counts half of how far the slope moves without the finest scale.
    """
    slopes = _fit_slope(resampled, scales)
    error = np.nanstd(slopes[1:], axis=0)
    if scales[1] - scales[0] > 1:
        drift = _fit_slope(resampled[0], (scales[0] + 1, scales[1])) - slopes[0]
        error = np.hypot(error, drift / 2)
    return np.stack([slopes[0] - Z_95 * error, slopes[0] + Z_95 * error], axis=-1)
