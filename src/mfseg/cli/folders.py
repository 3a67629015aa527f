"""What the commands that work on a folder share: running a study, and opening one or any other set of labels."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from mfseg.api.cluster import connect_client
from mfseg.api.files import Job
from mfseg.api.images import Reading
from mfseg.api.labelled import LabelledImages, open_labelled
from mfseg.cli.console import announce_files, complain, say, show_progress
from mfseg.cli.options import check_outputs
from mfseg.io.listing import find_free_path
from mfseg.io.masks.meaning import MaskOptions
from mfseg.notices import format_count
from mfseg.report.methods import CITATION
from mfseg.study.exports import SUMMARY
from mfseg.study.opening import is_results
from mfseg.study.records import name_doubtful
from mfseg.study.running import RunSummary
from mfseg.study.study import Study


def segment_folder(
    images: Path, results: Path, job: Job, *, shared: bool, recursive: bool, report: Path | None, overwrite: bool
) -> None:
    """Do `mfseg segment` on a folder."""
    has_earlier_report = False
    if report and report.resolve().parent != results.resolve():  # the study itself looks after one in its folder
        has_earlier_report = not overwrite and is_results(results) and _is_our_report(report)
        if not has_earlier_report:  # an earlier report must not keep the same command from resuming
            check_outputs([report], [], overwrite)
    with connect_client(job.scheduler):  # to fail once, and not for each image
        study = Study.begin(images, results, job, shared, recursive, overwrite, say)

    with watch_study(study, "Images") as study:
        summary = study.run(scheduler=job.scheduler, overwrite=overwrite)
        show_run(study, summary, results)
        if report:
            if has_earlier_report:
                moved = report.rename(find_free_path(report.with_stem(f"{report.stem}_earlier")))
                say(f"The earlier report is now {moved.name}.")
            study.report(report, overwrite)
            announce_files(report)
    if not shared and job.classes is None:
        say("Each file has classes of its own. For the same classes in all, use --shared or --classes.")
    if summary.failures:
        raise typer.Exit(1)


def _is_our_report(path: Path) -> bool:
    return path.is_file() and CITATION.encode() in path.read_bytes()


def show_run(study: Study, summary: RunSummary, results: Path) -> None:
    """Print which images failed, how many were segmented, and which need a look."""
    for name, error in summary.failures.items():
        complain(f"{name}: {error}")
    say(f"{summary} See {results / SUMMARY}")
    doubtful = name_doubtful(study.entries())
    if doubtful:
        say(doubtful)


@contextmanager
def watch_study(study: Study, title: str) -> Iterator[Study]:
    """Yield the study with its remarks and its progress going to the terminal."""
    with show_progress(title) as progress:
        yield study.reporting_to(say, progress)


def open_study(source: Path, mask: Path | None, reading: Reading, images: Path | None) -> Study | None:
    """Return the study that a command's arguments name, or None if they name other files."""
    if mask is not None or not is_results(source):
        return None
    if reading != Reading():
        raise ValueError(
            f"{source.name} keeps the pixel size and the axes that it was segmented with. To use others, give the "
            "folder of images first, and then the folder of results."
        )
    study = Study(source, images).reporting_to(say)
    lacking = [entry for entry in study.entries() if entry.is_lacking]
    if lacking:
        images_are = format_count(len(lacking), "image is", "images are")
        say(f"{images_are} left out, such as {lacking[0].name}: {lacking[0].problem}")
        say(f"To bring the study up to date, run: mfseg review {source} --update")
    return study


def open_labels(
    study: Study | None, source: Path, mask: Path | None, reading: Reading, options: MaskOptions
) -> LabelledImages:
    """Return the images of a study that count, or the images and masks that two arguments name, or masks alone."""
    if study:
        return study.tables().images
    if mask is None:
        return open_labelled(None, source, reading, say, options)
    warn_if_results(mask)
    return open_labelled(source, mask, reading, say, options)


def warn_if_results(labels: Path) -> None:
    """Say so if a folder that is being read as plain files of labels is a study, whose review is then passed over."""
    if is_results(labels):
        say(f"{labels.name} is read as plain files of labels, so images that are excluded or out of date count too.")
