"""One input file to one output file, by whichever route its size and axes call for."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.analysis.picture import check_size
from mfseg.api import iterate
from mfseg.batch.stacks import BatchResult, Progress, run_stack
from mfseg.batch.tiles import DEFAULT_TILE, in_store_order, run_tiles
from mfseg.compute import Array
from mfseg.io.atomic import atomic, check_target, scratch
from mfseg.io.class_files import classes_document
from mfseg.io.digests import sampled_contents
from mfseg.io.formats.stores import set_store_record
from mfseg.io.images import open_image
from mfseg.io.masks import LargeRegion
from mfseg.io.outputs import make_record, output_kind, write_image
from mfseg.io.settings_files import settings_document
from mfseg.io.source import Source
from mfseg.io.tables import Row, as_saved_then, plane_rows, with_names
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.settings import MAX_PIXELS, MAX_PROBABILITIES, Settings

_RELEASED_UNITS = ("n_channels", "bands", "offsets", "spreads", "grain")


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

    def named(self, classes: Classes) -> Classes:
        names, colours = self.legend.names, self.legend.colours
        return classes.named(names or None, colours or None)

    def open(self, path: Path) -> Source:
        return replace(open_image(path.absolute(), self.channel_axis, self.stack, self.series), mask=self.mask)

    def fingerprint(self, path: Path, record: dict[str, Any] | None = None) -> str:
        """Changes with anything that would change this file's labels. Comparable with that of an earlier `record`."""
        classes, saved_settings = self.classes and classes_document(self.classes), record and record.get("settings")
        if classes and record and record["version"] == 1:
            classes = {key: value for key, value in classes.items() if key not in ("names", "colours")}
            classes |= {"version": 1, "units": {key: classes["units"][key] for key in _RELEASED_UNITS}}
        settings = as_saved_then(self.settings, saved_settings) if saved_settings else settings_document(self.settings)
        options = settings, classes, self.channel_axis, self.stack, self.tile_size
        digest = hashlib.sha256(json.dumps(options if self.series is None else (*options, self.series)).encode())
        if self.legend != Legend():
            digest.update(json.dumps(asdict(self.legend)).encode())
        for array in (self.mask, self.scribbles):
            if isinstance(array, LargeRegion):
                digest.update(b"".join(sampled_contents(array.path)))
            else:
                digest.update(b"none" if array is None else np.ascontiguousarray(array).tobytes())
        for part in sampled_contents(path):
            digest.update(part)
        return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Outcome:
    classes: Classes
    rows: list[Row]
    notes: list[str]
    reading_notes: tuple[str, ...]


def segment_file(path: Path, output: Path, job: Job, progress: Progress, probabilities: Path | None = None) -> Outcome:
    source = job.open(path)
    if output_kind(output) == "zarr":
        source = in_store_order(source)
    tiled = output_kind(output) == "zarr" or job.tile_size is not None or job.scheduler is not None
    if job.tile_if_large:
        tiled |= source.shape[0] * source.shape[1] > min(MAX_PIXELS, MAX_PROBABILITIES // job.settings.n_classes)
    single = not tiled and source.n_planes == 1
    output_kind(output, single and not source.geometry.geotags)
    check_target(output, job.overwrite)
    if not single and (job.scribbles is not None or probabilities):
        raise ValueError(
            "Scribbles and probabilities need one whole plane and a .tif or .png output. For a stack or tiles, "
            "learn the classes with `mfseg teach`, then apply its file with --classes."
        )

    def describe(batch: BatchResult, reason: str, settings: Settings = job.settings) -> tuple[Outcome, dict[str, Any]]:
        classes = job.named(batch.classes)
        rows = with_names(plane_rows(batch.estimates, source.geometry), Legend(classes.names, classes.colours))
        notes = [note for estimate in batch.estimates.values() for note in estimate.notes if len(batch.estimates) == 1]
        details = {
            "model": classes.model,
            "source": path.name,
            "fingerprint": job.fingerprint(path),
            "table": rows,
        }
        outcome = Outcome(classes, rows, [f"Model: {batch.classes.model}. {reason}", *notes], source.notes)
        return outcome, make_record(settings, source.geometry, replace(batch, classes=classes), **details)

    if single:
        result = _whole(source, job, progress)
        outcome, record = describe(
            BatchResult(result.labels, result.classes, {(): result}), result.reason, result.settings
        )
        write_image(output, result.labels, source.geometry, record, job.overwrite)
        if probabilities:
            write_image(probabilities, result.probabilities, source.geometry, record, job.overwrite)
        if job.settings.n_chains > 1:
            outcome.notes.append(result.convergence)
    elif not tiled:
        batch = run_stack(source, job.settings, job.classes, progress)
        outcome, record = describe(batch, f"The {source.n_planes} planes share their classes.")
        write_image(output, batch.labels, source.geometry, record, job.overwrite)
    elif output_kind(output) == "zarr":
        with atomic(output, job.overwrite) as store:
            outcome, record = describe(_tiles(source, store, job, progress), _TILED)
            set_store_record(store, record)
    else:
        with scratch(output) as store:
            batch = _tiles(source, store, job, progress)
            outcome, record = describe(batch, _TILED)
            write_image(output, batch.labels, source.geometry, record, job.overwrite)
    return outcome


_TILED = "Segmented in tiles; c1 and c2 come from patches spread over the image."


def _tiles(source: Source, store: Path, job: Job, progress: Progress) -> BatchResult:
    size = DEFAULT_TILE if job.tile_size is None else job.tile_size
    return run_tiles(source, store, job.settings, job.classes, size, job.scheduler, progress)


def _whole(source: Source, job: Job, progress: Progress) -> Result:
    check_size(source.shape, job.settings)
    source.check_window(source.shape)
    pixels = replace(source, mask=None).read(source.indices()[0])  # apart, so that an error can blame the mask
    states = iterate(
        pixels, mask=job.mask, scribbles=job.scribbles, channel_axis=-1, classes=job.classes, **asdict(job.settings)
    )
    for state in states:
        progress(state.iteration, job.settings.n_iter)
    return state.result()
