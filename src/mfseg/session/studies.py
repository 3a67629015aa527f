"""The study that is open in the window: applying classes to a folder, and the figures of the whole folder."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfseg.api.arguments import call_settings
from mfseg.api.files import Job
from mfseg.api.images import Reading
from mfseg.api.options import ObjectOptions
from mfseg.io.documents.groups import split_name
from mfseg.io.listing import numbered_paths
from mfseg.session.workers import Cancelled, Task
from mfseg.study.exports import OBJECT_SUMMARY, OBJECTS, PER_IMAGE, SCORES, SPECTRA
from mfseg.study.opening import ImagesNotFound, is_results
from mfseg.study.records import Entry, Groups, doubtful_first, name_doubtful
from mfseg.study.running import RunSummary
from mfseg.study.study import OtherJob, Study

if TYPE_CHECKING:
    from mfseg.session.session import Session

USUAL_MEASURES = ("share", "count", "d50", "mean_diameter", "density", "c1", "c2")
_MOST_THUMBNAILS = 300
_MOST_FAILURES = 2  # that the status names


@dataclass(frozen=True)
class _Survey:
    """What the window shows of a study, as a worker read it."""

    entries: list[Entry]
    drafts: set[str]
    groups: Groups
    measures: list[str]
    classes: dict[int, str]
    object_options: ObjectOptions


class StudyRunner:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.worker = session.make_worker()
        self._exporting = session.make_worker()
        self._drawing = session.make_worker()
        self._clear()

    def _clear(self) -> None:
        self.study: Study | None = None
        self.entries: dict[str, Entry] = {}  # the doubtful first; the order then holds while the user goes through
        self.drafts: set[str] = set()
        self.groups = Groups({}, {})
        self.measures: list[str] = []  # that groups can be compared in, with the usual ones first
        self.classes: dict[int, str] = {}
        self.figures: dict[str, Any] = {}  # "objects", "scores", "per image", "comparison" and "report"
        self._thumbnails: dict[tuple[str, int, bool], bytes] = {}
        self.lost_results: Path | None = None  # a study whose images a view should ask for

    def require(self) -> Study:
        if self.study is None:
            raise ValueError("No study is open. Apply the classes to a folder, or open its results.")
        return self.study

    def apply(self, images: Path, results: Path, recursive: bool, each_on_its_own: bool) -> None:
        """Segment a folder with the classes that all the painted images teach, or else with those on screen."""
        session = self._session
        picture = session.picture
        if picture and picture.reviewed and not each_on_its_own:
            raise ValueError("Choose the image that you painted under Image, or close the study first.")
        find_classes, needs_network = (None, False) if each_on_its_own else session.segmenter.plan_classes()
        reading = picture.view().reading() if picture else Reading()
        values = asdict(session.segmenter.settings_of(picture) if picture and find_classes else session.settings)

        def work(task: Task) -> tuple[Study, list[str]]:
            classes = find_classes() if find_classes else None
            n_classes = values.pop("n_classes")
            job = Job(call_settings(None if classes else n_classes, classes, values), classes, reading)
            remarks: list[str] = []
            for place in numbered_paths(results):  # a folder of other results is left as it is
                if place.exists() and not is_results(place) and (place.is_file() or any(place.iterdir())):
                    continue
                try:
                    return Study.begin(images, place, job, False, recursive, False, remarks.append), remarks
                except OtherJob:
                    remarks.clear()
            raise AssertionError

        def begun(outcome: tuple[Study, list[str]]) -> None:
            self.close()
            self.study = outcome[0]
            self._run(Study.run, outcome[1])

        def start() -> None:
            session.say("Preparing the classes…")
            self.worker.add(work, begun)

        session.network.before(needs_network, start)

    def open(self, results: Path, images: Path | None = None) -> None:
        def work(task: Task) -> tuple[Study, _Survey] | None:
            try:
                study = Study(results, images)
            except ImagesNotFound:
                if images:
                    raise
                return None
            return study, _survey(study)

        def opened(outcome: tuple[Study, _Survey] | None) -> None:
            if outcome is None:
                self.lost_results = results
                return
            self.close()
            self.study = outcome[0]
            self._session.measurer.object_options = outcome[1].object_options
            self._begin_review(outcome[1])
            self.export()  # its tables are missing if the last window was killed

        self.worker.add(work, opened)

    def close(self) -> None:
        """Put the study away, with any draft kept and its tables written."""
        if self.study is None:
            return
        study = self.study
        self._session.reviewer.close()
        self._session.checker.close_study()
        self._exporting.cancel()
        self._session.reviewer.worker.add(lambda task: study.reporting_to(_ignore).export())
        self._clear()
        self._session.say(f"Closed the study in {study.results.name}.")

    def update(self) -> None:
        """Segment the images that are new, failed or out of date."""
        self._run(Study.run, [])

    def teach_the_rest(self) -> None:
        features = self._session.settings.features
        teach = partial(Study.teach_the_rest, features=features)
        self._session.network.before(features != "texture", partial(self._run, teach, []))

    def measure_objects(self) -> None:
        options = asdict(self._session.measurer.object_options)

        def measure(study: Study) -> dict[str, Any]:
            return {"objects": study.measure_objects(**options), "per image": study.tables().per_image}

        self._measure(measure, f"Wrote {PER_IMAGE}, {OBJECTS} and {OBJECT_SUMMARY}")

    def measure_spectra(self) -> None:
        options = asdict(self._session.measurer.spectrum_options)
        self._measure(lambda study: {"spectra": study.measure_spectra(**options)}, f"Wrote {SPECTRA}")

    def score(self, truths: Path) -> None:
        unlabelled = self._session.measurer.unlabelled
        self._measure(lambda study: {"scores": study.score(truths, unlabelled=unlabelled)}, f"Wrote {SCORES}")

    def compare(self, measure: str, label: int | None, paired: bool) -> None:
        options = asdict(self._session.measurer.object_options)
        needs_objects = measure not in ("share", "c1", "c2") and measure in USUAL_MEASURES

        def compare(study: Study) -> dict[str, Any]:
            if needs_objects:
                study.measure_objects(**options)
            return {"comparison": study.compare(measure, label, paired)}

        self._measure(compare, "The report now holds this comparison. The tables are")

    def write_report(self) -> None:
        self._measure(lambda study: {"report": study.report()}, "Wrote the report")

    def get_thumbnail(self, entry: Entry) -> bytes:
        """Return a PNG file of an image with its labels, or nothing until that has been made."""
        key, study, thumbnails = (entry.name, entry.revision, entry.is_current), self.require(), self._thumbnails
        if key not in thumbnails and not self._drawing.is_busy:  # a view asks again when this one is done
            thumbnails[key] = b""
            if len(thumbnails) > _MOST_THUMBNAILS:
                del thumbnails[next(iter(thumbnails))]
            self._drawing.add(lambda task: study.view_thumbnail(entry), partial(thumbnails.__setitem__, key), _ignore)
        return thumbnails.get(key, b"")

    def list_name_parts(self) -> list[str]:
        return split_name(next(iter(self.entries))) if self.entries else []

    def assign_groups(self, by: Any) -> None:
        """`by` is as in `Study.assign_groups`."""
        specimens = self.groups.specimens if isinstance(by, dict) else None

        def assign(study: Study) -> dict[str, Any]:
            study.assign_groups(by, specimens)
            return {}

        self.figures = {}
        self._measure(assign, "")

    def note_changed(self, entry: Entry, has_draft: bool, is_changed: bool) -> None:
        """Take in the new state of one image. If it `is_changed`, the folder's figures no longer hold."""
        self.entries[entry.name] = entry
        self.drafts = self.drafts | {entry.name} if has_draft else self.drafts - {entry.name}
        if is_changed:
            self.figures = {}
            self._session.checker.evaluate()
            self.export()

    def export(self) -> None:
        """Write the tables again in the background. A later change takes this one's place."""
        study = self.require()
        say = self._session.warn
        self._exporting.replace(lambda task: study.reporting_to(partial(task.post, say), task.check).export())

    def _run(self, method: Callable[[Study], RunSummary], remarks: list[str]) -> None:
        session, study = self._session, self.require()
        session.reviewer.keep_draft()
        self._exporting.cancel()

        def work(task: Task) -> tuple[RunSummary | None, _Survey]:
            def report(done: int, total: int) -> None:
                task.check()
                if task.should_stop:
                    raise Cancelled
                task.post(session.say, f"Segmented {done} of {total} images…")

            try:
                summary = method(study.reporting_to(_ignore, report))
            except Cancelled:
                task.check()
                summary = None
            return summary, _survey(study)

        def ended(outcome: tuple[RunSummary | None, _Survey]) -> None:
            summary, survey = outcome
            lines = ["Stopped. Click Update to carry on."]
            if summary:
                failures = [f"{name}: {error}" for name, error in summary.failures.items()][:_MOST_FAILURES]
                lines = [f"{summary} {name_doubtful(survey.entries)}".strip(), *failures]
            lines += [*remarks, f"The results are in the folder {study.results.name}."]
            self.figures = {}
            self._begin_review(survey, "\n".join(lines))
            if summary is None:
                self.export()

        session.say("Working on the folder…")
        self.worker.add(work, ended)

    def _begin_review(self, survey: _Survey, status: str = "") -> None:
        self.entries = {entry.name: entry for entry in doubtful_first(survey.entries)}
        self._take(survey)
        self._session.saver.note_recent("study", self.require().results)
        if self.entries:
            self._session.reviewer.show(next(iter(self.entries)), status, afresh=True)

    def _take(self, survey: _Survey) -> None:
        self.entries |= {entry.name: entry for entry in survey.entries}
        self.drafts = survey.drafts
        self.groups = survey.groups
        self.classes = survey.classes
        others = [name for name in survey.measures if not name.endswith(("_low", "_high", "_pixels"))]
        self.measures = list(dict.fromkeys([*USUAL_MEASURES, *others]))

    def _measure(self, measure: Callable[[Study], dict[str, Any]], remark: str) -> None:
        session, study = self._session, self.require()
        self._exporting.cancel()
        notes: list[str] = []

        def work(task: Task) -> tuple[dict[str, Any], _Survey]:
            def report(done: int, total: int) -> None:
                task.check()
                if task.should_stop:
                    raise ValueError("Stopped.")
                task.post(session.say, f"Measured {done} of {total} images…")

            return measure(study.reporting_to(notes.append, report)), _survey(study)

        def ended(outcome: tuple[dict[str, Any], _Survey]) -> None:
            figures, survey = outcome
            if study is not self.study:
                return
            if any(self.entries.get(entry.name) != entry for entry in survey.entries):
                self.figures = {}
            self._take(survey)
            self.figures = self.figures | figures
            n_groups = len(set(self.groups.groups.values()))
            text = f"{len(self.groups.groups)} of {len(self.entries)} images are in {n_groups} group(s)."
            n_lacking = sum(bool(entry.problem) and entry.mark != "excluded" for entry in survey.entries)
            if n_lacking:
                notes.append(f"{n_lacking} image(s) have no current labels and were left out. Click Update.")
            session.say(
                " ".join([f"{remark} in the folder {study.results.name}." if remark else text, *notes]), bool(notes)
            )
            if not remark:
                self.export()

        session.say("Measuring…")
        self.worker.add(work, ended)


def _survey(study: Study) -> _Survey:
    tables = study.reporting_to(_ignore).tables()
    classes = {row["class"]: row["name"] for row in tables.summary if "class" in row}
    try:
        measures = tables.list_measures()
    except ValueError:  # it is said when the user asks for the measurement
        measures = []
    return _Survey(tables.entries, study.list_drafts(), tables.groups, measures, classes, study.object_options())


def _ignore(note: str) -> None:
    """What a run says of each image is shown when the user comes to that image."""
