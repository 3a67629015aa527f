"""Figures. A `Chart` only says what to draw, so that matplotlib is loaded when one is shown or saved."""

from __future__ import annotations

import io
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mfseg._jit import Array
from mfseg.io.atomic import write_atomically
from mfseg.io.names import escape_controls
from mfseg.multifractal.exponents import Exponents, name_diagram_axes, trace_parabola
from mfseg.sampling.results import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mfseg.measure.groups import Comparison

_STYLE = {
    "text.parse_math": False,  # a name with two dollar signs is not a formula
    "svg.fonttype": "none",  # text can be searched, and edited in a drawing program
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
}
_DPI = 300
_STYLE_LOCK = threading.Lock()  # matplotlib's style is global
_WIDE_RANGE = 50  # largest over smallest value, past which a histogram is logarithmic


@dataclass(frozen=True)
class Chart:
    """A figure that can be rendered or saved. `size` is its width and height in inches."""

    draw: Callable[[Figure], None]
    size: tuple[float, float]

    def render(self, file_format: str) -> bytes:
        """Return the contents of an "svg" or "png" file."""
        from matplotlib import style
        from matplotlib.figure import Figure

        contents = io.BytesIO()
        metadata = None
        with _STYLE_LOCK, style.context(["default", _STYLE]), warnings.catch_warnings():
            if file_format == "svg":
                warnings.filterwarnings("ignore", "Glyph .* missing")  # the reader's own fonts draw the text
                metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))  # None leaves each of these out
            figure = Figure(self.size, layout="constrained")
            self.draw(figure)
            figure.savefig(contents, format=file_format, dpi=_DPI, metadata=metadata)
        return contents.getvalue()

    def inline(self) -> str:
        """Return an <svg> element for a web page."""
        text = self.render("svg").decode()
        return text[text.index("<svg") :]

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Write an SVG or a PNG file, as the name says."""
        contents = self.render(find_chart_format(path))
        with write_atomically(path, overwrite) as hidden:
            hidden.write_bytes(contents)


def find_chart_format(path: Path) -> str:
    """Return "svg" or "png", as a file's name says, and refuse any other name."""
    file_format = path.suffix.lower().removeprefix(".")
    if file_format not in ("svg", "png"):
        raise ValueError(f"A figure's name must end in .svg or .png, unlike {path.name}.")
    return file_format


def plot_scaling(estimate: Estimate, colours: Sequence[str], ndim: int) -> Chart | None:
    """Return the diagrams of c1 and c2, and the spectra that they imply, or None if nothing was measured."""
    if not np.isfinite(estimate.c1).any():
        return None
    multifractal = np.flatnonzero(estimate.multifractal).tolist()
    n_panels = 3 if multifractal else 2

    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, n_panels)
        draw_diagrams(panels[:2], estimate, colours)
        for index in multifractal:
            regularity, dimension = trace_parabola(estimate.c1[index], estimate.c2[index], ndim)
            panels[2].plot(regularity, dimension, color=colours[index])
            panels[2].set(xlabel="regularity h", ylabel="D(h) implied by c1 and c2")

    return Chart(draw, (3 * n_panels, 2.3))


def draw_diagrams(panels: Sequence[Axes], exponents: Exponents, colours: Sequence[str]) -> None:
    """Draw the diagrams of c1 and c2. Filled points were fitted, and a line is dashed where no scaling law holds."""
    axis_names = name_diagram_axes(exponents)
    for position, axes in enumerate(panels):
        sizes: set[int] = set()
        for law, colour in zip(exponents._laws, colours, strict=False):
            diagram = law.diagrams[position]
            octaves = np.log2(diagram.sizes)
            axes.plot(octaves, diagram.values, "o", color=colour, markersize=4, markerfacecolor="none")
            axes.plot(octaves[diagram.fitted], diagram.values[diagram.fitted], "o", color=colour, markersize=4)
            axes.plot(octaves, diagram.line, "--" if law.failure else "-", color=colour)
            sizes.update(diagram.sizes.tolist())
        ticks = sorted(sizes)
        axes.set_xticks(np.log2(ticks), map(str, ticks))
        x_name, y_name = axis_names[position]
        axes.set(xlabel=x_name, ylabel=y_name)


def plot_histograms(classes: Sequence[tuple[str, str, Array]], quantity: str) -> Chart:
    """Return a histogram for each class, which is given as its name, its colour and one value for each object."""

    def draw(figure: Figure) -> None:
        panels = figure.subplots(len(classes), squeeze=False)
        for axes, (name, colour, values) in zip(panels.flat, classes, strict=True):
            finite_values = values[np.isfinite(values)]
            _draw_histogram(axes, finite_values, colour)
            title = f"{name} (n = {len(finite_values):,})"
            axes.set(title=escape_controls(title), xlabel=escape_controls(quantity), ylabel="objects")

    return Chart(draw, (4, 2.4 * len(classes)))


def _draw_histogram(axes: Axes, values: Array, colour: str) -> None:
    n_bins = int(np.clip(np.sqrt(len(values)), 5, 40))
    is_wide = len(values) > 0 and 0 < _WIDE_RANGE * values.min() < values.max()
    if is_wide:
        edges = np.geomspace(values.min(), values.max(), n_bins + 1)
        axes.hist(values, edges.tolist(), color=colour)
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    else:
        axes.hist(values, n_bins, color=colour)
    axes.locator_params("y", integer=True)


def plot_groups(comparison: Comparison) -> Chart:
    """Return a plot with a dot for each image or specimen, beside each group's mean and its 95% interval."""
    groups = comparison.groups
    units = comparison.units

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        rng = np.random.default_rng(0)
        names = []
        for position, group in enumerate(groups.itertuples()):
            values = units.loc[units["group"] == group.group, "value"]
            jitter = rng.permutation(np.linspace(-0.1, 0.1, len(values)))
            axes.plot(position - 0.1 + jitter, values, "o", color="#0072b2", alpha=0.7, markersize=5, markeredgewidth=0)
            axes.errorbar(position + 0.15, group.mean, group.high - group.mean, fmt="_k", markersize=14, capsize=3)
            names.append(f"{escape_controls(group.group)}\nn = {group.n}")
        has_long_names = groups["group"].str.len().max() > 14
        axes.set_xticks(range(len(groups)), names, rotation=45 if has_long_names else 0)
        axes.set(xlim=(-0.6, len(groups) - 0.4), ylabel=escape_controls(comparison.quantity))

    return Chart(draw, (1.4 + 1.1 * len(groups), 3.2))
