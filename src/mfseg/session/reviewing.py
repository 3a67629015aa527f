"""Going through a study's images. Only `save_correction` changes an image's labels; all else stays a draft."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from mfseg.measure.edits import ObjectEdit
from mfseg.notices import NEEDS_A_LOOK
from mfseg.sampling.legend import PALETTE
from mfseg.session import drafts
from mfseg.session.drafts import Reviewed
from mfseg.session.pictures import Picture, Status
from mfseg.session.runs import Request, Run, join_sentences
from mfseg.session.workers import Handler, Task, ignore
from mfseg.study.records import Entry, Mark
from mfseg.study.study import Opened, Study

if TYPE_CHECKING:
    from mfseg.session.session import Session


class Reviewer:
    """Shows one of the study's images at a time, and stores what the user decides about it."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.worker = session.make_worker()  # each change and each opening goes through it, so they keep their order
        self.picture: Picture | None = None
        self.name: str | None = None  # of the image that is shown, or is being opened in its place

    def show(self, name: str) -> None:
        """Turn to one of the study's images."""
        if name == self.name and self.picture:
            self._session.select(self.picture)
        else:
            self.reopen(name)

    def reopen(self, name: str, news: str = "") -> None:
        """Read one of the study's images, and show it in place of the one before. `news` goes before its status."""
        session = self._session
        study = session.studies.require_study()
        self.keep_draft()
        self.name = name

        def is_wanted() -> bool:
            return self.name == name and session.studies.study is study

        def work(task: Task) -> None:
            if is_wanted():  # the user may already have stepped on
                opened = study.open_for_review(name)
                task.post(present, opened, session.stage.load_image(study.images / name, opened.job.reading))

        def present(opened: Opened, loaded: Any) -> None:
            if not is_wanted():
                return
            if self.keep_draft() == name:  # the user has painted on this very image while it was being read
                self.reopen(name, news)
            else:
                self._present(study, opened, loaded, news)

        def fail(message: str) -> None:
            if is_wanted():
                self._remove_picture()
                session.warn(join_sentences(news, f"{name} cannot be shown.", message))

        self.worker.add(work, failed=fail)
        session.changed.emit()

    def step(self, by: int) -> None:
        """Go so many images on, or back."""
        names = list(self._session.studies.entries)
        if self.name in names and 0 <= names.index(self.name) + by < len(names):
            self.show(names[names.index(self.name) + by])

    def mark(self, mark: Mark) -> None:
        """Accept or exclude the image and go on to the next, or take its mark away."""
        name = self._require_name()
        reviewed = self.picture.reviewed if self.picture else None
        if reviewed and reviewed.name != name:
            return  # a second press must not mark the next image, which the user has not seen yet
        revision = None
        if mark == "accepted":
            revision = self._require_shown()[1].revision
            if self.has_draft():
                raise ValueError("This image has a draft. Click Save correction to keep it, or Revert to discard it.")
        self.change_study(lambda study: study.mark(name, mark, revision))
        if mark != "unchecked":
            self.step(1)

    def save_correction(self) -> None:
        picture, reviewed = self._require_shown()
        name = reviewed.name
        draft = drafts.make_draft(picture, reviewed)
        if draft is None:
            raise ValueError("There is nothing to save. First paint with the Paint tab's brushes, or on the labels.")
        if self._session.segmenter.worker.is_busy:
            raise ValueError("The labels are still being updated. Click Save correction again in a moment.")
        labels, scribbles = drafts.gather_correction(picture, reviewed)
        reviewed.stored_draft = draft  # so that it is not stored as a draft after the correction

        def fail(message: str) -> None:
            reviewed.stored_draft = None
            self.keep_draft()
            self._session.warn(message)

        self._session.say(f"Saving the correction of {name}…")
        correct = partial(Study.correct, file=name, labels=labels, scribbles=scribbles, export=False)
        self.change_study(partial(correct, revision=reviewed.revision), f"Saved the correction of {name}.", fail)

    def revert(self) -> None:
        """Discard the image's draft or, if it has none, go back to its automatic result."""
        picture, reviewed = self._require_shown()
        name = reviewed.name
        self._session.segmenter.abandon()
        draft = drafts.make_draft(picture, reviewed)
        reviewed.stored_draft = draft  # so that it is not stored again when the image is opened anew
        if draft is None:
            news = "The automatic labels are back. Your correction is kept in the folder “earlier” among the results."
            self.change_study(lambda study: study.revert(name, export=False), news)
            return

        def undo() -> None:
            self.worker.add(lambda task: reviewed.study.save_draft(name, draft))
            self.reopen(name)

        self.change_study(lambda study: study.save_draft(name, None), "Discarded the draft.")
        self._session.make_offer(f"The draft of {name} was discarded.", "Undo", undo, about=reviewed.study)

    def save_object_edits(self, edits: tuple[ObjectEdit, ...]) -> None:
        picture, reviewed = self._require_shown()
        if self.has_draft() or "labels" in picture.drawings:
            raise ValueError("Objects are edited in the study's own labels. Click Save correction or Revert first.")
        revision = reviewed.revision
        reviewed.revision += 1
        self.change_study(lambda study: study.edit_objects(reviewed.name, edits, revision))

    def change_study(self, change: Handler, news: str = "", failed: Handler | None = None) -> None:
        """Have the worker call `change` with the study. With `news` to tell, the image is then opened anew."""
        studies = self._session.studies
        study = studies.require_study()
        name = self.name

        def work(task: Task) -> Entry | None:
            change(study.reporting_to(ignore))
            return study.entry(name) if name else None

        def finish(entry: Entry | None) -> None:
            if entry and study is studies.study:
                studies.note_change(entry)
                if news and name == self.name:
                    self.reopen(entry.name, news)

        self.worker.add(work, finish, failed)

    def has_draft(self) -> bool:
        picture = self.picture
        return bool(picture and picture.reviewed and drafts.make_draft(picture, picture.reviewed))

    def keep_draft(self) -> str | None:
        """Store the strokes and edits that are not saved as a correction. Return the image's name if any were new."""
        if self.picture is None or self.picture.reviewed is None:
            return None
        reviewed = self.picture.reviewed
        draft = drafts.make_draft(self.picture, reviewed)
        if drafts.are_same_drafts(draft, reviewed.stored_draft):
            return None
        reviewed.stored_draft = draft
        self.worker.add(lambda task: reviewed.study.save_draft(reviewed.name, draft))
        self._session.studies.note_draft(reviewed.name, draft is not None)
        return reviewed.name

    def forget(self, picture: Picture) -> None:
        """Keep the draft of an image that is being removed from the viewer."""
        if picture is self.picture:
            self.keep_draft()
            self.picture = None

    def close(self) -> None:
        self._remove_picture()
        self.name = None

    def _present(self, study: Study, opened: Opened, loaded: Any, news: str) -> None:
        """Make a picture of an image that has been read, and let it take the place of the one before."""
        session = self._session
        earlier = self.picture
        picture = session.stage.show_image(loaded, opened.job.reading, earlier)
        self.picture = None  # its layers may be another's now, and so must not be kept as its draft
        picture.scope = "volume" if opened.job.reading.volume else "plane"
        picture.legend = opened.legend.filled(len(PALETTE))
        picture.object_edits = opened.entry.list_object_edits()
        picture.status = _describe_entry(opened.entry, opened.draft is not None, news)
        view = picture.make_view()
        reviewed = Reviewed(study, opened, view)
        picture.reviewed = reviewed
        if reviewed.has_labels:
            request = Request(view, opened.job.settings, session.guidance, opened.job.classes)
            picture.finished = Run(request, reviewed.saved_labels, n_classes=max(len(opened.legend.names), 2))

        scribbles = reviewed.saved_scribbles
        draft = opened.draft
        if draft and draft.scribbles is not None:
            scribbles = draft.scribbles
        if draft and draft.edits is not None:
            drafts.set_edits(picture, view, draft.edits)
        if scribbles.any():
            picture.drawings["scribbles"] = session.stage.show_scribbles(picture, scribbles)
            picture.is_painted = True

        self.picture = picture
        session.pictures.append(picture)
        session.select(picture)
        if earlier:
            session.remove_picture(earlier)
            if earlier.source != picture.source:
                session.stage.remove_image(earlier)
        session.studies.entries[reviewed.name] = opened.entry
        session.studies.note_draft(reviewed.name, draft is not None)
        if scribbles is not reviewed.saved_scribbles and not session.checker.is_asking:
            session.segmenter.segment()

    def _remove_picture(self) -> None:
        picture = self.picture
        if picture:
            self._session.remove_picture(picture)
            self._session.stage.remove_image(picture)

    def _require_name(self) -> str:
        if self.name is None or self.picture not in (None, self._session.picture):
            raise ValueError("The image in view is not one of the study's. Click one on the page Images.")
        return self.name

    def _require_shown(self) -> tuple[Picture, Reviewed]:
        name = self._require_name()
        if self.picture is None or self.picture.reviewed is None or self.picture.reviewed.name != name:
            raise ValueError(f"{name} is not on screen. Click it on the page Images.")
        return self.picture, self.picture.reviewed


def _describe_entry(entry: Entry, has_draft: bool, news: str) -> Status:
    if entry.problem:
        text = f"{entry.name}: {entry.problem} To segment it, click Update on the Folder tab."
    elif has_draft:
        text = f"{entry.name} has a draft, which counts in no table until you click Save correction."
    elif entry.needs_a_look:
        reasons = [NEEDS_A_LOOK[code] for code in entry.flags]
        text = join_sentences(f"{entry.name} needs a look.", *reasons, "Accept it, or paint where it is wrong.")
    elif entry.status == "unchecked":
        text = f"{entry.name} is unchecked. Accept it, or paint where it is wrong."
    else:
        text = f"{entry.name} is {entry.status}."
    return Status(join_sentences(news, text), is_warning=bool(entry.problem) or entry.needs_a_look)
