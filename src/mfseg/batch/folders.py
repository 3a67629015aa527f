"""A folder of images: one output each and one summary, past bad files, resumable."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mfseg.batch.files import segment_file
from mfseg.batch.jobs import Job
from mfseg.batch.reporting import kept_section
from mfseg.batch.sampling import SAMPLED_PLANES, Patch, evenly, marks_of, read_patches, segment_patches
from mfseg.batch.study.review import CLASSES, SUMMARY, Review, output_stems, record_beside, table_of, whole_record
from mfseg.image.prepared import relative_spacing
from mfseg.io.atomic import check_target, remove_partials
from mfseg.io.decoding import explain_failure
from mfseg.io.documents.classes import load_classes, save_classes
from mfseg.io.documents.review import Mark
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.tables import Row, was_written_with
from mfseg.io.documents.versions import stamp, write_document
from mfseg.io.masks.reading import silent
from mfseg.io.outputs import label_suffix
from mfseg.report.page import Section
from mfseg.sampling.model import Classes
from mfseg.settings import Settings, is_auto

_Kind = tuple[int, tuple[float, ...] | None]  # the number of channels, and the proportions of a voxel


@dataclass(frozen=True)
class FileReport:
    path: Path
    status: str  # "done", "kept" from an earlier run, "reviewed" and so kept, or "failed"
    rows: list[Row]
    error: str = ""
    notes: tuple[str, ...] = ()
    section: Section | None = None  # if the job asks for a report


def segment_all(review: Review, job: Job, shared: bool = False) -> Iterator[FileReport]:
    """Yield a report after each file; the summary is written after the last. Reviewed labels are never replaced."""
    summary, names = review.results / SUMMARY, review.names
    check_target(summary, job.overwrite or (summary.is_file() and was_written_with(summary, job.settings)))
    review.results.mkdir(parents=True, exist_ok=True)
    for inner in {Path(name).parent for name in names}:
        remove_partials(review.results / inner)
    first_notes: tuple[str, ...] = ()
    if shared and job.classes is None:
        classes, first_notes = _shared_classes(list(map(review.image_path, names)), review.results / CLASSES, job)
        job = replace(job, classes=classes)
    # A job that only fails on another's files must not become the folder's.
    if remembered := job.overwrite or not review.state.settings:
        review.remember(job)

    failures = {}
    for name, base in zip(names, output_stems(names), strict=True):
        try:
            report = _segment_or_keep(review, name, output_path(review, name, base, job), job)
        except Exception as error:  # whatever one file does, the others get their turn
            failures[name] = why = explain_failure(error)
            report = FileReport(
                review.image_path(name), "failed", [{}], why, section=Section(name, [f"Not segmented: {why}"])
            )
            if not review[name].labels:
                review.update(name, replace(review[name], error=why))
        if report.status in ("done", "kept") and not remembered:
            review.remember(job)
            remembered = True
        if report.section:
            report = replace(report, section=replace(report.section, title=name))
        if report.section and not report.error:
            review.sections.setdefault((name, review[name].revision), report.section)
        yield replace(report, notes=(*first_notes, *report.notes))
        first_notes = ()
    review.write_table(SUMMARY, review.table(failures))


def output_path(review: Review, name: str, base: str, job: Job) -> Path:
    """Earlier releases wrote TIFF for more formats, and a folder that they began keeps those files."""
    if review[name].protected:
        return review.labels_path(name)
    earlier = review.results / f"{base}.tif"
    return earlier if earlier.exists() else review.results / (base + label_suffix(review.image_path(name), job.series))


def save_beside(output: Path, rows: list[Row], settings: Settings) -> None:
    if beside := record_beside(output):
        write_document(beside, {**stamp("result"), "settings": settings_document(settings), "table": rows}, True)


def _segment_or_keep(review: Review, name: str, output: Path, job: Job) -> FileReport:
    path, labels = review.image_path(name), output.relative_to(review.results).as_posix()
    with review.writing(name) as entry:
        if output.exists() and (entry.protected or not job.overwrite):
            record, job = whole_record(output), job.over(path, silent)
            if not entry.protected and record.get("fingerprint") != job.fingerprint(path, record):
                raise ValueError(
                    f"{output} exists, made from another image or other settings. Replace it with --overwrite."
                )
            review.update(name, replace(entry, labels=labels), rows := table_of(record))
            section = kept_section(name, job.open(path), output, record, rows) if job.report else None
            return FileReport(path, "reviewed" if entry.protected else "kept", rows, section=section)
        if any(one.protected and one.labels == labels for other, one in review.state.files.items() if other != name):
            raise ValueError(f"{output} holds the reviewed labels of another image. Rename this one.")
        outcome = segment_file(path, output, job, lambda done, total: None)
        save_beside(output, outcome.rows, job.settings)
        mark: Mark = "excluded" if entry.mark == "excluded" else "unchecked"
        review.update(
            name, replace(entry, labels=labels, mark=mark, corrected=False, revision=entry.revision + 1), outcome.rows
        )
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


def _patches(files: list[Path], job: Job) -> list[tuple[_Kind, list[Patch]]]:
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
            plane = source.loaded(), index
            read = read_patches(plane, len(chosen), job.settings, marks_of(plane, job.settings, None))
            if read[0].pixels.dtype.kind in "biufc":
                spacing = source.spacing and tuple(round(step, 1) for step in relative_spacing(source.spacing))
                patches.append(((read[0].pixels.shape[-1], spacing), read))
    return patches
