"""A drop-down list of layers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from mfseg.widget.panels.controls import narrow, stack_up


class LayerChoice(QWidget):
    """Chooses a layer by identity, so that renaming or reordering layers never changes the choice."""

    changed = Signal()
    edited = Signal()  # the chosen layer's contents may have changed

    def __init__(self, viewer: Any, accepts: Callable[[Any], bool], tip: str, nothing: str | None = None) -> None:
        super().__init__()
        self.box = ComboBox()
        self.setToolTip(tip)
        stack_up(self, narrow(self.box.native), margin=0)
        self._viewer, self._accepts, self._nothing = viewer, accepts, nothing
        self.layers: list[Any] = []
        self.layer: Any = None
        for event in ("inserted", "removed", "moved", "renamed"):
            getattr(viewer.layers.events, event).connect(self.refresh)
        self.box.changed.connect(lambda index: self.choose(self.layers[index]))
        self.refresh()

    def refresh(self, event: Any = None) -> None:
        self.layers = [None] * (self._nothing is not None) + [one for one in self._viewer.layers if self._accepts(one)]
        names = [f"({self._nothing})" if layer is None else layer.name for layer in self.layers]
        with self.box.changed.blocked():
            self.box.choices = ()  # magicgui keeps the order of the names that it has
            self.box.choices = [(name, index) for index, name in enumerate(names)]
        top = self.layers[-1] if self.layers and self._nothing is None else None
        self.choose(self.layer if self.layer in self.layers else top)

    def choose(self, layer: Any) -> None:
        if layer in self.layers:
            with self.box.changed.blocked():
                self.box.value = self.layers.index(layer)
        if layer == self.layer:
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


class ChoiceByImage:
    """Makes a list of layers remember its choice for each image, so that none is used with another's."""

    def __init__(self, image: LayerChoice, choice: LayerChoice) -> None:
        self._image, self._choice = image, choice
        self._chosen: dict[Any, Any] = {}  # the unique_id of a layer, by that of its image
        image.changed.connect(self._follow)
        choice.changed.connect(self._remember)

    def of(self, image: Any) -> Any:
        wanted = self._chosen.get(getattr(image, "unique_id", None))
        return next((one for one in self._choice.layers if one is not None and one.unique_id == wanted), None)

    def assign(self, image: Any, layer: Any) -> None:
        self._chosen[getattr(image, "unique_id", None)] = getattr(layer, "unique_id", None)
        if image == self._image.layer:
            self._choice.choose(layer)

    def _follow(self) -> None:
        self._choice.choose(self.of(self._image.layer))

    def _remember(self) -> None:
        self.assign(self._image.layer, self._choice.layer)
