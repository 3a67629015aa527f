"""The version of every stored format, and the reading and writing of JSON documents that carry one.

A document is a JSON object with a stamp, which is its keys "format" and "version". Its other keys are its body.
"""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

from mfseg.io.atomic import write_atomically
from mfseg.io.documents.json_text import Saved, format_json, read_json, validate
from mfseg.io.documents.migrations import upgrade_document
from mfseg.io.limits import MAX_JSON_BYTES, check_limit

VERSIONS = {
    "classes": 4,
    "settings": 4,
    "result": 3,
    "table": 3,
    "class table": 4,
    "work": 3,
    "recent": 1,
    "study": 1,
    "points": 2,
    "outlines": 2,
}


def make_stamp(kind: str) -> dict[str, Any]:
    """Return the stamp that a new document of this kind gets."""
    return {"format": f"mfseg-{kind}", "version": VERSIONS[kind]}


def check_stamp(document: Any, kind: str, name: str) -> None:
    """Refuse a document of another kind, or of a version that this release cannot read."""
    stated_format = document.get("format") if isinstance(document, dict) else None
    if stated_format != f"mfseg-{kind}":
        raise ValueError(f'{name} is not a {kind} file: its "format" is {stated_format!r}, not "mfseg-{kind}".')
    check_version(document.get("version"), kind, name)


def check_version(version: Any, kind: str, name: str) -> None:
    if type(version) is not int or version < 1:
        raise ValueError(f'{name} has no valid "version": found {version!r}, expected {VERSIONS[kind]}.')
    if version > VERSIONS[kind]:
        raise ValueError(
            f"{name} has format version {version}, but this napari-multifractal reads only up to version "
            f"{VERSIONS[kind]}. Install a later release to open it."
        )


def write_document(path: Path, document: dict[str, Any], overwrite: bool) -> None:
    text = format_json(document) + "\n"
    check_limit(path.name, [len(text)], MAX_JSON_BYTES, "bytes of JSON", "It could not be opened again.")
    with write_atomically(path, overwrite) as hidden:
        hidden.write_text(text, encoding="utf-8", newline="\n")


def read_document(path: Path, kind: str, keys: list[str]) -> dict[str, Any]:
    """Read a file of any released version, and return its body as the current version would hold it."""
    return open_document(read_json(path), kind, keys, path.name)


def open_document(document: Any, kind: str, keys: list[str], name: str) -> dict[str, Any]:
    """Check the JSON of the file `name`, and return its upgraded body, which may have only these `keys`."""
    check_stamp(document, kind, name)
    body = {key: value for key, value in document.items() if key not in ("format", "version")}
    body = upgrade_document(kind, document["version"], body)
    for key in body:
        if key not in keys:
            raise ValueError(f"{name} has the unknown key {key!r}. Known keys: {', '.join(keys)}.")
    return body


def read_dataclass(path: Path, kind: str, schema: type[Saved]) -> Saved:
    """Read a document as the dataclass that describes its body."""
    keys = [field.name for field in fields(schema)]  # type: ignore[arg-type]
    return validate(read_document(path, kind, keys), schema, path.name)
