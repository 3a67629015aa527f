"""Asking before the pretrained network's weights are downloaded."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from mfseg.features import weights
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.panels.controls import Note

DOWNLOAD, FOLDER, DECLINE = "Download", "I have them in a folder…", "Use texture features only"
_QUESTION = (
    "Classes carry over to other images better with a pretrained network, DINOv2.\n\n"
    f"Download its weights ({weights.N_BYTES / 1e6:.0f} MB, once) from huggingface.co? No image leaves this machine."
)


def ask(parent: QWidget) -> str:
    """One of the three answers, or "" if the question was dismissed."""
    box = QMessageBox(QMessageBox.Icon.Question, "Pretrained network", _QUESTION, parent=parent)
    buttons = {box.addButton(text, QMessageBox.ButtonRole.AcceptRole): text for text in (DOWNLOAD, FOLDER, DECLINE)}
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    return buttons.get(box.clickedButton(), "")  # type: ignore[arg-type]


class Weights(QObject):
    _progressed = Signal(int, int)

    def __init__(self, parent: QWidget, note: Note) -> None:
        super().__init__(parent)
        weights.download_only_when_asked()
        self._parent, self._note, self._declined = parent, note, False
        self._waiting: Callable[[], Any] = lambda: None
        self.runner = Runner(self)
        self.runner.message.connect(self._go_on)
        self.runner.failed.connect(note.warn)
        self._progressed.connect(self._show_progress)

    def before(self, needed: bool, action: Callable[[], Any]) -> None:
        """Do `action` once the weights are here, or the user has chosen to do without."""
        if not needed or self._declined or weights.are_here():
            action()
            return
        self._waiting = action
        if self.runner.busy:
            return
        answer = ask(self._parent)
        if answer == DOWNLOAD:
            self._show_progress(0, weights.N_BYTES)
            self.runner.call(lambda: weights.download(self._progressed.emit))
        elif answer == FOLDER and (
            folder := QFileDialog.getExistingDirectory(self._parent, "The folder of the weights")
        ):
            self.runner.call(lambda: weights.use_folder(folder) or folder)  # type: ignore[func-returns-value]
        elif answer == DECLINE:
            self._declined = True
            action()

    def _show_progress(self, done: int, total: int) -> None:
        self._note.say(f"Downloading the network's weights: {done / 1e6:.0f} of {total / 1e6:.0f} MB…")

    def _go_on(self, _: Any) -> None:
        self._note.say("The network's weights are ready.")
        self._waiting()
