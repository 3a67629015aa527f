"""The Measure tab: the objects in the labels, their spectra, and a spot check."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from magicgui.widgets import FloatSpinBox
from qtpy.QtWidgets import QSpinBox

from mfseg.api.class_tables import name_area_unit
from mfseg.api.spectra import WAVELETS
from mfseg.measure.points import MAX_POINTS
from mfseg.widget.panels.controls import Items, Panel
from mfseg.widget.panels.main import UNITS

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_SPLITS = {0: "count as one", 0.25: "split reluctantly", 0.5: "split", 0.75: "split readily", 1: "split at any neck"}
_TOOLS = {
    "split": "Drag a line across an object to cut it there. In a volume, drag from one part to the other.",
    "merge": "Drag from one object to another to make them one.",
    "delete": "Click an object, or drag across several, to leave them out.",
}
_LEADERS = {None: "leaders", 1.0: "1-leaders", 2.0: "2-leaders", 4.0: "4-leaders"}
_WINDOWS = {None: "automatic window", **{2**power: f"window of {2**power} px" for power in range(4, 10)}}


class MeasurePanel(Panel):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        measurer = self.session.measurer
        self._tool: str | None = None  # the kind of edit that a drag on the objects makes
        self.add_layer_choice("labels")
        self._add_object_controls()

        self.add_heading("Multifractal analysis")
        tip = "The wavelet of the spectrum. A lower order fits into smaller regions."
        wavelet = self.make_choice(tip, {name: name for name in WAVELETS})
        wavelet.show_value(measurer.spectrum_options.wavelet)
        leaders = self.make_choice("What the spectrum is measured from. p-leaders suit rougher textures.", _LEADERS)
        for choice in (wavelet, leaders):
            choice.activated.connect(lambda: measurer.choose_wavelet(wavelet.value, leaders.value))
        tip = "Measure the spectrum of each class or, without labels, of the whole image."
        spectrum = self.make_button("Spectrum", tip, bench.board.leading_to("Spectrum", measurer.measure_spectrum))
        self.add(spectrum, wavelet, leaders, stretch=(0, 2, 3))
        window = self.make_choice("A wider window gives steadier values, and softer borders.", _WINDOWS)
        tip = "Add layers of c1 and c2, measured round each pixel."
        self.add(self.make_button("Map c1 and c2", tip, lambda: measurer.map_locally(window.value)), window)

        self.add_heading("Areas with 95% intervals")
        self.n_points = QSpinBox()
        self.n_points.setRange(10, MAX_POINTS)
        self.n_points.setSingleStep(50)
        self.n_points.setValue(100)
        self.n_points.setSuffix(" points")
        self.n_points.setToolTip("How many points to draw. You can stop answering at any time.")
        check = bench.board.leading_to("Spot check", lambda: self.session.checker.begin(self.n_points.value()))
        tip = "Name the class at random points, to get areas that can be quoted."
        self.add(self.make_button("Spot check", tip, check), self.n_points)

    def refresh(self) -> None:
        measurer = self.session.measurer
        layer = self.bench.canvas.get_layer("objects")
        if not self.session.measured.objects or layer is not self.bench.viewer.layers.selection.active:
            self._tool = None
        if layer:
            layer.mouse_pan = self._tool is None
        super().refresh()

        ndim, own_unit = measurer.find_units()
        options = measurer.fit_object_options()
        unit = options.unit or own_unit
        units = [unit] if own_unit in ("pixel", "voxel") else [*UNITS, own_unit, unit]
        self._unit.show_items({symbol: symbol for symbol in units})
        self._unit.show_value(unit)
        self._class.show_value(options.classes)
        self._split.show_value(round(4 * options.split) / 4)
        self._min_size.native.setSuffix(f" {name_area_unit(unit, ndim)}")
        if self._min_size.value != options.min_size and not self._min_size.native.hasFocus():
            with self._min_size.changed.blocked():
                self._min_size.value = options.min_size

    def _add_object_controls(self) -> None:
        session = self.session
        measurer = session.measurer
        change = measurer.change_object_options
        tip = "The class whose objects are counted and measured."
        self._class = self.make_choice(tip, self._list_classes, lambda classes: change(classes=classes))
        self.add(self._class, label="Class")
        tip = "The unit of all lengths and areas. For other units than pixels, type the Pixel size above."
        self._unit = self.make_choice(tip, {}, lambda unit: change(unit=unit))
        self.add(self._unit, label="Unit")
        self._min_size: Any = FloatSpinBox(max=1e12, step=0.001, tooltip="Leave out objects that are smaller.")
        self._min_size.native.setSingleStep(1)
        self._min_size.native.setKeyboardTracking(False)
        self._min_size.native.setMinimumWidth(90)  # and not that of its largest number
        self._min_size.changed.connect(lambda size: change(min_size=size, unit=self._unit.value))
        self.add(self._min_size.native, label="Smallest object")
        tip = "How readily objects that touch are counted one by one."
        self._split = self.make_choice(tip, _SPLITS, lambda split: change(split=float(split)))
        self.add(self._split, label="Touching objects")
        self.add(
            self.make_check_box(
                "Fill holes",
                "Count what an object encloses as a part of it.",
                lambda is_on: change(fill_holes=is_on),
                lambda: measurer.object_options.fill_holes,
            ),
            self.make_check_box(
                "Drop those on the edge",
                "Do not list the objects that the image's edge cuts. Means and percentiles allow for them anyway.",
                lambda is_on: change(exclude_edge=is_on),
                lambda: measurer.object_options.exclude_edge,
            ),
        )
        show = self.bench.board.leading_to("Objects", measurer.show_objects)
        tip = "Count and measure the objects, and give each a colour of its own."
        self.add(self.make_toggle("Show objects", tip, show, is_on=lambda: measurer.shows_objects))
        undo = self.make_button(
            "Undo",
            "Take back the last split, merge or deletion.",
            measurer.undo_object_edit,
            enabled=lambda: session.picture and session.picture.object_edits,
        )
        self.add(*map(self._make_tool, _TOOLS), undo)

    def _list_classes(self) -> Items:
        names = self.session.names.legend.names[: self.session.n_classes]
        return {(): "every class", **{(label,): f"{label}: {name}" for label, name in enumerate(names, 1)}}

    # Editing objects

    def _make_tool(self, kind: str) -> Any:
        return self.make_toggle(
            kind.capitalize(),
            _TOOLS[kind],
            partial(self._pick_tool, kind),
            is_on=lambda: self._tool == kind,
            enabled=lambda: self.session.measured.objects,
        )

    def _pick_tool(self, kind: str, is_wanted: bool) -> None:
        layer = self.bench.canvas.get_layer("objects")
        self._tool = kind if is_wanted else None
        self.bench.viewer.layers.selection.active = layer
        if self._on_drag not in layer.mouse_drag_callbacks:
            layer.mouse_drag_callbacks.append(self._on_drag)
        self.session.say(_TOOLS[kind] if is_wanted else "Dragging moves the view again.")

    def _on_drag(self, layer: Any, event: Any) -> Iterator[None]:
        """Gather the line of a drag. napari resumes this at each move of the pointer, with the `event` updated."""
        objects: Any = self.session.measured.objects
        if self._tool is None or objects is None or event.button != 1:
            return
        points = []
        while True:
            position = layer.world_to_data(event.position)
            points.append(tuple(round(float(position[axis]), 1) for axis in objects.view.spanned))
            if event.type == "mouse_release":
                break
            yield
        self.perform(self.session.measurer.edit_objects, self._tool, points)
