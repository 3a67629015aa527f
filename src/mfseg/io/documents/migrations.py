"""Everything that is known of the formats that earlier releases wrote.

The rest of the code reads only the current version of each format. tests/io/released has a file of each earlier one.
"""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mfseg.image.geometry import normalise_unit
from mfseg.io.digests import sample_contents
from mfseg.io.documents.json_text import read_json, validate
from mfseg.io.images import scan_folder
from mfseg.io.listing import choose_output_stems
from mfseg.io.places import make_absolute
from mfseg.sampling.legend import PALETTE

Document = dict[str, Any]


def upgrade_document(kind: str, version: int, body: Document) -> Document:
    """Return the body of a JSON document as the current version of its format would hold it."""
    for (step_kind, last_version), upgrade in _UPGRADES.items():
        if step_kind == kind and version <= last_version:
            body = upgrade(body)
    return body


def find_plane_of_outline_1(number: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the plane of an outline of version 1, which counted through all the planes of a stack as its depth."""
    if not 0 <= number < np.prod(shape[:-2]):
        raise ValueError(f"an outline lies on plane {number + 1}, which the image does not have")
    return tuple(map(int, np.unravel_index(number, shape[:-2])))


def _upgrade_settings_1(body: Document) -> Document:
    """Version 1 could not find scales by itself, so a file that names none means the first three."""
    return {"scales": (1, 3), **body}


def _upgrade_settings_3(body: Document) -> Document:
    """Up to version 3, scribbles always gave regions. Such settings go on giving the labels that they gave."""
    return {"detail": "regions", **body}


def _upgrade_classes_2(body: Document) -> Document:
    """Taught classes of version 2 held a texture classifier alone, under "arrays"."""
    settings = body.get("settings")
    arrays = body.get("arrays")
    if not isinstance(settings, dict) or settings.get("model") != "taught" or not isinstance(arrays, dict):
        return body
    classifier = {**arrays, "weights": [1, 0, 0], "refits": 0, "lacked_weights": 0}
    return {**body, "arrays": {}, "classifier": classifier}


def _upgrade_classes_3(body: Document) -> Document:
    """Version 3 kept the settings that would fit its one taught image again. Only the division is still wanted."""
    origin = body.get("origin")
    if not isinstance(origin, dict) or not isinstance(origin.get("fit"), dict):
        return body
    division = origin["fit"].get("division", "best")
    return {**body, "origin": {**origin, "division": division}}


def _upgrade_points_1(body: Document) -> Document:
    """Version 1 counted the pixels of each stratum over all images together, at one pixel size."""
    body = dict(body)
    body.pop("revisions", None)
    try:
        pixel_area = body.pop("pixel_area")
        body["areas"] = [[size * pixel_area for size in body.pop("sizes")]]
    except (KeyError, TypeError) as error:
        raise ValueError("The spot check is damaged: the sizes of its strata cannot be read.") from error
    return body


def _upgrade_work_2(body: Document) -> Document:
    """Up to version 2, the names, the truth, the region and the suggestion were those of the current image alone."""
    try:
        settings = upgrade_document("settings", 3, body["settings"])
        has_suggestion = settings.get("division", "best") != "best"
        images = []
        for position, saved_image in enumerate(body["images"]):
            drawings = {"scribbles": saved_image["strokes"]}
            image = _upgrade_work_image_2(saved_image, body)
            if position == body["current"]:
                drawings |= {"truth": body["truth"], "region": body["region"]}
                image["teaches"] = True
                image["suggestion"] = settings if has_suggestion else None
            image["drawings"] = {role: _upgrade_drawing_2(drawing) for role, drawing in drawings.items() if drawing}
            images.append(image)
        common_settings = settings | {"division": "best"}
        if has_suggestion and settings["scaling_range"] == "found":  # These scales were found for the suggestion.
            common_settings |= {"scales": "auto", "scaling_range": "auto"}
        return {"settings": common_settings, "images": images, "current": body["current"]}
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"The saved work is damaged: {error} is missing or of the wrong kind.") from error


def _upgrade_work_image_2(saved: Document, work: Document) -> Document:
    image = {key: saved[key] for key in ("name", "shape", "placement", "file", "opening")}
    image["channels"] = "layers" if saved["joined"] else saved["channel_axis"]
    image["scope"] = "volume" if saved.get("volume") else "plane"
    image["teaches"] = work["together"]
    image["names"] = work["names"]
    image["colours"] = work["colours"]
    return image


def _upgrade_drawing_2(saved: Document) -> Document:
    drawing = {"name": saved["name"], "placement": saved["placement"], "shapes": saved.get("shapes", [])}
    if "shape" in saved:
        drawing["labels"] = {key: saved[key] for key in ("shape", "values", "lengths")}
    return drawing


# Each step applies to files of its kind up to its version, and the steps run in this order.
_UPGRADES: dict[tuple[str, int], Callable[[Document], Document]] = {
    ("settings", 1): _upgrade_settings_1,
    ("settings", 3): _upgrade_settings_3,
    ("classes", 2): _upgrade_classes_2,
    ("classes", 3): _upgrade_classes_3,
    ("points", 1): _upgrade_points_1,
    ("work", 2): _upgrade_work_2,
}


# Results folders. Up to 0.2.0 they had no study.sqlite: their state was in review.json, points.json and the record
# of each label file, and before 0.2.0 in those records alone.

REVIEW = "review.json"
_POINTS = "points.json"


@dataclass
class EarlierImage:
    """What an earlier results folder knew of one image."""

    name: str
    labels: str = ""
    mark: Literal["unchecked", "accepted", "excluded"] = "unchecked"
    corrected: bool = False
    revision: int = 1
    error: str = ""
    listed: bool = True
    scribbles: str = ""
    rows: list[Document] = field(default_factory=list)  # empty if another program has saved its labels
    was_replaced: bool = False  # whether the image is known to differ from the one that was segmented


@dataclass
class EarlierResults:
    """All that an earlier results folder holds, in the terms of today's study."""

    images: Path
    entries: list[EarlierImage]
    settings: Document
    settings_today: Document  # with today's defaults in place of that release's
    reading: Document
    tile_size: int | None
    mask: Path | None
    classes: Document | None
    names: tuple[str, ...]
    colours: tuple[str, ...]
    options: Document  # by the names that a study's store gives them
    spot_check: Document | None


@dataclass
class _Review:
    """Version 1 of review.json, the only one."""

    images: tuple[str, ...] = ()
    settings: Document = field(default_factory=dict)
    reading: Document = field(default_factory=dict)
    classes: str = ""
    names: tuple[str, ...] = ()
    colours: tuple[str, ...] = ()
    objects: Document | None = None
    spectra: Document | None = None
    grouping: Document | None = None
    report: str = ""
    files: dict[str, Document] = field(default_factory=dict)


def holds_earlier_results(folder: Path) -> bool:
    return (folder / REVIEW).is_file() or (folder / "summary.csv").is_file()


def read_earlier_results(results: Path, images: Path | None) -> EarlierResults | None:
    """Read a results folder of an earlier release. Return None if its images cannot be found."""
    review = _read_review(results)
    if images:
        candidates = [images]
    else:  # The review may say where they are. By default, the results of NAME lay beside it in NAME_labels.
        default_name = results.resolve().name.rpartition("_labels")[0] or "_"
        candidates = [results.resolve() / place for place in (*review.images, f"../{default_name}")]
    for folder in map(make_absolute, filter(Path.is_dir, candidates)):
        files = review.files or _guess_files(results, folder)
        if any((folder / name).exists() for name in files):
            return _describe_results(results, folder, replace(review, files=files))
    return None


def _read_review(results: Path) -> _Review:
    if not (results / REVIEW).is_file():
        return _Review()
    match read_json(results / REVIEW):
        case {"format": "mfseg-review", "version": 1} as document:
            return validate(document, _Review, REVIEW)
    raise ValueError(f"{REVIEW} is damaged: it is not version 1 of a review.")


def _guess_files(results: Path, images: Path) -> dict[str, Document]:
    """Pair the images of a folder that has no review with the label files of their names."""
    image_paths, _ = scan_folder(images, volumes=True, recursive=True, results=results)
    names = [path.relative_to(images).as_posix() for path in image_paths]
    segmented: dict[str, Document] = {}
    for name, stem in choose_output_stems(names).items():
        for suffix in (".tif", ".nii.gz", ".nrrd", ".mrc", ".mrcs"):
            if _read_whole_record(results / (stem + suffix)):
                segmented[name] = {"labels": stem + suffix}
    if not segmented:
        return {}
    top_level: dict[str, Document] = {name: {} for name in names if "/" not in name}
    return top_level | segmented


def _read_whole_record(labels: Path) -> Document:
    """Return the record of a label file, which is empty on failure. An MRC file's goes on in JSON beside it."""
    from mfseg.io.outputs import read_record  # That module needs the current versions, which need this one.

    continuation = labels.with_name(f"{labels.name}.json")
    try:
        record = read_record(labels)
        if continuation.exists():
            record |= read_json(continuation)
    except ValueError:
        return {}
    return record


def _describe_results(results: Path, images: Path, review: _Review) -> EarlierResults:
    entries = [validate({**saved, "name": name}, EarlierImage, REVIEW) for name, saved in review.files.items()]
    records = {}
    for entry in entries:
        if entry.labels:
            records[entry.name] = _read_whole_record(results / entry.labels)
            entry.rows = [_upgrade_class_row(row) for row in records[entry.name].get("table", [])]
            if (results / "scribbles" / entry.labels).exists():
                entry.scribbles = f"scribbles/{entry.labels}"
    _find_replaced_images(results, images, review, entries, records)

    reading = dict(review.reading)
    classes_file = review.classes
    saved_settings = review.settings
    version = 3
    if not saved_settings and records:  # There is no review, so the first record has to say how the run was made.
        first_record = next(iter(records.values()))
        saved_settings = first_record["settings"]
        version = first_record["version"]
        reading["volume"] = any(not row["area_unit"].endswith("²") for entry in entries for row in entry.rows)
        classes_file = "classes.json" if (results / "classes.json").exists() else ""
    mask_file = reading.pop("mask", "")
    tile_size = reading.pop("tile_size", None)
    settings = upgrade_document("settings", version, saved_settings)
    return EarlierResults(
        images=images,
        entries=entries,
        settings=settings,
        settings_today=_drop_earlier_defaults(settings, version),
        tile_size=tile_size,
        reading=reading,
        mask=results / mask_file if mask_file else None,
        classes=read_json(results / classes_file) if classes_file else None,
        names=review.names,
        colours=review.colours,
        options=_upgrade_options(review),
        spot_check=_read_spot_check(results),
    )


def _upgrade_options(review: _Review) -> Document:
    """Return how the folder was measured and reported, under the names that a study's store uses."""
    options: Document = {}
    if review.objects:  # Splitting was on or off, and is now a depth.
        options["objects"] = review.objects | {"split": 0.5 if review.objects["split"] else 0.0}
    if review.spectra:
        options["spectra"] = review.spectra
    if review.grouping:
        options["groups"] = {key: review.grouping[key] for key in ("groups", "specimens")}
        options["comparison"] = {key: review.grouping[key] for key in ("measure", "label", "paired")}
    if review.report and "/" not in review.report:
        options["report"] = review.report
    return options


def _read_spot_check(results: Path) -> Document | None:
    if not (results / _POINTS).exists():
        return None
    body = read_json(results / _POINTS)
    version = body.pop("version")
    del body["format"]
    return upgrade_document("points", version, body)


def _drop_earlier_defaults(settings: Document, version: int) -> Document:
    """Return the settings that the command of that run would ask for today, when some defaults are different."""
    earlier_defaults: list[tuple[str, Any]] = [("n_iter", 300), ("burn_in", 30), ("detail", "regions")]
    if version == 1:
        earlier_defaults.append(("scales", [1, 3]))
    return dict(setting for setting in settings.items() if setting not in earlier_defaults)


def _upgrade_class_row(row: Document) -> Document:
    """Version 1 of the class table had no names, colours or unit of length."""
    label = row["class"]
    row = {"plane": "", "class": label, "name": f"Class {label}", "colour": PALETTE[label - 1]} | row
    row["length_unit"] = row.get("length_unit") or row["area_unit"].rstrip("²³")
    return row


def _find_replaced_images(
    results: Path, images: Path, review: _Review, entries: list[EarlierImage], records: dict[str, Document]
) -> None:
    """Mark the images whose files no longer give the fingerprints in their labels' records.

    A fingerprint also covered the run's options, not all of which were stored. So a mismatch counts only if other
    images with the same settings do match.
    """
    entries_by_settings = defaultdict(list)
    for entry in entries:
        record = records.get(entry.name, {})
        if "fingerprint" in record and (images / entry.name).is_file():
            entries_by_settings[json.dumps(review.settings or record["settings"])].append(entry)

    possible_classes = [None, *map(read_json, sorted(results.glob("classes*.json")))]
    for settings_text, group in entries_by_settings.items():
        digests = [_digest_options(json.loads(settings_text), classes, review.reading) for classes in possible_classes]
        mismatched = [
            entry
            for entry in group
            if records[entry.name]["fingerprint"] not in _list_fingerprints(images / entry.name, digests)
        ]
        if len(mismatched) == len(group):
            continue
        for entry in mismatched:
            is_newer = (images / entry.name).stat().st_mtime > (results / entry.labels).stat().st_mtime
            entry.was_replaced = is_newer or entry.mark != "accepted"  # Accepted labels may be of an earlier run.


def _digest_options(settings: Document, classes: Document | None, reading: Document) -> Any:
    """Begin a fingerprint as earlier releases did, for a run without a mask or scribbles."""
    options = [settings, classes, reading.get("channel_axis"), reading.get("stack", False), reading.get("tile_size")]
    text = json.dumps(options)
    if reading.get("spacing") and not reading.get("volume"):
        text += json.dumps([*reading["spacing"], normalise_unit(reading["unit"] or "")])
    return hashlib.sha256(f"{text}nonenone".encode())


def _list_fingerprints(image: Path, option_digests: list[Any]) -> list[str]:
    """Return the fingerprint that an image would have under each of these options."""
    contents = b"".join(sample_contents(image))
    fingerprints = []
    for option_digest in option_digests:
        digest = option_digest.copy()
        digest.update(contents)
        fingerprints.append(digest.hexdigest()[:16])
    return fingerprints
