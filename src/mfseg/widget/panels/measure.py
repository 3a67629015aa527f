"""Measure the labels: their objects, their spectra, and a spot check."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from qtpy.QtWidgets import QSpinBox

from mfseg.api.class_tables import name_area_unit
from mfseg.api.spectra import WAVELETS
from mfseg.measure.points import MAX_POINTS
from mfseg.session.measuring import FoundObjects
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import Choice, form, heading, row, stack_up
from mfseg.widget.panels.score import LABELS_TIP

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_SPLITS = [
    ("count as one", 0.0),
    ("split reluctantly", 0.25),
    ("split", 0.5),
    ("split readily", 0.75),
    ("split at any neck", 1.0),
]
_TOOLS = {
    "split": "Drag a line across an object to cut it there. In a volume, drag from one part to the other.",
    "merge": "Drag from one object to another to make them one.",
    "delete": "Click an object, or drag across several, to leave them out.",
}
_WINDOWS = [("automatic window", None), *((f"window of {width} px", width) for width in (16, 32, 64, 128, 256, 512))]


class MeasurePanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        measurer = self.session.measurer
        change = measurer.change_object_options
        self.labels = self.layer_choice("labels", LABELS_TIP)
        self.label = self.choice("The class whose objects are measured.", [], lambda classes: change(classes=classes))
        self.unit = self.choice("The unit of all lengths and areas.", [], lambda unit: change(unit=unit))
        self.min_size: Any = FloatSpinBox(max=1e12, step=0.001, tooltip="Leave out objects that are smaller.")
        self.min_size.native.setSingleStep(1)
        self.min_size.native.setKeyboardTracking(False)
        self.min_size.changed.connect(lambda size: change(min_size=size, unit=self.unit.value))
        self.split = self.choice(
            "How readily objects that touch are counted one by one.", _SPLITS, lambda split: change(split=split)
        )
        self.fill_holes = self.check_box(
            "Fill holes", "Count what an object encloses as a part of it.", lambda fill: change(fill_holes=fill)
        )
        self.exclude_edge = self.check_box(
            "Drop those on the edge",
            "Leave out of the list the objects that the edge cuts.",
            lambda drop: change(exclude_edge=drop),
        )
        self.objects = self.toggle("Show objects", "Count, number and measure the objects.", self._show_objects)
        self.tool: str | None = None
        self.tools = {
            kind: self.toggle(kind.capitalize(), tip, partial(self._pick_tool, kind)) for kind, tip in _TOOLS.items()
        }
        self.undo = self.button("Undo", "Take back the last split, merge or deletion.", measurer.undo_object_edit)

        wavelets = [(f"wavelet {name}", name) for name in WAVELETS]
        self.wavelet = self.choice(
            "A lower one fits into smaller regions.", wavelets, lambda name: self._change_spectrum(wavelet=name)
        )
        leaders = [("leaders", None), *((f"{p}-leaders", float(p)) for p in (1, 2, 4))]
        self.p = self.choice("p-leaders suit rougher textures.", leaders, lambda p: self._change_spectrum(p=p))
        self.spectrum = self.button(
            "Spectrum", "Of each class or, without labels, of the whole image.", self._measure_spectrum
        )
        self.window_choice = Choice("A wider window gives steadier values, and softer borders.", _WINDOWS)
        self.map_button = self.button(
            "Map c1 and c2",
            "Add layers of c1 and c2, measured round each pixel.",
            lambda: measurer.map_locally(self.window_choice.value),
        )
        self.n_points = QSpinBox()
        self.n_points.setRange(10, MAX_POINTS)
        self.n_points.setSingleStep(50)
        self.n_points.setValue(100)
        self.n_points.setSuffix(" points")
        self.n_points.setToolTip("How many points to draw. You can stop answering at any time.")
        self.check = self.button(
            "Spot check", "Name the class at random points, to get areas that can be quoted.", self._check
        )
        rows = {
            "Labels": self.labels,
            "Class": self.label,
            "Unit": self.unit,
            "Smallest object": self.min_size.native,
            "Touching objects": self.split,
        }
        stack_up(
            self,
            form(rows),
            row(self.fill_holes, self.exclude_edge),
            row(self.objects, *self.tools.values(), self.undo, stretch=(1,)),
            heading("Multifractal analysis"),
            row(self.spectrum, self.wavelet, self.p, stretch=(0, 5, 4)),
            row(self.map_button, self.window_choice),
            heading("Areas with 95% intervals"),
            row(self.check, self.n_points),
            margin=0,
        )

    def refresh(self) -> None:
        super().refresh()
        session, measurer = self.session, self.session.measurer
        ndim, own_unit = measurer.describe_units()
        options, objects = measurer.options_for(own_unit), measurer.get("objects")
        classes = [(f"{label}: {name}", (label,)) for label, name in enumerate(session.legend().names, 1)]
        self.label.show_items([("every class", ()), *classes], options.classes)
        unit = options.unit or own_unit
        units = (
            [unit] if own_unit in ("pixel", "voxel") else dict.fromkeys(["nm", "µm", "mm", "m", "km", own_unit, unit])
        )
        self.unit.show_items([(symbol, symbol) for symbol in units], unit)
        self.min_size.native.setSuffix(f" {name_area_unit(unit, ndim)}")
        if self.min_size.value != options.min_size and not self.min_size.native.hasFocus():
            with self.min_size.changed.blocked():
                self.min_size.value = options.min_size
        self.split.value = min((value for _, value in _SPLITS), key=lambda value: abs(value - options.split))
        self.fill_holes.setChecked(options.fill_holes)
        self.exclude_edge.setChecked(options.exclude_edge)
        self.objects.setChecked(measurer.shows_objects)
        self.wavelet.value, self.p.value = measurer.spectrum_options.wavelet, measurer.spectrum_options.p

        layer = self.bench.canvas.layer("objects") if isinstance(objects, FoundObjects) else None
        if layer is None or self.bench.viewer.layers.selection.active != layer:
            self.tool = None
        for kind, tool in self.tools.items():
            tool.setEnabled(layer is not None)
            tool.setChecked(kind == self.tool)
        if layer is not None:
            layer.mouse_pan = self.tool is None
        self.undo.setEnabled(bool(session.picture and session.picture.object_edits))

    def _show_objects(self, is_wanted: bool) -> None:
        self.session.measurer.show_objects(is_wanted)
        self.bench.board.prefer(self.bench.board.objects)

    def _pick_tool(self, kind: str, is_wanted: bool) -> None:
        layer = self.bench.canvas.layer("objects")
        self.tool = kind if is_wanted else None
        self.bench.viewer.layers.selection.active = layer
        if self._on_drag not in layer.mouse_drag_callbacks:
            layer.mouse_drag_callbacks.append(self._on_drag)
        self.session.say(_TOOLS[kind] if is_wanted else "")

    def _on_drag(self, layer: Any, event: Any) -> Iterator[None]:
        objects = self.session.measurer.get("objects")
        if self.tool is None or event.button != 1 or not isinstance(objects, FoundObjects):
            return
        view: Any = objects.view
        points = []
        while True:
            position = np.add(layer.world_to_data(event.position), view.origin)
            points.append(tuple(position[view.spanned].round(1).tolist()))
            if event.type == "mouse_release":
                break
            yield
        self.guarded(self.session.measurer.edit_objects)(self.tool, points)

    def _change_spectrum(self, **changes: Any) -> None:
        self.session.measurer.spectrum_options = replace(self.session.measurer.spectrum_options, **changes)

    def _measure_spectrum(self) -> None:
        self.session.measurer.measure_spectrum()
        self.bench.board.prefer(self.bench.board.spectrum)

    def _check(self) -> None:
        self.session.checker.begin(self.n_points.value())
        self.bench.board.prefer(self.bench.board.spot_check)
