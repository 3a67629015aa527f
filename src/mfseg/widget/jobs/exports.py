"""A result as the user now sees it, hand edits included, in the form in which it is saved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from mfseg._jit import Array
from mfseg.batch.reporting import batch_section
from mfseg.batch.study.labelled import class_table
from mfseg.image.geometry import CHANNEL, TIME
from mfseg.io.documents.tables import Row, plane_rows, with_names
from mfseg.io.outputs import make_record, write_image, write_volume
from mfseg.report.page import section_of, write_report
from mfseg.sampling.legend import Legend
from mfseg.settings import Settings
from mfseg.widget.jobs.messages import Finished, StackProgress
from mfseg.widget.layers import world
from mfseg.widget.layers.labelled import LabelledPlane, on_all_planes
from mfseg.widget.layers.planes import Plane


def write_labels(
    plane: Plane, labels: Array, placement: dict[str, Any], record: dict[str, Any], path: Path, overwrite: bool
) -> None:
    """With the layer's order of axes, unless the file could then not say which are rows and columns."""
    whole = labels.ndim > len(plane.shape)
    geometry = plane.layer_geometry.starting_at((plane.origin * (not whole)).tolist())
    axes = plane.source.label_axes[-labels.ndim :]
    order = sorted(axes)
    unusual = any(geometry.axes[at].kind in (TIME, CHANNEL) for at in order[-2:])
    if plane.volumes or geometry.on_map or geometry.orientation != 1 or unusual:
        order = axes
    shape = [size if whole or letter != "Z" else 1 for size, letter in zip(plane.full_shape, plane.axes, strict=True)]
    record = {**record, "layer": {"shape": shape, "axes": order, **placement}}
    labels = labels.transpose([axes.index(axis) for axis in order])
    (write_volume if plane.volumes else write_image)(path, labels, geometry.take(order), record, overwrite)


def _as_bytes(labels: Array, name: str) -> Array:
    if labels.min() < 0 or labels.max() > 255:
        raise ValueError(f"The layer “{name}” holds labels outside 0 to 255, which cannot be saved.")
    return labels.astype(np.uint8)


@dataclass(frozen=True)
class LayerLabels:
    """Labels that no run here made, such as those of a file. Made on the GUI thread; its methods are for a worker."""

    layer: LabelledPlane
    labels: Array
    placement: dict[str, Any]

    @classmethod
    def of(cls, layer: Any, labelled: LabelledPlane) -> LayerLabels:
        plane, whole = labelled.plane, on_all_planes(layer, labelled.plane)
        labels = _as_bytes(labelled.drawing() if whole is None else whole, layer.name)
        return cls(labelled, labels, world.as_json(plane.placement(labels.ndim > len(plane.shape))))

    def write_labels(self, path: Path, overwrite: bool) -> None:
        plane = self.layer.plane
        record = make_record(None, plane.geometry(), source=plane.layer.name, **vars(self.layer.legend))
        write_labels(plane, self.labels, self.placement, record, path, overwrite)

    def class_rows(self, settings: Settings) -> list[Row]:
        plane = self.layer.plane
        labelled = replace(self.layer.read(), geometry=plane.geometry())
        if self.labels.ndim > len(plane.shape):
            labelled = replace(labelled, labels=self.labels)
        has_image = isinstance(plane.layer, Image) and labelled.labels.shape == plane.stack_shape
        source = replace(plane.readable(), data_geometry=None) if has_image else None
        rows = class_table(
            labelled, replace(plane.volumes, source=source) if plane.volumes and source else source, settings
        )
        return [{"image": plane.layer.name, **row} for row in rows]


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
            labels = _as_bytes(plane.extract(shown, computed), layer.name)
        placement = world.as_json(plane.placement(computed.ndim > len(plane.shape)))
        return cls(run, computed, labels, placement, plane.layer.name, legend)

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
        write_labels(self.run.request.plane, self.labels, self.placement, self._record(), path, overwrite)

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
            stack = np.broadcast_to(labels, (*(at + 1 for at in index), *labels.shape))
            rows += plane_rows({index: replace(estimate, area=area)}, run.geometry, labels.ndim, stack)
        return [{"image": self.image_name, **row} for row in with_names(rows, self.legend)]
