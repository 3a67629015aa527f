"""Save the work, and open it again."""

from __future__ import annotations

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from mfseg.io.documents.work import load_work, save_work
from mfseg.widget.panels.controls import Note, button, heading, row, stack_up
from mfseg.widget.panels.files import ask_to_save
from mfseg.widget.saved_work import SavedWork

_FILTER = "Saved work (*.json)"


class WorkPanel(QWidget):
    def __init__(self, work: SavedWork, note: Note) -> None:
        super().__init__()
        self._work, self.note = work, note
        self._path = Path("work.json")
        self.save = button("Save work…", "Keep the scribbles, truth, names and settings for another day.", self._save)
        self.open = button("Open work…", "Carry on with saved work. Your open layers stay.", self._open)
        self.problems = Note()  # the run that follows takes over the status line
        stack_up(self, heading("For another day"), row(self.save, self.open), self.problems, margin=0)
        work.found.connect(self.problems.say)

    def _save(self) -> None:
        try:
            work = self._work.gather()
            file = work.images[work.current].path
            suggestion = file.parent / self._path if file else self._path
            if not (target := ask_to_save(self, "Save work", str(suggestion.with_suffix("")), _FILTER)):
                return
            path, overwrite = target
            save_work(work, path, overwrite)
        except (ValueError, OSError) as error:
            self.note.warn(str(error))
            return
        self._path = path.absolute()
        if loose := ", ".join(f"“{image.name}”" for image in work.images if image.path is None):
            self.note.warn(f"Saved {path.name}. It holds no images, and {loose} came from no file: keep a copy.")
        else:
            self.note.say(f"Saved {path.name}. Keep it with the images: it refers to them.")

    def _open(self) -> None:
        if not (chosen := QFileDialog.getOpenFileName(self, "Open work", str(self._path.parent), _FILTER)[0]):
            return
        path = Path(chosen)
        try:
            problems = self._work.restore(load_work(path))
        except (ValueError, OSError) as error:
            self.note.warn(str(error))
            return
        self._path = path.absolute()
        self.note.say(f"Opened {path.name}.")
        self.problems.warn("\n".join(problems))
