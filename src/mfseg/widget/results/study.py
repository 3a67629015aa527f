"""The pages on a study: its images for review, the tables of the whole folder, and how its groups differ."""

from __future__ import annotations

from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QModelIndex, QSize, QStringListModel, Qt
from qtpy.QtGui import QColor, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QListView

from mfseg.measure.groups import Comparison, tabulate_comparison
from mfseg.notices import NEEDS_A_LOOK
from mfseg.report import tables
from mfseg.report.charts import plot_groups
from mfseg.report.findings import plot_object_histogram
from mfseg.session.exports import export_rows, export_study_objects
from mfseg.session.studies import StudyRunner
from mfseg.session.viewing import Writer
from mfseg.study.records import Entry
from mfseg.widget.panels.controls import AMBER, BLUE, Note, Panel, make_row, make_scrolling
from mfseg.widget.panels.dialogs import FIGURE, OBJECTS, TABLE
from mfseg.widget.results.plots import Plot
from mfseg.widget.results.table import Role, Table, shorten_name

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

TABLE_TITLES = {"per image": "A row for each image", "spectra": "Spectra", "scores": "Scores"}
_THUMBNAIL = QSize(112, 84)
_STATUS_COLOURS = {"unchecked": "", "accepted": "#4cc26a", "corrected": "#5aa9f5", "excluded": "#8a94a0"}


class ImagesPage(Panel):
    """The buttons of the review, which so stay in sight while the user paints, above a strip of thumbnails."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        studies = self.session.studies
        reviewer = self.session.reviewer
        make_button = partial(self.make_button, enabled=lambda: studies.study)
        tip = "Go to the {} image. Unsaved strokes stay as a draft."
        self.add(
            make_button("◄", tip.format("previous"), partial(reviewer.step, -1), keys="PgUp"),
            make_button("►", tip.format("next"), partial(reviewer.step, 1), keys="PgDown"),
            make_button(
                "Accept", "Keep these labels for good, and go on.", partial(reviewer.mark, "accepted"), keys="Alt+A"
            ),
            make_button(
                "Exclude", "Count this image nowhere, and go on.", partial(reviewer.mark, "excluded"), keys="Alt+X"
            ),
            make_button("Unmark", "Take back Accept or Exclude.", partial(reviewer.mark, "unchecked")),
            make_button("Save correction", "Make the labels on screen this image's labels.", reviewer.save_correction),
            make_button(
                "Revert", "Discard the draft or, without one, go back to the automatic labels.", reviewer.revert
            ),
        )
        self._thumbnails = _Thumbnails(studies)
        strip: Any = QListView()
        strip.setModel(self._thumbnails)
        strip.setViewMode(QListView.ViewMode.IconMode)
        strip.setMovement(QListView.Movement.Static)
        strip.setResizeMode(QListView.ResizeMode.Adjust)
        strip.setWrapping(False)
        strip.setUniformItemSizes(True)
        strip.setIconSize(_THUMBNAIL)
        strip.setGridSize(_THUMBNAIL + QSize(8, 3 * self.fontMetrics().height() + 16))
        strip.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        strip.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        strip.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        strip.clicked.connect(self._on_click)
        self._strip = strip
        self.add(strip, grows=True)

    def draw(self, study: Any) -> None:
        """Do nothing, since `refresh` follows the study's images."""

    def refresh(self) -> None:
        super().refresh()
        names = list(self.session.studies.entries)
        shown = self.session.reviewer.name
        if self.seen.differs("names", names):
            self._thumbnails.setStringList(names)
        if self.seen.differs("shown", shown, names) and shown in names:
            self._strip.setCurrentIndex(self._thumbnails.index(names.index(shown)))
        self._strip.viewport().update()

    def list_selected(self) -> list[str]:
        return [index.data(Role.EditRole) for index in self._strip.selectedIndexes()]

    def _on_click(self, index: QModelIndex) -> None:
        if len(self.list_selected()) == 1:
            self.session.checker.stop()
            self.perform(self.session.reviewer.show, index.data(Role.EditRole))


