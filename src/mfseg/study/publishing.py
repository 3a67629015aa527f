"""Putting exported files into the results folder, without ever replacing one that a user has edited."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mfseg.io.digests import digest_contents
from mfseg.io.listing import find_free_path
from mfseg.io.masks.reading import Tell
from mfseg.study.folder import Folder
from mfseg.study.store import get_option


class _Outdated(Exception):
    """The study changed while its exports were being written."""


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
                known = dict(database.execute("SELECT file, digest FROM exports").fetchall())
                for name, digest in digests.items():
                    _move_aside(store.locate(name), digest, known.get(name), tell)
                    database.execute(
                        "INSERT OR REPLACE INTO exports VALUES (?, ?, ?)", (name, digest, state is not None)
                    )
        except _Outdated:
            return False
    return True


def _move_aside(path: Path, new_digest: str, exported_digest: str | None, tell: Tell) -> None:
    if not path.exists() or digest_contents(path) in (new_digest, exported_digest):
        return
    reason = "edited" if exported_digest else "earlier"
    aside = path.rename(find_free_path(path.with_stem(f"{path.stem}_{reason}")))
    tell(f"The {reason} {path.name} is now {aside.name}. It is no longer kept up to date.")
