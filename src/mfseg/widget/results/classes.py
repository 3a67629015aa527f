"""The three pages on the classes of a result: their sizes and exponents, their textures, and how they scale."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mfseg._jit import Array
from mfseg.report.cells import DESCRIPTORS, format_exponent, format_number, format_range, list_named_notes
from mfseg.report.tables import Cell, make_class_tables
from mfseg.session.measuring import ClassNumbers
from mfseg.settings import count_iterations
from mfseg.widget.panels.controls import AMBER, BLUE, Note, Panel, make_row, make_scrolling
from mfseg.widget.results.plots import Key, Plot, draw_diagrams, make_diagram_plots
from mfseg.widget.results.table import Table, shorten_unit

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_MOST_COMPARISONS = 6
_MOST_TRACE_POINTS = 400
_SCROLL_BAR = 22  # pixels
_WIDEST_TABLE = 480
_N_BINS = 30
_DRAWN_QUANTILES = (0.01, 0.99)  # a long tail would squeeze the rest into one bin
_RUN_WARNINGS = ("chains-disagree", "too-few-draws")
_RUN_NOTICES = (*_RUN_WARNINGS, "converged", "biased-estimator")


class ClassesPage(Panel):
    """Each class's size, c1, c2 and verdict, beside the posteriors of c1 and c2."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.table = Table("c1 is the typical smoothness; c2 is multifractality (0: none). 95% intervals in brackets.")
        self.verdict = Note()
        self._numbers = make_scrolling(self.table, self.verdict)
        tip = "The posterior of {}. A dashed outline is only the spread of a descriptor, where no scaling law holds."
        self._plots = [Plot(bench.viewer, tip.format(name), name) for name in ("c1", "c2")]
        for plot in self._plots:
            plot.item.hideAxis("left")  # each curve has its peak at 1
        self.add(self._numbers, *self._plots, stretch=(9, 4, 4), grows=True)

    def draw(self, numbers: ClassNumbers | None) -> None:
        for plot in self._plots:
            plot.setVisible(bool(numbers and numbers.estimate))
        if numbers is None:
            self.table.fill([], [])
            self.verdict.say("Areas, c1 and c2 appear here once there are labels.")
            return
        lines = []
        for row in numbers.rows:
            size = f"{row['share']:.1%}\n{format_number(row['area'], 4)} {shorten_unit(row['area_unit'])}"
            exponents = [format_exponent(row, name, "\n") for name in ("c1", "c2")]
            lines.append([Cell(row["name"], row["colour"]), size, *exponents])
        self.table.fill(["Class", "Volume" if len(numbers.view.shape) == 3 else "Area", "c1", "c2"], lines)
        self._numbers.setMinimumWidth(min(self.table.sizeHint().width() + _SCROLL_BAR, _WIDEST_TABLE))
        estimate = numbers.estimate
        if estimate is None:
            self.verdict.say("")
            return

        notices = [notice for notice in estimate.notices if notice.code in _RUN_NOTICES]
        sentences = [f"{row['name']}: {row['verdict']}." for row in numbers.rows if row["pixels"]]
        sentences += map(str, notices)
        if estimate.descriptive.any():
            sentences.append(DESCRIPTORS.replace("the stated range", "the range on the page Texture"))
        self.verdict.say("\n".join(sentences), any(notice.code in _RUN_WARNINGS for notice in notices))

        measured = np.flatnonzero(np.isfinite(estimate.c1)).tolist()
        key = [_make_key(numbers)[index] for index in measured]
        laws = [estimate._laws[index] for index in measured]
        holds = estimate.scaling_holds[measured]
        _draw_posteriors(self._plots[0], [law.c1_quantiles for law in laws], holds, key, digits=2)
        _draw_posteriors(self._plots[1], [law.c2_quantiles for law in laws], holds, key, digits=3)


