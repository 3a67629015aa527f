"""The SQLite file that holds all of a study's state, apart from its label images.

Files and the database change together. A new file is first written under a hidden name. The transaction that makes
it count also records the move that puts it in place, and whoever next opens the study finishes any recorded move.
So a process can be killed at any point.
"""

from __future__ import annotations

import json
import os
import shutil
import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, is_dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from mfseg.io.atomic import CannotWrite
from mfseg.io.digests import digest_contents
from mfseg.io.documents.json_text import validate
from mfseg.io.documents.versions import VERSIONS, check_version

STORE = "study.sqlite"
_STAGING = ".mfseg-staging-"
_LOCK_SECONDS = 60  # to wait for another process
_ABANDONED_SECONDS = 24 * 3600  # after which staged files are taken to be those of a killed process

_SCHEMA = (
    "CREATE TABLE options (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE images (
        name TEXT PRIMARY KEY,
        listed INTEGER NOT NULL DEFAULT 1,
        mark TEXT NOT NULL DEFAULT 'unchecked',
        error TEXT NOT NULL DEFAULT '',
        revision INTEGER NOT NULL DEFAULT 0,
        corrected INTEGER NOT NULL DEFAULT 0,
        labels TEXT NOT NULL DEFAULT '',
        scribbles TEXT NOT NULL DEFAULT '',
        labels_digest TEXT NOT NULL DEFAULT '',
        image_digest TEXT NOT NULL DEFAULT '',
        job_id TEXT NOT NULL DEFAULT '',
        measuring_id TEXT NOT NULL DEFAULT '',
        classes_id TEXT NOT NULL DEFAULT '',
        predicted_error REAL,
        notices TEXT NOT NULL DEFAULT '',
        object_edits TEXT NOT NULL DEFAULT '[]',
        automatic TEXT NOT NULL DEFAULT '',
        class_table TEXT NOT NULL DEFAULT '[]'
    )""",
    "CREATE INDEX labels_by_name ON images (labels COLLATE NOCASE)",
    """CREATE TABLE measurements (
        image TEXT, kind TEXT, revision INTEGER NOT NULL, options TEXT NOT NULL, value TEXT NOT NULL,
        PRIMARY KEY (image, kind)
    )""",
    "CREATE TABLE drafts (image TEXT PRIMARY KEY, image_digest TEXT NOT NULL, arrays BLOB NOT NULL)",
    "CREATE TABLE spot_checks (number INTEGER PRIMARY KEY, document TEXT NOT NULL, states TEXT NOT NULL)",
    "CREATE TABLE digests (file TEXT PRIMARY KEY, stamp TEXT NOT NULL, digest TEXT NOT NULL)",
    "CREATE TABLE exports (file TEXT PRIMARY KEY, digest TEXT NOT NULL, follows INTEGER NOT NULL)",
    "CREATE TABLE moves (staged TEXT, target TEXT NOT NULL)",  # without `staged`, the target is deleted
)


class Staging:
    """Files that take their places in the results folder if a transaction succeeds."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.folder = store.results / f"{_STAGING}{uuid.uuid4().hex[:12]}"
        self.moves: list[tuple[str | None, str]] = []

    def add(self, target: str) -> Path:
        """Return where to write the file that is to become `target`."""
        staged = self.folder / str(len(self.moves)) / PurePosixPath(target).name
        staged.parent.mkdir(parents=True)
        self.moves.append((staged.relative_to(self._store.results).as_posix(), target))
        return staged

    def copy(self, source: str, target: str) -> None:
        shutil.copyfile(self._store.locate(source), self.add(target))

    def delete(self, target: str) -> None:
        self.moves.append((None, target))

    def list_moves(self) -> list[tuple[str | None, str]]:
        """Return each staged file, or None for a deletion, with its target. A file that is replaced is not deleted."""
        replaced = {target.casefold() for staged, target in self.moves if staged}
        return [(staged, target) for staged, target in self.moves if staged or target.casefold() not in replaced]


