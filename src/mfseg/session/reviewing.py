"""Going through a study's images. Only `save_correction` changes an image's labels; all else stays a draft."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mfseg._jit import Array
from mfseg.measure.edits import ObjectEdit
from mfseg.notices import NEEDS_A_LOOK
from mfseg.sampling.legend import PALETTE
from mfseg.session.pictures import UNEDITED, Picture, Reviewed, Status
from mfseg.session.runs import Run, are_same
from mfseg.session.workers import Task
from mfseg.study.drafts import Draft
from mfseg.study.records import Entry, Mark
from mfseg.study.study import Opened, Study

if TYPE_CHECKING:
    from mfseg.session.session import Session


class Reviewer:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.worker = session.make_worker()  # all that touches the study goes through it, in order
        self.picture: Picture | None = None
        self.name: str | None = None  # of the image that is shown or being opened
        self._kept: Draft | None = None  # the draft as the study has it

    def show(self, name: str, status: str = "", afresh: bool = False) -> None:
        """Open one of the study's images, in place of the one before."""
        session, study = self._session, self._session.studies.require()
        if name == self.name and self.picture and not afresh:
            session.select(self.picture)
            return
        self.keep_draft()
        self.name = name

        def work(task: Task) -> tuple[Opened, Any] | None:
            if self.name != name:  # the user has already stepped on
                return None
            opened = study.open_for_review(name)
            return opened, session.stage.load(study.images / name, opened.job.reading)

        def fail(text: str) -> None:
            self._remove_picture()
            session.warn("\n".join(filter(None, [status, f"{name} cannot be shown. {text}"])))

        self.worker.add(work, partial(self._present, study, name, status), fail)
        session.changed.emit()

    def step(self, by: int) -> None:
        names = list(self._session.studies.entries)
        if names:
            position = names.index(self.name) + by if self.name in names else 0
            self.show(names[min(max(position, 0), len(names) - 1)])

    def mark(self, mark: Mark) -> None:
        """Accept or exclude the image and go on to the next, or take its mark away."""
        study, name = self._session.studies.require(), self._shown_name()
        reviewed = self.picture and self.picture.reviewed
        if mark == "accepted" and self.has_draft():
            raise ValueError("This image has a draft. Click Save correction to keep it, or Revert to discard it.")
        if mark == "accepted" and not (reviewed and reviewed.name == name):
            return  # it has not been seen yet
        self.change(lambda task: study.mark(name, mark, reviewed.revision if reviewed else None), reloads=False)
        if mark != "unchecked":
            self.step(1)

    def save_correction(self) -> None:
        session, study = self._session, self._session.studies.require()
        picture, reviewed = self._shown()
        if not self.has_draft():
            raise ValueError("There is nothing to save. Paint on the Paint tab, or on the labels, first.")
        if session.segmenter.worker.is_busy:
            raise ValueError("The labels are still being updated. Save them in a moment.")
        scribbles = self._read_scribbles(picture)
        request = picture.run and picture.run.request
        is_applied = are_same(scribbles, reviewed.scribbles) or bool(request and request.guidance == session.guidance)
        labels = self._gather_labels(picture, reviewed)
        if labels is None or not is_applied:
            raise ValueError("The labels do not show your latest strokes yet. Click Segment, and then save.")
        strokes = np.zeros_like(labels) if scribbles is None else scribbles
        self._kept = self._make_draft(picture)

        def save(task: Task) -> None:
            study.reporting_to(lambda note: None).correct(
                reviewed.name, labels, strokes, reviewed.revision, export=False
            )

        session.say(f"Saving the correction of {reviewed.name}…")
        self.change(save, reloads=True, status=f"Saved the correction of {reviewed.name}.")

    def revert(self) -> None:
        """Discard the image's draft or, if it has none, go back to its automatic result."""
        study = self._session.studies.require()
        picture, reviewed = self._shown()
        name = reviewed.name
        self._session.segmenter.abandon()
        draft = self._kept = self._make_draft(picture)
        if draft is None:
            status = f"{name} has its automatic labels again. The correction is in the results' folder “earlier”."
            self.change(lambda task: study.reporting_to(lambda note: None).revert(name, export=False), True, status)
            return

        def undo() -> None:
            self.worker.add(lambda task: study.save_draft(name, draft))
            self.show(name, afresh=True)

        self.change(lambda task: study.save_draft(name, None), reloads=True, status=f"Discarded the draft of {name}.")
        self._session.make_offer("The draft was discarded.", "Undo", undo)

    def save_object_edits(self, picture: Picture, edits: tuple[ObjectEdit, ...]) -> None:
        study, reviewed = self._session.studies.require(), picture.reviewed
        assert reviewed is not None
        if self.has_draft() or "labels" in picture.drawings:
            raise ValueError("Objects are edited in the study's own labels. Save the correction, or revert it, first.")
        seen = reviewed.revision
        reviewed.revision += 1
        self.change(lambda task: study.edit_objects(reviewed.name, edits, seen), reloads=False)

    def change(self, work: Callable[[Task], Any], reloads: bool, status: str = "") -> None:
        """Change the study in the background, and then take in the new state of the image that is shown."""
        session, study, name = self._session, self._session.studies.require(), self.name

        def change_and_read(task: Task) -> tuple[Entry, bool] | None:
            work(task)
            return (study.entry(name), name in study.list_drafts()) if name else None

        def changed(state: tuple[Entry, bool] | None) -> None:
            if state and study is session.studies.study:
                session.studies.note_changed(*state, is_changed=True)
                if reloads and name == self.name:
                    self._remove_picture()
                    self.show(state[0].name, status)

        def fail(text: str) -> None:
            if reloads:
                self._kept = None  # so that what is on screen is kept as a draft
                self.keep_draft()
            session.warn(text)

        self.worker.add(change_and_read, changed, fail)

    def has_draft(self) -> bool:
        return self.picture is not None and self._make_draft(self.picture) is not None

    def keep_draft(self) -> None:
        """Store the strokes and edits that are not saved as a correction."""
        picture, study = self.picture, self._session.studies.study
        if picture is None or picture.reviewed is None or study is None:
            return
        name, draft, kept = picture.reviewed.name, self._make_draft(picture), self._kept or Draft()
        if all(map(are_same, vars(draft or Draft()).values(), vars(kept).values())):
            return
        self._kept = draft
        self.worker.add(lambda task: study.save_draft(name, draft))
        self._session.studies.note_changed(self._session.studies.entries[name], draft is not None, is_changed=False)

    def forget(self, picture: Picture) -> None:
        """An image is being removed from the viewer."""
        if picture is self.picture:
            self.keep_draft()
            self.picture = None

    def close(self) -> None:
        self.keep_draft()
        self._remove_picture()
        self.name = None

    def edit_finder(self, picture: Picture) -> Callable[[Task], None]:
        """Return work that finds the hand edits in a saved correction, so that they outlast the next run."""
        reviewed, study = picture.reviewed, self._session.studies.study
        if not (reviewed and study and reviewed.may_have_hand_edits and reviewed.saved):
            return lambda task: None
        saved = reviewed.saved

        def take(is_by_hand: Array) -> None:
            reviewed.may_have_hand_edits = False
            for index in saved.indices():
                part = is_by_hand[index] if saved.covers_stack else is_by_hand.reshape(saved.view.shape)
                earlier = np.where(part, saved.labels_at(index).astype(np.int16), UNEDITED)
                newer = picture.edits.get((saved.view.layout, index), earlier)
                if part.any():
                    picture.edits[saved.view.layout, index] = np.where(newer == UNEDITED, earlier, newer)

        return lambda task: task.post(take, study.find_hand_edits(reviewed.name))

    def _present(self, study: Study, name: str, status: str, loaded: tuple[Opened, Any] | None) -> None:
        session = self._session
        if loaded is None or name != self.name or study is not session.studies.study:
            return
        opened, pixels = loaded
        self.keep_draft()  # the user may have painted while this image was being read
        if self.picture and self.picture.reviewed and self.picture.reviewed.name == name:
            self._remove_picture()  # or the new layers would get other names
        earlier, self.picture = self.picture, None
        source, channels = session.stage.show(pixels, opened.job.reading)
        picture = session.add_picture(source)
        picture.channels = channels
        picture.scope = "volume" if opened.job.reading.volume else "plane"
        view = picture.view()
        saved = None
        if opened.labels is not None:
            saved = Run(view, opened.labels.reshape(view.stack_shape), max(len(opened.legend.names), 2))
        scribbles = None if opened.scribbles is None else opened.scribbles.reshape(view.stack_shape)
        picture.reviewed = Reviewed(name, opened.entry.revision, opened.job, saved, scribbles, opened.entry.corrected)
        picture.run = saved
        picture.legend = opened.legend.filled(len(PALETTE))
        picture.object_edits = opened.entry.list_object_edits()
        picture.status = _describe_entry(opened.entry, opened.draft is not None, status)
        draft = self._kept = opened.draft
        if draft and draft.edits is not None:
            indices = np.ndindex(view.stack_shape[: -len(view.shape)])
            picture.edits = {
                (view.layout, index): draft.edits[index] for index in indices if (draft.edits[index] >= 0).any()
            }
        shown_scribbles = draft.scribbles if draft and draft.scribbles is not None else scribbles
        if shown_scribbles is not None:
            picture.drawings["scribbles"] = session.stage.add_scribbles(view, shown_scribbles)
            picture.is_painted = bool(shown_scribbles.any())
        self.picture = picture
        session.select(picture)
        session.status = picture.status
        session.measurer.update()
        if earlier:
            session.stage.remove(earlier.source)
        session.studies.note_changed(opened.entry, draft is not None, is_changed=False)
        if draft and draft.scribbles is not None and not session.checker.is_asking:
            session.segmenter.segment()
        session.changed.emit()

    def _remove_picture(self) -> None:
        picture, self.picture = self.picture, None
        if picture:
            self._session.stage.remove(picture.source)

    def _shown_name(self) -> str:
        if self.name is None or (self.picture and self.picture is not self._session.picture):
            raise ValueError("The image in view is not one of the study's. Click one under Images.")
        return self.name

    def _shown(self) -> tuple[Picture, Reviewed]:
        name = self._shown_name()
        if self.picture is None or self.picture.reviewed is None or self.picture.reviewed.name != name:
            raise ValueError(f"{name} is not on screen. Click it under Images.")
        return self.picture, self.picture.reviewed

    def _read_scribbles(self, picture: Picture) -> Array | None:
        drawing = picture.drawings.get("scribbles")
        if drawing is None or not picture.is_painted:
            return None
        assert picture.reviewed is not None
        view = picture.reviewed.saved.view if picture.reviewed.saved else picture.view()
        scribbles = drawing.over_stack(view)
        if scribbles is None:
            scribbles = np.zeros(view.stack_shape, np.uint8)
            scribbles[view.index] = drawing.over(view)()
        return scribbles.astype(np.uint8)

    def _make_draft(self, picture: Picture) -> Draft | None:
        """Return how the image on screen differs from what the study has saved, or None if it does not."""
        reviewed = picture.reviewed
        assert reviewed is not None
        scribbles = self._read_scribbles(picture)
        view = reviewed.saved.view if reviewed.saved else picture.view()
        edits = None
        if picture.edits:
            edits = np.full(view.stack_shape, UNEDITED, np.int16)
            for (layout, index), part in picture.edits.items():
                if layout == view.layout:
                    edits[index] = part
        has_new_edits = edits is not None and (
            reviewed.saved is None or bool(((edits != UNEDITED) & (edits != reviewed.saved.labels)).any())
        )
        if not are_same(scribbles, reviewed.scribbles):
            return Draft(np.zeros(view.stack_shape, np.uint8) if scribbles is None else scribbles, edits)
        return Draft(None, edits) if has_new_edits else None

    def _gather_labels(self, picture: Picture, reviewed: Reviewed) -> Array | None:
        """Return the labels of all planes: those on screen, and elsewhere the saved ones."""
        run, labels = picture.run, picture.labels()
        if run is None or labels is None or labels.shape == run.view.stack_shape:
            return labels
        if reviewed.saved is None or reviewed.saved.view.layout != run.view.layout:
            raise ValueError("The study has labels for all planes of this image. Segment each plane, and then save.")
        whole = replace(picture, run=reviewed.saved).labels()
        assert whole is not None
        whole = whole.copy()
        whole[run.view.index] = labels
        return whole


def _describe_entry(entry: Entry, has_draft: bool, opening: str) -> Status:
    if entry.problem:
        text = f"{entry.name}: {entry.problem} Click Update to segment it."
    elif has_draft:
        text = f"{entry.name} has a draft, which counts in no table until you click Save correction."
    else:
        reasons = [NEEDS_A_LOOK[code] for code in entry.flags] if entry.needs_a_look else []
        text = " ".join([f"{entry.name} is {entry.status}.", *reasons, "To correct it, paint on the Paint tab."])
    return Status("\n".join(filter(None, [opening, text])), bool(entry.problem) or entry.needs_a_look)
