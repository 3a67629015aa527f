"""The version of every stored format, and JSON files that carry one."""

from __future__ import annotations

from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from mfseg.io.atomic import atomic
from mfseg.io.documents.json_text import format_json, parse_json
from mfseg.io.documents.migrations import upgrade_document
from mfseg.io.limits import MAX_JSON_BYTES, check_limit

Saved = TypeVar("Saved")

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
    return {"format": f"mfseg-{kind}", "version": VERSIONS[kind]}


def check_stamp(document: Any, kind: str, name: str) -> None:
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"mfseg-{kind}":
        raise ValueError(f'{name} is not a {kind} file: its "format" is {found!r}, not "mfseg-{kind}".')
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
    with atomic(path, overwrite) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def read_document(path: Path, kind: str, keys: list[str]) -> dict[str, Any]:
    """Read a file of any released version, and return its body as the current version would hold it."""
    return open_document(read_json(path), kind, keys, path.name)


def read_json(path: Path) -> Any:
    try:
        check_limit(path.name, [path.stat().st_size], MAX_JSON_BYTES, "bytes of JSON")
        with path.open("rb") as file:  # a pipe declares no size
            return parse_json(file.read(MAX_JSON_BYTES + 1), path.name)
    except OSError as error:
        raise ValueError(f"Cannot read {path.name}: {error.strerror}.") from error


def open_document(document: Any, kind: str, keys: list[str], name: str) -> dict[str, Any]:
    """Check the JSON of the file `name`, and return its body as the current version would hold it."""
    check_stamp(document, kind, name)
    body = {key: value for key, value in document.items() if key not in make_stamp(kind)}
    body = upgrade_document(kind, document["version"], body)
    if unknown := [key for key in body if key not in keys]:
        raise ValueError(f"{name} has the unknown key {unknown[0]!r}. Known keys: {', '.join(keys)}.")
    return body


def read_checked(path: Path, kind: str, schema: type[Saved]) -> Saved:
    """Read a document as the dataclass that describes it."""
    body = read_document(path, kind, [field.name for field in fields(schema)])  # type: ignore[arg-type]
    return validate(body, schema, path.name)


def validate(value: Any, schema: type[Saved], name: str) -> Saved:
    """Return what JSON holds as the type that describes it. `name` is that of its file."""
    from pydantic import ValidationError

    try:
        return cast(Saved, _adapter(schema).validate_python(value))  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{name} is damaged ({'.'.join(map(str, first['loc']))}: {first['msg']}).") from error


@cache
def _adapter(schema: Any) -> Any:
    from pydantic import TypeAdapter  # slow to import

    return TypeAdapter(schema)
