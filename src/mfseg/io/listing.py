"""Sort the images of a folder as people count them, and choose names for their outputs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from mfseg.io.names import append_to_stem, get_stem


def make_natural_key(name: str) -> tuple[list[str | int], str]:
    """Return a key that sorts names as people do: a2 before a10, whatever the letter case."""
    pieces: list[str | int] = re.split(r"([0-9]{1,18})", name.casefold())
    pieces[1::2] = map(int, pieces[1::2])
    return pieces, name


def choose_output_stems(names: Sequence[str]) -> dict[str, str]:
    """Return each relative path without its extension. Those that would then be equal keep their extensions."""
    stems = {name: (Path(name).parent / get_stem(Path(name))).as_posix() for name in names}
    while True:  # A name that gets its extension back may collide anew, as a.tif does with the stem of a.tif.png.
        counts = Counter(map(str.casefold, stems.values()))
        colliding = [name for name in names if counts[stems[name].casefold()] > 1 and stems[name] != name]
        if not colliding:
            return stems
        for name in colliding:
            stems[name] = name


def name_per_image(path: Path, names: Sequence[str]) -> dict[str, Path]:
    """Return an output for each of several images: DIR/NAME.EXT becomes DIR/IMAGE_NAME.EXT."""
    stems = choose_output_stems(names)
    return {name: path.parent / f"{stems[name]}_{path.name}" for name in names}


def iterate_numbered_paths(path: Path) -> Iterator[Path]:
    """Yield NAME.EXT, NAME_2.EXT, NAME_3.EXT and so on."""
    yield path
    for number in count(2):
        yield append_to_stem(path, f"_{number}")


def find_free_path(path: Path) -> Path:
    """Return the first of the `numbered_paths` that does not exist."""
    return next(candidate for candidate in iterate_numbered_paths(path) if not candidate.exists())
