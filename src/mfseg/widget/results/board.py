"""The wide dock under the canvas. It shows only the pages that have something on them, and hides if none has."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QLabel, QMainWindow, QTabWidget, QWidget

from mfseg._jit import Array
from mfseg.image.ground import mean_pixel_areas
from mfseg.io.documents.tables import class_rows, with_names
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate
from mfseg.widget.layers.camera import fit_to, shows_all
from mfseg.widget.layers.planes import Plane
from mfseg.widget.panels.controls import debounce
from mfseg.widget.panels.files import Saver
from mfseg.widget.results.groups import GroupsPage
from mfseg.widget.results.images import ImagesPage
from mfseg.widget.results.objects import ObjectsPage
from mfseg.widget.results.posterior import PosteriorPage, TexturePage
from mfseg.widget.results.scaling import ScalingPage
from mfseg.widget.results.spectrum import SpectrumPage
from mfseg.widget.results.spot_check import SpotCheckPage

_HEIGHT = 205
_SUBJECT_WIDTH = 190


class Board(QTabWidget):
    def __init__(self, viewer: Any, saver: Saver, image: Callable[[], Any]) -> None:
        super().__init__()
        self._viewer = viewer
        self.posterior, self.texture, self.scaling = PosteriorPage(viewer), TexturePage(viewer), ScalingPage(viewer)
        self.objects, self.spectrum = ObjectsPage(viewer, saver), SpectrumPage(viewer, saver)
        self.spot_check, self.images, self.groups = (
            SpotCheckPage(viewer, saver),
            ImagesPage(),
            GroupsPage(viewer, saver),
        )
        pages = {
            "Images": self.images,
            "Classes": self.posterior,
            "Texture": self.texture,
            "Scaling": self.scaling,
            "Objects": self.objects,
            "Spectrum": self.spectrum,
            "Spot check": self.spot_check,
            "Groups": self.groups,
        }
        for title, page in pages.items():
            self.setTabVisible(self.addTab(page, title), False)
        self.subjects: dict[QWidget, str] = {}  # what the numbers of each offered page are of
        self.subject = QLabel()
        self.subject.setTextFormat(Qt.TextFormat.PlainText)
        self.subject.setStyleSheet("QLabel { font-weight: bold; padding: 0 4px; }")
        self.subject.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.subject.setFixedWidth(_SUBJECT_WIDTH)
        self.setCornerWidget(self.subject)
        self.setStyleSheet("QTabBar::tab { padding: 3px 6px; }")
        self.currentChanged.connect(self._show_subject)
        self.posterior.clear()
        self._dock: Any = None
        self._image = image
        self._refit = debounce(self, 100, self._fit_image)

    def sizeHint(self) -> QSize:
        return QSize(700, _HEIGHT)

    def minimumSizeHint(self) -> QSize:
        return QSize(300, 150)

    def offer(self, page: QWidget, subject: str) -> None:
        if self.subjects.get(page) == subject:
            return
        first, self.subjects[page] = not self.subjects, subject
        self.setTabVisible(self.indexOf(page), True)
        if first:
            self.open(page)
        self._show_subject()

    def open(self, page: QWidget) -> None:
        self.setCurrentWidget(page)
        if not self.isVisible() and hasattr(self._viewer, "window") and shows_all(self._viewer, self._image()):
            self._refit.start()  # once the canvas has given up its room
        if self.parent() is None and hasattr(self._viewer, "window"):
            self._dock_under_canvas()
        elif self.parent() is not None:
            self._dock.show()

    def _fit_image(self) -> None:
        if (layer := self._image()) is not None:
            fit_to(self._viewer, layer)

    def withdraw(self, *pages: QWidget) -> None:
        for page in pages:
            if self.subjects.pop(page, None) is not None:
                self.setTabVisible(self.indexOf(page), False)
        if not self.subjects and self.parent() is not None:
            self._dock.hide()
        self._show_subject()

    def leave(self) -> None:
        if self.parent() is not None:
            self._dock.hide()

    def _dock_under_canvas(self) -> None:
        self._viewer.window.add_dock_widget(self, name="Results", area="bottom", add_vertical_stretch=False)
        self._dock = self.parentWidget()  # what napari returns to a plugin is a proxy, which Qt refuses
        if isinstance(window := self.window(), QMainWindow):  # the docks at the sides keep their height
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.resizeDocks([self._dock], [max(_HEIGHT, window.height() // 4) + 20], Qt.Orientation.Vertical)

    def _show_subject(self, *_: Any) -> None:
        text = self.subjects.get(self.currentWidget() or self, "")
        self.subject.setText(
            self.subject.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, _SUBJECT_WIDTH - 10)
        )

    def show_estimate(self, estimate: Estimate, plane: Plane, legend: Legend) -> None:
        labels = getattr(estimate, "labels", None)
        ground = mean_pixel_areas(plane.own_geometry(), len(estimate.area), labels) if len(plane.shape) == 2 else None
        rows = with_names(class_rows(estimate, plane.geometry(), len(plane.shape), ground), legend)
        self.posterior.show_estimate(estimate, rows)
        self.texture.show_estimate(estimate, rows, legend)
        for page in (self.posterior, self.texture):
            self.offer(page, plane.title())

    def show_traces(self, granularity: Array, burn_in: int) -> None:
        self.texture.show_traces(granularity, burn_in)

    def show_scaling(self, estimate: Estimate, plane: Plane, legend: Legend) -> None:
        self.scaling.show_estimate(estimate, legend)
        self.offer(self.scaling, plane.title())

    def clear_result(self) -> None:
        self.posterior.clear()
        self.withdraw(self.posterior, self.texture, self.scaling)
