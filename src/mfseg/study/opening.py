"""Finding a study's images, bringing in the results of an earlier release, and following renamed images."""

from __future__ import annotations

import json
import os
import sqlite3
import tempfile
import uuid
from collections import defaultdict
from pathlib import Path
from typing import Any

from mfseg.api.images import Reading
from mfseg.io.digests import digest_contents
from mfseg.io.documents.json_text import validate
from mfseg.io.documents.migrations import REVIEW, EarlierResults, holds_earlier_results, read_earlier_results
from mfseg.io.documents.settings import settings_document, settings_from
from mfseg.io.images import scan_folder
from mfseg.io.listing import choose_output_stems, make_natural_key
from mfseg.io.masks.reading import Tell
from mfseg.io.names import stem
from mfseg.io.places import conceal_path, reveal_path
from mfseg.study import records
from mfseg.study.folder import Folder, revise_image, update_image
from mfseg.study.records import Entry, JobRecord, describe_table, digest_values
from mfseg.study.store import STORE, Store, check_inside, get_option, set_option, to_json

_MOST_NAMED = 8  # files that are passed over


class ImagesNotFound(ValueError):
    """The results have been parted from their images."""


def is_results(folder: Path) -> bool:
    """Return whether a folder holds a study of this or an earlier release."""
    return (folder / STORE).is_file() or holds_earlier_results(folder)


def open_folder(results: Path, images: Path | None) -> Folder:
    """Open the results of an earlier run. `images` is needed only if their folder cannot be found."""
    store = Store(_absolute(results))
    if not store.exists():
        if not holds_earlier_results(results):
            raise ValueError(f"{results.resolve().name} is not the results of a folder run: it holds no {STORE}.")
        _import_earlier(store, images)
    place = _absolute(images) if images else reveal_path(store.get("images", str), store.results)
    if place is None or not place.is_dir():
        raise _not_found(results)
    folder = Folder(store, place)
    entries = folder.entries()
    is_lost = [entry.outdated in (records.IMAGE_MISSING, records.IMAGE_CHANGED) for entry in entries]
    if any(is_lost) and store.is_writable:
        follow_renames(folder, list_images(place, store.results, folder.job_record().reading.volume, True, None))
        entries = folder.entries()
    if entries and not any(folder.image_path(entry.name).exists() for entry in entries):
        raise _not_found(results)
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
    store = Store(_absolute(results))
    if not store.exists():
        earlier = read_earlier_results(store.results, images) if holds_earlier_results(results) else None
        if earlier:
            _import_earlier(store, images)
        else:
            with store.creating():
                pass
    return Folder(store, _absolute(images))


def list_images(images: Path, results: Path, volumes: bool, recursive: bool, tell: Tell | None) -> list[str]:
    """Return the names of the images in natural order, and tell what else is there. Other results are no images."""
    files, others = scan_folder(images, volumes, recursive, results)
    subfolders = {parent for path in files for parent in path.parents if parent.is_relative_to(images)} - {images}
    other_results = set(filter(is_results, subfolders))
    files = [path for path in files if other_results.isdisjoint(path.parents)]
    if tell:
        passed_folders = [*filter(Path.is_dir, others), *sorted(other_results)]
        passed_files = [path for path in others if not path.is_dir()]
        for kind, paths in (
            ("subfolders", passed_folders),
            ("files that are not images of a known format", passed_files),
        ):
            names = [path.relative_to(images).as_posix() for path in paths]
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            if names:
                tell(f"Passed over {kind}: {', '.join(names[:_MOST_NAMED])}{more}")
        has_more = not recursive and any(map(Path.is_dir, others))
        advice = "To take in the subfolders, give --recursive, or tick “With subfolders”." if has_more else ""
        if not files:
            raise ValueError(f"{images.resolve().name} holds no image of a known format. {advice}".strip())
        if advice:
            tell(advice)
    return sorted((path.relative_to(images).as_posix() for path in files), key=make_natural_key)


def follow_renames(folder: Folder, names: list[str]) -> None:
    """Give each renamed image its result, its review and its group. It is known by the digest of its file."""
    stored = {entry.name: entry for entry in folder.stored_entries()}
    judged = {entry.name: entry for entry in folder.entries()}
    gone = (records.IMAGE_MISSING, records.IMAGE_CHANGED)
    lost: dict[str, list[Entry]] = defaultdict(list)
    for name, entry in stored.items():
        if entry.labels and (judged[name].outdated in gone if entry.listed else name not in names):
            lost[entry.image_digest].append(entry)
    if not lost:
        return
    renamed = {}
    for name in names:
        if name not in judged or not judged[name].labels or judged[name].outdated in gone:
            candidates = lost.get(folder.digest_image(name))
            if candidates:
                renamed[candidates.pop(0).name] = name
    if renamed:
        _rename(folder, stored, renamed)


