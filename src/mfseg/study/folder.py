"""A results folder beside its images: where each file is, whether each result still holds, and how one is replaced."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mfseg._jit import Array
from mfseg.api.files import Job
from mfseg.api.images import Image
from mfseg.api.labelled import Labelled, LabelledImages, read_result
from mfseg.io.digests import digest_contents, stamp_files
from mfseg.io.documents.classes import parse_classes
from mfseg.io.documents.settings import parse_settings
from mfseg.io.documents.tables import Row, get_software_version
from mfseg.io.listing import make_natural_key
from mfseg.io.places import reveal_path
from mfseg.sampling.legend import Legend
from mfseg.sampling.model import Classes
from mfseg.study import records
from mfseg.study.records import ENTRY_COLUMNS, Entry, JobRecord, digest_values
from mfseg.study.store import STORE, Store, check_inside, to_json


class _FileState(NamedTuple):
    """What was last seen of a file. Both are empty if it is missing."""

    stamp: str = ""  # changes whenever the file is touched, and is quick to find
    digest: str = ""  # of its contents


class Conflict(ValueError):
    """An image's result was changed by someone else while a new one was being made."""


class Folder:
    """Reads a study's state, and replaces one image's result at a time."""

    def __init__(self, store: Store, images: Path) -> None:
        self.store = store
        self.results = store.results
        self.images = images
        self._classes: dict[str, Classes] = {}  # by the id of their job, since they are slow to load

    def image_path(self, name: str) -> Path:
        return self.images / check_inside(name)

    def job_record(self) -> JobRecord:
        """Return the study's job as it is stored."""
        record: JobRecord | None = self.store.get("job", JobRecord)
        if record is None:
            raise ValueError(f"No run has begun in {self.results.name}. Segment its folder of images again.")
        return record

    def job(self, record: JobRecord | None = None) -> Job:
        """Return how the images are read and segmented, without the classes."""
        record = record or self.job_record()
        return Job(
            parse_settings(record.settings),
            reading=record.reading,
            legend=Legend(record.names, record.colours),
            mask_file=self._find_input(record.mask, "mask"),
            scribbles_file=self._find_input(record.scribbles, "scribbles"),
            unlabelled=record.unlabelled,
            tile_size=record.tile_size,
            scaling_range=record.scaling_range,
        )

    def classes(self, record: JobRecord | None = None) -> Classes | None:
        """Return the classes that the images share, if they do."""
        record = record or self.job_record()
        if record.classes_id and record.id not in self._classes:
            self._classes = {record.id: self.load_classes("classes")}
        return self._classes.get(record.id)

    def load_classes(self, option: str) -> Classes:
        """Read the "classes" that the study applies, or the "first_classes" that teaching adds to."""
        return parse_classes(self.store.get(option, dict), STORE)

    def entries(self) -> list[Entry]:
        """Return the study's images in natural order, each checked against its files."""
        self.store.finish_moves()
        listed = [entry for entry in self.stored_entries() if entry.listed]
        rows = self.store.query("SELECT file, stamp, digest FROM digests")
        return self._check_against_files(listed, rows)

    def entry(self, name: str) -> Entry:
        """Return one image, checked against its files. This takes no longer in a large study."""
        self.store.finish_moves()
        entry = self.stored_entry(name)
        keys = (f"image {name}", f"labels {entry.labels}")
        rows = self.store.query("SELECT file, stamp, digest FROM digests WHERE file IN (?, ?)", *keys)
        return self._check_against_files([entry], rows)[0]

    def current_entry(self, name: str) -> Entry:
        """Return one image, and refuse it if it has no labels that hold."""
        entry = self.entry(name)
        if entry.problem:
            raise ValueError(
                f"{name} has no current labels. {entry.problem} Run the study again to bring it up to date."
            )
        return entry

    def stored_entries(self) -> list[Entry]:
        """Return every image that the study has ever had, in natural order, without looking at any file."""
        entries = [_make_entry(row) for row in self.store.query(f"SELECT {ENTRY_COLUMNS} FROM images")]
        return sorted(entries, key=lambda entry: make_natural_key(entry.name))

    def stored_entry(self, name: str) -> Entry:
        rows = self.store.query(f"SELECT {ENTRY_COLUMNS} FROM images WHERE name = ?", name)
        if not rows:
            examples = ", ".join(row["name"] for row in self.store.query("SELECT name FROM images LIMIT 2"))
            raise ValueError(f"There is no image {name} in this study. Its images have names like {examples}.")
        return _make_entry(rows[0])

    def class_tables(self) -> dict[str, list[Row]]:
        return {name: json.loads(table) for name, table in self.store.query("SELECT name, class_table FROM images")}

    def class_table(self, name: str) -> list[Row]:
        (row,) = self.store.query("SELECT class_table FROM images WHERE name = ?", name)
        return json.loads(row["class_table"])

    def open_image(self, name: str) -> Image:
        """Open an image as the study reads it. The mask is not laid over it, since the labels show that."""
        record = self.job_record()
        return Image.open(self.image_path(name), record.reading, parse_settings(record.settings).marks)

    def read_labels(self, entry: Entry, file: str = "") -> Labelled:
        """Read an image's labels, or another file of labels that lies over it."""
        image = self.open_image(entry.name)
        labelled = read_result(self.store.locate(file or entry.labels), image, self.job_record().reading)
        return replace(labelled, object_edits=entry.list_object_edits())

    def read_scribbles(self, entry: Entry) -> Array | None:
        if not entry.scribbles or not self.store.locate(entry.scribbles).exists():
            return None
        return self.read_labels(entry, entry.scribbles).labels

    def labelled_images(self, entries: list[Entry]) -> LabelledImages:
        """Return those of the images that count, for a measurement whose outcome the study keeps."""
        by_name = {entry.name: entry for entry in entries if entry.counts}

        def remember(name: str, kind: str, options: Any, compute: Callable[[], Any]) -> Any:
            return self.remember(by_name[name], kind, options, compute)

        paths = [self.image_path(name) for name in by_name]
        paths += [self.store.locate(entry.labels) for entry in by_name.values()]
        return LabelledImages(
            list(by_name),
            lambda name: self.read_labels(by_name[name]),
            self.open_image,
            remember,
            (*paths, self.store.path),
        )

    def remember(self, entry: Entry, kind: str, options: Any, compute: Callable[[], Any]) -> Any:
        """Return a measurement of an image as JSON would give it back, and make it only if it is not stored."""
        key = (entry.name, kind, entry.revision, digest_values(options, get_software_version()))
        condition = "image = ? AND kind = ? AND revision = ? AND options = ?"
        rows = self.store.query(f"SELECT value FROM measurements WHERE {condition}", *key)
        if rows:
            return json.loads(rows[0]["value"])
        value = to_json(compute())
        if self.store.is_writable:
            with self.store.writing() as database:
                database.execute("INSERT OR REPLACE INTO measurements VALUES (?, ?, ?, ?, ?)", (*key, value))
        return json.loads(value)

    def digest_image(self, name: str) -> str:
        """Return the digest of an image as it is now, or "" if it is missing."""
        return _read_file_state(self.image_path(name)).digest

    def without_folders(self, text: str) -> str:
        """Return a message without the names of the folders above the study."""
        for folder in sorted({self.images, self.results, self.images.resolve(), self.results.resolve()}, reverse=True):
            text = text.replace(str(folder), folder.name)
        return text

    def _find_input(self, concealed_path: str, role: str) -> Path | None:
        """Return the study's file of a mask or of scribbles, or None if it has none."""
        if not concealed_path:
            return None
        path = reveal_path(concealed_path, self.results)
        if path is None:
            raise ValueError(
                f"The study's {role}, {Path(concealed_path).name}, is no longer where it was. Put it back."
            )
        return path

    def _check_against_files(self, entries: list[Entry], digest_rows: list[sqlite3.Row]) -> list[Entry]:
        """Say of each entry why it is out of date, and withdraw the exported tables if a file has changed."""
        job = self.store.get("job", JobRecord)
        known_states = {key: _FileState(stamp, digest) for key, stamp, digest in digest_rows}
        new_states = {}

        def find_digest(key: str, path: Path) -> str:
            state = _read_file_state(path, known_states.get(key))
            if state != known_states.get(key):
                new_states[key] = state
            return state.digest

        checked = []
        for entry in entries:
            if entry.labels:
                image_digest = find_digest(f"image {entry.name}", self.image_path(entry.name))
                labels_digest = find_digest(f"labels {entry.labels}", self.store.locate(entry.labels))
                entry = replace(entry, outdated=_explain_outdated(entry, job, image_digest, labels_digest))
            if entry.outdated in (records.LABELS_CHANGED, records.LABELS_MISSING) and self._has_moved_on(entry):
                entry = self.entry(entry.name)
            checked.append(entry)

        if new_states and self.store.is_writable:
            has_changed = any(known_states.get(key, state).digest != state.digest for key, state in new_states.items())
            transaction = self.store.changing() if has_changed else self.store.writing()
            with transaction as database:
                rows = [(key, *state) for key, state in new_states.items()]
                database.executemany("INSERT OR REPLACE INTO digests VALUES (?, ?, ?)", rows)
        return checked

    def _has_moved_on(self, entry: Entry) -> bool:
        """Return whether another process was replacing the labels at the moment when they were looked at."""
        self.store.finish_moves()
        latest = self.stored_entry(entry.name)
        if latest.revision != entry.revision:
            return True
        return _read_file_state(self.store.locate(latest.labels)).digest == latest.labels_digest


