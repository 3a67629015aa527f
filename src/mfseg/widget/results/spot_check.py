"""The spot check: the viewer visits random points with the labels hidden, and the user names the class at each."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from qtpy.QtWidgets import QWidget

from mfseg.io.documents.tables import write_table
from mfseg.measure.point_checks import SKIPPED
from mfseg.report.tables import make_check_table
from mfseg.sampling.legend import PALETTE
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import Note, bind, row, scrolling, stack_up
from mfseg.widget.panels.dialogs import TABLE
from mfseg.widget.results.plots import short
from mfseg.widget.results.table import Table

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench


class SpotCheckPage(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        checker = self.session.checker
        tip = "The class at the centre of the ring."
        self.answers = [self.button("", tip, partial(checker.answer, label)) for label in range(1, len(PALETTE) + 1)]
        self.skip = self.button("Skip (S)", "You cannot tell.", partial(checker.answer, SKIPPED))
        self.back = self.button("Back (B)", "Take back the last answer.", checker.go_back)
        self.pause = self.button("", "Any number of answers gives valid intervals.", self._pause)
        self.save = self.button("Table…", "Save the areas, accuracy and Dice with their intervals.", self._save)
        keys = [*enumerate(self.answers[:9], 1), ("S", self.skip), ("B", self.back)]
        self._shortcuts = [bind(self, str(key), control) for key, control in keys]
        self.note, self.table = Note(), Table("The checked share is the one to quote.")
        stretch = (0,) * (len(self.answers) + 2) + (1,)
        top = row(*self.answers, self.skip, self.back, QWidget(), self.pause, self.save, stretch=stretch)
        stack_up(self, top, scrolling(self.note, self.table), margin=2)

    def refresh(self) -> None:
        checker = self.session.checker
        check, outcome = checker.check, checker.outcome
        for shortcut in self._shortcuts:  # napari has other uses for these keys
            shortcut.setEnabled(checker.is_asking)
        if check is None:
            return
        for label, control in enumerate(self.answers, 1):
            is_class = label <= len(check.names)
            control.setText(f"{label}  {short(check.names[label - 1]).replace('&', '&&')}" if is_class else "")
            control.setVisible(is_class)
            control.setEnabled(is_class and checker.is_asking)
        self.skip.setEnabled(checker.is_asking)
        self.back.setEnabled(bool(check.answers))
        self.save.setEnabled(outcome is not None)
        self.pause.setText("Stop here" if checker.is_asking else "Go on")
        self.pause.setEnabled(len(check.answers) < len(check.points))

        asking = f"Point {len(check.answers) + 1} of {len(check.points)}: which class is at the centre of the ring?"
        sentences = [asking] if checker.is_asking else []
        sentences += map(str, (outcome, *outcome.notices)) if outcome else ()
        self.note.say(" ".join(sentences))
        if outcome is None:
            self.table.fill([], [])
        elif self.seen.is_new("outcome", outcome):
            self.table.show_table(make_check_table(outcome, check.legend, check.area_unit))

    def _pause(self) -> None:
        checker = self.session.checker
        if checker.is_asking:
            checker.stop()
        else:
            checker.go_on()

    def _save(self) -> None:
        checker = self.session.checker
        assert checker.check is not None and checker.outcome is not None
        rows = checker.check.tabulate(checker.outcome)
        name = (
            self.session.studies.require().results / "spot_check"
            if checker.is_of_study
            else self.session.current().name_output("spot_check")
        )
        self.bench.dialogs.save(
            "Spot check", str(name), TABLE, lambda path, overwrite: write_table(path, rows, None, overwrite)
        )