class Store:
    """A study's database, which any thread or process may use. Each transaction has a connection of its own."""

    def __init__(self, results: Path) -> None:
        self.results = results
        self.path = results / STORE
        self.is_writable = not results.exists() or os.access(results, os.W_OK)

    def exists(self) -> bool:
        """Return whether the study has been created, and refuse one of a later release."""
        if not self.path.is_file():
            return False
        version = self.query("PRAGMA user_version")[0][0]
        if version:
            check_version(version, "study", STORE)
        return bool(version)

    @contextmanager
    def creating(self) -> Iterator[sqlite3.Connection | None]:
        """Make the tables in a transaction. Yield None if another process has just done so."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self._transaction() as database:
            if database.execute("PRAGMA user_version").fetchone()[0]:
                yield None
                return
            for statement in _SCHEMA:
                database.execute(statement)
            database.execute(f"PRAGMA user_version = {VERSIONS['study']}")
            yield database

    def locate(self, name: str) -> Path:
        """Return the path of a file that the database names."""
        return self.results / check_inside(name)

    def query(self, statement: str, *parameters: Any) -> list[sqlite3.Row]:
        with self._connection() as database:
            return database.execute(statement, parameters).fetchall()

    def get(self, name: str, schema: Any) -> Any:
        """Return an option as the type that describes it, or None if it has not been set."""
        rows = self.query("SELECT value FROM options WHERE name = ?", name)
        if not rows:
            return None
        return validate(json.loads(rows[0]["value"]), schema, STORE)

    @contextmanager
    def staging(self) -> Iterator[Staging]:
        """Yield a place for new files, to be passed to `writing` or `changing` within this block."""
        self._check_writable()
        staging = Staging(self)
        try:
            yield staging
        finally:
            self.finish_moves()  # if this fails, the staged files stay for the next attempt
            shutil.rmtree(staging.folder, ignore_errors=True)

    @contextmanager
    def writing(self, staging: Staging | None = None) -> Iterator[sqlite3.Connection]:
        """Run a transaction that changes no number in any table."""
        self._check_writable()
        with self._transaction() as database:
            if self._make_moves(database):  # those that another process left must not be made twice
                database.execute("COMMIT")
                database.execute("BEGIN IMMEDIATE")
            yield database
            if staging:
                database.executemany("INSERT INTO moves VALUES (?, ?)", staging.list_moves())

    @contextmanager
    def changing(self, staging: Staging | None = None) -> Iterator[sqlite3.Connection]:
        """Run a transaction that outdates the exported tables, and take those away before it counts."""
        with self.writing(staging) as database:
            yield database
            set_option(database, "state", uuid.uuid4().hex)
            for export in database.execute("SELECT file, digest FROM exports WHERE follows").fetchall():
                path = self.locate(export["file"])
                with suppress(OSError):  # it is gone, or a spreadsheet holds it open and the next export will say so
                    if digest_contents(path) == export["digest"]:
                        path.unlink()

    def finish_moves(self) -> None:
        """Put in place any files that a transaction has made count."""
        if self.is_writable and self.query("SELECT 1 FROM moves LIMIT 1"):
            with self._transaction() as database:
                self._make_moves(database)

    def clear_abandoned(self) -> None:
        """Delete what killed processes left half written. A younger folder may be that of a running one."""
        self.finish_moves()
        for folder in self.results.glob(f"{_STAGING}*"):
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS:
                    shutil.rmtree(folder)

    def _make_moves(self, database: sqlite3.Connection) -> bool:
        """Make the moves that are recorded, and return whether there were any."""
        moves = database.execute("SELECT staged, target FROM moves ORDER BY rowid").fetchall()
        for staged, name in moves:
            target = self.locate(name)
            try:
                if staged is None:
                    target.unlink(missing_ok=True)
                elif self.locate(staged).exists():
                    target.parent.mkdir(parents=True, exist_ok=True)
                    self.locate(staged).replace(target)
            except OSError as error:
                raise CannotWrite(
                    f"Cannot write {name}: {error.strerror}. Close any program that has it open."
                ) from error
        if moves:
            database.execute("DELETE FROM moves")
        return bool(moves)

    def _check_writable(self) -> None:
        if not self.is_writable:
            raise CannotWrite(f"The folder {self.results.name} is read-only. Copy it, with its images, to work on it.")

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._connection() as database:
            database.execute("BEGIN IMMEDIATE")
            yield database
            database.execute("COMMIT")  # after an error, closing the connection rolls it back

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, _LOCK_SECONDS, isolation_level=None)) as database:
                database.row_factory = sqlite3.Row
                yield database
        except sqlite3.DatabaseError as error:
            raise ValueError(f"Cannot use {STORE} in {self.results.name}: {error}.") from error


def set_option(database: sqlite3.Connection, name: str, value: Any) -> None:
    database.execute("INSERT OR REPLACE INTO options VALUES (?, ?)", (name, to_json(value)))


def get_option(database: sqlite3.Connection, name: str) -> Any:
    """Return an option's JSON as it stands within a transaction, or None."""
    row = database.execute("SELECT value FROM options WHERE name = ?", (name,)).fetchone()
    return json.loads(row["value"]) if row else None


def to_json(value: Any) -> str:
    """Return the JSON of a value, which may hold dataclasses and NumPy values."""
    return json.dumps(value, default=lambda item: asdict(item) if is_dataclass(type(item)) else item.tolist())


def check_inside(name: str) -> str:
    """Refuse a stored name that leads out of its folder."""
    if name.startswith(("/", "\\")) or ".." in PureWindowsPath(name).parts or (os.name == "nt" and ":" in name):
        raise ValueError(f"The study is damaged: it names {name}, which lies outside its folder.")
    return name
