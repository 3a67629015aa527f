"""Decide which group each image is in: by its subfolder, by a part of its name, or by a CSV file."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path, PurePosixPath

from mfseg.io.documents.sheets import Sheet, fold_text, read_numbers, read_sheet
from mfseg.io.documents.tables import Row
from mfseg.io.names import escape_controls, get_bare_name, get_stem
from mfseg.notices import format_count

_SPECIMEN_WORDS = ("specimen", "sample", "subject", "patient", "animal", "mouse", "donor", "individual", "participant")
_ID_ENDINGS = ("", "s", "_id", "id", "_name", "_no", "_no.", "_nr", "_number", "_#", "_code")
_HEADING_ALIASES = {
    "file": ("filename", "file_name", "files", "image", "images", "image_name", "image_id", "name"),
    "group": ("groups", "group_name", "group_id", "condition", "treatment"),
    "specimen": tuple(word + ending for word in _SPECIMEN_WORDS for ending in _ID_ENDINGS),
}
_TEXT_COLUMNS = ("file", "name", "area_unit", "length_unit", "notices", "classes_id")

Assignment = dict[str, str]
"""The name of a group, or of a specimen, for each file that has one."""


def assign_groups(
    by: Mapping[str, str] | int | str | PathLike[str], files: Sequence[str], tell: Callable[[str], None]
) -> tuple[Assignment, Assignment]:
    """Return each file's group and specimen. `by` is a mapping, "subfolder", a part's number, or a CSV file."""
    if isinstance(by, Mapping):
        unknown_files = set(by) - set(files)
        if unknown_files:
            raise ValueError(f"There is no image {min(unknown_files)}. The images have names like {files[0]}.")
        return {file: str(group) for file, group in by.items()}, {}
    if by == "subfolder":
        return _group_by_subfolder(files), {}
    if isinstance(by, int) or (isinstance(by, str) and by.isdecimal()):
        return _group_by_name_part(files, int(by)), {}
    return _read_groups(Path(by), files, tell)


def _group_by_subfolder(files: Sequence[str]) -> Assignment:
    groups = {file: file.partition("/")[0] for file in files if "/" in file}
    if not groups:
        raise ValueError("No image is in a subfolder. Segment the folder that holds the groups, with its subfolders.")
    return groups


def split_name(file: str) -> list[str]:
    """Return the parts of a file's name, which are separated by -, _ or spaces."""
    return re.split(r"[-_\s]+", get_stem(Path(file)))


def _group_by_name_part(files: Sequence[str], part_number: int) -> Assignment:
    """Group files by one part of their names, counting from 1."""
    groups = {}
    for file in files:
        parts = split_name(file)
        if 0 < part_number <= len(parts):
            groups[file] = parts[part_number - 1]
    if not groups:
        example_parts = ", ".join(split_name(files[0]))
        raise ValueError(f"No name has a part {part_number}. The parts of {files[0]} are: {example_parts}.")
    return _unify_spelling(groups)


def _read_groups(path: Path, files: Sequence[str], tell: Callable[[str], None]) -> tuple[Assignment, Assignment]:
    """Read each file's group from a CSV file, and its specimen if there is such a column."""
    files_by_key = defaultdict(list)
    for file in files:
        for key in _make_keys(file):
            files_by_key[key].append(file)

    sheet = read_sheet(path, ["file", "group"], _HEADING_ALIASES)
    groups: Assignment = {}
    specimens: Assignment = {}
    unknown_names = []
    for line_number, row in sheet.rows.items():
        if not row["group"] or not row["file"]:
            continue
        matches = next((files_by_key[key] for key in _make_keys(row["file"]) if key in files_by_key), [])
        if len(matches) > 1:
            raise ValueError(
                f"On line {line_number} of {path.name}, {row['file']} could be {matches[0]} or {matches[1]}. "
                "Write the name in full."
            )
        if not matches:
            unknown_names.append(row["file"])
            continue
        for assignment, column in ((groups, "group"), (specimens, "specimen")):
            value = escape_controls(row.get(column, ""))
            first_value = assignment.setdefault(matches[0], value)
            if fold_text(first_value) != fold_text(value):
                raise ValueError(
                    f"Line {line_number} of {path.name} gives {matches[0]} a second group or specimen. "
                    "Keep one line for each image."
                )
    if not groups:
        raise ValueError(f"{path.name} gives a group to none of the images, which have names like {files[0]}.")
    if unknown_names:
        subject = format_count(len(unknown_names), f"name in {path.name} is", f"names in {path.name} are")
        tell(f"{subject} not among the images, such as {unknown_names[0]}.")
    _tell_unused_columns(sheet, path.name, tell)
    return _unify_spelling(groups), _unify_spelling(specimens)


def _tell_unused_columns(sheet: Sheet, file_name: str, tell: Callable[[str], None]) -> None:
    titles = [title for heading, title in sheet.titles.items() if heading and heading not in _HEADING_ALIASES]
    if not titles:
        return
    text = f"These columns of {file_name} were not used: {', '.join(titles)}."
    if "specimen" not in sheet.titles:
        text += " If one names each image's specimen, head it Specimen."
    tell(text)


def _make_keys(file: str) -> list[tuple[int, str]]:
    """Return the forms by which a file's name is matched, from strict to loose, each with its rank."""
    path = PurePosixPath(file.replace("\\", "/"))
    bare_name = get_bare_name(Path(path.name))
    forms = [
        str(path),
        fold_text(str(path)),
        fold_text(str(path.parent / bare_name)),
        bare_name,
        re.sub(r"^0+(?=\d+$)", "", bare_name),  # A spreadsheet turns the name 01 into the number 1.
    ]
    return list(enumerate(forms))


def _unify_spelling(assignment: Assignment) -> Assignment:
    """Give names that differ only as `fold_text` allows the spelling that comes first, and drop empty ones."""
    spellings: dict[str, str] = {}
    return {file: spellings.setdefault(fold_text(name), name) for file, name in assignment.items() if name}


def read_measure(path: Path, measure: str) -> list[Row]:
    """Read what a comparison of groups needs from one of our tables, which may have been through a spreadsheet."""
    sheet = read_sheet(path, ["file", measure])
    rows = []
    for cells in sheet.rows.values():
        row: Row = {column: cells[column] for column in _TEXT_COLUMNS if cells.get(column)}
        if "review" in cells:
            row["review"] = cells["review"].casefold()
        if "scaling_holds" in cells:
            row["scaling_holds"] = cells["scaling_holds"].casefold() in ("true", "1")
        rows.append(row)
    for column in {measure, "class", "scaling_from", "scaling_to"} & set(sheet.titles):
        for row, number in zip(rows, read_numbers(sheet, column, path.name), strict=True):
            row[column] = number
    return [row for row in rows if "file" in row]
