"""The numbers on screen. None of them outlasts the labels that it was measured in."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mfseg._jit import Array
from mfseg.api.class_tables import estimate_classes, tabulate_bands, tabulate_classes
from mfseg.api.estimating import map_prepared_image
from mfseg.api.images import Image
from mfseg.api.labelled import Labelled
from mfseg.api.objects import ObjectTables, find_objects, tabulate_objects
from mfseg.api.options import ObjectOptions, SpectrumOptions
from mfseg.api.scaling_ranges import apply_scaling_range
from mfseg.api.spectrum_tables import NamedSpectrum, measure_spectra
from mfseg.image.geometry import get_conversion_factor
from mfseg.image.ground import measure_pixel
from mfseg.io.documents.tables import Row
from mfseg.io.source import Index
from mfseg.measure.edits import ObjectEdit, apply_edit
from mfseg.multifractal.local import LocalScaling
from mfseg.sampling.results import Estimate
from mfseg.session.runs import Run
from mfseg.session.scoring import Scored, score_drawing
from mfseg.session.viewing import View, open_view
from mfseg.session.workers import Task, Work
from mfseg.settings import Settings

if TYPE_CHECKING:
    from mfseg.session.pictures import Picture
    from mfseg.session.session import Session

_FOLLOWING = ("classes", "score", "objects")  # these are measured again whenever the labels change
_ON_REQUEST = ("spectrum", "bands")  # these are taken away then


class ClassNumbers(NamedTuple):
    """The table of the classes in one plane or volume, and the estimate behind it."""

    view: View
    rows: list[Row]
    estimate: Estimate | None

    def list_estimated_rows(self) -> list[Row]:
        """Return the row of each of the estimate's classes, among which the empty ones may be missing."""
        if self.estimate and len(self.estimate.area) == len(self.rows):
            return self.rows
        return [row for row in self.rows if row["pixels"]]


class FoundObjects(NamedTuple):
    """The objects in one plane or volume: their tables, and an image of their numbers."""

    view: View
    tables: ObjectTables
    numbered: Array
    pixel_length: float  # in the unit of the tables


@dataclass
class Measurements:
    """What has been measured in one image. The name of each field is a *kind* of measurement."""

    classes: ClassNumbers | None = None
    score: Scored | None = None
    objects: FoundObjects | None = None
    spectrum: tuple[View, NamedSpectrum] | None = None
    bands: list[Row] | None = None
    maps: tuple[View, LocalScaling] | None = None
    problems: dict[str, str] = field(default_factory=dict)  # why a kind that follows the labels is missing


