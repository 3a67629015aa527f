"""A multifractal spectrum in words and as a figure."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from mfseg.io.names import escape_controls
from mfseg.multifractal.spectra import Spectrum
from mfseg.report.charts import Chart, draw_diagrams

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Styles = Mapping[int, tuple[str, str]]
"""The name and the colour of each label."""

NO_SPECTRUM = "D(h) is drawn only for a class that is multifractal."
_MOST_COMPARED = 4  # classes


def describe_differences(spectrum: Spectrum, styles: Styles) -> list[str]:
    """Return a sentence for each two of the first few regions that follow a scaling law."""
    labels = spectrum.labels[spectrum.scaling_holds][:_MOST_COMPARED].tolist()
    sentences = []
    for first, second in combinations(labels, 2):
        first_name, _ = styles[first]
        second_name, _ = styles[second]
        p_values = spectrum.differ(first, second)
        sentences.append(
            f"The test for a difference between {first_name} and {second_name} gives "
            f"{_format_p(p_values['c1'])} for c1 and {_format_p(p_values['c2'])} for c2."
        )
    return sentences


def _format_p(p_value: float) -> str:
    if p_value < 0.001:
        return "p < 0.001"
    return f"p = {p_value:.2g}"


def has_curve(spectrum: Spectrum, index: int) -> bool:
    """Tell whether a region has a D(h) to draw. That of a monofractal region would show only the estimator's noise."""
    return bool(spectrum.multifractal[index])


def plot_spectrum(spectrum: Spectrum, styles: Styles) -> Chart:
    """Return the diagrams of c1 and c2, ζ(q) and D(h). Lines are dashed where no scaling law holds."""
    names = [styles[label][0] for label in spectrum.labels.tolist()]
    colours = [styles[label][1] for label in spectrum.labels.tolist()]

    def draw(figure: Figure) -> None:
        *diagram_axes, zeta_axes, curve_axes = figure.subplots(1, 4)
        draw_diagrams(diagram_axes, spectrum, colours)
        _draw_zeta(zeta_axes, spectrum, names, colours)
        _draw_curves(curve_axes, spectrum, colours)
        if zeta_axes.lines:
            figure.legend(loc="outside upper center", ncols=6, frameon=False)

    return Chart(draw, (10, 2.7))


def _draw_zeta(axes: Axes, spectrum: Spectrum, names: list[str], colours: list[str]) -> None:
    for index in np.flatnonzero(np.isfinite(spectrum.c1)).tolist():
        low, high = spectrum.zeta_interval[index].T
        axes.fill_between(spectrum.q, low, high, color=colours[index], alpha=0.2, linewidth=0)
        line_style = "-" if spectrum.scaling_holds[index] else "--"
        label = escape_controls(f" {names[index]}")  # without the space, a name that begins with _ would be left out
        axes.plot(spectrum.q, spectrum.zeta[index], line_style, color=colours[index], label=label)
    axes.set(xlabel="order q", ylabel="ζ(q)")


def _draw_curves(axes: Axes, spectrum: Spectrum, colours: list[str]) -> None:
    for index, colour in enumerate(colours):
        if has_curve(spectrum, index):
            axes.plot(*spectrum._trace_parabola(index), color=colour)
            axes.plot(spectrum.h[index], spectrum.D[index], ".", color=colour)
    if axes.lines:
        axes.set(xlabel="regularity h", ylabel="D(h)")
        axes.set_title("line: c1 and c2; dots: leaders", fontsize="small")
    else:
        axes.set_axis_off()
        axes.text(0.5, 0.5, fill(NO_SPECTRUM, 28), ha="center", va="center")
