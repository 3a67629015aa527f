"""The page on the spectrum of each region: the diagrams of c1 and c2 with a range to drag, ζ(q) and D(h)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QStackedWidget

from mfseg.api.spectrum_tables import NamedSpectrum, tabulate_curves
from mfseg.io.documents.tables import Row
from mfseg.multifractal.spectra import Spectrum
from mfseg.report.spectra import NO_SPECTRUM, describe_differences, has_curve, plot_spectrum
from mfseg.report.tables import make_spectrum_table
from mfseg.session.exports import export_rows
from mfseg.session.viewing import Writer
from mfseg.widget.panels.controls import Note, Panel, make_row, make_scrolling
from mfseg.widget.panels.dialogs import FIGURE, TABLE
from mfseg.widget.results.plots import Key, Plot, draw_diagrams, make_diagram_plots
from mfseg.widget.results.table import Table, shorten_name

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_MOST_DRAWN = 8  # regions
_MOST_SUMMARISED = 3


class SpectrumPage(Panel):
    _named: NamedSpectrum

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        viewer = bench.viewer
        self._diagrams = make_diagram_plots(viewer)
        self._zeta = Plot(
            viewer, "The scaling function: straight unless the region is multifractal.", "order q", "ζ(q)"
        )
        self._legendre = Plot(
            viewer, "The line is what c1 and c2 imply; leaders give the dots.", "regularity h", "D(h)"
        )
        self.band = self._diagrams[0].add_band(swapMode="push")
        self.band.sigRegionChangeFinished.connect(self._on_drag)
        self.table = Table("95% intervals in brackets. c3 and hmin come from wavelet leaders.")
        self._notes = Note()
        views = QStackedWidget()
        views.addWidget(make_row(*self._diagrams, self._zeta, self._legendre))
        views.addWidget(make_scrolling(self.table, self._notes))
        self._summary = Note()
        self._summary.setWordWrap(False)
        self.add(
            self.make_choice("Show the plots, or their numbers.", {0: "Plots", 1: "Numbers"}, views.setCurrentIndex),
            self._summary,
            self.make_save_button("Table", "Save the exponents of each region.", TABLE, self._plan_table),
            self.make_save_button("Curves", "Save every point of the plots.", TABLE, self._plan_curves),
            self.make_save_button("Figure", "Save the four plots as SVG or PNG.", FIGURE, self._plan_figure),
            stretch=(1, 3),
        )
        self.add(views, grows=True)

    def draw(self, named: NamedSpectrum) -> None:
        self._named = named
        spectrum = named.spectrum
        rows = named.rows()
        table = make_spectrum_table(rows)
        self.table.show_table(table)
        sentences = [table.footnote, *map(str, spectrum.notices), *describe_differences(spectrum, named.classes)]
        sentences.append(f"The leaders were integrated to order {spectrum.integration:g}; the numbers allow for that.")
        self._notes.say("\n".join(filter(None, sentences)))
        self._summary.say("   ".join(map(_summarise, rows[:_MOST_SUMMARISED])))

        key = [named.classes[label] for label in spectrum.labels.tolist()[:_MOST_DRAWN]]
        draw_diagrams(self._diagrams, spectrum, key)
        self._draw_curves(spectrum, key)
        self._diagrams[0].item.setXRange(0.5, _count_scales(spectrum) + 0.5, padding=0.02)
        scales = [law.scales for law in spectrum._laws]
        with QSignalBlocker(self.band):  # it lies over the range that was dragged, or else over all that were found
            self.band.setRegion((np.min(scales) - 0.4, np.max(scales) + 0.4))

    def _draw_curves(self, spectrum: Spectrum, key: Key) -> None:
        measured = [index for index in range(len(key)) if np.isfinite(spectrum.zeta[index]).any()]
        curved = [index for index in measured if has_curve(spectrum, index)]
        self._zeta.begin([key[index] for index in measured])
        self._legendre.begin([key[index] for index in curved])
        if not curved:
            self._legendre.legend.setText(NO_SPECTRUM)
        for index in measured:
            _, colour = key[index]
            self._zeta.draw_line(spectrum.q, spectrum.zeta[index], colour, is_dashed=not spectrum.scaling_holds[index])
            if spectrum.scaling_holds[index]:
                low, high = spectrum.zeta_interval[index, ::2].T
                self._zeta.draw_error_bars(spectrum.q[::2], low, high, colour)
            if index in curved:
                h, dimensions = spectrum._trace_parabola(index)
                self._legendre.draw_line(h, dimensions, colour)
                is_known = np.isfinite(spectrum.D[index])
                self._legendre.draw_dots(spectrum.h[index, is_known], spectrum.D[index, is_known], colour)

    def _on_drag(self, band: Any) -> None:
        low, high = band.getRegion()
        n_scales = _count_scales(self._named.spectrum)
        finest = min(max(round(low + 0.5), 1), n_scales - 1)
        coarsest = min(max(round(high - 0.5), finest + 1), n_scales)
        self.perform(self.session.measurer.measure_spectrum, (finest, coarsest))

    def _plan_table(self) -> tuple[str, Writer]:
        return self.session.name_output("spectrum"), export_rows(self._named.rows())

    def _plan_curves(self) -> tuple[str, Writer]:
        return self.session.name_output("curves"), export_rows(tabulate_curves(self._named.spectrum))

    def _plan_figure(self) -> tuple[str, Writer]:
        return self.session.name_output("spectrum"), plot_spectrum(self._named.spectrum, self._named.classes).save


def _count_scales(spectrum: Spectrum) -> int:
    """Return the coarsest scale that the diagram of c1 shows."""
    return max(max(len(law.diagrams[0].sizes), law.scales[1]) for law in spectrum._laws)


def _summarise(row: Row) -> str:
    name = shorten_name(row["name"])
    if row["c2"] is None:
        return f"{name}: too small."
    return f"{name}: c1 {row['c1']:.2f}, c2 {row['c2']:.3f}{'' if row['scaling_holds'] else ' (descriptors)'}."
