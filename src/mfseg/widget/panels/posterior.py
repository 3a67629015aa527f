"""The classes and their posterior, live."""

from __future__ import annotations

from textwrap import fill
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from mfseg.analysis.geometry import Geometry
from mfseg.compute import Array
from mfseg.io.tables import class_rows, interval_text, named_notes
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate, kept_draws
from mfseg.widget.grid import Grid
from mfseg.widget.parts import Note, check_box, row, stack_up
from mfseg.widget.plots import Plot

_NAME_WIDTH = 12  # characters
_MAX_POINTS = 400
_MAX_CHAINS = 4  # drawn; the histogram and the diagnostics use them all


class PosteriorPanel(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.table = Grid("c1 is the typical smoothness; c2 is multifractality (0: none). 95% intervals in brackets.")
        self.notes, self.verdict = Note(), Note("Class areas, c1 and c2 appear here after a run.")
        self.trace = Plot(
            viewer, "iteration", "c2", "Draws of c2 for each class. The grey burn-in is left out of the results."
        )
        self.histogram = Plot(viewer, "c2", "draws", "The posterior of c2 for each class, after burn-in.")
        self.granularity = Plot(
            viewer,
            "iteration",
            "granularity β",
            "How strongly neighbours prefer one class: a solid line for each scale, and a dashed one across scales.",
        )
        self.extras = {
            "probability": check_box("Probabilities", "Add a layer for each class's probability."),
            "uncertainty": check_box("Uncertainty", "Add a layer with the chance that each label is wrong."),
            "scale": check_box("Scales", "Add the labels of each scale as layers."),
        }
        self._plots = self.trace, self.histogram, self.granularity
        stack_up(
            self,
            self.table,
            self.notes,
            self.trace,
            self.verdict,
            self.histogram,
            self.granularity,
            Note("Show as layers:"),
            row(*self.extras.values()),
        )
        for plot in self._plots:
            plot.hide()

    def show_estimate(self, estimate: Estimate, geometry: Geometry, legend: Legend) -> None:
        rows = class_rows(estimate, geometry)
        cells = [
            [
                fill(legend.names[one["class"] - 1], _NAME_WIDTH, max_lines=2, placeholder="…"),
                f"{one['share']:.1%}\n" + format(one["area"], ",.0f" if 100 <= one["area"] < 1e8 else ".3g"),
                *(interval_text(one, name, "\n") for name in ("c1", "c2")),
            ]
            for one in rows
        ]
        self.table.fill(["", f"Area, {geometry.unit.replace('pixel', 'px')}²", "c1", "c2"], cells, legend.colours)
        self.notes.warn(
            "\n".join(named_notes(estimate, legend))
            if len(estimate.notes) < 3
            else f"{len(estimate.notes)} classes have no c1 or c2: see Scaling."
        )
        verdict = estimate._verdict()
        self.verdict.say(verdict.sentence, warning=verdict.doubtful)

    def show_traces(self, c2: Array, granularity: Array, burn_in: int, legend: Legend) -> None:
        for plot in self._plots:
            plot.show()
        every = slice(None, None, -(-c2.shape[1] // _MAX_POINTS))
        iterations = np.arange(1, c2.shape[1] + 1)[every]
        self.trace.begin((0, burn_in))
        self.histogram.begin()
        for index, colour in enumerate(legend.colours[: c2.shape[2]]):
            for chain in c2[:_MAX_CHAINS]:
                self.trace.line(iterations, chain[every, index], colour)
            draws = kept_draws(c2, burn_in)[..., index]
            if draws.size > 1:
                counts, edges = np.histogram(draws, 20)
                self.histogram.line(edges, counts, colour, filled=True)
        self.granularity.begin((0, burn_in))
        for index, values in enumerate(granularity[0].T):
            self.granularity.line(iterations, values[every], "#8a94a0", dashed=index == 0)
