"""The page of a spot check: the viewer visits random points, and the user names the class at each."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from qtpy.QtWidgets import QWidget

from mfseg.measure.point_checks import SKIPPED
from mfseg.report.tables import make_check_table
from mfseg.sampling.legend import PALETTE
from mfseg.session.exports import export_rows
from mfseg.session.viewing import Writer
from mfseg.widget.panels.controls import Note, Panel, escape_ampersands, make_row, make_scrolling
from mfseg.widget.panels.dialogs import TABLE
from mfseg.widget.results.table import Table, shorten_name

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench


class SpotCheckPage(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._checker: Any = self.session.checker
        checker = self._checker
        self._answers = [self._make_answer(label) for label in range(1, len(PALETTE) + 1)]
        skip = partial(checker.answer, SKIPPED)
        back = self.make_button("Back (B)", "Take back the last answer.", checker.go_back, self._is_asking, "B")
        self.enable(back, lambda: checker.check and checker.check.answers)  # also after the last point, unlike its key
        self._pause = self.make_button(
            "Stop here",
            "Stop asking, or go on. Any number of answers gives valid intervals.",
            lambda: checker.stop() if checker.is_asking else checker.go_on(),
            enabled=lambda: checker.check and len(checker.check.answers) < len(checker.check.points),
        )
        save = self.make_save_button("Table", "Save the areas and Dice with their intervals.", TABLE, self._plan_table)
        self.add(
            make_row(*self._answers),
            self.make_button("Skip (S)", "Skip a point whose class you cannot tell.", skip, self._is_asking, "S"),
            back,
            QWidget(),
            self._pause,
            self.enable(save, lambda: checker.outcome),
            stretch=(0, 0, 0, 1),
        )
        self._note = Note()
        self.table = Table("The checked share is the one to quote.")
        self.add(make_scrolling(self._note, self.table), grows=True)

    def draw(self, content: Any) -> None:
        check = self._checker.check
        outcome = self._checker.outcome
        for label, button in enumerate(self._answers, 1):
            button.setVisible(label <= len(check.names))
        for label, name in enumerate(check.names, 1):
            self._answers[label - 1].setText(escape_ampersands(f"{label}  {shorten_name(name)}"))
        if outcome:
            self.table.show_table(make_check_table(outcome, check.legend, check.area_unit))
        else:
            self.table.fill([], [])

    def refresh(self) -> None:
        super().refresh()
        checker = self._checker
        check = checker.check
        self._pause.setText("Stop here" if checker.is_asking else "Go on")
        sentences = [checker.problem] if checker.problem else []
        if check and checker.is_asking:
            sentences.append(f"Point {len(check.answers) + 1} of {len(check.points)}: which class is in the ring?")
        if checker.outcome:
            sentences += map(str, (checker.outcome, *checker.outcome.notices))
        self._note.say(" ".join(sentences))

    def _is_asking(self) -> bool:
        return self._checker.is_asking

    def _make_answer(self, label: int) -> Any:
        return self.make_button(
            "",
            "This class is at the centre of the ring.",
            partial(self._checker.answer, label),
            enabled=lambda: self._is_asking() and label <= len(self._checker.check.names),
            keys=str(label) if label < 10 else "",
        )

    def _plan_table(self) -> tuple[Any, Writer]:
        checker = self._checker
        writer = export_rows(checker.check.tabulate(checker.outcome))
        if checker.study_check:
            return self.session.studies.name_output("spot_check"), writer
        return self.session.name_output("spot_check"), writer
