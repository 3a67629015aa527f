"""A result as the user now sees it, hand edits included, in the form in which it is saved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.batch.reporting import batch_section
from mfseg.image.geometry import CHANNEL, TIME
from mfseg.io.documents.tables import Row, plane_rows, with_names
from mfseg.io.outputs import make_record, write_image, write_volume
from mfseg.report.page import section_of, write_report
from mfseg.sampling.legend import Legend
from mfseg.widget.jobs.messages import Finished, StackProgress
from mfseg.widget.layers import world


@dataclass(frozen=True)
class EditedResult:
    """Made on the GUI thread; its methods are for a worker."""

    run: Finished | StackProgress
    computed: Array
    labels: Array
    placement: dict[str, Any]
    image_name: str
    legend: Legend

    @classmethod
    def of(cls, run: Finished | StackProgress, layer: Any, legend: Legend) -> EditedResult:
        """`layer` shows the labels of `run`, or is None."""
        plane = run.request.plane
        labels = computed = run.result.labels if isinstance(run, Finished) else run.batch.labels
        if layer is not None:
            shown = np.asarray(layer.data)
            if shown.size != computed.size * (plane.source.n_channels if "C" in plane.axes else 1):
                raise ValueError(f"The layer “{layer.name}” no longer has the shape of the result. Segment again.")
            labels = plane.extract(shown, computed)
            if labels.min() < 0 or labels.max() > 255:
                raise ValueError(f"The layer “{layer.name}” holds labels outside 0 to 255, which cannot be saved.")
        placement = world.as_json(plane.placement(computed.ndim > len(plane.shape)))
        return cls(run, computed, labels.astype(np.uint8), placement, plane.layer.name, legend)

    @property
    def n_edited(self) -> int:
        return int(np.count_nonzero(self.labels != self.computed))

    def _record(self, **details: Any) -> dict[str, Any]:
        run = self.run
        return make_record(
            run.settings,
            run.geometry,
            run.result if isinstance(run, Finished) else run.batch,
            model=run.classes.model,
            source=self.image_name,
            edited_pixels=self.n_edited,
            **vars(self.legend),
            **details,
        )

    def write_labels(self, path: Path, overwrite: bool) -> None:
        """With the layer's order of axes, unless the file could then not say which are rows and columns."""
        plane = self.run.request.plane
        whole = self.labels.ndim > len(plane.shape)
        geometry = plane.layer_geometry.starting_at((plane.origin * (not whole)).tolist())
        axes = plane.source.label_axes[-self.labels.ndim :]
        order = sorted(axes)
        if (
            plane.volumes
            or geometry.on_map
            or geometry.orientation != 1
            or any(geometry.axes[at].kind in (TIME, CHANNEL) for at in order[-2:])
        ):
            order = axes
        shape = [
            size if whole or letter != "Z" else 1 for size, letter in zip(plane.full_shape, plane.axes, strict=True)
        ]
        record = self._record(layer={"shape": shape, "axes": order, **self.placement})
        labels = self.labels.transpose([axes.index(axis) for axis in order])
        (write_volume if plane.volumes else write_image)(path, labels, geometry.take(order), record, overwrite)

    def write_probabilities(self, path: Path, overwrite: bool) -> None:
        """A pixel that was painted by hand is certain of its class."""
        assert isinstance(self.run, Finished)
        plane, probabilities = self.run.request.plane, self.run.result.probabilities.copy()
        edited = self.labels != self.computed
        probabilities[:, edited] = np.arange(1, len(probabilities) + 1)[:, None] == self.labels[edited]
        write = write_volume if plane.volumes else write_image
        write(path, probabilities, plane.own_geometry(), self._record(), overwrite)

    def write_report(self, path: Path, overwrite: bool) -> None:
        """Of the labels as they were computed, since every number in it describes those."""
        run, name = self.run, self.image_name
        plane, classes = run.request.plane, run.classes.named(**vars(self.legend))
        notes = [f"It leaves out {self.n_edited:,} pixels that were painted afterwards."] * (self.n_edited > 0)
        if isinstance(run, Finished):
            notes = list(filter(None, [run.result.reason, run.request.describe(), *notes]))
            fit, applied = (run.result, classes, run.settings), run.request.classes is not None
            section = section_of(name, plane.read(), self.computed, *fit, run.geometry, notes, applied)
        else:
            rows, batch = replace(self, labels=self.computed).class_rows(), replace(run.batch, classes=classes)
            section = batch_section(name, plane.readable(), batch, rows, run.settings, notes, True)
        write_report(path, name, [section], overwrite)

    def class_rows(self) -> list[Row]:
        """Areas count the edits. c1 and c2 are those of the fit, so a class that was added by hand has none."""
        run, rows = self.run, []
        estimates = {run.request.plane.index: run.result} if isinstance(run, Finished) else run.batch.estimates
        for index, estimate in estimates.items():
            labels = self.labels if isinstance(run, Finished) else self.labels[index]
            area = np.bincount(labels.ravel(), minlength=len(estimate.area) + 1)[1:]
            rows += plane_rows({index: replace(estimate, area=area)}, run.geometry, len(run.request.plane.shape))
        return [{"image": self.image_name, **row} for row in with_names(rows, self.legend)]
