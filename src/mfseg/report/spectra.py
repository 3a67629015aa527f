"""A multifractal spectrum as rows, a table and a figure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from mfseg._jit import Array
from mfseg.io.documents.tables import Row, interval_text, is_descriptive, notice_codes, range_text
from mfseg.io.names import printable
from mfseg.multifractal.spectra import Spectrum, shared_range
from mfseg.report.charts import Chart
from mfseg.report.tables import Table, by_class

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Classes = Mapping[int, tuple[str, str]]  # the name and colour of each label
METHOD = (
    "Spectra were measured by the wavelet-leader formalism ({wavelet}, p = {p:g}), from the leaders that lie wholly "
    "in each class. Intervals are 95%, from a block bootstrap."
)
_MOST_COMPARED = 4  # classes


def spectrum_rows(found: Spectrum, classes: Classes, length: float = 1.0, unit: str = "pixel") -> list[Row]:
    """One for each region. `length` is that of a pixel, in `unit`."""
    rows = []
    for k, label in enumerate(found.labels.tolist()):
        (finest, coarsest), numbers = found.scaling_range[k], dict[str, float | None]()
        for name in ("c1", "c2", "c3"):
            low, high = getattr(found, f"{name}_interval")[k]
            numbers |= {name: getattr(found, name)[k], f"{name}_low": low, f"{name}_high": high}
        numbers |= {"hmin": found.hmin[k], "c2_p_value": found.c2_p_value[k]}
        numbers |= {"scaling_from_pixels": finest, "scaling_to_pixels": coarsest}
        numbers |= {"scaling_from": finest * length, "scaling_to": coarsest * length}
        rows.append(
            {"class": label, "name": classes[label][0], "colour": classes[label][1]}
            | {key: float(one) if one is not None and math.isfinite(one) else None for key, one in numbers.items()}
            | {"scaling_holds": bool(found.scaling_holds[k]), "multifractal": bool(found.multifractal[k])}
            | {"length_unit": unit, "wavelet": found.wavelet, "p": found.p, "integration": found.integration}
            | {"notices": notice_codes(found.notices, label)}
        )
    return rows


def curve_rows(found: Spectrum) -> list[Row]:
    """Every point of the figure: the log-scale diagrams, then ζ(q) and D(h)."""
    rows: list[Row] = []
    for k, label in enumerate(found.labels.tolist()):
        for at in np.flatnonzero(np.isfinite(found.cumulants[k, 0])):
            values = {f"C{n + 1}": float(found.cumulants[k, n, at]) for n in range(3)}
            errors = {f"C{n + 1}_error": float(found.cumulant_errors[k, n, at]) for n in range(3)}
            rows.append({"class": label, "scale": int(found.scales[at]), **values, **errors})
        for at in np.flatnonzero(np.isfinite(found.zeta[k])):
            points = found.q[at], found.zeta[k, at], *found.zeta_interval[k, at], found.h[k, at], found.D[k, at]
            names = "q", "zeta", "zeta_low", "zeta_high", "h", "D"
            rows.append({"class": label, **dict(zip(names, map(float, points), strict=True))})
    return rows


def spectrum_table(rows: Sequence[Row]) -> Table:
    return by_class(rows, _columns)


def _columns(row: Row) -> dict[str, str]:
    measured = row["scaling_holds"] or is_descriptive(row)
    law = "multifractal" if row["multifractal"] else "c2 may be 0" if row["scaling_holds"] else "no scaling law"
    return {
        **{f"{name} (95%)": interval_text(row, name, "\n") for name in ("c1", "c2", "c3")},
        "hmin": f"{row['hmin']:.2f}" if measured else "",
        "Range": f"{range_text(row)}\n{law}" if measured else "",
    }


def differences(found: Spectrum, classes: Classes) -> list[str]:
    """A sentence for each two of the first few regions that can be compared."""
    sentences, labels = [], found.labels.tolist()[:_MOST_COMPARED]
    for (one, first), (other, second) in combinations(enumerate(labels), 2):
        if shared_range([found._fitted[one], found._fitted[other]]):
            tests = found.differ(first, second).items()
            values = ", ".join(f"{name}: p {'< 0.001' if p < 0.001 else f'= {p:.2g}'}" for name, p in tests)
            sentences.append(f"{classes[first][0]} against {classes[second][0]}. {values}.")
    return sentences


def fitted_line(found: Spectrum, k: int, order: int) -> tuple[Array, Array] | None:
    """The ends of the line of slope c1 or c2 (`order` 0 or 1) through a region's log-scale diagram."""
    if (scales := found._fitted[k]) is None:
        return None
    j = np.arange(scales[0], scales[1] + 1)
    centre, level = (np.average(one, weights=2.0**-j) for one in (j, found.cumulants[k, order, j - 1]))
    return j[[0, -1]], level + (found.c1, found.c2)[order][k] * np.log(2) * (j[[0, -1]] - centre)


def spectrum_chart(found: Spectrum, classes: Classes) -> Chart:
    """C1 and C2 against scale with 95% bars, ζ(q) and D(h). Lines are dashed where no scaling law holds."""

    def draw(figure: Figure) -> None:
        *diagrams, zeta, spectrum = figure.subplots(1, 4)
        for k, label in enumerate(found.labels.tolist()):
            (name, colour), dashes = classes[label], "-" if found.scaling_holds[k] else "--"
            for order, axes in enumerate(diagrams):
                bars = 1.96 * found.cumulant_errors[k, order]
                axes.errorbar(found.scales, found.cumulants[k, order], bars, fmt="o", color=colour, markersize=3)
                if line := fitted_line(found, k, order):
                    axes.plot(*line, dashes, color=colour)
            zeta.fill_between(found.q, *found.zeta_interval[k].T, color=colour, alpha=0.2, linewidth=0)
            zeta.plot(found.q, found.zeta[k], dashes, color=colour)
            spectrum.plot(found.h[k], found.D[k], dashes, color=colour, label=printable(f" {name}"))
        for axes, title in zip(diagrams, ("mean C1", "variance C2"), strict=True):
            axes.set_xticks(found.scales, [str(2**scale) for scale in found.scales])
            axes.set(xlabel="scale, pixels", ylabel=title)
        zeta.set(xlabel="order q", ylabel="ζ(q)")
        spectrum.set(xlabel="regularity h", ylabel="D(h)")
        figure.legend(loc="outside upper center", ncols=6, frameon=False)

    return Chart(draw, (10, 2.7))
