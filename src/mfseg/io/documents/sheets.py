"""Read CSV files as spreadsheets save them: with any of three separators, a title above the header, and empty rows."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mfseg.io.limits import MAX_JSON_BYTES, check_limit

_MOST_TITLE_LINES = 30
# A comma cannot separate thousands if it is not followed by exactly three digits, or if it follows a lone 0.
_SURE_DECIMAL_COMMA = re.compile(r"-?\d+,(\d{1,2}|\d{4,})(e.\d+)?|-?0,\d+", re.IGNORECASE)

Aliases = Mapping[str, Sequence[str]]
"""For each heading, the others that mean the same."""


@dataclass(frozen=True)
class Sheet:
    """The cells of a CSV file. Its headings are in lower case, with _ between words and with aliases resolved."""

    separator: str
    titles: dict[str, str]  # each heading as the file spells it
    rows: dict[int, dict[str, str]]  # by line number, then by heading


def read_sheet(path: Path, needed: Sequence[str], aliases: Aliases | None = None) -> Sheet:
    """Read a CSV file whose header is the first line that has the `needed` headings, or their `aliases`."""
    aliases = aliases or {}
    try:
        check_limit(path.name, [path.stat().st_size], MAX_JSON_BYTES, "bytes")
        text = path.read_text(encoding="utf-8-sig")
        for separator in ",;\t":
            reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
            for titles in reader:
                headings = _make_headings(titles, aliases)
                if set(needed) <= set(headings):
                    rows = _read_rows(reader, headings, aliases, path.name)
                    return Sheet(separator, dict(zip(headings, map(str.strip, titles), strict=True)), rows)
                if reader.line_num > _MOST_TITLE_LINES:
                    break
    except OSError as error:
        raise ValueError(f"Cannot read {path.name}: {error.strerror}.") from error
    except (UnicodeDecodeError, csv.Error) as error:
        raise ValueError(f'{path.name} is not UTF-8 text. Save it as "CSV UTF-8".') from error
    raise ValueError(f"{path.name} needs a header row with the columns {' and '.join(needed)}.")


def fold_text(text: str) -> str:
    """Return typed text in the form by which it is compared: without case, extra spaces or a closing full stop.

    Accents that are stored as separate characters, and full-width letters, become the usual ones.
    """
    words = unicodedata.normalize("NFKC", text).casefold().split()
    return " ".join(words).removesuffix(".")


def _clean_cell(cell: str) -> str:
    """Strip spaces, and the apostrophe that keeps a spreadsheet from running the text as a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", cell.strip())


def _make_headings(titles: Sequence[str], aliases: Aliases) -> list[str]:
    """Return the heading of each column. An alias counts only if no column has the very name."""
    words = [re.sub(r"[\s_-]+", "_", title.strip().casefold()) for title in titles]
    headings_by_alias: dict[str, str] = {}
    for heading, others in aliases.items():
        if heading not in words:
            headings_by_alias |= dict.fromkeys(others, heading)
    return [headings_by_alias.get(word, word) for word in words]


def _read_rows(reader: Any, headings: list[str], aliases: Aliases, file_name: str) -> dict[int, dict[str, str]]:
    """Pair each remaining line's cells with the headings. Empty lines and repeats of the header are dropped."""
    for heading in filter(None, headings):
        if headings.count(heading) > 1:
            raise ValueError(f"{file_name} has two columns that could be {heading}. Keep one.")
    rows = {}
    for raw_cells in reader:
        line_number = reader.line_num
        cells = list(map(_clean_cell, raw_cells))
        if any(cells[len(headings) :]):
            raise ValueError(
                f"Line {line_number} of {file_name} has more cells than the header. Put quotes round its text."
            )
        if any(cells) and _make_headings(cells, aliases) != headings:
            padded_cells = cells + [""] * len(headings)
            rows[line_number] = dict(zip(headings, padded_cells, strict=False))
    return rows


def read_numbers(sheet: Sheet, column: str, file_name: str) -> list[float]:
    """Return a column as numbers, with NaN for an empty cell.

    Beside semicolons or tabs, the comma is the decimal mark if any cell of the sheet shows that it must be.
    """
    all_cells = (cell for row in sheet.rows.values() for cell in row.values())
    has_decimal_commas = sheet.separator != "," and any(map(_SURE_DECIMAL_COMMA.fullmatch, all_cells))
    numbers = []
    for line_number, row in sheet.rows.items():
        try:
            numbers.append(_parse_number(row[column], has_decimal_commas))
        except ValueError:
            raise ValueError(
                f"On line {line_number} of {file_name}, {column} is {row[column][:30]!r}. "
                "Save plain numbers, with one kind of decimal mark and no thousands separator."
            ) from None
    return numbers


def _parse_number(cell: str, has_decimal_commas: bool) -> float:
    if "_" in cell:  # Python would read 1_2 as 12.
        raise ValueError(cell)
    if has_decimal_commas:
        if "." in cell:  # It may then separate thousands.
            raise ValueError(cell)
        cell = cell.replace(",", ".")
    return float(cell or "nan")
