"""Correct one image with scribbles, and teach the rest from the corrections."""

from __future__ import annotations

import uuid
from dataclasses import replace

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.api.arguments import build_settings
from mfseg.api.examples import Example, teach_examples
from mfseg.api.files import Job, segment_whole
from mfseg.io.masks.reading import Tell
from mfseg.study.folder import Folder, update_image
from mfseg.study.labels import find_legend
from mfseg.study.records import Entry, digest_values
from mfseg.study.running import load_full_job, save_job

_N_LINES = 10  # across an image whose labels teach


def make_correction_job(folder: Folder, entry: Entry) -> Job:
    """Return the job that segments an image under its scribbles, which add to what the study's classes know."""
    job = load_full_job(folder, folder.job_record())
    if job.classes or not entry.labels:
        return job
    n_classes = max(len(find_legend(folder, entry).names), 2)
    return replace(job, settings=replace(job.settings, n_classes=n_classes))


def apply_scribbles(folder: Folder, entry: Entry, scribbles: Array) -> tuple[Array, Array]:
    """Add scribbles to those that an image has. Return the labels that they give, and all the scribbles.

    Pixels that the user has set by hand stay as they are, unless a new scribble covers them.
    """
    if not (entry.corrected and entry.is_current):
        return _segment(folder, entry, scribbles), scribbles
    earlier = folder.read_scribbles(entry)
    is_kept = find_hand_edits(folder, entry) & (scribbles == 0)
    if earlier is not None:
        scribbles = np.where(scribbles > 0, scribbles, earlier)
    labels = np.where(is_kept, folder.read_labels(entry).labels, _segment(folder, entry, scribbles))
    return labels.astype(np.uint8), scribbles


def find_hand_edits(folder: Folder, entry: Entry) -> Array:
    """Return where a correction differs from what its scribbles alone give."""
    current = folder.read_labels(entry).labels
    scribbles = folder.read_scribbles(entry)
    automatic_file = entry.automatic_labels
    is_stack = folder.open_image(entry.name).n_parts > 1
    if not is_stack and (scribbles is not None or not automatic_file):
        return np.asarray(current != _segment(folder, entry, scribbles))
    if automatic_file and folder.store.locate(automatic_file).exists():
        return np.asarray(current != folder.read_labels(entry, automatic_file).labels)
    return np.ones(current.shape, bool)


def _segment(folder: Folder, entry: Entry, scribbles: Array | None) -> Array:
    job = make_correction_job(folder, entry)
    image = job.open(folder.image_path(entry.name)).loaded()
    if image.n_parts > 1:
        raise ValueError("Scribbles correct one plane or volume. For a stack, give its corrected labels too.")
    if scribbles is not None:
        scribbles = scribbles.reshape(image.shape)
    return segment_whole(image, job, scribbles).labels.reshape(image.label_shape)


def teach_from_corrections(folder: Folder, features: str | None, tell: Tell) -> None:
    """Give the study classes that know all that its first ones were taught, and its corrections too."""
    teachers = [entry for entry in folder.entries() if entry.counts and entry.corrected]
    if not teachers:
        raise ValueError("Correct at least one image first: its scribbles and labels teach the rest.")
    record = folder.job_record()
    known = folder.load_classes("first_classes") if record.classes_id else None
    legend = max((find_legend(folder, entry) for entry in teachers), key=lambda legend: len(legend.names))
    examples = [example for entry in teachers for example in _make_examples(folder, entry)]

    settings = record.settings | {"features": features or record.settings["features"]}
    asked = settings | {"model": "auto", "division": "best", "n_classes": len(legend.names)}
    classes = teach_examples(examples, build_settings(None, None, asked), known)
    if known is None:
        classes = classes.named(legend.names, legend.colours)
    classes_id = record.classes_id or digest_values(record.id)
    taught = replace(record, id=uuid.uuid4().hex, classes_id=classes_id, settings=settings, n_teachers=len(teachers))
    save_job(folder, taught, classes, tell, is_first=known is None)
    with folder.store.changing() as database:
        for entry in teachers:  # they define what the numbers mean
            update_image(database, entry.name, {"classes_id": classes_id})


def _make_examples(folder: Folder, entry: Entry) -> list[Example]:
    """Return the painted parts of a corrected image or, if it has no scribbles, its middle part."""
    image = folder.job().open(folder.image_path(entry.name))
    labels = folder.read_labels(entry).labels
    scribbles = folder.read_scribbles(entry)
    if scribbles is None:
        index = image.middle_index
        return [Example(image, index, _draw_lines(labels[index]))]
    examples = []
    for index in image.indices():
        if scribbles[index].any():
            with_lines = np.where(scribbles[index] > 0, scribbles[index], _draw_lines(labels[index]))
            examples.append(Example(image, index, with_lines))
    return examples


def _draw_lines(labels: Array) -> Array:
    """Return lines through the labels. Corrections lie where the model was wrong, and these show what is usual."""
    step = max(labels.shape[-2] // _N_LINES, 4)
    rows = np.arange(labels.shape[-2])[:, None]
    is_on_line = (rows + step // 2) % step < 2
    is_inside = ndimage.minimum_filter(labels, 3) == ndimage.maximum_filter(labels, 3)
    return np.asarray(labels * (is_on_line & is_inside), np.uint8)
