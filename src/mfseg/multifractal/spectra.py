"""From the log-scale diagrams of regions to their exponents, intervals and tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from mfseg._jit import Array
from mfseg.multifractal.cumulants import BENT, TOLERATED_BEND, WHITE, is_white
from mfseg.multifractal.diagrams import Diagrams
from mfseg.notices import Notice
from mfseg.settings import in_pixels

Scales = tuple[int, int]

_FINEST, _COARSEST = 2, 5  # scale 1 has no finer scale under its leaders, and coarser ones have few leaders
_Z = 1.96
_SMOOTHNESS_MARGIN = 0.5  # c1 this near the number of vanishing moments is capped by the wavelet
_TOO_FEW = "spans only two scales, which cannot show a scaling law"


@dataclass(frozen=True)
class Analysis:
    """How the diagrams were made."""

    labels: tuple[int, ...]
    diagrams: tuple[Diagrams, ...]
    q: Array
    wavelet: str
    vanishing_moments: int
    p: float
    integration: float
    ndim: int  # of the wavelet transform
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The wavelet-leader multifractal analysis of K regions. A region that is too small has NaN throughout.

    Attributes
    ----------
    labels : (K,) the label of each row.
    c1, c2, c3 : (K,) log-cumulants: the position, width and skew of the spectrum.
    c1_interval, c2_interval, c3_interval : (K, 2) 95% intervals, lower bound first.
    hmin : (K,) the uniform Hölder exponent.
    scaling_holds : (K,) True where a scaling law holds. Elsewhere the numbers are only slopes over `scaling_range`.
    multifractal : (K,) True where the law holds and the interval of c2 lies below 0.
    c2_p_value : (K,) two-sided, against c2 = 0.
    scaling_range : (K, 2) the finest and coarsest detail that was fitted, in pixels.
    q : (Q,) the orders of the moments.
    zeta, zeta_interval : (K, Q) and (K, Q, 2), the scaling function ζ(q).
    h, D : (K, Q) points of the Legendre spectrum D(h).
    scales : (J,) each scale j that any region has.
    cumulants, cumulant_errors : (K, 3, J) C1, C2 and C3 of the log-leaders at each scale, and their standard errors.
    structure_functions : (K, Q, J) the mean of each power of the leaders at each scale.
    wavelet, p, integration : how the leaders were made. The integration has been undone in every figure.
    notices : remarks, each with a code.

    Examples
    --------
    >>> import mfseg
    >>> found = mfseg.spectrum(mfseg.read_image("sample_data/two_classes.tif"))
    >>> found.over((1, 3)).scaling_range.tolist()
    [[2.0, 16.0]]
    """

    labels: Array
    c1: Array
    c2: Array
    c3: Array
    c1_interval: Array = field(repr=False)
    c2_interval: Array
    c3_interval: Array = field(repr=False)
    hmin: Array
    scaling_holds: Array
    multifractal: Array
    c2_p_value: Array = field(repr=False)
    scaling_range: Array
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
    _fitted: tuple[Scales | None, ...] = field(repr=False)

    def over(self, scales: Scales) -> Spectrum:
        """The same leaders, fitted from scale `scales[0]` to `scales[1]`. It takes no new pass over the image."""
        return fit_spectrum(self._analysis, [checked_scales(scales)] * len(self.labels))

    def differ(self, first: int, second: int) -> dict[str, float]:
        """Two-sided p-values against equal c1, c2 and c3 in the regions with these labels, over the scales of both."""
        known = self.labels.tolist()
        if unknown := [label for label in (first, second) if label not in known]:
            raise ValueError(f"There is no region {unknown[0]}. The labels are {', '.join(map(str, known))}.")
        rows = known.index(first), known.index(second)
        if (shared := shared_range([self._fitted[row] for row in rows])) is None:
            raise ValueError(f"Regions {first} and {second} do not share two scales, so they cannot be compared.")
        one, other = (_slopes(self._analysis.diagrams[row].cumulants, shared) for row in rows)
        scores = (one[0] - other[0]) / (np.hypot(one[1], other[1]) + 1e-300)
        return dict(zip(("c1", "c2", "c3"), (2 * ndtr(-np.abs(scores))).tolist(), strict=True))


def checked_scales(scales: Any) -> Scales:
    pair = np.asarray(scales)
    if pair.shape != (2,) or pair.dtype.kind not in "iu" or not 1 <= pair[0] < pair[1] <= 16:
        raise ValueError(
            f"scales must be two whole numbers from 1 to 16, the finer first, like (2, 5); not {scales!r}."
        )
    return int(pair[0]), int(pair[1])


def usual_range(n_scales: int) -> Scales | None:
    """For a region that has this many scales."""
    coarsest = min(n_scales, _COARSEST)
    return (int(np.clip(coarsest - 2, 1, _FINEST)), coarsest) if coarsest > 1 else None


def shared_range(ranges: Sequence[Scales | None]) -> Scales | None:
    """That of the smallest region. Every larger one has those scales too."""
    return None if None in ranges else min(filter(None, ranges), key=lambda pair: pair[1], default=None)


