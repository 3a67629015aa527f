"""The names and colours of classes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

MAX_NAME_LENGTH = 100
PALETTE = [
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#f0e442",
    "#7f3c8d",
    "#a6761d",
    "#80ba5a",
    "#e73f74",
    "#11d0c8",
    "#3949ab",
    "#f9b4ab",
    "#6b6b00",
    "#a5aa99",
]
"""The first seven stay apart for colour-blind readers."""


@dataclass(frozen=True, init=False)
class Legend:
    names: tuple[str, ...]
    colours: tuple[str, ...]

    def __init__(self, names: Sequence[str] = (), colours: Sequence[str] = ()) -> None:
        for what, values in (("names", names), ("colours", colours)):
            if isinstance(values, str | dict) or not all(isinstance(value, str) for value in values):
                raise ValueError(f"The {what} must be a list with one text for each class.")
        for name in names:
            if len(name) > MAX_NAME_LENGTH or any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in name):
                raise ValueError(f"A class name is one line of at most {MAX_NAME_LENGTH} characters: {name[:30]!r}.")
        for colour in colours:
            if not re.fullmatch("#[0-9a-fA-F]{6}", colour):
                raise ValueError(f'A colour is written like "#0072b2", not {colour[:30]!r}.')
        object.__setattr__(self, "names", tuple(name.strip() for name in names))
        object.__setattr__(self, "colours", tuple(colour.lower() for colour in colours))

    def filled(self, n_classes: int) -> Legend:
        """A legend of exactly `n_classes`, with the default wherever this one is silent."""
        names = [*self.names, *[""] * n_classes][:n_classes]
        colours = [*self.colours, *PALETTE[len(self.colours) :]][:n_classes]
        return Legend([name or f"Class {number}" for number, name in enumerate(names, 1)], colours)
