"""Store labels that a person made or checked, so that neither they nor the automatic result are ever lost."""

from __future__ import annotations

import json
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.arguments import check_whole_numbers
from mfseg.api.class_tables import measure_classes
from mfseg.api.images import Image
from mfseg.api.labelled import Labelled
from mfseg.api.scaling_ranges import apply_scaling_range
from mfseg.io.digests import digest_contents
from mfseg.io.documents.settings import parse_settings
from mfseg.io.listing import choose_output_stems, find_free_path, iterate_numbered_paths
from mfseg.io.masks.reading import Tell
from mfseg.io.outputs import choose_label_suffix, make_record
from mfseg.io.source import squeeze_shape
from mfseg.sampling.legend import Legend
from mfseg.settings import limits
from mfseg.study import records
from mfseg.study.folder import Folder, revise_image
from mfseg.study.records import Entry, describe_table, digest_values
from mfseg.study.store import Staging, to_json

AUTOMATIC = "automatic"  # these three are folders among the results
SCRIBBLES = "scribbles"
EARLIER = "earlier"
_RESULT_COLUMNS = ("labels_digest", "job_id", "measuring_id", "classes_id", "predicted_error", "notices", "class_table")


def choose_labels_name(folder: Folder, entry: Entry, stem: str, overwrite: bool) -> str:
    """Return the file for an image's labels: the one that it has, or else a new one that no other image has."""
    if entry.labels:
        return entry.labels
    suffix = choose_label_suffix(folder.image_path(entry.name), folder.job_record().reading.series)
    for path in iterate_numbered_paths(Path(stem + suffix)):
        name = path.as_posix()
        if not folder.store.query("SELECT 1 FROM images WHERE labels = ? COLLATE NOCASE", name):
            break
    if folder.store.locate(name).exists() and not overwrite:
        raise ValueError(
            f"The results already hold {name}, which this study did not make. Move it, or give --overwrite."
        )
    return name


def find_legend(folder: Folder, entry: Entry) -> Legend:
    """Return the classes of an image's result, or else those of the study. It is empty if neither has any."""
    styles = {row["class"]: (row["name"], row["colour"]) for row in folder.class_table(entry.name)}
    if styles:
        return Legend([name for name, _ in styles.values()], [colour for _, colour in styles.values()])
    classes = folder.classes()
    return Legend(classes.names, classes.colours) if classes else Legend()


def adopt_classes(folder: Folder, entry: Entry) -> dict[str, Any]:
    """Return the column that says an image's numbers mean what the study's do, if it has the same class names."""
    record = folder.job_record()
    if not record.classes_id or entry.classes_id == record.classes_id:
        return {}
    classes = folder.classes(record)
    is_alike = classes is not None and classes.names == find_legend(folder, entry).names
    return {"classes_id": record.classes_id} if is_alike else {}


def check_labels(values: Any, image: Image, legend: Legend, what: str) -> Array:
    """Return labels or scribbles in the shape of the image's labels, once they are known to fit."""
    values = check_whole_numbers(np.asarray(values), f"The {what}")
    most = len(legend.names) or limits("n_classes")[1]
    if squeeze_shape(values.shape) != squeeze_shape(image.label_shape):
        raise ValueError(
            f"The {what} have shape {values.shape}, but the image has {image.label_shape}. They must match."
        )
    if not 0 <= values.min() <= values.max() <= most:
        raise ValueError(f"The {what} hold values from {values.min()} to {values.max()}; 0 to {most} are allowed.")
    return np.asarray(values.astype(np.uint8).reshape(image.label_shape))


def store_correction(folder: Folder, entry: Entry, labels: Array, scribbles: Array | None, tell: Tell) -> None:
    """Make these an image's labels. Without `scribbles`, it keeps those that it has."""
    record = folder.job_record()
    image = folder.open_image(entry.name)
    legend = find_legend(folder, entry)
    legend = legend.filled(len(legend.names) or max(int(labels.max()), 2))
    name = entry.labels
    if not name:
        stems = choose_output_stems([stored.name for stored in folder.stored_entries()])
        name = choose_labels_name(folder, entry, stems[entry.name], overwrite=False)
    with folder.store.staging() as staging:
        if entry.outdated == records.IMAGE_CHANGED:
            columns = retire_review(folder, entry, staging)
        else:
            columns = _keep_automatic(folder, entry, staging)
        columns |= _stage_labels(folder, image, labels, legend, staging.add(name), True, tell)
        if scribbles is not None and scribbles.any():
            columns["scribbles"] = entry.scribbles or _choose_free_name(folder, SCRIBBLES, name)
            scribbles_record = make_record(None, image.geometry, names=legend.names, colours=legend.colours)
            staged = staging.add(columns["scribbles"])
            image.write_over(staged, _drop_single_part_axes(scribbles, image), scribbles_record, overwrite=False)
        elif scribbles is not None and entry.scribbles:  # the user has erased them
            columns["scribbles"] = ""
            staging.delete(entry.scribbles)
        columns |= {
            "labels": name,
            "corrected": True,
            "image_digest": folder.digest_image(entry.name),
            "classes_id": entry.classes_id or record.classes_id or digest_values(entry.name, record.id),
        }
        with folder.store.changing(staging) as database:
            revise_image(database, entry, columns)
            database.execute("DELETE FROM drafts WHERE image = ?", (entry.name,))


