"""Write a study's CSV files and its report into its folder, without ever replacing a file that a user has edited.

These files are never read back.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mfseg.api.progress import Progress
from mfseg.io.digests import digest_contents
from mfseg.io.documents.tables import write_table
from mfseg.io.listing import find_free_path
from mfseg.io.masks.reading import Tell
from mfseg.study.folder import Folder
from mfseg.study.store import get_option
from mfseg.study.tables import Tables

SUMMARY = "summary.csv"
PER_IMAGE = "per_image.csv"
OBJECTS = "objects.csv"
OBJECT_SUMMARY = "object_summary.csv"
SPECTRA = "spectra.csv"
SCORES = "scores.csv"
_ATTEMPTS = 3  # after that, the process that keeps changing the study will export it


class _Outdated(Exception):
    """The study changed while its exports were being written."""


def export_all(folder: Folder, progress: Progress, tell: Tell) -> None:
    """Write every table that the study has the options for, and its report if it has one."""
    if not folder.store.is_writable:
        return
    for _ in range(_ATTEMPTS):
        tables = Tables(folder, progress)
        if not publish(folder, _list_writers(tables, tell), tell, tables.state):
            continue
        report = folder.store.get("report", str)
        if report is None:
            return
        from mfseg.study.reporting import write_study_report  # matplotlib and jinja2 are slow to import

        if publish(folder, {report: partial(write_study_report, tables)}, tell, tables.state):
            return


def _list_writers(tables: Tables, tell: Tell) -> dict[str, Callable[[Path], Any]]:
    """Return a function that writes each table, by the name of its file."""

    def make_writer(rows: Any, with_settings: bool = True) -> Callable[[Path], None]:
        settings = tables.settings if with_settings else None
        return partial(write_table, rows=rows, settings=settings, overwrite=False)

    writers = {SUMMARY: make_writer(tables.summary)}
    try:
        if tables.objects:
            writers[OBJECTS] = make_writer(tables.objects.objects)
            writers[OBJECT_SUMMARY] = make_writer(tables.objects.classes)
        writers[PER_IMAGE] = make_writer(tables.per_image, with_settings=False)
        if tables.spectra is not None:
            writers[SPECTRA] = make_writer(tables.spectra)
        if tables.scores:
            writers[SCORES] = make_writer(tables.scores.rows, with_settings=False)
    except ValueError as error:  # one new image that cannot be measured must not hold back the summary
        tell(f"Some tables could not be written. {error}")
    return writers


def publish(folder: Folder, writers: Mapping[str, Callable[[Path], Any]], tell: Tell, state: str | None = None) -> bool:
    """Write files, each with its function, and put them in place together.

    With `state`, the files follow the study: they are taken away when it changes, and they are not published at
    all if it has already moved on from that state. Return whether they were published.
    """
    store = folder.store
    with store.staging() as staging:
        digests = {}
        for name, write in writers.items():
            staged = staging.add(name)
            write(staged)
            digests[name] = digest_contents(staged)
        try:
            with store.writing(staging) as database:
                if state is not None and (get_option(database, "state") or "") != state:
                    raise _Outdated
                exported_digests = dict(database.execute("SELECT file, digest FROM exports").fetchall())
                for name, digest in digests.items():
                    _move_aside(store.locate(name), digest, exported_digests.get(name), tell)
                    follows = state is not None
                    database.execute("INSERT OR REPLACE INTO exports VALUES (?, ?, ?)", (name, digest, follows))
        except _Outdated:
            return False
    return True


def _move_aside(path: Path, new_digest: str, exported_digest: str | None, tell: Tell) -> None:
    """Rename the file that is in the way of an export, unless it is one that the study wrote and nobody edited."""
    if not path.exists() or digest_contents(path) in (new_digest, exported_digest):
        return
    reason = "edited" if exported_digest else "earlier"
    aside = path.rename(find_free_path(path.with_stem(f"{path.stem}_{reason}")))
    tell(f"The {reason} {path.name} is now {aside.name}. It is no longer kept up to date.")
