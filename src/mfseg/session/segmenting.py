"""The runs of a session: gathering what decides one, starting it, and showing how it goes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from mfseg._jit import Array
from mfseg.baselines.methods import segment_with_rival
from mfseg.image.checks import check_size
from mfseg.models.transfer.classes import wants_weights
from mfseg.notices import NEEDS_A_LOOK, format_count
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.session import drafts, runs
from mfseg.session.pictures import Picture, Status
from mfseg.session.runs import ImageCache, Request, Run, Teacher, join_sentences
from mfseg.session.viewing import View
from mfseg.session.workers import Task
from mfseg.settings import MODELS, Settings, coarsest_scale, limits
from mfseg.warm_up import is_compiled

if TYPE_CHECKING:
    from mfseg.session.session import Session

_WARNING_CODES = {*NEEDS_A_LOOK, "empty-class"}
_SHOWN_CODES = {*_WARNING_CODES, "marks-left-out", "hot-pixels"}
_PINNED_BY_SUGGESTION = ("n_classes", "division", "numbering", "scales", "scaling_range")


class ClassesPlan(NamedTuple):
    """How to get the named classes that are saved, or applied to a folder."""

    request: Request
    find_classes: Callable[[], Classes]  # for a worker
    needs_network: bool
    description: str


class Segmenter:
    """Has at most one run under way, whose previews and result go into the picture."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._cache = ImageCache()
        self.worker = session.make_worker()

    def choose_settings(self, picture: Picture) -> Settings:
        """Return the settings that segment an image: with its adopted suggestion, and with scales that fit it."""
        settings = self._session.settings
        if picture.reviewed:
            return picture.reviewed.job.settings
        if picture.adopted:
            return replace(settings, **{name: getattr(picture.adopted, name) for name in _PINNED_BY_SUGGESTION})
        if settings.scales == "auto":
            return settings
        finest, coarsest = settings.scales
        most = max(coarsest_scale(picture.make_view().shape), 1)
        return replace(settings, scales=(min(finest, most), min(coarsest, most)))

    def make_request(self, picture: Picture) -> Request:
        """Gather all that decides the result of an image. Raise `ValueError` if it cannot be segmented."""
        view = picture.make_view()
        if not view.has_pixels:
            raise ValueError("These are labels, which can only be measured. To segment, open an image.")
        teachers = self._list_teachers(picture, view)
        region = picture.drawings.get("region")
        scribbles = picture.drawings.get("scribbles")
        guides = [region, scribbles, *(teacher.drawings["scribbles"] for teacher in teachers)]
        if "truth" in picture.drawings and picture.drawings["truth"] in guides:
            raise ValueError("The truth must not guide the result. Choose other Scribbles or Region on the More tab.")

        classes = picture.reviewed.job.classes if picture.reviewed else self._session.classes
        settings = runs.adapt_settings(self.choose_settings(picture), classes)
        check_size(view.shape, settings)
        if classes or not MODELS[settings.model].teaches:  # these see only the scribbles of the plane in view
            teachers = []
        return Request(
            view=view,
            settings=settings,
            guidance=self._session.guidance,
            classes=classes,
            region=region.make_reader(view) if region else None,
            scribbles=scribbles.make_reader(view) if scribbles else None,
            teachers=[_make_teacher(teacher) for teacher in teachers],
        )

    def segment(self, in_view_only: bool = False) -> None:
        """Segment the image that is worked on, in place of any run that is under way."""
        session = self._session
        with session.reporting():
            picture = session.require_picture()
            request = self.make_request(picture)
            needs_network = request.is_taught_elsewhere and _suits_network(request)
            if request.classes:
                needs_network = wants_weights(request.classes)
            each_plane = picture.scope == "each plane" and not in_view_only
            session.network.ask_before(needs_network, partial(self._start, picture, request, each_plane))

    def plan_classes(self) -> ClassesPlan:
        """Plan the classes for other images: the saved ones, those that scribbles teach, or those on screen."""
        picture = self._session.require_picture()
        teachers = self._session.list_teachers()
        if teachers and not picture.teaches and not self._session.classes:  # the user has dropped this very image
            picture = teachers[0]
        request = self.make_request(picture)
        earlier = picture.finished
        legend = picture.legend
        if request.classes:
            needs_network = wants_weights(request.classes)
            description = "The saved classes are applied."
        elif request.teachers:
            teachers = self._list_teachers(picture, request.view)
            legend = teachers[0].legend
            needs_network = _suits_network(request)
            names = ", ".join(f"“{teacher.source.name}”" for teacher in teachers)
            description = f"The classes are taught by your scribbles on {names}."
        elif earlier and earlier.classes and runs.is_current(earlier, request):
            earlier.classes._check_divides()
            needs_network = wants_weights(earlier.classes)
            description = f"The classes are those of the result for “{picture.source.name}”."
        else:
            raise ValueError("There are no classes for these settings yet. Click Segment, or paint, until it is right.")

        def find_classes() -> Classes:
            classes = runs.find_classes(request, ImageCache(), earlier)
            if classes is None:
                raise ValueError("The scribbles are empty. Paint each class in a few places.")
            named = legend.filled(classes.n_classes)
            return classes.named(named.names, named.colours)

        return ClassesPlan(request, find_classes, needs_network, description)

    def run_longer(self) -> None:
        """Double the iterations of the result, carrying on from where it ended."""
        run = self._session.require_picture().run
        if run:
            self._session.settings = replace(self._session.settings, n_iter=min(2 * run.done, limits("n_iter")[1]))
            self.segment()

    def keep_result(self) -> None:
        """Give the user a hidden copy of the result, which later runs leave alone."""
        picture = self._session.require_picture()
        run = picture.run
        if run is None or run.result is None:
            raise ValueError("There is no result to keep. Click Segment first.")
        name = f"labels (K={run.n_classes}, {run.result.model}, scales {run.settings.scales})"
        legend = picture.legend.filled(run.n_classes)
        self._session.stage.add_labels(name, run.view, picture.apply_edits(run), legend).put_away()
        self._session.say("Kept a copy as a hidden layer. To score or measure it, choose it beside Labels.")

    def run_baseline(self, name: str) -> None:
        """Segment the plane in view with a classical method, whose labels then stand in for the result."""
        session = self._session
        picture = session.require_picture()
        request = self.make_request(replace(picture, scope="plane", teaches=False))
        n_classes = session.n_classes

        def work(task: Task) -> Array:
            pixels = request.open_stack().read(request.view.index)
            scribbles = request.scribbles.read() if request.scribbles else None
            seed = request.settings.seed
            return segment_with_rival(name, pixels, n_classes, scribbles=scribbles, channel_axis=-1, seed=seed)

        def show(labels: Array) -> None:
            drawing = session.stage.add_labels(name, request.view, labels, Legend().filled(n_classes))
            session.set_drawing(picture, "labels", drawing)
            session.say(f"Added the labels of {name}. Delete their layer to see the result again.")

        session.say(f"Running {name}…")
        self.worker.replace(work, show)

    @property
    def is_paused(self) -> bool:
        return self.worker.task is not None and self.worker.task.is_paused

    def set_paused(self, is_paused: bool) -> None:
        if self.worker.task:
            self.worker.task.is_paused = is_paused

    def abandon(self) -> None:
        """End the run, and go back to the last finished result."""
        self.worker.cancel()
        if self._session.picture:
            self._session.picture.preview = None

    def _list_teachers(self, picture: Picture, view: View) -> list[Picture]:
        """Return the painted images that teach this one. They are like it in their bands, and in being volumes."""
        if picture.reviewed or not picture.teaches:
            return [picture] if picture.is_painted else []
        teachers = []
        for teacher in self._session.list_teachers():
            own_view = teacher.make_view()
            if len(own_view.shape) == len(view.shape) and own_view.n_bands == view.n_bands:
                teachers.append(teacher)
        return teachers

    def _start(self, picture: Picture, request: Request, each_plane: bool) -> None:
        if picture is not self._session.picture:  # the user has moved on while the network was fetched
            return
        status = "Learning from your scribbles…" if request.teachers else "Measuring the texture…"
        if not is_compiled():
            status += " The first run also waits for compiling, which is done only once."
        self._session.say(status)
        segment = runs.segment_planes if each_plane else runs.segment_view
        earlier = picture.finished

        def work(task: Task) -> Run:
            drafts.recover_hand_edits(picture, task)
            return segment(request, self._cache, earlier, task, partial(self._show_preview, picture))

        self.worker.replace(work, partial(self._finish, picture), partial(self._fail, picture))

    def _show_preview(self, picture: Picture, run: Run) -> None:
        picture.preview = run
        if "labels" in picture.drawings:
            picture.drawings.pop("labels").put_away()
        if run.covers_stack:
            progress = f"Plane {run.done} of {run.total}."
        elif run.request.settings.n_iter == "auto":
            progress = f"Iteration {run.done} of at most {run.total}."
        else:
            progress = f"Iteration {run.done} of {run.total}."
        self._session.measurer.note_preview(picture, run)
        self._session.say(join_sentences(progress, run.request.describe()))

    def _fail(self, picture: Picture, message: str) -> None:
        picture.preview = None
        self._session.measurer.update()
        self._session.warn(message)

    def _finish(self, picture: Picture, run: Run) -> None:
        session = self._session
        remark = session.names.follow_classes(picture, run)
        picture.finished = run.recalibrate()  # the user may have typed a pixel size meanwhile
        picture.preview = None
        picture.is_result_deleted = False
        if picture.reviewed:
            picture.reviewed.note_result(run)
            picture.status = Status("These labels are not in the study until you click Save correction.")
        else:
            picture.status = _describe_run(run, picture.count_edits(), remark)
        session.status = picture.status
        session.measurer.note_labels_changed(picture)
        session.suggester.suggest(picture, run)  # only now, so that the result has not waited


