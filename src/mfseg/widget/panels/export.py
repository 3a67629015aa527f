"""Save results, settings and classes, and copy the equivalent Python call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from mfseg.io.documents import classes as class_files
from mfseg.io.documents import settings as settings_files
from mfseg.io.documents import tables
from mfseg.io.names import suffix_of
from mfseg.io.outputs import local_map_paths, write_local_maps
from mfseg.sampling.legend import Legend
from mfseg.settings import Settings
from mfseg.widget.jobs.exports import EditedResult
from mfseg.widget.jobs.messages import Finished, LocalMaps, Request, StackProgress
from mfseg.widget.jobs.workers import Runner
from mfseg.widget.layers.origins import file_of
from mfseg.widget.panels.controls import Note, button, row, stack_up
from mfseg.widget.panels.score import ScorePanel
from mfseg.widget.panels.settings import SettingsPanel

Writer = Callable[[Path, bool], None]
_FILTERS = {".tif": "TIFF (*.tif *.tiff)", ".csv": "Table (*.csv)", ".json": "JSON (*.json)", ".html": "Page (*.html)"}
_VOLUME_SUFFIXES = ".tif", ".nii.gz", ".nii", ".nrrd", ".mrc", ".h5"
_SAVED_AS = {".nhdr": ".nrrd", ".map": ".mrc", ".rec": ".mrc", ".hdf5": ".h5"}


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
    def __init__(
        self,
        settings: SettingsPanel,
        scores: ScorePanel,
        request: Callable[[], Request],
        legend: Callable[[int], Legend],
    ) -> None:
        super().__init__()
        self._settings, self._scores, self._request = settings, scores, request
        self._legend = legend
        self.latest: Finished | StackProgress | None = None
        self._shown: tuple[Any, Any] = (None, None)  # the layer that shows it, and the record that it had then
        self.local_maps: LocalMaps | None = None
        self._remark = ""
        saves: dict[str, tuple[str, str, Callable[[], Writer]]] = {
            "Labels": (
                "The labels with your corrections, and the image's pixel size and position.",
                ".tif",
                self._labels,
            ),
            "Probabilities": ("One band for each class.", ".tif", self._probabilities),
            "Report": (
                "One web page with the pictures, tables, plots and methods. Apply to folder makes one too.",
                ".html",
                self._report,
            ),
            "Local maps": ("The maps of c1 and c2 from the Scaling tab, as two files.", ".tif", self._maps),
            "Class table": ("Area, c1, c2, scaling range and texture of each class.", ".csv", self._class_table),
            "Scores": ("Dice, error and the confusion matrix.", ".csv", self._score_table),
            "Traces": ("Every draw of c2 and the granularity.", ".csv", self._traces),
            "Fitted classes": ("To apply the same classes to other images.", ".json", self._classes),
            "Save settings": (
                "The settings, for later or for `mfseg segment --settings`.",
                ".json",
                self._settings_file,
            ),
        }
        self.buttons = {
            name: button(f"{name}…", tip, partial(self._save, name, suffix, writer))
            for name, (tip, suffix, writer) in saves.items()
        }
        self.buttons["Load settings"] = button("Load settings…", "Take the settings from a file.", self._load_settings)
        self.copy_button = button("Copy the Python call", "Copy code that gives the same labels.", self._copy)
        self.note = Note()
        ordered = list(self.buttons.values())
        stack_up(
            self,
            *(row(*ordered[first : first + 2]) for first in range(0, len(ordered), 2)),
            self.copy_button,
            self.note,
        )
        self.runner = Runner(self)
        self.runner.message.connect(self.note.say)
        self.runner.failed.connect(self.note.warn)
        self.runner.busy_changed.connect(self.setDisabled)

    def offer(self, result: Finished | StackProgress, layer: Any) -> None:
        self.latest, self._shown = result, (layer, None if layer is None else layer.metadata["mfseg"])

    def _save(self, name: str, suffix: str, make_writer: Callable[[], Writer]) -> None:
        self._remark = ""
        try:
            write = make_writer()
        except ValueError as error:
            self.note.warn(str(error))
            return
        suffix, choices = self._format(suffix)
        suggestion = name.lower().removeprefix("save ").replace(" ", "_") + suffix
        if not (chosen := QFileDialog.getSaveFileName(self, name, suggestion, choices)[0]):
            return
        # The dialog asked about replacing the name as typed, and no other.
        path, confirmed = (Path(chosen), True) if Path(chosen).suffix else (Path(chosen + suffix), False)

        def save() -> str:
            write(path, confirmed)
            return f"Saved {path.name}.{self._remark}"

        self.runner.call(save)

    def _format(self, suffix: str) -> tuple[str, str]:
        """A volume is offered in its own format, in which it overlays the input in that format's tools."""
        if suffix != ".tif" or self.latest is None or not (plane := self.latest.request.plane).volumes:
            return suffix, _FILTERS[suffix]
        own = suffix_of(file) if (file := file_of(plane.layer)) else suffix
        own = _SAVED_AS.get(own, own)
        return own if own in _VOLUME_SUFFIXES else suffix, f"Volume (*{' *'.join(_VOLUME_SUFFIXES)})"

    def _any_result(self) -> Finished | StackProgress:
        if self.latest is None:
            raise ValueError("There is no result yet. Click Segment first.")
        return self.latest

    def _plane_result(self) -> Finished:
        if not isinstance(latest := self._any_result(), Finished):
            raise ValueError("This is kept for one plane only. Click Segment on the plane that you want.")
        return latest

    def _edited(self, remark: str = "") -> EditedResult:
        layer, record = self._shown
        still_shown = layer is not None and layer.metadata.get("mfseg") is record  # a later run may have reused it
        run = self._any_result()
        result = EditedResult.of(run, layer if still_shown else None, self._legend(run.classes.n_classes))
        if count := result.n_edited:
            self._remark = f" It includes the {count:,} pixels that you painted.{remark}"
        return result

    def _labels(self) -> Writer:
        return self._edited().write_labels

    def _probabilities(self) -> Writer:
        self._plane_result()
        return self._edited().write_probabilities

    def _report(self) -> Writer:
        result, self._remark = self._edited(), " Open it in a browser."
        return result.write_report

    def _maps(self) -> Writer:
        if (local := self.local_maps) is None:
            raise ValueError("There are no maps yet. Click “Map c1 and c2” on the Scaling tab.")
        geometry, self._remark = local.request.plane.own_geometry(), " It is two files, ending in _c1 and _c2."
        # The dialog asked about neither of those names.
        return lambda path, _: write_local_maps(
            local_map_paths(path), local.maps, geometry, local.request.settings, False
        )

    def _class_table(self) -> Writer:
        result = self._edited(" c1 and c2 were measured before that.")
        return lambda path, overwrite: tables.write_table(path, result.class_rows(), result.run.settings, overwrite)

    def _score_table(self) -> Writer:
        if (score := self._scores.score) is None:
            raise ValueError("There is no score yet. Choose the truth on the Score tab.")
        names = {"labels": self._scores.labels.layer.name, "truth": self._scores.truth.layer.name}
        saved = self._scores.labels.layer.metadata.get("mfseg", {}).get("settings")
        rows = [{**names, **one} for one in tables.score_rows(score)]
        known = isinstance(saved, dict) and saved.keys() <= {setting.name for setting in fields(Settings)}
        return lambda path, overwrite: tables.write_table(path, rows, Settings(**saved) if known else None, overwrite)

    def _traces(self) -> Writer:
        result = self._plane_result().result
        return lambda path, overwrite: tables.write_table(path, tables.trace_rows(result), result.settings, overwrite)

    def _classes(self) -> Writer:
        classes = self._any_result().classes
        classes._check_divides()
        classes = classes.named(**vars(self._legend(classes.n_classes)))
        return lambda path, overwrite: class_files.save_classes(classes, path, overwrite=overwrite)

    def _settings_file(self) -> Writer:
        settings = self._settings.settings()
        return lambda path, overwrite: settings_files.save_settings(settings, path, overwrite=overwrite)

    def _load_settings(self) -> None:
        if not (name := QFileDialog.getOpenFileName(self, "Load settings", "", _FILTERS[".json"])[0]):
            return
        try:
            loaded = settings_files.load_settings(name)
        except ValueError as error:
            self.note.warn(str(error))
            return
        self._settings.set_settings(loaded)
        if self._settings.settings().scales != loaded.scales:
            self.note.warn(f"Loaded {Path(name).name}, with its scales narrowed to fit this image.")
        else:
            self.note.say(f"Loaded {Path(name).name}.")

    def _as_shown(self, request: Request) -> Request:
        """A quick update ran fewer iterations than the controls say, and scribbles elsewhere come as fitted classes."""
        shown = self.latest
        if not (
            isinstance(shown, Finished) and shown.request.plane == request.plane and shown.request.is_like(request)
        ):
            return request
        settings = shown.request.settings if shown.request.quick else request.settings
        return replace(request, settings=settings, classes=shown.classes if shown.examples else request.classes)

    def _copy(self) -> None:
        try:
            code = python_call(self._as_shown(self._request()))
        except ValueError as error:
            self.note.warn(str(error))
            return
        if clipboard := QApplication.clipboard():
            clipboard.setText(code)
        self.note.say(f"Copied:\n{code.splitlines()[-1]}")
