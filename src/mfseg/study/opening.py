"""Open or create a study, find its images, and bring in the results of an earlier release."""

from __future__ import annotations

import sqlite3
import tempfile
import uuid
from pathlib import Path
from typing import Any

from mfseg.api.images import Reading
from mfseg.io.digests import digest_contents
from mfseg.io.documents.json_text import validate
from mfseg.io.documents.migrations import REVIEW, EarlierResults, holds_earlier_results, read_earlier_results
from mfseg.io.documents.settings import describe_settings, parse_settings
from mfseg.io.images import scan_folder
from mfseg.io.listing import make_natural_key
from mfseg.io.masks.reading import Tell
from mfseg.io.places import conceal_path, make_absolute, reveal_path
from mfseg.study.folder import Folder, update_image
from mfseg.study.records import JobRecord, describe_table, digest_values
from mfseg.study.renaming import IMAGE_GONE, follow_renames
from mfseg.study.store import STORE, Store, check_inside, set_option, to_json

_MOST_NAMED = 8  # files that are passed over


class ImagesNotFound(ValueError):
    """The results have been parted from their images."""


def is_results(folder: Path) -> bool:
    """Return whether a folder holds a study of this or an earlier release."""
    return (folder / STORE).is_file() or holds_earlier_results(folder)


def open_folder(results: Path, images: Path | None) -> Folder:
    """Open the results of an earlier run. `images` is needed only if their folder cannot be found."""
    store = Store(make_absolute(results))
    if not store.exists():
        if not holds_earlier_results(results):
            raise ValueError(
                f"{results.resolve().name} is not the results of a folder run: it holds no {STORE}. "
                "Choose the folder that segmenting a folder of images wrote."
            )
        _import_earlier(store, images)
    place: Path | None
    if images:
        place = make_absolute(images)
    else:
        place = reveal_path(store.get("images", str), store.results)
    if place is None or not place.is_dir():
        raise _make_not_found_error(results)
    folder = Folder(store, place)
    entries = folder.entries()
    if store.is_writable and any(entry.outdated in IMAGE_GONE for entry in entries):
        volumes = folder.job_record().reading.volume
        follow_renames(folder, list_images(place, store.results, volumes, recursive=True, tell=None))
        entries = folder.entries()
    if entries and not any(folder.image_path(entry.name).exists() for entry in entries):
        raise _make_not_found_error(results)
    if images and store.is_writable:
        with store.writing() as database:
            set_option(database, "images", conceal_path(place, store.results))
    return folder


def create_folder(images: Path, results: Path) -> Folder:
    """Open the results folder for a run, and create its store if it has none."""
    if results.is_file():
        raise ValueError(f"{results.resolve().name} is a file, but a folder of images needs a folder for its results.")
    if results.resolve() == images.resolve():
        raise ValueError("The results need a folder of their own, not the one that holds the images.")
    store = Store(make_absolute(results))
    if not store.exists():
        earlier = read_earlier_results(store.results, images) if holds_earlier_results(results) else None
        if earlier:
            _import_earlier(store, images)
        else:
            with store.creating():
                pass
    return Folder(store, make_absolute(images))


def list_images(images: Path, results: Path, volumes: bool, recursive: bool, tell: Tell | None) -> list[str]:
    """Return the names of the images in natural order, and tell what else is there. Other results are no images."""
    files, others = scan_folder(images, volumes, recursive, results)
    subfolders = {parent for path in files for parent in path.parents if parent.is_relative_to(images)} - {images}
    other_results = set(filter(is_results, subfolders))
    files = [path for path in files if other_results.isdisjoint(path.parents)]
    if tell:
        unvisited_folders = [path for path in others if path.is_dir()]
        other_files = [path for path in others if not path.is_dir()]
        _tell_passed_over("subfolders", unvisited_folders + sorted(other_results), images, tell)
        _tell_passed_over("files that are not images of a known format", other_files, images, tell)
        advice = ""
        if unvisited_folders and not recursive:
            advice = "To take in the subfolders, give --recursive, or tick “With subfolders”."
        if not files:
            raise ValueError(f"{images.resolve().name} holds no image of a known format. {advice}".strip())
        if advice:
            tell(advice)
    names = [path.relative_to(images).as_posix() for path in files]
    return sorted(names, key=make_natural_key)


