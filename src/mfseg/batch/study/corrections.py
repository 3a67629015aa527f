"""Correcting one image of a folder, and teaching the rest from the corrections."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from mfseg._jit import Array
from mfseg.api.arguments import call_settings, whole_numbers
from mfseg.api.segmenting import segment
from mfseg.batch.checks import acquisition_of
from mfseg.batch.files import read_whole, write_over
from mfseg.batch.folders import FileReport, output_path, save_beside, segment_all
from mfseg.batch.jobs import Job
from mfseg.batch.study.labelled import Labelled, class_table, in_order_of, read_labelled
from mfseg.batch.study.review import Review, output_stems, whole_record
from mfseg.batch.teaching import MAX_EXAMPLES, Example, teach_examples
from mfseg.image.prepared import prepare
from mfseg.io.documents.settings import settings_document, settings_from
from mfseg.io.masks.reading import read_labels, silent
from mfseg.io.outputs import make_record
from mfseg.io.source import squeezed
from mfseg.io.volumes import Imagery, leading_shape
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.settings import limits

SCRIBBLES = "scribbles"  # a folder among the results, which `mfseg teach` can read
_LINES = 10  # across an image whose labels teach


def open_image(review: Review, name: str) -> Imagery:
    return review.reader().over(review.image_path(name), silent).open(review.image_path(name))


def labels_of(review: Review, name: str) -> Labelled:
    return read_labelled(review.labels_path(name), review.image_path(name), review.reader())


def scribbles_of(review: Review, name: str) -> Array | None:
    """Those that were saved with a correction, in the shape of the labels."""
    path = _scribbles_path(review, name)
    return read_labelled(path, review.image_path(name), review.reader()).labels if path.exists() else None


def _base(review: Review, name: str) -> str:
    return output_stems(review.names)[review.names.index(name)]


def _scribbles_path(review: Review, name: str) -> Path:
    labels = output_path(review, name, _base(review, name), review.reader())
    return review.results / SCRIBBLES / labels.relative_to(review.results)


def correct(review: Review, name: str, labels: Any = None, scribbles: Any = None, legend: Legend | None = None) -> None:
    """Replace an image's labels, with those that its `scribbles` give if there are no `labels`.

    `legend` names the classes of an image that had no labels.
    """
    if labels is None and scribbles is None:
        raise ValueError("A correction needs labels, scribbles or both.")
    source, job = open_image(review, name), review.reader()
    record = whole_record(review.labels_path(name)) if review[name].labels else {}
    known = Legend(record.get("names") or (), record.get("colours") or ()) if record else legend or job.legend
    most = len(known.names) or limits("n_classes")[1]
    painted = None if scribbles is None else _checked(scribbles, source, most, "scribbles")
    labels = _resegmented(source, review.job(), painted, known) if labels is None else labels
    labels = _checked(labels, source, most, "labels")
    known = known.filled(len(known.names) or max(int(labels.max()), 2))
    settings = settings_from(record.get("settings") or settings_document(job.settings))
    rows = class_table(Labelled(labels, source.geometry, len(source.shape), known), source, settings)
    details: dict[str, Any] = {key: record[key] for key in ("model", "scales", "applied") if key in record}
    details |= {"names": known.names, "colours": known.colours, "source": Path(name).name}
    corrected = make_record(settings, source.geometry, **details, corrected=True, table=rows)
    with review.writing(name) as entry:
        output = output_path(review, name, _base(review, name), job)
        if not entry.labels and output.exists():
            raise ValueError(f"{output} exists, and is not known to belong to {name}. Move it away.")
        if painted is not None and painted.any():
            drawn = make_record(None, source.geometry, names=known.names, colours=known.colours)
            write_over(_scribbles_path(review, name), _as_written(painted, source), source, drawn, True)
        # First the protection, so that no run replaces the labels if this one is killed between the two.
        review.update(name, replace(entry, corrected=True))
        try:
            write_over(output, _as_written(labels, source), source, corrected, True)
        except BaseException:
            review.update(name, entry)
            raise
        save_beside(output, rows, settings)
        relative = output.relative_to(review.results).as_posix()
        review.update(name, replace(entry, labels=relative, corrected=True, revision=entry.revision + 1), rows)


def correct_from_files(review: Review, name: str, labels: Path | None, scribbles: Path | None) -> None:
    stored, parts = review.reader().source(review.image_path(name)), open_image(review, name)
    names = labels_of(review, name).legend.names if review[name].labels else ()

    def read(path: Path | None) -> Array | None:
        return in_order_of(parts, stored, read_labels(path, over=stored, names=names).clip(0)) if path else None

    correct(review, name, read(labels), read(scribbles))


def _checked(values: Any, source: Imagery, n_classes: int, what: str) -> Array:
    values, shape = whole_numbers(np.asarray(values), f"The {what}"), (*leading_shape(source), *source.shape)
    if squeezed(values.shape) != squeezed(shape):
        raise ValueError(f"The shape of the {what} is {values.shape}, but the image's is {shape}. They must match.")
    if not 0 <= values.min() <= values.max() <= n_classes:
        raise ValueError(f"The {what} hold values from {values.min()} to {values.max()}; 0 to {n_classes} are allowed.")
    return values.astype(np.uint8).reshape(shape)


def _as_written(values: Array, source: Imagery) -> Array:
    return values.reshape(source.shape) if len(source.indices()) == 1 else values


def _resegmented(source: Imagery, job: Job, scribbles: Any, legend: Legend) -> Array:
    """Scribbles of every class teach afresh. Fewer correct what the folder's classes give."""
    if len(source.indices()) > 1:
        raise ValueError("Scribbles correct one plane or volume. For a stack, give its corrected labels too.")
    (pixels, arguments), count = read_whole(source, job), len(legend.names) or max(int(scribbles.max()), 2)
    values: dict[str, Any] = settings_document(job.settings) | {"n_classes": count}
    if job.classes and len(np.unique(scribbles[scribbles > 0])) < count:
        arguments["classes"] = job.classes._adapted_to(acquisition_of(source))
    elif job.classes:
        values["model"] = "auto"
    return segment(pixels, scribbles=scribbles.reshape(source.shape), **arguments, **values).labels


