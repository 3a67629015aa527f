"""Tell whether an image has changed. It may be a file, a Zarr store, a detached NRRD or a folder of slices."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

from mfseg.io.formats.dicom_series import list_dicom_files
from mfseg.io.formats.nrrd import find_voxel_file
from mfseg.io.names import STORE_FILES, is_store

_SAMPLED_BYTES = 2**20
_CHUNK_NAME = re.compile(r"c|(c\.)?\d+(\.\d+)*")


def digest_contents(path: Path) -> str:
    """Return a digest of every byte of an image, which stays the same if the image is renamed or moved."""
    digest = hashlib.sha256()
    for file_path in _list_files(path):
        with file_path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]


def stamp_files(path: Path) -> str:
    """Return a text that changes whenever an image is written to or replaced, without reading its pixels."""
    stats = [file_path.stat() for file_path in _list_files(path)]
    sizes_and_times = [(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats]
    return hashlib.sha256(repr(sizes_and_times).encode()).hexdigest()[:16]


def sample_contents(path: Path) -> Iterator[bytes]:
    """Yield the size and both ends of each of an image's files, which is enough to tell it from another of its name."""
    file_paths = _list_files(path)
    for file_path in file_paths:
        n_bytes = max(_SAMPLED_BYTES // len(file_paths), 64)
        tail_start = max(file_path.stat().st_size - n_bytes, 0)
        with file_path.open("rb") as file:
            head = file.read(n_bytes)
            file.seek(tail_start)
            tail = file.read()
        yield head + str(tail_start).encode() + tail


def _list_files(path: Path) -> list[Path]:
    """List the files that make up one image."""
    if not path.is_dir():
        if path.suffix.lower() == ".nhdr":
            return [path, find_voxel_file(path)]
        return [path]
    if not is_store(path):
        slices = list(list_dicom_files(path))
        if slices:
            return slices
    return sorted(member for member in path.rglob("*") if _belongs_to_store(member, path))


def _belongs_to_store(path: Path, store: Path) -> bool:
    """Tell a store's own files from those that a file browser, an editor or a sync program has left in it."""
    if path.name not in (*STORE_FILES, "METADATA.ome.xml") and not _CHUNK_NAME.fullmatch(path.name):
        return False
    folders = path.relative_to(store).parts[:-1]
    return path.is_file() and not any(folder.startswith((".", "__MACOSX")) for folder in folders)
