"""The state of one window: its images, what is drawn on them, the settings, and the parts that do its jobs."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from psygnal import Signal

from mfseg._jit import Array
from mfseg.io.decoding import explain_failure
from mfseg.io.volumes import NoVolume
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.session.checking import Checker
from mfseg.session.measuring import Measurements, Measurer
from mfseg.session.naming import Namer
from mfseg.session.network import NetworkGate
from mfseg.session.pictures import Edits, Picture, Role, Scope, Status, make_file_name
from mfseg.session.reviewing import Reviewer
from mfseg.session.runs import Run
from mfseg.session.saving import Saver
from mfseg.session.segmenting import Segmenter
from mfseg.session.studies import StudyRunner
from mfseg.session.suggesting import Suggester
from mfseg.session.viewing import Channels, Drawing, Source, Stage, View
from mfseg.session.workers import Handler, Mailbox, Worker
from mfseg.settings import Settings, class_count_range, limits, named_settings

_NO_IMAGE = "Open an image first: drop a file on the window, or choose File > Open Sample."
_ENDS_A_SUGGESTION = {"n_classes", "model", "scales", "bands", "marks"}


class Offer(NamedTuple):
    """Something that one click would do for the user, such as to undo a deletion."""

    text: str
    button: str
    action: Handler
    about: object  # the picture or study without which it means nothing, if there is one


class Session:
    """A view listens to `changed`, reads what it shows, and calls methods to act. All of it is on one thread."""

    changed = Signal()

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.mailbox = Mailbox(self.warn)
        self.workers: list[Worker] = []
        self.pictures: list[Picture] = []
        self.picture: Picture | None = None  # the one that is worked on
        self.settings = Settings()
        self.classes: Classes | None = None  # saved ones, which are applied in place of fitting
        self.is_live = True  # whether a change runs again by itself
        self.guidance = 0  # counts the changes of all that decides the classes, so that a run knows if it is current
        self.status = Status(_NO_IMAGE)
        self.offer: Offer | None = None

        self.network = NetworkGate(self)
        self.segmenter = Segmenter(self)
        self.suggester = Suggester(self)
        self.names = Namer(self)
        self.measurer = Measurer(self)
        self.checker = Checker(self)
        self.studies = StudyRunner(self)
        self.reviewer = Reviewer(self)
        self.saver = Saver(self)

    # Workers and messages

    def make_worker(self) -> Worker:
        worker = Worker(self.mailbox, self.changed.emit)
        self.workers.append(worker)
        return worker

    @property
    def is_busy(self) -> bool:
        return any(worker.is_busy for worker in self.workers)

    def wait(self, seconds: float = 600) -> None:
        """Deliver the workers' outcomes until all have ended. A window's event loop does this by itself."""
        deadline = time.monotonic() + seconds
        while self.is_busy and time.monotonic() < deadline:
            self.mailbox.deliver(timeout=0.1)

    def close(self) -> None:
        """Finish whatever saves the user's work, and cancel the rest."""
        self.is_live = False
        self.reviewer.keep_draft()
        self.reviewer.name = None  # so that no image is opened any more
        self.saver.autosave()
        for worker in set(self.workers) - {self.saver.worker, self.reviewer.worker}:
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
            self.warn(explain_failure(error))

    def make_offer(self, text: str, button: str, action: Handler, about: object = None) -> None:
        self.offer = Offer(text, button, action, about)
        self.changed.emit()

    def answer_offer(self, is_taken: bool) -> None:
        offer = self.offer
        self.offer = None
        if offer and is_taken:
            offer.action()

    def withdraw_offer(self, about: object) -> None:
        """Take back any offer about a picture or a study that is going."""
        if self.offer and self.offer.about is about:
            self.offer = None

    # Images

    def require_picture(self) -> Picture:
        if self.picture is None:
            raise ValueError(_NO_IMAGE)
        return self.picture

    @property
    def measured(self) -> Measurements:
        """What has been measured in the image that is worked on."""
        return self.picture.measured if self.picture else Measurements()

    @property
    def run(self) -> Run | None:
        return self.picture.run if self.picture else None

    @property
    def result(self) -> Result | None:
        return self.picture.result if self.picture else None

    @property
    def is_reviewing(self) -> bool:
        """Whether the image that is worked on is one of the open study's."""
        return bool(self.picture and self.picture.reviewed)

    def get_drawing(self, role: Role) -> Drawing | None:
        return self.picture.drawings.get(role) if self.picture else None

    def find_view(self) -> View | None:
        """Return what Segment would take now, or None if there is no such thing."""
        with suppress(ValueError):
            return self.require_picture().make_view()
        return None

    def name_output(self, what: str) -> str:
        """Return a path such as "steel_03_labels", beside the image's file if it has one."""
        if self.picture is None:
            return what
        source = self.picture.source
        name = f"{make_file_name(source.name)}_{what}"
        return str(source.path.parent / name) if source.path else name

    def find_picture(self, source: Source) -> Picture | None:
        return next((picture for picture in self.pictures if picture.source == source), None)

    def remove_picture(self, picture: Picture) -> None:
        self.reviewer.forget(picture)
        self.withdraw_offer(picture)
        self.pictures.remove(picture)
        if picture.is_painted and not picture.reviewed:
            self.guidance += 1
        if picture is self.picture:
            self.select(self.pictures[-1] if self.pictures else None)
        self.changed.emit()

    def select(self, picture: Picture | None) -> None:
        """Work on another image. A run on the one that is left ends: its progress would stand beside the wrong name."""
        earlier = self.picture
        if picture is earlier:
            return
        self.segmenter.abandon()
        if earlier:
            self.measurer.leave(earlier)
        self.picture = picture
        self.status = picture.status if picture else Status(_NO_IMAGE)
        if picture and picture.run is None:
            self.names.share_legend(picture)
        if picture and earlier and self.settings.bands:
            has_same_bands = earlier in self.pictures and earlier.make_view().n_bands == picture.make_view().n_bands
            if not has_same_bands:
                self.settings = replace(self.settings, bands=())
        self.measurer.update()
        self.checker.note_selected(picture)
        self.changed.emit()

    def set_scope(self, scope: Scope) -> None:
        """Choose whether Segment takes the plane in view, each plane, or the volume."""
        picture = self.require_picture()
        if (scope == "volume") != (picture.scope == "volume"):
            picture.forget_suggestions()
        picture.scope = scope
        self.saver.note_change()
        if self.is_live and (picture.run or scope != "plane"):
            self.segmenter.segment()

    def set_channels(self, channels: Channels) -> None:
        picture = self.require_picture()
        picture.channels = channels
        try:
            picture.make_view()
        except NoVolume:  # the channels lie along what was its depth
            picture.scope = "plane"
        self.change_settings(bands=())

    def note_view_moved(self) -> None:
        """Measure the plane that has come into view, if the labels cover it."""
        picture = self.picture
        if picture and ("labels" in picture.drawings or (picture.run and picture.run.covers_stack)):
            self.measurer.update()

    def note_recalibrated(self, picture: Picture) -> None:
        """Follow an image that has got another pixel size or place."""
        if picture.finished:
            picture.finished = picture.finished.recalibrate()
        self._note_labels_changed(picture)

    # Settings and saved classes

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
        settings = self.settings_in_force
        fewest = class_count_range(settings)[0]
        if settings.n_classes == "auto" and self.run:
            return max(self.run.n_classes, fewest)
        return fewest

    def change_settings(self, **values: Any) -> None:
        n_iter = values.get("n_iter", "auto")
        burn_in = self.settings.burn_in
        if n_iter != "auto" and burn_in != "auto" and n_iter <= burn_in:
            values.setdefault("burn_in", "auto")  # an earlier choice must not forbid a short run
        self.settings = named_settings(asdict(self.settings) | values)
        if self.picture and _ENDS_A_SUGGESTION.intersection(values):
            self.picture.forget_suggestions()
        self._note_guidance_changed()

    def set_settings(self, settings: Settings) -> None:
        """Take all the settings, such as those of a file. A division among them is an adopted suggestion."""
        is_adopted = settings.division != "best"
        self.settings = replace(settings, division="best", numbering=())
        if is_adopted and settings.scaling_range == "found":  # its scales were found, and are not the user's
            self.settings = replace(self.settings, scales="auto", scaling_range="auto")
        if self.picture:
            self.picture.forget_suggestions()
            self.picture.adopted = settings if is_adopted else None
        self._note_guidance_changed()

    def use_classes(self, classes: Classes | None) -> None:
        """Apply saved classes to every image, or with None go back to fitting."""
        self.classes = classes
        if classes and self.picture and not self.picture.reviewed:
            self.names.set_legend(Legend(classes.names, classes.colours))
        self._note_guidance_changed()

    # Drawings

    def list_teachers(self) -> list[Picture]:
        """Return the painted images, which together teach one set of classes."""
        return [picture for picture in self.pictures if picture.is_painted and picture.teaches and not picture.reviewed]

    def set_teaches(self, picture: Picture, teaches: bool) -> None:
        """Drop a painted image from those that teach, or take it back."""
        picture.teaches = teaches
        self.names.share_legend(picture)
        self._note_guidance_changed()

    def set_drawing(self, picture: Picture, role: Role, drawing: Drawing | None) -> None:
        """Say what is an image's scribbles, its truth, its region, or the labels that stand in for its result."""
        if picture.drawings.get(role) == drawing:
            return
        if drawing is None:
            del picture.drawings[role]
        else:
            picture.drawings[role] = drawing
        self._follow_drawing(picture, role)

    def note_drawn(self, picture: Picture, role: Role, label: int = 0) -> None:
        """Follow a drawing that the user has changed. `label` is that of a new stroke of scribbles."""
        picture.is_drawn_on = True
        if 0 < label <= limits("n_classes")[1] and not (self.classes or picture.reviewed):
            # Strokes end Auto, or the classes that are not painted yet would vanish. napari offers labels past K.
            self.settings = replace(self.settings, n_classes=max(self.n_classes, label))
        self._follow_drawing(picture, role)

    def note_deleted(self, picture: Picture, role: Role) -> None:
        """Follow the deletion of a drawing, and offer to bring scribbles or a truth back."""
        drawing = picture.drawings[role]
        before = replace(picture)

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
            self.make_offer(f"“{drawing.name}” was deleted.", "Undo", undo, about=picture)

    # The result's own labels

    def note_labels_edited(self, picture: Picture, run: Run, shown: Array) -> None:
        """Keep what the user has painted on a run's labels, which now look like `shown`, through later runs."""
        picture.record_edits(run, shown)
        self._note_labels_changed(picture)

    def clear_edits(self) -> None:
        picture = self.require_picture()
        cleared = picture.edits

        def set_edits(edits: Edits) -> None:
            picture.edits = edits
            self._note_labels_changed(picture)

        set_edits({})
        self.make_offer("Your edits of the labels were cleared.", "Undo", lambda: set_edits(cleared), about=picture)

    def drop_result(self) -> None:
        """Follow the deletion of the labels on screen. Names and edits stay for the next result."""
        picture = self.require_picture()
        if picture.reviewed:
            self.say("The labels belong to the study, so they came back. To see the image, click Hide labels.")
            return
        self.segmenter.abandon()
        picture.is_result_deleted = True
        picture.status = Status("The labels were deleted. Click Segment to get them again.")
        self.status = picture.status
        self._note_labels_changed(picture)

    def _follow_drawing(self, picture: Picture, role: Role) -> None:
        self.saver.note_change()
        if role == "truth":
            self.measurer.update("score")
        elif role == "labels":
            self.measurer.note_labels_changed(picture)
        elif role == "region":
            self._note_guidance_changed()
        else:
            self._follow_scribbles(picture)
        self.changed.emit()

    def _follow_scribbles(self, picture: Picture) -> None:
        was_painted = picture.is_painted
        picture.check_painted()
        if picture.is_painted and not was_painted:
            self.names.share_legend(picture)
        if picture.is_painted or was_painted:
            self._note_guidance_changed(is_stroke=picture is self.picture)

    def _note_labels_changed(self, picture: Picture) -> None:
        self.saver.note_change()
        self.measurer.note_labels_changed(picture)

    def _note_guidance_changed(self, is_stroke: bool = False) -> None:
        """Run again if the window is live, and the image has a run of its own or has just been painted."""
        self.guidance += 1
        self.saver.note_change()
        picture = self.picture
        if self.is_live and picture:
            has_run = self.segmenter.worker.is_busy or (picture.run and picture.run.total)
            if has_run or (is_stroke and (picture.is_painted or picture.reviewed)):
                self.segmenter.segment(in_view_only=is_stroke)
        self.changed.emit()
