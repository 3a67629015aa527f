"""The study that is open in the window: applying classes to a folder, and the figures of the whole folder."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfseg.api.files import Job
from mfseg.api.images import Reading
from mfseg.io.listing import iterate_numbered_paths
from mfseg.notices import format_count
from mfseg.session.runs import adapt_settings, join_sentences
from mfseg.session.workers import Cancelled, Handler, Task, ignore
from mfseg.study.exports import OBJECT_SUMMARY, OBJECTS, PER_IMAGE, SCORES, SPECTRA
from mfseg.study.opening import ImagesNotFound, is_results
from mfseg.study.records import Entry, Groups, name_doubtful, sort_doubtful_first
from mfseg.study.running import RunSummary
from mfseg.study.study import OtherJob, Study

if TYPE_CHECKING:
    from mfseg.session.session import Session

_OBJECT_MEASURES = ("count", "d50", "mean_diameter", "density")
_USUAL_MEASURES = ("share", *_OBJECT_MEASURES, "c1", "c2")
_MOST_THUMBNAILS = 300
_MOST_FAILURES = 2  # that the status names


@dataclass
class Overview:
    """What the window shows of a study."""

    entries: dict[str, Entry] = field(default_factory=dict)  # by name
    drafts: set[str] = field(default_factory=set)  # the names of the images that have one
    groups: Groups = field(default_factory=lambda: Groups({}, {}))
    measures: Sequence[str] = _USUAL_MEASURES  # that groups can be compared in, with the usual ones first
    class_names: dict[int, str] = field(default_factory=dict)


class StudyRunner:
    """Opens and closes the study, and does the jobs that go through all its images."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.worker = session.make_worker()
        self._exporting = session.make_worker()
        self._drawing = session.make_worker()
        self._thumbnails: dict[tuple[str, str, bool], bytes] = {}
        self.study: Study | None = None
        self.overview = Overview()
        self.figures: dict[str, Any] = {}  # "objects", "per image", "spectra", "scores", "comparison" and "report"
        self.lost_results: Path | None = None  # a study whose images a view should ask the user for

    @property
    def entries(self) -> dict[str, Entry]:
        """The study's images. The doubtful ones come first, and the order holds while the user goes through them."""
        return self.overview.entries

    def require_study(self) -> Study:
        if self.study is None:
            raise ValueError("No study is open. Click Apply to folder, or Open study.")
        return self.study

    def name_output(self, name: str) -> Path:
        return self.require_study().results / name

    # Beginning and ending

    def apply(self, images: Path, results: Path, recursive: bool = False, each_on_its_own: bool = False) -> None:
        """Segment a folder with the classes that `Segmenter.plan_classes` gives, or else each image on its own."""
        session = self._session
        picture = session.picture
        plan = None
        settings = session.settings
        reading = picture.make_view().choose_reading() if picture else Reading()
        if not each_on_its_own:
            if picture and picture.reviewed:
                raise ValueError("This image belongs to the open study. Choose the one that you painted beside Image.")
            plan = session.segmenter.plan_classes()
            settings = plan.request.settings
            reading = plan.request.view.choose_reading()
        remarks: list[str] = []

        def work(task: Task) -> Study:
            task.post(session.say, "Preparing the classes…")
            classes = plan.find_classes() if plan else None
            if task.should_stop:
                raise ValueError("Stopped before any image was segmented.")
            job = Job(adapt_settings(settings, classes), classes, reading)
            return _begin_study(images, results, job, recursive, remarks)

        def run(study: Study) -> None:
            self._set_study(study)
            self._run(Study.run, remarks)

        session.network.ask_before(plan is not None and plan.needs_network, partial(self.worker.add, work, run))

    def open(self, results: Path, images: Path | None = None) -> None:
        """Open the results of an earlier run. `images` is their folder of images, if that has moved."""

        def work(task: Task) -> None:
            try:
                study = Study(results, images)
            except ImagesNotFound:
                if images:
                    raise
                self.lost_results = results
            else:
                task.post(show, study, _read_overview(study))

        def show(study: Study, overview: Overview) -> None:
            self._set_study(study)
            self._session.measurer.object_options = study.object_options()
            self._begin_review(overview, "")
            self._export()  # its tables are missing if the last window was killed

        self.worker.add(work)

    def close(self) -> None:
        """Put the study away, with any draft kept and its tables written."""
        study = self.study
        if study is None:
            return
        self._session.reviewer.close()
        self._session.checker.close_study()
        self._session.withdraw_offer(study)
        self._exporting.cancel()
        self._session.reviewer.worker.add(lambda task: study.reporting_to(ignore).export())
        self.study = None
        self.overview = Overview()
        self.figures = {}
        self._thumbnails = {}
        self._session.say(f"Closed the study. All of it is saved in the folder {study.results.name}.")

    # Segmenting

    def update(self) -> None:
        """Segment the images that are new, failed or out of date."""
        self._run(Study.run)

    def teach_the_rest(self) -> None:
        features = self._session.settings.features
        teach = partial(Study.teach_the_rest, features=features)
        self._session.network.ask_before(features != "texture", partial(self._run, teach))

    # Measuring

    def measure_objects(self) -> None:
        options = asdict(self._session.measurer.object_options)

        def measure(study: Study) -> dict[str, Any]:
            return {"objects": study.measure_objects(**options), "per image": study.tables().per_image}

        self._measure(measure, f"Wrote {PER_IMAGE}, {OBJECTS} and {OBJECT_SUMMARY} among the results.")

    def measure_spectra(self) -> None:
        options = asdict(self._session.measurer.spectrum_options)
        self._measure(
            lambda study: {"spectra": study.measure_spectra(**options)}, f"Wrote {SPECTRA} among the results."
        )

    def score(self, truths: Path) -> None:
        score = partial(Study.score, truths=truths, unlabelled=self._session.measurer.unlabelled)
        self._measure(lambda study: {"scores": score(study)}, f"Wrote {SCORES} among the results.")

    def compare(self, measure: str, label: int | None, paired: bool) -> None:
        options = asdict(self._session.measurer.object_options)

        def compare(study: Study) -> dict[str, Any]:
            if measure in _OBJECT_MEASURES:
                study.measure_objects(**options)
            return {"comparison": study.compare(measure, label, paired)}

        self._measure(compare, "Compared the groups. The report now holds this comparison too.")

    def write_report(self) -> None:
        self._measure(lambda study: {"report": study.report()}, "Wrote the report among the results.")

    def assign_groups(self, by: Any) -> None:
        """Give the images their groups. `by` is as in `Study.assign_groups`."""
        specimens = self.overview.groups.specimens if isinstance(by, dict) else None

        def finish(assigned: Groups, overview: Overview, notes: list[str]) -> None:
            self.overview.groups = assigned
            self.figures = {}
            self._export()
            n_groups = format_count(len(set(assigned.groups.values())), "group")
            text = f"Put {len(assigned.groups)} of {format_count(len(self.entries), 'image')} into {n_groups}."
            self._session.say(join_sentences(text, *notes), is_warning=bool(notes))

        self._start(lambda study: study.assign_groups(by, specimens), "Read", finish)

    def assign_group(self, names: list[str], group: str) -> None:
        """Put some images into one group, or with no name for it, into none."""
        groups = self.overview.groups.groups | dict.fromkeys(names, group.strip())
        self.assign_groups({name: groups[name] for name in self.entries if groups.get(name)})

    # Following the review

    def note_change(self, entry: Entry) -> None:
        """Take in a change to the study, after which the folder's figures no longer hold."""
        self.entries[entry.name] = entry
        self.figures = {}
        self._session.checker.evaluate()
        self._export()

    def note_draft(self, name: str, has_draft: bool) -> None:
        if has_draft:
            self.overview.drafts.add(name)
        else:
            self.overview.drafts.discard(name)

    def get_thumbnail(self, entry: Entry) -> bytes:
        """Return a PNG file of an image with its labels, or nothing until that has been made."""
        study = self.require_study()
        thumbnails = self._thumbnails
        key = (entry.name, entry.labels_digest, entry.is_current)
        if key not in thumbnails and not self._drawing.is_busy:  # a view asks again when the worker has ended
            thumbnails[key] = b""
            if len(thumbnails) > _MOST_THUMBNAILS:
                del thumbnails[next(iter(thumbnails))]
            self._drawing.add(lambda task: study.view_thumbnail(entry), partial(thumbnails.__setitem__, key), ignore)
        return thumbnails.get(key, b"")

    def _set_study(self, study: Study) -> None:
        self.close()
        self.study = study

    def _export(self) -> None:
        """Write the tables again in the background. The export after a later change takes this one's place."""
        study = self.require_study()

        def work(task: Task) -> None:
            study.reporting_to(partial(task.post, self._session.warn), task.check).export()

        self._exporting.replace(work)

    def _start(self, job: Callable[[Study], Any], verb: str, finish: Handler) -> None:
        """Do a job on the whole study, and count its images in the status with a `verb` such as "Measured".

        `finish` is given the job's outcome, which is None if the user stopped it, a new overview, and any remarks.
        """
        session = self._session
        study = self.require_study()
        session.reviewer.keep_draft()
        self._exporting.cancel()

        def work(task: Task) -> None:
            def report(done: int, total: int) -> None:
                if task.should_stop or task.is_cancelled:
                    raise Cancelled
                task.post(session.say, f"{verb} {done} of {format_count(total, 'image')}…")

            notes: list[str] = []
            outcome = None
            with suppress(Cancelled):
                outcome = job(study.reporting_to(notes.append, report))
            task.check()
            if study is self.study:
                task.post(finish, outcome, _read_overview(study), notes)

        session.say("Working on the folder…")
        self.worker.add(work)

    def _run(self, run: Callable[[Study], RunSummary], remarks: Sequence[str] = ()) -> None:
        """Segment the study's images, and then show the most doubtful one. Its notices stand for the job's notes."""

        def finish(summary: RunSummary | None, overview: Overview, notes: list[str]) -> None:
            if summary is None:
                lines = ["Stopped. To carry on, click Update on the Folder tab."]
                self._export()
            else:
                failures = [f"{name}: {error}" for name, error in summary.failures.items()]
                doubtful = name_doubtful(list(overview.entries.values()))
                lines = [join_sentences(str(summary), doubtful), *failures[:_MOST_FAILURES]]
            lines += [*remarks, f"The results are in the folder {self.require_study().results.name}."]
            self.figures = {}
            self._begin_review(overview, "\n".join(lines))

        self._start(run, "Segmented", finish)

    def _measure(self, measure: Callable[[Study], dict[str, Any]], remark: str) -> None:
        """Do a job that returns some `figures`."""

        def finish(figures: dict[str, Any] | None, overview: Overview, notes: list[str]) -> None:
            if figures is None:
                self._export()
                self._session.say("Stopped. Click the same button again to carry on.")
                return
            if overview.entries != self.entries:  # an image has changed, so the earlier figures no longer hold
                self.figures = {}
            self.figures = self.figures | figures  # a new dictionary, so that a view notices
            overview.entries = self.entries | overview.entries  # in the order that the user knows
            self.overview = overview
            n_lacking = sum(bool(entry.problem) and entry.mark != "excluded" for entry in self.entries.values())
            if n_lacking:
                notes.append(f"Left out {format_count(n_lacking, 'image')} without current labels. Click Update.")
            self._session.say(join_sentences(remark, *notes), is_warning=bool(notes))

        self._start(measure, "Measured", finish)

    def _begin_review(self, overview: Overview, news: str) -> None:
        self.overview = overview
        self._session.saver.note_recent("study", self.require_study().results)
        if self.entries:
            self._session.reviewer.reopen(next(iter(self.entries)), news)


def _begin_study(images: Path, results: Path, job: Job, recursive: bool, remarks: list[str]) -> Study:
    """Begin or resume a study in `results`. If that folder holds anything else, add a number to its name."""
    for place in iterate_numbered_paths(results):
        is_empty = not place.exists() or (place.is_dir() and not any(place.iterdir()))
        if is_empty or is_results(place):
            remarks.clear()
            with suppress(OtherJob):
                return Study.begin(images, place, job, False, recursive, overwrite=False, tell=remarks.append)
    raise AssertionError("The numbered paths never end.")


def _read_overview(study: Study) -> Overview:
    tables = study.reporting_to(ignore).tables()
    measures = list(_USUAL_MEASURES)
    with suppress(ValueError):  # the user is told of this on asking for the measurement
        measures += [name for name in tables.list_measures() if not name.endswith(("_low", "_high", "_pixels"))]
    return Overview(
        entries={entry.name: entry for entry in sort_doubtful_first(tables.entries)},
        drafts=study.list_drafts(),
        groups=tables.groups,
        measures=list(dict.fromkeys(measures)),
        class_names={row["class"]: row["name"] for row in tables.summary if "class" in row},
    )