class Measurer:
    """Measures the labels of the image that is worked on, with a worker for each kind of measurement."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._workers = {kind: session.make_worker() for kind in (*_FOLLOWING, *_ON_REQUEST, "maps")}
        self.object_options = ObjectOptions()
        self.spectrum_options = SpectrumOptions()
        self.shows_objects = False
        self.unlabelled = "auto"  # what unpainted truth means

    # Following the labels

    def note_labels_changed(self, picture: Picture) -> None:
        self._discard(picture, *_ON_REQUEST)
        if picture is self._session.picture:
            self.update()
            self._session.checker.evaluate()

    def note_preview(self, picture: Picture, preview: Run) -> None:
        self._discard(picture, *_ON_REQUEST)
        self._workers["score"].cancel()
        self._workers["objects"].cancel()
        if preview.estimate:
            self.update("classes")

    def leave(self, picture: Picture) -> None:
        """Drop the numbers that follow an image's labels. They are measured again when the user comes back to it."""
        self._discard(picture, *_FOLLOWING)

    def update(self, *kinds: str) -> None:
        """Measure these kinds again, or all that follow the labels. The old numbers stay until the new ones come."""
        picture = self._session.picture
        if picture is None:
            return
        planners = {"classes": self._plan_classes, "score": self._plan_score, "objects": self._plan_objects}
        for kind in kinds or _FOLLOWING:
            self._workers[kind].cancel()
            store = partial(self._store, picture, kind)
            try:
                work = planners[kind](picture)
            except ValueError as error:
                store(None, str(error))
                continue
            if work is None:
                store(None)
            else:
                self._workers[kind].add(work, store, failed=partial(store, None))

    # The score

    def set_unlabelled(self, unlabelled: str) -> None:
        self.unlabelled = unlabelled
        self.update("score")

    def fill_truth(self) -> None:
        picture = self._session.require_picture()
        scored = picture.measured.score
        if scored and scored.filled is not None:
            picture.drawings["truth"].write(scored.view, scored.filled)
            self._session.note_drawn(picture, "truth")

    # Objects

    def show_objects(self, is_wanted: bool) -> None:
        if is_wanted:
            self._session.require_picture().make_subject()  # this says so if there are no labels
        self.shows_objects = is_wanted
        self.update("objects")

    def find_units(self) -> tuple[int, str]:
        """Return the number of dimensions and the unit of length of the image that is worked on."""
        view = self._session.find_view()
        if view:
            with suppress(ValueError):  # measuring says so if the pixel size cannot be used
                return len(view.shape), measure_pixel(view.geometry, len(view.shape))[2]
        return 2, "pixel"

    def fit_object_options(self) -> ObjectOptions:
        """Return the options for objects, without a unit and a minimum size that mean nothing in this image."""
        options = self.object_options
        if options.unit and not get_conversion_factor(options.unit, self.find_units()[1]):
            return replace(options, unit="", min_size=0.0)
        return options

    def change_object_options(self, **changes: Any) -> None:
        self.object_options = self.fit_object_options().changed(self.find_units()[0], **changes)
        self._session.saver.note_change()
        self.update("objects")

    def edit_objects(self, kind: str, points: list[tuple[float, ...]]) -> None:
        """Split, merge or delete the objects along a line, which is given in the pixels of their view."""
        picture = self._session.require_picture()
        objects = picture.measured.objects
        if objects:
            edit = ObjectEdit(kind, tuple(points), objects.view.index)
            apply_edit(objects.numbered, edit)  # this says so if the edit would do nothing
            self._set_object_edits(picture, (*picture.object_edits, edit))

    def undo_object_edit(self) -> None:
        picture = self._session.require_picture()
        self._set_object_edits(picture, picture.object_edits[:-1])

    # Multifractal analysis

    def choose_wavelet(self, wavelet: str, p: float | None) -> None:
        self.spectrum_options = replace(self.spectrum_options, wavelet=wavelet, p=p)

    def measure_spectrum(self, scales: tuple[int, int] | None = None) -> None:
        """Measure each class, or the whole image if it has no labels. Without `scales`, the range is found."""
        picture = self._session.require_picture()
        subject = picture.make_subject() if picture.has_labels else None
        view = subject.view if subject else picture.make_view()
        options = replace(self.spectrum_options, scales=scales)
        self.spectrum_options = options
        scaling_range = picture.reviewed.job.scaling_range if picture.reviewed else None

        def work(task: Task) -> tuple[View, NamedSpectrum]:
            image = open_view(view)
            labelled = subject.read_labels() if subject else Labelled.of_whole_image(image)
            settings = self.choose_settings(picture, image)
            return view, next(measure_spectra(labelled, image, options, settings, scaling_range))

        self._session.say("Measuring the spectrum…")
        self._start(picture, "spectrum", work, "To fit another range of scales, drag the edges of the grey band.")

    def map_locally(self, window: int | None) -> None:
        """Measure c1 and c2 in a window of so many pixels round each pixel."""
        picture = self._session.require_picture()
        request = self._session.segmenter.make_request(picture)
        settings = self._session.settings  # local maps know of no classes, so no suggestion sets their scales

        def work(task: Task) -> tuple[View, LocalScaling]:
            prepared = request.open_stack().prepare(request.view.index, settings)
            maps = map_prepared_image(prepared, settings, window)
            if not np.isfinite(maps.c2).any():
                raise ValueError("The image is too flat for c1 and c2 to be measured anywhere.")
            return request.view, maps

        self._session.say("Mapping c1 and c2…")
        remark = "Added a map of c2, in which darker is more multifractal. The map of c1 is a hidden layer under it."
        self._start(picture, "maps", work, remark)

    def measure_bands(self) -> None:
        picture = self._session.require_picture()
        run = picture.run
        result = picture.result
        if run is None or result is None:
            raise ValueError("Click Segment first: c1 and c2 are measured in each of its classes.")
        legend = picture.legend.filled(run.n_classes)

        def work(task: Task) -> list[Row]:
            return tabulate_bands(run.view.open_stack(), run.view.index, result, legend, progress=task.check)

        self._session.say("Measuring each band…")
        self._start(picture, "bands", work, "Measured c1 and c2 in each band.")

    def choose_settings(self, picture: Picture, image: Image) -> Settings:
        """Return the settings that measured the result, so that other numbers of it agree with those."""
        if picture.reviewed:
            job = picture.reviewed.job
            return apply_scaling_range(job.settings, job.scaling_range, image)
        return (picture.result or self._session).settings

    def _discard(self, picture: Picture, *kinds: str) -> None:
        for kind in kinds:
            if picture is self._session.picture:
                self._workers[kind].cancel()
            self._store(picture, kind, None)

    def _start(self, picture: Picture, kind: str, work: Work, remark: str) -> None:
        def finish(measurement: Any) -> None:
            self._store(picture, kind, measurement)
            self._session.say(remark)

        self._workers[kind].replace(work, finish)

    def _store(self, picture: Picture, kind: str, measurement: Any, problem: str = "") -> None:
        setattr(picture.measured, kind, measurement)
        picture.measured.problems[kind] = problem
        if problem and kind == "objects":  # they have no page on which to say it
            self._session.warn(problem)
        self._session.changed.emit()

    def _set_object_edits(self, picture: Picture, edits: tuple[ObjectEdit, ...]) -> None:
        if picture.reviewed:
            self._session.reviewer.save_object_edits(edits)
        picture.object_edits = edits
        self._session.saver.note_change()
        self.update("objects")

    # Each of these reads the session now, and returns work for a worker, or None if there is nothing to measure.

    def _plan_classes(self, picture: Picture) -> Work | None:
        run = picture.run
        if run is None:
            return None
        subject = picture.make_result_subject()
        known_estimate = picture.get_known_estimates().get(subject.view.index if run.covers_stack else ())

        def work(task: Task) -> ClassNumbers:
            labelled = subject.read_labels()
            estimates: dict[Index, Estimate]
            if known_estimate:
                estimates = {(): known_estimate}
            else:
                image = open_view(subject.view)
                estimates = estimate_classes(labelled, image, self.choose_settings(picture, image))
            return ClassNumbers(subject.view, tabulate_classes(labelled, estimates), estimates.get(()))

        return work

    def _plan_score(self, picture: Picture) -> Work | None:
        truth = picture.drawings.get("truth")
        if truth is None or not picture.has_labels:
            return None
        if truth == picture.drawings.get("labels"):
            raise ValueError("The truth and the labels to score are the same layer. Choose another for one of them.")
        subject = picture.make_subject()
        reader = truth.make_reader(subject.view)
        name = truth.name
        return lambda task: score_drawing(subject.view, subject.read_labels(), reader, name, self.unlabelled)

    def _plan_objects(self, picture: Picture) -> Work | None:
        if not self.shows_objects or not picture.has_labels:
            return None
        subject = picture.make_subject()
        options = self.fit_object_options()

        def work(task: Task) -> FoundObjects:
            labelled = subject.read_labels()
            steps, unit = labelled.spacing_in(options.unit)
            by_part = find_objects(labelled, subject.open_image(), options)
            tables = ObjectTables(replace(options, unit=unit), *tabulate_objects(labelled, by_part, unit))
            return FoundObjects(subject.view, tables, by_part[()].labels, min(steps))

        return work
