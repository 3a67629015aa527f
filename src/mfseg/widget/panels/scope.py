"""What Segment takes of a stack: the plane in view, each plane, or the volume."""

from __future__ import annotations

from functools import partial
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from mfseg.widget.panels.controls import row, stack_up, toggle

PLANE, EACH_PLANE, VOLUME = "This plane", "Each plane", "Volume"
PRESET = "mfseg_scope"  # in a sample's metadata
_TIPS = {
    PLANE: "Segment only the plane in view.",
    EACH_PLANE: "Segment every plane on its own, with the classes on screen, or shared ones if there are none.",
    VOLUME: "Segment the stack as one 3-D image. The spacing comes from the layer's scale.",
}


class ScopePanel(QWidget):
    """Shown only for stacks. Each image keeps its own choice."""

    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.buttons = {name: toggle(name, tip) for name, tip in _TIPS.items()}
        for name, one in self.buttons.items():
            one.clicked.connect(partial(self._on_click, name))
        stack_up(self, row(*self.buttons.values()), margin=0)
        self.value, self._image = PLANE, None
        self._choices: dict[Any, str] = {}  # by unique_id
        self.hide()

    def offer(self, layer: Any, no_volume: str, in_3d: bool) -> None:
        """`layer` is None unless it is a stack. `no_volume` says why it is not a volume, if it is not."""
        self._image = None if layer is None else layer.unique_id
        if layer is not None and not no_volume and (in_3d or layer.metadata.get(PRESET) == VOLUME):
            self._choices.setdefault(self._image, VOLUME)
        wanted = self._choices.get(self._image, PLANE)
        self.buttons[VOLUME].setEnabled(not no_volume)
        self.buttons[VOLUME].setToolTip(no_volume or _TIPS[VOLUME])
        self._show(PLANE if wanted == VOLUME and no_volume else wanted)
        self.setVisible(layer is not None)

    def is_volume(self, layer: Any) -> bool:
        return self._choices.get(layer.unique_id) == VOLUME

    def remember_volume(self, layer: Any) -> None:
        self._choices[layer.unique_id] = VOLUME
        if layer.unique_id == self._image and self.buttons[VOLUME].isEnabled():
            self._show(VOLUME)

    def _show(self, value: str) -> None:
        self.value = value
        for name, one in self.buttons.items():
            one.setChecked(name == value)

    def _on_click(self, name: str, *_: Any) -> None:
        if self._image is not None:
            self._choices[self._image] = name
        self._show(name if self._image else PLANE)
        self.chosen.emit(self.value)
