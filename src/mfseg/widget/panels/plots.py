"""pyqtgraph plots in napari's theme."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt


class Plot(pg.PlotWidget):
    """Reuses its curves from one drawing to the next, since making them is the slow part."""

    def __init__(self, viewer: Any, across: str, up: str, tip: str, height: int = 130) -> None:
        super().__init__(enableMenu=False)
        self.setToolTip(tip)
        self.setFixedHeight(height)
        self.setMinimumWidth(100)
        self._viewer, self._titles = viewer, {"bottom": across, "left": up}
        self._item = self.getPlotItem()
        for side in self._titles:  # before any title is set, or this very call would show -0.02 as -20
            self._item.getAxis(side).enableAutoSIPrefix(False)
        self._item.hideButtons()
        self._item.setMouseEnabled(False, False)
        self._curves: list[Any] = []
        self._used = 0
        self.bands: list[Any] = []
        viewer.events.theme.connect(self._apply_theme)
        self._apply_theme()

    def _apply_theme(self, event: Any = None) -> None:
        theme = get_theme(self._viewer.theme)
        self.setBackground(theme.background.as_hex())
        for side, title in self._titles.items():
            axis = self._item.getAxis(side)
            axis.setPen(theme.secondary.as_hex())
            axis.setTextPen(theme.text.as_hex())
            axis.setLabel(title, color=theme.text.as_hex())

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # the dock scrolls instead

    def begin(self, ranges: Sequence[tuple[float, float]] = ()) -> None:
        """Start a new drawing, with a grey band over each of these ranges of x."""
        for item in (*self._curves, *self.bands):
            item.hide()
        self._used = 0
        while len(self.bands) < len(ranges):
            self.bands.append(pg.LinearRegionItem(movable=False, brush=(128, 128, 128, 55), pen=pg.mkPen(None)))
            self._item.addItem(self.bands[-1], ignoreBounds=True)
        for band, span in zip(self.bands, ranges, strict=False):
            band.setRegion(span)
            band.show()

    def line(self, x: Any, y: Any, colour: str, dashed: bool = False, dots: bool = False, filled: bool = False) -> None:
        if self._used == len(self._curves):
            self._curves.append(self._item.plot())
        curve = self._curves[self._used]
        self._used += 1
        curve.setData(
            x,
            y,
            pen=None if dots else pg.mkPen(colour, style=Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine),
            symbol="o" if dots else None,
            symbolSize=6,
            symbolBrush=colour,
            symbolPen=None,
            stepMode="center" if filled else None,
            fillLevel=0 if filled else None,
            fillBrush=colour + "66",
            connect="finite",
        )
        curve.show()

    def label_ticks(self, ticks: list[tuple[float, str]]) -> None:
        self._item.getAxis("bottom").setTicks([ticks])
