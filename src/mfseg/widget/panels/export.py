"""Save results, classes and settings, and copy the equivalent Python call."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from qtpy.QtWidgets import QApplication

from mfseg.io.documents.settings import load_settings
from mfseg.io.outputs import label_suffix
from mfseg.session import exports
from mfseg.session.saving import Writer
from mfseg.session.session import Session
from mfseg.widget.panels.base import Panel
from mfseg.widget.panels.controls import form, row, stack_up
from mfseg.widget.panels.dialogs import OBJECTS, TABLE
from mfseg.widget.panels.score import LABELS_TIP

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_IMAGE = "TIFF (*.tif *.tiff)"
_JSON = "JSON (*.json)"
_VOLUME_SUFFIXES = (".tif", ".nii.gz", ".nii", ".nrrd", ".mrc", ".h5")
_EXPORTS: dict[str, tuple[str, str, Callable[[Session], Writer]]] = {
    "Labels": ("The labels with your edits, and the image's pixel size and place.", _IMAGE, exports.export_labels),
    "Class table": ("Area, c1, c2, scaling range and texture of each class.", TABLE, exports.export_class_table),
    "Objects": (
        "As the Measure tab finds them: outlines, or an image of their numbers.",
        OBJECTS,
        exports.export_objects,
    ),
    "Report": ("One web page with the pictures, tables, plots and methods.", "Page (*.html)", exports.export_report),
    "Probabilities": ("One band for each class.", _IMAGE, exports.export_probabilities),
    "Local maps": ("The maps of c1 and c2 from the Measure tab, as two files.", _IMAGE, exports.export_maps),
    "Scores": ("Dice, IoU, Hausdorff distance and the confusion matrix.", TABLE, exports.export_scores),
    "Sampler traces": ("Every draw of c2 and of the prior's strength.", TABLE, exports.export_traces),
    "Classes": ("To apply the same classes to other images.", _JSON, exports.export_classes),
    "Settings": ("For later, or for `mfseg segment --settings`.", _JSON, exports.export_settings),
}


class ExportPanel(Panel):
    """Everything is of the image that is worked on, and is named after it."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.labels = self.layer_choice("labels", LABELS_TIP)
        self.buttons = {
            title: self.button(f"{title}…", tip, partial(self._export, title))
            for title, (tip, _, _) in _EXPORTS.items()
        }
        self.load = self.button("Load settings…", "Take the settings from a file.", self._load_settings)
        self.copy = self.button("Copy the Python call", "Copy code that gives the same labels.", self._copy)
        ordered = [*self.buttons.values(), self.load, self.copy]
        pairs = [row(*ordered[first : first + 2], stretch=(1, 1)) for first in range(0, len(ordered), 2)]
        stack_up(self, form({"Labels": self.labels}), *pairs, margin=0)

    def _export(self, title: str) -> None:
        session = self.session
        _, kinds, make_writer = _EXPORTS[title]
        writer = make_writer(session)
        what = title.lower().replace(" ", "_")
        name = session.picture.name_output(what) if session.picture else what
        save = partial(self.bench.dialogs.save, title, name, self._fit_kinds(kinds), writer)
        session.network.before(title == "Classes" and session.segmenter.plan_classes()[1], save)

    def _fit_kinds(self, kinds: str) -> str:
        """Labels are offered in the format in which they overlay the image in its own tools."""
        picture = self.session.picture
        if kinds != _IMAGE or picture is None:
            return kinds
        own = label_suffix(picture.source.path) if picture.source.path else ".tif"
        if own == ".tif" and picture.scope != "volume":
            return kinds
        return f"Labels (*{' *'.join(dict.fromkeys([own, *_VOLUME_SUFFIXES]))})"

    def _load_settings(self) -> None:
        path = self.bench.dialogs.ask_file("Load settings", _JSON)
        if path:
            settings = load_settings(path)
            self.session.say(f"Loaded {path.name}.")
            self.session.set_settings(settings)

    def _copy(self) -> None:
        code = exports.write_python_call(self.session)
        clipboard = QApplication.clipboard()
        if clipboard:
            clipboard.setText(code)
        self.session.say(f"Copied:\n{code.splitlines()[-1]}")
