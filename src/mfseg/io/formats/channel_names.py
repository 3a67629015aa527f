"""The names that files give to their channels."""

from __future__ import annotations

from pathlib import Path

from mfseg.io.images import open_raw


def channel_names(path: Path, series: int | None, n_channels: int) -> tuple[str, ...]:
    """Return the names of an image's channels, or none unless each of several channels has one."""
    names = open_raw(path, series).channel_names if n_channels > 1 else ()
    return names if len(names) == n_channels and all(names) else ()
