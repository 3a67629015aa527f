"""One input file to one output file, by whichever route its size and axes call for."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfseg.analysis.picture import check_size
from mfseg.api import iterate
from mfseg.batch.stacks import BatchResult, Progress, run_stack
from mfseg.batch.tiles import DEFAULT_TILE, run_tiles
from mfseg.compute import Array
from mfseg.io.atomic import atomic, check_target, remove, scratch_name
from mfseg.io.class_files import classes_document
from mfseg.io.formats.stores import set_store_record
from mfseg.io.images import open_image
from mfseg.io.outputs import make_record, output_kind, write_image
from mfseg.io.source import Source
from mfseg.io.tables import Row, plane_rows
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.settings import Settings

_SAMPLED_BYTES = 1 << 20


@dataclass(frozen=True)
class Job:
    """How files are to be segmented."""

    settings: Settings
    classes: Classes | None = None
    mask: Array | None = None
    scribbles: Array | None = None
    channel_axis: int | None = None
    stack: bool = False
    tile_size: int | None = None
    scheduler: str | None = None
    overwrite: bool = False

    def open(self, path: Path) -> Source:
        return replace(open_image(path.absolute(), self.channel_axis, self.stack), mask=self.mask)

    def fingerprint(self, path: Path) -> str:
        """Changes with anything that would change this file's labels."""
        classes = self.classes and classes_document(self.classes)
        options = asdict(self.settings), classes, self.channel_axis, self.stack, self.tile_size
        digest = hashlib.sha256(json.dumps(options).encode())
        for array in (self.mask, self.scribbles):
            digest.update(b"none" if array is None else np.ascontiguousarray(array).tobytes())
        files = sorted(one for one in path.rglob("*") if one.is_file()) if path.is_dir() else [path]
        for file in files:
            digest.update(_size_and_ends(file, max(_SAMPLED_BYTES // len(files), 64)))
        return digest.hexdigest()[:16]


def _size_and_ends(path: Path, length: int) -> bytes:
    """Stands in for a file's contents, since reading them all would defeat resuming."""
    with path.open("rb") as file:
        return file.read(length) + str(file.seek(max(path.stat().st_size - length, 0))).encode() + file.read()


@dataclass(frozen=True)
class Outcome:
    classes: Classes
    rows: list[Row]
    notes: list[str]


def segment_file(path: Path, output: Path, job: Job, progress: Progress, probabilities: Path | None = None) -> Outcome:
    source = job.open(path)
    tiled = output_kind(output) == "zarr" or job.tile_size is not None or job.scheduler is not None
    single = not tiled and len(source.indices()) == 1
    output_kind(output, single and not source.geometry.geotags)
    check_target(output, job.overwrite)
    if not single and (job.scribbles is not None or probabilities):
        raise ValueError(
            "Scribbles and probabilities need one whole plane and a .tif or .png output. For a stack or tiles, "
            "segment one plane or crop with --save-classes, then apply that file with --classes."
        )

    def describe(batch: BatchResult, reason: str) -> tuple[Outcome, dict[str, Any]]:
        rows = plane_rows(batch.estimates, source.geometry)
        notes = [note for estimate in batch.estimates.values() for note in estimate.notes if len(batch.estimates) == 1]
        details = {
            "model": batch.classes.model,
            "source": path.name,
            "fingerprint": job.fingerprint(path),
            "table": rows,
        }
        outcome = Outcome(batch.classes, rows, [f"Model: {batch.classes.model}. {reason}", *notes])
        return outcome, make_record(job.settings, source.geometry, **details)

    if single:
        result = _whole(source, job, progress)
        outcome, record = describe(BatchResult(result.labels, result.classes, {(): result}), result.reason)
        write_image(output, result.labels, source.geometry, record, job.overwrite)
        if probabilities:
            write_image(probabilities, result.probabilities, source.geometry, record, job.overwrite)
        if job.settings.n_chains > 1:
            outcome.notes.append(result.convergence)
    elif not tiled:
        batch = run_stack(source, job.settings, job.classes, progress)
        outcome, record = describe(batch, f"The {len(source.indices())} planes share their classes.")
        write_image(output, batch.labels, source.geometry, record, job.overwrite)
    elif output_kind(output) == "zarr":
        with atomic(output, job.overwrite) as store:
            outcome, record = describe(_tiles(source, store, job, progress), _TILED)
            set_store_record(store, record)
    else:
        store = scratch_name(output)
        try:
            batch = _tiles(source, store, job, progress)
            outcome, record = describe(batch, _TILED)
            write_image(output, batch.labels, source.geometry, record, job.overwrite)
        finally:
            remove(store)
    return outcome


_TILED = "Segmented in tiles; c1 and c2 come from patches spread over the image."


def _tiles(source: Source, store: Path, job: Job, progress: Progress) -> BatchResult:
    size = DEFAULT_TILE if job.tile_size is None else job.tile_size
    return run_tiles(source, store, job.settings, job.classes, size, job.scheduler, progress)


def _whole(source: Source, job: Job, progress: Progress) -> Result:
    check_size(source.shape, job.settings)
    pixels = replace(source, mask=None).read(source.indices()[0])  # apart, so that an error can blame the mask
    states = iterate(
        pixels, mask=job.mask, scribbles=job.scribbles, channel_axis=-1, classes=job.classes, **asdict(job.settings)
    )
    for state in states:
        progress(state.iteration, job.settings.n_iter)
    return state.result()
