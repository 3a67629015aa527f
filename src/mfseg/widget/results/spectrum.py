"""The spectrum of each region: the diagrams of c1 and c2 with a range to drag, ζ(q) and D(h)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QComboBox, QStackedWidget, QWidget

from mfseg.api.spectrum_tables import NamedSpectrum, tabulate_curves
from mfseg.io.documents.tables import write_table
from mfseg.multifractal.spectra import Spectrum
from mfseg.report.spectra import NO_SPECTRUM, describe_differences, has_curve, plot_spectrum
from mfseg.report.tables import make_spectrum_table
from mfseg.widget.panels.controls import Note, button, row, scrolling, stack_up
from mfseg.widget.panels.dialogs import FIGURE, TABLE, Dialogs
from mfseg.widget.results.plots import Plot, draw_diagrams, make_diagram_plots
from mfseg.widget.results.table import Table

_MOST_DRAWN = 8  # regions
_DRAG = "Drag the edges of the grey band to fit another range."


class SpectrumPage(QWidget):
    def __init__(self, viewer: Any, dialogs: Dialogs, measure_over: Callable[[tuple[int, int]], Any]) -> None:
        super().__init__()
        self.named: NamedSpectrum | None = None
        self._dialogs = dialogs
        self._measure_over = measure_over
        self._name = ""
        self.table = Table("95% intervals in brackets. c3 and hmin come from wavelet leaders.")
        self.notes = Note()
        self.diagrams = make_diagram_plots(viewer, _DRAG)
        self.zeta = Plot(viewer, "order q", "ζ(q)", "The scaling function: straight unless the region is multifractal.")
        self.legendre = Plot(viewer, "regularity h", "D(h)", "The line is what c1 and c2 imply; leaders give the dots.")
        self.band = pg.LinearRegionItem(brush=(128, 128, 128, 55), swapMode="push")
        self.band.sigRegionChangeFinished.connect(self._on_drag)
        self.diagrams[0].item.addItem(self.band, ignoreBounds=True)
        self.view = QComboBox()
        views = QStackedWidget()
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

    def show_spectrum(self, named: NamedSpectrum, name: str) -> None:
        """Show a spectrum. `name` begins the names of the files that are saved."""
        self._name = name
        self.named = named
        spectrum = named.spectrum
        rows = named.rows()
        table = make_spectrum_table(rows)
        self.table.show_table(table)
        sentences = [table.footnote, *map(str, spectrum.notices), *describe_differences(spectrum, named.classes)]
        sentences.append(f"The leaders were integrated to order {spectrum.integration:g}, and that was undone.")
        self.notes.say("\n".join(filter(None, sentences)))
        self.summary.say("   ".join(map(_brief, rows[:3])))

        key = [named.classes[label] for label in spectrum.labels.tolist()[:_MOST_DRAWN]]
        draw_diagrams(self.diagrams, spectrum, key)
        self._draw_curves(spectrum, key)
        self._place_band(spectrum)

    def _draw_curves(self, spectrum: Spectrum, key: Sequence[tuple[str, str]]) -> None:
        measured = [index for index in range(len(key)) if np.isfinite(spectrum.zeta[index]).any()]
        self.zeta.begin([key[index] for index in measured])
        for index in measured:
            colour = key[index][1]
            self.zeta.line(spectrum.q, spectrum.zeta[index], colour, dashed=not spectrum.scaling_holds[index])
            if spectrum.scaling_holds[index]:
                low, high = spectrum.zeta_interval[index, ::2].T
                self.zeta.bars(spectrum.q[::2], low, high, colour)

        curved = [index for index in measured if has_curve(spectrum, index)]
        self.legendre.begin([key[index] for index in curved])
        for index in curved:
            h, dimensions = spectrum._trace_parabola(index)
            self.legendre.line(h, dimensions, key[index][1])
            known = np.isfinite(spectrum.D[index])
            self.legendre.line(spectrum.h[index, known], spectrum.D[index, known], key[index][1], dots=True)
        if not curved:
            self.legendre.legend.setText(NO_SPECTRUM)

    def _place_band(self, spectrum: Spectrum) -> None:
        """Put the band over the range that was dragged, or else over all that were found."""
        finest = min(law.scales[0] for law in spectrum._laws)
        coarsest = max(law.scales[1] for law in spectrum._laws)
        self.diagrams[0].item.setXRange(0.5, _count_scales(spectrum) + 0.5, padding=0.02)
        with QSignalBlocker(self.band):
            self.band.setRegion((finest - 0.4, coarsest + 0.4))

    def _on_drag(self, band: Any) -> None:
        if self.named is None:
            return
        low, high = band.getRegion()
        n_scales = _count_scales(self.named.spectrum)
        finest = min(max(round(low + 0.5), 1), n_scales - 1)
        coarsest = min(max(round(high - 0.5), finest + 1), n_scales)
        self._measure_over((finest, coarsest))

    def _save_table(self) -> None:
        assert self.named is not None
        rows, name = self.named.rows(), f"{self._name}spectrum"
        self._dialogs.save("Spectrum", name, TABLE, lambda path, overwrite: write_table(path, rows, None, overwrite))

    def _save_curves(self) -> None:
        assert self.named is not None
        rows, name = tabulate_curves(self.named.spectrum), f"{self._name}curves"
        self._dialogs.save("Curves", name, TABLE, lambda path, overwrite: write_table(path, rows, None, overwrite))

    def _save_figure(self) -> None:
        assert self.named is not None
        chart = plot_spectrum(self.named.spectrum, self.named.classes)
        self._dialogs.save("Figure", f"{self._name}spectrum", FIGURE, chart.save)


def _count_scales(spectrum: Spectrum) -> int:
    """Return the coarsest scale that the diagram of c1 shows."""
    return max(max(len(law.diagrams[0].sizes), law.scales[1]) for law in spectrum._laws)


def _brief(row: dict[str, Any]) -> str:
    name = row["name"][:16]
    if row["c2"] is None:
        return f"{name}: too small."
    return f"{name}: c1 {row['c1']:.2f}, c2 {row['c2']:.3f}{'' if row['scaling_holds'] else ' (descriptors)'}."
