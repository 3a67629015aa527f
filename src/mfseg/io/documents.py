"""The version of every stored format, and JSON files that carry one."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from mfseg.io.atomic import atomic

VERSIONS = {"settings": 2, "classes": 2, "result": 1, "table": 1}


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
    with atomic(path, overwrite) as partial:
        partial.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"the key {repeated[0]!r} appears twice")
    return dict(pairs)


def read_document(path: Path, kind: str, keys: list[str]) -> dict[str, Any]:
    try:
        # Given bytes, json detects UTF-8, UTF-16 and byte-order marks itself.
        document = json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ValueError(f"{path.name} is not valid JSON: {error}.") from error
    check_stamp(document, kind, path.name)
    body = {key: value for key, value in document.items() if key not in stamp(kind)}
    if unknown := [key for key in body if key not in keys]:
        raise ValueError(f"{path.name} has the unknown key {unknown[0]!r}. Known keys: {', '.join(keys)}.")
    return body
