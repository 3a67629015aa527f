"""A spot check in the window, of one image or of the open study."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from mfseg.api.spot_checks import SpotCheck
from mfseg.measure.point_checks import SKIPPED, PointCheck
from mfseg.session.pictures import Picture
from mfseg.session.viewing import View
from mfseg.session.workers import Task

if TYPE_CHECKING:
    from mfseg.session.session import Session


class Checker:
    """While `is_asking` is set, a view should hide the labels, and ring the place that `locate_point` gives."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._drawing = session.make_worker()
        self._evaluating = session.make_worker()
        self.study_check: SpotCheck | None = None  # while there is one, it is shown in place of the image's own
        self.is_asking = False
        self.outcome: PointCheck | None = None
        self.problem = ""  # why answers have no outcome

    @property
    def check(self) -> SpotCheck | None:
        picture = self._session.picture
        if self.study_check or picture is None:
            return self.study_check
        return picture.spot_check

    def locate_point(self) -> tuple[View, tuple[int, ...]] | None:
        """Return the view and the pixel to ask about, or None while there is none or its image is being opened."""
        check = self.check
        picture = self._session.picture
        if not (self.is_asking and check and picture):
            return None
        name, place = check.locate(len(check.answers))
        if picture.checked_view and not self.study_check:
            return picture.checked_view, place
        if picture.reviewed is None or picture.reviewed.name != name:
            return None
        view = picture.reviewed.view
        ndim = len(view.shape)
        if len(place) == len(view.stack_shape):
            view = view.move_to(place[:-ndim])
        return view, place[-ndim:]

    def begin(self, n_points: int) -> None:
        """Check the labels of the image that is worked on. A check of as many points on the same plane goes on."""
        picture = self._session.require_picture()
        subject = picture.make_subject()
        earlier = picture.spot_check
        self.study_check = None
        if earlier and len(earlier.points) == n_points and picture.checked_view == subject.view:
            self.go_on()
            return
        probabilities = None
        if picture.result and not picture.count_edits() and "labels" not in picture.drawings:
            probabilities = picture.result.probabilities

        def start(view: View | None, check: SpotCheck) -> None:
            self._session.select(picture)
            picture.checked_view = view
            picture.spot_check = check
            self.go_on()

        def work(task: Task) -> SpotCheck:
            return SpotCheck.draw(subject.read_as_set(), n_points, probabilities=probabilities)

        self._drawing.replace(work, partial(start, subject.view))
        if earlier and earlier.answers:
            undo = partial(start, picture.checked_view, earlier)
            self._session.make_offer("New points replaced those that you had answered.", "Undo", undo, about=picture)

    def begin_study(self, n_points: int) -> None:
        """Check the open study. Its latest check goes on if that has as many points, and covers all its images."""
        study = self._session.studies.require_study()

        def work(task: Task) -> SpotCheck:
            check = study.spot_check()
            if check and len(check.points) == n_points and study.is_covered_by(check):
                return check
            return study.sample_points(n_points)

        def start(check: SpotCheck) -> None:
            self.study_check = check
            self.go_on()

        self._session.say("Choosing points…")
        self._drawing.replace(work, start)

    def go_on(self) -> None:
        if self.check:
            self._session.say("Press the number of the class at the ring's centre. The labels are hidden meanwhile.")
            self._set_answers(self.check, self.check.answers)

    def stop(self) -> None:
        self.is_asking = False
        self._session.changed.emit()

    def answer(self, label: int) -> None:
        if self.check and self.locate_point():
            self._set_answers(self.check, [*self.check.answers, label])

    def go_back(self) -> None:
        """Take back the last answer that the user gave."""
        check = self.check
        if check and check.answers:
            answers = check.answers[:-1]
            while answers and not self._is_counted(check, len(answers)):
                answers.pop()
            self._set_answers(check, answers)

    def note_selected(self, picture: Picture | None) -> None:
        """Stop asking when the user turns to another image, unless the study's check has itself turned to it."""
        if not (self.study_check and picture and picture.reviewed):
            self.is_asking = False
        if not self.study_check:
            self._drawing.cancel()
            self.outcome = None
            self.evaluate()

    def close_study(self) -> None:
        self._drawing.cancel()
        self.study_check = None
        self.note_selected(None)

    def evaluate(self) -> None:
        """Work out what the answers say of the labels as they are now."""
        check = self.check
        picture = self._session.picture
        failed = partial(self._show_outcome, None)
        self._evaluating.cancel()
        if check is None or not any(check.answers):
            self._show_outcome(None)
        elif self.study_check:
            study = self._session.studies.require_study()
            self._evaluating.add(lambda task: study.check_points(None, check), self._show_outcome, failed)
        elif picture and picture.has_labels:
            subject = picture.make_subject()
            if subject.view == picture.checked_view:
                self._evaluating.add(
                    lambda task: check.evaluate_labels(subject.read_labels()), self._show_outcome, failed
                )

    def _set_answers(self, before: SpotCheck, answers: list[int]) -> None:
        """Store the answers, and go on to the next point that lies in an image that counts."""
        session = self._session
        while len(answers) < len(before.points) and not self._is_counted(before, len(answers)):
            answers = [*answers, SKIPPED]
        check = replace(before, answers=answers)
        self.is_asking = len(answers) < len(check.points)
        if self.study_check:
            self.study_check = check
            if self.is_asking:  # first, since this is what the user waits for
                session.reviewer.show(check.locate(len(answers))[0])
            session.reviewer.change_study(lambda study: study.save_answers(before, answers))  # and evaluate them
        else:
            session.require_picture().spot_check = check
            session.saver.note_change()
            self.evaluate()
        if not self.is_asking:
            session.say("All the points are answered. The areas to quote are on the page Spot check.")
        session.changed.emit()

    def _is_counted(self, check: SpotCheck, number: int) -> bool:
        """Return whether a point lies in an image that still counts."""
        if self.study_check is None:
            return True
        entry = self._session.studies.entries.get(check.locate(number)[0])
        return entry is not None and entry.counts

    def _show_outcome(self, outcome: PointCheck | None, problem: str = "") -> None:
        self.outcome = outcome
        self.problem = problem
        self._session.changed.emit()
