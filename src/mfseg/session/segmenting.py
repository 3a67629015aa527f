"""The runs of a session: starting one, showing how it goes, and the suggestions that follow it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import call_settings
from mfseg.baselines.methods import segment_with_rival
from mfseg.image.prepared import check_size
from mfseg.models.transfer.classes import wants_weights
from mfseg.notices import NEEDS_A_LOOK
from mfseg.sampling.model import Classes
from mfseg.session import runs
from mfseg.session.legends import list_given_names, match_classes, number_like_scribbles, renumber
from mfseg.session.pictures import UNEDITED, Picture, Status
from mfseg.session.runs import ImageCache, Request, Run, Suggestion, Teacher
from mfseg.session.viewing import View
from mfseg.session.workers import Task
from mfseg.settings import MODELS, Settings, class_count_range, coarsest_scale, limits
from mfseg.warm_up import is_compiled

if TYPE_CHECKING:
    from mfseg.session.session import Session

_SHOWN_CODES = {*NEEDS_A_LOOK, "marks-left-out", "hot-pixels", "empty-class"}
_PINNED = ("n_classes", "division", "numbering", "scales", "scaling_range")


class Segmenter:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.worker = session.make_worker()
        self.suggesting = session.make_worker()
        self.cache = ImageCache()
        self.baseline: tuple[str, View, Array] | None = None  # the latest, for a view to add as a layer
        self._last_final: Run | None = None  # of the image that is being segmented

    def settings_of(self, picture: Picture) -> Settings:
        """Return the settings that segment an image: with its adopted suggestion, and scales that fit it."""
        settings = self._session.settings
        if picture.adopted:
            return replace(settings, **{name: getattr(picture.adopted, name) for name in _PINNED})
        if settings.scales == "auto":
            return settings
        most = max(coarsest_scale(picture.view().shape), 1)
        return replace(settings, scales=(min(settings.scales[0], most), min(settings.scales[1], most)))

    def make_request(self, picture: Picture, view: View | None = None) -> Request:
        """Gather all that decides the result of an image. Raise `ValueError` if it cannot be segmented."""
        session = self._session
        view = view or picture.view()
        if not view.has_pixels:
            raise ValueError("These are labels, which can be measured. To segment, open an image.")
        teachers = self._list_teachers(picture, view)
        guides = [picture.drawings.get("region"), *(other.drawings.get("scribbles") for other in (picture, *teachers))]
        if "truth" in picture.drawings and picture.drawings["truth"] in guides:
            raise ValueError(
                "The truth is also chosen as scribbles or as the region, but it must not guide the result."
            )

        if picture.reviewed:
            classes, settings = picture.reviewed.job.classes, picture.reviewed.job.settings
        else:
            classes = session.classes
            values = asdict(self.settings_of(picture))
            n_classes = values.pop("n_classes")
            settings = call_settings(None if classes else n_classes, classes, values)
        check_size(view.shape, settings)
        region, scribbles = (drawing.over(view) if drawing else None for drawing in guides[:2])
        if classes or not MODELS[settings.model].teaches:  # other models see only this plane's scribbles
            teachers = []
        views = [view if teacher is picture else teacher.view() for teacher in teachers]
        painted = [
            Teacher(own, teacher.drawings["scribbles"].over(own), teacher.drawings["scribbles"].over_stack(own))
            for teacher, own in zip(teachers, views, strict=True)
        ]
        return Request(view, settings, classes, region, scribbles, tuple(painted), session.guidance)

    def segment(self, in_view_only: bool = False) -> None:
        """Segment the image that is worked on, in place of any run that is under way."""
        session = self._session
        with session.reporting():
            picture = session.current()
            request = self.make_request(picture)
            is_taught_elsewhere = any(teacher.view != request.view for teacher in request.teachers)
            needs_network = (
                wants_weights(request.classes) if request.classes else is_taught_elsewhere and _suits_network(request)
            )
            each_plane = picture.scope == "each plane" and not in_view_only
            session.network.before(needs_network, partial(self._start, picture, request, each_plane))

    def plan_classes(self) -> tuple[Callable[[], Classes], bool]:
        """Return work that gives the named classes to carry to other images, and whether it needs the network."""
        picture = self._session.current()
        request = self.make_request(picture)
        earlier = picture.run if picture.run and picture.run.is_final else None
        if not (request.classes or request.teachers):
            if not (earlier and earlier.classes and earlier.request and earlier.request.guidance == request.guidance):
                raise ValueError(
                    "There are no classes for these settings yet. Click Segment or paint, until it looks right."
                )
            earlier.classes._check_divides()
        known = request.classes or (None if request.teachers else earlier and earlier.classes)
        teachers = [teacher for teacher in self._session.list_teachers() if picture.teaches and not request.classes]
        legend = teachers[0].legend if teachers and request.teachers else picture.legend

        def find_classes() -> Classes:
            classes = runs.find_classes(request, ImageCache(), earlier)
            if classes is None:
                raise ValueError("The scribbles are empty. Paint each class in a few places.")
            named = legend.filled(classes.n_classes)
            return classes.named(named.names, named.colours)

        return find_classes, wants_weights(known) if known else _suits_network(request)

    def adopt(self, suggestion: Suggestion) -> None:
        """Divide the image as a suggestion does. Strokes then refine that."""
        picture = self._session.current()
        if not suggestion.settings.numbering and suggestion.labels is not None:
            # This is decided once. Later strokes may be corrections, which contradict the suggestion on purpose.
            scribbles = picture.drawings["scribbles"].over(picture.view())() if picture.is_painted else None
            numbering = number_like_scribbles(suggestion.labels, scribbles, class_count_range(suggestion.settings)[0])
            numbered = replace(suggestion, settings=replace(suggestion.settings, numbering=numbering))
            picture.suggestions = [numbered if other is suggestion else other for other in picture.suggestions]
            suggestion = numbered
        picture.adopted = suggestion.settings
        self._session.guidance += 1
        self._session.saver.note_change()
        self.segment()

    def run_longer(self) -> None:
        run = self._session.current().run
        if run:
            self._session.settings = replace(self._session.settings, n_iter=min(2 * run.done, limits("n_iter")[1]))
            self.segment()

    def run_baseline(self, name: str) -> None:
        """Segment the plane in view with a classical method."""
        picture = self._session.current()
        request = self.make_request(picture, picture.source.view(False, picture.channels))
        n_classes = self._session.n_classes

        def work(task: Task) -> tuple[str, View, Array]:
            pixels = runs.open_within_region(request).read(request.view.index)
            scribbles = request.scribbles() if request.scribbles else None
            seed = request.settings.seed
            labels = segment_with_rival(name, pixels, n_classes, scribbles=scribbles, channel_axis=-1, seed=seed)
            return name, request.view, labels

        def show(baseline: tuple[str, View, Array]) -> None:
            self.baseline = baseline
            self._session.say(f"Added the labels of {name}. Delete their layer to see the result again.")

        self._session.say(f"Running {name}…")
        self.worker.replace(work, show)

    def set_paused(self, is_paused: bool) -> None:
        if self.worker.task:
            self.worker.task.is_paused = is_paused
        self._session.changed.emit()

    @property
    def is_paused(self) -> bool:
        return bool(self.worker.task and self.worker.task.is_paused)

    def abandon(self) -> None:
        """End the run and the suggestions, and go back to the last whole result."""
        self.worker.cancel()
        self.suggesting.cancel()
        picture = self._session.picture
        if picture and picture.run and not picture.run.is_final:
            picture.run = self._last_final
        self._last_final = None

    def _list_teachers(self, picture: Picture, view: View) -> list[Picture]:
        if picture.reviewed or not picture.teaches:
            return [picture] if picture.is_painted else []
        return [
            teacher
            for teacher in self._session.list_teachers()
            if (len(teacher.view().shape), teacher.view().n_bands) == (len(view.shape), view.n_bands)
            or teacher is picture
        ]

    def _start(self, picture: Picture, request: Request, each_plane: bool) -> None:
        if picture is not self._session.picture:
            return
        if picture.run is None or picture.run.is_final:
            self._last_final = picture.run
        doing = "Learning from your scribbles…" if request.teachers else "Measuring the texture…"
        self._session.say(doing if is_compiled() else f"{doing} The first run waits for compiling.")
        segment = runs.segment_planes if each_plane else runs.segment_view
        earlier = self._last_final
        find_edits = self._session.reviewer.edit_finder(picture)

        def work(task: Task) -> Run:
            find_edits(task)
            return segment(request, self.cache, earlier, task, partial(self._show_preview, picture))

        self.worker.replace(work, partial(self._finish, picture), self._fail)

    def _show_preview(self, picture: Picture, run: Run) -> None:
        assert run.request is not None
        picture.run = run
        step = "Plane" if run.covers_stack else "Iteration"
        total = f"at most {run.total}" if run.request.settings.n_iter == "auto" and run.state else run.total
        self._session.say(f"{step} {run.done} of {total}. {run.request.describe()}")
        self._session.measurer.note_preview(picture)

    def _fail(self, text: str) -> None:
        self.abandon()
        self._session.warn(text)

    def _finish(self, picture: Picture, run: Run) -> None:
        session = self._session
        picture.run = replace(run, view=run.view.recalibrated())
        remark = self._carry_names(picture, self._last_final, run)
        self._last_final = picture.run
        text, is_warning = _describe_run(run, picture)
        picture.status = session.status = Status(f"{text} {remark}".strip(), is_warning or bool(remark))
        session.measurer.note_labels_changed(picture)
        self._suggest(picture, run)

    def _carry_names(self, picture: Picture, before: Run | None, after: Run) -> str:
        """Move names and edits to their classes' new numbers. Return a remark if a name had to be cleared."""
        request = after.request
        assert request is not None
        if picture.reviewed:
            return ""
        if request.classes or request.teachers:
            teachers = [teacher for teacher in self._session.list_teachers() if teacher is not picture]
            if teachers and picture.teaches and not request.classes:
                picture.legend = teachers[0].legend
            return ""
        if (
            before is None
            or before.view != after.view
            or before.labels.shape != after.labels.shape
            or picture.is_painted
        ):
            return ""
        if before.request and before.request.teachers:  # the scribbles are gone, and so is their numbering
            picture.adopted = picture.adopted and replace(picture.adopted, numbering=())
            picture.suggestions = [
                replace(suggestion, settings=replace(suggestion.settings, numbering=()))
                for suggestion in picture.suggestions
            ]
        new_numbers = match_classes(before.labels, after.labels)
        lookup = np.arange(257, dtype=np.int16)
        lookup[list(new_numbers)] = list(new_numbers.values())
        lookup[UNEDITED] = UNEDITED
        picture.edits = {key: lookup[edits] for key, edits in picture.edits.items()}
        given = list_given_names(picture.legend)
        if not given:
            return ""
        # A class that the earlier result lacked has been named ahead of time, and keeps its name if that is free.
        for label in range(before.n_classes + 1, len(picture.legend.names) + 1):
            if label not in new_numbers.values():
                new_numbers[label] = label
        picture.legend = renumber(picture.legend, new_numbers)
        cleared = [f"“{name}”" for label, name in given.items() if label not in new_numbers]
        return f"The classes have changed, so these names were cleared: {', '.join(cleared)}." if cleared else ""

    def _suggest(self, picture: Picture, run: Run) -> None:
        """Start only now, so that the first result has not waited."""
        request = run.request
        assert request is not None
        is_unguided = not (request.classes or request.teachers or picture.is_painted or picture.reviewed)
        can_suggest = run.result and run.n_classes > 1 and MODELS[self._session.settings.model].suggests
        is_known = (
            picture.suggestions and picture.measured.get("suggested for") is run.inputs[0][0] if run.inputs else True
        )
        if not (is_unguided and can_suggest) or is_known:
            return
        picture.suggestions = []
        picture.measured["suggested for"] = run.inputs[0][0]
        asked = self.settings_of(replace(picture, adopted=None))

        def add(suggestion: Suggestion) -> None:
            picture.suggestions = [*picture.suggestions, suggestion]
            self._session.changed.emit()

        colours = picture.legend.colours
        self.suggesting.replace(
            lambda task: runs.make_suggestions(run, asked, colours, task, add), failed=lambda text: None
        )


