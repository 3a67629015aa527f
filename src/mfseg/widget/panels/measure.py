"""Measure any Labels or Shapes layer: its objects, its spectra, and a spot check."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, SpinBox
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QWidget

from mfseg.api.spectra import WAVELETS
from mfseg.batch.study.objects import measure_labelled, outlines_of, spacing_in
from mfseg.batch.study.spectra import named_spectrum, whole_image
from mfseg.batch.study.spot_checks import SpotCheck
from mfseg.io.documents.review import ObjectOptions, SpectrumOptions
from mfseg.io.documents.tables import Row
from mfseg.io.outlines.files import write_outlines
from mfseg.measure.points import MAX_POINTS
from mfseg.sampling.legend import Legend
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.layers.camera import Rings
from mfseg.widget.layers.labelled import LabelledPlane
from mfseg.widget.layers.planes import Plane
from mfseg.widget.panels.controls import Note, button, form, heading, narrow, row, stack_up
from mfseg.widget.panels.files import named_after
from mfseg.widget.requests import Requests
from mfseg.widget.results.board import Board
from mfseg.widget.results.objects import FoundObjects
from mfseg.widget.results.spot_check import Checking

_UNITS = [("the image's unit", ""), *((unit, unit) for unit in ("nm", "µm", "mm", "m", "km"))]
_WINDOWS = [("window: auto", None), *((f"window: {width} px", width) for width in (16, 32, 64, 128, 256, 512))]


def ring_object(rings: Rings, plane: Plane, found: Row, pixel: float) -> None:
    """`pixel` is the side of one, in the unit of the row."""
    width = max(1.3 * found["length"] / pixel, 10)
    rings.visit(plane, [found[axis] for axis in "zyx"[-len(plane.shape) :]], width, max(4 * width, 150))


class MeasurePanel(QWidget):
    maps_wanted = Signal(object)  # the window's width in pixels, or None

    def __init__(self, requests: Requests, board: Board, note: Note) -> None:
        super().__init__()
        self._requests, self._board, self._note = requests, board, note
        self.rings = Rings(requests.viewer, "object")
        self.label = ComboBox(choices=[("every class", 0)], tooltip="The class whose objects are measured.")
        self.unit = ComboBox(choices=_UNITS, tooltip="The unit of the lengths and areas.")
        self.min_size = FloatSpinBox(max=1e12, step=0.001, tooltip="Leave out smaller objects. In that unit, squared.")
        self.min_size.native.setSingleStep(1)
        self.fill_holes = CheckBox(text="Fill holes", tooltip="Count what an object encloses as a part of it.")
        self.split = CheckBox(text="Split", tooltip="Cut touching objects at their necks.")
        self.exclude_edge = CheckBox(text="Not on edge", tooltip="Leave out objects that the edge cuts.")
        self.wavelet = ComboBox(choices=WAVELETS, value="db3", tooltip="A lower one fits into smaller regions.")
        leaders = [("leaders", None), *((f"{p}-leaders", float(p)) for p in (1, 2, 4))]
        self.p = ComboBox(choices=leaders, tooltip="p-leaders suit rougher textures.")
        self.window_choice = ComboBox(choices=_WINDOWS, tooltip="A wider window gives steadier values.")
        self.n_points = SpinBox(value=100, min=10, max=MAX_POINTS, step=50, tooltip="You can stop at any time.")
        self.objects = button("Measure objects", "Count and measure the separate pieces.", self._measure_objects)
        self.spectrum = button(
            "Spectrum", "Of each class, or without labels of the whole image.", self._measure_spectrum
        )
        self.map_button = button(
            "Map c1 and c2",
            "Add layers of c1 and c2, measured in a window round each pixel.",
            lambda: self.maps_wanted.emit(self.window_choice.value),
        )
        self.check = button(
            "Spot check", "Name the class at random points, to get areas that can be quoted.", self._check
        )
        stack_up(
            self,
            heading("Objects"),
            form(
                {
                    "Of, in": row(narrow(self.label.native, 3), narrow(self.unit.native, 3)),
                    "Least area": self.min_size.native,
                }
            ),
            row(self.fill_holes.native, self.split.native, self.exclude_edge.native),
            self.objects,
            heading("Multifractal analysis"),
            row(self.spectrum, narrow(self.wavelet.native, 2), narrow(self.p.native, 5)),
            row(self.map_button, narrow(self.window_choice.native)),
            heading("Areas with true intervals"),
            row(self.check, self.n_points.native, QLabel("points"), stretch=(1,)),
            margin=0,
        )
        self.runner = Runner(self)
        self.runner.message.connect(lambda show: show())
        self.runner.failed.connect(note.warn)

    def show_classes(self, legend: Legend) -> None:
        wanted, choices = (
            self.label.value,
            [("every class", 0), *((f"{at}: {name}", at) for at, name in enumerate(legend.names, 1))],
        )
        self.label.choices = ()
        self.label.choices = choices
        self.label.value = wanted if wanted < len(choices) else 0

    def object_options(self) -> ObjectOptions:
        classes = (self.label.value,) if self.label.value else ()
        choices = self.fill_holes.value, self.split.value, self.exclude_edge.value
        return ObjectOptions(classes, self.min_size.value, *choices, self.unit.value)

    def spectrum_options(self) -> SpectrumOptions:
        return SpectrumOptions(self._board.spectrum.dragged, self.wavelet.value, self.p.value)

    def forget(self) -> None:
        """What was measured on one image must not stand beside another's name."""
        self.runner.abandon()
        self.rings.hide()
        board = self._board
        pages: list[QWidget] = [board.spectrum]
        if board.objects.found and not board.objects.found.is_of_folder:
            pages.append(board.objects)
        if board.spot_check.checking and not board.spot_check.checking.is_of_folder:
            board.spot_check.stop()
            pages.append(board.spot_check)
        board.withdraw(*pages)

    def _start(self, doing: str, prepare: Callable[[], Callable[[], Callable[[], None]]]) -> None:
        """`prepare` reads the layers and gives the work, which gives a function that shows its result."""
        try:
            work = prepare()
        except ValueError as error:
            self._note.warn(str(error))
            return
        self._note.say(doing)
        self.runner.call(work)

    def _open(self, page: QWidget, subject: str, remark: str, fill: Callable[[], None]) -> None:
        self._board.offer(page, subject)
        self._board.open(page)
        self._note.say(remark)
        fill()

    def _measure_objects(self) -> None:
        self._start(
            "Measuring objects…", lambda: partial(self._objects, self._requests.labelled(), self.object_options())
        )

    def _objects(self, layer: LabelledPlane, options: ObjectOptions) -> Callable[[], None]:
        labelled, page = layer.read(), self._board.objects
        measured, pixel = measure_labelled(labelled, options), min(spacing_in(labelled, options.unit)[0])

        def outlines(path: Path, overwrite: bool) -> str:
            return write_outlines(path, outlines_of(labelled, measured), labelled.geometry, overwrite)

        name = named_after(layer.plane.layer)
        found = FoundObjects(measured, name, outlines, lambda one: ring_object(self.rings, layer.plane, one, pixel))
        remark = f"Measured {len(measured.rows):,} objects in “{layer.name}”. {layer.drawing.note}"
        return partial(self._open, page, layer.describe(), remark, partial(page.show_objects, found))

    def _measure_spectrum(self) -> None:
        def prepare() -> Callable[[], Callable[[], None]]:
            plane, layer = self._requests.plane(), self._requests.labels.layer
            regions = None if layer is None else LabelledPlane.of(layer, plane, self._requests.viewer)
            asked = self._requests.settings.asked()
            options = SpectrumOptions(None, self.wavelet.value, self.p.value).arguments()
            return partial(self._spectrum, plane, regions, {**options, "bands": asked.bands, "marks": asked.marks})

        self._start("Measuring the spectrum…", prepare)

    def _spectrum(self, plane: Plane, layer: LabelledPlane | None, options: dict[str, Any]) -> Callable[[], None]:
        labelled = layer.read() if layer else whole_image(plane.shape, plane.own_geometry())
        found, page = (
            named_spectrum(plane.read(), labelled.labels, labelled, plane.spacing, **options),
            self._board.spectrum,
        )
        fill = partial(page.show_spectrum, found, named_after(plane.layer))
        remark = "Drag the grey band to fit another range. Dashed lines follow no scaling law."
        return partial(self._open, page, layer.describe() if layer else plane.title(), remark, fill)

    def _check(self) -> None:
        self._start("Choosing points…", lambda: partial(self._points, self._requests.labelled(), self.n_points.value))

    def _points(self, layer: LabelledPlane, n_points: int) -> Callable[[], None]:
        labelled, page = layer.read(), self._board.spot_check
        check = SpotCheck.begin([layer.name], lambda _: labelled, n_points, 0, layer.probabilities(labelled))
        checking = Checking(check, named_after(layer.plane.layer), lambda _, index: (layer.plane, index))
        remark = "Press the number of the class at the centre of the ring. The labels are hidden meanwhile."
        return partial(self._open, page, layer.describe(), remark, partial(page.begin, checking))