class TexturePage(Panel):
    """What the classes look like, how they differ, and how firmly the prior holds them together."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        extras = make_row(
            Note("Show as layers:"),
            self.make_extra_box("Probabilities", "Add a layer for each class's probability.", "probability"),
            self.make_extra_box("Labels of each scale", "Add the labels of each scale as layers.", "scale"),
        )
        self.table = Table("Angles are anticlockwise. The range is that over which c1 and c2 were fitted.")
        self.comparisons = Note()
        tip = "How strongly neighbours prefer one class: a line for each scale, and one for a site and its parent."
        self._plot = Plot(bench.viewer, tip, "iteration", "granularity β")
        self._burn_in = self._plot.add_band(movable=False, pen=(0, 0, 0, 0))
        self.add(make_scrolling(extras, self.table, self.comparisons), self._plot, stretch=(3, 1), grows=True)

    def draw(self, numbers: Any) -> None:
        rows = numbers.list_estimated_rows()
        textures = make_class_tables(rows)[1]
        lines = [[*line, format_range(row)] for line, row in zip(textures.lines, rows, strict=True)]
        self.table.fill([*textures.headings, "Range"], lines)
        sentences = numbers.estimate.comparisons([row["name"] for row in rows])
        if len(sentences) > _MOST_COMPARISONS:
            sentences[_MOST_COMPARISONS:] = ["The report compares every pair."]
        self.comparisons.say("\n".join(sentences))

        state = self.session.run and self.session.run.state
        self._plot.setVisible(state is not None)
        if state:
            traces = state.granularity_trace[0].T
            self._plot.begin([("across scales", AMBER), ("within each", BLUE), ("burn-in", "#8a94a0")])
            self._burn_in.setRegion((0, count_iterations(state.settings)[1]))
            shown = np.arange(0, traces.shape[1], math.ceil(state.iteration / _MOST_TRACE_POINTS))
            for index, trace in enumerate(traces):
                self._plot.draw_line(shown + 1, trace[shown], BLUE if index else AMBER)


class ScalingPage(Panel):
    """Why each class does or does not scale: its verdict, and the diagrams of c1 and c2."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.verdicts = Note()
        self._plots = make_diagram_plots(bench.viewer)
        self.add(make_scrolling(self.verdicts), *self._plots, stretch=(1, 1, 1), grows=True)

    def draw(self, numbers: Any) -> None:
        estimate = numbers.estimate
        key = _make_key(numbers)
        sentences = []
        for index in np.flatnonzero(estimate.scaling_holds).tolist():
            finest, coarsest = estimate.scaling_range[index]
            sentences.append(f"{key[index][0]}, over {finest}–{coarsest} px: {estimate.verdict[index]}.")
        sentences += list_named_notes(estimate, self.session.names.legend)
        if estimate.descriptive.any():
            sentences.append("The labels can still be right: only c1 and c2 need a scaling law.")
        sentences.append("For ζ(q), D(h) and other ranges, click Spectrum on the Measure tab.")
        self.verdicts.say("\n".join(sentences))
        draw_diagrams(self._plots, estimate, key)


def _make_key(numbers: ClassNumbers) -> Key:
    return [(row["name"], row["colour"]) for row in numbers.list_estimated_rows()]


def _draw_posteriors(plot: Plot, quantiles: list[Array], holds: Array, key: Key, digits: int) -> None:
    """Draw each class's distribution from its evenly spaced quantiles, with its peak at 1."""
    plot.begin(key)
    ends: list[float] = []
    for values, has_law, (_, colour) in zip(quantiles, holds, key, strict=True):
        if len(values) < 2 or not np.isfinite(values).all():
            continue
        drawn_range = tuple(np.quantile(values, _DRAWN_QUANTILES))
        counts, edges = np.histogram(values, _N_BINS, drawn_range)
        if has_law:
            plot.draw_histogram(edges, counts / counts.max(), colour)
        else:
            plot.draw_line((edges[:-1] + edges[1:]) / 2, counts / counts.max(), colour, is_dashed=True)
        ends += drawn_range
    if ends:  # a laptop has room for two numbers
        ticks = np.interp([0.2, 0.8], [0, 1], [min(ends), max(ends)]).round(digits)
        plot.label_ticks([(tick, f"{tick:.{digits}f}") for tick in ticks])
