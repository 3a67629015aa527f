"""Write a study's report: its findings, its methods, and a section for each image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mfseg.api.class_tables import estimate_classes
from mfseg.api.labelled import Labelled
from mfseg.api.options import ComparisonOptions
from mfseg.api.scaling_ranges import apply_scaling_range
from mfseg.io.documents.json_text import validate
from mfseg.io.outputs import read_record
from mfseg.notices import format_count
from mfseg.report.findings import present_groups, present_objects, present_scores, present_spectra, present_spot_check
from mfseg.report.methods import describe_methods, describe_separate_fits
from mfseg.report.page import Finding, write_report
from mfseg.report.sections import Section, describe_image
from mfseg.study.labels import find_legend
from mfseg.study.records import Entry, list_first_names, name_doubtful, sort_doubtful_first
from mfseg.study.spot_checks import evaluate_check, load_check
from mfseg.study.store import STORE
from mfseg.study.tables import Tables

_MOST_SHOWN = 300  # images; a browser cannot open a page of many more
_MOST_NAMED = 20  # corrected or excluded images, in the methods
_STATUS_WORDS = {
    "accepted": "accepted as they were",
    "corrected": "corrected",
    "excluded": "excluded",
    "unchecked": "not checked",
}


def write_study_report(tables: Tables, path: Path, overwrite: bool = False) -> None:
    entries = tables.entries
    shown = {entry.name for entry in sort_doubtful_first(entries)[:_MOST_SHOWN]}
    sections = []
    for entry in entries:
        if entry.name in shown:
            sections.append(_make_section(tables, entry))
            tables.progress(len(sections), len(shown))
    opening = [name_doubtful(entries)]
    if len(shown) < len(entries):
        opening.append(f"The {len(shown)} most doubtful of {len(entries)} images are shown; summary.csv has all.")
    write_report(
        path,
        tables.folder.images.name,
        sections,
        overwrite,
        opening=list(filter(None, opening)),
        findings=_list_findings(tables),
        methods=describe_study(tables),
        settings=tables.settings,
    )


def describe_study(tables: Tables) -> list[str]:
    """Return the paragraphs of the methods, from the study's classes and its record."""
    record = tables.record
    classes = tables.folder.classes(record)
    ndim = 3 if record.reading.volume else 2
    if classes is None:
        paragraphs = [describe_separate_fits(tables.settings, ndim, bool(record.scribbles))]
    else:
        paragraphs = [describe_methods(classes, tables.settings, ndim, applied=True)]
    if record.scaling_range:
        paragraphs[0] += f" In every image, they were measured as nearly as possible over {record.scaling_range}."
    review = _describe_review(tables.entries)
    if record.n_teachers:
        review += (
            f" The corrections of {format_count(record.n_teachers, 'image')} were added to what the classes had been "
            "taught, and the images that had not been reviewed by then were segmented again."
        )
    return [*paragraphs, review]


def _describe_review(entries: Sequence[Entry]) -> str:
    parts = []
    for status, words in _STATUS_WORDS.items():
        names = [entry.name for entry in entries if entry.status == status]
        if names and status in ("corrected", "excluded"):
            parts.append(f"{len(names)} {words} ({_list_names(names)})")
        elif names:
            parts.append(f"{len(names)} {words}")
    text = f"The user reviewed the labels of {format_count(len(entries), 'image')}: {'; '.join(parts)}."
    if all(entry.status == "unchecked" for entry in entries):
        text = "No image was corrected or excluded."
    edited = [entry.name for entry in entries if entry.counts and entry.list_object_edits()]
    if edited:
        text += f" Objects were split, merged or deleted by hand in {_list_names(edited)}."
    lacking = [entry.name for entry in entries if entry.is_lacking]
    if lacking:
        text += f" These images have no current labels, and count in no figure: {_list_names(lacking)}."
    return text


def _list_names(names: Sequence[str]) -> str:
    return list_first_names(names, _MOST_NAMED)


def _make_section(tables: Tables, entry: Entry) -> Section:
    """Return an image's section. The study keeps it, so it is drawn again only when the labels change."""
    if entry.problem:
        return Section(entry.name, [f"Not segmented: {entry.problem}"], status=entry.status)
    try:
        stored = tables.folder.remember(entry, "section", None, partial(_draw_section, tables, entry))
    except ValueError as error:
        return Section(entry.name, [tables.folder.without_folders(str(error))], status=entry.status)
    return replace(validate(stored, Section, STORE), title=entry.name, status=entry.status)


def _draw_section(tables: Tables, entry: Entry) -> Section:
    folder = tables.folder
    image = folder.open_image(entry.name)
    path = folder.store.locate(entry.labels)
    legend = find_legend(folder, entry)
    model = read_record(path).get("model")
    notes = []
    if entry.corrected:
        notes.append("These labels were corrected by the user.")
    elif model:
        notes.append(f"Model: {model}.")
    estimate = None
    # A plot must show the points behind the table's numbers, so an image is measured again only as it was before.
    if entry.measuring_id != "earlier release" and "tiled" not in entry.notices.split():
        image = image.loaded()
        labels = folder.read_labels(entry).labels
        middle = np.zeros_like(labels)
        middle[image.middle_index] = labels[image.middle_index]
        if len(np.unique(middle[middle > 0])) == len(legend.names):
            labelled = Labelled.of_segmentation(middle, image.geometry, image.ndim, legend)
            settings = apply_scaling_range(tables.settings, tables.record.scaling_range, image)
            estimate = estimate_classes(labelled, image, settings).get(image.middle_index)
    return describe_image(image, path, legend, folder.class_table(entry.name), estimate, notes)


def _list_findings(tables: Tables) -> list[Finding]:
    folder = tables.folder
    findings = []
    comparison = folder.store.get("comparison", ComparisonOptions)
    if comparison:
        try:
            findings.append(present_groups(tables.compare(comparison)))
        except ValueError as error:  # such as when a whole group has been excluded
            findings.append(Finding("Groups", [str(error)]))
    check = load_check(folder)
    if check and check.answers:
        try:
            findings.append(present_spot_check(check, evaluate_check(folder, check, tables.entries)))
        except ValueError as error:
            findings.append(Finding("Spot check", [str(error)]))
    if tables.scores and tables.scores.rows:
        findings.append(present_scores(tables.scores.rows))
    if tables.objects and tables.objects.classes:
        findings.append(present_objects(tables.objects))
    if tables.spectra:
        findings.append(present_spectra(tables.spectra))
    return findings
