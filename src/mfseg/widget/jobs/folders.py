"""What a worker does to apply classes to a folder. Nothing here touches Qt."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from mfseg.batch.folders import SHARED_CLASSES, SUMMARY, segment_folder
from mfseg.batch.jobs import Job
from mfseg.io.documents.classes import classes_document, save_classes
from mfseg.io.documents.settings import load_settings, save_settings
from mfseg.io.documents.versions import read_document
from mfseg.report.page import Section, write_report
from mfseg.widget.jobs.messages import Controls

_SETTINGS = "settings.json"
_ERRORS_SHOWN = 2
_MOST_REPORTED = 300  # images; a browser cannot open a page of many more


@dataclass(frozen=True)
class FolderProgress:
    text: str
    warning: bool = False


def run_folder(files: list[Path], place: Path, job: Job, controls: Controls) -> Iterator[FolderProgress]:
    output, errors = _results_folder(place, files[0].parent.name, job), []
    sections, is_new, job = list[Section](), False, replace(job, report=len(files) <= _MOST_REPORTED)
    for done, report in enumerate(segment_folder(files, output, job, shared=False), 1):
        sections += [report.section] if report.section else []
        is_new |= report.status == "done"
        if report.error:
            errors.append(f"{report.path.name}: {report.error}")
        if (controls.stop or controls.abandoned) and done < len(files):
            yield FolderProgress(f"Stopped after {done} of {len(files)} images. Apply again to carry on in {output}.")
            return
        yield FolderProgress(f"Segmented {done} of {len(files)} images…")
    made = (
        f", {SUMMARY} and {_report(output, files[0].parent.name, sections, is_new)}"
        if job.report
        else f" and {SUMMARY}"
    )
    outcome = f"Segmented {len(files) - len(errors)} of {len(files)} images. The labels{made} are in {output}."
    outcome += f" A report holds at most {_MOST_REPORTED} images, so there is none." * (not job.report)
    more = [f"{SUMMARY} lists all {len(errors)} failures."] * (len(errors) > _ERRORS_SHOWN)
    yield FolderProgress("\n".join([outcome, *errors[:_ERRORS_SHOWN], *more]), bool(errors))


def _report(folder: Path, title: str, sections: list[Section], is_new: bool) -> str:
    """The name of a report that covers every file. An earlier one stays: only it has the plots of its images."""
    names = ("report" + f"_{number}" * (number > 1) + ".html" for number in count(1))
    earlier = ""
    while (folder / (name := next(names))).exists():
        earlier = name
    if earlier and not is_new:
        return earlier
    write_report(folder / name, title, sections, False)
    return name


def _results_folder(place: Path, name: str, job: Job) -> Path:
    """A new folder, or one that this very job has begun, so that nothing is replaced."""
    assert job.classes is not None
    wanted = json.loads(json.dumps(classes_document(job.classes)))
    folders = (place / (f"{name}_labels" + f"_{number}" * (number > 1)) for number in count(1))
    while (folder := next(folders)).exists():
        with suppress(ValueError):
            same_classes = {**wanted, **read_document(folder / SHARED_CLASSES, "classes", list(wanted))} == wanted
            if same_classes and load_settings(folder / _SETTINGS) == job.settings:
                return folder
    save_classes(job.classes, folder / SHARED_CLASSES)
    save_settings(job.settings, folder / _SETTINGS)
    return folder
