"""Is this image multifractal? Log-cumulants against scale, and the spectrum D(h)."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QWidget

from mfseg._jit import Array
from mfseg.io.documents.tables import named_notes
from mfseg.multifractal.cumulants import Cumulant, parabolic_spectrum
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate
from mfseg.widget.panels.controls import Note, button, narrow, row, stack_up
from mfseg.widget.panels.plots import Plot

_NEARLY_ZERO = -0.005
_WINDOWS = 16, 32, 64, 128, 256, 512


class ScalingPanel(QWidget):
    maps_wanted = Signal(object)  # the window's width in pixels, or None

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.answer = Note("Is this image multifractal? Segment it to find out, class by class.")
        tip = "The {} of the log-amplitude. In the grey fitted range, dots should follow the line of slope {}."
        self.cumulants = [
            Plot(viewer, "scale, pixels", "mean C1", tip.format("mean", "c1")),
            Plot(viewer, "scale, pixels", "variance C2", tip.format("variance", "c2")),
        ]
        self.spectrum = Plot(
            viewer, "regularity h", "D(h)", "The multifractal spectrum: it peaks at c1, and is wider for a stronger c2."
        )
        self.window_choice = narrow(QComboBox())
        self.window_choice.setToolTip("A wider window gives steadier values and softer borders.")
        self.window_choice.addItem("Window: auto", None)
        for width in _WINDOWS:
            self.window_choice.addItem(f"Window: {width} px", width)
        self.map_button = button(
            "Map c1 and c2",
            "Add layers of c1 and c2, measured in a window round each pixel.",
            lambda: self.maps_wanted.emit(self.window_choice.currentData()),
        )
        stack_up(self, row(self.map_button, self.window_choice), self.answer, *self.cumulants, self.spectrum)
        for plot in (*self.cumulants, self.spectrum):
            plot.hide()

    def show_estimate(self, estimate: Estimate, legend: Legend, ndim: int) -> None:
        holding = np.flatnonzero(estimate.scaling_holds)
        answers = [
            "{} is {} over {}–{} px.".format(
                legend.names[index],
                "multifractal"
                if estimate.c2_interval[index, 1] < _NEARLY_ZERO
                else "scale-free, but not clearly multifractal,",
                *estimate.scaling_range[index],
            )
            for index in holding
        ]
        spans = np.log2(estimate.scaling_range)
        caveat = ["The labels can still be right: only c1, c2 and D(h) need the law."] if estimate.notes else []
        self.answer.say("\n".join([*answers, *named_notes(estimate, legend), *caveat]), warning=bool(estimate.notes))
        for plot, cumulant, slopes in zip(self.cumulants, estimate._cumulants, (estimate.c1, estimate.c2), strict=True):
            _draw(plot, cumulant, slopes, spans, legend)
        self.spectrum.setVisible(len(holding) > 0)
        self.spectrum.begin()
        for index in holding:
            self.spectrum.line(*parabolic_spectrum(estimate.c1[index], estimate.c2[index], ndim), legend.colours[index])


def _draw(plot: Plot, cumulant: Cumulant, slopes: Array, spans: Array, legend: Legend) -> None:
    plot.show()
    plot.begin(sorted({(first, last) for first, last in spans.tolist()}))
    plot.label_ticks([(float(scale), str(2**scale)) for scale in cumulant.scales])
    for values, slope, (first, last), colour in zip(
        cumulant.values, slopes, cumulant.fitted, legend.colours, strict=False
    ):
        fitted = (first <= cumulant.scales) & (cumulant.scales <= last) & np.isfinite(values)
        if fitted.sum() > 1:
            scales = cumulant.scales[fitted]
            plot.line(cumulant.scales[np.isfinite(values)], values[np.isfinite(values)], colour, dots=True)
            plot.line(scales, values[fitted].mean() + slope * np.log(2) * (scales - scales.mean()), colour)
