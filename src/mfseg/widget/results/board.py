"""The wide dock under the canvas. It shows only the pages that have something on them, and hides if none has."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QLabel, QMainWindow, QTabWidget, QWidget

from mfseg.sampling.legend import PALETTE, Legend
from mfseg.session.measuring import ClassNumbers, FoundObjects
from mfseg.settings import count_iterations
from mfseg.widget.layers.camera import shows_all
from mfseg.widget.layers.handles import layer_of
from mfseg.widget.panels.controls import Seen, debounce, stack_up
from mfseg.widget.results.groups import GroupsPage
from mfseg.widget.results.images import ImagesPage
from mfseg.widget.results.objects import ObjectsPage
from mfseg.widget.results.posterior import PosteriorPage, TexturePage
from mfseg.widget.results.scaling import ScalingPage
from mfseg.widget.results.spectrum import SpectrumPage
from mfseg.widget.results.spot_check import SpotCheckPage
from mfseg.widget.results.study import StudyPage

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_HEIGHT = 205
_SUBJECT_WIDTH = 150


class Board(QTabWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        viewer = bench.viewer
        self.posterior, self.texture, self.scaling = PosteriorPage(viewer), TexturePage(viewer), ScalingPage(viewer)
        self.objects, self.spectrum = (
            ObjectsPage(bench),
            SpectrumPage(viewer, bench.dialogs, bench.session.measurer.measure_spectrum),
        )
        self.images, self.study = ImagesPage(bench.session), StudyPage(bench)
        self.spot_check, self.groups = SpotCheckPage(bench), GroupsPage(viewer, bench.dialogs)
        self.review = QWidget()
        self.review_layout = stack_up(self.review, self.images, margin=2)
        self.review_layout.setStretch(0, 1)
        pages = {
            "Images": self.review,
            "Classes": self.posterior,
            "Texture": self.texture,
            "Scaling": self.scaling,
            "Objects": self.objects,
            "Spectrum": self.spectrum,
            "Spot check": self.spot_check,
            "Folder tables": self.study,
            "Groups": self.groups,
        }
        for title, page in pages.items():
            self.setTabVisible(self.addTab(page, title), False)
        for name, box in self.texture.extras.items():
            box.clicked.connect(lambda *_, name=name, box=box: bench.canvas.set_extra(name, box.isChecked()))
        self.subjects: dict[QWidget, str] = {}  # what the numbers of each page that is offered are of
        self.subject = QLabel()
        self.subject.setTextFormat(Qt.TextFormat.PlainText)
        self.subject.setStyleSheet("QLabel { font-weight: bold; padding: 0 4px; }")
        self.subject.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.subject.setFixedWidth(_SUBJECT_WIDTH)
        self.setCornerWidget(self.subject)
        self.setStyleSheet("QTabBar::tab { padding: 3px 5px; min-width: 0; }")
        self.currentChanged.connect(self._show_subject)
        self._seen = Seen()
        self._dock: Any = None
        self._preferred: QWidget | None = None
        self._reserved: Any = None  # the picture that the room is kept for
        self.refit = debounce(self, 100, bench.framing.fit)

    def sizeHint(self) -> QSize:
        return QSize(700, _HEIGHT)

    def minimumSizeHint(self) -> QSize:
        return QSize(300, 150)

    def prefer(self, page: QWidget) -> None:
        """Turn to a page as soon as it has something on it."""
        self._preferred = page

    def reserve_room(self) -> None:
        self._reserved = self._bench.session.picture

    def hide_dock(self) -> None:
        if self.parent() is not None:
            self._dock.hide()

    def refresh(self) -> None:
        subjects = self._fill_image_pages() | self._fill_study_pages()
        if self.review in subjects and self.review not in self.subjects:
            self.prefer(self.review)
        was_empty, self.subjects = not self.subjects, subjects
        for index in range(self.count()):
            if self.isTabVisible(index) != (self.widget(index) in subjects):
                self.setTabVisible(index, self.widget(index) in subjects)
        if subjects and (was_empty or self._preferred in subjects):
            self.setCurrentWidget(self._preferred if self._preferred in subjects else next(iter(subjects)))
            self._preferred = None if self._preferred in subjects else self._preferred
            self._show_dock()
        elif not subjects:
            self.hide_dock()
        self._show_subject()

    def _fill_image_pages(self) -> dict[QWidget, str]:
        session = self._bench.session
        picture = session.picture
        if picture is None:
            return {}
        subjects: dict[QWidget, str] = {}
        run, numbers = picture.run, picture.measured.get("classes")
        view = picture.result_view()
        title = view.title() if view else picture.source.name
        if run or self._reserved is picture:
            subjects[self.posterior] = title
        if self._seen.is_new("classes", numbers):
            self._show_classes(numbers if isinstance(numbers, ClassNumbers) else None)
        if isinstance(numbers, ClassNumbers) and numbers.estimate:
            subjects |= {self.texture: title, self.scaling: title}
        if run and run.state and self._seen.is_new("traces", run.state) and run.state.iteration > 1:
            self.texture.show_traces(run.state.granularity_trace, count_iterations(run.state.settings)[1])
        for name, box in self.texture.extras.items():
            box.setChecked(name in self._bench.canvas.extras)

        objects, spectrum = picture.measured.get("objects"), picture.measured.get("spectrum")
        if self._seen.is_new("objects", objects) and objects:
            if isinstance(objects, FoundObjects):
                self.objects.show_objects(objects)
            else:
                session.warn(objects)
        if isinstance(objects, FoundObjects):
            subjects[self.objects] = objects.view.title()
        if spectrum and self._seen.is_new("spectrum", spectrum):
            self.spectrum.show_spectrum(spectrum, picture.name_output(""))
        if spectrum:
            subjects[self.spectrum] = title
        return subjects

    def _show_classes(self, numbers: ClassNumbers | None) -> None:
        if numbers is None:
            self.posterior.clear()
            return
        self.posterior.show_table(numbers.rows)
        rows = numbers.list_estimated_rows()
        self.posterior.show_estimate(numbers.estimate, rows)
        if numbers.estimate:
            legend = Legend([row["name"] for row in rows], [row["colour"] for row in rows])
            self.texture.show_estimate(numbers.estimate, rows, legend)
            self.scaling.show_estimate(numbers.estimate, rows, self._bench.session.legend(len(PALETTE)))

    def _fill_study_pages(self) -> dict[QWidget, str]:
        session = self._bench.session
        studies = session.studies
        whole = "the whole study"
        subjects: dict[QWidget, str] = {}
        self.spot_check.refresh()
        if session.checker.check:
            subjects[self.spot_check] = whole if session.checker.is_of_study else session.current().source.name
        self.images.refresh()
        if studies.study is None:
            return subjects
        subjects[self.review] = studies.study.images.name
        if self.study.show_figures(studies.figures):
            subjects[self.study] = whole
        comparison = studies.figures.get("comparison")
        if comparison and self._seen.is_new("comparison", comparison):
            self.groups.show_comparison(comparison, studies.study.results)
        return subjects | ({self.groups: whole} if comparison else {})

    def _show_dock(self) -> None:
        viewer, picture = self._bench.viewer, self._bench.session.picture
        if not hasattr(viewer, "window") or self.isVisible():
            return
        if picture and shows_all(viewer, layer_of(picture.source)):
            self.refit.start()  # once the canvas has given up its room
        if self.parent() is not None:
            self._dock.show()
            return
        viewer.window.add_dock_widget(self, name="Results", area="bottom", add_vertical_stretch=False)
        self._dock = self.parentWidget()  # what napari returns to a plugin is a proxy, which Qt refuses
        window = self.window()
        if isinstance(window, QMainWindow):  # the docks at the sides keep their height
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.resizeDocks([self._dock], [max(_HEIGHT, window.height() // 4) + 20], Qt.Orientation.Vertical)

    def _show_subject(self, *_: Any) -> None:
        text = self.subjects.get(self.currentWidget() or self, "")
        self.subject.setText(
            self.subject.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, _SUBJECT_WIDTH - 10)
        )
