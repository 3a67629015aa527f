"""Give a study its job, and bring every image's result up to date with it."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from mfseg.api.arguments import build_settings
from mfseg.api.files import Job, segment_file
from mfseg.api.images import Reading
from mfseg.api.progress import Progress
from mfseg.api.scaling_ranges import ScalingRange, choose_scaling_range
from mfseg.api.shared_classes import fit_shared_classes
from mfseg.image.geometry import normalise_unit
from mfseg.io.decoding import explain_failure
from mfseg.io.digests import digest_contents
from mfseg.io.documents.classes import describe_classes, save_classes
from mfseg.io.documents.settings import describe_settings, parse_settings, save_settings
from mfseg.io.listing import choose_output_stems
from mfseg.io.masks.reading import Tell
from mfseg.io.places import conceal_path, reveal_path
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.study import records
from mfseg.study.exports import publish
from mfseg.study.folder import Conflict, Folder, revise_image, update_image
from mfseg.study.labels import choose_labels_name, remeasure, retire_review
from mfseg.study.records import Entry, JobRecord, describe_table, digest_values
from mfseg.study.renaming import follow_renames
from mfseg.study.store import get_option, set_option, to_json


class JobReplaced(ValueError):
    """Another process has given the study other classes or settings during a run."""


@dataclass
class RunSummary:
    """What a run did with each image."""

    segmented: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)  # already done
    reviewed: list[str] = field(default_factory=list)  # accepted or corrected, and so kept
    failures: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        n_kept = len(self.kept) + len(self.reviewed)
        counts = f"{len(self.segmented)} segmented, {n_kept} already done, {len(self.failures)} failed."
        if not self.reviewed:
            return counts
        whose = "its" if len(self.reviewed) == 1 else "their"
        return f"{counts} {len(self.reviewed)} had been accepted or corrected, and kept {whose} labels."


def asks_the_same(folder: Folder, job: Job, shared: bool) -> bool:
    """Return whether a job is the one that the study has, so that running it again only resumes."""
    record: JobRecord | None = folder.store.get("job", JobRecord)
    if record is None:
        return False
    stored_settings = [parse_settings(document) for document in (record.settings, record.resumed_by) if document]
    is_same_job = (
        job.settings in stored_settings
        and _normalise_reading(job.reading) == _normalise_reading(record.reading)
        and bool(job.mask_file) == bool(record.mask)
        and record.inputs_digest in ("", _digest_inputs(job))
        and job.legend == Legend(record.names, record.colours)
        and job.tile_size == record.tile_size
    )
    if not is_same_job:
        return False
    if job.classes is None and shared:
        return record.is_shared
    if job.classes is None:
        return not record.classes_id
    if not record.classes_id:
        return False
    asked_classes = to_json(describe_classes(job.classes))
    stored_classes = map(folder.load_classes, ("first_classes", "classes"))
    return any(to_json(describe_classes(classes)) == asked_classes for classes in stored_classes)


def _normalise_reading(reading: Reading) -> Reading:
    return replace(reading, unit=normalise_unit(reading.unit or ""))


def holds_other_images(folder: Folder, names: list[str]) -> bool:
    """Return whether the results are those of another folder, which has none of these images."""
    place = reveal_path(folder.store.get("images", str), folder.results)
    digests = {entry.image_digest for entry in folder.stored_entries() if entry.labels}
    if not digests or (place and place.samefile(folder.images)):
        return False
    return not any(folder.digest_image(name) in digests for name in names)


def set_job(folder: Folder, names: list[str], job: Job, shared: bool, tell: Tell) -> None:
    """Make a job the study's, after fitting any shared classes. Unreviewed results are then out of date."""
    openers = [partial(job.open, folder.image_path(name)) for name in names]
    classes = job.classes
    if classes is None and shared:
        classes, reason = fit_shared_classes(openers, job.settings)
        tell(reason)
    if classes is not None:
        classes = job.name_classes(classes)
    scaling_range = choose_scaling_range(openers, job.settings)
    record = JobRecord(
        id=uuid.uuid4().hex,
        measuring_id=_identify_measuring(job, scaling_range),
        classes_id=identify_classes(classes) if classes else "",
        settings=describe_settings(job.settings),
        reading=job.reading,
        is_shared=shared and job.classes is None,
        names=job.legend.names,
        colours=job.legend.colours,
        mask=conceal_path(job.mask_file, folder.results) if job.mask_file else "",
        scribbles=conceal_path(job.scribbles_file, folder.results) if job.scribbles_file else "",
        inputs_digest=_digest_inputs(job),
        unlabelled=job.unlabelled,
        tile_size=job.tile_size,
        scaling_range=scaling_range,
    )
    save_job(folder, record, classes, tell, is_first=True)


def save_job(folder: Folder, record: JobRecord, classes: Classes | None, tell: Tell, is_first: bool) -> None:
    """Store a job with its classes, and export both. `is_first` makes these the classes that teaching adds to."""
    document = describe_classes(classes) if classes else None
    with folder.store.changing() as database:
        set_option(database, "images", conceal_path(folder.images, folder.results))
        set_option(database, "job", record)
        set_option(database, "classes", document)
        if is_first:
            set_option(database, "first_classes", document)
    writers: dict[str, Callable[[Path], Any]] = {
        "settings.json": partial(save_settings, parse_settings(record.settings))
    }
    if classes:
        writers["classes.json"] = partial(save_classes, classes)
    publish(folder, writers, tell)


