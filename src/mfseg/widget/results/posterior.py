"""The classes and their posterior, live."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from mfseg._jit import Array
from mfseg.io.documents.tables import Row
from mfseg.report.cells import DESCRIPTORS, format_exponent, format_number, format_range
from mfseg.report.tables import make_class_tables
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate
from mfseg.widget.panels.controls import Note, check_box, row, scrolling, stack_up
from mfseg.widget.results.plots import GREY, Plot
from mfseg.widget.results.table import Table

_MAX_COMPARISONS = 6
_MAX_POINTS = 400
_SCROLL_BAR = 22
_WIDEST_TABLE = 480
_N_BINS = 30
_DRAWN_QUANTILES = (0.01, 0.99)  # a long tail would squeeze the rest into one bin
_RUN_WARNINGS = "chains-disagree", "too-few-draws"
_RUN_NOTICES = *_RUN_WARNINGS, "converged", "biased-estimator"


def _thinned(n_iter: int) -> tuple[slice, Array]:
    every = slice(None, None, -(-n_iter // _MAX_POINTS))
    return every, np.arange(1, n_iter + 1)[every]


class PosteriorPage(QWidget):
    """Each class's size, c1, c2 and verdict, beside the posteriors of c1 and c2."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.table = Table("c1 is the typical smoothness; c2 is multifractality (0: none). 95% intervals in brackets.")
        self.verdict = Note()
        tip = "The posterior of {}. A dashed outline is only the spread of a descriptor, where no scaling law holds."
        self.posteriors = [Plot(viewer, name, "density", tip.format(name)) for name in ("c1", "c2")]
        for plot in self.posteriors:
            plot.item.hideAxis("left")  # each curve has its peak at 1
        self._numbers = scrolling(self.table, self.verdict)
        stack_up(self, row(self._numbers, *self.posteriors, stretch=(9, 4, 4)), margin=2)

    def show_table(self, rows: list[Row]) -> None:
        cells = []
        for entry in rows:
            exponents = [format_exponent(entry, name, "\n") for name in ("c1", "c2")]
            cells.append([entry["name"], _size(entry), *exponents])
        extent = "Area" if rows[0]["area_unit"].endswith("²") else "Volume"
        self.table.fill(["Class", extent, "c1", "c2"], cells, [entry["colour"] for entry in rows])
        self._numbers.setMinimumWidth(min(self.table.sizeHint().width() + _SCROLL_BAR, _WIDEST_TABLE))

    def show_estimate(self, estimate: Estimate | None, rows: list[Row]) -> None:
        """Draw an estimate, whether live or final. `rows` are those of its classes, with names and colours."""
        if estimate is None:
            self.verdict.say("")
            for plot in self.posteriors:
                plot.begin([])
            return
        notices = [notice for notice in estimate.notices if notice.code in _RUN_NOTICES]
        sentences = [f"{entry['name']}: {entry['verdict']}." for entry in rows if entry["pixels"]]
        sentences += [notice.message for notice in notices]
        if estimate.descriptive.any():
            sentences.append(DESCRIPTORS.replace("the stated range", "the range under Texture"))
        self.verdict.say("\n".join(sentences), warning=any(notice.code in _RUN_WARNINGS for notice in notices))

        measured = np.flatnonzero(np.isfinite(estimate.c1))
        key = [(rows[index]["name"], rows[index]["colour"]) for index in measured]
        laws = [estimate._laws[index] for index in measured]
        holds = estimate.scaling_holds[measured]
        _draw_posteriors(self.posteriors[0], [law.c1_quantiles for law in laws], holds, key, digits=2)
        _draw_posteriors(self.posteriors[1], [law.c2_quantiles for law in laws], holds, key, digits=3)

    def clear(self) -> None:
        self.table.fill([], [])
        self.verdict.say("Areas, c1 and c2 appear here after the first stroke.")
        for plot in self.posteriors:
            plot.hide()


def _draw_posteriors(plot: Plot, quantiles: list[Array], holds: Array, key: list[tuple[str, str]], digits: int) -> None:
    """Draw each class's distribution from its evenly spaced quantiles, with its peak at 1."""
    plot.begin(key)
    plot.show()
    ends = []
    for values, has_law, (_, colour) in zip(quantiles, holds, key, strict=True):
        if len(values) < 2 or not np.isfinite(values).all():
            continue
        counts, edges = np.histogram(values, _N_BINS, tuple(np.quantile(values, _DRAWN_QUANTILES)))
        if has_law:
            plot.line(edges, counts / counts.max(), colour, filled=True)
        else:
            plot.line((edges[:-1] + edges[1:]) / 2, counts / counts.max(), colour, dashed=True)
        ends += [edges[0], edges[-1]]
    if ends:  # a laptop has room for two numbers
        ticks = np.round(min(ends) + np.array([0.2, 0.8]) * np.ptp(ends), digits)
        plot.label_ticks([(tick, f"{tick:.{digits}f}") for tick in ticks])


def _size(row: Row) -> str:
    return f"{row['share']:.1%}\n{format_number(row['area'], 4)} {row['area_unit'].replace('pixel', 'px')}"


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
            "scale": check_box("Labels of each scale", "Add the labels of each scale as layers."),
        }
        numbers = scrolling(row(Note("Show as layers:"), *self.extras.values()), self.details, self.comparisons)
        stack_up(self, row(numbers, self.granularity, stretch=(3, 1)), margin=2)

    def show_estimate(self, estimate: Estimate, rows: list[Row], legend: Legend) -> None:
        described = make_class_tables(rows)[1]
        texts = [[*line, format_range(one)] for line, one in zip(described.texts(), rows, strict=True)]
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
