"""Numbers as text for people."""

from __future__ import annotations

import re

from mfseg.io.documents.tables import Row
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate

DESCRIPTORS = "* No scaling law holds, so this is only a descriptor: a slope over the stated range."


def list_named_notes(estimate: Estimate, legend: Legend) -> list[str]:
    """Return an estimate's notes, with each class called by its name."""
    names = {f"Class {label}": name for label, name in enumerate(legend.names, 1)}
    return [re.sub(r"^Class \d+", lambda match: names.get(match[0], match[0]), note) for note in estimate.notes]


def format_exponent(row: Row, name: str, separator: str = " ") -> str:
    """c1 or c2 with its interval, for people. A descriptor has an asterisk, which `DESCRIPTORS` explains."""
    if not (row["scaling_holds"] or is_descriptive(row)):
        return "not measured" if row.get("pixels", 1) else "empty"
    digits = 2 if name == "c1" else 3
    if not row["scaling_holds"]:
        return f"{row[name]:.{digits}f}*"
    mean, low, high = (f"{row[name + suffix]:.{digits}f}" for suffix in ("", "_low", "_high"))
    return f"{mean}{separator}({low}, {high})"


def is_descriptive(row: Row) -> bool:
    """Whether c1 and c2 were measured, but are only slopes over the row's range."""
    return not row["scaling_holds"] and "no-scaling-law" in (row.get("notices") or "").split()


def format_range(row: Row) -> str:
    """The sizes of detail that c1 and c2 were fitted over."""
    return format_length(row, "scaling_from", "scaling_to") if row["scaling_holds"] or is_descriptive(row) else ""


def format_number(value: float, digits: int) -> str:
    """Without an exponent, unless it is tiny."""
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def share_text(row: Row, separator: str = " ") -> str:
    interval = f"{separator}({row['share_low']:.1%}, {row['share_high']:.1%})" if "share_low" in row else ""
    return f"{row['share']:.1%}{interval}"


def format_length(row: Row, *columns: str) -> str:
    """A length, or a range given two columns, in pixels and in the image's unit; empty if it was not measured."""
    if any(row.get(column) is None for column in columns):
        return ""
    pixels, lengths = ("–".join(format_number(row[column + end], 3) for column in columns) for end in ("_pixels", ""))
    unit = row["length_unit"]
    return f"{pixels} px" if unit in ("pixel", "voxel") else f"{pixels} px ({lengths} {unit})"
