"""Which axis, or which other layers, hold the image's channels."""

from __future__ import annotations

from typing import Any

from qtpy.QtCore import QSignalBlocker, Signal
from qtpy.QtWidgets import QComboBox, QWidget

from mfseg.widget.layers.channels import fellow_channels, named_channel_axis
from mfseg.widget.layers.world import axis_names, shape_of
from mfseg.widget.panels.controls import check_box, narrow, stack_up


class ChannelAxisPanel(QWidget):
    """Shows only the choices that the image allows, set as its file or napari suggests."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._layer: Any = None
        self._fellows: list[Any] = []
        self._choices: dict[Any, tuple[int | None, bool]] = {}  # by unique_id, for when the user comes back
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
        axis = None if layer is None else self._choice_for(layer)[0]
        self._picked = axis is not None
        with QSignalBlocker(self.axis), QSignalBlocker(self.on_axis):
            self.axis.clear()
            if layer is not None:
                described = enumerate(zip(axis_names(layer), shape_of(layer), strict=True))
                self.axis.addItems([f"Axis {name or at}: {size} channels" for at, (name, size) in described])
            self.axis.setCurrentIndex(axis or 0)
            self.on_axis.setChecked(axis is not None)
        self._find_fellows()

    def remember(self, layer: Any, axis: int | None, joined: bool) -> None:
        self._choices[layer.unique_id] = axis if _has_extra_axis(layer) else None, joined
        if layer == self._layer:
            self.show_layer(self._layer)
            self.changed.emit()

    def chosen(self, layer: Any) -> tuple[int | None, list[Any]]:
        """The channel axis of `layer`, and the layers that are its channels."""
        if layer != self._layer:
            axis, joined = self._choice_for(layer)
        else:
            axis = self._axis() if self.on_axis.isChecked() and _has_extra_axis(layer) else None
            joined = self.in_layers.isChecked()
        return axis, fellow_channels(layer, self._viewer.layers)[0] if joined and axis is None else []

    def _choice_for(self, layer: Any) -> tuple[int | None, bool]:
        """The user's last, or else what the file or napari suggests."""
        if layer.unique_id in self._choices:
            return self._choices[layer.unique_id]
        return named_channel_axis(layer), fellow_channels(layer, self._viewer.layers)[1]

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
        fellows = fellow_channels(self._layer, layers)[0] if self._layer in layers else []
        if fellows != self._fellows or not fellows:
            self._fellows = fellows
            self.in_layers.setText(f"Use {len(fellows)} layers as channels")
            with QSignalBlocker(self.in_layers):
                self.in_layers.setChecked(bool(fellows) and self._choice_for(self._layer)[1])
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
        if self._layer is not None:
            self._choices[self._layer.unique_id] = self.chosen(self._layer)[0], self.in_layers.isChecked()
        self._show_choices()
        self.changed.emit()


def _has_extra_axis(layer: Any) -> bool:
    return bool(layer.ndim > 2 and not layer.rgb)
