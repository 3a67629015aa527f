"""Everything that is known of the formats that earlier releases wrote.

The rest of the code reads only the current version of each format. tests/io/released has a file of each earlier one.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mfseg.image.geometry import normalise_unit

Document = dict[str, Any]


def upgrade_document(kind: str, version: int, body: Document) -> Document:
    """Return the body of a JSON document as the current version of its format would hold it."""
    for (step_kind, last_version), upgrade in _UPGRADES.items():
        if step_kind == kind and version <= last_version:
            body = upgrade(body)
    return body


def find_plane_of_outline_1(number: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Version 1 of outlines numbered all planes of a stack in one row, and stored that number as their depth."""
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
    return {**body, "origin": {**origin, "division": origin["fit"].get("division", "best")}}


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
    """Up to version 2, the names, the truth and the region were those of the current image alone."""

    def upgrade_drawn(saved: Document) -> Document:
        labels = {key: saved[key] for key in ("shape", "values", "lengths")} if "shape" in saved else None
        return {
            "name": saved["name"],
            "placement": saved["placement"],
            "labels": labels,
            "shapes": saved.get("shapes", []),
        }

    try:
        settings = upgrade_document("settings", 3, body["settings"])
        images = []
        for position, saved in enumerate(body["images"]):
            is_current = position == body["current"]
            drawings = {"scribbles": saved["strokes"]}
            if is_current:
                drawings |= {"truth": body["truth"], "region": body["region"]}
            image = {key: saved[key] for key in ("name", "shape", "placement", "file", "opening")}
            image["channels"] = "layers" if saved["joined"] else saved["channel_axis"]
            image["scope"] = "volume" if saved.get("volume") else "plane"
            image["teaches"] = body["together"] or is_current
            image["names"], image["colours"] = body["names"], body["colours"]
            image["suggestion"] = settings if is_current and settings.get("division", "best") != "best" else None
            image["drawings"] = {role: upgrade_drawn(drawn) for role, drawn in drawings.items() if drawn}
            images.append(image)
        if settings.get("division", "best") != "best" and settings["scaling_range"] == "found":
            settings = settings | {"scales": "auto", "scaling_range": "auto"}
        return {"settings": settings | {"division": "best"}, "images": images, "current": body["current"]}
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"The saved work is damaged: {error} is missing or of the wrong kind.") from error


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
    from mfseg.io.documents.versions import read_json, validate

    review = _Review()
    if (results / REVIEW).is_file():
        document = read_json(results / REVIEW)
        if not isinstance(document, dict) or (document.get("format"), document.get("version")) != ("mfseg-review", 1):
            raise ValueError(f"{REVIEW} is damaged: it is not version 1 of a review.")
        review = validate(document, _Review, REVIEW)
    beside = "../" + (results.resolve().name.rpartition("_labels")[0] or "_")
    places = [images] if images else [results.resolve() / place for place in (*review.images, beside)]
    for place in filter(Path.is_dir, places):
        place = Path(os.path.abspath(place))  # noqa: PTH100 (it keeps symbolic links)
        files = review.files or _guess_files(results, place)
        if any((place / name).exists() for name in files):
            return _describe_results(results, place, replace(review, files=files))
    return None


def _guess_files(results: Path, images: Path) -> dict[str, Document]:
    """Pair the images of a folder that has no review with the label files of their names."""
    from mfseg.io.images import folder_contents
    from mfseg.io.listing import output_stems

    names = [path.relative_to(images).as_posix() for path in folder_contents(images, True, True, results)[0]]
    files: dict[str, Document] = {}
    for name, stem in output_stems(names).items():
        for suffix in (".tif", ".nii.gz", ".nrrd", ".mrc", ".mrcs"):
            if _read_whole_record(results / (stem + suffix)):
                files[name] = {"labels": stem + suffix}
    unsegmented: dict[str, Document] = {name: {} for name in names if "/" not in name}
    return unsegmented | files if files else {}


def _read_whole_record(labels: Path) -> Document:
    """Return the record of a label file. That of an MRC file goes on in a JSON file beside it."""
    from mfseg.io.documents.versions import read_json
    from mfseg.io.outputs import read_record

    beside = labels.with_name(f"{labels.name}.json")
    try:
        return read_record(labels) | (read_json(beside) if beside.exists() else {})
    except ValueError:
        return {}


