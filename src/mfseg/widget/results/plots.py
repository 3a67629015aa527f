"""pyqtgraph plots in napari's theme."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from textwrap import shorten
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSizePolicy, QWidget

from mfseg.multifractal.exponents import Exponents, name_diagram_axes
from mfseg.widget.panels.controls import stack_up

GREY = "#8a94a0"
_NAME_WIDTH = 16  # characters


def short(name: str) -> str:
    return name if len(name) <= _NAME_WIDTH else shorten(name[: _NAME_WIDTH - 1], _NAME_WIDTH) + "…"


class Plot(QWidget):
    """The legend stands above it, clear of the data. Curves are reused, since making them is the slow part."""

    def __init__(self, viewer: Any, across: str, up: str, tip: str) -> None:
        super().__init__()
        self.setToolTip(tip)
        self._viewer, self.titles = viewer, {"bottom": across, "left": up}
        self._canvas, self.legend = pg.PlotWidget(enableMenu=False), QLabel()
        self._canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._canvas.setMinimumSize(130, 90)
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.legend.setWordWrap(True)
        self.legend.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.legend.setStyleSheet("QLabel { font-size: 10px; }")
        stack_up(self, self.legend, self._canvas, margin=0).setStretch(1, 1)
        self.item = self._canvas.getPlotItem()
        for side in self.titles:  # before any title is set, or this very call would show -0.02 as -20
            self.item.getAxis(side).enableAutoSIPrefix(False)
        self.item.hideButtons()
        self.item.setMouseEnabled(False, False)
        self._curves: list[Any] = []
        self._used = 0
        self.bands: list[Any] = []
        viewer.events.theme.connect(self._apply_theme)
        self._apply_theme()

    def _apply_theme(self, event: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        self._canvas.setBackground(theme.background.as_hex())
        for side, title in self.titles.items():
            axis = self.item.getAxis(side)
            axis.setPen(theme.secondary.as_hex())
            axis.setTextPen(theme.text.as_hex())
            axis.setLabel(escape(title), color=theme.text.as_hex())

    def name_axis(self, side: str, title: str) -> None:
        self.titles[side] = title
        self._apply_theme()

    def begin(self, key: Sequence[tuple[str, str]], ranges: Sequence[tuple[float, float]] = ()) -> None:
        """Start a drawing with these names and colours in its legend, and a grey band over each range of x."""
        entries = (f'<nobr><span style="color:{colour}">■</span> {escape(short(name))}</nobr>' for name, colour in key)
        self.legend.setText(" ".join(entries))
        for item in (*self._curves, *self.bands):
            item.hide()
        self._used = 0
        while len(self.bands) < len(ranges):
            self.bands.append(pg.LinearRegionItem(movable=False, brush=(128, 128, 128, 55), pen=pg.mkPen(None)))
            self.item.addItem(self.bands[-1], ignoreBounds=True)
        for band, span in zip(self.bands, ranges, strict=False):
            band.setRegion(span)
            band.show()

    def line(
        self,
        x: Any,
        y: Any,
        colour: str,
        dashed: bool = False,
        dots: bool = False,
        filled: bool = False,
        hollow: bool = False,
    ) -> None:
        """Draw a line, or `dots` that may be `hollow`, or a `filled` histogram whose edges are `x`."""
        if self._used == len(self._curves):
            self._curves.append(self.item.plot())
        curve = self._curves[self._used]
        self._used += 1
        curve.setData(
            x,
            y,
            pen=None if dots else pg.mkPen(colour, style=Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine),
            symbol="o" if dots else None,
            symbolSize=6,
            symbolBrush=None if hollow else colour,
            symbolPen=colour if hollow else None,
            stepMode="center" if filled else None,
            fillLevel=0 if filled else None,
            fillBrush=colour + "66",
            connect="finite",
        )
        curve.show()

    def bars(self, x: Any, low: Any, high: Any, colour: str) -> None:
        gaps = np.full(len(x), np.nan)
        self.line(np.repeat(x, 3), np.column_stack([low, high, gaps]).ravel(), colour)

    def label_ticks(self, ticks: list[tuple[float, str]] | None) -> None:
        self.item.getAxis("bottom").setTicks([ticks] if ticks else None)


def make_diagram_plots(viewer: Any, advice: str = "") -> list[Plot]:
    """Return an empty plot for the diagram of c1, and one for that of c2."""
    tip = "The {} of the log-amplitude. The line has the slope {} and was fitted to the filled points. "
    tip += "It is dashed where no scaling law holds. "
    return [
        Plot(viewer, "scale, pixels", "C1", tip.format("mean", "c1") + advice),
        Plot(viewer, "distance, pixels", "C2", tip.format("covariance", "c2")),
    ]


def draw_diagrams(plots: Sequence[Plot], exponents: Exponents, key: Sequence[tuple[str, str]]) -> None:
    """Draw the diagrams of the classes that were measured. `key` holds the name and colour of each class."""
    measured = [(law, entry) for law, entry in zip(exponents._laws, key, strict=False) if np.isfinite(law.c1)]
    for order, (plot, (across, up)) in enumerate(zip(plots, name_diagram_axes(exponents), strict=True)):
        plot.begin([entry for _, entry in measured])
        plot.name_axis("bottom", across)
        plot.name_axis("left", up)
        plot.label_ticks([(float(octave), str(2**octave)) for octave in range(18)])
        for law, (_, colour) in measured:
            diagram = law.diagrams[order]
            octaves = np.log2(diagram.sizes)
            fitted = diagram.fitted
            plot.line(octaves[~fitted], diagram.values[~fitted], colour, dots=True, hollow=True)
            plot.line(octaves[fitted], diagram.values[fitted], colour, dots=True)
            plot.line(octaves[fitted], diagram.line[fitted], colour, dashed=bool(law.failure))
