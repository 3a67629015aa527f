"""Draw or pick the truth, and see the score follow the brush."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mfseg.baselines.methods import BASELINES
from mfseg.measure.scores import find_object_row
from mfseg.report.cells import format_number
from mfseg.session.scoring import Scored
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import Choice, Note, form, row, stack_up
from mfseg.widget.results.table import Table

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

LABELS_TIP = "What is scored, measured and exported: the result, or any other layer."
_UNPAINTED = [("decide from the drawing", "auto"), ("not scored", "ignore"), ("background", "background")]
_IN_FORCE = {"ignore": "Unpainted pixels are not scored.", "background": "Unpainted pixels count as background."}
_MOST_SHOWN = 20


class ScorePanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        measurer = self.session.measurer
        self.labels = self.layer_choice("labels", LABELS_TIP)
        self.truth = self.layer_choice("truth", "The right answer. In a Shapes layer, each colour is a class.")
        tip = "What unpainted truth means. If you painted only the object, it is background."
        self.unpainted = self.choice(tip, _UNPAINTED, measurer.set_unlabelled)
        self.draw = self.button(
            "Draw the truth", "Make a truth layer and pick up the brush.", lambda: bench.stage.start_drawing("truth")
        )
        self.open = self.button("Open a mask…", "Take the truth from a mask file or outlines.", self._open_mask)
        self.fill = self.button(
            "Fill outlines", "Fill each closed line of the truth. Ctrl+Z takes that back.", measurer.fill_truth
        )
        self.baseline = Choice(
            "A classical method to compare with. The forest needs scribbles.", [(name, name) for name in BASELINES]
        )
        self.run_baseline = self.button(
            "Run this method",
            "Add its labels as a layer.",
            lambda: self.session.segmenter.run_baseline(self.baseline.value),
        )
        self.show_errors = self.check_box(
            "Show wrong pixels in red",
            "Add a layer of where the labels differ from the truth.",
            partial(bench.canvas.set_extra, "disagreement"),
        )
        self.headline, self.summary = Note(), Note()
        self.headline.setStyleSheet("QLabel { font-weight: bold; }")
        self.table = Table("Each true class with its label. The border error is the 95% Hausdorff distance.")
        stack_up(
            self,
            form({"Labels": self.labels, "Truth": self.truth, "Unpainted is": self.unpainted}),
            row(self.draw, self.open, self.fill),
            form({"Compare with": row(self.baseline, self.run_baseline)}),
            self.show_errors,
            self.headline,
            self.table,
            self.summary,
            margin=0,
        )

    def showEvent(self, event: Any) -> None:
        """A sample's hidden truth must not paint the first result red."""
        self.bench.canvas.set_extra("scoring", True)

    def hideEvent(self, event: Any) -> None:
        self.bench.canvas.set_extra("scoring", False)

    def refresh(self) -> None:
        super().refresh()
        scored = self.session.measurer.get("score")
        self.unpainted.value = self.session.measurer.unlabelled
        self.show_errors.setChecked("disagreement" in self.bench.canvas.extras)
        self.run_baseline.setEnabled(not self.session.segmenter.worker.is_busy)
        self.fill.setEnabled(isinstance(scored, Scored) and scored.filled is not None)
        if not isinstance(scored, Scored):
            self.headline.say("")
            self.table.fill([], [])
            self.summary.say(scored or "Segment, and draw or choose the truth, to get Dice.", bool(scored))
        elif self.seen.is_new("score", scored) or not self.headline.text():
            self._show(scored)

    def _show(self, scored: Scored) -> None:
        score, lone = scored.score, find_object_row(scored.score)
        dice = f"Mean Dice {score.mean_dice:.3f}" if lone is None else f"Dice of the object {score.dice[lone]:.3f}"
        self.headline.say(f"{dice}; {score.error:.2%} of pixels wrong")
        self.summary.say("\n".join([_IN_FORCE[scored.unlabelled], *scored.notes]), bool(scored.notes))
        rows = []
        for position, value in enumerate(score.truth_values[:_MOST_SHOWN]):
            distance = score.hausdorff95[position]
            overlaps = f"{score.dice[position]:.3f}", f"{score.iou[position]:.3f}"
            border = format_number(distance, 3) if np.isfinite(distance) else "–"
            rows.append([str(value or "rest"), str(score.matches[position] or "–"), *overlaps, border])
        headings = ["Truth", "Label", "Dice", "IoU", f"Border error, {scored.unit.replace('pixel', 'px')}"]
        self.table.fill(headings, rows if lone is None else rows[::-1])

    def _open_mask(self) -> None:
        path = self.bench.dialogs.ask_file("Open a mask as the truth")
        if path:
            self.bench.stage.open_truth(path)
