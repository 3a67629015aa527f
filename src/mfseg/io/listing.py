"""The images of a folder, in the order that people count them, and the names of their outputs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from mfseg.io.names import stem


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Return a key that sorts names as people do: a2 before a10, whatever the letter case."""
    pieces = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(piece) if position % 2 else piece for position, piece in enumerate(pieces)], name


def output_stems(names: Sequence[str]) -> dict[str, str]:
    """Return each name without its extension, unless two would then collide."""
    stems = {name: (Path(name).parent / stem(Path(name))).as_posix() for name in names}
    while True:
        counts = Counter(short.casefold() for short in stems.values())
        longer = {name: name if counts[short.casefold()] > 1 else short for name, short in stems.items()}
        if longer == stems:
            return stems
        stems = longer


def name_per_image(path: Path, names: Sequence[str]) -> dict[str, Path]:
    """Return an output for each of several images: DIR/NAME.EXT becomes DIR/IMAGE_NAME.EXT."""
    return {name: path.parent / f"{short}_{path.name}" for name, short in output_stems(names).items()}


def numbered_paths(path: Path) -> Iterator[Path]:
    """Yield NAME.EXT, NAME_2.EXT, NAME_3.EXT and so on."""
    yield path
    short = stem(path)
    for number in count(2):
        yield path.with_name(f"{short}_{number}{path.name[len(short) :]}")


def first_free(path: Path) -> Path:
    """Return the first of the `numbered_paths` that does not exist."""
    return next(candidate for candidate in numbered_paths(path) if not candidate.exists())