def _describe_results(results: Path, images: Path, review: _Review) -> EarlierResults:
    from mfseg.io.documents.versions import read_json, validate

    entries = [validate({**saved, "name": name}, EarlierImage, REVIEW) for name, saved in review.files.items()]
    records = {entry.name: _read_whole_record(results / entry.labels) for entry in entries if entry.labels}
    for entry in entries:
        entry.rows = [_upgrade_class_row(row) for row in records.get(entry.name, {}).get("table", [])]
        if entry.labels and (results / "scribbles" / entry.labels).exists():
            entry.scribbles = f"scribbles/{entry.labels}"
    _find_replaced_images(results, images, review, entries, records)

    reading = dict(review.reading)
    classes_file = review.classes
    saved_settings, version = review.settings, 3
    if not saved_settings and records:
        record = next(iter(records.values()))
        saved_settings, version = record["settings"], record["version"]
        reading["volume"] = any(not row["area_unit"].endswith("²") for entry in entries for row in entry.rows)
        classes_file = "classes.json" if (results / "classes.json").exists() else ""
    mask = reading.pop("mask", "")

    options: Document = {}
    if review.objects:
        options["objects"] = review.objects | {"split": 0.5 if review.objects["split"] else 0.0}
    if review.spectra:
        options["spectra"] = review.spectra
    if review.grouping:
        options["groups"] = {key: review.grouping[key] for key in ("groups", "specimens")}
        options["comparison"] = {key: review.grouping[key] for key in ("measure", "label", "paired")}
    if review.report and "/" not in review.report:
        options["report"] = review.report
    spot_check = None
    if (results / _POINTS).exists():
        saved_check = read_json(results / _POINTS)
        spot_check = upgrade_document("points", saved_check.pop("version"), saved_check)
        del spot_check["format"]

    settings = upgrade_document("settings", version, saved_settings)
    return EarlierResults(
        images=images,
        entries=entries,
        settings=settings,
        settings_today=_with_todays_defaults(settings, version),
        tile_size=reading.pop("tile_size", None),
        reading=reading,
        mask=results / mask if mask else None,
        classes=read_json(results / classes_file) if classes_file else None,
        names=review.names,
        colours=review.colours,
        options=options,
        spot_check=spot_check,
    )


def _with_todays_defaults(settings: Document, version: int) -> Document:
    """Return the settings that the command of that run would ask for today."""
    defaults_then: Document = {"n_iter": 300, "burn_in": 30, "detail": "regions"}
    if version == 1:
        defaults_then["scales"] = [1, 3]
    return {
        name: value for name, value in settings.items() if name not in defaults_then or value != defaults_then[name]
    }


def _upgrade_class_row(row: Document) -> Document:
    """Version 1 of the class table had no names, colours or unit of length."""
    from mfseg.sampling.legend import PALETTE

    opening = {"plane": "", "class": row["class"], "name": f"Class {row['class']}", "colour": PALETTE[row["class"] - 1]}
    return opening | row | {"length_unit": row.get("length_unit") or row["area_unit"].rstrip("²³")}


def _find_replaced_images(
    results: Path, images: Path, review: _Review, entries: list[EarlierImage], records: dict[str, Document]
) -> None:
    """Mark the images whose files no longer give the fingerprints in their labels' records.

    A fingerprint also covered the run's options, not all of which were stored. So a mismatch counts only if other
    images with the same settings do match.
    """
    from mfseg.io.digests import sampled_contents
    from mfseg.io.documents.versions import read_json

    reading = review.reading
    all_classes = [None, *map(read_json, sorted(results.glob("classes*.json")))]
    ending = b"nonenone"  # there was no mask, and there were no scribbles
    if reading.get("spacing") and not reading.get("volume"):
        ending = json.dumps([*reading["spacing"], normalise_unit(reading["unit"] or "")]).encode() + ending
    beginnings: dict[str, list[Any]] = {}
    matches: dict[str, dict[str, bool]] = defaultdict(dict)
    for entry in entries:
        record = records.get(entry.name, {})
        if "fingerprint" not in record or not (images / entry.name).is_file():
            continue
        settings = review.settings or record["settings"]
        key = json.dumps(settings)
        if key not in beginnings:
            choices = [reading.get("channel_axis"), reading.get("stack", False), reading.get("tile_size")]
            texts = [json.dumps([settings, classes, *choices]).encode() for classes in all_classes]
            beginnings[key] = [hashlib.sha256(text + ending) for text in texts]
        contents = b"".join(sampled_contents(images / entry.name))
        fingerprints = set()
        for beginning in beginnings[key]:
            digest = beginning.copy()
            digest.update(contents)
            fingerprints.add(digest.hexdigest()[:16])
        matches[key][entry.name] = record["fingerprint"] in fingerprints
    for entry in entries:
        for matched in matches.values():
            if any(matched.values()) and matched.get(entry.name) is False:
                is_newer = (images / entry.name).stat().st_mtime > (results / entry.labels).stat().st_mtime
                entry.was_replaced = is_newer or entry.mark != "accepted"  # an accepted one may be of an earlier run
