"""What is asked of each file of a run."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.batch.opening import InDepth, imagery, open_source
from mfseg.image.geometry import unit_symbol
from mfseg.io.digests import sampled_contents
from mfseg.io.documents.classes import classes_document
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.tables import as_saved_then
from mfseg.io.masks.reading import LargeRegion, Tell, read_region, read_scribbles
from mfseg.io.source import Source
from mfseg.io.volumes import Imagery, with_pixel_size
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.settings import Settings, class_count_range

# What the releases that wrote records of version 1 and 2 knew of classes, and so put in their fingerprints.
_RELEASED_KEYS = {
    1: ("format", "version", "settings", "units", "granularity", "arrays"),
    2: ("format", "version", "settings", "names", "colours", "units", "granularity", "arrays"),
}
_FIRST_UNITS = ("n_channels", "bands", "offsets", "spreads", "grain")
_RELEASED_UNITS = {1: _FIRST_UNITS, 2: (*_FIRST_UNITS, "ndim", "blend", "mixing", "spacing", "grouped")}
_RELEASED_SETTINGS = ("n_classes", "model", "scales", "vanishing_moments", "integration")


@dataclass(frozen=True)
class Job:
    """How files are to be segmented."""

    settings: Settings
    classes: Classes | None = None
    mask: Array | LargeRegion | None = None
    scribbles: Array | None = None
    channel_axis: int | None = None
    stack: bool = False
    tile_size: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    series: int | None = None
    legend: Legend = field(default_factory=Legend)  # overrules the names and colours of the classes
    tile_if_large: bool = False
    volume: InDepth | None = None
    mask_file: Path | None = None  # becomes `mask` in `over`, since each image may lie its own way
    scribbles_file: Path | None = None
    report: bool = False  # whether each outcome has its sections of a report
    pixel_size: tuple[float, float] | None = None  # height and width, in place of each file's
    unit: str | None = None  # of `pixel_size`; each file's own if None
    unlabelled: str = "auto"  # "background" makes 0 of `scribbles_file` a class

    def named(self, classes: Classes) -> Classes:
        names, colours = self.legend.names, self.legend.colours
        return classes.named(names or None, colours or None)

    def over(self, path: Path, tell: Tell) -> Job:
        """With the mask and scribbles read, and laid over this image."""
        job = replace(self, mask_file=None, scribbles_file=None)
        if self.mask_file:
            job = replace(job, mask=read_region(self.mask_file, tell, over=self.source(path)))
        if self.scribbles_file:
            most = class_count_range(self.settings)[1]
            over, names = self.source(path), self.legend.names or (self.classes.names if self.classes else ())
            painted = read_scribbles(
                self.scribbles_file, most, tell, over=over, unlabelled=self.unlabelled, names=names
            )
            job = replace(job, scribbles=painted)
        return job

    def open(self, path: Path) -> Imagery:
        source = with_pixel_size(self.source(path), self.pixel_size, self.unit, path.name)
        return imagery(source, path.name, self.volume, self.mask)

    def source(self, path: Path) -> Source:
        return open_source(path, self.channel_axis, self.stack, self.series, self.volume, self.settings.marks)

    def fingerprint(self, path: Path, record: dict[str, Any] | None = None) -> str:
        """Changes with anything that would change this file's labels. Comparable with that of an earlier `record`."""
        classes, saved_settings = self.classes and classes_document(self.classes), record and record.get("settings")
        if classes and record and record["version"] in _RELEASED_KEYS:
            classes = _as_released(classes, record["version"])
        settings = as_saved_then(self.settings, saved_settings) if saved_settings else settings_document(self.settings)
        options = settings, classes, self.channel_axis, self.stack, self.tile_size
        digest = hashlib.sha256(json.dumps(options if self.series is None else (*options, self.series)).encode())
        if self.legend != Legend():
            digest.update(json.dumps(asdict(self.legend)).encode())
        if self.volume:
            digest.update(json.dumps(asdict(self.volume)).encode())
        if self.pixel_size:
            digest.update(json.dumps([*map(float, self.pixel_size), unit_symbol(self.unit or "")]).encode())
        for array in (self.mask, self.scribbles):
            if isinstance(array, LargeRegion):
                digest.update(b"".join(sampled_contents(array.path)))
            else:
                digest.update(b"none" if array is None else np.ascontiguousarray(array).tobytes())
        for part in sampled_contents(path):
            digest.update(part)
        return digest.hexdigest()[:16]


def _as_released(classes: dict[str, Any], version: int) -> dict[str, Any]:
    settings = {key: value for key, value in classes["settings"].items() if key in _RELEASED_SETTINGS}
    units = {key: classes["units"][key] for key in _RELEASED_UNITS[version]}
    then = classes | {"version": version, "settings": settings, "units": units}
    return {key: then[key] for key in _RELEASED_KEYS[version]}
