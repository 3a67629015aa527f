"""Results as rows, and rows as CSV files."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Sequence
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mfseg.io.atomic import atomic
from mfseg.io.documents.settings import settings_document
from mfseg.io.documents.versions import VERSIONS
from mfseg.io.names import printable
from mfseg.sampling.results import Result
from mfseg.settings import Settings, count_iterations

Row = dict[str, Any]

# A spreadsheet that splits at semicolons or tabs ignores our quotes, so a cell can begin after any of these.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])|^(?=[\t\r])')


@cache
def get_software_version() -> str:
    return version("napari-multifractal")


def tabulate_traces(result: Result) -> list[Row]:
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
    stamp["mfseg_version"] = get_software_version()
    stamp["table_version"] = VERSIONS["class table" if "class" in columns else "table"]
    # The byte-order mark makes Excel read UTF-8.
    with (
        atomic(path, overwrite) as partial,
        partial.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow([*map(_as_text, columns), *stamp])
        for row in rows:
            writer.writerow([*map(_as_text, map(row.get, columns)), *stamp.values()])


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula, or reading "nan" as text."""
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, str):
        return _defuse_formulas(value)
    return value


@lru_cache(maxsize=1024)  # names and units repeat in every row
def _defuse_formulas(text: str) -> str:
    return _FORMULA_START.sub(r"\g<0>'", printable(text, keep="\t\r\n"))
