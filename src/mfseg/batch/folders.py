"""A folder of images: one output each and one summary, past bad files, resumable."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mfseg._jit import Array
from mfseg.batch.files import segment_file
from mfseg.batch.jobs import Job
from mfseg.batch.reporting import kept_section
from mfseg.batch.sampling import SAMPLED_PLANES, evenly, read_patches, segment_patches
from mfseg.image.prepared import relative_spacing
from mfseg.io.atomic import check_target, remove_partials
from mfseg.io.decoding import explain_failure
from mfseg.io.documents.classes import load_classes, save_classes
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.tables import Row, was_written_with, with_names, write_table
from mfseg.io.documents.versions import read_document, stamp, write_document
from mfseg.io.masks.reading import silent
from mfseg.io.names import stem
from mfseg.io.outputs import label_suffix, output_kind, read_record
from mfseg.report.page import Section
from mfseg.sampling.legend import PALETTE, Legend
from mfseg.sampling.model import Classes
from mfseg.settings import is_auto

SUMMARY = "summary.csv"
SHARED_CLASSES = "classes.json"

_Kind = tuple[int, tuple[float, ...] | None]  # the number of channels, and the proportions of a voxel


@dataclass(frozen=True)
class FileReport:
    path: Path
    status: str  # "done", "kept" from an earlier run, or "failed"
    rows: list[Row]
    error: str = ""
    notes: tuple[str, ...] = ()
    section: Section | None = None  # if the job asks for a report


def segment_folder(
    files: list[Path], output: Path, job: Job, shared: bool, root: Path | None = None
) -> Iterator[FileReport]:
    """Yield a report after each file; the summary is written after the last.

    With `root`, the results of files in its subfolders go to subfolders of the same names.
    """
    if output.is_file():
        raise ValueError(f"{output} is a file, but a folder of images needs a folder for its results.")
    if output.resolve() in {folder.resolve() for folder in {root or files[0].parent, *(path.parent for path in files)}}:
        raise ValueError("The results need a folder of their own, not the one that holds the images.")
    summary = output / SUMMARY
    replace_summary = job.overwrite or (summary.is_file() and was_written_with(summary, job.settings))
    check_target(summary, replace_summary)
    output.mkdir(parents=True, exist_ok=True)
    names = [path.relative_to(root) if root else Path(path.name) for path in files]
    for inner in {name.parent for name in names}:
        remove_partials(output / inner)
    first_notes: tuple[str, ...] = ()
    if shared and job.classes is None:
        classes, first_notes = _shared_classes(files, output / SHARED_CLASSES, job)
        job = replace(job, classes=classes)

    table: list[Row] = []
    for path, name, base in zip(files, names, _output_stems(names), strict=True):
        try:
            report = _segment_or_keep(path, _output_path(path, output / base, job), job)
        except Exception as error:  # whatever one file does, the others get their turn
            why = explain_failure(error)
            report = FileReport(path, "failed", [{}], why, section=Section(path.name, [f"Not segmented: {why}"]))
        if report.section:
            report = replace(report, section=replace(report.section, title=name.as_posix()))
        table += [{"file": name.as_posix(), "error": report.error, **row} for row in report.rows]
        yield replace(report, notes=(*first_notes, *report.notes))
        first_notes = ()
    write_table(summary, table, job.settings, replace_summary)


def _output_stems(files: list[Path]) -> list[Path]:
    """Each name without its extension, unless two would then collide."""
    names = [path.parent / stem(path) for path in files]
    while True:
        counts = Counter(str(name).casefold() for name in names)
        longer = [path if counts[str(name).casefold()] > 1 else name for path, name in zip(files, names, strict=True)]
        if longer == names:
            return names
        names = longer


def _output_path(image: Path, base: Path, job: Job) -> Path:
    """Earlier releases wrote TIFF for more formats, and a folder that they began keeps those files."""
    earlier = base.with_name(f"{base.name}.tif")
    return earlier if earlier.exists() else base.with_name(base.name + label_suffix(image, job.series))


def _beside(output: Path) -> Path | None:
    """The file for the table and settings of an MRC output, whose header has no room for them."""
    return output.with_name(f"{output.name}.json") if output_kind(output) == "mrc" else None


def _segment_or_keep(path: Path, output: Path, job: Job) -> FileReport:
    beside = _beside(output)
    if output.exists() and not job.overwrite:
        record, job = read_record(output), job.over(path, silent)
        if beside:
            record |= read_document(beside, "result", ["settings", "table"])
        if record.get("fingerprint") != job.fingerprint(path, record):
            raise ValueError(
                f"{output} exists, made from another image or other settings. Replace it with --overwrite."
            )
        rows = with_names(record["table"], Legend().filled(len(PALETTE)))  # tables of version 1 have no names
        section = kept_section(path.name, job.open(path), output, record, rows) if job.report else None
        return FileReport(path, "kept", rows, section=section)
    outcome = segment_file(path, output, job, lambda done, total: None)
    if beside:
        document = {**stamp("result"), "settings": settings_document(job.settings), "table": outcome.rows}
        write_document(beside, document, True)
    reason = outcome.notes[:1] if job.classes is None else []
    return FileReport(
        path, "done", outcome.rows, notes=(*outcome.reading_notes, *reason, *outcome.warnings), section=outcome.section
    )


def _shared_classes(files: list[Path], saved: Path, job: Job) -> tuple[Classes, tuple[str, ...]]:
    """Fitted once and saved, so that a resumed run numbers its classes as the first one did."""
    if saved.exists() and not job.overwrite:
        classes, wanted = load_classes(saved), job.settings
        same_model = wanted.model in ("auto", classes.model)
        pairs = (wanted.n_classes, classes.n_classes), (wanted.scales, classes.scales)
        if not same_model or any(asked != fitted and not is_auto(asked) for asked, fitted in pairs):
            raise ValueError(
                f"{saved} was fitted with other settings. Fit again with --overwrite, or choose another folder."
            )
        return classes, ()
    chosen = evenly(len(files), SAMPLED_PLANES)
    # The others stand in if every sampled file is bad.
    patches = _patches([files[at] for at in chosen], job) or _patches(files, job)
    if not patches:
        raise ValueError("None of the files could be read, so no shared classes can be fitted.")
    usual = Counter(kind for kind, _ in patches).most_common(1)[0][0]
    alike = [patch for kind, plane in patches if kind == usual for patch in plane]
    fit = segment_patches(alike, job.settings, None, usual[1])
    classes = job.named(fit.classes._as_fitted())
    if classes.n_classes == 1:
        raise ValueError("Together the images are one texture, so there are no classes to share. Give a number for -k.")
    save_classes(classes, saved, overwrite=job.overwrite)
    return classes, (f"The shared classes have the model {fit.model}. {fit.reason}",)


def _patches(files: list[Path], job: Job) -> list[tuple[_Kind, list[Array]]]:
    """The patches of each sampled plane or volume. A bad file is passed over, and reported when its turn comes."""
    planes = []
    for path in files:
        with suppress(Exception):
            source = job.over(path, silent).open(path)
            indices = source.indices()
            planes += [(source, indices[at]) for at in evenly(len(indices), SAMPLED_PLANES)]
    chosen, patches = evenly(len(planes), SAMPLED_PLANES), []
    for at in chosen:
        with suppress(Exception):
            source, index = planes[at]
            read = read_patches((source.loaded(), index), len(chosen), job.settings)
            if read[0].dtype.kind in "biufc":
                spacing = source.spacing and tuple(round(step, 1) for step in relative_spacing(source.spacing))
                patches.append(((read[0].shape[-1], spacing), read))
    return patches