def _tell_passed_over(kind: str, paths: list[Path], images: Path, tell: Tell) -> None:
    if not paths:
        return
    listed = ", ".join(path.relative_to(images).as_posix() for path in paths[:_MOST_NAMED])
    if len(paths) > _MOST_NAMED:
        listed += f" and {len(paths) - _MOST_NAMED} more"
    tell(f"Passed over {kind}: {listed}")


def _import_earlier(store: Store, images: Path | None) -> None:
    """Create the store of a results folder that an earlier release wrote."""
    earlier = read_earlier_results(store.results, images)
    if earlier is None:
        raise _make_not_found_error(store.results)
    if not store.is_writable:  # an archived study can still be read
        store.path = Path(tempfile.mkdtemp(prefix="mfseg-"), STORE)
    with store.creating() as database:
        if database is None:
            return
        _insert_earlier(database, store, earlier)
        database.execute("INSERT INTO moves VALUES (NULL, ?)", (REVIEW,))  # all that it held is now in the store
    store.finish_moves()


def _insert_earlier(database: sqlite3.Connection, store: Store, earlier: EarlierResults) -> None:
    classes_id = digest_values(earlier.classes) if earlier.classes else ""
    job = JobRecord(
        id=uuid.uuid4().hex,
        measuring_id="earlier release",
        classes_id=classes_id,
        settings=describe_settings(parse_settings(earlier.settings)),
        reading=validate(earlier.reading, Reading, REVIEW),
        is_shared=bool(earlier.classes),
        names=earlier.names,
        colours=earlier.colours,
        mask=conceal_path(earlier.mask, store.results) if earlier.mask else "",
        tile_size=earlier.tile_size,
        resumed_by=earlier.settings_today,
    )
    options = {"images": conceal_path(earlier.images, store.results), "job": job, **earlier.options}
    if earlier.classes:
        options |= {"classes": earlier.classes, "first_classes": earlier.classes}
    options["recursive"] = any("/" in image.name for image in earlier.entries)
    for name, value in options.items():
        set_option(database, name, value)

    folder = Folder(store, earlier.images)
    image_digests = {}
    for image in earlier.entries:
        database.execute("INSERT INTO images (name) VALUES (?)", (check_inside(image.name),))
        columns: dict[str, Any] = {
            "listed": image.listed,
            "mark": image.mark,
            "error": folder.without_folders(image.error),
        }
        if image.labels:
            # No file has the digest "unknown", so an image that gets it is found to be out of date.
            labels_digest = digest_contents(store.locate(image.labels)) if image.rows else "unknown"
            image_digest = "unknown"
            if not image.was_replaced:
                image_digest = folder.digest_image(image.name) or "unknown"
            columns |= describe_table(image.rows) | {
                "labels": image.labels,
                "scribbles": image.scribbles,
                "corrected": image.corrected,
                "revision": image.revision,
                "labels_digest": labels_digest,
                "image_digest": image_digest,
                "job_id": job.id,
                "measuring_id": job.measuring_id,
                "classes_id": classes_id or digest_values(image.name),
            }
            image_digests[image.name] = image_digest
        update_image(database, image.name, columns)
    if earlier.spot_check:
        drawn_on = [[image_digests.get(name, ""), ""] for name in earlier.spot_check["files"]]
        document = {**earlier.spot_check, "number": 1}
        database.execute("INSERT INTO spot_checks VALUES (1, ?, ?)", (to_json(document), to_json(drawn_on)))


def _make_not_found_error(results: Path) -> ImagesNotFound:
    return ImagesNotFound(f"The images of {results.name} were not found. Name their folder (--images).")
