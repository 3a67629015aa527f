"""A spot check in the window, of one image or of the open study."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from mfseg.api.spot_checks import SpotCheck
from mfseg.measure.point_checks import SKIPPED, PointCheck
from mfseg.session.pictures import Picture
from mfseg.session.viewing import View
from mfseg.session.workers import Task

if TYPE_CHECKING:
    from mfseg.session.session import Session


class Checker:
    """While `is_asking`, a view hides the labels and rings the place that `point` gives."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._worker = session.make_worker()
        self._study_check: SpotCheck | None = None
        self.is_of_study = False
        self.is_asking = False
        self.outcome: PointCheck | None = None

    @property
    def check(self) -> SpotCheck | None:
        if self.is_of_study:
            return self._study_check
        picture = self._session.picture
        return picture.spot_check[1] if picture and picture.spot_check else None

    def point(self) -> tuple[View, tuple[int, ...]] | None:
        """Return the view and the pixel to ask about, or None while there is none or its image is being opened."""
        check, picture = self.check, self._session.picture
        if not (self.is_asking and check and picture) or len(check.answers) == len(check.points):
            return None
        name, place = check.locate(len(check.answers))
        if not self.is_of_study:
            return picture.spot_check and (picture.spot_check[0], place)
        if picture.reviewed is None or picture.reviewed.name != name:
            return None
        view = picture.view()
        outer = place[: -len(view.shape)]
        return view.at(outer) if len(outer) == len(view.index) else view, place[-len(view.shape) :]

    def begin(self, n_points: int) -> None:
        """Check the labels of the image that is worked on. A check that has answers goes on."""
        session = self._session
        picture = session.current()
        subject = session.measurer.subject(picture)
        self.is_of_study = False
        if (
            picture.spot_check
            and picture.spot_check[0] == subject.view
            and len(picture.spot_check[1].points) == n_points
        ):
            self.go_on()
            return
        result = picture.run and picture.run.result
        is_own = result and not picture.count_edits() and "labels" not in picture.drawings
        probabilities = result.probabilities if result and is_own else None

        def start(check: SpotCheck) -> None:
            picture.spot_check = (subject.view, check)
            self.go_on()

        self._worker.replace(lambda task: SpotCheck.draw(subject.as_set(), n_points, 0, probabilities), start)

    def begin_study(self, n_points: int) -> None:
        """Check the open study. Its latest check goes on if that has as many points, and covers all its images."""
        study = self._session.studies.require()

        def work(task: Task) -> SpotCheck:
            check = study.spot_check()
            if check and len(check.points) == n_points and study.is_covered_by(check):
                return check
            return study.sample_points(n_points)

        def start(check: SpotCheck) -> None:
            self._study_check = check
            self.is_of_study = True
            self.go_on()

        self._session.say("Choosing points…")
        self._worker.replace(work, start)

    def go_on(self) -> None:
        self.is_asking = True
        self._session.say("Press the number of the class at the centre of the ring. The labels are hidden meanwhile.")
        self._set_answers(self.check.answers if self.check else [])

    def stop(self) -> None:
        self.is_asking = False
        self._session.changed.emit()

    def answer(self, label: int) -> None:
        if self.check and self.point():
            self._set_answers([*self.check.answers, label])

    def go_back(self) -> None:
        if self.check and self.check.answers:
            answers = self.check.answers[:-1]
            while answers and not self._counts(self.check, len(answers)):
                answers = answers[:-1]
            self.is_asking = True
            self._set_answers(answers)

    def leave(self, picture: Picture | None) -> None:
        """The user turns to another image."""
        if not (self.is_of_study and picture and picture.reviewed):
            self.is_asking = False
        if not self.is_of_study:
            self._worker.cancel()
            self.outcome = None

    def close_study(self) -> None:
        self._study_check = None
        if self.is_of_study:
            self.is_of_study = self.is_asking = False
            self.outcome = None

    def evaluate(self) -> None:
        """Work out what the answers say of the labels as they are now."""
        check, picture = self.check, self._session.picture
        if check is None or not any(check.answers):
            self.outcome = None
        elif self.is_of_study:
            study = self._session.studies.require()
            self._session.reviewer.worker.add(lambda task: study.check_points(None, check), self._show, self._fail)
        elif picture and picture.spot_check and (picture.run or "labels" in picture.drawings):
            subject = self._session.measurer.subject(picture)
            if subject.view == picture.spot_check[0]:
                self._worker.replace(lambda task: check.evaluate_labels(subject.read()), self._show, self._fail)

    def _set_answers(self, answers: list[int]) -> None:
        before, session = self.check, self._session
        assert before is not None
        while len(answers) < len(before.points) and not self._counts(before, len(answers)):
            answers = [*answers, SKIPPED]
        check = replace(before, answers=answers)
        self.is_asking &= len(answers) < len(check.points)
        if self.is_of_study:
            self._study_check = check
            study = session.studies.require()
            session.reviewer.change(lambda task: study.save_answers(before, answers), reloads=False)
            if self.is_asking:
                session.reviewer.show(check.locate(len(answers))[0])
        else:
            picture = session.current()
            assert picture.spot_check is not None
            picture.spot_check = (picture.spot_check[0], check)
            session.saver.note_change()
        self.evaluate()
        session.changed.emit()

    def _counts(self, check: SpotCheck, number: int) -> bool:
        """Return whether a point lies in an image that still counts."""
        entry = self._session.studies.entries.get(check.locate(number)[0]) if self.is_of_study else None
        return not self.is_of_study or bool(entry and entry.counts)

    def _show(self, outcome: PointCheck) -> None:
        self.outcome = outcome
        self._session.changed.emit()

    def _fail(self, text: str) -> None:
        self.outcome = None
        self._session.warn(text)
