"""What all panels share: they call the session's methods, and show its state in `refresh`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QCheckBox, QPushButton, QWidget

from mfseg.session.pictures import Role
from mfseg.widget.layers.handles import layer_of
from mfseg.widget.layers.roles import SAVED, role
from mfseg.widget.panels import controls
from mfseg.widget.panels.controls import Choice, Seen

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

# Neither the scribbles nor the region may be a truth, which must never guide a run.
_ROLES_OFFERED = {
    "scribbles": (None, SAVED, "scribbles"),
    "region": (None, SAVED),
    "truth": (None, SAVED, "truth"),
    "labels": (None, SAVED, "truth"),
}
_NO_LAYER = {"scribbles": "(none)", "region": "(whole image)", "truth": "(none)", "labels": "(the result)"}


class Panel(QWidget):
    """Its controls act only when the user changes them. What the user can put right goes to the status."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self.bench = bench
        self.session = bench.session
        self.seen = Seen()
        self._layer_choices: dict[Role, Choice] = {}

    def refresh(self) -> None:
        picture = self.session.picture
        for purpose, choice in self._layer_choices.items():
            kinds = Labels if purpose == "scribbles" else Labels | Shapes
            layers = [layer for layer in self.bench.viewer.layers if isinstance(layer, kinds)]
            offered = [(layer.name, layer) for layer in layers if role(layer) in _ROLES_OFFERED[purpose]]
            choice.show_items(
                [(_NO_LAYER[purpose], None), *offered], layer_of(picture and picture.drawings.get(purpose))
            )

    def guarded(self, action: Callable[..., Any]) -> Callable[..., None]:
        def act(*arguments: Any) -> None:
            if self.bench.canvas.recheck.isActive():
                self.bench.canvas.find_edits()
            with self.session.reporting():
                action(*arguments)
            self.session.changed.emit()  # so that a refused change is taken back on screen

        return act

    def button(self, text: str, tip: str, action: Callable[[], Any]) -> QPushButton:
        return controls.button(text, tip, self.guarded(action))

    def toggle(self, text: str, tip: str, action: Callable[[bool], Any]) -> QPushButton:
        made = controls.toggle(text, tip)
        made.clicked.connect(lambda: self.guarded(action)(made.isChecked()))
        return made

    def check_box(self, text: str, tip: str, action: Callable[[bool], Any]) -> QCheckBox:
        made = controls.check_box(text, tip)
        made.clicked.connect(lambda: self.guarded(action)(made.isChecked()))
        return made

    def choice(self, tip: str, items: Sequence[tuple[str, Any]], action: Callable[[Any], Any]) -> Choice:
        return Choice(tip, items, self.guarded(action))

    def layer_choice(self, purpose: Role, tip: str) -> Choice:
        """Return a list of the layers that could be the image's scribbles, region, truth or labels."""
        choice = self.choice(tip, [], lambda layer: self.bench.stage.assign(self.session.current(), purpose, layer))
        self._layer_choices[purpose] = choice
        return choice
