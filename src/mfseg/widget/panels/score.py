"""The Score tab: draw or pick the truth, and see the score follow the brush."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from mfseg.baselines.methods import BASELINES
from mfseg.measure.scores import find_object_row
from mfseg.report.cells import format_number
from mfseg.session.scoring import Scored
from mfseg.widget.panels.controls import Note, Panel
from mfseg.widget.results.table import Table, shorten_unit

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_UNPAINTED = {"auto": "decide from the drawing", "ignore": "not scored", "background": "background"}
_IN_FORCE = {"ignore": "Unpainted pixels are not scored.", "background": "Unpainted pixels count as background."}
_MOST_SHOWN = 20  # classes of the truth


class ScorePanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        session = self.session
        measurer = session.measurer
        self.add_layer_choice("labels")
        self.add_layer_choice("truth")
        tip = "What the unpainted part of the truth means. If you painted only the object, it is background."
        self.add(self.make_choice(tip, _UNPAINTED, measurer.set_unlabelled), label="Unpainted is")
        self.add(
            self.make_button(
                "Draw truth", "Make a truth layer, and pick up the brush.", partial(bench.stage.start_drawing, "truth")
            ),
            self.make_button("Open mask…", "Take the truth from a mask file, or from outlines.", self._open_mask),
            self.make_button(
                "Fill outlines",
                "Fill each closed line of the truth. Ctrl+Z takes that back.",
                measurer.fill_truth,
                enabled=lambda: session.measured.score and session.measured.score.filled is not None,
            ),
        )
        tip = "A classical method to compare with. The forest needs scribbles."
        method = self.make_choice(tip, {name: name for name in BASELINES})
        run = self.make_button(
            "Run",
            "Segment with this method, and score its labels in place of the result.",
            lambda: session.segmenter.run_baseline(method.value),
            enabled=lambda: not session.segmenter.worker.is_busy,
        )
        self.add(method, run, label="Other method")
        tip = "Add a layer of where the labels differ from the truth."
        self.add(self.make_extra_box("Show wrong pixels in red", tip, "disagreement"))
        self.headline = Note()
        self.headline.setStyleSheet("QLabel { font-weight: bold; }")
        self.table = Table("Each true class with its label. The border error is the 95% Hausdorff distance.")
        self.summary = Note()
        for widget in (self.headline, self.table, self.summary):
            self.add(widget)

    def refresh(self) -> None:
        super().refresh()
        scored = self.session.measured.score
        problem = self.session.measured.problems.get("score")
        if not self.seen.is_new("score", scored, problem):
            return
        if scored:
            self._show_score(scored)
        else:
            self.headline.say("")
            self.table.fill([], [])
            self.summary.say(problem or "To get Dice, click Segment, and draw or choose the truth.", bool(problem))

    def _show_score(self, scored: Scored) -> None:
        score = scored.score
        rows = []
        for index, value in enumerate(score.truth_values[:_MOST_SHOWN]):
            dice = f"{score.dice[index]:.3f}"
            iou = f"{score.iou[index]:.3f}"
            border = format_number(score.hausdorff95[index])
            rows.append([value or "rest", score.matches[index] or "–", dice, iou, border or "–"])
        headline = f"Mean Dice {score.mean_dice:.3f}"
        object_row = find_object_row(score)
        if object_row is not None:
            headline = f"Dice of the object {score.dice[object_row]:.3f}"
            rows.reverse()  # the object comes before the rest
        self.headline.say(f"{headline}; {score.error:.2%} of pixels wrong")
        self.table.fill(["Truth", "Label", "Dice", "IoU", f"Border error, {shorten_unit(scored.unit)}"], rows)
        self.summary.say("\n".join([_IN_FORCE[scored.unlabelled], *scored.notes]), bool(scored.notes))

    def _open_mask(self) -> None:
        path = self.bench.dialogs.ask_file("Open a mask as the truth")
        if path:
            self.bench.stage.open_truth(path)