def identify_classes(classes: Classes) -> str:
    """Return an id that is the same for classes whose numbers are known to mean the same: those named alike."""
    if classes.names != Legend().filled(classes.n_classes).names:
        return digest_values(classes.names)
    return digest_values(describe_classes(classes))


def update_image_list(folder: Folder, names: list[str]) -> None:
    """Make these the study's images. One that has left keeps what was decided of it, in case it comes back."""
    follow_renames(folder, names)
    if {entry.name for entry in folder.stored_entries() if entry.listed} == set(names):
        return
    with folder.store.changing() as database:
        database.execute("UPDATE images SET listed = 0")
        upsert = "INSERT INTO images (name) VALUES (?) ON CONFLICT (name) DO UPDATE SET listed = 1"
        database.executemany(upsert, [(name,) for name in names])


def run_all(folder: Folder, progress: Progress, tell: Tell, scheduler: str | None, overwrite: bool) -> RunSummary:
    """Segment every image whose result is missing or out of date. A bad file does not stop the others."""
    record = folder.job_record()
    job = load_full_job(folder, record, scheduler)
    folder.store.clear_abandoned()
    entries = folder.entries()
    stems = choose_output_stems([entry.name for entry in entries])
    summary = RunSummary()
    for done, entry in enumerate(entries, 1):
        if not entry.is_current:
            entry = folder.entry(entry.name)  # another process may have done it since
        try:
            if _bring_up_to_date(folder, entry, record, job, stems[entry.name], overwrite, tell):
                summary.segmented.append(entry.name)
            elif entry.is_reviewed:
                summary.reviewed.append(entry.name)
            else:
                summary.kept.append(entry.name)
        except Conflict:
            summary.kept.append(entry.name)
        except JobReplaced:
            raise
        except Exception as error:  # whatever one file does, the others get their turn
            summary.failures[entry.name] = folder.without_folders(explain_failure(error))
            with folder.store.changing() as database:
                update_image(database, entry.name, {"error": summary.failures[entry.name]})
        progress(done, len(entries))
    return summary


def load_full_job(folder: Folder, record: JobRecord, scheduler: str | None = None) -> Job:
    """Return the study's job with its classes, ready to segment."""
    job = folder.job(record)
    if record.inputs_digest not in ("", _digest_inputs(job)):
        raise ValueError("The study's mask or scribbles have changed. Segment its folder again, with --overwrite.")
    classes = folder.classes(record)
    return replace(job, settings=build_settings(None, classes, record.settings), classes=classes, scheduler=scheduler)


def segment_entry(
    folder: Folder, entry: Entry, record: JobRecord, job: Job, stem: str, overwrite: bool, tell: Tell
) -> None:
    """Give one image a new automatic result. Any correction of it moves to the folder `earlier`."""
    path = folder.image_path(entry.name)
    image_digest = folder.digest_image(entry.name)
    labels = choose_labels_name(folder, entry, stem, overwrite)
    with folder.store.staging() as staging:
        columns = retire_review(folder, entry, staging)
        staged = staging.add(labels)
        segmentation = segment_file(path, staged, job)
        columns |= describe_table(segmentation.rows) | {
            "labels": labels,
            "labels_digest": digest_contents(staged),
            "image_digest": image_digest,
            "job_id": record.id,
            "measuring_id": record.measuring_id,
            "classes_id": record.classes_id or digest_values(entry.name, record.id),
        }
        with folder.store.changing(staging) as database:
            revise_image(database, entry, columns)
            if get_option(database, "job")["id"] != record.id:
                raise JobReplaced(
                    "Another window or command has given this study other classes or settings, so this run has "
                    "stopped. Run the study again to bring it up to date."
                )
            mark = database.execute("SELECT mark FROM images WHERE name = ?", (entry.name,)).fetchone()["mark"]
            if mark == "accepted" and entry.mark != "accepted":
                raise Conflict(f"{entry.name} was accepted meanwhile.")
            if mark == "accepted":
                update_image(database, entry.name, {"mark": "unchecked"})
    if job.classes is None:
        tell(f"{entry.name}: {segmentation.describe()}")
    for notice in segmentation.list_remarks():
        if notice.level == "warning" or notice in segmentation.notices:
            tell(f"{entry.name}: {notice.message}")


def _bring_up_to_date(
    folder: Folder, entry: Entry, record: JobRecord, job: Job, stem: str, overwrite: bool, tell: Tell
) -> bool:
    """Measure or segment an image again if it is out of date. Return whether it had to be segmented."""
    if entry.is_current:
        return False
    if entry.outdated in (records.LABELS_CHANGED, records.MEASURING_CHANGED):
        remeasure(folder, entry, tell)
        return False
    if entry.is_reviewed:
        tell(f"{entry.name}: {entry.outdated} It is segmented afresh; what was reviewed is in the folder `earlier`.")
    segment_entry(folder, entry, record, job, stem, overwrite, tell)
    return True


def _identify_measuring(job: Job, scaling_range: ScalingRange | None) -> str:
    """Return an id that changes with whatever alters the class table of labels that stay as they are."""
    settings = job.settings
    asked_range = scaling_range or (settings.scaling_range, settings.scales, settings.model)
    return digest_values(job.reading, settings.marks, settings.bands, asked_range)


def _digest_inputs(job: Job) -> str:
    """Return a digest of the job's mask and scribbles."""
    digests = [digest_contents(path) if path else None for path in (job.mask_file, job.scribbles_file)]
    return digest_values(digests, job.unlabelled)
