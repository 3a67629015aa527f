"""Save results, settings and classes, and copy the equivalent Python call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from mfseg.batch.study.objects import measure_labelled, outlines_of
from mfseg.io.documents import classes as class_files
from mfseg.io.documents import settings as settings_files
from mfseg.io.documents import tables
from mfseg.io.documents.review import ObjectOptions
from mfseg.io.outlines.files import write_outlines
from mfseg.io.outputs import label_suffix, local_map_paths, write_local_maps
from mfseg.models.transfer.classes import wants_weights
from mfseg.settings import Settings
from mfseg.widget.jobs.exports import EditedResult, LayerLabels
from mfseg.widget.jobs.messages import Finished, Request, StackProgress
from mfseg.widget.layers.origins import file_of
from mfseg.widget.panels.controls import Note, button, reporting, row, stack_up
from mfseg.widget.panels.files import OUTLINES, TABLE, Saver, Writer, named_after
from mfseg.widget.panels.weights import Weights
from mfseg.widget.requests import Requests

_IMAGE, _JSON = "TIFF (*.tif *.tiff)", "JSON (*.json)"
_VOLUME_SUFFIXES = ".tif", ".nii.gz", ".nii", ".nrrd", ".mrc", ".h5"


def python_call(request: Request) -> str:
    """The call that gives the same labels, with the arrays named for what they are."""
    arguments, defaults = ["image"], settings_files.settings_document(Settings())
    if request.classes:
        arguments.append("classes=mfseg.load_classes(classes_file)")
    arguments += [
        f"{name}={name}" for name, given in (("mask", request.region), ("scribbles", request.scribbles)) if given
    ]
    plane = request.plane
    if "C" in (axes := (plane.axes + plane.source.axes[len(plane.axes) :]).replace("Z", "")):
        arguments.append(f"channel_axis={axes.index('C')}")
    if plane.spacing:
        arguments.append(f"spacing={plane.spacing}")
    arguments += [
        f"{name}={value!r}"
        for name, value in settings_files.settings_document(request.settings).items()
        if name == "n_classes" or value != defaults[name]
    ]
    return f"import mfseg\n\nresult = mfseg.segment({', '.join(arguments)})\n"


class ExportPanel(QWidget):
    """Everything is of the image that the Image list names, and is named after it."""

    def __init__(self, requests: Requests, saver: Saver, weights: Weights, note: Note) -> None:
        super().__init__()
        self._requests, self._saver, self._weights, self.note = requests, saver, weights, note
        self._remark = ""
        saves: dict[str, tuple[str, str, Callable[[], Writer]]] = {
            "Labels": ("The labels with your corrections, and the image's pixel size and place.", _IMAGE, self._labels),
            "Class table": ("Area, c1, c2, scaling range and texture of each class.", TABLE, self._class_table),
            "Outlines": ("Polygons for QuPath, a GIS or ImageJ. Measure has more options.", OUTLINES, self._outlines),
            "Report": ("One web page with the pictures, tables, plots and methods.", "Page (*.html)", self._report),
            "Probabilities": ("One band for each class.", _IMAGE, self._probabilities),
            "Local maps": ("The maps of c1 and c2 from the Measure tab, as two files.", _IMAGE, self._maps),
            "Scores": ("Dice, IoU, Hausdorff distance and the confusion matrix.", TABLE, self._score_table),
            "Traces": ("Every draw of c2 and the granularity.", TABLE, self._traces),
            "Fitted classes": ("To apply the same classes to other images.", _JSON, self._classes),
            "Save settings": ("The settings, for later or for `mfseg segment --settings`.", _JSON, self._settings_file),
        }
        self.buttons = {
            name: button(f"{name}…", tip, partial(self._save, name, kinds, writer))
            for name, (tip, kinds, writer) in saves.items()
        }
        self.buttons["Load settings"] = button("Load settings…", "Take the settings from a file.", self._load_settings)
        self.copy_button = button("Copy the Python call", "Copy code that gives the same labels.", self._copy)
        ordered = [*self.buttons.values(), self.copy_button]
        pairs = (row(*ordered[first : first + 2], stretch=(1, 1)) for first in range(0, len(ordered), 2))
        stack_up(self, *pairs, margin=0)

    def _save(self, title: str, kinds: str, make_writer: Callable[[], Writer]) -> None:
        self._remark = ""
        with reporting(self.note):
            write, remark, what = make_writer(), self._remark, title.lower().removeprefix("save ").replace(" ", "_")
            image = self._requests.settings.image.layer
            subject = self._requests.labels.layer if image is None else image
            name = what if subject is None else named_after(subject, what)
            save = partial(self._saver.save, title, name, self._kinds(kinds), lambda *target: write(*target) or remark)
            self._weights.before(title == "Fitted classes" and wants_weights(self._requests.classes_to_carry()), save)

    def _kinds(self, kinds: str) -> str:
        """Labels are offered in the format in which they overlay the input in its own tools."""
        image = self._requests.settings.image.layer
        if kinds != _IMAGE or image is None:
            return kinds
        own = label_suffix(file) if (file := file_of(image)) else ".tif"
        if own == ".tif" and not self._requests.plane().volumes:
            return kinds
        return f"Labels (*{' *'.join(dict.fromkeys([own, *_VOLUME_SUFFIXES]))})"

    def _any_result(self) -> Finished | StackProgress:
        if (latest := self._requests.outcomes.current.latest) is None:
            image = self._requests.settings.image.layer
            of = "" if image is None else f" for “{image.name}”"
            raise ValueError(f"There is no result{of} yet. Click Segment first.")
        return latest

    def _plane_result(self) -> Finished:
        if not isinstance(latest := self._any_result(), Finished):
            raise ValueError("This is kept for one plane only. Click Segment on the plane that you want.")
        return latest

    def _edited(self, remark: str = "") -> EditedResult:
        run, requests = self._any_result(), self._requests
        result = EditedResult.of(run, requests.outcomes.current.layer, requests.brush.legend(run.classes.n_classes))
        if count := result.n_edited:
            self._remark = f"It includes the {count:,} pixels that you painted.{remark}"
        return result

    def _other_labels(self) -> LayerLabels | None:
        """Those under Labels, unless they are the latest run's."""
        layer = self._requests.labels.layer
        if layer is None or layer == self._requests.outcomes.current.layer:
            return None
        self._remark = f"It is of the layer “{layer.name}”."
        return LayerLabels.of(layer, self._requests.labelled())

    def _labels(self) -> Writer:
        return (self._other_labels() or self._edited()).write_labels

    def _class_table(self) -> Writer:
        if other := self._other_labels():
            settings = self._requests.settings.asked()
            return lambda path, overwrite: tables.write_table(path, other.class_rows(settings), settings, overwrite)
        result = self._edited(" c1 and c2 were measured before that.")
        return lambda path, overwrite: tables.write_table(path, result.class_rows(), result.run.settings, overwrite)

    def _outlines(self) -> Writer:
        layer = self._requests.labelled()

        def write(path: Path, overwrite: bool) -> str:
            labelled = layer.read()
            outlines = outlines_of(labelled, measure_labelled(labelled, ObjectOptions()))
            return write_outlines(path, outlines, labelled.geometry, overwrite)

        return write

    def _probabilities(self) -> Writer:
        self._plane_result()
        return self._edited().write_probabilities

    def _report(self) -> Writer:
        result, self._remark = self._edited(), "Open it in a browser."
        return result.write_report

    def _maps(self) -> Writer:
        if (local := self._requests.outcomes.current.local_maps) is None:
            raise ValueError("There are no maps yet. Click “Map c1 and c2” on the Measure tab.")
        geometry, self._remark = local.request.plane.own_geometry(), "It is two files, ending in _c1 and _c2."
        # The dialog asked about neither of those names.
        return lambda path, _: write_local_maps(
            local_map_paths(path), local.maps, geometry, local.request.settings, False
        )

    def _score_table(self) -> Writer:
        scores = self._requests.scores
        if scores.score is None:
            raise ValueError("There is no score yet. Choose the truth on the Score tab.")
        names = {"labels": scores.labels.layer.name, "truth": scores.truth.layer.name}
        saved = scores.labels.layer.metadata.get("mfseg", {}).get("settings")
        rows = [{**names, **one} for one in tables.score_rows(scores.score, scores.unit)]
        known = isinstance(saved, dict) and saved.keys() <= {setting.name for setting in fields(Settings)}
        return lambda path, overwrite: tables.write_table(path, rows, Settings(**saved) if known else None, overwrite)

    def _traces(self) -> Writer:
        result = self._plane_result().result
        return lambda path, overwrite: tables.write_table(path, tables.trace_rows(result), result.settings, overwrite)

    def _classes(self) -> Writer:
        classes = self._requests.classes_to_carry()
        return lambda path, overwrite: class_files.save_classes(classes, path, overwrite=overwrite)

    def _settings_file(self) -> Writer:
        settings = self._requests.settings.settings()
        return lambda path, overwrite: settings_files.save_settings(settings, path, overwrite=overwrite)

    def _load_settings(self) -> None:
        if not (name := QFileDialog.getOpenFileName(self, "Load settings", "", _JSON)[0]):
            return
        with reporting(self.note):
            panel, loaded = self._requests.settings, settings_files.load_settings(name)
            panel.set_settings(loaded)
            if panel.settings().scales != loaded.scales:
                self.note.warn(f"Loaded {Path(name).name}, with its scales narrowed to fit this image.")
            else:
                self.note.say(f"Loaded {Path(name).name}.")

    def _as_shown(self, request: Request) -> Request:
        """A quick update ran fewer iterations than the controls say, and scribbles elsewhere come as fitted classes."""
        shown = self._requests.outcomes.current.latest
        if not (
            isinstance(shown, Finished) and shown.request.plane == request.plane and shown.request.is_like(request)
        ):
            return request
        settings = shown.request.settings if shown.request.quick else request.settings
        return replace(request, settings=settings, classes=shown.classes if shown.examples else request.classes)

    def _copy(self) -> None:
        with reporting(self.note):
            code = python_call(self._as_shown(self._requests.full()))
            if clipboard := QApplication.clipboard():
                clipboard.setText(code)
            self.note.say(f"Copied:\n{code.splitlines()[-1]}")
