"""Apply the classes to a folder, go through its images, and get its figures."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QInputDialog, QPushButton

from mfseg.session.studies import USUAL_MEASURES
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import Choice, bind, check_box, column, form, heading, row, stack_up
from mfseg.widget.panels.dialogs import ApplyDialog

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

SELECTION = "the selected images…"
SHEET = "a CSV file…"
_AS_MEASURE = "with the options of the Measure tab"
_MEASURE_WORDS = {
    "share": "area fraction",
    "count": "number of objects",
    "d50": "median diameter (D50)",
    "density": "objects per area",
    "c1": "c1 (smoothness)",
    "c2": "c2 (multifractality)",
}


class FolderPanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        studies, reviewer, board = self.session.studies, self.session.reviewer, bench.board
        self.apply = self.button("Apply to folder…", "Segment every image in a folder with these classes.", self._apply)
        self.open = self.button("Open study…", "Go on with the results of an earlier run.", self.ask_to_open)
        self.close_study = self.button("Close study", "Put the study away. All of it is saved.", studies.close)
        self.previous = self.button(
            "◄", "The image before. Unsaved strokes stay as a draft.", partial(reviewer.step, -1)
        )
        self.next = self.button("►", "The next image. Unsaved strokes stay as a draft.", partial(reviewer.step, 1))
        self.accept = self.button(
            "Accept", "Keep these labels whatever is run later, and go on.", partial(reviewer.mark, "accepted")
        )
        self.exclude = self.button(
            "Exclude", "Leave this image out of every figure, and go on.", partial(reviewer.mark, "excluded")
        )
        self.uncheck = self.button("Unmark", "Take back Accept or Exclude.", partial(reviewer.mark, "unchecked"))
        self.save = self.button(
            "Save correction", "Make the labels on screen this image's labels.", reviewer.save_correction
        )
        self.revert = self.button(
            "Revert", "Discard the draft or, if there is none, go back to the automatic labels.", reviewer.revert
        )
        self.teach = self.button(
            "Teach the rest", "Learn from the corrections, and redo the unchecked images.", studies.teach_the_rest
        )
        self.update_all = self.button(
            "Update", "Segment the images that are new, failed or out of date.", studies.update
        )
        for keys, control in (
            ("PgUp", self.previous),
            ("PgDown", self.next),
            ("Alt+A", self.accept),
            ("Alt+X", self.exclude),
        ):
            bind(self, keys, control)

        self.objects = self._figure(
            "Objects", f"Count and measure in every image, {_AS_MEASURE}.", studies.measure_objects, board.study
        )
        self.spectra = self._figure(
            "Spectra", f"Measure the spectra of every image, {_AS_MEASURE}.", studies.measure_spectra, board.study
        )
        self.score = self._figure("Score…", "Score every image against a folder of masks.", self._score, board.study)
        self.check = self._figure(
            "Spot check", "Name the class at random points of the whole folder.", self._check, board.spot_check
        )
        self.report = self.button("Report", "Open the folder's report in your browser.", studies.write_report)
        self.source = Choice("Where each image's group comes from.", [])
        self.assign = self._figure(
            "Assign", "Give the images their groups, which show under Images.", self._assign, board.review
        )
        self.quantity, self.label = Choice("What is compared.", []), Choice("The class that is compared.", [])
        self.paired = check_box("Paired", "Each specimen of the CSV file is in both of two groups.")
        self.compare = self._figure(
            "Compare groups", "With one value for each image, or each specimen.", self._compare, board.groups
        )

        # The board shows this row above the images, so that it is in sight while the user paints.
        review_row = row(self.previous, self.next, self.accept, self.exclude, self.uncheck, self.save, self.revert)
        board.review_layout.insertWidget(0, review_row)
        self._whole = column(
            row(self.teach, self.update_all),
            heading("The whole folder"),
            row(self.objects, self.spectra, self.score),
            row(self.check, self.report),
            form({"Groups from": row(self.source, self.assign), "Measure": self.quantity, "Class": self.label}),
            row(self.compare, self.paired, stretch=(1,)),
        )
        stack_up(self, row(self.apply, self.open, self.close_study), self._whole, margin=0)

    def refresh(self) -> None:
        studies = self.session.studies
        is_open, is_busy = studies.study is not None, studies.worker.is_busy
        for control in (self.apply, self.open):
            control.setEnabled(not is_busy)
        for part in (self._whole, self.close_study):
            part.setEnabled(is_open and not is_busy)
        parts = [
            (f"part {number} of the name ({part})", number) for number, part in enumerate(studies.list_name_parts(), 1)
        ]
        self.source.show_items(
            [(SELECTION, SELECTION), ("subfolders", "subfolder"), (SHEET, SHEET), *parts], self.source.value
        )
        measures = [
            (_MEASURE_WORDS.get(name, name.replace("_", " ")), name) for name in studies.measures or USUAL_MEASURES
        ]
        self.quantity.show_items(measures, self.quantity.value)
        self.label.show_items(
            [(f"{label}: {name}", label) for label, name in sorted(studies.classes.items())], self.label.value
        )
        report = studies.figures.pop("report", None)
        if report:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(report)))

    def ask_to_open(self) -> None:
        results = self.bench.dialogs.ask_folder("The folder of results")
        if results:
            self.session.studies.open(results)

    def _figure(self, text: str, tip: str, action: Callable[[], Any], page: Any) -> QPushButton:
        def act() -> None:
            action()
            self.bench.board.prefer(page)

        return self.button(text, tip, act)

    def _apply(self) -> None:
        painted = ", ".join(f"“{picture.source.name}”" for picture in self.session.list_teachers())
        text = (
            f"The classes are taught by your scribbles on {painted}." if painted else "The classes are those on screen."
        )
        dialog = ApplyDialog(
            self, self.bench.dialogs, "The saved classes are applied." if self.session.classes else text
        )
        if not dialog.exec():
            return
        if not (dialog.images.text().strip() and dialog.results.text().strip()):
            raise ValueError("Name both the folder of images and the folder for their results.")
        images, results = (Path(field.text().strip()).expanduser() for field in (dialog.images, dialog.results))
        self.session.studies.apply(images, results, dialog.recursive.isChecked(), dialog.each.isChecked())

    def _score(self) -> None:
        truths = self.bench.dialogs.ask_folder("The folder of true masks")
        if truths:
            self.session.studies.score(truths)

    def _check(self) -> None:
        self.session.checker.begin_study(self.bench.measure.n_points.value())

    def _assign(self) -> None:
        studies = self.session.studies
        by: Any = self.source.value
        if by == SHEET:
            by = self.bench.dialogs.ask_file("Groups", "Table (*.csv *.tsv *.txt)")
        elif by == SELECTION:
            selected = self.bench.board.images.list_selected()
            if not selected:
                raise ValueError("Select some images under Images first, with Shift or Ctrl.")
            group, is_given = QInputDialog.getText(self, "Group", f"The group of {len(selected)} image(s):")
            groups = studies.groups.groups | dict.fromkeys(selected, group.strip())
            by = (
                {name: group for name, group in groups.items() if group and name in studies.entries}
                if is_given
                else None
            )
        if by is not None:
            studies.assign_groups(by)

    def _compare(self) -> None:
        self.session.studies.compare(self.quantity.value, self.label.value, self.paired.isChecked())
