"""Outputs appear whole or not at all, and replace nothing unasked."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mfseg.io.names import is_store

_PARTIAL = ".partial"


class CannotWrite(OSError, ValueError):
    """Names the output, not the hidden file behind it."""


def check_target(path: Path, overwrite: bool) -> None:
    """Raise `ValueError` if `path` cannot be written, before any work is spent on it."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise ValueError(f"Cannot write {path.name}: part of that path is a file, not a folder.")
    if not os.access(folder, os.W_OK, effective_ids=os.access in os.supports_effective_ids):
        raise CannotWrite(
            f"Cannot write {path.name}: the folder {folder.name} is read-only. Choose another folder for it."
        )
    if not path.exists():
        return
    if path.is_dir() and not (is_store(path) and path.suffix.lower() == ".zarr"):
        raise ValueError(f"{path.name} is a folder, and will not be replaced. Choose another name.")
    if not overwrite:
        raise ValueError(f"{path.name} already exists. Choose another name, or allow replacing it with --overwrite.")


@contextmanager
def atomic(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden name beside `path`; what is written there takes its place on success."""
    check_target(path, overwrite)
    with scratch(path) as partial:
        yield partial
        check_target(path, overwrite)  # it may have appeared meanwhile
        if path.exists() and (path.is_dir() or partial.is_dir()):
            _swap(partial, path)
        else:
            partial.replace(path)


@contextmanager
def scratch(path: Path) -> Iterator[Path]:
    """A hidden name beside `path`. Nothing is left of it afterwards, nor of folders that were made in vain."""
    made = [parent for parent in path.absolute().parents if not parent.exists()]
    partial = path.with_name(f".mfseg-{uuid.uuid4().hex[:12]}{_PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
    except OSError as error:
        if error.strerror is None:
            raise
        raise CannotWrite(f"Cannot write {path.name}: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            remove(partial)
            for folder in made:
                folder.rmdir()


def _swap(new: Path, path: Path) -> None:
    """Folders cannot be exchanged in one step, so the old one waits under a name that no run clears."""
    old = path.replace(path.with_name(f"{path.stem}.old-{uuid.uuid4().hex[:6]}{path.suffix}"))
    try:
        new.replace(path)
    except BaseException:
        try:
            old.replace(path)
        except OSError as error:
            raise CannotWrite(
                f"Cannot write {path.name}: {error.strerror}. The earlier result is now {old.name}."
            ) from error
        raise
    with suppress(OSError):
        remove(old)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def remove_partials(folder: Path) -> None:
    """Clear what a killed run left in `folder`."""
    for path in folder.glob(f".mfseg-*{_PARTIAL}"):
        remove(path)
