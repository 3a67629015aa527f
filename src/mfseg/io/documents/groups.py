"""Which group each image is in: by its subfolder, a part of its name, or a CSV file."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

from mfseg.io.documents.sheets import read_numbers, read_sheet
from mfseg.io.documents.tables import Row
from mfseg.io.names import bare_name, printable, stem

_SPECIMEN_WORDS = ("specimen", "sample", "subject", "patient", "animal", "mouse", "donor", "individual", "participant")
_NUMBERED = ("", "s", "_id", "id", "_name", "_no", "_no.", "_nr", "_number", "_#", "_code")
_ALIASES = {
    "file": ("filename", "file_name", "files", "image", "images", "image_name", "image_id", "name"),
    "group": ("groups", "group_name", "group_id", "condition", "treatment"),
    "specimen": tuple(word + ending for word in _SPECIMEN_WORDS for ending in _NUMBERED),
}

Assigned = dict[str, str]  # by file


def assign_groups(
    by: Mapping[str, str] | int | str | PathLike[str], files: Sequence[str], tell: Callable[[str], None]
) -> tuple[Assigned, Assigned]:
    """Return each file's group and specimen. `by` is a mapping, "subfolder", a part's number, or a CSV file."""
    if isinstance(by, Mapping):
        unknown = set(by) - set(files)
        if unknown:
            raise ValueError(f"There is no image {min(unknown)}. The images have names like {files[0]}.")
        return {name: str(group) for name, group in by.items()}, {}
    if by == "subfolder":
        return group_by_subfolder(files), {}
    if isinstance(by, int) or (isinstance(by, str) and by.isdecimal()):
        return group_by_name_part(files, int(by)), {}
    return read_groups(Path(by), files, tell)


def group_by_subfolder(files: Sequence[str]) -> Assigned:
    groups = {name: name.partition("/")[0] for name in files if "/" in name}
    if not groups:
        raise ValueError("No image is in a subfolder. Segment the folder that holds the groups, with its subfolders.")
    return groups


def split_name(file: str) -> list[str]:
    return re.split(r"[-_\s]+", stem(Path(file)))


def group_by_name_part(files: Sequence[str], part: int) -> Assigned:
    """Parts are separated by -, _ or spaces, and counted from 1."""
    groups = {name: split_name(name)[part - 1] for name in files if 0 < part <= len(split_name(name))}
    if not groups:
        raise ValueError(f"No name has a part {part}. Those of {files[0]} are: {', '.join(split_name(files[0]))}.")
    return _spelt_alike(groups)


def read_groups(path: Path, files: Sequence[str], tell: Callable[[str], None]) -> tuple[Assigned, Assigned]:
    """Each file's group and, if there is such a column, its specimen."""
    by_key = [defaultdict[str, list[str]](list) for _ in _keys("")]
    for name in files:
        for index, key in zip(by_key, _keys(name), strict=True):
            index[key].append(name)
    found, unknown = dict[str, tuple[str, str]](), []
    sheet = read_sheet(path, ["file", "group"], _ALIASES)
    for number, row in sheet.rows.items():
        if not row["group"] or not row["file"]:
            continue
        matches = next((index[key] for index, key in zip(by_key, _keys(row["file"]), strict=True) if key in index), [])
        if len(matches) > 1:
            raise ValueError(f"On line {number} of {path.name}, {row['file']} could be {matches[0]} or {matches[1]}.")
        if not matches:
            unknown.append(row["file"])
            continue
        given = printable(row["group"]), printable(row.get("specimen", ""))
        if list(map(_folded, found.setdefault(matches[0], given))) != list(map(_folded, given)):
            raise ValueError(f"Line {number} of {path.name} gives {matches[0]} a second group or specimen.")
    if not found:
        raise ValueError(f"{path.name} gives a group to none of the images, which have names like {files[0]}.")
    if unknown:
        tell(f"{len(unknown)} name(s) in {path.name} are not among the images, such as {unknown[0]}.")
    unused = [title for heading, title in sheet.titles.items() if heading and heading not in _ALIASES]
    if unused:
        advice = "" if "specimen" in sheet.titles else " If one names each image's specimen, head it Specimen."
        tell(f"These columns of {path.name} were not used: {', '.join(unused)}.{advice}")
    groups, specimens = ({name: pair[at] for name, pair in found.items() if pair[at]} for at in (0, 1))
    return _spelt_alike(groups), _spelt_alike(specimens)


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def _keys(name: str) -> list[str]:
    """From strict to loose. A spreadsheet turns the name 01 into the number 1."""
    path = PurePosixPath(name.replace("\\", "/"))
    bare = bare_name(Path(path.name))
    return [str(path), _folded(str(path)), _folded(str(path.parent / bare)), bare, re.sub(r"^0+(?=\d+$)", "", bare)]


def _spelt_alike(assigned: Assigned) -> Assigned:
    first: dict[str, str] = {}
    return {name: first.setdefault(_folded(value), value) for name, value in assigned.items()}


def read_measure(path: Path, measure: str) -> list[Row]:
    """What a comparison needs of a table, which may have been through a spreadsheet."""
    sheet = read_sheet(path, ["file", measure])
    rows: list[dict[str, Any]] = [
        {key: row[key] for key in ("file", "name", "area_unit", "length_unit", "notices", "classes_id") if row.get(key)}
        | {key: row[key].casefold() for key in ("review",) if key in row}
        | {key: row[key].casefold() in ("true", "1") for key in ("scaling_holds",) if key in row}
        for row in sheet.rows.values()
    ]
    for column in {measure, "class", "scaling_from", "scaling_to"} & set(next(iter(sheet.rows.values()), ())):
        for row, value in zip(rows, read_numbers(sheet, column, path.name), strict=True):
            row[column] = value
    return [row for row in rows if "file" in row]
