"""A control for each setting, and the page of those that are seldom changed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from magicgui.widgets import FloatSpinBox, SpinBox
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QWidget

from mfseg.io.documents.classes import load_classes
from mfseg.settings import (
    FEATURES,
    MARKS,
    MAY_BE_AUTO,
    MODELS,
    USUAL_SCALES,
    Resolved,
    Settings,
    coarsest_scale,
    help_text,
    limits,
)
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import Choice, form, heading, row, stack_up

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_STEPS = {"n_iter": 10, "burn_in": 10, "smoothness": 0.25, "integration": 0.5}
_NUMBERS = {
    "smoothness": "Smoothness of regions",
    "burn_in": "Iterations to discard",
    "n_chains": "Independent chains",
    "vanishing_moments": "Wavelet order (leaders)",
    "integration": "Integration (leaders)",
    "refresh_every": "Refit every (iterations)",
    "seed": "Random seed",
}
_MARK_WORDS = {"auto": "Leave them out", "keep": "Segment them too"}
_FEATURE_WORDS = {"auto": "If it is here", "network": "Always", "texture": "Never"}


class NumberSetting(QWidget):
    """If the setting can be left to the image, it has an Auto box, and the field then shows what was found."""

    def __init__(self, panel: Panel, name: str) -> None:
        super().__init__()
        self._session = panel.session
        self._name = name
        low, high = limits(name)
        kind = FloatSpinBox if isinstance(low, float) else SpinBox
        self.field: Any = kind(value=low, min=low, max=high, step=_STEPS.get(name, 1), tooltip=help_text(name))
        self.field.native.setKeyboardTracking(False)  # typing "300" must not run 3, then 30
        self.field.changed.connect(lambda value: panel.guarded(self._change)(value))
        self.auto = panel.check_box(
            "Auto", help_text(name), lambda auto: self._change("auto" if auto else self.field.value)
        )
        self.setToolTip(help_text(name))
        stack_up(self, row(self.field.native, *[self.auto] * (name in MAY_BE_AUTO), stretch=(1,)), margin=0)

    def refresh(self, found: Settings | None) -> None:
        value = getattr(self._session.settings_in_force, self._name)
        self.auto.setChecked(value == "auto")
        if value == "auto":
            value = getattr(found, self._name) if found else getattr(Resolved, self._name)
        if not isinstance(value, str) and self.field.value != max(value, self.field.min):
            with self.field.changed.blocked():
                self.field.value = max(value, self.field.min)

    def _change(self, value: Any) -> None:
        self._session.change_settings(**{self._name: value})


class ScaleSetting(QWidget):
    """The finest and coarsest detail, in pixels. With Auto they show what was found, and choosing one ends Auto."""

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._session = panel.session
        tip = help_text("scales")
        self.finest = panel.choice(tip, [], lambda scale: self._change((scale, max(scale, self.coarsest.value))))
        self.coarsest = panel.choice(tip, [], lambda scale: self._change((min(scale, self.finest.value), scale)))
        self.auto = panel.check_box(
            "Auto",
            "Find the scales from the image.",
            lambda auto: self._change("auto" if auto else (self.finest.value, self.coarsest.value)),
        )
        self.setToolTip(tip)
        self.setStyleSheet("QComboBox { padding: 3px 0 3px 4px; } QComboBox::drop-down { width: 18px; }")
        stack_up(self, row(self.finest, QLabel("to"), self.coarsest, self.auto), margin=0)

    def refresh(self, found: Settings | None, shape: tuple[int, ...] | None) -> None:
        """Offer only the scales that fit. The user's wish returns with a larger image."""
        scales = self._session.settings_in_force.scales
        self.auto.setChecked(scales == "auto")
        if scales == "auto":
            scales = found.scales if found and found.scales != "auto" else USUAL_SCALES
        most = max(coarsest_scale(shape), 1) if shape else limits("scales")[1]
        self.finest.show_items([(f"{2**scale} px", scale) for scale in range(1, most + 1)], min(scales[0], most))
        self.coarsest.show_items([(f"{2 * 2**scale} px", scale) for scale in range(1, most + 1)], min(scales[1], most))

    def _change(self, scales: Any) -> None:
        self._session.change_settings(scales=scales)


