"""Follow images that were renamed or moved, so that each keeps its result, its review and its group."""

from __future__ import annotations

import json
import sqlite3
import uuid
from collections import defaultdict
from pathlib import Path

from mfseg.io.listing import choose_output_stems
from mfseg.io.names import get_stem
from mfseg.study import records
from mfseg.study.folder import Folder, revise_image
from mfseg.study.records import Entry
from mfseg.study.store import get_option, set_option, to_json

IMAGE_GONE = (records.IMAGE_MISSING, records.IMAGE_CHANGED)
"""The reasons for being out of date that a renaming could explain."""


def follow_renames(folder: Folder, names: list[str]) -> None:
    """Look among the images `names` for each image that has gone, by the digest of its file, and rename its entry."""
    stored = {entry.name: entry for entry in folder.stored_entries()}
    listed = {entry.name: entry for entry in folder.entries()}
    lost_by_digest = defaultdict(list)
    for name, entry in stored.items():
        if entry.listed:
            is_lost = listed[name].outdated in IMAGE_GONE
        else:
            is_lost = name not in names
        if entry.labels and is_lost:
            lost_by_digest[entry.image_digest].append(name)
    if not lost_by_digest:
        return

    new_names = {}
    for name in names:
        has_own_result = name in listed and listed[name].labels and listed[name].outdated not in IMAGE_GONE
        if not has_own_result:
            old_names = lost_by_digest.get(folder.digest_image(name))
            if old_names:
                new_names[old_names.pop(0)] = name
    if new_names:
        _rename_entries(folder, stored, new_names)


def _rename_entries(folder: Folder, stored: dict[str, Entry], renamed: dict[str, str]) -> None:
    """Give entries their new names, and rename the files of their labels to match."""
    # An image that was overwritten by a renamed one keeps its result, under a name that no file has.
    overwritten = [name for name in renamed.values() if name in stored and name not in renamed]
    new_names = {name: f"{name} (replaced {_make_token()})" for name in overwritten} | renamed
    stems = choose_output_stems([new_names.get(name, name) for name in stored])
    vacated_files = {stored[name].labels.casefold() for name in new_names}

    with folder.store.staging() as staging:
        new_files = dict.fromkeys(new_names, "")
        for old_name, new_name in new_names.items():
            old_file = stored[old_name].labels
            if not old_file:
                continue
            file_name = Path(old_file).name
            suffix = file_name.removeprefix(get_stem(Path(old_file)))
            new_file = stems[new_name] + suffix
            if old_name in overwritten:
                new_file = f"earlier/{_make_token()}_{file_name}"
            if folder.store.locate(new_file).exists() and new_file.casefold() not in vacated_files:
                new_file = f"{stems[new_name]}_{_make_token()}{suffix}"
            if folder.store.locate(old_file).exists():
                staging.copy(old_file, new_file)
                staging.delete(old_file)
            new_files[old_name] = new_file

        with folder.store.changing(staging) as database:
            # Two images may have swapped names, so each first gets one that no image can have.
            for old_name in new_names:
                revise_image(database, stored[old_name], {"labels": new_files[old_name], "listed": old_name in renamed})
                _rename_rows(database, old_name, f"/{old_name}")
            for old_name, new_name in new_names.items():
                _rename_rows(database, f"/{old_name}", new_name)
            _rename_in_documents(database, new_names)


def _make_token() -> str:
    return uuid.uuid4().hex[:6]


def _rename_rows(database: sqlite3.Connection, old_name: str, new_name: str) -> None:
    database.execute("UPDATE images SET name = ? WHERE name = ?", (new_name, old_name))
    database.execute("UPDATE drafts SET image = ? WHERE image = ?", (new_name, old_name))
    database.execute("DELETE FROM measurements WHERE image = ?", (old_name,))


def _rename_in_documents(database: sqlite3.Connection, new_names: dict[str, str]) -> None:
    """Rename images in the JSON of the groups and of the spot checks."""
    groups = get_option(database, "groups")
    if groups:
        for kind, by_name in groups.items():
            groups[kind] = {new_names.get(name, name): value for name, value in by_name.items()}
        set_option(database, "groups", groups)
    for number, text in database.execute("SELECT number, document FROM spot_checks").fetchall():
        document = json.loads(text)
        document["files"] = [new_names.get(name, name) for name in document["files"]]
        database.execute("UPDATE spot_checks SET document = ? WHERE number = ?", (to_json(document), number))
