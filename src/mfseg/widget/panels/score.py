"""Draw or pick the truth, and score any Labels layer against it as the brush moves."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from napari.utils.colormaps import CyclicLabelColormap
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QFileDialog, QWidget

from mfseg._jit import Array
from mfseg.baselines.methods import BASELINES
from mfseg.batch.study.objects import spacing_in
from mfseg.batch.study.spectra import whole_image
from mfseg.io.documents.tables import number_text
from mfseg.io.masks.reading import without_smoothing
from mfseg.io.volumes import NoVolume
from mfseg.measure.scores import Score, disagreement, meaning_of_zero, object_row, score, void_value, without_value
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.layers.channels import named_channel_axis
from mfseg.widget.layers.drawings import Drawing, drawing_reader, merged_copies
from mfseg.widget.layers.owned import OwnLayers, role
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.reopening import ROLE as SAVED_LABELS
from mfseg.widget.layers.sparse_truth import drawn_planes, on_planes
from mfseg.widget.panels.controls import Note, button, check_box, debounce, form, narrow, row, stack_up
from mfseg.widget.panels.layer_choice import LayerChoice
from mfseg.widget.panels.scope import VOLUME, ScopePanel
from mfseg.widget.results.table import Table

_UNPAINTED = {"auto": "decide from the drawing", "ignore": "not scored", "background": "background"}
_IN_FORCE = {"ignore": "Unpainted pixels are not scored.", "background": "Unpainted pixels count as background."}
_MAX_SHOWN = 20


class ScorePanel(QWidget):
    truth_wanted = Signal()
    mask_wanted = Signal(object)  # with its file
    baseline_wanted = Signal(str)

    def __init__(self, viewer: Any, scope: ScopePanel, labels: LayerChoice, image_plane: Callable[[], Plane]) -> None:
        super().__init__()
        self._viewer, self._layers, self._scope = viewer, OwnLayers(viewer), scope
        self._image_plane = image_plane
        self.score: Score | None = None
        self.labels, self.unit = labels, "pixel"
        self.draw_button = button("Draw the truth", "Make a truth layer and pick up the brush.", self.truth_wanted.emit)
        self.truth = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Labels | Shapes) and role(layer) in (None, "truth", SAVED_LABELS),
            "The right answer. In a Shapes layer, each colour is a class.",
            "none",
        )
        self.open_button = button("Open a mask…", "Take the truth from a mask file or outlines.", self._open_mask)
        self.unpainted = narrow(QComboBox())
        self.unpainted.setToolTip("What unpainted truth means. If you painted only the object, it is background.")
        for value, text in _UNPAINTED.items():
            self.unpainted.addItem(text, value)
        self.headline, self.summary = Note(), Note("Draw or choose the truth to get Dice.")
        self.headline.setStyleSheet("QLabel { font-weight: bold; }")
        self.table = Table("Each true class with its matching label. HD95 is the 95% Hausdorff distance.")
        self.show_errors = check_box("Show disagreement", "Add a layer that is red where the labels are wrong.", True)
        self.baseline = narrow(QComboBox())
        self.baseline.addItems(list(BASELINES))
        self.baseline.setToolTip("A classical method to compare with. The forest needs scribbles.")
        self.baseline_button = button(
            "Run baseline",
            "Add this method's labels as a layer.",
            lambda: self.baseline_wanted.emit(self.baseline.currentText()),
        )
        stack_up(
            self,
            form({"Truth": self.truth, "Unpainted": self.unpainted}),
            row(self.draw_button, self.open_button),
            row(self.baseline, self.baseline_button),
            self.show_errors,
            self.headline,
            self.table,
            self.summary,
            margin=0,
        )

        self.runner = Runner(self)
        self.runner.message.connect(self._show)
        self.runner.failed.connect(self._fail)
        self.timer = debounce(self, 80, self._update)
        for signal in (self.truth.changed, self.truth.edited, self.labels.changed, self.labels.edited):
            signal.connect(self.schedule)
        scope.chosen.connect(self.schedule)
        self.unpainted.currentIndexChanged.connect(self.schedule)
        self.show_errors.toggled.connect(self.schedule)
        self.truth.changed.connect(self._outline_truth)

    def _open_mask(self) -> None:
        if chosen := QFileDialog.getOpenFileName(self, "Open a mask as the truth")[0]:
            self.mask_wanted.emit(Path(chosen))

    def _outline_truth(self) -> None:
        """Filled, it would hide the result."""
        if isinstance(layer := self.truth.layer, Labels):
            layer.contour, layer.opacity = layer.contour or 2, 1.0

    def schedule(self, *_: Any) -> None:
        if not self.timer.isActive():  # a long stroke is scored while it lasts
            self.timer.start()

    def showEvent(self, event: Any) -> None:
        self.schedule()

    def _update(self) -> None:
        if self.runner.busy:
            self.timer.start()
            return
        truth, labels = self.truth.layer, self.labels.layer
        if truth is None or labels is None:
            self._fail(
                "Draw or choose the truth to get Dice." if truth is None else "Segment, or choose labels to score.",
                False,
            )
            return
        try:
            if isinstance(labels, Shapes):
                raise ValueError("Shapes can be the truth, but not the labels to score.")
            if truth == labels:
                raise ValueError("The truth and the labels to score are the same layer.")
            plane = self._calibrated(self._scored_part(labels))
            read_truth = drawing_reader(truth, plane, self._viewer)
        except ValueError as error:
            self._fail(str(error))
            return
        # A sample's hidden truth must not paint the first result red.
        with_errors = self.show_errors.isChecked() and (
            self.isVisible() or self._layers.get("disagreement") is not None
        )
        unpainted, name = self.unpainted.currentData(), f"“{truth.name}”"
        ours = role(labels) == "labels"
        self.runner.call(lambda: _measure(plane, read_truth, name, unpainted, with_errors, ours))

    def _scored_part(self, labels: Any) -> Plane:
        if self._scope.value == VOLUME:
            with suppress(NoVolume):
                return Plane.volume(labels, self._viewer.dims, named_channel_axis(labels))
        return Plane.in_view(labels, self._viewer.dims, named_channel_axis(labels))

    def _calibrated(self, plane: Plane) -> Plane:
        """napari leaves a file's pixel size out of its layer, and so out of the labels that lie on that."""
        with suppress(ValueError):
            if (image := self._image_plane()).axes == plane.axes and image.shape == plane.shape:
                return replace(plane, layer_geometry=image.layer_geometry)
        return plane

    def _show(self, measured: tuple[Plane, Score, str, Array | None, list[str]]) -> None:
        plane, result, unpainted, wrong, notes = measured
        if plane.layer != self.labels.layer:  # another was chosen meanwhile
            return
        self.score, self.unit, lone = result, _spacing(plane)[1], object_row(result)
        dice = f"Mean Dice {result.mean_dice:.3f}" if lone is None else f"Dice of the object {result.dice[lone]:.3f}"
        self.headline.say(f"{dice}, error {result.error:.2%}")
        self.summary.say("\n".join([_IN_FORCE[unpainted], *notes]), warning=bool(notes))
        distances = [number_text(one, 3) if np.isfinite(one) else "–" for one in result.hausdorff95]
        rows = [
            [str(value or "rest"), f"{dice:.3f}", f"{iou:.3f}", distance, str(match or "–")]
            for value, dice, iou, distance, match in zip(
                result.truth_values[:_MAX_SHOWN], result.dice, result.iou, distances, result.matches, strict=False
            )
        ]
        headings = ["Truth", "Dice", "IoU", f"HD95, {self.unit.replace('pixel', 'px')}", "Label"]
        self.table.fill(headings, rows if lone is None else rows[::-1])
        if wrong is None:
            self._layers.hide_all_but(set())
        elif self._layers.was_deleted("disagreement"):
            self._layers.hide_all_but(set())
            self.show_errors.setChecked(False)
        else:
            red = CyclicLabelColormap(colors=["transparent", "#ff2020"])
            record = {"labels": plane.layer.name, "unlabelled": unpainted}
            self._layers.show("disagreement", plane, wrong, record, name="disagreement", colormap=red, opacity=0.7)

    def _fail(self, text: str, warning: bool = True) -> None:
        self.score = None
        self.headline.say("")
        self.summary.say(text, warning)
        self.table.fill([], [])
        self._layers.hide_all_but(set())


