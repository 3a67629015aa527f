"""One input file to one output file, by whichever route its size and axes call for."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfseg._jit import Array
from mfseg.api.segmenting import iterate
from mfseg.batch.checks import acquisition_of, recording
from mfseg.batch.jobs import Job
from mfseg.batch.opening import in_store_order
from mfseg.batch.stacks import BatchResult, Progress, run_stack
from mfseg.image.ground import row_sizes
from mfseg.image.prepared import check_size
from mfseg.io.atomic import atomic, check_target, scratch
from mfseg.io.documents.tables import Row, named_notes, plane_rows, with_names, with_notices
from mfseg.io.formats.stores import set_store_record
from mfseg.io.outputs import make_record, output_kind, write_image, write_volume
from mfseg.io.volumes import Imagery
from mfseg.notices import Notice
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.sampling.results import Result
from mfseg.settings import MAX_PIXELS, MAX_PROBABILITIES, class_count_range

if TYPE_CHECKING:
    from mfseg.report.page import Section

__all__ = ["Job", "Outcome", "check_single", "read_whole", "segment_file", "write_over"]


@dataclass(frozen=True)
class Outcome:
    classes: Classes
    rows: list[Row]
    notes: list[str]
    reading_notes: tuple[str, ...]
    section: Section | None = None
    result: Result | None = field(default=None, repr=False)  # of one plane or volume that was segmented whole
    warnings: tuple[str, ...] = ()  # those of `notes` that ask for a look


def segment_file(
    path: Path, output: Path, job: Job, progress: Progress, probabilities: Path | None = None, whole: bool = False
) -> Outcome:
    """`whole` says that the caller needs the outcome's `result`."""
    reading_notes: list[str] = []
    job = job.over(path, reading_notes.append)
    source, kind = job.open(path), output_kind(output)
    if kind == "zarr":
        source = in_store_order(source)
    tiled = kind == "zarr" or job.tile_size is not None or job.scheduler is not None
    if job.tile_if_large:
        tiled |= math.prod(source.shape) > min(MAX_PIXELS, MAX_PROBABILITIES // class_count_range(job.settings)[0])
    notices = [*source.notices, *(Notice("mask-reading", note) for note in reading_notes), *_placing(source, kind)]
    single = not tiled and len(source.indices()) == 1
    output_kind(output, single and source.spacing is None and not source.geometry.geotags)
    check_target(output, job.overwrite)
    if not single and (job.scribbles is not None or probabilities):
        raise ValueError(
            "Scribbles and probabilities need one whole plane or volume, and an output other than .zarr. For a stack "
            "or tiles, learn the classes with `mfseg teach`, then apply its file with --classes."
        )
    if whole:
        check_single(single)

    if not tiled:  # before any pixel is read
        check_size(source.shape, job.settings)
        source.check_window(source.shape)
    source = source.loaded()
    acquisition = acquisition_of(source, path, job.series)
    asked, job = job, replace(job, classes=job.classes and job.classes._adapted_to(acquisition))

    def describe(batch: BatchResult, how: str, result: Result | None = None) -> tuple[Outcome, dict[str, Any]]:
        batch = replace(batch, classes=job.named(asked.classes or recording(batch.classes, acquisition)))
        settings, legend = (
            result.settings if result else job.settings,
            Legend(batch.classes.names, batch.classes.colours),
        )
        rows = plane_rows(batch.estimates, source.geometry, len(source.shape), batch.labels)
        rows = with_notices(with_names(rows, legend), notices)
        notes = [" ".join(filter(None, (f"Model: {batch.classes.model}.", batch.reason, how)))]
        notes += [result.convergence] if result and settings.n_chains > 1 else []
        fresh = _unsaid(batch, [*notes, *map(str, notices)])
        notes += map(str, fresh)
        warnings = tuple(notice.message for notice in _unsaid(batch, []) if notice.level == "warning")
        warnings = tuple(message for message in warnings if job.classes or message not in notes[0])
        outcome = Outcome(batch.classes, rows, notes, tuple(map(str, notices)), result=result, warnings=warnings)
        applied = job.classes is not None or result is None  # the classes were fitted beforehand
        if job.report:
            from mfseg.batch.reporting import batch_section

            said = [*outcome.reading_notes, *notes]
            outcome = replace(outcome, section=batch_section(path.name, source, batch, rows, settings, said, applied))
        for estimate in batch.estimates.values() if len(batch.estimates) == 1 else ():
            notes += [*named_notes(estimate, legend), *estimate.comparisons(legend.names)]
        details = {
            "model": batch.classes.model,
            "scales": batch.classes.scales,
            "source": path.name,
            "fingerprint": asked.fingerprint(path),
        }
        fit = replace(result, classes=batch.classes) if result else batch
        return outcome, make_record(settings, source.geometry, fit, **details, applied=applied, table=rows)

    if single:
        result = _whole(source, job, progress)
        outcome, record = describe(BatchResult(result.labels, result.classes, {(): result}, result.reason), "", result)
        write_over(output, result.labels, source, record, job.overwrite)
        if probabilities:
            write_over(probabilities, result.probabilities, source, record, job.overwrite)
    elif not tiled:
        batch = run_stack(source, job.settings, job.classes, progress)
        what = "planes" if source.spacing is None else "volumes"
        outcome, record = describe(batch, f"The {len(source.indices())} {what} share their classes.")
        write_over(output, batch.labels, source, record, job.overwrite)
    elif kind == "zarr":
        with atomic(output, job.overwrite) as store:
            outcome, record = describe(_tiles(source, store, job, progress), _TILED)
            set_store_record(store, record)
    else:
        with scratch(output) as store:
            batch = _tiles(source, store, job, progress)
            outcome, record = describe(batch, _TILED)
            write_over(output, batch.labels, source, record, job.overwrite)
    return outcome


_ROUTINE = ("model", "converged")
_TILED = "Segmented in tiles; c1 and c2 come from patches spread over the image."


def check_single(single: bool) -> None:
    if not single:
        raise ValueError("Local maps and the band table need one whole plane or volume, not a stack or tiles.")


def _placing(source: Imagery, kind: str) -> list[Notice]:
    """What the user should know of where the labels lie."""
    geometry = source.geometry
    if kind == "nifti" and geometry.sheared and "nifti" not in geometry.header:
        text = "The slices are tilted, and ITK-SNAP and Slicer may refuse a NIfTI file so sheared. They read .nrrd."
        return [Notice("sheared-output", text)]
    if row_sizes(geometry) is not None:
        return [Notice("ground-areas", "The map is in degrees or Web Mercator; areas are those on the ground.", "info")]
    return []


def _unsaid(batch: BatchResult, said: list[str]) -> list[Notice]:
    """The estimates' notices that no other line gives; one of each code, since planes repeat them."""
    found: dict[str, Notice] = {}
    for estimate in batch.estimates.values():
        for notice in estimate.notices:
            repeated = notice.message in estimate.notes or any(notice.message in line for line in said)
            if not repeated and notice.code not in _ROUTINE:
                found.setdefault(notice.code, notice)
    return list(found.values())


def write_over(path: Path, data: Any, source: Imagery, record: dict[str, Any], overwrite: bool) -> None:
    (write_image if source.spacing is None else write_volume)(path, data, source.geometry, record, overwrite)


def read_whole(source: Imagery, job: Job) -> tuple[Array, dict[str, Any]]:
    """The one plane or volume, and the arguments that go with it. The mask is apart, so that an error can blame it."""
    check_size(source.shape, job.settings)
    source.check_window(source.shape)
    index = source.indices()[0]
    mask = source.mask_window(index, (slice(None),) * len(source.shape))
    pixels = source.holding(source.data, None).read(index)
    return pixels, {"mask": mask, "channel_axis": -1, "spacing": source.spacing}


def _tiles(source: Imagery, store: Path, job: Job, progress: Progress) -> BatchResult:
    from mfseg.batch.tiles import run_tiles

    return run_tiles(source, store, job.settings, job.classes, job.tile_size, job.scheduler, progress)


def _whole(source: Imagery, job: Job, progress: Progress) -> Result:
    pixels, arguments = read_whole(source, job)
    for state in iterate(pixels, scribbles=job.scribbles, classes=job.classes, **arguments, **asdict(job.settings)):
        progress(state.iteration, job.settings.n_iter)
    return state.result()
