"""Remembering where a file or folder lies, without writing down the names of the folders on the way to it.

Those names often hold a user's or a patient's, and a folder of results is what gets shared.
"""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path, PurePosixPath

_CONCEALED = "?"  # begins a digest that stands for a folder's name


def conceal_path(path: Path, start: Path) -> str:
    """Return the way from the folder `start` to `path`, with a digest in place of each name but the last."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 (the last name stays, even if it is a symbolic link)
    path = path.parent.resolve() / path.name
    with suppress(ValueError):  # on another drive, the way starts from that drive
        path = Path(os.path.relpath(path, start.resolve()))
    steps = [part if part in ("..", path.anchor) else _conceal_name(part) for part in path.parts[:-1]]
    return Path(*steps, path.name).as_posix()


def reveal_path(way: str, start: Path) -> Path | None:
    """Follow a way that `conceal_path` wrote. Return None if it leads nowhere."""
    place = start.resolve()
    try:
        for step in PurePosixPath(way).parts:
            if step == "..":
                place = place.parent
            elif step.startswith(_CONCEALED):
                place = next(child for child in place.iterdir() if step in (_conceal_name(child.name), child.name))
            else:
                place = place / (f"{step}/" if step.endswith(":") else step)
    except (OSError, StopIteration):
        return None
    return place if place.exists() else None


def _conceal_name(name: str) -> str:
    return _CONCEALED + hashlib.sha256(os.fsencode(name)).hexdigest()[:8]