def _spacing(plane: Plane) -> tuple[tuple[float, ...], str]:
    return spacing_in(whole_image(plane.shape, plane.own_geometry()))


def _measure(
    plane: Plane, drawing: Drawing, name: str, unpainted: str, with_errors: bool, ours: bool
) -> tuple[Plane, Score, str, Array | None, list[str]]:
    labels, drawn = merged_copies(np.array((plane.volumes or plane.source).read(plane.index)), -1), drawing.read()
    notes = [drawing.note] if drawing.note else []
    truth = without_smoothing(np.array(np.ma.filled(drawn, 0))[..., None], name, notes.append)[..., 0]
    if (void := void_value(truth)) is not None:
        notes.append(f"{void} is taken as void and not scored. If it is a class, paint it with a lower label.")
        truth = without_value(truth, void)
    if not (truth > 0).any():
        raise ValueError("The truth is empty. Paint each class with a label of its own, or paint only the object.")
    unpainted = meaning_of_zero(truth, unpainted)
    if plane.volumes and unpainted == "background" and (planes := drawn_planes(truth > 0)):
        notes.append(f"Only the {sum(map(np.count_nonzero, planes))} plane(s) that you drew on are scored.")
        drawn = np.ma.masked_array(drawn, ~on_planes(planes))
    if ours and (left_out := (labels == 0) & (truth >= (unpainted == "ignore"))).any():
        notes.append(f"The {left_out.mean():.1%} of the image that the run left out is not scored.")
        truth = np.where(left_out, -1, truth.astype(np.int64))
    if np.ma.is_masked(drawn):
        truth = np.where(np.ma.getmaskarray(drawn), -1, truth.astype(np.int64))
    result = score(labels, truth, unlabelled=unpainted, spacing=_spacing(plane)[0])
    result.hausdorff95  # noqa: B018 (it is worked out on first use, which must not be on the GUI thread)
    wrong = disagreement(labels, truth, result).astype(np.uint8) if with_errors else None
    return plane, result, unpainted, wrong, notes
