"""Save the work, open it again, and apply its classes to a folder."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from mfseg.batch.jobs import Job
from mfseg.io.documents.work import load_work, save_work
from mfseg.io.images import image_files
from mfseg.widget.jobs.folders import FolderProgress, run_folder
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.panels.controls import Note, button, row, stack_up
from mfseg.widget.saved_work import SavedWork

_FILTER = "Saved work (*.json)"
_APPLY = "Apply to folder…"


class WorkPanel(QWidget):
    def __init__(self, work: SavedWork, job: Callable[[], Job]) -> None:
        super().__init__()
        self._work, self._job = work, job
        self._path = Path("work.json")
        self.save = button("Save work…", "Keep the scribbles, truth, names and settings for another day.", self._save)
        self.open = button("Open work…", "Carry on with saved work. Your open layers stay.", self._open)
        self.apply = button(
            _APPLY, "Segment every image in a folder with the classes of this result, and write a report.", self._apply
        )
        self.note = Note()
        stack_up(self, row(self.save, self.open, self.apply), self.note, margin=0)
        self.runner = Runner(self)
        self.runner.message.connect(self._show_progress)
        self.runner.failed.connect(self.note.warn)
        self.runner.busy_changed.connect(self._show_busy)
        work.found.connect(self.note.say)

    def _save(self) -> None:
        try:
            work = self._work.gather()
            file = work.images[work.current].path
            suggestion = file.parent / self._path if file else self._path
            if not (chosen := QFileDialog.getSaveFileName(self, "Save work", str(suggestion), _FILTER)[0]):
                return
            # The dialog asked about replacing the name as typed, and no other.
            path, confirmed = (Path(chosen), True) if Path(chosen).suffix else (Path(chosen + ".json"), False)
            save_work(work, path, confirmed)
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
        self.note.say("\n".join([f"Opened {path.name}.", *problems]), warning=bool(problems))

    def _apply(self) -> None:
        if self.runner.busy:
            self.runner.stop()
            self.note.say("Stopping after this image…")
            return
        try:
            job = self._job()
            if not (folder := QFileDialog.getExistingDirectory(self, "The folder of images to segment")):
                return
            files = image_files(Path(folder), job.volume is not None)
        except (ValueError, OSError) as error:
            self.note.warn(str(error))
            return
        title = "Where to make a folder for the results"
        if place := QFileDialog.getExistingDirectory(self, title, str(Path(folder).parent)):
            self.note.say(f"Segmenting {len(files)} images…")
            self.runner.start(partial(run_folder, files, Path(place), job))

    def _show_progress(self, progress: FolderProgress) -> None:
        self.note.say(progress.text, progress.warning)

    def _show_busy(self, busy: bool) -> None:
        self.apply.setText("Stop the folder" if busy else _APPLY)
