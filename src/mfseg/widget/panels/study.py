"""From a reviewed folder to its figures: objects, spectra, a spot check, groups and the report."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from magicgui.widgets import CheckBox, ComboBox
from qtpy.QtCore import QUrl, Signal
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog, QInputDialog, QWidget

from mfseg.batch.study import overview
from mfseg.batch.study.objects import spacing_in
from mfseg.batch.study.review import Review, numbered_names
from mfseg.batch.study.spectra import whole_image
from mfseg.batch.study.spot_checks import POINTS, SpotCheck
from mfseg.io.documents.groups import by_name_part, by_subfolder, name_parts, read_groups
from mfseg.io.documents.review import Grouping, ObjectOptions, SpectrumOptions
from mfseg.io.documents.tables import Row
from mfseg.widget.jobs.folders import write_all_outlines
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.layers.planes import Plane
from mfseg.widget.panels.controls import Note, button, form, heading, narrow, reporting, row, stack_up
from mfseg.widget.panels.folder import FolderPanel
from mfseg.widget.panels.measure import MeasurePanel, ring_object
from mfseg.widget.results.board import Board
from mfseg.widget.results.objects import FoundObjects
from mfseg.widget.results.spot_check import Checking

SELECTION, SUBFOLDERS, SHEET = "the selected images…", "subfolders", "a CSV file…"
_AS_MEASURE = "with the options of the Measure tab"
_FIRST = ("share", "area", "count", "mean_diameter", "c1", "c2")  # the measures that are listed first

Show = Callable[[], None]


class StudyPanel(QWidget):
    _progressed = Signal(int, int)

    def __init__(self, folder: FolderPanel, measure: MeasurePanel, board: Board, note: Note) -> None:
        super().__init__()
        self._folder, self._measure, self._board, self._note = folder, measure, board, note
        self._specimens: dict[str, str] = {}
        self.objects = button("Objects", f"Measure the objects of every image, {_AS_MEASURE}.", self._objects)
        self.spectra = button("Spectra", f"Measure the spectra of every image, {_AS_MEASURE}.", self._spectra)
        self.check = button("Spot check", "At random points of the whole folder. It is saved as you go.", self._check)
        self.report = button("Report", "Open the folder's report in your browser.", self._report)
        self.source = ComboBox(tooltip="Where each image's group comes from.")
        self.assign = button("Assign", "Give the images their groups, which show under Images.", self._assign)
        self.quantity, self.label = ComboBox(tooltip="What is compared."), ComboBox(tooltip="Of which class.")
        self.paired = CheckBox(text="Paired", tooltip="Each specimen of the CSV file is in both of two groups.")
        self.compare = button("Compare groups", "With one value for each image, or each specimen.", self._compare)
        rows = {
            "Groups from": row(narrow(self.source.native), self.assign),
            "Measure": row(narrow(self.quantity.native, 2), narrow(self.label.native, 2)),
        }
        actions = row(self.objects, self.spectra, self.check, self.report)
        comparing = row(self.compare, self.paired.native, stretch=(1,))
        stack_up(self, heading("The whole folder"), actions, form(rows), comparing, margin=0)
        self.hide()
        self.runner = Runner(self)
        self.runner.message.connect(lambda show: show())
        self.runner.failed.connect(note.warn)
        self.runner.busy_changed.connect(self.setDisabled)
        self._progressed.connect(lambda done, total: note.say(f"Measured {done} of {total} images…"))
        folder.opened.connect(self._on_open)
        folder.changed.connect(self._withdraw)

    @property
    def _review(self) -> Review:
        assert self._folder.reviewing is not None
        return self._folder.reviewing.review

    def _on_open(self) -> None:
        review, board = self._review, self._board
        self._withdraw()
        if board.spot_check.checking and board.spot_check.checking.is_of_folder:
            board.withdraw(board.spot_check)
        parts = [(f"part {at} of the name ({part})", at) for at, part in enumerate(name_parts(review.names[0]), 1)]
        self.source.choices = ()
        self.source.choices = [*((one, one) for one in (SELECTION, SUBFOLDERS, SHEET)), *parts]
        self._specimens = review.state.grouping.specimens if review.state.grouping else {}
        self.show()
        self._start("", lambda: partial(self._offer, *_choices(review)))

    def _withdraw(self) -> None:
        """Figures of the folder as it was before a change."""
        board = self._board
        board.withdraw(
            board.groups, *([board.objects] if board.objects.found and board.objects.found.is_of_folder else [])
        )

    def _offer(self, measures: list[str], classes: list[tuple[str, int]]) -> None:
        self.quantity.choices = [(name.replace("_", " "), name) for name in measures]
        self.label.choices = classes

    def _start(self, doing: str, work: Callable[[], Show]) -> None:
        if doing:
            self._folder.leave()
            self._note.say(doing)
        self.runner.call(work)

    def _open(self, page: QWidget, remark: str) -> None:
        self._board.offer(page, f"all of {self._review.images.name}")
        self._board.open(page)
        self._note.say(remark)

    def _objects(self) -> None:
        self._start("Measuring objects…", partial(self._all_objects, self._review, self._measure.object_options()))

    def _all_objects(self, review: Review, options: ObjectOptions) -> Show:
        measured, choices = overview.measure_all(review, options, self._progressed.emit), _choices(review)
        outlines, visit = partial(write_all_outlines, review, options), partial(self._visit, options)

        def show() -> None:
            self._offer(*choices)
            self._board.objects.show_objects(FoundObjects(measured, f"{review.results}/all_", outlines, visit, True))
            self._open(
                self._board.objects, f"Wrote {overview.OBJECTS} and {overview.OBJECT_SUMMARY} in {review.results}."
            )
            self._folder.refresh.start()

        return show

    def _visit(self, options: ObjectOptions, found: Row) -> None:
        assert self._folder.reviewing is not None
        with reporting(self._note):
            plane = replace(self._folder.reviewing.show(found["file"]), index=tuple(map(int, found["plane"].split())))
            pixel = min(spacing_in(whole_image(plane.shape, plane.own_geometry()), options.unit)[0])
            ring_object(self._measure.rings, plane, found, pixel)

    def _spectra(self) -> None:
        self._start("Measuring spectra…", partial(self._all_spectra, self._review, self._measure.spectrum_options()))

    def _all_spectra(self, review: Review, options: SpectrumOptions) -> Show:
        overview.measure_spectra(review, options, self._progressed.emit)
        choices = _choices(review)

        def show() -> None:
            self._offer(*choices)
            self._note.say(f"Wrote {overview.SPECTRA} in {review.results}. Groups are now compared in its c1 and c2.")
            self._folder.refresh.start()

        return show

    def _check(self) -> None:
        self._start("Choosing points…", partial(self._points, self._review, self._measure.n_points.value))

    def _points(self, review: Review, n_points: int) -> Show:
        """The saved check goes on if it is of these labels. Otherwise it is moved aside, with its answers."""
        path, names = review.results / POINTS, review.included()
        check = SpotCheck.load(path) if path.exists() else None
        if check is None or (check.files, check.revisions, len(check.points)) != (
            names,
            [review[one].revision for one in names],
            n_points,
        ):
            check = overview.begin_spot_check(review, n_points)
            with suppress(FileNotFoundError):
                path.rename(next(one for one in numbered_names(path.with_stem("points_earlier")) if not one.exists()))

        def store() -> None:
            check.save(path)
            self._folder.refresh.start()

        def show() -> None:
            self._open(self._board.spot_check, "Press the number of the class at the centre of the ring.")
            self._board.spot_check.begin(Checking(check, f"{review.results}/all_", self._place, store, True))

        return show

    def _place(self, name: str, index: tuple[int, ...]) -> tuple[Plane, tuple[int, ...]]:
        assert self._folder.reviewing is not None
        plane = self._folder.reviewing.show(name, with_labels=False)
        ndim = len(plane.shape)
        return replace(plane, index=index[:-ndim]) if plane.n_planes > 1 else plane, index[-ndim:]

    def _report(self) -> None:
        review = self._review
        self._start("Writing the report…", lambda: partial(self._browse, overview.write_overview(review)))

    def _browse(self, path: Path) -> None:
        self._note.say(f"Wrote {path}.")
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))

    def _assign(self) -> None:
        rows, names, source, remarks = self._board.images.rows, self._review.names, self.source.value, list[str]()
        self._board.open(self._board.images)
        with reporting(self._note):
            if source == SELECTION:
                if not (selected := self._board.images.selected()):
                    raise ValueError("Select some images under Images first, with Shift or Ctrl.")
                group, given = QInputDialog.getText(self, "Group", f"The group of {len(selected)} image(s):")
                if given:
                    rows.groups = {
                        name: one for name, one in (rows.groups | dict.fromkeys(selected, group.strip())).items() if one
                    }
            elif source != SHEET:
                rows.groups = by_subfolder(names) if source == SUBFOLDERS else by_name_part(names, source)
                self._specimens = {}
            elif chosen := QFileDialog.getOpenFileName(
                self, "Groups", str(self._review.images), "Table (*.csv *.tsv *.txt)"
            )[0]:
                rows.groups, self._specimens = read_groups(Path(chosen), names, remarks.append)
            rows.update()
            counted = f"{len(rows.groups)} of {len(names)} images are in {len(set(rows.groups.values()))} group(s)."
            self._note.say(" ".join([counted, *remarks]), bool(remarks))

    def _compare(self) -> None:
        review, groups = self._review, dict(self._board.images.rows.groups)
        if not groups:
            self._note.warn("The images have no groups yet. Choose where they come from, and click Assign.")
            return
        grouping = Grouping(self.quantity.value, groups, self.label.value, self._specimens, self.paired.value)

        def compared() -> Show:
            comparison = overview.compare(review, grouping)

            def show() -> None:
                self._board.groups.show_comparison(comparison, review.results)
                self._open(self._board.groups, "The report now holds this comparison.")
                self._folder.refresh.start()

            return show

        self._start("Comparing…", compared)


def _choices(review: Review) -> tuple[list[str], list[tuple[str, int]]]:
    """The measures that groups can be compared in, and the classes."""
    measures = [name for name in overview.measures_of(review) if not name.endswith(("_low", "_high", "_pixels"))]
    classes = {one["class"]: f"{one['class']}: {one['name']}" for one in review.table() if "class" in one}
    ordered = [*(name for name in _FIRST if name in measures), *(name for name in measures if name not in _FIRST)]
    return ordered, [(name, label) for label, name in sorted(classes.items())]
