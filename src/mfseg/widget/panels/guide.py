"""Guidance: scribbles, a region, and classes fitted elsewhere."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from napari.layers import Labels, Shapes
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog, QWidget

from mfseg.io.documents.classes import load_classes
from mfseg.models.transfer.classes import wants_weights
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.widget.layers.owned import role
from mfseg.widget.layers.reopening import ROLE as SAVED_LABELS
from mfseg.widget.panels.controls import Note, button, form, row, stack_up
from mfseg.widget.panels.layer_choice import LayerChoice
from mfseg.widget.panels.weights import Weights


class GuidePanel(QWidget):
    changed = Signal()
    drawn = Signal()
    scribbles_wanted = Signal()
    classes_loaded = Signal(object)  # with their Legend

    def __init__(self, viewer: Any, weights: Weights) -> None:
        super().__init__()
        self._weights = weights
        # Neither list offers a truth layer or picks a layer by itself: the truth must never guide a run.
        self.scribbles = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Labels) and role(layer) in (None, "scribbles", SAVED_LABELS),
            "Strokes that fix pixels and teach the classes. Label 1 is class 1, and so on.",
            "none",
        )
        self.region = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Labels | Shapes) and role(layer) in (None, SAVED_LABELS),
            "Segment only where this Shapes or Labels layer is drawn.",
            "whole image",
        )
        self.draw_button = button(
            "Start new scribbles",
            "Paint this image afresh, on a new layer. The old scribbles stay in theirs.",
            self.scribbles_wanted.emit,
        )
        self.classes: Classes | None = None
        self.load_button = button("Apply saved classes…", "Use classes fitted to another image, unchanged.", self._load)
        self.forget_button = button("Fit afresh", "Stop using the saved classes.", lambda: self._use(None, ""))
        self.forget_button.setEnabled(False)
        self.classes_note = Note()
        stack_up(
            self,
            form({"Scribbles": self.scribbles, "Region": self.region}),
            self.draw_button,
            row(self.load_button, self.forget_button),
            self.classes_note,
            margin=0,
        )
        for choice in (self.scribbles, self.region):
            choice.changed.connect(self.changed)
            choice.edited.connect(self.drawn)

    def _load(self) -> None:
        name = QFileDialog.getOpenFileName(self, "Apply saved classes", "", "Fitted classes (*.json)")[0]
        if not name:
            return
        try:
            classes = load_classes(name)
        except ValueError as error:
            self.classes_note.warn(str(error))
            return
        self.classes_loaded.emit(Legend(classes.names, classes.colours))
        note = f"Applying the {classes.n_classes} classes in {Path(name).name}. They fix K, the model and the scales."
        self._weights.before(wants_weights(classes), lambda: self._use(classes, note))

    def _use(self, classes: Classes | None, note: str) -> None:
        self.classes = classes
        self.classes_note.say(note)
        self.forget_button.setEnabled(classes is not None)
        self.changed.emit()
