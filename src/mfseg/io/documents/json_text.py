"""JSON from anywhere, within limits, in time that grows as its size does."""

from __future__ import annotations

import json
from collections import Counter
from typing import Any

from mfseg.io.limits import MAX_JSON_BYTES, MAX_JSON_DEPTH, TooLarge, check_limit


def parse_json(text: bytes | str, name: str) -> Any:
    check_limit(name, [len(text)], MAX_JSON_BYTES, "bytes of JSON")
    too_deep = TooLarge(f"{name} nests its JSON deeper than the limit of {MAX_JSON_DEPTH} levels.")
    try:
        # Given bytes, json detects UTF-8, UTF-16 and byte-order marks itself.
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ValueError(f"{name} is not valid JSON: {error}.") from error
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_JSON_DEPTH):
        members = (one.values() if isinstance(one, dict) else one for one in level)
        level = [inner for values in members for inner in values if type(inner) in (dict, list)]
    if level:
        raise too_deep
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} appears twice")
    return members


def format_json(value: Any, indent: str = "") -> str:
    """Indented for people to edit, with each list of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(str(key))}: {format_json(one, inner)}" for key, one in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and not {dict, list, tuple}.isdisjoint(map(type, value)):
        return "[\n" + ",\n".join(inner + format_json(one, inner) for one in value) + f"\n{indent}]"
    return json.dumps(value)
