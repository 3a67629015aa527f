"""What a worker does with a folder. Nothing here touches Qt."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from mfseg.batch.checks import closing_line
from mfseg.batch.folders import FileReport, segment_all
from mfseg.batch.jobs import Job
from mfseg.batch.study import overview
from mfseg.batch.study.corrections import labels_of, teach_the_rest
from mfseg.batch.study.objects import measure_labelled, outlines_of
from mfseg.batch.study.review import CLASSES, SUMMARY, Review, is_results, output_stems
from mfseg.io.atomic import check_target
from mfseg.io.documents.classes import classes_document, load_classes, save_classes
from mfseg.io.documents.review import ObjectOptions
from mfseg.io.documents.settings import load_settings, save_settings
from mfseg.io.images import folder_contents
from mfseg.io.outlines.files import write_outlines
from mfseg.sampling.model import Classes
from mfseg.widget.jobs.messages import Controls

_SETTINGS = "settings.json"
_NAMES_SHOWN = 2


@dataclass(frozen=True)
class FolderProgress:
    text: str
    warning: bool = False
    review: Review | None = None  # when the run has ended


def images_in(folder: Path, job: Job, recursive: bool) -> tuple[list[Path], str]:
    """The images to segment, and a sentence on whatever else is there. Earlier results are no images."""
    files, others = folder_contents(folder, job.volume is not None, recursive, folder / ".")
    results = {place for place in {path.parent for path in files} if place != folder and is_results(place)}
    files = [path for path in files if not results.intersection(path.parents)]
    if not files:
        advice = " Tick “With subfolders”." if any(map(Path.is_dir, others)) and not recursive else ""
        raise ValueError(f"{folder} holds no image of a known format.{advice}")
    names = [path.relative_to(folder).as_posix() for path in (*others, *sorted(results))]
    listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
    return files, f"Passed over: {listed}." if names else ""


def run_folder(
    folder: Path, files: list[Path], place: Path, job: Job, remark: str, controls: Controls
) -> Iterator[FolderProgress]:
    review = Review.begin(files, _results_folder(place, folder.name, job), folder)
    reports = segment_all(review, replace(job, report=len(files) <= overview.MOST_SHOWN))
    yield from _progress(review, reports, remark, controls)


def reteach(review: Review, features: str, controls: Controls) -> Iterator[FolderProgress]:
    yield from _progress(review, teach_the_rest(review, features), "", controls)


def _progress(
    review: Review, reports: Iterator[FileReport], remark: str, controls: Controls
) -> Iterator[FolderProgress]:
    total, errors, fallback = len(review.names), [], ""
    for done, report in enumerate(reports, 1):
        if report.error:
            errors.append(f"{report.path.name}: {report.error}")
        if any("texture-only" in (row.get("notices") or "") for row in report.rows):
            fallback = "Texture features alone were used, since the network's weights are not here."
        if (controls.stop or controls.abandoned) and done < total:
            review.write_table(SUMMARY, review.table())
            text = f"Stopped after {done} of {total} images. Apply again to carry on in {review.results}."
            yield FolderProgress(text, review=review)
            return
        yield FolderProgress(f"Segmented {done} of {total} images…")
    overview.refresh(review)
    page = review.results / review.state.report if review.state.report else overview.write_overview(review)
    doubtful = [name for name in review.doubtful_first() if review.flags(name) and review[name].status == "unchecked"]
    lines = [
        f"Segmented {total - len(errors)} of {total} images. {closing_line(doubtful, total)}".strip(),
        f"The labels, {SUMMARY} and {page.name} are in {review.results}.",
        *errors[:_NAMES_SHOWN],
        f"{SUMMARY} lists all {len(errors)} failures." if errors[_NAMES_SHOWN:] else "",
        fallback,
        remark,
    ]
    yield FolderProgress("\n".join(filter(None, lines)), bool(errors or doubtful), review)


def write_all_outlines(review: Review, options: ObjectOptions, path: Path, overwrite: bool) -> str:
    """A file for each image, whose name ends in that of `path`. No dialog has asked about replacing those."""
    stems = dict(zip(review.names, output_stems(review.names), strict=True))
    targets = {name: path.parent / f"{stems[name]}_{path.name}" for name in review.included()}
    for target in targets.values():
        check_target(target, False)
    remark = ""
    for name, target in targets.items():
        labelled = labels_of(review, name)
        remark = write_outlines(
            target, outlines_of(labelled, measure_labelled(labelled, options)), labelled.geometry, False
        )
    return f"It is {len(targets)} files, each with its image's name in front. {remark}"


def _results_folder(place: Path, name: str, job: Job) -> Path:
    """A new folder, or one that this very job has begun, so that nothing is replaced."""
    for number in range(1, 10_000):
        if not (folder := place / (f"{name}_labels_{number}" if number > 1 else f"{name}_labels")).exists():
            break
        with suppress(ValueError):
            if _was_begun_by(job, folder):
                return folder
    if job.classes:
        save_classes(job.classes, folder / CLASSES)
    save_settings(job.settings, folder / _SETTINGS)
    return folder


def _was_begun_by(job: Job, folder: Path) -> bool:
    def stored(classes: Classes | None) -> str:
        return json.dumps(classes and classes_document(classes), sort_keys=True)

    review = Review(folder, folder)
    name = review.state.classes or CLASSES
    same_classes = stored(load_classes(folder / name) if (folder / name).exists() else None) == stored(job.classes)
    same_size = review.reader().pixel_size == job.pixel_size and (
        review.reader().unit == job.unit or not job.pixel_size
    )
    return same_classes and same_size and load_settings(folder / _SETTINGS) == job.settings
