"""A drop-down list of layers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QSignalBlocker, Signal
from qtpy.QtWidgets import QComboBox

from mfseg.widget.panels.controls import narrow


class LayerChoice(QComboBox):
    """Chooses a layer by identity, so that renaming or reordering layers never changes the choice."""

    changed = Signal()
    edited = Signal()  # the chosen layer's contents may have changed

    def __init__(self, viewer: Any, accepts: Callable[[Any], bool], tip: str, nothing: str | None = None) -> None:
        super().__init__()
        narrow(self)
        self.setToolTip(tip)
        self._viewer, self._accepts, self._nothing = viewer, accepts, nothing
        self._layers: list[Any] = []
        self.layer: Any = None
        for event in ("inserted", "removed", "moved", "renamed"):
            getattr(viewer.layers.events, event).connect(self.refresh)
        self.currentIndexChanged.connect(lambda index: self.choose(self._layers[index]))
        self.refresh()

    def refresh(self, event: Any = None) -> None:
        self._layers = [None] * (self._nothing is not None) + [one for one in self._viewer.layers if self._accepts(one)]
        with QSignalBlocker(self):
            self.clear()
            self.addItems([str(self._nothing) if layer is None else layer.name for layer in self._layers])
        self.choose(self.layer if self.layer in self._layers else next(iter(self._layers), None))

    def choose(self, layer: Any) -> None:
        with QSignalBlocker(self):
            self.setCurrentIndex(self._layers.index(layer) if layer in self._layers else -1)
        if layer is self.layer:
            return
        for name in ("paint", "data", "set_data"):  # undo emits only the last
            if self.layer is not None and hasattr(self.layer.events, name):
                getattr(self.layer.events, name).disconnect(self._on_edit)
            if layer is not None and hasattr(layer.events, name):
                getattr(layer.events, name).connect(self._on_edit)
        self.layer = layer
        self.changed.emit()

    def _on_edit(self, event: Any) -> None:
        self.edited.emit()
