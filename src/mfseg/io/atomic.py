"""Outputs appear whole or not at all, and replace nothing unasked."""

from __future__ import annotations

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mfseg.io.formats.stores import is_store

_PARTIAL = ".partial"


def check_target(path: Path, overwrite: bool) -> None:
    """Raise `ValueError` if `path` cannot be written, before any work is spent on it."""
    if not path.exists():
        if not next(parent for parent in path.absolute().parents if parent.exists()).is_dir():
            raise ValueError(f"Cannot write {path}: part of that path is a file, not a folder.")
        return
    if path.is_dir() and not (is_store(path) and path.suffix.lower() == ".zarr"):
        raise ValueError(f"{path} is a folder, and will not be replaced. Choose another name.")
    if not overwrite:
        raise ValueError(f"{path} already exists. Choose another name, or allow replacing it with --overwrite.")


@contextmanager
def atomic(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden name beside `path`; what is written there takes its place on success."""
    check_target(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = scratch_name(path)
    try:
        yield partial
        check_target(path, overwrite)  # it may have appeared meanwhile
        if path.exists() and (path.is_dir() or partial.is_dir()):
            old = path.replace(scratch_name(path))
            partial.replace(path)
            remove(old)
        else:
            partial.replace(path)
    finally:
        remove(partial)


def scratch_name(path: Path) -> Path:
    return path.with_name(f".mfseg-{uuid.uuid4().hex[:12]}{_PARTIAL}")


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def remove_partials(folder: Path) -> None:
    """Clear what a killed run left in `folder`."""
    for path in folder.glob(f".mfseg-*{_PARTIAL}"):
        remove(path)
