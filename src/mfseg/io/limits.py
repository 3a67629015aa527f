"""The most that a file may declare. Each limit is checked from headers, before any memory is taken."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

MAX_AXES = 8
MAX_CHANNELS = 4096
MAX_PLANES = 100_000
MAX_TIFF_PAGES = 1_000_000
MAX_TILES = 1_000_000
MAX_VALUES = 2**29  # pixels × channels in one plane or tile
MAX_DECODED_VALUES = 2**30  # in a format that can only be decoded whole
MAX_VOLUME_VALUES = 2**31  # voxels × channels in one volume or 3-D tile
MAX_HEADER_BYTES = 2**26
MAX_DATASETS = 10_000  # groups and datasets in an HDF5 file
MAX_CHUNK_BYTES = 2**30
MAX_TINY_CHUNKS = 2**16
TINY_CHUNK = 256  # values
MAX_MASK_VALUES = 2**28
MAX_MASK_CLASSES = 64
MAX_JSON_BYTES = 2**26
MAX_JSON_DEPTH = 32
MAX_SIDECAR_BYTES = 2**16  # in a world file or a .prj file


class TooLarge(ValueError):
    """An input is past a limit, which the message names."""


def check_limit(name: str, sizes: Iterable[int], limit: int, what: str, advice: str = "") -> None:
    """Raise `TooLarge` if the product of `sizes` is past `limit`. `what` is the plural of the thing that is counted."""
    count = math.prod(map(int, sizes))
    if count > limit:
        raise TooLarge(f"{name} has {count:,} {what}, past the limit of {limit:,}. {advice}".strip())


def check_chunks(name: str, shape: Sequence[int], chunks: Sequence[int], itemsize: int) -> None:
    """Refuse chunks that are too large to hold, or so small and so many that reading them would take hours."""
    check_limit(name, [*chunks, itemsize], MAX_CHUNK_BYTES, "bytes in one chunk", "Save it with smaller chunks.")
    if math.prod(chunks) < TINY_CHUNK:
        counts = [math.ceil(size / chunk) for size, chunk in zip(shape, chunks, strict=True)]
        what = f"chunks of under {TINY_CHUNK} values"
        check_limit(name, counts, MAX_TINY_CHUNKS, what, "Save it with larger chunks.")
