"""The numbers on screen. Each is kept in `Picture.measured`, and is taken away as soon as its labels change."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.class_tables import estimate_classes, tabulate_bands, tabulate_classes
from mfseg.api.estimating import local_scaling_of
from mfseg.api.images import Image
from mfseg.api.labelled import Labelled, LabelledImages
from mfseg.api.objects import ObjectTables, find_objects, tabulate_objects
from mfseg.api.options import ObjectOptions, SpectrumOptions
from mfseg.api.scaling_ranges import apply_scaling_range
from mfseg.api.spectrum_tables import NamedSpectrum, measure_spectra
from mfseg.image.geometry import get_conversion_factor
from mfseg.image.ground import measure_pixel
from mfseg.io.documents.tables import Row
from mfseg.measure.edits import ObjectEdit, apply_edit
from mfseg.multifractal.local import LocalScaling
from mfseg.sampling.results import Estimate
from mfseg.session.pictures import Picture
from mfseg.session.runs import open_within_region
from mfseg.session.scoring import score_drawing
from mfseg.session.viewing import View
from mfseg.session.workers import Task
from mfseg.settings import Settings

if TYPE_CHECKING:
    from mfseg.session.session import Session

_FOLLOWING = ("classes", "score", "objects")  # these are measured again by themselves
_OF_LABELS = (*_FOLLOWING, "spectrum", "bands")


@dataclass(frozen=True)
class Subject:
    """The labels that are scored, measured and exported. Its methods are for a worker."""

    view: View
    name: str
    read: Callable[[], Labelled]

    def open_image(self) -> Image | None:
        return self.view.open().part(self.view.index) if self.view.has_pixels else None

    def as_set(self) -> LabelledImages:
        return LabelledImages.of_one(self.view.title(), self.read(), self.open_image())


@dataclass(frozen=True)
class ClassNumbers:
    rows: list[Row]
    estimate: Estimate | None

    def list_estimated_rows(self) -> list[Row]:
        """Return the row of each of the estimate's classes. It may lack the empty ones."""
        has_all = self.estimate is not None and len(self.estimate.area) == len(self.rows)
        return self.rows if has_all else [row for row in self.rows if row["pixels"]]


@dataclass(frozen=True)
class FoundObjects:
    view: View
    tables: ObjectTables
    numbered: Array
    pixel_length: float  # in the unit of the tables


