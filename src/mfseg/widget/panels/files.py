"""Asking where to save, and saving in the background."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject
from qtpy.QtWidgets import QFileDialog, QWidget

from mfseg.widget.jobs.workers import Runner
from mfseg.widget.layers.origins import file_of
from mfseg.widget.panels.controls import Note

Writer = Callable[[Path, bool], Any]  # given the path, and whether it may be replaced; any text it returns is shown

TABLE, FIGURE = "Table (*.csv)", "SVG (*.svg);;PNG (*.png)"
OUTLINES = "GeoJSON, for QuPath or a GIS (*.geojson);;ImageJ ROI set (*.zip)"


def named_after(layer: Any, what: str = "") -> str:
    """Such as "steel_03_labels", beside the layer's file if it has one."""
    name = re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", layer.name).strip(". ")[:120] + f"_{what}"
    return str(file.parent / name) if (file := file_of(layer)) else name


def suffixes_in(kinds: str) -> list[str]:
    return re.findall(r"\*(\.[\w.]+)", kinds)


def ask_to_save(parent: QWidget, title: str, name: str, kinds: str) -> tuple[Path, bool] | None:
    """The path, and whether it may be replaced: the dialog asked about the name as typed, and no other."""
    chosen, kind = QFileDialog.getSaveFileName(parent, title, f"{name}{suffixes_in(kinds)[0]}", kinds)
    if not chosen:
        return None
    if re.fullmatch(r"\.[A-Za-z]\w{1,7}", Path(chosen).suffix):
        return Path(chosen), True
    return Path(chosen + suffixes_in(kind or kinds)[0]), False


class Saver(QObject):
    """Saves one file at a time, and reports in `note`."""

    def __init__(self, parent: QWidget, note: Note) -> None:
        super().__init__(parent)
        self._parent, self.runner = parent, Runner(self)
        self.runner.message.connect(note.say)
        self.runner.failed.connect(note.warn)
        self._note = note

    def save(self, title: str, name: str, kinds: str, write: Writer) -> None:
        if self.runner.busy:
            self._note.warn("Another file is still being saved. Try again in a moment.")
        elif target := ask_to_save(self._parent, title, name, kinds):
            path, overwrite = target
            self._note.say(f"Saving {path.name}…")
            self.runner.call(lambda: f"Saved {path.name}. {write(path, overwrite) or ''}".strip())
