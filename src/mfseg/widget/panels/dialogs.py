"""Every dialog of the window."""

from __future__ import annotations

import re
from pathlib import Path

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QLineEdit, QMessageBox, QWidget

from mfseg.session.network import QUESTION
from mfseg.session.saving import Writer
from mfseg.session.session import Session
from mfseg.widget.panels.controls import Note, button, check_box, form, row, stack_up

TABLE = "Table (*.csv)"
FIGURE = "SVG (*.svg);;PNG (*.png)"
OBJECTS = "GeoJSON, for QuPath or a GIS (*.geojson);;ImageJ ROI set (*.zip);;Numbered objects (*.tif)"
DOWNLOAD = "Download"
FOLDER = "I have them in a folder…"
DECLINE = "Use texture features only"


class Dialogs:
    def __init__(self, parent: QWidget, session: Session) -> None:
        self._parent = parent
        self._session = session

    def near(self) -> str:
        """Return the folder that a dialog begins in."""
        picture = self._session.picture
        path = picture.source.path if picture else None
        return str(path.parent) if path else ""

    def ask_folder(self, title: str, start: str = "") -> Path | None:
        chosen = QFileDialog.getExistingDirectory(self._parent, title, start or self.near())
        return Path(chosen) if chosen else None

    def ask_file(self, title: str, kinds: str = "") -> Path | None:
        chosen = QFileDialog.getOpenFileName(self._parent, title, self.near(), kinds)[0]
        return Path(chosen) if chosen else None

    def ask_target(self, title: str, name: str, kinds: str) -> tuple[Path, bool] | None:
        """Return a path, and whether it may be replaced: the dialog asked about the name as typed, and no other."""
        chosen, kind = QFileDialog.getSaveFileName(self._parent, title, name + _first_suffix(kinds), kinds)
        if not chosen:
            return None
        if re.fullmatch(r"\.[A-Za-z]\w{1,7}", Path(chosen).suffix):
            return Path(chosen), True
        return Path(chosen + _first_suffix(kind or kinds)), False

    def save(self, title: str, name: str, kinds: str, writer: Writer) -> None:
        target = self.ask_target(title, name, kinds)
        if target:
            self._session.saver.write(*target, writer)

    def ask_what_is_pending(self) -> None:
        """Put to the user any question that the session is waiting on."""
        network, studies = self._session.network, self._session.studies
        if network.is_asking:
            network.dismiss()
            answer = ask_about_network(self._parent)
            folder = self.ask_folder("The folder of the weights") if answer == FOLDER else None
            if answer == DOWNLOAD:
                network.download()
            elif answer == DECLINE:
                network.decline()
            elif folder:
                network.use_folder(folder)
        if studies.lost_results:
            results, studies.lost_results = studies.lost_results, None
            images = self.ask_folder(f"Where are the images of {results.name} now?", str(results.parent))
            if images:
                studies.open(results, images)
            else:
                self._session.warn(f"The images of {results.name} were not found.")


class ApplyDialog(QDialog):
    """All that is asked before a folder is segmented."""

    def __init__(self, parent: QWidget, dialogs: Dialogs, classes_text: str) -> None:
        super().__init__(parent)
        self.setWindowTitle("Apply to a folder")
        self.setMinimumWidth(520)
        self.images, self.results = QLineEdit(), QLineEdit()
        self.images.setToolTip("The folder of images to segment.")
        self.results.setToolTip(
            "It is made if need be. One that holds other results is left alone, and a number is added."
        )
        self.images.textChanged.connect(self._suggest_results)
        self.images.setText(dialogs.near())
        self.recursive = check_box("With subfolders", "Their names can then be the groups.")
        self.each = check_box("Fit each image on its own", "Such classes cannot be compared between images.")

        def browse(field: QLineEdit, title: str) -> None:
            field.setText(str(dialogs.ask_folder(title, field.text()) or field.text()))

        rows = {
            title: row(field, button("Browse…", field.toolTip(), lambda field=field, title=title: browse(field, title)))  # type: ignore[misc]
            for title, field in (("Images", self.images), ("Results", self.results))
        }
        self._buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        apply = self._buttons.addButton("Apply", QDialogButtonBox.ButtonRole.AcceptRole)
        self._buttons.accepted.connect(self.accept)
        self._buttons.rejected.connect(self.reject)
        stack_up(self, Note(classes_text), form(rows), self.recursive, self.each, self._buttons, margin=10)
        if apply:
            apply.setDefault(True)  # only once it lies in the dialog

    def _suggest_results(self, text: str) -> None:
        self.results.setText(f"{Path(text)}_labels" if text.strip() else "")


def ask_about_network(parent: QWidget) -> str:
    """Return one of the three answers, or "" if the question was dismissed."""
    box = QMessageBox(QMessageBox.Icon.Question, "Pretrained network", QUESTION, parent=parent)
    answers = {box.addButton(text, QMessageBox.ButtonRole.AcceptRole): text for text in (DOWNLOAD, FOLDER, DECLINE)}
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    return answers.get(box.clickedButton(), "")  # type: ignore[arg-type]


def _first_suffix(kinds: str) -> str:
    return str(re.findall(r"\*(\.[\w.]+)", kinds)[0])
