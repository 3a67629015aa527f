"""The image and the settings: the few that matter in view, the rest on a page of their own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from magicgui.widgets import ComboBox, FloatSpinBox, SpinBox
from napari.layers import Image
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QWidget

from mfseg.settings import AUTO, FEATURES, MARKS, MODELS, OUTLINES, Settings, help_text, limits
from mfseg.widget.layers.owned import role
from mfseg.widget.panels.automatic import CountChoice, ScaleChoice
from mfseg.widget.panels.channel_axis import ChannelAxisPanel
from mfseg.widget.panels.controls import button, form, narrow, stack_up
from mfseg.widget.panels.layer_choice import LayerChoice
from mfseg.widget.panels.pixel_size import PixelSize

_NUMBERS = {
    "smoothness": "Smoothness",
    "burn_in": "Burn-in",
    "n_chains": "Chains",
    "vanishing_moments": "Wavelet order",
    "integration": "Integration",
    "refresh_every": "Refresh every",
    "seed": "Seed",
}
_OUTLINES = {"auto": "Decide for me", "on": "Yes, such as a lesion", "off": "No, find all alike"}
_MARKS = {"auto": "Leave them out", "keep": "Segment them too"}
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
        self.fields = {name: _number_field(name) for name in ("n_classes", "n_iter", *_NUMBERS)}
        self.fields["model"] = ComboBox(choices=list(MODELS), tooltip=help_text("model"))
        self.fields["outline"] = ComboBox(  # shown beside the brushes
            choices=[(_OUTLINES[value], value) for value in OUTLINES],
            tooltip="Whether your scribbles mark one object, or everything that looks like it.",
        )
        self.fields["marks"] = ComboBox(choices=[(_MARKS[one], one) for one in MARKS], tooltip=help_text("marks"))
        self.fields["features"] = ComboBox(choices=list(FEATURES), tooltip=help_text("features"))
        for name, descriptions in (
            ("model", {name: entry.help for name, entry in MODELS.items()}),
            ("outline", OUTLINES),
            ("marks", MARKS),
            ("features", FEATURES),
        ):
            box = narrow(self.fields[name].native)
            for index, description in enumerate(descriptions.values()):
                box.setItemData(index, description, Qt.ItemDataRole.ToolTipRole)
        self.count, self.scale_choice = CountChoice(self.fields["n_classes"]), ScaleChoice()
        self._adopted: Settings | None = None  # a suggestion other than the first
        self.channel_choice = ChannelAxisPanel(viewer)
        self.channels = self.channel_choice.on_axis
        self.pixel_size = PixelSize()
        self.reset_button = button(
            "Reset to defaults", "Put every setting back.", lambda: self.set_settings(Settings())
        )

        self.rest = QWidget()  # the dock places it
        others = {"model": "Model", "marks": "Data bars, frames", "features": "Features for folders", **_NUMBERS}
        rows = {label: self.fields[name].native for name, label in others.items()}
        stack_up(self.rest, form(rows), self.reset_button, margin=0)
        main = form(
            {
                "Image": self.image,
                "Pixel size": self.pixel_size,
                "Classes (K)": self.count,
                "Scale range": self.scale_choice,
                "Iterations": self.fields["n_iter"].native,
            }
        )
        stack_up(self, main, self.channel_choice, margin=0)

        for field in self.fields.values():
            field.changed.connect(self._on_change)
        for part in (self.count, self.scale_choice, self.channel_choice):
            part.changed.connect(self._on_change)
        for signal in (self.scale_choice.changed, self.channel_choice.changed, self.fields["model"].changed):
            signal.connect(self._drop_suggestion)
        self.set_settings(Settings())

    def asked(self) -> Settings:
        """What the controls show, with no suggestion adopted."""
        shown: dict[str, Any] = {name: field.value for name, field in self.fields.items()}
        shown["n_classes"] = self.count.value
        return replace(self._loaded, scales=self.scale_choice.value, **shown)

    def settings(self) -> Settings:
        asked, adopted = self.asked(), self._adopted
        if adopted is None:
            return asked
        pinned = {name: getattr(adopted, name) for name in ("n_classes", "division", "scales", "scaling_range")}
        return replace(asked, **pinned)

    def set_settings(self, settings: Settings) -> None:
        """A division among them is a suggestion that was adopted; the scales found for it are not the user's."""
        adopted = settings if settings.division != "best" else None
        if adopted and settings.scaling_range == "found":
            settings = replace(settings, scales=AUTO["scales"], scaling_range="auto")
        self._loaded = replace(settings, division="best")  # for the settings that have no control here
        for name, field in self.fields.items():
            if name != "n_classes":
                field.value = getattr(settings, name)
        self.count.set_value(settings.n_classes)
        self.scale_choice.set_value(settings.scales)
        self._adopted = adopted
        self._on_change()

    @property
    def bands(self) -> tuple[int, ...]:
        return self._loaded.bands

    def set_bands(self, bands: tuple[int, ...]) -> None:
        if bands != self.bands:
            self._loaded, self._adopted = replace(self._loaded, bands=bands), None
            self._on_change()

    def adopt(self, suggestion: Settings | None) -> None:
        """It holds until the image, K, the model, the scales or the bands change."""
        self._adopted = suggestion

    def show_found(self, found: Settings | None) -> None:
        """Only shown: pinned settings in the controls would stop the next image from finding its own."""
        self.count.show_found(None if found is None else int(found.n_classes))
        self.scale_choice.show_found(None if found is None else found.scales)

    def _drop_suggestion(self, *_: Any) -> None:
        self._adopted = None

    def _on_change(self, *_: Any) -> None:
        for name in ("vanishing_moments", "integration"):
            self.fields[name].enabled = self.fields["model"].value == "leaders"
        if self._adopted and self._adopted.n_classes not in (self.count.value, self.count.found):
            self._adopted = None
        self.changed.emit()
