"""The image and the settings: the few that matter in view, the rest folded away."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from magicgui.widgets import ComboBox, FloatSpinBox, SpinBox
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QLabel, QWidget
from superqt import QRangeSlider

from mfseg.settings import MODELS, OUTLINES, Settings, coarsest_scale, help_text, is_auto, limits
from mfseg.widget.layer_choice import LayerChoice
from mfseg.widget.layers import role
from mfseg.widget.panels.channels import ChannelsPanel
from mfseg.widget.parts import button, form, narrow, row, stack_up

_FOLDED = {
    "smoothness": "Smoothness",
    "n_iter": "Iterations",
    "burn_in": "Burn-in",
    "n_chains": "Chains",
    "vanishing_moments": "Wavelet order",
    "integration": "Integration",
    "refresh_every": "Refresh every",
    "seed": "Seed",
}
_OUTLINES = {"auto": "Decide for me", "on": "Yes, such as a lesion", "off": "No, find all alike"}
_STEPS = {"n_iter": 100, "burn_in": 10, "smoothness": 0.25, "integration": 0.5}


def _number_field(name: str) -> Any:
    low, high = limits(name)
    default = getattr(Settings, name)
    kind = SpinBox if isinstance(default, int) else FloatSpinBox
    field = kind(value=default, min=low, max=high, step=_STEPS.get(name, 1), tooltip=help_text(name))
    field.native.setKeyboardTracking(False)  # typing "300" must not run 3, then 30
    return field


class SettingsPanel(QWidget):
    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.image = LayerChoice(
            viewer, lambda layer: isinstance(layer, Image) and not role(layer), "The image to segment."
        )
        self.fields = {name: _number_field(name) for name in ("n_classes", *_FOLDED)}
        self.fields["model"] = ComboBox(choices=list(MODELS), tooltip=help_text("model"))
        self.fields["outline"] = ComboBox(  # shown beside the brushes
            choices=[(_OUTLINES[value], value) for value in OUTLINES],
            tooltip="Whether your strokes mark one object, or everything that looks like it.",
        )
        for name, descriptions in (("model", MODELS), ("outline", OUTLINES)):
            box = narrow(self.fields[name].native)
            for index, description in enumerate(descriptions.values()):
                box.setItemData(index, description, Qt.ItemDataRole.ToolTipRole)
        models = self.fields["model"].native
        self.scales: Any = QRangeSlider(Qt.Orientation.Horizontal)
        self.scales.setRange(1, limits("scales")[1] + 1)
        self.scales.setPageStep(1)
        self.scales.setStyleSheet("QRangeSlider { qproperty-barColor: #2f83dc; }")
        self.scale_text = QLabel()
        self.scale_text.setMinimumWidth(64)
        scales = row(self.scales, self.scale_text)
        for widget in (self.scales, scales):
            widget.setToolTip(help_text("scales"))
        self._wanted_scales = Settings.scales
        self.channel_choice = ChannelsPanel(viewer)
        self.channels = self.channel_choice.on_axis
        self.reset_button = button(
            "Reset to defaults", "Put every setting back.", lambda: self.set_settings(Settings())
        )

        self.rest = QWidget()  # the workbench folds it away
        numbers = {label: self.fields[name].native for name, label in _FOLDED.items()}
        stack_up(self.rest, form({"Model": models, "Scales": scales, **numbers}), self.reset_button, margin=0)
        main = form({"Image": self.image, "Classes (K)": self.fields["n_classes"].native})
        stack_up(self, main, self.channel_choice, margin=0)

        for field in self.fields.values():
            field.changed.connect(self._on_change)
        self.scales.valueChanged.connect(self._on_slide)
        self.channel_choice.changed.connect(self._on_change)
        self.set_settings(Settings())

    def settings(self) -> Settings:
        finest, end = self.scales.value()
        shown = {name: field.value for name, field in self.fields.items()}
        scales = self._wanted_scales if is_auto(self._wanted_scales) else (finest, end - 1)
        return replace(self._loaded, scales=scales, **shown)

    def set_settings(self, settings: Settings) -> None:
        self._loaded = settings  # for the settings that have no control here
        for name, field in self.fields.items():
            field.value = getattr(settings, name)
        self._wanted_scales = settings.scales
        self._place_handles()
        self._on_change()

    def limit_scales(self, shape: tuple[int, int]) -> None:
        """Offer only the scales that fit. The user's wish returns with a larger image."""
        with QSignalBlocker(self.scales):
            self.scales.setMaximum(max(coarsest_scale(shape), 1) + 1)
        self._place_handles()

    def _place_handles(self) -> None:
        """Handles mark the edges of octaves, so that a single scale is a range too."""
        coarsest = min(self._wanted_scales[1], self.scales.maximum() - 1)
        finest = min(self._wanted_scales[0], coarsest)
        with QSignalBlocker(self.scales):
            self.scales.setValue((finest, coarsest + 1))
        sizes = f"{2**finest}–{2**coarsest} px" if coarsest > finest else f"{2**finest} px"
        self.scale_text.setText("auto" if is_auto(self._wanted_scales) else sizes)

    def _on_slide(self, handles: tuple[int, int]) -> None:
        self._wanted_scales = handles[0], max(handles[1] - 1, handles[0])
        self._place_handles()
        self._on_change()

    def _on_change(self, *_: Any) -> None:
        for name in ("vanishing_moments", "integration"):
            self.fields[name].enabled = self.fields["model"].value == "leaders"
        self.changed.emit()
