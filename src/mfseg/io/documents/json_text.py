"""Read JSON from anywhere within our limits, check it against a type, and write it for people to edit."""

from __future__ import annotations

import json
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from mfseg.io.limits import MAX_JSON_BYTES, MAX_JSON_DEPTH, TooLarge, check_limit

Saved = TypeVar("Saved")
_get_adapter: Any = cache(TypeAdapter)


def read_json(path: Path) -> Any:
    try:
        check_limit(path.name, [path.stat().st_size], MAX_JSON_BYTES, "bytes of JSON")
        with path.open("rb") as file:
            contents = file.read(MAX_JSON_BYTES + 1)  # A pipe declares no size.
    except OSError as error:
        raise ValueError(f"Cannot read {path.name}: {error.strerror}.") from error
    return parse_json(contents, path.name)


def parse_json(text: bytes | str, name: str) -> Any:
    """Parse JSON, but refuse a key that appears twice, and nesting past our limit. `name` is for messages."""
    check_limit(name, [len(text)], MAX_JSON_BYTES, "bytes of JSON")
    too_deep = TooLarge(f"{name} nests its JSON deeper than the limit of {MAX_JSON_DEPTH} levels.")
    try:
        # Given bytes, json itself detects UTF-8, UTF-16 and byte-order marks.
        document = json.loads(text, object_pairs_hook=_make_object)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ValueError(f"{name} is not valid JSON: {error}.") from error
    if _is_too_deep(document):
        raise too_deep
    return document


def _make_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        repeated_key, _ = Counter(key for key, _ in pairs).most_common(1)[0]
        raise ValueError(f"the key {repeated_key!r} appears twice")
    return members


def _is_too_deep(document: Any) -> bool:
    """Walk down the containers one level at a time, and tell whether any is left below the limit."""
    containers = [[document]]
    for _ in range(MAX_JSON_DEPTH + 1):
        inner_containers = []
        for container in containers:
            values = container.values() if isinstance(container, dict) else container
            inner_containers += [value for value in values if type(value) in (dict, list)]
        containers = inner_containers
    return bool(containers)


def validate(value: Any, schema: type[Saved], name: str) -> Saved:
    """Return parsed JSON as the type `schema`, which pydantic checks. `name` is that of its file."""
    try:
        return _get_adapter(schema).validate_python(value)
    except ValidationError as error:
        raise ValueError(f"{name} is damaged ({describe_invalid(error)}).") from error


def describe_invalid(error: ValidationError) -> str:
    """Return the first fault that pydantic found, on one line: where it is, and what is wrong."""
    fault = error.errors()[0]
    location = ".".join(map(str, fault["loc"]))
    return f"{location}: {fault['msg']}"


def format_json(value: Any, indent: str = "") -> str:
    """Return indented JSON in which each list of plain values stays on one line."""
    inner_indent = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{json.dumps(str(key))}: {format_json(member, inner_indent)}" for key, member in value.items()]
        opening, closing = "{}"
    elif isinstance(value, list | tuple) and {dict, list, tuple} & set(map(type, value)):
        lines = [format_json(member, inner_indent) for member in value]
        opening, closing = "[]"
    else:
        return json.dumps(value)
    body = f",\n{inner_indent}".join(lines)
    return f"{opening}\n{inner_indent}{body}\n{indent}{closing}"
