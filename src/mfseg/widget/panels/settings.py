"""A control for each kind of setting, and the More tab, which has those that are seldom changed."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from magicgui.widgets import FloatSpinBox, SpinBox
from qtpy.QtWidgets import QLabel, QLineEdit

from mfseg.io.documents.classes import load_classes
from mfseg.session.session import Session
from mfseg.settings import (
    FEATURES,
    MARKS,
    MAY_BE_AUTO,
    MODELS,
    Resolved,
    Settings,
    coarsest_scale,
    help_text,
    limits,
)
from mfseg.widget.panels.controls import Choice, Getter, Items, Panel

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_STEPS = {"n_iter": 10, "burn_in": 10, "smoothness": 0.25, "integration": 0.5}
_NUMBERS = {
    "smoothness": "Smoothness",
    "burn_in": "Burn-in, iterations",
    "n_chains": "Chains",
    "refresh_every": "Refit, iterations",
    "seed": "Random seed",
}
_LEADERS_NUMBERS = {"vanishing_moments": "Wavelet order", "integration": "Integration"}
_MARK_WORDS = {"auto": "leave them out", "keep": "segment them too"}
_FEATURE_WORDS = {"auto": "if downloaded", "network": "always", "texture": "never"}


def add_number_setting(panel: Panel, name: str, label: str, enabled: Getter) -> None:
    """Add a spin box. If the setting can be left to the image it has an Auto box, and then shows what was found."""
    low, high = limits(name)
    make_field = FloatSpinBox if isinstance(low, float) else SpinBox
    field: Any = make_field(value=low, min=low, max=high, step=_STEPS.get(name, 1), tooltip=help_text(name))
    field.native.setMinimumWidth(80)  # and not that of its largest number, which would widen the dock
    field.native.setKeyboardTracking(False)  # typing "300" must not run 3, and then 30
    change = partial(panel.perform, _change_setting, panel.session, name)
    field.changed.connect(lambda value: change(value))
    typed: list[str] = []
    field.native.findChild(QLineEdit).textEdited.connect(typed.append)

    def confirm() -> None:
        """End Auto when the user types the very number that it found, which the field reports as no change."""
        if typed and getattr(panel.session.settings, name) == "auto":
            change(field.value)
        typed.clear()

    def show(value: Any) -> None:
        if value != field.value:
            with field.changed.blocked():
                field.value = value

    field.native.editingFinished.connect(confirm)
    panel.follow(show, partial(_get_shown_value, panel.session, name))
    _add_setting(panel, name, label, [field.native], lambda: field.value, enabled)


def add_scale_setting(panel: Panel, enabled: Getter) -> None:
    """Add lists of the finest and coarsest detail, in pixels. They offer only the scales that fit the image."""
    session = panel.session
    tip = "The size in pixels of the finest and of the coarsest detail that is measured."
    finest = panel.make_choice(
        tip, {}, lambda scale: session.change_settings(scales=(scale, max(scale, coarsest.value)))
    )
    coarsest: Choice = panel.make_choice(
        tip, {}, lambda scale: session.change_settings(scales=(min(scale, finest.value), scale))
    )

    def show(view: Any) -> None:
        most = max(coarsest_scale(view.shape), 1) if view else limits("scales")[1]
        for choice, factor, shown in zip((finest, coarsest), (1, 2), _get_shown_value(session, "scales"), strict=True):
            choice.show_items({scale: f"{factor * 2**scale} px" for scale in range(1, most + 1)})
            choice.show_value(min(shown, most))

    panel.follow(show, session.find_view)
    for choice in (finest, coarsest):
        choice.setStyleSheet("QComboBox { padding: 3px 0 3px 4px; } QComboBox::drop-down { width: 18px; }")
    controls = [finest, QLabel("to"), coarsest]
    _add_setting(panel, "scales", "Scale range", controls, lambda: (finest.value, coarsest.value), enabled)


def make_word_setting(panel: Panel, name: str, descriptions: Mapping[str, str], words: Items) -> Choice:
    """Return a list of a setting's values in these `words`. Its tooltip describes each."""
    session = panel.session
    tip = "\n".join(f"{words[value]} – {description}" for value, description in descriptions.items())
    change = partial(_change_setting, session, name)
    if name == "features":  # it holds for Teach the rest, and so can be changed during a review
        return panel.make_choice(tip, words, change, lambda: session.settings.features)
    choice = panel.make_choice(tip, words, change, lambda: getattr(session.settings_in_force, name))
    return panel.enable(choice, lambda: not session.is_reviewing)


class MorePanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        session = self.session
        segmenter = session.segmenter

        def has_finished() -> Any:
            return session.result and not segmenter.worker.is_busy

        self.add_layer_choice("scribbles")
        self.add_layer_choice("region")
        tip = "Paint this image afresh, on a new layer. The old strokes stay in theirs."
        self.add(self.make_button("Start new scribbles", tip, partial(bench.stage.start_drawing, "scribbles")))
        self.add(
            self.make_button("Apply saved classes…", "Use classes that you exported earlier.", self._load_classes),
            self.make_button(
                "Fit afresh",
                "Stop using the saved classes.",
                partial(session.use_classes, None),
                lambda: session.classes,
            ),
        )

        self.add_heading("Runs")
        tip = "Segment again after each stroke, and whenever a setting changes."
        self.add(self.make_check_box("Update live", tip, partial(setattr, session, "is_live"), lambda: session.is_live))
        self.add(
            self.make_toggle(
                "Pause",
                "Hold the run. Click again to carry on.",
                segmenter.set_paused,
                is_on=lambda: segmenter.is_paused,
                enabled=lambda: segmenter.worker.is_busy,
            ),
            self.make_button("Run longer", "Carry on to twice the iterations.", segmenter.run_longer, has_finished),
            self.make_button(
                "Keep a copy", "Copy the result to a layer that no run changes.", segmenter.keep_result, has_finished
            ),
        )
        models = {name: entry.help for name, entry in MODELS.items()}
        self.add(make_word_setting(self, "model", models, {name: name for name in MODELS}), label="Model")
        self.add(make_word_setting(self, "marks", MARKS, _MARK_WORDS), label="Data bars, frames")
        self.add(make_word_setting(self, "features", FEATURES, _FEATURE_WORDS), label="Pretrained network")
        for name, label in _NUMBERS.items():
            add_number_setting(self, name, label, lambda: True)
        for name, label in _LEADERS_NUMBERS.items():
            add_number_setting(self, name, label, lambda: session.settings.model == "leaders")
        reset = partial(session.set_settings, Settings())
        self.add(self.make_button("Reset to defaults", "Put every setting back. Your strokes stay.", reset))

    def _load_classes(self) -> None:
        path = self.bench.dialogs.ask_file("Apply saved classes", "Classes (*.json)")
        if path:
            self.session.saver.worker.add(lambda task: load_classes(path), self.session.use_classes)


def _add_setting(panel: Panel, name: str, label: str, controls: list[Any], read_shown: Getter, enabled: Getter) -> None:
    """Add the row of a setting, with an Auto box if it may be "auto". A study's images keep its own settings."""
    session = panel.session
    if name in MAY_BE_AUTO:
        auto = panel.make_check_box(
            "Auto",
            help_text(name),
            lambda is_auto: _change_setting(session, name, "auto" if is_auto else read_shown()),
            lambda: getattr(session.settings_in_force, name) == "auto",
        )
        controls.append(auto)
    for control in controls:
        panel.enable(control, lambda: enabled() and not session.is_reviewing)
    panel.add(*controls, label=label, stretch=(1, 0, 1))


def _get_shown_value(session: Session, name: str) -> Any:
    """Return a setting or, for one on Auto, what the result found. Without a result, that is the usual value."""
    value = getattr(session.settings_in_force, name)
    if value == "auto" and session.result:
        value = getattr(session.result.settings, name)
    return getattr(Resolved, name) if value == "auto" else value


def _change_setting(session: Session, name: str, value: Any) -> None:
    session.change_settings(**{name: value})
