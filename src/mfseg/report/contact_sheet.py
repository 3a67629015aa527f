"""Several segmentations of one image side by side, each with its words."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from mfseg.io.atomic import atomic
from mfseg.report.overlays import SIDE

_MARGIN, _LINE, _COLUMNS, _LETTERS = 12, 22, 3, 46


def write_contact_sheet(path: Path, pictures: Sequence[tuple[Image.Image, str]], overwrite: bool) -> None:
    captions = [textwrap.wrap(words, _LETTERS) for _, words in pictures]
    tallest = max(picture.height for picture, _ in pictures)
    width, height = SIDE + _MARGIN, tallest + _LINE * max(map(len, captions)) + 2 * _MARGIN
    n_columns = 2 if len(pictures) == 4 else min(len(pictures), _COLUMNS)
    sheet = Image.new("RGB", (n_columns * width + _MARGIN, -(-len(pictures) // n_columns) * height + _MARGIN), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(17)
    for at, ((picture, _), lines) in enumerate(zip(pictures, captions, strict=True)):
        left, top = _MARGIN + at % n_columns * width, _MARGIN + at // n_columns * height
        sheet.paste(picture, (left, top))
        for number, line in enumerate(lines):
            pen.text((left, top + picture.height + 6 + number * _LINE), line, "black", font)
    with atomic(path, overwrite) as partial:
        sheet.save(partial, "PNG")
