"""The Folder tab: apply the classes to a folder, and get its figures. Its images are reviewed under the canvas."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QInputDialog

from mfseg.io.documents.groups import split_name
from mfseg.notices import format_count
from mfseg.session.workers import Handler
from mfseg.widget.panels.controls import Items, Panel, make_check_box
from mfseg.widget.panels.dialogs import ApplyDialog

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_GROUP_SOURCES = {"selection": "the selected images…", "subfolder": "subfolders", "sheet": "a CSV file…"}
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
        studies = self.session.studies

        def is_idle() -> bool:
            return not studies.worker.is_busy

        def is_ready() -> Any:
            return studies.study and is_idle()

        def make_job(text: str, tip: str, action: Handler, page: str = "Images") -> Any:
            return self.make_button(text, tip, bench.board.leading_to(page, action), is_ready)

        tip = "Segment every image in a folder with these classes. That begins a study."
        self.add(self.make_button("Apply to folder…", tip, self._apply, is_idle))
        self.add(
            self.make_button("Open study…", "Go on with the results of an earlier run.", self.open_study, is_idle),
            self.make_button("Close study", "Put the study away. All of it is saved.", studies.close, is_ready),
        )
        self.add(
            make_job(
                "Teach the rest", "Learn from your corrections, and redo the unchecked images.", studies.teach_the_rest
            ),
            make_job("Update", "Segment the images that are new, failed or out of date.", studies.update),
        )

        self.add_heading("The whole folder")
        tip = "Measure the {} in every image, with the options of the Measure tab."
        self.add(
            make_job("Objects", tip.format("objects"), studies.measure_objects, "Folder tables"),
            make_job("Spectra", tip.format("spectra"), studies.measure_spectra, "Folder tables"),
            make_job("Score…", "Score every image against a folder of true masks.", self._score, "Folder tables"),
        )
        self.add(
            make_job("Spot check", "Name the class at random points of the whole folder.", self._check, "Spot check"),
            self.make_button("Report", "Open the folder's report in your browser.", studies.write_report, is_ready),
        )

        self.add_heading("Groups")
        source = self.make_choice("Where each image's group comes from.", self._list_group_sources)
        tip = "Give the images their groups, which then show on the page Images."
        self.add(source, make_job("Assign", tip, lambda: self._assign_groups(source.value)), label="Groups from")
        measure = self.make_choice(
            "The quantity that is compared between the groups.",
            lambda: {name: _MEASURE_WORDS.get(name, name.replace("_", " ")) for name in studies.overview.measures},
        )
        self.add(measure, label="Compare")
        label = self.make_choice(
            "The class whose quantity is compared.",
            lambda: {number: f"{number}: {name}" for number, name in sorted(studies.overview.class_names.items())},
        )
        self.add(label, label="In class")
        paired = make_check_box("Paired", "Tick this if each specimen of the CSV file is in both of two groups.")
        compare = make_job(
            "Compare groups",
            "Compare the groups, with one value for each image or specimen.",
            lambda: studies.compare(measure.value, label.value, paired.isChecked()),
            "Groups",
        )
        self.add(compare, paired, stretch=(1,))

    def refresh(self) -> None:
        super().refresh()
        report = self.session.studies.figures.pop("report", None)
        if report:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(report)))

    def open_study(self) -> None:
        results = self.bench.dialogs.ask_folder("The folder of results")
        if results:
            self.session.studies.open(results)

    def _apply(self) -> None:
        try:
            description = self.session.segmenter.plan_classes().description
        except ValueError as error:  # each image can still be fitted on its own
            description = str(error)
        dialog = ApplyDialog(self, self.bench.dialogs, description)
        if not dialog.exec():
            return
        folders = [field.text().strip() for field in (dialog.images, dialog.results)]
        if not all(folders):
            raise ValueError("Name both the folder of images and the folder for their results.")
        images, results = (Path(folder).expanduser() for folder in folders)
        self.session.studies.apply(images, results, dialog.recursive.isChecked(), dialog.each.isChecked())

    def _score(self) -> None:
        truths = self.bench.dialogs.ask_folder("The folder of true masks")
        if truths:
            self.session.studies.score(truths)

    def _check(self) -> None:
        self.session.checker.begin_study(self.bench.panels["Measure"].n_points.value())

    def _list_group_sources(self) -> Items:
        sources: dict[Any, str] = dict(_GROUP_SOURCES)
        for name in list(self.session.studies.entries)[:1]:
            for number, part in enumerate(split_name(name), 1):
                sources[number] = f"part {number} of the name ({part})"
        return sources

    def _assign_groups(self, source: Any) -> None:
        studies = self.session.studies
        if source == "selection":
            names = self.bench.board.get_page("Images").list_selected()
            if not names:
                raise ValueError("Select some images on the page Images first, with Shift or Ctrl.")
            group, is_given = QInputDialog.getText(self, "Group", f"The group of {format_count(len(names), 'image')}:")
            if is_given:
                studies.assign_group(names, group)
            return
        if source == "sheet":
            source = self.bench.dialogs.ask_file("Groups", "Table (*.csv *.tsv *.txt)")
        if source:
            studies.assign_groups(source)
