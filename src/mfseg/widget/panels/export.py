"""The Export tab: save results, classes and settings, and copy the equivalent Python call."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from qtpy.QtWidgets import QApplication

from mfseg.io.documents.settings import load_settings
from mfseg.io.outputs import choose_label_suffix
from mfseg.session import exports
from mfseg.widget.panels.controls import Panel
from mfseg.widget.panels.dialogs import OBJECTS, TABLE

if TYPE_CHECKING:
    from mfseg.widget.workbench import Workbench

_IMAGE = "TIFF (*.tif *.tiff)"
_JSON = "JSON (*.json)"
_VOLUME_SUFFIXES = (".tif", ".nii.gz", ".nii", ".nrrd", ".mrc", ".h5")
EXPORTS = {  # for each title: the tooltip, the kinds of file, and the function that returns the writer
    "Labels": ("The labels with your edits, and the image's pixel size and place.", _IMAGE, exports.export_labels),
    "Class table": ("Area, c1, c2, scaling range and texture of each class.", TABLE, exports.export_class_table),
    "Objects": ("The objects of the Measure tab, as outlines or numbered.", OBJECTS, exports.export_objects),
    "Report": ("One web page with the pictures, tables, plots and methods.", "Page (*.html)", exports.export_report),
    "Probabilities": ("An image with one band for each class.", _IMAGE, exports.export_probabilities),
    "Local maps": ("The maps of c1 and c2 from the Measure tab, as two files.", _IMAGE, exports.export_maps),
    "Scores": ("Dice, IoU, Hausdorff distance and the confusion matrix.", TABLE, exports.export_scores),
    "Sampler traces": ("The sampler's values at each iteration.", TABLE, exports.export_traces),
    "Classes": ("The classes, to apply them to other images later.", _JSON, exports.export_classes),
    "Settings": ("The settings, for later or for `mfseg segment --settings`.", _JSON, exports.export_settings),
}


class ExportPanel(Panel):
    """Each export is of the image that is worked on, and is named after it."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.add_layer_choice("labels")
        buttons = [self.make_button(f"{title}…", EXPORTS[title][0], partial(self._export, title)) for title in EXPORTS]
        buttons.append(self.make_button("Load settings…", "Take the settings from a file.", self._load_settings))
        buttons.append(self.make_button("Copy Python call", "Copy code that gives the same labels.", self._copy_call))
        for pair in zip(buttons[::2], buttons[1::2], strict=True):
            self.add(*pair, stretch=(1, 1))

    def _export(self, title: str) -> None:
        session = self.session
        picture = session.picture
        _, kinds, make_writer = EXPORTS[title]
        name = session.name_output(title.lower().replace(" ", "_"))
        if picture:
            own_suffix = choose_label_suffix(picture.source.path) if picture.source.path else ".tif"
            if kinds == _IMAGE and (own_suffix != ".tif" or picture.scope == "volume"):
                # The first format is the one in which labels overlay the image in its own tools.
                kinds = f"Labels (*{' *'.join(dict.fromkeys([own_suffix, *_VOLUME_SUFFIXES]))})"
        save = partial(self.bench.dialogs.save, title, kinds, name, make_writer(session))
        session.network.ask_before(title == "Classes" and session.segmenter.plan_classes().needs_network, save)

    def _load_settings(self) -> None:
        path = self.bench.dialogs.ask_file("Load settings", _JSON)
        if path:
            settings = load_settings(path)
            self.session.say(f"Loaded {path.name}.")
            self.session.set_settings(settings)

    def _copy_call(self) -> None:
        code = exports.write_python_call(self.session)
        QApplication.clipboard().setText(code)  # type: ignore[union-attr]
        self.session.say(f"Copied to the clipboard:\n{code.splitlines()[-1]}")
