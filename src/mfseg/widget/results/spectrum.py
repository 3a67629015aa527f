"""The wavelet-leader analysis of each region: log-scale diagrams with a range to drag, ζ(q) and D(h)."""

from __future__ import annotations

from typing import Any

import pyqtgraph as pg
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QComboBox, QStackedWidget, QWidget

from mfseg.batch.study.spectra import NamedSpectrum
from mfseg.io.documents.tables import write_table
from mfseg.multifractal.spectra import usual_range
from mfseg.report.spectra import curve_rows, differences, fitted_line, spectrum_chart, spectrum_table
from mfseg.widget.panels.controls import Note, button, row, scrolling, stack_up
from mfseg.widget.panels.files import FIGURE, TABLE, Saver
from mfseg.widget.results.plots import GREY, Plot
from mfseg.widget.results.table import Table

_MOST_DRAWN = 8  # regions
_DRAG = "The {} of the log-leaders, with 95% bars. Drag the edges of the grey band to fit another range."


class SpectrumPage(QWidget):
    def __init__(self, viewer: Any, saver: Saver) -> None:
        super().__init__()
        self.spectrum: NamedSpectrum | None = None
        self.dragged: tuple[int, int] | None = None
        self._saver, self._name = saver, ""
        self.table, self.notes = Table("95% intervals, from a block bootstrap, in brackets."), Note()
        self.diagrams = [
            Plot(viewer, "scale, pixels", "mean C1", _DRAG.format("mean")),
            Plot(viewer, "scale, pixels", "variance C2", _DRAG.format("variance")),
        ]
        self.zeta = Plot(viewer, "order q", "ζ(q)", "The scaling function: straight unless the region is multifractal.")
        self.legendre = Plot(viewer, "regularity h", "D(h)", "It peaks at c1, and is wider for a stronger c2.")
        self.ranges = [pg.LinearRegionItem(brush=(128, 128, 128, 55), swapMode="push") for _ in self.diagrams]
        for plot, band in zip(self.diagrams, self.ranges, strict=True):
            plot.item.addItem(band, ignoreBounds=True)
            band.sigRegionChangeFinished.connect(self._on_drag)
        self.view, views = QComboBox(), QStackedWidget()
        self.view.addItems(["Plots", "Numbers"])
        self.view.currentIndexChanged.connect(views.setCurrentIndex)
        views.addWidget(row(*self.diagrams, self.zeta, self.legendre))
        views.addWidget(scrolling(self.table, self.notes))
        self.summary = Note()
        self.summary.setWordWrap(False)
        self.buttons = {
            "table": button("Table…", "Save the exponents of each region.", self._save_table),
            "curves": button("Curves…", "Save every point of the plots.", self._save_curves),
            "figure": button("Figure…", "Save the four plots as SVG or PNG.", self._save_figure),
        }
        top = row(self.view, self.summary, *self.buttons.values(), stretch=(0, 1))
        stack_up(self, top, views, margin=2).setStretch(1, 1)

    def show_spectrum(self, spectrum: NamedSpectrum, name: str) -> None:
        """`name` begins the names of the files that are saved."""
        self._name, self.dragged = name, None
        self._draw(spectrum)

    def _draw(self, spectrum: NamedSpectrum) -> None:
        self.spectrum, found, rows = spectrum, spectrum.found, spectrum.rows()
        self.table.show_table(table := spectrum_table(rows))
        sentences = [table.footnote, *map(str, found.notices), *differences(found, spectrum.classes)]
        self.notes.say("\n".join(filter(None, [*sentences, f"Integration of order {found.integration:g}, undone."])))
        self.summary.say("   ".join(map(_brief, rows[:3])))
        key = [spectrum.classes[label] for label in found.labels.tolist()[:_MOST_DRAWN]]
        for plot in self.diagrams:
            plot.begin([*key, ("fitted", GREY)])
            plot.label_ticks([(float(scale), str(2**scale)) for scale in found.scales])
        self.zeta.begin(key)
        self.legendre.begin(key)
        for k, (_, colour) in enumerate(key):
            dashed = not found.scaling_holds[k]
            for order, plot in enumerate(self.diagrams):
                values, bars = found.cumulants[k, order], 1.96 * found.cumulant_errors[k, order]
                plot.line(found.scales, values, colour, dots=True)
                plot.bars(found.scales, values - bars, values + bars, colour)
                if line := fitted_line(found, k, order):
                    plot.line(*line, colour, dashed)
            self.zeta.line(found.q, found.zeta[k], colour, dashed)
            low, high = found.zeta_interval[k, ::2].T
            self.zeta.bars(found.q[::2], low, high, colour)
            self.legendre.line(found.h[k], found.D[k], colour, dashed)
        finest, coarsest = self.dragged or usual_range(len(found.scales)) or (1, 2)
        for plot, band in zip(self.diagrams, self.ranges, strict=True):
            plot.item.setXRange(0.5, len(found.scales) + 0.5, padding=0.02)
            with QSignalBlocker(band):
                band.setRegion((finest - 0.4, coarsest + 0.4))

    def _on_drag(self, band: Any) -> None:
        if self.spectrum is None:
            return
        (low, high), most = band.getRegion(), max(len(self.spectrum.found.scales), 2)
        finest = min(max(round(low + 0.5), 1), most - 1)
        self.dragged = finest, min(max(round(high - 0.5), finest + 1), most)
        self._draw(self.spectrum.over(self.dragged))

    def _save_table(self) -> None:
        assert self.spectrum is not None
        rows, name = self.spectrum.rows(), f"{self._name}spectrum"
        self._saver.save("Spectrum", name, TABLE, lambda path, overwrite: write_table(path, rows, None, overwrite))

    def _save_curves(self) -> None:
        assert self.spectrum is not None
        rows, name = curve_rows(self.spectrum.found), f"{self._name}curves"
        self._saver.save("Curves", name, TABLE, lambda path, overwrite: write_table(path, rows, None, overwrite))

    def _save_figure(self) -> None:
        assert self.spectrum is not None
        chart = spectrum_chart(self.spectrum.found, self.spectrum.classes)
        self._saver.save("Figure", f"{self._name}spectrum", FIGURE, chart.save)


def _brief(row: dict[str, Any]) -> str:
    if row["c2"] is None:
        return f"{row['name'][:16]}: too small."
    return (
        f"{row['name'][:16]}: c1 {row['c1']:.2f}, c2 {row['c2']:.3f}{'' if row['scaling_holds'] else ' (descriptors)'}."
    )
