"""The state of one window: its images, what is drawn on them, the settings, and the parts that do its jobs."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

from psygnal import Signal

from mfseg._jit import Array
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.sampling.model import Classes
from mfseg.session.checking import Checker
from mfseg.session.legends import renumber
from mfseg.session.measuring import Measurer
from mfseg.session.network import NetworkGate
from mfseg.session.pictures import Picture, Role, Scope, Status
from mfseg.session.reviewing import Reviewer
from mfseg.session.saving import Saver
from mfseg.session.segmenting import Segmenter
from mfseg.session.studies import StudyRunner
from mfseg.session.viewing import Channels, Drawing, Source, Stage
from mfseg.session.workers import Mailbox, Worker
from mfseg.settings import Settings, class_count_range, limits, named_settings

_NO_IMAGE = "Open an image, or try File > Open Sample."
_ENDS_A_SUGGESTION = {"n_classes", "model", "scales", "bands", "marks"}


@dataclass(frozen=True)
class Offer:
    """Something that one click would do for the user, such as to undo a deletion."""

    text: str
    button: str
    action: Callable[[], Any]


class Session:
    """Belongs to one thread. A view listens to `changed`, reads what it shows, and calls methods to act."""

    changed = Signal()

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.mailbox = Mailbox()
        self._workers: list[Worker] = []
        self.pictures: list[Picture] = []
        self.picture: Picture | None = None  # the one that is worked on
        self.settings = Settings()
        self.classes: Classes | None = None  # saved ones, which are applied in place of fitting
        self.is_live = True  # whether a change runs again by itself
        self.guidance = 0  # counts the changes of all that decides the classes
        self.status = Status(_NO_IMAGE)
        self.offer: Offer | None = None
        self.network = NetworkGate(self)
        self.segmenter = Segmenter(self)
        self.measurer = Measurer(self)
        self.checker = Checker(self)
        self.studies = StudyRunner(self)
        self.reviewer = Reviewer(self)
        self.saver = Saver(self)

    # Workers and messages

    def make_worker(self) -> Worker:
        self._workers.append(Worker(self.mailbox, self.warn, self.changed.emit))
        return self._workers[-1]

    @property
    def is_busy(self) -> bool:
        return any(worker.is_busy for worker in self._workers)

    def wait(self, seconds: float = 600) -> None:
        """Deliver the workers' outcomes until all have ended. A window's event loop does this by itself."""
        deadline = time.monotonic() + seconds
        while self.is_busy and time.monotonic() < deadline:
            self.mailbox.deliver(timeout=0.1)

    def close(self) -> None:
        """Finish whatever saves the user's work, and cancel the rest."""
        self.is_live = False
        self.reviewer.keep_draft()
        self.saver.autosave()
        for worker in set(self._workers) - {self.saver.worker, self.reviewer.worker}:
            worker.cancel()
        self.wait(60)

    def say(self, text: str, is_warning: bool = False) -> None:
        self.status = Status(text, is_warning)
        self.changed.emit()

    def warn(self, text: str) -> None:
        self.say(text, is_warning=True)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show what the user can put right in the status, in place of raising it."""
        try:
            yield
        except (ValueError, OSError) as error:
            self.warn(str(error))

    def take_offer(self) -> None:
        offer, self.offer = self.offer, None
        if offer:
            with self.reporting():
                offer.action()
        self.changed.emit()

    def make_offer(self, text: str, button: str, action: Callable[[], Any]) -> None:
        self.offer = Offer(text, button, action)
        self.changed.emit()

    def dismiss_offer(self) -> None:
        self.offer = None
        self.changed.emit()

    # Images

    def current(self) -> Picture:
        if self.picture is None:
            raise ValueError("Open an image first: File > Open File(s), or File > Open Sample.")
        return self.picture

    def find_picture(self, source: Source) -> Picture | None:
        return next((picture for picture in self.pictures if picture.source == source), None)

    def add_picture(self, source: Source, channels: Channels = None, scope: Scope = "plane") -> Picture:
        picture = self.find_picture(source) or Picture(source, scope, channels)
        if picture not in self.pictures:
            self.pictures.append(picture)
            self.changed.emit()
        return picture

    def remove_picture(self, picture: Picture) -> None:
        self.reviewer.forget(picture)
        self.pictures.remove(picture)
        self.offer = self.offer if picture.reviewed else None  # it may be of this image
        self.guidance += picture.is_painted
        if picture is self.picture:
            self.select(self.pictures[-1] if self.pictures else None)
        self.changed.emit()

    def select(self, picture: Picture | None) -> None:
        """Work on another image. A run on the one that is left ends: its progress would stand beside the wrong name."""
        if picture is self.picture:
            return
        self.segmenter.abandon()
        self.checker.leave(picture)
        if picture and self.picture and self.settings.bands and picture.view().n_bands != self._count_bands():
            self.settings = replace(self.settings, bands=())
        self.picture = picture
        self.status = picture.status if picture else Status(_NO_IMAGE)
        if picture and picture.run is None and not picture.reviewed:
            self._take_shared_legend(picture)
        self.measurer.update()
        self.changed.emit()

    def set_scope(self, scope: Scope) -> None:
        """Choose whether Segment takes the plane in view, each plane, or the volume."""
        picture = self.current()
        if (scope == "volume") != (picture.scope == "volume"):
            picture.adopted = None
            picture.suggestions = []
        picture.scope = scope
        if self.is_live and (picture.run or scope != "plane"):
            self.segmenter.segment()
        self.changed.emit()

    def set_channels(self, channels: Channels) -> None:
        picture = self.current()
        picture.channels = channels
        self.change_settings(bands=())

    def note_view_moved(self) -> None:
        """The viewer shows another plane."""
        if self.picture and ("labels" in self.picture.drawings or (self.picture.run and self.picture.run.covers_stack)):
            self.measurer.update()

    def note_recalibrated(self, picture: Picture) -> None:
        """An image has got another pixel size or place."""
        picture.recalibrate()
        self.saver.note_change()
        self.measurer.note_labels_changed(picture)

    # Settings, names and saved classes

    def change_settings(self, **values: Any) -> None:
        n_iter, burn_in = values.get("n_iter", "auto"), self.settings.burn_in
        if "auto" not in (n_iter, burn_in) and n_iter <= burn_in:
            values.setdefault("burn_in", "auto")  # one that was loaded from a file must not forbid a short run
        self.settings = named_settings({**asdict(self.settings), **values})
        if self.picture and _ENDS_A_SUGGESTION.intersection(values):
            self.picture.adopted = None
            self.picture.suggestions = []
        self._note_guidance_changed()

    def set_settings(self, settings: Settings) -> None:
        """Take all the settings, such as those of a file. A division among them is an adopted suggestion."""
        is_adopted = settings.division != "best"
        self.settings = replace(settings, division="best", numbering=())
        if is_adopted and settings.scaling_range == "found":  # its scales were found, and are not the user's
            self.settings = named_settings({**asdict(self.settings), "scales": "auto", "scaling_range": "auto"})
        if self.picture:
            self.picture.adopted = settings if is_adopted else None
            self.picture.suggestions = []
        self._note_guidance_changed()

    def use_classes(self, classes: Classes | None) -> None:
        """Apply saved classes to every image, or with None go back to fitting."""
        self.classes = classes
        if classes and self.picture:
            self.set_legend(Legend(classes.names, classes.colours))
        self._note_guidance_changed()

    @property
    def settings_in_force(self) -> Settings:
        """The settings to show. A study has its own, and saved classes bring their number and scales."""
        if self.picture and self.picture.reviewed:
            return self.picture.reviewed.job.settings
        if self.classes:
            return replace(self.settings, n_classes=self.classes.n_classes, scales=self.classes.scales)
        return self.settings

    @property
    def n_classes(self) -> int:
        """The number of classes that there is a brush for."""
        picture = self.picture
        if picture and picture.reviewed:
            return picture.run.n_classes if picture.run else class_count_range(picture.reviewed.job.settings)[0]
        if self.classes:
            return self.classes.n_classes
        if self.settings.n_classes != "auto":
            return self.settings.n_classes
        return max(picture.run.n_classes, 2) if picture and picture.run else 2

    def legend(self, n_classes: int | None = None) -> Legend:
        """Return the names and colours of the classes of the image that is worked on."""
        legend = self.picture.legend if self.picture else Legend()
        return legend.filled(n_classes or self.n_classes)

    def set_legend(self, legend: Legend) -> None:
        """Name and colour the classes, in every image that shares them."""
        picture = self.current()
        if picture.reviewed:
            raise ValueError("A study's classes keep the names and colours that they were applied with.")
        teachers = self.list_teachers()
        is_taught = bool(self.classes) or picture in teachers or (teachers and not self._has_own_classes(picture))
        for other in self.pictures if is_taught else [picture]:
            if other is picture or not (other.reviewed or self._has_own_classes(other)):
                other.legend = legend.filled(len(PALETTE))
        self.saver.note_change()
        self.measurer.note_labels_changed(picture)

    def swap_classes(self, first: int, second: int) -> None:
        """Give each of two classes the other's name and colour."""
        new_numbers = {label: label for label in range(1, len(PALETTE) + 1)} | {first: second, second: first}
        self.set_legend(renumber(self.current().legend, new_numbers))

    # Drawings

    def list_teachers(self) -> list[Picture]:
        """Return the painted images, which together teach one set of classes."""
        return [picture for picture in self.pictures if picture.is_painted and picture.teaches and not picture.reviewed]

    def set_teaches(self, picture: Picture, teaches: bool) -> None:
        """Drop a painted image from those that teach, or take it back."""
        picture.teaches = teaches
        if teaches:
            self._take_shared_legend(picture)
        self._note_guidance_changed()

    def set_drawing(self, picture: Picture, role: Role, drawing: Drawing | None) -> None:
        """Say what is an image's scribbles, its truth, its region, or the labels that stand in for its result."""
        if picture.drawings.get(role) == drawing:
            return
        if drawing is None:
            del picture.drawings[role]
        else:
            picture.drawings[role] = drawing
        self._follow_drawing(picture, role, 0)

    def note_deleted(self, picture: Picture, role: Role) -> None:
        """The user has deleted a drawing. Scribbles and truths can be brought back."""
        drawing = picture.drawings[role]
        before = replace(picture, edits=dict(picture.edits))

        def undo() -> None:
            drawing.restore()
            if role == "scribbles":  # the result without them may have numbered the classes otherwise
                picture.legend = before.legend
                picture.edits = before.edits
                picture.adopted = before.adopted
                picture.suggestions = before.suggestions
            self.set_drawing(picture, role, drawing)

        self.set_drawing(picture, role, None)
        if role in ("scribbles", "truth") and not drawing.is_empty():
            self.make_offer(f"“{drawing.name}” was deleted.", "Undo", undo)

    def note_drawn(self, picture: Picture, role: Role, label: int = 0) -> None:
        """A drawing has changed. `label` is that of a new stroke."""
        picture.is_worked_on = True
        self._follow_drawing(picture, role, label)

    def _follow_drawing(self, picture: Picture, role: Role, label: int) -> None:
        self.saver.note_change()
        if role in ("truth", "labels"):
            self.measurer.note_labels_changed(picture, only_truth=role == "truth")
            return
        if role == "scribbles":
            scribbles = picture.drawings.get("scribbles")
            was_painted = picture.is_painted
            is_painted = scribbles is not None and not scribbles.is_empty()
            if is_painted and not was_painted and picture.teaches and not picture.reviewed:
                self._take_shared_legend(picture)
            picture.is_painted = is_painted
            if not (was_painted or is_painted):
                self.changed.emit()
                return
        if label and not (self.classes or picture.reviewed) and label <= limits("n_classes")[1]:
            # Strokes end Auto, or the classes that are not painted yet would vanish. napari offers labels past K.
            self.settings = replace(self.settings, n_classes=max(self.n_classes, label))
        self._note_guidance_changed(is_stroke=role == "scribbles" and picture is self.picture)

    def note_labels_edited(self, picture: Picture, shown: Array) -> None:
        """The user has painted on the result, which now looks like `shown`. Such pixels outlast later runs."""
        picture.record_edits(shown)
        self.saver.note_change()
        self.measurer.note_labels_changed(picture)

    def drop_result(self, picture: Picture) -> None:
        """The user has deleted the result. Their edits stay for the next one, and a study's labels come back."""
        if picture is self.picture:
            self.segmenter.abandon()
        picture.run = picture.reviewed.saved if picture.reviewed else None
        picture.status = self.status = Status("The labels were deleted. Click Segment to get them again.")
        self.measurer.note_labels_changed(picture)

    def clear_edits(self) -> None:
        picture = self.current()
        edits = picture.edits

        def set_edits(new_edits: Any) -> None:
            picture.edits = new_edits
            picture.run = picture.run and replace(picture.run)  # a new object, so that views draw it again
            self.saver.note_change()
            self.measurer.note_labels_changed(picture)

        set_edits({})
        self.make_offer("Your edits of the labels were cleared.", "Undo", lambda: set_edits(edits))

    def _note_guidance_changed(self, is_stroke: bool = False) -> None:
        self.guidance += 1
        self.saver.note_change()
        picture = self.picture
        has_run = picture and (self.segmenter.worker.is_busy or (picture.run and picture.run.request))
        if self.is_live and picture and (has_run or (is_stroke and picture.is_painted)):
            self.segmenter.segment(in_view_only=is_stroke)
        self.changed.emit()

    def _has_own_classes(self, picture: Picture) -> bool:
        """Return whether an image's result owes nothing to other images, and teaches none."""
        if self.classes or picture in self.list_teachers():
            return False
        request = picture.run and picture.run.request
        return picture.is_painted or bool(request and not request.teachers)

    def _take_shared_legend(self, picture: Picture) -> None:
        teachers = [teacher for teacher in self.list_teachers() if teacher is not picture]
        if self.classes:
            picture.legend = Legend(self.classes.names, self.classes.colours).filled(len(PALETTE))
        elif teachers and picture.teaches:
            picture.legend = teachers[0].legend

    def _count_bands(self) -> int:
        return self.picture.view().n_bands if self.picture in self.pictures and self.picture else 0