def fit_spectrum(analysis: Analysis, asked: Sequence[Scales | None]) -> Spectrum:
    """Each region is fitted over its own entry of `asked`, or over the usual range for None."""
    count, n_q = len(analysis.labels), len(analysis.q)
    n_scales = max(len(one.counts) for one in analysis.diagrams)
    c, errors, zeta, zeta_errors, h = (np.full((count, n), np.nan) for n in (3, 3, n_q, n_q, n_q))
    cumulants, spreads, structure = (np.full((count, n, n_scales), np.nan) for n in (3, 3, n_q))
    hmin, holds, pixels = np.full(count, np.nan), np.zeros(count, bool), np.full((count, 2), np.nan)
    notices, fitted = list(analysis.notices), list[Scales | None]()
    for k, (label, one, wanted) in enumerate(zip(analysis.labels, analysis.diagrams, asked, strict=True)):
        own = len(one.counts)
        cumulants[k, :, :own], spreads[k, :, :own] = one.cumulants[0], _spread(one.cumulants)
        structure[k, :, :own] = np.exp(one.log_structure[0])
        scales = usual_range(own) if wanted is None else (wanted[0], min(wanted[1], own))
        fitted.append(scales if scales and scales[0] < scales[1] else None)
        if scales is None or fitted[-1] is None:
            advice = "Try finer scales, or a shorter wavelet such as db2 or db1."
            notices.append(Notice("small-class", f"Class {label} is too small, thin or flat. {advice}", "info", label))
            continue
        pixels[k] = in_pixels(scales)
        (c[k], errors[k]), (zeta[k], zeta_errors[k]) = (
            _slopes(one.cumulants, scales),
            _slopes(one.log_structure, scales),
        )
        h[k], hmin[k] = _slope(one.tilted_means[0], scales), _slope(one.log_maxima, scales)
        failure = _failure(one, scales, c[k, 0], c[k, 1] + _Z * errors[k, 1], analysis)
        holds[k] = not failure
        if failure:
            instead = "Its numbers are only descriptors: slopes over {}–{} px.".format(*in_pixels(scales))
            notices.append(Notice("no-scaling-law", f"Class {label} {failure}. {instead}", "info", label))
        if wanted and scales != wanted:
            text = f"Class {label} has no detail coarser than {in_pixels(scales)[1]} px, so its range ends there."
            notices.append(Notice("range-narrowed", text, label=label))
    intervals = _intervals(c, errors)
    return Spectrum(
        labels=np.array(analysis.labels),
        c1=c[:, 0],
        c2=c[:, 1],
        c3=c[:, 2],
        c1_interval=intervals[:, 0],
        c2_interval=intervals[:, 1],
        c3_interval=intervals[:, 2],
        hmin=hmin,
        scaling_holds=holds,
        multifractal=holds & (intervals[:, 1, 1] < 0),
        c2_p_value=2 * ndtr(-np.abs(c[:, 1]) / (errors[:, 1] + 1e-300)),
        scaling_range=pixels,
        q=analysis.q,
        zeta=zeta,
        zeta_interval=_intervals(zeta, zeta_errors),
        h=h,
        D=analysis.ndim + analysis.q * h - zeta,
        scales=np.arange(1, n_scales + 1),
        cumulants=cumulants,
        cumulant_errors=spreads,
        structure_functions=structure,
        wavelet=analysis.wavelet,
        p=analysis.p,
        integration=analysis.integration,
        notices=tuple(notices),
        _analysis=analysis,
        _fitted=tuple(fitted),
    )


def _weights(scales: Scales) -> tuple[Array, Array]:
    """Those of least squares for the mean and the slope against ln 2^j.

    Scale j counts 2^-j: between equal weights, which are noisy, and the number of leaders, which rests on one scale.
    """
    j = np.arange(scales[0], scales[1] + 1)
    mean = 2.0**-j / np.sum(2.0**-j)
    centred = (j - mean @ j) * np.log(2)
    return mean, mean * centred / (mean @ centred**2)


def _slope(values: Array, scales: Scales) -> Array:
    return np.asarray(values[..., scales[0] - 1 : scales[1]] @ _weights(scales)[1])


def _spread(resampled: Array) -> Array:
    """The standard deviation over the resamples, without those that missed a scale."""
    return np.asarray(np.nanstd(resampled[1:], axis=0))


def _slopes(resampled: Array, scales: Scales) -> tuple[Array, Array]:
    """The slopes and their standard errors.

    The bootstrap knows nothing of bias, so the error also counts how far a slope moves without the finest scale.
    """
    slopes = _slope(resampled, scales)
    drift = _slope(resampled[0], (scales[0] + 1, scales[1])) - slopes[0] if scales[1] - scales[0] > 1 else 0
    return slopes[0], np.hypot(_spread(slopes), np.divide(drift, 2))


def _intervals(values: Array, errors: Array) -> Array:
    return np.asarray(values[..., None] + _Z * errors[..., None] * [-1, 1])


def _failure(diagrams: Diagrams, scales: Scales, c1: float, highest_c2: float, analysis: Analysis) -> str:
    """Why no scaling law holds; empty if it does."""
    if scales[1] - scales[0] < 2:
        return _TOO_FEW
    means, (mean, _) = diagrams.cumulants[:, 0, scales[0] - 1 : scales[1]], _weights(scales)
    j = np.arange(scales[0], scales[1] + 1)
    line = (means @ mean)[:, None] + np.outer(_slope(diagrams.cumulants[:, 0], scales), (j - mean @ j) * np.log(2))
    if (np.abs(means - line)[0] > np.maximum(TOLERATED_BEND, 3 * _spread(means - line))).any():
        return BENT
    if c1 > analysis.vanishing_moments - _SMOOTHNESS_MARGIN:
        return f"is too smooth for {analysis.wavelet}, which caps c1: try a longer wavelet"
    return WHITE if is_white(c1, highest_c2, analysis.ndim, scales[0]) else ""