def remeasure(folder: Folder, entry: Entry, tell: Tell) -> None:
    """Measure an image's labels again. If another program has changed them, they become its correction."""
    image = folder.open_image(entry.name)
    legend = find_legend(folder, entry)
    labels = check_labels(folder.read_labels(entry).labels, image, legend, "labels")
    if entry.outdated == records.LABELS_CHANGED:
        store_correction(folder, entry, labels, None, tell)
        tell(f"{entry.name}: {entry.outdated} They now count as its correction.")
        return
    with folder.store.staging() as staging:
        columns = _stage_labels(folder, image, labels, legend, staging.add(entry.labels), entry.corrected, tell)
        with folder.store.changing(staging) as database:
            revise_image(database, entry, columns)


def restore_automatic(folder: Folder, entry: Entry) -> bool:
    """Put back the result that a correction replaced. Return False if the study does not have it."""
    kept = entry.automatic_labels
    if not kept or entry.outdated == records.IMAGE_CHANGED or not folder.store.locate(kept).exists():
        return False
    automatic = json.loads(entry.automatic)
    with folder.store.staging() as staging:
        columns = retire_review(folder, entry, staging)
        staging.copy(kept, entry.labels)
        columns |= {column: automatic[column] for column in _RESULT_COLUMNS}
        columns["mark"] = "excluded" if entry.mark == "excluded" else "unchecked"
        with folder.store.changing(staging) as database:
            revise_image(database, entry, columns)
    return True


def retire_review(folder: Folder, entry: Entry, staging: Staging) -> dict[str, Any]:
    """Move an image's reviewed labels and scribbles to the folder `earlier`. Return the columns without them."""
    names = [entry.scribbles]
    if entry.is_reviewed or entry.outdated == records.LABELS_CHANGED:
        names.insert(0, entry.labels)
    for name in names:
        if name and folder.store.locate(name).exists():
            staging.copy(name, _choose_free_name(folder, EARLIER, name))
    if entry.scribbles:
        staging.delete(entry.scribbles)
    if entry.automatic:
        staging.delete(entry.automatic_labels)
    return {"corrected": False, "scribbles": "", "automatic": "", "object_edits": "[]"}


def _keep_automatic(folder: Folder, entry: Entry, staging: Staging) -> dict[str, Any]:
    """Copy an automatic result to the folder `automatic`, and return the column that remembers it."""
    if entry.corrected or not entry.labels or entry.outdated in (records.LABELS_CHANGED, records.LABELS_MISSING):
        return {}
    kept = _choose_free_name(folder, AUTOMATIC, entry.labels)
    staging.copy(entry.labels, kept)
    row = folder.store.query(f"SELECT {', '.join(_RESULT_COLUMNS)} FROM images WHERE name = ?", entry.name)[0]
    return {"automatic": to_json({**dict(row), "labels": kept})}


def _stage_labels(
    folder: Folder, image: Image, labels: Array, legend: Legend, path: Path, is_corrected: bool, tell: Tell
) -> dict[str, Any]:
    """Measure labels, write them to `path`, and return the columns that describe them."""
    record = folder.job_record()
    settings = apply_scaling_range(parse_settings(record.settings), record.scaling_range, image)
    labelled = Labelled.of_segmentation(labels, image.geometry, image.ndim, legend)
    rows = measure_classes(labelled, image.loaded(), settings, tell)
    output_record = make_record(
        settings,
        image.geometry,
        names=legend.names,
        colours=legend.colours,
        source=image.name,
        corrected=is_corrected,
        table=rows,
    )
    image.write_over(path, _drop_single_part_axes(labels, image), output_record, overwrite=False)
    return describe_table(rows) | {"labels_digest": digest_contents(path), "measuring_id": record.measuring_id}


def _drop_single_part_axes(values: Array, image: Image) -> Array:
    """Return the labels of a single plane or volume without the leading axes of length 1."""
    return values.reshape(image.shape) if image.n_parts == 1 else values


def _choose_free_name(folder: Folder, subfolder: str, name: str) -> str:
    path = find_free_path(folder.store.locate(str(PurePosixPath(subfolder, name))))
    return path.relative_to(folder.results).as_posix()
