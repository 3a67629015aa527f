"""A multifractal spectrum as rows, a table and a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from mfseg.io.documents.tables import Row
from mfseg.io.names import printable
from mfseg.multifractal.spectra import Spectrum
from mfseg.report.cells import format_exponent, format_range
from mfseg.report.charts import Chart, draw_diagrams
from mfseg.report.tables import Table, by_class

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Classes = Mapping[int, tuple[str, str]]  # the name and colour of each label
METHOD = (
    "c1 and c2 were measured from the log-amplitude of each class, with 95% intervals where a scaling law held. "
    "c3, ζ(q) and D(h) came from the wavelet leaders ({wavelet}, p = {p:g}) that lie wholly in each class."
)
NO_SPECTRUM = "D(h) is drawn only for a class that is multifractal."
_MOST_COMPARED = 4  # classes


def make_spectrum_table(rows: Sequence[Row]) -> Table:
    return by_class(rows, _columns)


def _columns(row: Row) -> dict[str, str]:
    return {
        "c1 (95%)": format_exponent(row, "c1", "\n"),
        "c2 (95%)": format_exponent(row, "c2", "\n"),
        "c3": "" if row["c3"] is None else f"{row['c3']:.3f}",
        "hmin": "" if row["hmin"] is None else f"{row['hmin']:.2f}",
        "Range": format_range(row),
        "Verdict": row.get("verdict", ""),
    }


def describe_differences(spectrum: Spectrum, classes: Classes) -> list[str]:
    """Return a sentence for each two of the first few regions that follow a scaling law."""
    sentences = []
    for first, second in combinations(spectrum.labels[spectrum.scaling_holds][:_MOST_COMPARED].tolist(), 2):
        p_values = spectrum.differ(first, second)
        tests = ", ".join(f"{name}: {_describe_p(p_values[name])}" for name in ("c1", "c2"))
        sentences.append(f"{classes[first][0]} against {classes[second][0]}. {tests}.")
    return sentences


def _describe_p(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def has_curve(spectrum: Spectrum, index: int) -> bool:
    """Tell whether a region has a D(h) to draw. That of a monofractal region would show only the estimator's noise."""
    return bool(spectrum.multifractal[index])


def plot_spectrum(spectrum: Spectrum, classes: Classes) -> Chart:
    """Return the diagrams of c1 and c2, ζ(q) and D(h). Lines are dashed where no scaling law holds."""
    key = [classes[label] for label in spectrum.labels.tolist()]

    def draw(figure: Figure) -> None:
        *diagrams, zeta, legendre = figure.subplots(1, 4)
        draw_diagrams(diagrams, spectrum, [colour for _, colour in key])
        for index in np.flatnonzero(np.isfinite(spectrum.c1)).tolist():
            name, colour = key[index]
            dashes = "-" if spectrum.scaling_holds[index] else "--"
            zeta.fill_between(spectrum.q, *spectrum.zeta_interval[index].T, color=colour, alpha=0.2, linewidth=0)
            zeta.plot(spectrum.q, spectrum.zeta[index], dashes, color=colour, label=printable(f" {name}"))
            if has_curve(spectrum, index):
                legendre.plot(*spectrum._trace_parabola(index), color=colour)
                legendre.plot(spectrum.h[index], spectrum.D[index], ".", color=colour)
        zeta.set(xlabel="order q", ylabel="ζ(q)")
        if legendre.lines:
            legendre.set(xlabel="regularity h", ylabel="D(h)")
            legendre.set_title("line: c1 and c2; dots: leaders", fontsize="small")
        else:
            legendre.set_axis_off()
            legendre.text(0.5, 0.5, fill(NO_SPECTRUM, 28), ha="center", va="center")
        if zeta.lines:
            figure.legend(loc="outside upper center", ncols=6, frameon=False)

    return Chart(draw, (10, 2.7))
