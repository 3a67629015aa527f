"""The classes and their posterior, live."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from mfseg._jit import Array
from mfseg.io.documents.tables import DESCRIPTORS, Row, interval_text, is_descriptive, number_text, range_text
from mfseg.report.tables import class_tables
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate, kept_draws
from mfseg.widget.panels.controls import Note, check_box, row, scrolling, stack_up
from mfseg.widget.results.plots import GREY, Plot
from mfseg.widget.results.table import Table

_MAX_COMPARISONS = 6
_MAX_POINTS = 400
_SCROLL_BAR, _WIDEST_TABLE = 22, 380
_MAX_CHAINS = 4  # drawn; the histogram and the diagnostics use them all


def _thinned(n_iter: int) -> tuple[slice, Array]:
    every = slice(None, None, -(-n_iter // _MAX_POINTS))
    return every, np.arange(1, n_iter + 1)[every]


class PosteriorPage(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.table = Table("c1 is the typical smoothness; c2 is multifractality (0: none). 95% intervals in brackets.")
        self.verdict = Note()
        self.trace = Plot(viewer, "iteration", "c2", "Draws of c2. Those of the burn-in are left out of the results.")
        self.histogram = Plot(viewer, "c2", "draws", "The posterior of c2 for each class, after burn-in.")
        self._numbers = scrolling(self.table, self.verdict)
        stack_up(self, row(self._numbers, self.trace, self.histogram, stretch=(9, 5, 5)), margin=2)

    def show_estimate(self, estimate: Estimate, rows: list[Row]) -> None:
        cells = [
            [one["name"], _size(one), *(interval_text(one, which, "\n") for which in ("c1", "c2"))] for one in rows
        ]
        extent = "Area" if rows[0]["area_unit"].endswith("²") else "Volume"
        self.table.fill(["Class", extent, "c1", "c2"], cells, [one["colour"] for one in rows])
        self._numbers.setMinimumWidth(min(self.table.sizeHint().width() + _SCROLL_BAR, _WIDEST_TABLE))
        verdict = estimate._verdict()
        footnote = [DESCRIPTORS.replace("the stated range", "the range under Texture")] * any(map(is_descriptive, rows))
        self.verdict.say(" ".join([verdict.message, *footnote]), warning=verdict.level == "warning")

    def show_traces(self, c2: Array, burn_in: int, legend: Legend) -> None:
        every, iterations = _thinned(c2.shape[1])
        key = list(zip(legend.names, legend.colours, strict=True))[: c2.shape[2]]
        self.trace.begin([*key, ("burn-in", GREY)], [(0, burn_in)])
        self.histogram.begin(key)
        kept = kept_draws(c2, burn_in)
        for index, (_, colour) in enumerate(key):
            for chain in c2[:_MAX_CHAINS]:
                self.trace.line(iterations, chain[every, index], colour)
            if (draws := kept[..., index]).size > 1:
                counts, edges = np.histogram(draws, 20)
                self.histogram.line(edges, counts, colour, filled=True)
        if kept.size > len(key):  # a laptop has room for two numbers
            ends = np.nanmin(kept) + np.array([0.2, 0.8]) * (np.nanmax(kept) - np.nanmin(kept))
            self.histogram.label_ticks([(end, f"{end:.3f}") for end in ends.round(3) if np.isfinite(end)])
        for plot in (self.trace, self.histogram):
            plot.show()

    def clear(self) -> None:
        self.table.fill([], [])
        self.verdict.say("Areas, c1 and c2 appear here after the first stroke.")
        for plot in (self.trace, self.histogram):
            plot.hide()


def _size(row: Row) -> str:
    return f"{row['share']:.1%}\n{number_text(row['area'], 4)} {row['area_unit'].replace('pixel', 'px')}"


class TexturePage(QWidget):
    """What the classes look like, how they differ, and how firmly the prior holds them together."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.details = Table("Angles are anticlockwise. The range is that over which c1 and c2 were fitted.")
        self.comparisons = Note()
        tip = "How strongly neighbours prefer one class: a line for each scale, and one for a site and its parent."
        self.granularity = Plot(viewer, "iteration", "granularity β", tip)
        self.extras = {
            "probability": check_box("Probabilities", "Add a layer for each class's probability."),
            "uncertainty": check_box("Uncertainty", "Add a layer with the chance that each label is wrong."),
            "scale": check_box("Labels of each scale", "Add the labels of each scale as layers."),
        }
        numbers = scrolling(row(Note("Show as layers:"), *self.extras.values()), self.details, self.comparisons)
        stack_up(self, row(numbers, self.granularity, stretch=(3, 1)), margin=2)

    def show_estimate(self, estimate: Estimate, rows: list[Row], legend: Legend) -> None:
        described = class_tables(rows)[1]
        texts = [[*line, range_text(one)] for line, one in zip(described.texts(), rows, strict=True)]
        self.details.fill([*described.headings, "Range"], texts, [one["colour"] for one in rows])
        sentences = estimate.comparisons(legend.names)
        more = ["The report compares every pair."] if len(sentences) > _MAX_COMPARISONS else []
        self.comparisons.say("\n".join([*sentences[:_MAX_COMPARISONS], *more]))

    def show_traces(self, granularity: Array, burn_in: int) -> None:
        every, iterations = _thinned(granularity.shape[1])
        key = [("across scales", "#e8a317"), ("within each", "#2f83dc"), ("burn-in", GREY)]
        self.granularity.begin(key, [(0, burn_in)])
        for index, values in enumerate(granularity[0].T):
            self.granularity.line(iterations, values[every], key[index > 0][1])
