"""Everything that is known of the formats that earlier releases wrote.

The rest of the code reads only the current version of each format. tests/io/released has a file of each earlier one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Document = dict[str, Any]


def upgrade_document(kind: str, version: int, body: Document) -> Document:
    """Return the body of a JSON document as the current version of its format would hold it."""
    for (step_kind, last_version), upgrade in _UPGRADES.items():
        if step_kind == kind and version <= last_version:
            body = upgrade(body)
    return body


def _upgrade_settings_1(body: Document) -> Document:
    """Version 1 could not find scales by itself, so a file that names none means the first three."""
    return {"scales": (1, 3), **body}


def _upgrade_settings_3(body: Document) -> Document:
    """Up to version 3, scribbles always gave regions. Such settings go on giving the labels that they gave."""
    return {"detail": "regions", **body}


def _upgrade_classes_2(body: Document) -> Document:
    """Taught classes of version 2 held a texture classifier alone, under "arrays"."""
    settings = body.get("settings")
    arrays = body.get("arrays")
    if not isinstance(settings, dict) or settings.get("model") != "taught" or not isinstance(arrays, dict):
        return body
    classifier = {**arrays, "weights": [1, 0, 0], "refits": 0, "lacked_weights": 0}
    return {**body, "arrays": {}, "classifier": classifier}


def _upgrade_classes_3(body: Document) -> Document:
    """Version 3 kept the settings that would fit its one taught image again. Only the division is still wanted."""
    origin = body.get("origin")
    if not isinstance(origin, dict) or not isinstance(origin.get("fit"), dict):
        return body
    return {**body, "origin": {**origin, "division": origin["fit"].get("division", "best")}}


# Each step applies to files of its kind up to its version, and the steps run in this order.
_UPGRADES: dict[tuple[str, int], Callable[[Document], Document]] = {
    ("settings", 1): _upgrade_settings_1,
    ("settings", 3): _upgrade_settings_3,
    ("classes", 2): _upgrade_classes_2,
    ("classes", 3): _upgrade_classes_3,
}
