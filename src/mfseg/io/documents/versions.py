"""The version of every stored format, and JSON files that carry one."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from mfseg.io.atomic import atomic
from mfseg.io.documents.json_text import format_json, parse_json
from mfseg.io.documents.migrations import upgrade_document
from mfseg.io.limits import MAX_JSON_BYTES, check_limit

VERSIONS = {
    "classes": 4,
    "settings": 4,
    "result": 3,
    "table": 2,
    "class table": 3,
    "work": 2,
    "review": 1,
    "points": 1,
    "outlines": 1,
}


def stamp(kind: str) -> dict[str, Any]:
    return {"format": f"mfseg-{kind}", "version": VERSIONS[kind]}


def check_stamp(document: Any, kind: str, name: str) -> None:
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"mfseg-{kind}":
        raise ValueError(f'{name} is not a {kind} file: its "format" is {found!r}, not "mfseg-{kind}".')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f'{name} has no valid "version": found {version!r}, expected {VERSIONS[kind]}.')
    if version > VERSIONS[kind]:
        raise ValueError(
            f"{name} has format version {version}, and this napari-multifractal reads up to version "
            f"{VERSIONS[kind]}. Upgrade it: pip install -U napari-multifractal"
        )


def write_document(path: Path, document: dict[str, Any], overwrite: bool) -> None:
    text = format_json(document) + "\n"
    check_limit(path.name, [len(text)], MAX_JSON_BYTES, "bytes of JSON", "It could not be opened again.")
    with atomic(path, overwrite) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def read_document(path: Path, kind: str, keys: list[str]) -> dict[str, Any]:
    """Read a file of any released version, and return its body as the current version would hold it."""
    try:
        check_limit(path.name, [path.stat().st_size], MAX_JSON_BYTES, "bytes of JSON")
        with path.open("rb") as file:  # a pipe declares no size
            document = parse_json(file.read(MAX_JSON_BYTES + 1), path.name)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    check_stamp(document, kind, path.name)
    body = {key: value for key, value in document.items() if key not in stamp(kind)}
    body = upgrade_document(kind, document["version"], body)
    if unknown := [key for key in body if key not in keys]:
        raise ValueError(f"{path.name} has the unknown key {unknown[0]!r}. Known keys: {', '.join(keys)}.")
    return body
