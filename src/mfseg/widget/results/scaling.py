"""Why a class of the result does or does not scale: its verdict, and the diagrams of c1 and c2."""

from __future__ import annotations

from typing import Any

from qtpy.QtWidgets import QWidget

from mfseg.io.documents.tables import Row
from mfseg.report.cells import list_named_notes
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate
from mfseg.widget.panels.controls import Note, row, scrolling, stack_up
from mfseg.widget.results.plots import draw_diagrams, make_diagram_plots

_MORE = "For ζ(q), D(h) and other ranges, click Spectrum on the Measure tab."


class ScalingPage(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.answer = Note()
        self.cumulants = make_diagram_plots(viewer)
        stack_up(self, row(scrolling(self.answer), *self.cumulants, stretch=(1, 1, 1)), margin=2)

    def show_estimate(self, estimate: Estimate, rows: list[Row], legend: Legend) -> None:
        """`rows` are those of the estimate's classes, and `legend` is that of all labels."""
        sentences = []
        for index, verdict in enumerate(estimate.verdict):
            if estimate.scaling_holds[index]:
                finest, coarsest = estimate.scaling_range[index]
                sentences.append(f"{rows[index]['name']}, over {finest}–{coarsest} px: {verdict}.")
        sentences += list_named_notes(estimate, legend)
        if estimate.descriptive.any():
            sentences.append("The labels can still be right: only c1 and c2 need the law.")
        self.answer.say("\n".join([*sentences, _MORE]))
        draw_diagrams(self.cumulants, estimate, [(row["name"], row["colour"]) for row in rows])