def _rename(folder: Folder, stored: dict[str, Entry], renamed: dict[str, str]) -> None:
    """Rename entries, and the files of their labels where the new name is free."""
    # An image that was overwritten by a renamed one keeps its result under a name that no file has.
    displaced = {new: f"{new} (replaced {uuid.uuid4().hex[:6]})" for new in renamed.values() if new in stored}
    displaced = {old: new for old, new in displaced.items() if old not in renamed}
    moves = {**displaced, **renamed}
    stems = choose_output_stems([moves.get(name, name) for name in stored])
    vacated = {stored[old].labels.casefold() for old in moves}
    with folder.store.staging() as staging:
        new_labels = {}
        for old, new in moves.items():
            labels = stored[old].labels
            suffix = Path(labels).name[len(stem(Path(labels))) :]
            target = f"earlier/{uuid.uuid4().hex[:6]}_{Path(labels).name}" if old in displaced else stems[new] + suffix
            is_free = target.casefold() in vacated or not folder.store.locate(target).exists()
            if labels and not is_free:
                target = f"{stems[new]}_{uuid.uuid4().hex[:6]}{suffix}"
            if labels and folder.store.locate(labels).exists():
                staging.copy(labels, target)
                staging.delete(labels)
            new_labels[old] = target if labels else ""
        with folder.store.changing(staging) as database:
            for old in moves:  # in two steps, since two images may have swapped names
                revise_image(database, stored[old], {"labels": new_labels[old], "listed": old in renamed})
                _rename_rows(database, old, f"/{old}")
            for old, new in moves.items():
                _rename_rows(database, f"/{old}", new)
            _rename_in_documents(database, moves)


def _rename_rows(database: sqlite3.Connection, old: str, new: str) -> None:
    database.execute("UPDATE images SET name = ? WHERE name = ?", (new, old))
    database.execute("UPDATE drafts SET image = ? WHERE image = ?", (new, old))
    database.execute("DELETE FROM measurements WHERE image = ?", (old,))


def _rename_in_documents(database: sqlite3.Connection, moves: dict[str, str]) -> None:
    groups = get_option(database, "groups")
    if groups:
        renamed = {
            kind: {moves.get(name, name): value for name, value in by_name.items()} for kind, by_name in groups.items()
        }
        set_option(database, "groups", renamed)
    for number, text in database.execute("SELECT number, document FROM spot_checks").fetchall():
        document = json.loads(text)
        document["files"] = [moves.get(name, name) for name in document["files"]]
        database.execute("UPDATE spot_checks SET document = ? WHERE number = ?", (to_json(document), number))


def _import_earlier(store: Store, images: Path | None) -> None:
    earlier = read_earlier_results(store.results, images)
    if earlier is None:
        raise _not_found(store.results)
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
        settings=settings_document(settings_from(earlier.settings)),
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
    states = {}
    for image in earlier.entries:
        database.execute("INSERT INTO images (name) VALUES (?)", (check_inside(image.name),))
        columns: dict[str, Any] = {
            "listed": image.listed,
            "mark": image.mark,
            "error": folder.without_folders(image.error),
        }
        if image.labels:
            labels = store.locate(image.labels)
            columns |= describe_table(image.rows) | {
                "labels": image.labels,
                "scribbles": image.scribbles,
                "corrected": image.corrected,
                "revision": image.revision,
                "labels_digest": digest_contents(labels) if image.rows else "unknown",
                "image_digest": "unknown" if image.was_replaced else folder.digest_image(image.name) or "unknown",
                "job_id": job.id,
                "measuring_id": job.measuring_id,
                "classes_id": classes_id or digest_values(image.name),
            }
            states[image.name] = columns["image_digest"]
        update_image(database, image.name, columns)
    if earlier.spot_check:
        drawn_on = [[states.get(name, ""), ""] for name in earlier.spot_check["files"]]
        document = {**earlier.spot_check, "number": 1}
        database.execute("INSERT INTO spot_checks VALUES (1, ?, ?)", (to_json(document), to_json(drawn_on)))


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (unlike `resolve`, it keeps symbolic links)


def _not_found(results: Path) -> ImagesNotFound:
    return ImagesNotFound(f"The images of {results.name} were not found. Name their folder (--images).")