def _suits_network(request: Request) -> bool:
    """The network knows planes in grey or colour."""
    return request.settings.features != "texture" and len(request.view.shape) == 2 and request.view.n_bands in (1, 3)


def _describe_run(run: Run, picture: Picture) -> tuple[str, bool]:
    """Return what to say of a finished run, and whether it needs a look."""
    assert run.request is not None
    if run.result is None:
        return f"Segmented {run.done} of {run.total} planes with shared classes.", False
    sentences = []
    if run.done < run.total:
        sentences.append(f"Stopped at iteration {run.done}.")
    if run.request.settings.n_classes == "auto" and run.n_classes > 1:
        sentences.append(f"Found {run.n_classes} classes.")
    sentences.append(run.result.reason)
    notices = [notice for notice in run.result.notices if notice.code in _SHOWN_CODES]
    sentences += [notice.message for notice in notices if notice.message not in run.result.reason]
    if len(run.inputs) > 1:
        sentences.append(f"Taught by the scribbles on {len(run.inputs) - 1} image(s) or plane(s).")
    if picture.count_edits():
        sentences.append(f"The {picture.count_edits():,} pixels that you painted on the labels stay.")
    if picture.reviewed:
        sentences = ["This is a draft. Click Save correction to keep it in the study."]
    sentences.append(run.request.describe())
    needs_a_look = any(notice.code in NEEDS_A_LOOK or notice.code == "empty-class" for notice in notices)
    return " ".join(filter(None, sentences)), needs_a_look and not picture.reviewed