def teachers(review: Review) -> list[str]:
    """The corrected images, and those that the folder's classes were made on."""
    return [name for name in review.included() if review[name].corrected or "taught-on" in review[name].notices]


def taught_classes(review: Review, features: str | None = None) -> Classes:
    if not any(review[name].corrected for name in review.included()):
        raise ValueError("Correct at least one image first: its scribbles and labels teach the rest.")
    job, examples, legend = review.job(), list[Example](), Legend()
    for name in teachers(review):
        source, labelled = open_image(review, name), labels_of(review, name)
        how, scribbles = acquisition_of(source, review.image_path(name), job.series), scribbles_of(review, name)
        legend = max(legend, labelled.legend, key=lambda one: len(one.names))
        parts = [(index, part) for index, part in labelled.parts() if scribbles is None or scribbles[index].any()]
        for index, part in parts if scribbles is not None else parts[len(parts) // 2 :][:1]:
            painted = scribbles[index] if scribbles is not None else _taught_with(source, index, job)
            examples.append(Example(name, source, index, _with_lines(painted, part, review[name].corrected), how))
    if len(examples) > MAX_EXAMPLES:
        raise ValueError(f"{len(examples)} images or planes would teach; at most {MAX_EXAMPLES} can teach together.")
    wanted: dict[str, Any] = {"model": "auto", "division": "best", "n_classes": len(legend.names)}
    settings = replace(job.settings, **wanted, features=features or job.settings.features)
    return teach_examples(examples, settings).named(legend.names, legend.colours)


def _taught_with(source: Imagery, index: tuple[int, ...], job: Job) -> Array | None:
    """The scribbles that the folder's classes remember of this image."""
    if job.classes is None or not job.classes._origin.images:
        return None
    prepared = prepare(source.read(index), job.settings, None, -1, job.classes._units, source.spacing)
    taught = job.classes._origin.recognised(prepared)
    return taught.painted(prepared, job.classes.n_classes) if taught else None


def _with_lines(scribbles: Array | None, labels: Array, corrected: bool) -> Array:
    """Corrections lie where the model was wrong, so lines through the labels show what is usual too."""
    if scribbles is not None and not corrected:
        return scribbles
    step = max(labels.shape[-2] // _LINES, 4)
    on_line = (np.arange(labels.shape[-2])[:, None] + step // 2) % step < 2
    inside = ndimage.minimum_filter(labels, 3) == ndimage.maximum_filter(labels, 3)
    lines = labels * (on_line & inside)
    return lines if scribbles is None else np.where(scribbles > 0, scribbles, lines)


def teach_the_rest(review: Review, features: str | None = None) -> Iterator[FileReport]:
    """Learn new classes, and segment every image that was neither accepted nor corrected."""
    classes, job = taught_classes(review, features), review.reader()
    values = settings_document(job.settings) | {"division": "best", "features": features or job.settings.features}
    del values["n_classes"]
    yield from segment_all(
        review, replace(job, settings=call_settings(None, classes, values), classes=classes, overwrite=True)
    )
