"""Why a class of the result does or does not scale: its log-cumulants against scale."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from mfseg._jit import Array
from mfseg.io.documents.tables import named_notes
from mfseg.multifractal.cumulants import Cumulant
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate
from mfseg.widget.panels.controls import Note, row, scrolling, stack_up
from mfseg.widget.results.plots import Plot

_NEARLY_ZERO = -0.005
_MORE = "For ζ(q), D(h) and other ranges, click Spectrum on the Measure tab."


class ScalingPage(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.answer = Note()
        tip = "The {} of the log-amplitude. The line has the slope {}, and is dashed where no scaling law holds."
        self.cumulants = [
            Plot(viewer, "scale, pixels", "mean C1", tip.format("mean", "c1")),
            Plot(viewer, "scale, pixels", "variance C2", tip.format("variance", "c2")),
        ]
        stack_up(self, row(scrolling(self.answer), *self.cumulants, stretch=(1, 1, 1)), margin=2)

    def show_estimate(self, estimate: Estimate, legend: Legend) -> None:
        answers = [
            "{} is {} over {}–{} px.".format(
                legend.names[index],
                "multifractal"
                if estimate.c2_interval[index, 1] < _NEARLY_ZERO
                else "scale-free, but not clearly multifractal,",
                *estimate.scaling_range[index],
            )
            for index in np.flatnonzero(estimate.scaling_holds)
        ]
        caveat = ["The labels can still be right: only c1 and c2 need the law."] if estimate.notes else []
        self.answer.say("\n".join([*answers, *named_notes(estimate, legend), *caveat, _MORE]))
        for plot, cumulant, slopes in zip(self.cumulants, estimate._cumulants, (estimate.c1, estimate.c2), strict=True):
            _draw(plot, estimate, cumulant, slopes, legend)


def _draw(plot: Plot, estimate: Estimate, cumulant: Cumulant, slopes: Array, legend: Legend) -> None:
    present = np.flatnonzero(estimate.area).tolist()
    plot.begin([(legend.names[index], legend.colours[index]) for index in present])
    plot.label_ticks([(float(octave), str(2**octave)) for octave in range(13)])
    for index in present:
        values, colour = cumulant.values[index], legend.colours[index]
        plot.line(cumulant.scales[np.isfinite(values)], values[np.isfinite(values)], colour, dots=True)
        if line := cumulant.line(index, slopes[index], np.log2(estimate.scaling_range[index])):
            plot.line(*line, colour, dashed=not estimate.scaling_holds[index])
