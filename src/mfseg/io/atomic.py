"""Write outputs so that they appear whole or not at all, and replace nothing unasked."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mfseg.io.names import is_store


class CannotWrite(OSError, ValueError):
    """An output could not be written. The message names the output, and not the hidden file behind it."""


def check_target(path: Path, overwrite: bool) -> None:
    """Raise `ValueError` if `path` cannot be written, so that no work is spent on it."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise ValueError(f"Cannot write {path.name}: part of that path is a file, not a folder. Choose another path.")
    if not os.access(folder, os.W_OK, effective_ids=os.access in os.supports_effective_ids):
        raise CannotWrite(
            f"Cannot write {path.name}: the folder {folder.name} is read-only. Choose another folder for it."
        )
    if not path.exists():
        return
    is_zarr = is_store(path) and path.suffix.lower() == ".zarr"
    if path.is_dir() and not is_zarr:
        raise ValueError(f"{path.name} is a folder, and will not be replaced. Choose another name.")
    if not overwrite:
        raise ValueError(f"{path.name} already exists. Choose another name, or allow replacing it with --overwrite.")


@contextmanager
def write_atomically(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden path beside `path`. What is written there becomes `path` if the block ends without an error."""
    check_target(path, overwrite)
    with use_hidden_path(path) as hidden:
        yield hidden
        check_target(path, overwrite)  # Another program may have made the file meanwhile.
        if path.exists() and (path.is_dir() or hidden.is_dir()):
            _replace_folder(hidden, path)
        else:
            hidden.replace(path)


@contextmanager
def use_hidden_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`. Afterwards, remove it and any folders that were made only for it."""
    new_folders = [parent for parent in path.absolute().parents if not parent.exists()]
    hidden = path.with_name(f".mfseg-{uuid.uuid4().hex[:12]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield hidden
    except OSError as error:
        if error.strerror is None:
            raise
        raise CannotWrite(f"Cannot write {path.name}: {error.strerror}.") from error
    finally:
        with suppress(OSError):  # A folder that now holds the output is not empty, and stays.
            _remove(hidden)
            for folder in new_folders:
                folder.rmdir()


def _replace_folder(new: Path, path: Path) -> None:
    """Put `new` in the place of `path`. That takes two steps, so the old one waits under a name that no run clears."""
    old = path.with_name(f"{path.stem}.old-{uuid.uuid4().hex[:6]}{path.suffix}")
    path.replace(old)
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
        _remove(old)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