class Measurer:
    """A measurement that failed is kept as its message."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._workers = {kind: session.make_worker() for kind in (*_OF_LABELS, "maps")}
        self.object_options = ObjectOptions()
        self.spectrum_options = SpectrumOptions()
        self.shows_objects = False
        self.unlabelled = "auto"  # what unpainted truth means

    def get(self, kind: str) -> Any:
        """Return a measurement of the image that is worked on, or None."""
        return self._session.picture.measured.get(kind) if self._session.picture else None

    def is_measuring(self, kind: str) -> bool:
        return self._workers[kind].is_busy

    def subject(self, picture: Picture, result_only: bool = False) -> Subject:
        """Return the labels that the user chose, or else the image's result with their edits."""
        drawing = None if result_only else picture.drawings.get("labels")
        object_edits = picture.object_edits
        if drawing:
            view = picture.view()
            reader, legend = drawing.over(view), drawing.legend()
        else:
            result_view, labels = picture.result_view(), picture.labels()
            if picture.run is None or result_view is None or labels is None:
                raise ValueError("There are no labels yet. Click Segment, or choose a layer under Labels.")
            view = result_view
            part = labels[view.index] if picture.run.covers_stack else labels
            reader, legend = (lambda: part), picture.legend.filled(picture.run.n_classes)  # type: ignore[assignment]

        def read() -> Labelled:
            values = reader()
            if not values.any():
                raise ValueError("The labels are empty on this plane, so there is nothing to measure.")
            if legend.names:
                labelled = Labelled.of_segmentation(values, view.own_geometry(), values.ndim, legend)
            else:
                labelled = Labelled.of_mask(values.clip(0), view.own_geometry(), values.ndim)
            own_edits = tuple(replace(edit, index=()) for edit in object_edits if edit.index == view.index)
            return replace(labelled, object_edits=own_edits)

        return Subject(view, drawing.name if drawing else f"{picture.source.name} labels", read)

    def note_labels_changed(self, picture: Picture, only_truth: bool = False) -> None:
        for kind in ("score",) if only_truth else _OF_LABELS:
            self._mark_stale(picture, kind)
        if picture is self._session.picture:
            self.update(("score",) if only_truth else _FOLLOWING)
            self._session.checker.evaluate()
        self._session.changed.emit()

    def note_preview(self, picture: Picture) -> None:
        for kind in _OF_LABELS:
            self._mark_stale(picture, kind)
        if picture.run and picture.run.estimate:
            self.update(("classes",))

    def update(self, kinds: tuple[str, ...] = _FOLLOWING) -> None:
        """Bring the numbers that follow the labels up to date."""
        picture = self._session.picture
        for kind in kinds:
            self._workers[kind].cancel()
            if picture is None:
                continue
            try:
                work = getattr(self, f"_plan_{kind}")(picture)
            except ValueError as error:
                picture.measured[kind] = str(error)
                continue
            if work is None:
                picture.measured.pop(kind, None)
            else:
                store = partial(self._store, picture, kind)
                self._workers[kind].add(work, store, store)

    def set_unlabelled(self, unlabelled: str) -> None:
        self.unlabelled = unlabelled
        self.update(("score",))

    def fill_truth(self) -> None:
        picture = self._session.current()
        scored = self.get("score")
        picture.drawings["truth"].write(scored.view, scored.filled)
        self._session.note_drawn(picture, "truth")

    def show_objects(self, is_wanted: bool = True) -> None:
        if is_wanted:
            self.subject(self._session.current())  # to say so if there are no labels
        self.shows_objects = is_wanted
        self.update(("objects",))
        self._session.changed.emit()

    def describe_units(self) -> tuple[int, str]:
        """Return the number of dimensions and the unit of length of the image that is worked on."""
        with suppress(ValueError):
            view = self._session.current().view()
            return len(view.shape), measure_pixel(view.own_geometry(), len(view.shape))[2]
        return 2, "pixel"

    def options_for(self, own_unit: str) -> ObjectOptions:
        """Return the options for objects, without a unit and a minimum size that mean nothing in this image."""
        if not self.object_options.unit or get_conversion_factor(self.object_options.unit, own_unit):
            return self.object_options
        return replace(self.object_options, unit="", min_size=0.0)

    def change_object_options(self, **changes: Any) -> None:
        ndim, unit = self.describe_units()
        self.object_options = self.options_for(unit).changed(ndim, **changes)
        self.update(("objects",))
        self._session.changed.emit()

    def edit_objects(self, kind: str, points: list[tuple[float, ...]]) -> None:
        """Split, merge or delete the objects along a line, given in the pixels of the view that they are of."""
        picture = self._session.current()
        objects = self.get("objects")
        if not isinstance(objects, FoundObjects):
            return
        edit = ObjectEdit(kind, tuple(points), objects.view.index)
        apply_edit(objects.numbered, edit)  # to say so if it would do nothing
        self._set_object_edits(picture, (*picture.object_edits, edit))

    def undo_object_edit(self) -> None:
        picture = self._session.current()
        self._set_object_edits(picture, picture.object_edits[:-1])

    def measure_spectrum(self, scales: tuple[int, int] | None = None) -> None:
        """Measure each class, or the whole image if it has no labels. Without `scales`, the range is found."""
        picture = self._session.current()
        subject = self.subject(picture) if picture.run or "labels" in picture.drawings else None
        view = subject.view if subject else picture.view()
        options = self.spectrum_options = replace(self.spectrum_options, scales=scales)

        def work(task: Task) -> NamedSpectrum:
            image = view.open().part(view.index)
            labelled = subject.read() if subject else Labelled.of_whole_image(image)
            scaling_range = picture.reviewed.job.scaling_range if picture.reviewed else None
            return next(
                measure_spectra(labelled, image, options, self.measuring_settings(picture, image), scaling_range)
            )

        self._start(picture, "spectrum", work, "Measuring the spectrum…", "Drag the grey band to fit another range.")

    def map_locally(self, window: int | None) -> None:
        picture = self._session.current()
        request = self._session.segmenter.make_request(picture)
        settings = self._session.settings  # local maps know of no classes, so no suggestion sets their scales

        def work(task: Task) -> tuple[View, LocalScaling]:
            maps = local_scaling_of(open_within_region(request).prepare(request.view.index, settings), settings, window)
            if not np.isfinite(maps.c2).any():
                raise ValueError("The image is too flat for c1 and c2 to be measured anywhere.")
            return request.view, maps

        remark = "Added a map of c2, and one of c1 hidden under it. Darker is more multifractal."
        self._start(picture, "maps", work, "Mapping c1 and c2…", remark)

    def measure_bands(self) -> None:
        picture = self._session.current()
        run = picture.run
        if run is None or run.result is None:
            raise ValueError("Click Segment first: c1 and c2 are measured in each of its classes.")
        result, legend = run.result, self._session.legend(run.n_classes)

        def work(task: Task) -> list[Row]:
            return tabulate_bands(run.view.open(), run.view.index, result, legend, progress=task.check)

        self._start(picture, "bands", work, "Measuring each band…", "Measured c1 and c2 in each band.")

    def _mark_stale(self, picture: Picture, kind: str) -> None:
        """Those that follow stay on screen for the moment that it takes to replace them, unless the image is hidden."""
        if kind not in _FOLLOWING or picture is not self._session.picture:
            picture.measured.pop(kind, None)
        if picture is self._session.picture:
            self._workers[kind].cancel()

    def _start(self, picture: Picture, kind: str, work: Callable[[Task], Any], doing: str, remark: str) -> None:
        def done(measurement: Any) -> None:
            self._store(picture, kind, measurement)
            self._session.say(remark)

        self._session.say(doing)
        self._workers[kind].replace(work, done)

    def _store(self, picture: Picture, kind: str, measurement: Any) -> None:
        picture.measured[kind] = measurement
        self._session.changed.emit()

    def _set_object_edits(self, picture: Picture, edits: tuple[ObjectEdit, ...]) -> None:
        if picture.reviewed:
            self._session.reviewer.save_object_edits(picture, edits)
        picture.object_edits = edits
        self._session.saver.note_change()
        self.update(("objects",))

    def measuring_settings(self, picture: Picture, image: Image) -> Settings:
        """Return the settings that measured the result, so that other numbers of it agree with those."""
        if picture.reviewed:
            return apply_scaling_range(picture.reviewed.job.settings, picture.reviewed.job.scaling_range, image)
        return picture.run.result.settings if picture.run and picture.run.result else self._session.settings

    def _plan_classes(self, picture: Picture) -> Callable[[Task], ClassNumbers] | None:
        run = picture.run
        if run is None:
            return None
        subject = self.subject(picture, result_only=True)
        known = None if picture.count_edits() or picture.reviewed else run.estimate_at(subject.view.index)

        def work(task: Task) -> ClassNumbers:
            labelled = subject.read()
            estimate = known
            image = subject.open_image() if known is None else None
            if image:
                estimate = estimate_classes(labelled, image, self.measuring_settings(picture, image)).get(())
            return ClassNumbers(tabulate_classes(labelled, {(): estimate} if estimate else {}), estimate)

        return work

    def _plan_score(self, picture: Picture) -> Callable[[Task], Any] | None:
        truth = picture.drawings.get("truth")
        if truth is None or not (picture.run or "labels" in picture.drawings):
            return None
        if truth == picture.drawings.get("labels"):
            raise ValueError("The truth and the labels to score are the same layer.")
        subject = self.subject(picture)
        reader, name, unlabelled = truth.over(subject.view), truth.name, self.unlabelled
        return lambda task: score_drawing(subject.view, subject.read(), reader, name, unlabelled)

    def _plan_objects(self, picture: Picture) -> Callable[[Task], FoundObjects] | None:
        if not self.shows_objects or not (picture.run or "labels" in picture.drawings):
            return None
        subject = self.subject(picture)
        options = self.options_for(self.describe_units()[1])

        def work(task: Task) -> FoundObjects:
            labelled = subject.read()
            steps, unit = labelled.spacing_in(options.unit)
            by_part = find_objects(labelled, subject.open_image(), options)
            tables = ObjectTables(replace(options, unit=unit), *tabulate_objects(labelled, by_part, unit))
            return FoundObjects(subject.view, tables, by_part[()].labels, min(steps))

        return work
