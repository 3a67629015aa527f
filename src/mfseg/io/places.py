"""Remember where a file or folder lies, without writing down the names of the folders on the way to it.

Those names often hold a user's or a patient's, and a folder of results is what gets shared.
"""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path, PurePosixPath

_DIGEST_MARK = "?"  # This begins a digest that stands for a folder's name.


def make_absolute(path: Path) -> Path:
    """Return an absolute path without "..", in which symbolic links keep their own names."""
    return Path(os.path.abspath(path))  # noqa: PTH100 (`resolve` would follow the links)


def conceal_path(path: Path, start: Path) -> str:
    """Return the relative path from the folder `start` to `path`, with a digest in place of each name but the last."""
    path = make_absolute(path)
    path = path.parent.resolve() / path.name
    with suppress(ValueError):  # If it is on another drive, the path stays absolute.
        path = Path(os.path.relpath(path, start.resolve()))
    steps = []
    for name in path.parts[:-1]:
        if name not in ("..", path.anchor):
            name = _conceal_name(name)
        steps.append(name)
    return Path(*steps, path.name).as_posix()


def reveal_path(concealed: str, start: Path) -> Path | None:
    """Follow a path that `conceal_path` wrote, by looking for the folder behind each digest. Return None on failure."""
    path = start.resolve()
    try:
        for step in PurePosixPath(concealed).parts:
            if step == "..":
                path = path.parent
            elif step.startswith(_DIGEST_MARK):
                path = next(child for child in path.iterdir() if step in (_conceal_name(child.name), child.name))
            elif step.endswith(":"):  # This is a drive on Windows.
                path /= f"{step}/"
            else:
                path /= step
    except (OSError, StopIteration):
        return None
    return path if path.exists() else None


def _conceal_name(name: str) -> str:
    return _DIGEST_MARK + hashlib.sha256(os.fsencode(name)).hexdigest()[:8]
