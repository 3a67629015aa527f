"""CSV files as spreadsheets save them: any of three separators, a title above the header, and empty rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mfseg.io.limits import MAX_JSON_BYTES, check_limit

_HEADER_WITHIN = 30  # lines


@dataclass(frozen=True)
class Sheet:
    separator: str
    titles: dict[str, str]  # each heading as the file spells it
    rows: dict[int, dict[str, str]]  # by line number; headings are in lower case


def read_sheet(path: Path, needed: Sequence[str], aliases: Mapping[str, Sequence[str]] = {}) -> Sheet:
    """The header is the first line that has the `needed` headings, or their `aliases`."""
    try:
        check_limit(path.name, [path.stat().st_size], MAX_JSON_BYTES, "bytes")
        text = path.read_text(encoding="utf-8-sig")
        for separator in ",;\t":
            lines = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
            for cells in lines:
                if set(needed) <= set(header := _headings(cells, aliases)):
                    numbered = ((lines.line_num, list(map(_text, cells))) for cells in lines)
                    found = {number: cells for number, cells in numbered if any(cells)}
                    titles = dict(zip(header, map(str.strip, cells), strict=True))
                    return Sheet(separator, titles, _rows(header, found, aliases, path.name))
                if lines.line_num > _HEADER_WITHIN:
                    break
    except OSError as error:
        raise ValueError(f"Cannot read {path.name}: {error.strerror}.") from error
    except (UnicodeDecodeError, csv.Error) as error:
        raise ValueError(f'{path.name} is not UTF-8 text. Save it as "CSV UTF-8".') from error
    raise ValueError(f"{path.name} needs a header row with the columns {' and '.join(needed)}.")


def _text(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?=[=+\-@])", "", cell.strip())


def _headings(cells: Sequence[str], aliases: Mapping[str, Sequence[str]]) -> list[str]:
    """A column of the very name goes before one with an alias."""
    words = [re.sub(r"[\s_-]+", "_", cell.strip().casefold()) for cell in cells]
    meant = {alias: name for name, others in aliases.items() if name not in words for alias in others}
    return [meant.get(word, word) for word in words]


def _rows(
    header: list[str], lines: dict[int, list[str]], aliases: Mapping[str, Sequence[str]], name: str
) -> dict[int, dict[str, str]]:
    if doubled := [heading for heading in header if heading and header.count(heading) > 1]:
        raise ValueError(f"{name} has two columns that could be {doubled[0]}. Keep one.")
    for number, cells in lines.items():
        if any(cells[len(header) :]):
            raise ValueError(f"Line {number} of {name} has more cells than the header. Put quotes round its text.")
    return {
        number: dict(zip(header, [*cells, *[""] * len(header)], strict=False))
        for number, cells in lines.items()
        if _headings(cells, aliases) != header
    }


def read_numbers(sheet: Sheet, column: str, name: str) -> list[float]:
    """NaN where a cell is empty. Beside semicolons or tabs, a comma may be the decimal mark."""
    cells = {number: row[column] for number, row in sheet.rows.items()}
    decimal_commas = sheet.separator != "," and any(
        re.fullmatch(r"-?\d+,(\d{1,2}|\d{4,})(e.\d+)?|-?0,\d+", cell, re.I)
        for row in sheet.rows.values()
        for cell in row.values()
    )
    values = []
    for number, cell in cells.items():
        try:
            if "_" in cell or (decimal_commas and "." in cell):
                raise ValueError(cell)
            values.append(float((cell.replace(",", ".") if decimal_commas else cell) or "nan"))
        except ValueError:
            raise ValueError(
                f"On line {number} of {name}, {column} is {cell[:30]!r}. Save plain numbers, with one kind of decimal "
                "mark and no thousands separator."
            ) from None
    return values