class _Thumbnails(QStringListModel):
    """The names of a study's images, shown with their status. A thumbnail is made only as it comes into view."""

    def __init__(self, studies: StudyRunner) -> None:
        super().__init__()
        self._studies = studies

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        name = super().data(index, Role.EditRole)
        entry = self._studies.entries.get(name)
        if entry is None or role == Role.EditRole:
            return super().data(index, role)
        status = self._describe_status(entry)
        colour = _STATUS_COLOURS.get(status, AMBER)
        if role == Role.DisplayRole:
            return "\n".join([name, status, self._studies.overview.groups.groups.get(name, " ")])
        if role == Role.ForegroundRole and colour:
            return QColor(colour)
        if role == Role.ToolTipRole:
            lines = [entry.problem] if entry.problem else [NEEDS_A_LOOK[code] for code in entry.flags]
            if entry.predicted_error is not None and not entry.problem:
                lines.append(f"About {entry.predicted_error:.0%} of its pixels are expected to be wrong.")
            return "<br>".join(map(escape, [name, *lines]))
        if role == Role.DecorationRole:
            pixmap = QPixmap()
            if not pixmap.loadFromData(self._studies.get_thumbnail(entry)):
                pixmap = QPixmap(_THUMBNAIL)
                pixmap.fill(QColor(128, 128, 128, 50))
            return pixmap.scaled(
                _THUMBNAIL, Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
            )
        return None

    def _describe_status(self, entry: Entry) -> str:
        if entry.problem and entry.mark != "excluded":
            if entry.error:
                return "failed"
            return "out of date" if entry.labels else "not segmented"
        if entry.name in self._studies.overview.drafts:
            return "has a draft"
        return "needs a look" if entry.needs_a_look else entry.status


class TablesPage(Panel):
    """The tables of the whole folder that the user has asked for."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._choice = self.make_choice("The table to show. Each is also a CSV file among the results.", {}, self._show)
        self._note = Note()
        buttons = (
            self.make_save_button("Outlines", "Save each image's objects as outlines.", OBJECTS, self._plan_outlines),
            self.make_save_button("Histogram", "Save a histogram of all the diameters.", FIGURE, self._plan_histogram),
        )
        for button in buttons:
            self.enable(button, lambda: "objects" in self.session.studies.figures)
        self.add(self._choice, self._note, *buttons, stretch=(1, 3))
        self.table = Table("This table is also a CSV file among the results.")
        self.add(make_row(self.table), grows=True)

    def draw(self, figures: dict[str, Any]) -> None:
        """Turn to the newest table."""
        kinds = [kind for kind in TABLE_TITLES if figures.get(kind)]
        self._choice.show_items({kind: TABLE_TITLES[kind] for kind in kinds})
        for kind in kinds:
            if self.seen.is_new(kind, figures[kind]):
                self._choice.show_value(kind)
        self._show(self._choice.value)

    def _show(self, kind: str) -> None:
        figure = self.session.studies.figures[kind]
        self._note.say("")
        if kind == "scores":
            self._note.say(" ".join([*tables.summarise_scores(figure.rows), *figure.failures.values()]))
            self.table.show_table(tables.make_score_table(figure.rows))
        elif kind == "spectra":
            self.table.show_table(tables.make_spectrum_table(figure))
        else:
            blanks = {column: "" for row in figure for column, value in row.items() if value != ""}
            self.table.fill(list(blanks), [blanks | row for row in figure], list(blanks))

    def _plan_outlines(self) -> tuple[Path, Writer]:
        return self.session.studies.name_output("objects/objects"), export_study_objects(self.session)

    def _plan_histogram(self) -> tuple[Path, Writer]:
        studies = self.session.studies
        return studies.name_output("diameters"), plot_object_histogram(studies.figures["objects"].objects).save


class GroupsPage(Panel):
    _comparison: Comparison

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.tables = [Table("Each group's mean and spread."), Table("The difference between each two groups.")]
        self._note = Note()
        self._plot = Plot(bench.viewer, "There is a dot for each image or specimen.")
        buttons = make_row(
            self.make_save_button("Table", "Save the groups and their differences.", TABLE, self._plan_table),
            self.make_save_button("Figure", "Save the plot as SVG or PNG.", FIGURE, self._plan_figure),
        )
        self.add(make_scrolling(*self.tables, self._note, buttons), self._plot, stretch=(2, 1), grows=True)

    def draw(self, comparison: Comparison) -> None:
        self._comparison = comparison
        for table, content in zip(self.tables, tables.make_group_tables(comparison), strict=True):
            table.show_table(content)
        self._note.say(" ".join(map(str, (comparison, *comparison.notices))))
        groups = comparison.groups
        plot = self._plot
        plot.begin([(comparison.unit, BLUE), ("mean, 95%", AMBER)])
        plot.name_axes("group", comparison.quantity)
        plot.label_ticks(list(enumerate(map(shorten_name, groups["group"]))))
        plot.item.setXRange(-0.5, len(groups) - 0.5)
        for position, name in enumerate(groups["group"]):
            values = comparison.units.loc[comparison.units["group"] == name, "value"].to_numpy(float)
            plot.draw_dots(position + np.linspace(-0.2, 0, len(values)), values, BLUE)
        beside = np.arange(len(groups)) + 0.15
        plot.draw_dots(beside, groups["mean"].to_numpy(float), AMBER)
        plot.draw_error_bars(beside, groups["low"], groups["high"], AMBER)

    def _plan_table(self) -> tuple[Path, Writer]:
        return self.session.studies.name_output("groups"), export_rows(tabulate_comparison(self._comparison))

    def _plan_figure(self) -> tuple[Path, Writer]:
        return self.session.studies.name_output("groups"), plot_groups(self._comparison).save