def word_setting(panel: Panel, name: str, descriptions: Mapping[str, str], words: Mapping[str, str] = {}) -> Choice:
    """Return a list of a setting's values, each with its description as a tooltip."""
    items = [(words.get(value, value), value) for value in descriptions]
    choice = panel.choice(help_text(name), items, lambda value: panel.session.change_settings(**{name: value}))
    for index, description in enumerate(descriptions.values()):
        choice.setItemData(index, description, Qt.ItemDataRole.ToolTipRole)
    return choice


class MorePanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        session, segmenter = self.session, self.session.segmenter
        self.scribbles = self.layer_choice(
            "scribbles", "Strokes that fix pixels and teach. Label 1 is class 1, and so on."
        )
        self.region = self.layer_choice("region", "Segment only where this Shapes or Labels layer is drawn.")
        self.new_scribbles = self.button(
            "Start new scribbles",
            "Paint this image afresh, on a new layer. The old scribbles stay in theirs.",
            lambda: bench.stage.start_drawing("scribbles"),
        )
        self.load_classes = self.button(
            "Apply saved classes…", "Use classes that were fitted to other images.", self._load
        )
        self.forget_classes = self.button(
            "Fit afresh", "Stop using the saved classes.", lambda: session.use_classes(None)
        )
        self.live = self.check_box("Update live", "Run after each stroke, and when a setting changes.", self._set_live)
        self.pause = self.toggle("Pause", "Hold the run. Click again to carry on.", segmenter.set_paused)
        self.longer = self.button(
            "Run longer", "Double the iterations, from where the run ended.", segmenter.run_longer
        )
        self.keep = self.button(
            "Keep a copy", "Copy the result to a layer that no run changes.", bench.canvas.keep_result
        )
        self.words = {
            "model": word_setting(self, "model", {name: entry.help for name, entry in MODELS.items()}),
            "marks": word_setting(self, "marks", MARKS, _MARK_WORDS),
            "features": word_setting(self, "features", FEATURES, _FEATURE_WORDS),
        }
        self.numbers = {name: NumberSetting(self, name) for name in _NUMBERS}
        self.reset = self.button(
            "Reset to defaults", "Put every setting back.", lambda: session.set_settings(Settings())
        )
        rows: dict[str, QWidget] = dict(
            zip(("Model", "Data bars, frames", "Pretrained network"), self.words.values(), strict=True)
        )
        rows |= {title: self.numbers[name] for name, title in _NUMBERS.items()}
        stack_up(
            self,
            form({"Scribbles": self.scribbles, "Region": self.region}),
            self.new_scribbles,
            row(self.load_classes, self.forget_classes),
            heading("Runs"),
            self.live,
            row(self.pause, self.longer, self.keep),
            form(rows),
            self.reset,
            margin=0,
        )

    def refresh(self) -> None:
        super().refresh()
        session = self.session
        run = session.picture and session.picture.run
        result = run and run.result
        is_busy = session.segmenter.worker.is_busy
        for name, choice in self.words.items():
            choice.value = getattr(session.settings, name)
        for name, number in self.numbers.items():
            number.refresh(result.settings if result else None)
            number.setEnabled(name not in ("vanishing_moments", "integration") or session.settings.model == "leaders")
        self.forget_classes.setEnabled(session.classes is not None)
        self.live.setChecked(session.is_live)
        self.pause.setEnabled(is_busy)
        self.pause.setChecked(session.segmenter.is_paused)
        for control in (self.longer, self.keep):
            control.setEnabled(bool(result) and not is_busy)

    def _set_live(self, is_live: bool) -> None:
        self.session.is_live = is_live

    def _load(self) -> None:
        path = self.bench.dialogs.ask_file("Apply saved classes", "Fitted classes (*.json)")
        if path:
            self.session.saver.worker.add(lambda task: load_classes(path), self.session.use_classes)
