"""pyqtgraph plots in napari's theme."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSizePolicy, QWidget

from mfseg.multifractal.exponents import Exponents, name_diagram_axes
from mfseg.widget.panels.controls import stack_up
from mfseg.widget.results.table import shorten_name

Key = Sequence[tuple[str, str]]
"""The name and the colour of each entry of a legend."""
_PLAIN_CURVE = {"pen": None, "symbol": None, "stepMode": None, "fillLevel": None, "connect": "finite"}


class Plot(QWidget):
    """A plot with its legend above it, clear of the data. Curves are reused, since making them is the slow part."""

    def __init__(self, viewer: Any, tip: str, across: str = "", up: str = "") -> None:
        super().__init__()
        self.setToolTip(tip)
        self._viewer = viewer
        self._titles = {"bottom": across, "left": up}
        self._curves: list[Any] = []
        self._n_drawn = 0
        self.legend = QLabel()
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.legend.setWordWrap(True)
        self.legend.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.legend.setStyleSheet("QLabel { font-size: 10px; }")
        self._canvas = pg.PlotWidget(enableMenu=False)
        self._canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._canvas.setMinimumSize(130, 90)
        stack_up(self, self.legend, self._canvas, margin=0).setStretch(1, 1)
        self.item = self._canvas.getPlotItem()
        for side in self._titles:  # before any title is set, or this very call would show -0.02 as -20
            self.item.getAxis(side).enableAutoSIPrefix(False)
        self.item.hideButtons()
        self.item.setMouseEnabled(False, False)
        viewer.events.theme.connect(self._apply_theme)
        self._apply_theme()

    def name_axes(self, across: str, up: str) -> None:
        self._titles = {"bottom": across, "left": up}
        self._apply_theme()

    def label_ticks(self, ticks: list[tuple[float, str]]) -> None:
        self.item.getAxis("bottom").setTicks([ticks])

    def add_band(self, **options: Any) -> Any:
        """Add a grey band over a range of x, and return it. The options are pyqtgraph's."""
        band = pg.LinearRegionItem(brush=(128, 128, 128, 55), **options)
        self.item.addItem(band, ignoreBounds=True)
        return band

    def begin(self, key: Key) -> None:
        """Start a new drawing, with this legend."""
        entry = '<nobr><span style="color:{}">■</span> {}</nobr>'
        self.legend.setText(" ".join(entry.format(colour, escape(shorten_name(name))) for name, colour in key))
        for curve in self._curves:
            curve.hide()
        self._n_drawn = 0

    def draw_line(self, x: Any, y: Any, colour: str, is_dashed: bool = False) -> None:
        self._draw(x, y, pen=pg.mkPen(colour, style=Qt.PenStyle.DashLine if is_dashed else Qt.PenStyle.SolidLine))

    def draw_dots(self, x: Any, y: Any, colour: str, is_hollow: bool = False) -> None:
        self._draw(x, y, symbol="o", symbolSize=6, symbolPen=colour, symbolBrush=None if is_hollow else colour)

    def draw_histogram(self, edges: Any, counts: Any, colour: str) -> None:
        self._draw(edges, counts, pen=colour, stepMode="center", fillLevel=0, fillBrush=colour + "66")

    def draw_error_bars(self, x: Any, low: Any, high: Any, colour: str) -> None:
        gaps = np.full(len(x), np.nan)
        self.draw_line(np.repeat(x, 3), np.column_stack([low, high, gaps]).ravel(), colour)

    def _draw(self, x: Any, y: Any, **style: Any) -> None:
        if self._n_drawn == len(self._curves):
            self._curves.append(self.item.plot())
        curve = self._curves[self._n_drawn]
        self._n_drawn += 1
        curve.setData(x, y, **_PLAIN_CURVE | style)
        curve.show()

    def _apply_theme(self, event: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        self._canvas.setBackground(theme.background.as_hex())
        for side, title in self._titles.items():
            axis = self.item.getAxis(side)
            axis.setPen(theme.secondary.as_hex())
            axis.setTextPen(theme.text.as_hex())
            axis.setLabel(escape(title), color=theme.text.as_hex())


def make_diagram_plots(viewer: Any) -> list[Plot]:
    """Return an empty plot for the diagram of c1, and one for that of c2."""
    tip = "The {} of the log-amplitude. The line has the slope {}, and was fitted to the filled points.\n"
    tip += "It is dashed where no scaling law holds."
    return [Plot(viewer, tip.format("mean", "c1")), Plot(viewer, tip.format("covariance", "c2"))]


def draw_diagrams(plots: Sequence[Plot], exponents: Exponents, key: Key) -> None:
    """Draw the diagrams of the classes that were measured. `key` has an entry for each class."""
    measured = [(law, entry) for law, entry in zip(exponents._laws, key, strict=False) if np.isfinite(law.c1)]
    for order, plot in enumerate(plots):
        plot.begin([entry for _, entry in measured])
        plot.name_axes(*name_diagram_axes(exponents)[order])
        plot.label_ticks([(octave, str(2**octave)) for octave in range(18)])
        for law, (_, colour) in measured:
            diagram = law.diagrams[order]
            octaves = np.log2(diagram.sizes)
            fitted = diagram.fitted
            plot.draw_dots(octaves[~fitted], diagram.values[~fitted], colour, is_hollow=True)
            plot.draw_dots(octaves[fitted], diagram.values[fitted], colour)
            plot.draw_line(octaves[fitted], diagram.line[fitted], colour, is_dashed=bool(law.failure))
