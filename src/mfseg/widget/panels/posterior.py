"""The classes and their posterior, live."""

from __future__ import annotations

from textwrap import fill
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from mfseg._jit import Array
from mfseg.io.documents.tables import Row, class_rows, interval_text, length_text, named_notes
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate, kept_draws
from mfseg.widget.layers.planes import Plane
from mfseg.widget.panels.controls import Note, check_box, row, stack_up
from mfseg.widget.panels.plots import Plot
from mfseg.widget.panels.table import Table

_NAME_WIDTH = 12  # characters
_CLEAR_DIRECTION = 0.15
_MAX_COMPARISONS = 6
_MAX_POINTS = 400
_MAX_CHAINS = 4  # drawn; the histogram and the diagnostics use them all


class PosteriorPanel(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.table = Table("c1 is the typical smoothness; c2 is multifractality (0: none). 95% intervals in brackets.")
        self.details = Table(
            "The range over which a class scales, or else what describes it. Angles are anticlockwise."
        )
        self.comparisons = Note()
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
            self.details,
            self.comparisons,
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

    def show_estimate(self, estimate: Estimate, plane: Plane, legend: Legend) -> None:
        rows = class_rows(estimate, plane.geometry(), len(plane.shape))
        names = [fill(legend.names[one["class"] - 1], _NAME_WIDTH, max_lines=2, placeholder="…") for one in rows]
        cells = [
            [name, _area(one), *(interval_text(one, which, "\n").replace(", ", ",\n") for which in ("c1", "c2"))]
            for name, one in zip(names, rows, strict=True)
        ]
        size = f"{'Volume' if plane.volumes else 'Area'}, {rows[0]['area_unit'].replace('pixel', 'px')}"
        self.table.fill(["", size, "c1", "c2"], cells, legend.colours)
        details = [[name, _description(one)] for name, one in zip(names, rows, strict=True)]
        self.details.fill(["", "Scaling range, or texture"], details, legend.colours)
        sentences = estimate.comparisons(legend.names)
        more = ["The report compares every pair."] * (len(sentences) > _MAX_COMPARISONS)
        self.comparisons.say("\n".join([*sentences[:_MAX_COMPARISONS], *more]))
        self.notes.warn(
            "\n".join(named_notes(estimate, legend))
            if len(estimate.notes) < 3
            else f"{len(estimate.notes)} classes have no c1 or c2: see Scaling."
        )
        verdict = estimate._verdict()
        self.verdict.say(verdict.message, warning=verdict.level == "warning")

    def show_traces(self, c2: Array, granularity: Array, burn_in: int, legend: Legend) -> None:
        for plot in self._plots:
            plot.show()
        every = slice(None, None, -(-c2.shape[1] // _MAX_POINTS))
        iterations = np.arange(1, c2.shape[1] + 1)[every]
        self.trace.begin([(0, burn_in)])
        self.histogram.begin()
        for index, colour in enumerate(legend.colours[: c2.shape[2]]):
            for chain in c2[:_MAX_CHAINS]:
                self.trace.line(iterations, chain[every, index], colour)
            draws = kept_draws(c2, burn_in)[..., index]
            if draws.size > 1:
                counts, edges = np.histogram(draws, 20)
                self.histogram.line(edges, counts, colour, filled=True)
        self.granularity.begin([(0, burn_in)])
        for index, values in enumerate(granularity[0].T):
            self.granularity.line(iterations, values[every], "#8a94a0", dashed=index == 0)


def _area(row: Row) -> str:
    """The share, its interval once the run has ended, and the size."""
    interval = f"({row['share_low']:.1%}, {row['share_high']:.1%})\n".replace("%,", ",") if "share_low" in row else ""
    return f"{row['share']:.1%}\n{interval}" + format(row["area"], ",.0f" if 100 <= row["area"] < 1e8 else ".3g")


def _description(row: Row) -> str:
    if not row["pixels"] or row["mean_level"] is None:
        return "empty"
    if row["scaling_holds"]:
        return f"scales over {length_text(row, 'scaling_from', 'scaling_to')}"
    grain, strength = length_text(row, "grain_size"), row["direction_strength"] or 0
    return "\n".join(
        [
            f"grain {grain}" if grain else "no typical grain size",
            f"direction {row['direction']:.0f}°, strength {strength:.2f}"
            if strength >= _CLEAR_DIRECTION
            else "no direction",
            f"level {row['mean_level']:.4g}, contrast {row['contrast']:.3g}",
        ]
    )
