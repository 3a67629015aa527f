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
from mfseg.cli.console import complain, progress_bar, say
from mfseg.cli.options import check_outputs
from mfseg.io.listing import first_free
from mfseg.io.masks.meaning import MaskOptions
from mfseg.report.methods import CITATION
from mfseg.study.exports import SUMMARY
from mfseg.study.opening import is_results
from mfseg.study.records import name_doubtful
from mfseg.study.running import RunSummary
from mfseg.study.study import Study


def run_folder(
    folder: Path, output: Path, job: Job, shared: bool, recursive: bool, report: Path | None, overwrite: bool
) -> None:
    """Do `mfseg segment` on a folder."""
    earlier_report = None
    if report and report.resolve().parent != output.resolve():
        if not overwrite and is_results(output) and report.is_file() and CITATION.encode() in report.read_bytes():
            earlier_report = first_free(report.with_stem(f"{report.stem}_earlier"))  # the same command must resume
        else:
            check_outputs([report], [], overwrite)
    with connect_client(job.scheduler):  # to fail once, and not for each image
        study = Study.begin(folder, output, job, shared, recursive, overwrite, say)
    with watch_study(study, "Images") as watched_study:
        summary = watched_study.run(scheduler=job.scheduler, overwrite=overwrite)
        show_run(study, summary, output)
        if report and earlier_report:
            say(f"The earlier report is now {report.rename(earlier_report).name}.")
        if report:
            watched_study.report(report, overwrite)
            say(f"Wrote {report}")
    if not shared and job.classes is None:
        say("Each file has classes of its own. For the same classes in all, use --shared or --classes.")
    if summary.failures:
        raise typer.Exit(1)


def show_run(study: Study, summary: RunSummary, results: Path) -> None:
    for name, error in summary.failures.items():
        complain(f"{name}: {error}")
    say(f"{summary} See {results / SUMMARY}")
    doubtful = name_doubtful(study.entries())
    if doubtful:
        say(doubtful)


@contextmanager
def watch_study(study: Study, title: str) -> Iterator[Study]:
    """Yield the study with its remarks and its progress going to the terminal."""
    with progress_bar(title) as progress:
        yield study.reporting_to(say, progress)


def open_study(first: Path, second: Path | None, reading: Reading, images: Path | None) -> Study | None:
    """Return the study that a command's arguments name, or None if they name other files."""
    if second is not None or not is_results(first):
        return None
    if reading != Reading():
        raise ValueError("A study keeps the pixel size and axes of its run. To give others, name IMAGES and RESULTS.")
    study = Study(first, images).reporting_to(say)
    lacking = [entry for entry in study.entries() if entry.problem and entry.mark != "excluded"]
    if lacking:
        say(f"{len(lacking)} image(s) are left out, such as {lacking[0].name}: {lacking[0].problem}")
        say(f"To bring them up to date, run: mfseg review {first} --update")
    return study


def open_labels(
    study: Study | None, first: Path, second: Path | None, reading: Reading, options: MaskOptions
) -> LabelledImages:
    """Return the images of a study that count, or the images and masks that two arguments name, or masks alone."""
    if study:
        return study.tables().images
    if second is None:
        return open_labelled(None, first, reading, say, options)
    return open_labelled(first, second, reading, say, options)
