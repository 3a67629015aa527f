"""The scaling plots and D(h), as SVG."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfseg._jit import Array
from mfseg.multifractal.cumulants import Cumulant, spectrum
from mfseg.sampling.results import Estimate

_WIDTH, _HEIGHT = 300, 210
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 290, 10, 168


@dataclass(frozen=True)
class _Curve:
    x: Array
    y: Array
    colour: str
    style: str  # "dots", "line" or "dashed"


def scaling_charts(estimate: Estimate, colours: Sequence[str], ndim: int) -> list[str]:
    """C1 and C2 against scale, and the spectra of the classes that scale."""
    charts = [
        _chart(_cumulant_curves(estimate, cumulant, slopes, colours), "scale, pixels", title, octaves=True)
        for cumulant, slopes, title in zip(
            estimate._cumulants, (estimate.c1, estimate.c2), ("mean C1", "variance C2"), strict=True
        )
    ]
    spectra = [
        _Curve(*spectrum(estimate.c1[index], estimate.c2[index], ndim), colours[index], "line")
        for index in np.flatnonzero(estimate.scaling_holds).tolist()
    ]
    return [chart for chart in (*charts, _chart(spectra, "regularity h", "D(h)", octaves=False)) if chart]


def _cumulant_curves(estimate: Estimate, cumulant: Cumulant, slopes: Array, colours: Sequence[str]) -> list[_Curve]:
    curves = []
    for index, (values, (first, last)) in enumerate(zip(cumulant.values, cumulant.fitted, strict=True)):
        known = np.isfinite(values)
        if estimate.area[index] and known.any():
            curves.append(_Curve(cumulant.scales[known], values[known], colours[index], "dots"))
        fitted = known & (first <= cumulant.scales) & (cumulant.scales <= last)
        if estimate.area[index] and fitted.sum() > 1:
            span = np.log2(estimate.scaling_range[index])
            line = values[fitted].mean() + slopes[index] * np.log(2) * (span - cumulant.scales[fitted].mean())
            curves.append(_Curve(span, line, colours[index], "line" if estimate.scaling_holds[index] else "dashed"))
    return curves


def _limits(values: Array) -> tuple[float, float]:
    margin = max(0.06 * float(np.ptp(values)), 0.005)
    return float(values.min()) - margin, float(values.max()) + margin


def _ticks(low: float, high: float) -> Array:
    decade = 10 ** np.floor(np.log10((high - low) / 5))
    step = next(decade * factor for factor in (1, 2, 5, 10) if (high - low) / (decade * factor) <= 5.5)
    return np.asarray(np.arange(np.ceil(low / step), high / step) * step + 0.0)


def _chart(curves: Sequence[_Curve], across: str, up: str, octaves: bool) -> str:
    if not curves:
        return ""
    xs, ys = _limits(np.concatenate([one.x for one in curves])), _limits(np.concatenate([one.y for one in curves]))
    parts = [f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="#555"/>']
    for tick in np.arange(np.ceil(xs[0]), xs[1]) if octaves else _ticks(*xs):
        at, text = np.interp(tick, xs, (_LEFT, _RIGHT)), f"{2**tick if octaves else tick:g}"
        parts.append(f'<path d="M{at:.1f} {_BOTTOM}v4" stroke="#555"/>')
        parts.append(f'<text x="{at:.1f}" y="{_BOTTOM + 16}" text-anchor="middle">{text}</text>')
    for tick in _ticks(*ys):
        at = np.interp(tick, ys, (_BOTTOM, _TOP))
        parts.append(f'<path d="M{_LEFT} {at:.1f}H{_RIGHT}" stroke="#e4e4e4"/>')
        parts.append(f'<text x="{_LEFT - 5}" y="{at + 4:.1f}" text-anchor="end">{tick:g}</text>')
    for curve in curves:
        points = zip(np.interp(curve.x, xs, (_LEFT, _RIGHT)), np.interp(curve.y, ys, (_BOTTOM, _TOP)), strict=True)
        if curve.style == "dots":
            parts += [f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{curve.colour}"/>' for x, y in points]
        else:
            path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
            dashes = ' stroke-dasharray="4 3"' * (curve.style == "dashed")
            parts.append(f'<polyline points="{path}" fill="none" stroke="{curve.colour}" stroke-width="1.6"{dashes}/>')
    parts.append(f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 8}" text-anchor="middle">{across}</text>')
    parts.append(
        f'<text transform="translate(11 {(_TOP + _BOTTOM) // 2}) rotate(-90)" text-anchor="middle">{up}</text>'
    )
    opening = f'<svg width="{_WIDTH}" height="{_HEIGHT}" font-size="11" role="img" aria-label="{up} against {across}">'
    return f"{opening}{''.join(parts)}</svg>"
