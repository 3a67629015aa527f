"""An open image, with all that the user has drawn on it and all that has been computed for it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mfseg._jit import Array
from mfseg.api.files import Job
from mfseg.api.spot_checks import SpotCheck
from mfseg.io.source import Index
from mfseg.measure.edits import ObjectEdit
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.session.runs import Run, Suggestion
from mfseg.session.viewing import Channels, Drawing, Source, View
from mfseg.settings import Settings

Role = Literal["scribbles", "truth", "region", "labels"]
Scope = Literal["plane", "each plane", "volume"]
UNEDITED = -1


@dataclass(frozen=True)
class Status:
    text: str = ""
    is_warning: bool = False


@dataclass
class Reviewed:
    """What the study holds of an image that is under review."""

    name: str
    revision: int
    job: Job  # that segments it under scribbles
    saved: Run | None  # its labels in the study
    scribbles: Array | None  # those of its saved correction
    may_have_hand_edits: bool  # whether a saved correction has still to be searched for them


@dataclass(eq=False)
class Picture:
    source: Source
    scope: Scope = "plane"
    channels: Channels = None
    # "labels" stands in for the picture's own result, in what is scored, measured and exported.
    drawings: dict[Role, Drawing] = field(default_factory=dict)
    is_painted: bool = False  # whether its scribbles hold a stroke
    is_worked_on: bool = False  # whether the user has drawn anything on it
    teaches: bool = True  # False if the user has dropped it from the painted images
    legend: Legend = field(default_factory=lambda: Legend().filled(len(PALETTE)))
    adopted: Settings | None = None  # the suggestion that the user picked
    suggestions: list[Suggestion] = field(default_factory=list)
    run: Run | None = None
    # The label that the user has painted on each pixel of a result, or UNEDITED, by the view's layout and index.
    edits: dict[tuple[str, Index], Array] = field(default_factory=dict)
    object_edits: tuple[ObjectEdit, ...] = ()
    spot_check: tuple[View, SpotCheck] | None = None
    measured: dict[str, Any] = field(default_factory=dict)  # by kind; see `Measurer`
    status: Status = field(default_factory=lambda: Status("Ready. Click Segment, or paint."))
    reviewed: Reviewed | None = None

    def view(self) -> View:
        """Return what Segment would take now."""
        return self.source.view(self.scope == "volume", self.channels)

    def result_view(self) -> View | None:
        """Return the part of the result to measure: that in view if the result has all planes, or else its only one."""
        if self.run is None:
            return None
        if not self.run.covers_stack:
            return self.run.view
        view = self.view()
        return view if view.layout == self.run.view.layout else self.run.view

    def labels(self) -> Array | None:
        """Return the labels of the result with the user's edits. They are the run's own array if there are none."""
        if self.run is None:
            return None
        labels = self.run.labels
        for index, edits in self._edits_of(self.run).items():
            labels = labels.copy() if labels is self.run.labels else labels
            part = labels[index] if self.run.covers_stack else labels
            np.copyto(part, edits, where=edits != UNEDITED, casting="unsafe")
        return labels

    def count_edits(self) -> int:
        edits = self._edits_of(self.run).values() if self.run else ()
        return sum(int(np.count_nonzero(part != UNEDITED)) for part in edits)

    def record_edits(self, shown: Array) -> None:
        """Take every pixel at which these labels differ from the run's as painted by hand."""
        assert self.run is not None
        for index in self.run.indices():
            part = shown[index] if self.run.covers_stack else shown
            is_edited = part != self.run.labels_at(index)
            self.edits.pop((self.run.view.layout, index), None)
            if is_edited.any():
                self.edits[self.run.view.layout, index] = np.where(is_edited, part.astype(np.int16), UNEDITED)

    def recalibrate(self) -> None:
        if self.run:
            self.run = replace(self.run, view=self.run.view.recalibrated())

    def name_output(self, what: str) -> str:
        """Return a path such as "steel_03_labels", beside the image's file if it has one."""
        safe = "".join("_" if letter in '\\/:*?"<>|' or letter < " " else letter for letter in self.source.name)
        name = f"{safe.strip('. ')[:120]}_{what}"
        path: Path | None = self.source.path
        return str(path.parent / name) if path else name

    def _edits_of(self, run: Run) -> dict[Index, Array]:
        return {
            index: edits
            for (layout, index), edits in self.edits.items()
            if layout == run.view.layout
            and edits.shape == run.view.shape
            and (run.covers_stack or index == run.view.index)
        }