def update_image(database: sqlite3.Connection, name: str, columns: dict[str, Any]) -> None:
    assignments = ", ".join(f"{column} = ?" for column in columns)
    database.execute(f"UPDATE images SET {assignments} WHERE name = ?", (*columns.values(), name))


def revise_image(database: sqlite3.Connection, entry: Entry, columns: dict[str, Any]) -> None:
    """Give an image a new revision with these columns, unless it has moved on from `entry`."""
    check_revision(database, entry)
    update_image(database, entry.name, {**columns, "revision": entry.revision + 1})


def check_revision(database: sqlite3.Connection, entry: Entry) -> None:
    """Raise `Conflict` if an image has been revised since `entry` was read."""
    row = database.execute("SELECT revision FROM images WHERE name = ?", (entry.name,)).fetchone()
    if row is None or row["revision"] != entry.revision:
        raise Conflict(f"{entry.name} was changed meanwhile by another window or command. Look at it again.")


def _make_entry(row: sqlite3.Row) -> Entry:
    return Entry(**{**dict(row), "listed": bool(row["listed"]), "corrected": bool(row["corrected"])})


def _read_file_state(path: Path, known: _FileState | None = None) -> _FileState:
    """Look at a file. It is read whole only if it has been touched since it had the `known` state."""
    try:
        stamp = stamp_files(path)
        if known and known.stamp == stamp:
            return known
        return _FileState(stamp, digest_contents(path))
    except (OSError, ValueError):
        return _FileState()


def _explain_outdated(entry: Entry, job: JobRecord, image_digest: str, labels_digest: str) -> str:
    """Say why a result no longer holds, given the digests that its two files have now. Return "" if it holds."""
    if not image_digest:
        return records.IMAGE_MISSING
    if image_digest != entry.image_digest:
        return records.IMAGE_CHANGED
    if not labels_digest:
        return records.LABELS_MISSING
    if labels_digest != entry.labels_digest:
        return records.LABELS_CHANGED
    if not entry.is_reviewed and entry.job_id != job.id:
        return records.JOB_CHANGED
    if entry.measuring_id != job.measuring_id:
        return records.MEASURING_CHANGED
    return ""
