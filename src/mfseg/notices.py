"""What a user should know about a file or a result. Programs and tables go by the code, people by the message."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

NEEDS_A_LOOK = {
    "unlike-taught": "Much of it looks unlike the taught images.",
    "class-vanishes": "A class is almost absent.",
    "needs-scribbles": "Its classes are uncertain without scribbles.",
    "other-pixel-size": "Its pixel size is not that of the taught images.",
    "other-channels": "Its channels are not those of the taught images.",
    "other-bit-depth": "Its bit depth is not that of the taught images.",
    "texture-only": "It was labelled without the pretrained network.",
    "one-texture": "It seems to be one texture.",
    "weak-split": "Its classes differ only weakly.",
}
"""The codes that put an image's labels in doubt, and so flag it in a folder, each with the reason in short."""


@dataclass(frozen=True)
class Notice:
    """A remark on a file or a result.

    Attributes
    ----------
    code : str
        A stable name such as "weak-split". docs/notices.md lists them all.
    message : str
        One or two plain sentences, whose wording may change.
    level : {"warning", "info"}
        A warning asks for a look before the numbers are used.
    label : int or None
        The class that it concerns, if it concerns only one.
    """

    code: str
    message: str
    level: Literal["warning", "info"] = "warning"
    label: int | None = None

    def __str__(self) -> str:
        return self.message


def in_sentences(notices: Iterable[Notice]) -> str:
    return " ".join(notice.message for notice in notices)


def format_count(count: int, singular: str, plural: str = "") -> str:
    """Return a count with the right form of its words, such as "1 image" or "3 images".

    Give `plural` unless it is `singular` with an s: `format_count(n, "image has", "images have")`.
    """
    if count == 1:
        return f"1 {singular}"
    return f"{count:,} {plural or singular + 's'}"


def advise_installing(extra: str) -> str:
    """Return the sentence that says how to install one of the extras of pyproject.toml."""
    return f'In your clone of napari-multifractal, run: pip install ".[{extra}]"'
