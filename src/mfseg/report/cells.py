"""Numbers as text for people, as they stand in the cells of a table."""

from __future__ import annotations

import math
import re

from mfseg.io.documents.tables import Row
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate

DESCRIPTORS = "* No scaling law was shown to hold, so this is only a descriptor: a slope over the stated range."
_DECIMALS = {"c1": 2, "c2": 3}


def format_number(value: float | None, digits: int = 3) -> str:
    """Return a number with at least this many significant digits, or "" if it is missing or infinite."""
    if value is None or not math.isfinite(value):
        return ""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def format_interval(low: float, high: float, digits: int = 3) -> str:
    """Return text such as "1.2 to 3.4", or "" if there is no interval."""
    if not math.isfinite(low):
        return ""
    return f"{format_number(low, digits)} to {format_number(high, digits)}"


def format_exponent(row: Row, name: str, separator: str = " ") -> str:
    """Return a class's "c1" or "c2" with its interval. A descriptor has an asterisk, which `DESCRIPTORS` explains."""
    decimals = _DECIMALS[name]
    if row["scaling_holds"]:
        low = row[f"{name}_low"]
        high = row[f"{name}_high"]
        return f"{row[name]:.{decimals}f}{separator}({low:.{decimals}f}, {high:.{decimals}f})"
    if _has_descriptors(row):
        return f"{row[name]:.{decimals}f}*"
    if row.get("pixels") == 0:
        return "empty"
    return "not measured"


def format_range(row: Row) -> str:
    """Return the sizes of detail over which a class's c1 and c2 were fitted."""
    if row["scaling_holds"] or _has_descriptors(row):
        return format_length(row, "scaling_from", "scaling_to")
    return ""


def format_length(row: Row, *columns: str) -> str:
    """Return the length in one column, or the range between two, both in pixels and in the image's unit."""
    if any(row.get(column) is None for column in columns):
        return ""
    in_pixels = "–".join(format_number(row[f"{column}_pixels"]) for column in columns)
    unit = row["length_unit"]
    if unit in ("pixel", "voxel"):
        return f"{in_pixels} px"
    in_unit = "–".join(format_number(row[column]) for column in columns)
    return f"{in_pixels} px ({in_unit} {unit})"


def list_named_notes(estimate: Estimate, legend: Legend) -> list[str]:
    """Return an estimate's notes, with each class called by its name."""
    names = {f"Class {label}": name for label, name in enumerate(legend.names, 1)}

    def find_name(match: re.Match[str]) -> str:
        return names.get(match[0], match[0])

    return [re.sub(r"^Class \d+", find_name, note) for note in estimate.notes]


def _has_descriptors(row: Row) -> bool:
    """Return whether a class's c1 and c2 were measured, but are only slopes over its range."""
    codes = (row.get("notices") or "").split()
    return not row["scaling_holds"] and "no-scaling-law" in codes
