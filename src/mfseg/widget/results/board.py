"""The wide dock under the canvas. It offers only the pages that have something on them, and hides if none has."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QLabel, QTabWidget, QWidget

from mfseg.session.workers import Handler
from mfseg.widget.panels.controls import Seen, make_timer, stack_up
from mfseg.widget.results.classes import ClassesPage, ScalingPage, TexturePage
from mfseg.widget.results.objects import ObjectsPage
from mfseg.widget.results.spectrum import SpectrumPage
from mfseg.widget.results.spot_check import SpotCheckPage
from mfseg.widget.results.study import TABLE_TITLES, GroupsPage, ImagesPage, TablesPage

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_HEIGHT = 205
_SUBJECT_WIDTH = 150
_WHOLE_STUDY = "the whole study"
_PAGES = {
    "Images": ImagesPage,
    "Classes": ClassesPage,
    "Texture": TexturePage,
    "Scaling": ScalingPage,
    "Objects": ObjectsPage,
    "Spectrum": SpectrumPage,
    "Spot check": SpotCheckPage,
    "Folder tables": TablesPage,
    "Groups": GroupsPage,
}


class Offered(NamedTuple):
    subject: str  # what the page's numbers are of, which is shown beside its title
    content: Any  # what the page's `draw` is given


class Board(QTabWidget):
    """A page is a `Panel` with a method `draw`. It is made when it is first opened, and drawn only while it is open."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._pages: dict[str, Any] = {}
        self._seen = Seen()
        self._dock: Any = None
        self._preferred = ""
        self._reserved: Any = None  # the picture that the room is kept for
        self.refit = make_timer(self, 100, bench.framing.fit)
        self.offered: dict[str, Offered] = {}  # by the titles of the pages
        for title in _PAGES:
            self.setTabVisible(self.addTab(QWidget(), title), False)
        self.subject = QLabel()
        self.subject.setTextFormat(Qt.TextFormat.PlainText)
        self.subject.setStyleSheet("QLabel { font-weight: bold; padding: 0 4px; }")
        self.subject.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.subject.setFixedWidth(_SUBJECT_WIDTH)
        self.setCornerWidget(self.subject)
        self.setStyleSheet("QTabBar::tab { padding: 3px 5px; min-width: 0; }")
        self.currentChanged.connect(bench.stage.watcher.redraw)

    def sizeHint(self) -> QSize:
        return QSize(700, _HEIGHT)

    def minimumSizeHint(self) -> QSize:
        return QSize(300, 150)

    def get_page(self, title: str) -> Any:
        if title not in self._pages:
            self._pages[title] = _PAGES[title](self._bench)
            holder: Any = self.widget(list(_PAGES).index(title))
            stack_up(holder, self._pages[title], margin=2)
        return self._pages[title]

    def prefer(self, title: str) -> None:
        """Turn to a page as soon as it has something on it."""
        self._preferred = title

    def leading_to(self, title: str, action: Handler) -> Handler:
        """Return an action that also turns to the page on which its outcome appears."""

        def act(*arguments: Any) -> None:
            action(*arguments)
            self.prefer(title)

        return act

    def reserve_room(self) -> None:
        """Appear now, although the image has no result yet."""
        self._reserved = self._bench.session.picture

    def hide_dock(self) -> None:
        if self.parent() is not None:
            self._dock.hide()

    def refresh(self) -> None:
        earlier = self.offered
        was_open = self.tabText(self.currentIndex())
        self.offered = self._list_image_pages() | self._list_study_pages()
        if "Images" in self.offered and "Images" not in earlier:
            self.prefer("Images")
        for index, title in enumerate(_PAGES):
            if (title in self.offered) != (title in earlier):
                self.setTabVisible(index, title in self.offered)
        if self._preferred in self.offered:
            self._open_page(self._preferred)
            self._preferred = ""
        elif self.offered and (not earlier or was_open not in self.offered):
            self._open_page(next(iter(self.offered)))
        elif not self.offered:
            self.hide_dock()

        title = self.tabText(self.currentIndex())
        subject, content = self.offered.get(title, ("", None))
        self.subject.setText(
            self.subject.fontMetrics().elidedText(subject, Qt.TextElideMode.ElideMiddle, _SUBJECT_WIDTH - 10)
        )
        if title in self.offered and self._seen.is_new(title, content):
            self.get_page(title).draw(content)
        for page in self._pages.values():
            page.refresh()

    def _list_image_pages(self) -> dict[str, Offered]:
        picture = self._bench.session.picture
        if picture is None:
            return {}
        offered = {}
        measured = picture.measured
        numbers = measured.classes
        subject = numbers.view.title if numbers else picture.source.name
        if picture.run or self._reserved is picture:
            offered["Classes"] = Offered(subject, numbers)
        if numbers and numbers.estimate:
            offered["Texture"] = offered["Scaling"] = Offered(subject, numbers)
        if measured.objects:
            offered["Objects"] = Offered(measured.objects.view.title, measured.objects)
        if measured.spectrum:
            view, spectrum = measured.spectrum
            offered["Spectrum"] = Offered(view.title, spectrum)
        return offered

    def _list_study_pages(self) -> dict[str, Offered]:
        session = self._bench.session
        checker = session.checker
        studies = session.studies
        offered = {}
        if checker.check:
            subject = _WHOLE_STUDY if checker.study_check else session.require_picture().source.name
            offered["Spot check"] = Offered(subject, checker.outcome or checker.check)
        if studies.study:
            offered["Images"] = Offered(studies.study.images.name, studies.study)
        if any(map(studies.figures.get, TABLE_TITLES)):
            offered["Folder tables"] = Offered(_WHOLE_STUDY, studies.figures)
        if "comparison" in studies.figures:
            offered["Groups"] = Offered(_WHOLE_STUDY, studies.figures["comparison"])
        return offered

    def _open_page(self, title: str) -> None:
        self.setCurrentIndex(list(_PAGES).index(title))
        viewer = self._bench.viewer
        if self.isVisible() or not hasattr(viewer, "window"):
            return
        if self._bench.framing.shows_whole_image():
            self.refit.start()  # once the canvas has given up its room
        if self.parent() is not None:
            self._dock.show()
            return
        self._dock = viewer.window.add_dock_widget(self, name="Results", area="bottom", add_vertical_stretch=False)
        window = self._dock.parent()
        window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)  # these keep their height
        window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        window.resizeDocks([self._dock], [max(_HEIGHT, window.height() // 4) + 20], Qt.Orientation.Vertical)
