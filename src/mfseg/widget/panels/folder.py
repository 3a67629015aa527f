"""Segment a folder, and go through its images."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog, QWidget

from mfseg.batch.study import overview
from mfseg.batch.study.review import ImagesNotFound, Review
from mfseg.io.documents.review import Mark
from mfseg.models.transfer.classes import wants_weights
from mfseg.widget.jobs.folders import FolderProgress, images_in, reteach, run_folder
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.layers.origins import file_of
from mfseg.widget.panels.controls import Note, bind, button, column, debounce, heading, reporting, row, stack_up
from mfseg.widget.panels.weights import Weights
from mfseg.widget.requests import Requests
from mfseg.widget.results.board import Board
from mfseg.widget.reviewing import Reviewing

_APPLY = "Apply to folder…"
_SETTLE_MS = 1000  # before tables and the report are written again
_REASONS = {
    "unlike-taught": "It is unlike the images that taught the classes.",
    "class-vanishes": "A class has all but vanished.",
    "needs-scribbles": "The classes outline one object, which needs scribbles on each image.",
    "other-pixel-size": "Its pixel size is not the taught one.",
    "other-channels": "Its channels are not the taught ones.",
    "other-bit-depth": "Its bit depth is not the taught one.",
    "one-texture": "It is one texture.",
    "weak-split": "Its classes hardly differ.",
}


class FolderPanel(QWidget):
    opened = Signal()  # a review, or new labels in it
    changed = Signal()  # a mark or a correction

    def __init__(self, requests: Requests, board: Board, weights: Weights, note: Note) -> None:
        super().__init__()
        self._requests, self._board, self._weights, self._note = requests, board, weights, note
        self.reviewing: Reviewing | None = None
        self.apply = button(_APPLY, "Segment every image in a folder with the classes on screen.", self._apply)
        self.open = button("Open results…", "Go on with the results of an earlier run.", self._open)
        self.each = CheckBox(text="Fit each on its own", tooltip="Find each image's classes afresh, as Segment would.")
        self.recursive = CheckBox(text="With subfolders", tooltip="Their names can then be the groups.")
        self.previous = button("◄", "The image before.", partial(self._step, -1))
        self.next = button("►", "The next image. Corrections are saved.", partial(self._step, 1))
        self.accept = button("Accept", "Keep the labels on screen, and go on.", partial(self._mark, "accepted"))
        self.exclude = button("Exclude", "Leave it out of every figure, and go on.", partial(self._mark, "excluded"))
        self.uncheck = button("Unmark", "Take back Accept or Exclude.", partial(self._mark, "unchecked"))
        self.save = button("Save correction", "Put the labels on screen in the image's file.", self._save)
        self.teach = button("Teach the rest", "Learn from the corrections, and redo the unchecked images.", self._teach)
        for keys, control in {
            "PgUp": self.previous,
            "PgDown": self.next,
            "Alt+A": self.accept,
            "Alt+X": self.exclude,
        }.items():
            bind(self, keys, control)
        marking = row(self.previous, self.accept, self.exclude, self.uncheck, self.next)
        self._controls = column(heading("Review"), marking, row(self.save, self.teach))
        self._controls.hide()
        stack_up(
            self, row(self.apply, self.open), row(self.each.native, self.recursive.native), self._controls, margin=0
        )
        self.runner, self.tables = Runner(self), Runner(self)
        self.runner.message.connect(self._show_progress)
        self.runner.busy_changed.connect(self._show_busy)
        for runner in (self.runner, self.tables):
            runner.failed.connect(note.warn)
        self.refresh = debounce(self, _SETTLE_MS, self._refresh)
        board.images.picked.connect(self.show_image)

    def _apply(self) -> None:
        if self.runner.busy:
            self.runner.stop()
            self._note.say("Stopping after this image…")
            return
        with reporting(self._note):
            job = self._requests.folder_job(self.each.value)
            if not (chosen := QFileDialog.getExistingDirectory(self, "The folder of images to segment", self._near())):
                return
            files, remark = images_in(folder := Path(chosen), job, self.recursive.value)
            if place := QFileDialog.getExistingDirectory(
                self, "Where to make a folder for the results", str(folder.parent)
            ):
                work = partial(run_folder, folder, files, Path(place), job, remark)
                needed = job.classes is not None and wants_weights(job.classes)
                self._weights.before(needed, partial(self._start, f"Segmenting {len(files)} images…", work))

    def _near(self) -> str:
        image = self._requests.settings.image.layer
        return str(file.parent) if image is not None and (file := file_of(image)) else ""

    def _teach(self) -> None:
        assert self.reviewing is not None
        with reporting(self._note):
            self.reviewing.save(only_painted=True)
            features = self._requests.settings.asked().features
            work = partial(reteach, self.reviewing.review, features)
            self._weights.before(features != "texture", partial(self._start, "Learning from the corrections…", work))

    def _start(self, doing: str, work: Callable[..., Any]) -> None:
        self._note.say(doing)
        self.runner.start(work)

    def _show_busy(self, busy: bool) -> None:
        self.apply.setText("Stop the folder" if busy else _APPLY)
        for control in (self.open, self.teach):
            control.setEnabled(not busy)

    def _show_progress(self, progress: FolderProgress) -> None:
        if progress.review:
            self._begin(progress.review)
        self._note.say(progress.text, progress.warning)

    def _open(self) -> None:
        if not (chosen := QFileDialog.getExistingDirectory(self, "The folder of results", self._near())):
            return
        with reporting(self._note):
            try:
                review = Review.open(Path(chosen))
            except ImagesNotFound:
                if not (images := QFileDialog.getExistingDirectory(self, "Where are its images now?", chosen)):
                    raise ValueError(f"The images of {chosen} were not found.") from None
                review = Review.open(Path(chosen), Path(images))
            self._begin(review)
            if any(review[name].status != "unchecked" for name in review.names):
                self.refresh.start()  # its tables lag behind if the last window was killed

    def _begin(self, review: Review) -> None:
        if self.reviewing is None or self.reviewing.review is not review:
            self.leave()
            if self.reviewing:
                self.reviewing.close()
            self.reviewing = Reviewing(self._requests, review)
        page = self._board.images
        page.rows.show_review(review)
        self._controls.show()
        self._board.offer(page, review.images.name)
        self.opened.emit()
        self.show_image(page.rows.names[0])
        self._board.open(page)

    def leave(self) -> None:
        """Nothing that was painted is lost, and the tables are left current."""
        if self.reviewing:
            with reporting(self._note):
                if self.reviewing.save(only_painted=True) or self.refresh.isActive():
                    self.refresh.stop()
                    overview.refresh(self.reviewing.review)

    def show_image(self, name: str) -> None:
        assert self.reviewing is not None
        review = self.reviewing.review
        self._board.spot_check.stop()
        with reporting(self._note):
            if self.reviewing.save(only_painted=True):
                self._changed()
            self._board.images.point_at(name)
            self.reviewing.show(name)
            self._note.say(
                _in_words(review, name), bool(review[name].error or review.flags(name)) and not review[name].protected
            )

    def _step(self, by: int) -> None:
        if self.reviewing:
            names = self._board.images.rows.names
            at = names.index(self.reviewing.name) + by if self.reviewing.name in names else 0
            self.show_image(names[min(max(at, 0), len(names) - 1)])

    def _on_screen(self) -> tuple[Reviewing, str]:
        if self.reviewing is None or self.reviewing.name is None:
            raise ValueError("No folder is being reviewed. Apply the classes to one, or open its results.")
        if not self.reviewing.is_chosen and self.reviewing.review[self.reviewing.name].labels:
            raise ValueError("The image in view is not one of the folder's. Click one under Images.")
        return self.reviewing, self.reviewing.name

    def _mark(self, mark: Mark) -> None:
        with reporting(self._note):
            reviewing, name = self._on_screen()
            if mark == "accepted":
                reviewing.save()
            reviewing.review.mark(name, mark)
            self._changed()
            self._step(mark != "unchecked")

    def _save(self) -> None:
        with reporting(self._note):
            reviewing, name = self._on_screen()
            saved = reviewing.save()
            self._changed()
            self._note.say(f"Saved the correction of {name}." if saved else f"The labels of {name} are unchanged.")

    def _changed(self) -> None:
        self._board.images.rows.update()
        self.changed.emit()
        self.refresh.start()

    def _refresh(self) -> None:
        if self.reviewing:
            self.tables.call(partial(overview.refresh, self.reviewing.review))


def _in_words(review: Review, name: str) -> str:
    entry = review[name]
    if entry.error:
        return f"{name} was not segmented: {entry.error}"
    flags = "" if entry.protected else "".join(f" {_REASONS.get(code, code)}" for code in review.flags(name))
    return f"{name} is {entry.status}.{flags} To correct it, paint on the Paint tab or on its labels."
