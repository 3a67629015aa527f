"""The dialogs of the window."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QLabel, QLineEdit, QMessageBox, QPushButton, QWidget

from mfseg.session.network import QUESTION
from mfseg.session.session import Session
from mfseg.session.viewing import Writer
from mfseg.widget.panels.controls import Note, make_check_box, make_row, stack_up

TABLE = "Table (*.csv)"
FIGURE = "SVG (*.svg);;PNG (*.png)"
OBJECTS = "GeoJSON, for QuPath or a GIS (*.geojson);;ImageJ ROI set (*.zip);;Numbered objects (*.tif)"
DOWNLOAD = "Download"
FOLDER = "I have them in a folder…"
DECLINE = "Use texture features only"


class Dialogs:
    """Asks for files and folders. Each `ask` method returns None if the user cancels."""

    def __init__(self, parent: QWidget, session: Session) -> None:
        self._parent = parent
        self._session = session

    def find_start(self) -> str:
        """Return the folder that a dialog begins in, which is that of the image if it has one."""
        picture = self._session.picture
        return str(picture.source.path.parent) if picture and picture.source.path else ""

    def ask_folder(self, title: str, start: str = "") -> Path | None:
        chosen = QFileDialog.getExistingDirectory(self._parent, title, start or self.find_start())
        return Path(chosen) if chosen else None

    def ask_file(self, title: str, kinds: str = "") -> Path | None:
        chosen, _ = QFileDialog.getOpenFileName(self._parent, title, self.find_start(), kinds)
        return Path(chosen) if chosen else None

    def ask_target(self, title: str, kinds: str, name: Any) -> tuple[Path, bool] | None:
        """Return a path, and whether it may be replaced: the dialog asked about the name as typed, and no other."""
        chosen, kind = QFileDialog.getSaveFileName(self._parent, title, f"{name}{_find_suffix(kinds)}", kinds)
        if not chosen:
            return None
        if re.fullmatch(r"\.[A-Za-z]\w{1,7}", Path(chosen).suffix):
            return Path(chosen), True
        return Path(chosen + _find_suffix(kind or kinds)), False

    def save(self, title: str, kinds: str, name: Any, writer: Writer) -> None:
        """Ask where to save a file, suggesting the path `name` with a suffix, and write it in the background."""
        target = self.ask_target(title, kinds, name)
        if target:
            self._session.saver.write(*target, writer)

    def ask_what_is_pending(self) -> None:
        """Put to the user any question that the session is waiting on."""
        network = self._session.network
        if network.is_asking:
            network.is_asking = False
            answer = ask_about_network(self._parent)
            if answer == DOWNLOAD:
                network.download()
            elif answer == DECLINE:
                network.decline()
            elif answer == FOLDER and (folder := self.ask_folder("The folder with the network's weights")):
                network.use_folder(folder)

        studies = self._session.studies
        results = studies.lost_results
        if results:
            studies.lost_results = None
            images = self.ask_folder(f"Where are the images of {results.name} now?", str(results.parent))
            if images:
                studies.open(results, images)
            else:
                self._session.warn(f"The images of {results.name} have moved. Open it again, and choose their folder.")


class ApplyDialog(QDialog):
    """Asks all that is needed before a folder is segmented."""

    def __init__(self, parent: QWidget, dialogs: Dialogs, description: str) -> None:
        super().__init__(parent)
        self.setWindowTitle("Apply to a folder")
        self.setMinimumWidth(520)
        self._dialogs = dialogs
        layout = stack_up(self, Note(description), margin=10)
        self.images = QLineEdit()
        self.results = QLineEdit()
        self.results.setToolTip("If this folder holds other results, it is left alone, and a number is added.")
        self.images.textChanged.connect(self._suggest_results)
        self.images.setText(dialogs.find_start())
        for title, field in (("Folder of images", self.images), ("Folder for the results", self.results)):
            browse = QPushButton("Browse…")
            browse.clicked.connect(partial(self._browse, title, field))
            layout.addWidget(QLabel(title))
            layout.addWidget(make_row(field, browse))
        self.recursive = make_check_box("With subfolders", "Their names can then be the groups.")
        self.each = make_check_box("Fit each image on its own", "Such classes cannot be compared between images.")
        buttons: Any = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        for widget in (self.recursive, self.each, buttons):
            layout.addWidget(widget)
        buttons.addButton("Apply", QDialogButtonBox.ButtonRole.AcceptRole).setDefault(True)

    def _browse(self, title: str, field: QLineEdit, *_: Any) -> None:
        folder = self._dialogs.ask_folder(title, field.text())
        if folder:
            field.setText(str(folder))

    def _suggest_results(self, images: str) -> None:
        self.results.setText(f"{Path(images)}_labels" if images.strip() else "")


def ask_about_network(parent: QWidget) -> str:
    """Return one of the three answers, or "" if the question was dismissed."""
    box = QMessageBox(QMessageBox.Icon.Question, "Pretrained network", QUESTION, parent=parent)
    answers = {box.addButton(text, QMessageBox.ButtonRole.AcceptRole): text for text in (DOWNLOAD, FOLDER, DECLINE)}
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    return answers.get(box.clickedButton(), "")  # type: ignore[arg-type]


def _find_suffix(kinds: str) -> str:
    """Return the first suffix in a dialog's filter, such as ".csv" in "Table (*.csv)"."""
    return re.findall(r"\*(\.[\w.]+)", kinds)[0]
