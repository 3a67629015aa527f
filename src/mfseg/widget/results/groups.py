"""How the groups of a folder differ."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from mfseg.io.documents.tables import write_table
from mfseg.measure.groups import Comparison, tabulate_comparison
from mfseg.report.charts import plot_groups
from mfseg.report.tables import make_group_tables
from mfseg.widget.panels.controls import Note, button, column, row, scrolling, stack_up
from mfseg.widget.panels.dialogs import FIGURE, TABLE, Dialogs
from mfseg.widget.results.plots import Plot, short
from mfseg.widget.results.table import Table

_DOTS, _MEANS = "#2f83dc", "#e8a317"


class GroupsPage(QWidget):
    def __init__(self, viewer: Any, dialogs: Dialogs) -> None:
        super().__init__()
        self.comparison: Comparison | None = None
        self._dialogs, self._folder = dialogs, Path()
        self.tables, self.note = [Table("Each group's mean and spread."), Table("Their differences.")], Note()
        self.plot = Plot(viewer, "group", "value", "A dot for each image or specimen.")
        self.buttons = {
            "table": button("Table…", "Save the groups and their differences.", self._save_table),
            "figure": button("Figure…", "Save the plot as SVG or PNG.", self._save_figure),
        }
        parts = scrolling(*self.tables, self.note), self.plot, column(*self.buttons.values())
        stack_up(self, row(*parts, stretch=(2, 1)), margin=2)

    def show_comparison(self, comparison: Comparison, folder: Path) -> None:
        self.comparison, self._folder, groups = comparison, folder, comparison.groups
        for table, found in zip(self.tables, make_group_tables(comparison), strict=True):
            table.show_table(found)
        self.note.say(" ".join(map(str, (comparison, *comparison.notices))))
        self.plot.begin([(comparison.unit, _DOTS), ("mean, 95%", _MEANS)])
        self.plot.name_axis("left", comparison.quantity)
        self.plot.label_ticks([(at, short(name)) for at, name in enumerate(groups["group"])])
        self.plot.item.setXRange(-0.5, len(groups) - 0.5)
        for at, name in enumerate(groups["group"]):
            values = comparison.units.loc[comparison.units["group"] == name, "value"].to_numpy(float)
            self.plot.line(at + np.linspace(-0.2, 0, len(values)), values, _DOTS, dots=True)
        beside = np.arange(len(groups)) + 0.15
        self.plot.line(beside, groups["mean"].to_numpy(float), _MEANS, dots=True)
        self.plot.bars(beside, groups["low"], groups["high"], _MEANS)

    def _save_table(self) -> None:
        assert self.comparison is not None
        rows, name = tabulate_comparison(self.comparison), str(self._folder / "groups")
        self._dialogs.save("Groups", name, TABLE, lambda path, overwrite: write_table(path, rows, None, overwrite))

    def _save_figure(self) -> None:
        assert self.comparison is not None
        self._dialogs.save("Figure", str(self._folder / "groups"), FIGURE, plot_groups(self.comparison).save)
