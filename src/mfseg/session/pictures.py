"""An open image, with all that the user has drawn on it and all that has been computed for it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from mfseg._jit import Array
from mfseg.api.images import Image
from mfseg.api.labelled import Labelled, LabelledImages
from mfseg.api.spot_checks import SpotCheck
from mfseg.image.geometry import Geometry
from mfseg.image.prepared import PreparedImage
from mfseg.io.source import Index
from mfseg.measure.edits import ObjectEdit
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.sampling.results import Estimate, Result
from mfseg.session.measuring import Measurements
from mfseg.session.runs import Run
from mfseg.session.viewing import Channels, Drawing, Source, View, open_view
from mfseg.settings import Settings

if TYPE_CHECKING:
    from mfseg.session.drafts import Reviewed
    from mfseg.session.suggesting import Suggestion

Role = Literal["scribbles", "truth", "region", "labels"]
"""What a drawing is for. Its "labels" stand in for a picture's own result, in what is scored, measured and exported."""
Scope = Literal["plane", "each plane", "volume"]
Edits = dict[tuple[str, Index], Array]
"""The label that the user has painted on each pixel of a result, or `UNEDITED`, by the view's layout and index."""
UNEDITED = -1
DEFAULT_LEGEND = Legend().filled(len(PALETTE))


@dataclass(frozen=True)
class Status:
    """What the status line says."""

    text: str
    is_warning: bool = False


@dataclass(frozen=True)
class Subject:
    """The labels of one plane or volume that are scored, measured or exported. The methods are for a worker."""

    view: View
    name: str
    read_values: Callable[[], Array]
    legend: Legend  # empty if the labels are another tool's
    object_edits: tuple[ObjectEdit, ...]  # of the whole stack

    def read_labels(self) -> Labelled:
        values = self.read_values()
        if not values.any():
            raise ValueError("The labels are empty on this plane. Go to another plane, or click Segment.")
        edits = [replace(edit, index=()) for edit in self.object_edits if edit.index == self.view.index]
        return replace(self.interpret(values, self.view.geometry), object_edits=tuple(edits))

    def interpret(self, values: Array, geometry: Geometry) -> Labelled:
        """Say what the values of these labels, or of their whole stack, mean."""
        if self.legend.names:
            return Labelled.of_segmentation(values, geometry, len(self.view.shape), self.legend)
        return Labelled.of_mask(values.clip(0), geometry, len(self.view.shape))

    def open_image(self) -> Image | None:
        return open_view(self.view) if self.view.has_pixels else None

    def read_as_set(self) -> LabelledImages:
        return LabelledImages.of_one(self.view.title, self.read_labels(), self.open_image())


