"""Which axis, or which other layers, hold the image's channels."""

from __future__ import annotations

from typing import Any

from qtpy.QtCore import QSignalBlocker, Signal
from qtpy.QtWidgets import QComboBox, QWidget

from mfseg.widget.channels import fellow_channels, named_channel_axis
from mfseg.widget.parts import check_box, narrow, stack_up
from mfseg.widget.world import axis_names, shape_of


class ChannelsPanel(QWidget):
    """Shows only the choices that the image allows, set as its file or napari suggests."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._layer: Any = None
        self._fellows: list[Any] = []
        self._picked = False  # whether the axis is the user's or the file's choice, and not a guess
        self.on_axis = check_box(
            "The extra axis holds channels",
            "Use the bands or colours along the image's slider together, instead of only the plane in view.",
        )
        self.axis = narrow(QComboBox())
        self.axis.setToolTip("The axis that holds the channels.")
        self.in_layers = check_box("", "Use the image layers that have this one's size and place as its channels.")
        stack_up(self, self.on_axis, self.axis, self.in_layers, margin=0)
        for box in (self.on_axis, self.in_layers):
            box.toggled.connect(self._on_change)
        self.axis.currentIndexChanged.connect(self._on_pick)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
            event.connect(self._find_fellows)
        self.show_layer(None)

    def show_layer(self, layer: Any) -> None:
        self._layer, self._fellows = layer, []
        named = None if layer is None else named_channel_axis(layer)
        self._picked = named is not None
        with QSignalBlocker(self.axis), QSignalBlocker(self.on_axis):
            self.axis.clear()
            if layer is not None:
                described = enumerate(zip(axis_names(layer), shape_of(layer), strict=True))
                self.axis.addItems([f"Axis {name or at}: {size} channels" for at, (name, size) in described])
            self.axis.setCurrentIndex(named or 0)
            self.on_axis.setChecked(named is not None)
        self._find_fellows()

    def chosen(self, layer: Any) -> tuple[int | None, list[Any]]:
        """The channel axis of `layer`, and the layers that are its channels."""
        if layer is not self._layer:
            return None, []
        if self.on_axis.isChecked() and _has_extra_axis(layer):
            return self._axis(), []
        return None, fellow_channels(layer, self._viewer.layers)[0] if self.in_layers.isChecked() else []

    def _axis(self) -> int:
        """Unless one is picked, the shortest that is not displayed."""
        layer, dims = self._layer, self._viewer.dims
        if self._picked and self.axis.currentIndex() < layer.ndim:
            return self.axis.currentIndex()
        skipped, shape = dims.ndim - layer.ndim, shape_of(layer)
        hidden = [axis - skipped for axis in dims.order if axis >= skipped][:-2] or [0]
        guess = min(sorted(hidden, reverse=True), key=lambda axis: (shape[axis] == 1, shape[axis]))
        with QSignalBlocker(self.axis):
            self.axis.setCurrentIndex(guess)
        return int(guess)

    def _find_fellows(self, event: Any = None) -> None:
        layers = self._viewer.layers
        fellows, split = fellow_channels(self._layer, layers) if self._layer in layers else ([], False)
        if fellows != self._fellows or not fellows:
            self._fellows = fellows
            self.in_layers.setText(f"Use {len(fellows)} layers as channels")
            with QSignalBlocker(self.in_layers):
                self.in_layers.setChecked(split)
        self._show_choices()

    def _show_choices(self) -> None:
        extra = self._layer is not None and _has_extra_axis(self._layer)
        on_axis = extra and self.on_axis.isChecked()
        self.on_axis.setVisible(extra)
        self.axis.setVisible(on_axis and self._layer.ndim > 3)
        self.in_layers.setVisible(len(self._fellows) > 1 and not on_axis)
        self.setHidden(not extra and len(self._fellows) < 2)

    def _on_pick(self) -> None:
        self._picked = True
        self._on_change()

    def _on_change(self, *_: Any) -> None:
        self._show_choices()
        self.changed.emit()


def _has_extra_axis(layer: Any) -> bool:
    return bool(layer.ndim > 2 and not layer.rgb)
