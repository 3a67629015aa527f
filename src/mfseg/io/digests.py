"""Digests of the contents of a file, a Zarr store or a folder of slices."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

from mfseg.io.names import STORE_FILES, is_store

_SAMPLED_BYTES = 1 << 20
_CHUNK_NAME = re.compile(r"c|(c\.)?\d+(\.\d+)*")


def digest_contents(path: Path) -> str:
    """Return a digest of every byte of an image, which stays the same if the image is renamed or moved."""
    digest = hashlib.sha256()
    for file_path in _files(path):
        with file_path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]


def stamp_files(path: Path) -> str:
    """Return a text that changes whenever an image is written to or replaced, without reading its pixels."""
    stats = [file_path.stat() for file_path in _files(path)]
    times = [(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats]
    return hashlib.sha256(repr(times).encode()).hexdigest()[:16]


def sampled_contents(path: Path) -> Iterator[bytes]:
    """Yield the size and both ends of each file, which is enough to tell an image from another of its name."""
    files = _files(path)
    length = max(_SAMPLED_BYTES // max(len(files), 1), 64)
    for one in files:
        with one.open("rb") as file:
            yield file.read(length) + str(file.seek(max(one.stat().st_size - length, 0))).encode() + file.read()


def _files(path: Path) -> list[Path]:
    if not path.is_dir() and path.suffix.lower() != ".nhdr":
        return [path]
    from mfseg.io.formats.dicom_series import dicom_files
    from mfseg.io.formats.nrrd import voxel_file

    if not path.is_dir():
        return [path, voxel_file(path)]
    slices = [] if is_store(path) else list(dicom_files(path))
    return slices or sorted(one for one in path.rglob("*") if _belongs_to_store(one, path))


def _belongs_to_store(path: Path, store: Path) -> bool:
    """Not what a file browser, an editor or a sync program has left there."""
    named = path.name in (*STORE_FILES, ".zmetadata", "METADATA.ome.xml") or _CHUNK_NAME.fullmatch(path.name)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.relative_to(store).parts[:-1])
    return bool(named) and not hidden and path.is_file()