def _make_teacher(picture: Picture) -> Teacher:
    view = picture.make_view()
    scribbles = picture.drawings["scribbles"]
    return Teacher(view, scribbles.make_reader(view), scribbles.read_stack(view))


def _suits_network(request: Request) -> bool:
    """Return whether the pretrained network would be used. It knows planes in grey or colour."""
    return request.settings.features != "texture" and len(request.view.shape) == 2 and request.view.n_bands in (1, 3)


def _describe_run(run: Run, n_edits: int, warning: str) -> Status:
    """Return what to say of a finished run, after any `warning`."""
    sentences = [warning]
    notices = []
    if run.result is None:
        sentences.append(f"Segmented {run.done} of {run.total} planes, with the same classes in all.")
    else:
        if run.done < run.total:
            sentences.append(f"Stopped at iteration {run.done}.")
        if run.request.settings.n_classes == "auto" and run.n_classes > 1:
            sentences.append(f"Found {run.n_classes} classes.")
        notices = [notice for notice in run.result.notices if notice.code in _SHOWN_CODES]
        sentences.append(run.result.reason)
        sentences += [notice.message for notice in notices if notice.message not in run.result.reason]
        sentences.append(run.request.describe())
    if len(run.inputs) > 1:
        taught_on = format_count(len(run.inputs) - 1, "image or plane", "images or planes")
        sentences.append(f"Taught by the scribbles on {taught_on}.")
    if n_edits:
        sentences.append(f"Kept the {format_count(n_edits, 'pixel')} that you painted on the labels.")
    needs_a_look = any(notice.code in _WARNING_CODES for notice in notices)
    return Status(join_sentences(*sentences), needs_a_look or bool(warning))