@dataclass(eq=False)
class Picture:
    """One open image. The session has a list of them, and works on one at a time."""

    source: Source
    scope: Scope = "plane"
    channels: Channels = None
    status: Status = Status("Ready. Click Segment, or paint each class.")
    reviewed: Reviewed | None = None  # only if it is one of the open study's images

    # What the user has made
    drawings: dict[Role, Drawing] = field(default_factory=dict)
    is_painted: bool = False  # whether its scribbles hold a stroke
    is_drawn_on: bool = False  # whether the user has changed any of its drawings
    teaches: bool = True  # False if the user has dropped it from the painted images
    legend: Legend = DEFAULT_LEGEND
    adopted: Settings | None = None  # the suggestion that the user picked
    edits: Edits = field(default_factory=dict)  # replaced and never changed, so that a view notices
    object_edits: tuple[ObjectEdit, ...] = ()
    spot_check: SpotCheck | None = None
    checked_view: View | None = None  # where the points of the spot check lie

    # What has been computed
    finished: Run | None = None  # names and edits are numbered as its classes are, even once it is deleted
    is_result_deleted: bool = False
    preview: Run | None = None
    suggestions: list[Suggestion] = field(default_factory=list)
    suggested_for: PreparedImage | None = None
    measured: Measurements = field(default_factory=Measurements)

    @property
    def run(self) -> Run | None:
        """The labels that are on screen."""
        if self.is_result_deleted:
            return self.preview
        return self.preview or self.finished

    @property
    def result(self) -> Result | None:
        """The result that is on screen, if that is a finished run on one plane or volume."""
        return self.run.result if self.run else None

    @property
    def has_labels(self) -> bool:
        return self.run is not None or "labels" in self.drawings

    def get_known_estimates(self) -> dict[Index, Estimate]:
        """Return the run's own estimates, unless its labels were edited, or a study measures over another range."""
        if self.run is None or self.reviewed or self.count_edits():
            return {}
        return self.run.estimates

    def check_painted(self) -> None:
        """Bring `is_painted` up to date. It is stored, since looking through a large layer takes time."""
        self.is_painted = "scribbles" in self.drawings and not self.drawings["scribbles"].is_empty()

    def make_view(self) -> View:
        """Return what Segment would take now."""
        return self.source.make_view(self.scope == "volume", self.channels)

    def make_subject(self) -> Subject:
        """Return the labels that the user has chosen, or else the result with the user's edits."""
        drawing = self.drawings.get("labels")
        if drawing is None:
            return self.make_result_subject()
        view = self.make_view()
        return Subject(view, drawing.name, drawing.make_reader(view).read, drawing.legend, self.object_edits)

    def make_result_subject(self) -> Subject:
        """Return the result with the user's edits. Of a result for all planes, take the plane in view."""
        run = self.run
        if run is None:
            raise ValueError("There are no labels yet. Click Segment, or choose a layer beside Labels.")
        view = run.view
        if run.covers_stack and self.make_view().layout == view.layout:
            view = self.make_view()
        labels = run.take_part(self.apply_edits(run), view.index)
        legend = self.legend.filled(run.n_classes)
        return Subject(view, f"{self.source.name} labels", lambda: labels, legend, self.object_edits)

    def apply_edits(self, run: Run) -> Array:
        """Return the labels of a run with the user's edits. Without any, they are the run's own array."""
        edits_by_index = self._find_edits(run)
        if not edits_by_index:
            return run.labels
        labels = run.labels.copy()
        for index, edits in edits_by_index.items():
            np.copyto(run.take_part(labels, index), edits, where=edits != UNEDITED, casting="unsafe")
        return labels

    def count_edits(self) -> int:
        """Return how many pixels of the labels on screen were painted by hand."""
        if self.run is None:
            return 0
        return sum(int(np.count_nonzero(edits != UNEDITED)) for edits in self._find_edits(self.run).values())

    def record_edits(self, run: Run, shown: Array) -> None:
        """Take every pixel at which the `shown` labels differ from a run's as painted by hand."""
        earlier = self._find_edits(run)
        edits = dict(self.edits)
        for index in run.list_indices():
            labels = run.take_part(shown, index).astype(np.int16)
            is_edited = labels != run.take_part(run.labels, index)
            is_edited |= labels == earlier.get(index, UNEDITED)  # an edit stays one when a later run agrees with it
            edits.pop((run.view.layout, index), None)
            if is_edited.any():
                edits[run.view.layout, index] = np.where(is_edited, labels, UNEDITED)
        self.edits = edits

    def forget_suggestions(self) -> None:
        self.adopted = None
        self.suggestions = []
        self.suggested_for = None

    def _find_edits(self, run: Run) -> dict[Index, Array]:
        """Return the edits that lie on a run's labels, by the index of their plane."""
        return {
            index: edits
            for (layout, index), edits in self.edits.items()
            if layout == run.view.layout and edits.shape == run.view.shape and index in run.list_indices()
        }


def make_file_name(text: str) -> str:
    """Return a text without the characters that some file systems forbid, and short enough for all of them."""
    return re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", text).strip(". ")[:60]
