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
"""The default colours. The first seven stay apart for colour-blind readers."""

_NOT_IN_A_LINE = ("Cc", "Cs", "Zl", "Zp")  # Unicode's controls, surrogates, and breaks of lines and paragraphs


@dataclass(frozen=True, init=False)
class Legend:
    """The names and colours of the first classes. Both are checked, since they end up in pages and tables."""

    names: tuple[str, ...]
    colours: tuple[str, ...]

    def __init__(self, names: Sequence[str] = (), colours: Sequence[str] = ()) -> None:
        _check_texts(names, "names")
        _check_texts(colours, "colours")
        for name in names:
            is_one_line = all(unicodedata.category(character) not in _NOT_IN_A_LINE for character in name)
            if len(name) > MAX_NAME_LENGTH or not is_one_line:
                raise ValueError(f"A class name is one line of at most {MAX_NAME_LENGTH} characters: {name[:30]!r}.")
        for colour in colours:
            if not re.fullmatch("#[0-9a-fA-F]{6}", colour):
                raise ValueError(f'A colour is written like "#0072b2", not {colour[:30]!r}.')
        object.__setattr__(self, "names", tuple(name.strip() for name in names))
        object.__setattr__(self, "colours", tuple(colour.lower() for colour in colours))

    def filled(self, n_classes: int) -> Legend:
        """Return a legend of exactly `n_classes`, with defaults for the names and colours that this one lacks."""
        names = []
        for index in range(n_classes):
            name = self.names[index] if index < len(self.names) else ""
            names.append(name or f"Class {index + 1}")
        colours = [*self.colours, *PALETTE[len(self.colours) :]]
        return Legend(names, colours[:n_classes])


def _check_texts(values: Sequence[str], what: str) -> None:
    if isinstance(values, str | dict) or not all(isinstance(value, str) for value in values):
        raise ValueError(f"The {what} must be a list with one text for each class.")
