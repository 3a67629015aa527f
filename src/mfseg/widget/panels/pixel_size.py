"""The pixel size, which is the scale of the image's layer: typing one sets that, and the field follows it."""

from __future__ import annotations

from magicgui.widgets import ComboBox, LineEdit
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from mfseg.image.ground import true_pixel_size
from mfseg.io.volumes import check_pixel_size
from mfseg.widget.layers.planes import Plane
from mfseg.widget.panels.controls import row, stack_up

_UNITS = ("nm", "µm", "mm", "cm", "m", "km")
_TIP = "The side of one pixel, or its height x width. It goes into every table and export. Empty means pixels."


def parse_size(text: str) -> tuple[float, float]:
    """The height and width in "0.5", "0,5" or "0.5 x 0.25"."""
    try:
        sides = [float(side.replace(",", ".")) for side in text.lower().replace("×", "x").split("x")]
        check_pixel_size(size := sides * 2 if len(sides) == 1 else sides)
    except ValueError:
        raise ValueError(f"A pixel size is a positive number, or two such as 0.5 x 0.25, not “{text}”.") from None
    return size[0], size[1]


class PixelSize(QWidget):
    typed = Signal(str, str)  # the size and its unit

    def __init__(self) -> None:
        super().__init__()
        self.size_field, self.unit = LineEdit(), ComboBox(choices=_UNITS, value="µm")
        self.size_field.native.setPlaceholderText("not known")
        stack_up(self, row(self.size_field.native, self.unit.native, stretch=(1,)), margin=0)
        self._shown = "", "µm"
        self.size_field.native.editingFinished.connect(self._on_edit)
        self.unit.changed.connect(self._on_edit)
        self.show_plane(None)

    def show_plane(self, plane: Plane | None) -> None:
        geometry = plane.own_geometry() if plane else None
        size, unit = true_pixel_size(geometry.take([-2, -1])) if geometry else (None, "")
        on_map = bool(geometry and geometry.on_map)
        self._shown = " x ".join(dict.fromkeys(f"{side:.6g}" for side in size or ())), unit if size else self._shown[1]
        with self.unit.changed.blocked():
            self.unit.choices = list(dict.fromkeys([*_UNITS, self._shown[1]]))
            self.size_field.value, self.unit.value = self._shown
        self.setEnabled(plane is not None and not on_map)
        self.setToolTip("This image lies on a map, which gives its pixel size." if on_map else _TIP)

    def _on_edit(self, *_: object) -> None:
        given, before = (self.size_field.value.strip(), self.unit.value), self._shown
        self._shown = given
        if given != before and (given[0] or before[0]):
            self.typed.emit(*given)
