"""Results as rows, and rows as CSV files."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mfseg.io.atomic import atomic
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.versions import VERSIONS
from mfseg.io.names import printable
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Estimate, Result
from mfseg.settings import Settings, count_iterations

Row = dict[str, Any]

DESCRIPTORS = "* No scaling law holds, so this is only a descriptor: a slope over the stated range."
# A spreadsheet that splits at semicolons or tabs ignores our quotes, so a cell can begin after any of these.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])|^(?=[\t\r])')


@cache
def software_version() -> str:
    return version("napari-multifractal")


def named_notes(estimate: Estimate, legend: Legend) -> list[str]:
    """Return an estimate's notes, with each class called by its name."""
    names = {f"Class {label}": name for label, name in enumerate(legend.names, 1)}
    return [re.sub(r"^Class \d+", lambda match: names.get(match[0], match[0]), note) for note in estimate.notes]


def interval_text(row: Row, name: str, separator: str = " ") -> str:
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


def range_text(row: Row) -> str:
    """The sizes of detail that c1 and c2 were fitted over."""
    return length_text(row, "scaling_from", "scaling_to") if row["scaling_holds"] or is_descriptive(row) else ""


def number_text(value: float, digits: int) -> str:
    """Without an exponent, unless it is tiny."""
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def share_text(row: Row, separator: str = " ") -> str:
    interval = f"{separator}({row['share_low']:.1%}, {row['share_high']:.1%})" if "share_low" in row else ""
    return f"{row['share']:.1%}{interval}"


def length_text(row: Row, *columns: str) -> str:
    """A length, or a range given two columns, in pixels and in the image's unit; empty if it was not measured."""
    if any(row.get(column) is None for column in columns):
        return ""
    pixels, lengths = ("–".join(number_text(row[column + end], 3) for column in columns) for end in ("_pixels", ""))
    unit = row["length_unit"]
    return f"{pixels} px" if unit in ("pixel", "voxel") else f"{pixels} px ({lengths} {unit})"


def trace_rows(result: Result) -> list[Row]:
    betas = ["beta_scale", *(f"beta_{size}px" for size in result.scale_labels)]
    return [
        {
            "chain": chain + 1,
            "iteration": index + 1,
            "burn_in": index < count_iterations(result.settings)[1],
            **{f"c2_class_{number}": float(value) for number, value in enumerate(draws, 1)},
            **dict(zip(betas, result.granularity_trace[chain, index].tolist(), strict=True)),
        }
        for chain, trace in enumerate(result.c2_trace)
        for index, draws in enumerate(trace)
    ]


def write_table(path: Path, rows: Sequence[Row], settings: Settings | None, overwrite: bool) -> None:
    """Write a CSV file. Every row ends with the software's and the format's version, after any settings."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    stamp: Row = {"settings": json.dumps(settings_document(settings))} if settings else {}
    stamp["mfseg_version"] = software_version()
    stamp["table_version"] = VERSIONS["class table" if "class" in columns else "table"]
    # The byte-order mark makes Excel read UTF-8.
    with (
        atomic(path, overwrite) as partial,
        partial.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow([*map(_as_text, columns), *stamp])
        writer.writerows([*(_as_text(row.get(column)) for column in columns), *stamp.values()] for row in rows)


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula, or reading "nan" as text."""
    if isinstance(value, float) and math.isnan(value):
        return None
    return _FORMULA_START.sub(r"\g<0>'", printable(value, keep="\t\r\n")) if isinstance(value, str) else value
