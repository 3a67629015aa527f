"""A cheap stand-in for the contents of a file or Zarr store."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from mfseg.io.names import STORE_FILES

_SAMPLED_BYTES = 1 << 20
_CHUNK_NAME = re.compile(r"c|(c\.)?\d+(\.\d+)*")


def sampled_contents(path: Path) -> Iterator[bytes]:
    """The size and both ends of each file, since reading everything would defeat resuming."""
    files = sorted(one for one in path.rglob("*") if _belongs_to_store(one, path)) if path.is_dir() else [path]
    length = max(_SAMPLED_BYTES // max(len(files), 1), 64)
    for one in files:
        with one.open("rb") as file:
            yield file.read(length) + str(file.seek(max(one.stat().st_size - length, 0))).encode() + file.read()


def _belongs_to_store(path: Path, store: Path) -> bool:
    """Not what a file browser, an editor or a sync program has left there."""
    named = path.name in (*STORE_FILES, ".zmetadata", "METADATA.ome.xml") or _CHUNK_NAME.fullmatch(path.name)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.relative_to(store).parts[:-1])
    return bool(named) and not hidden and path.is_file()
