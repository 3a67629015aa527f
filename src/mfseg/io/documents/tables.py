"""Write rows as CSV files that spreadsheets open safely."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mfseg.io.atomic import write_atomically
from mfseg.io.documents.versions import VERSIONS
from mfseg.io.names import escape_controls
from mfseg.sampling.results import Result
from mfseg.settings import Settings, count_iterations

Row = dict[str, Any]

# A spreadsheet that splits at semicolons or tabs ignores our quotes, so a cell can begin after any of these.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])|^(?=[\t\r])')


@cache
def get_software_version() -> str:
    return version("napari-multifractal")


def tabulate_traces(result: Result) -> list[Row]:
    """Return a row for each iteration of each chain, with its draws of c2 and of the granularities β."""
    _, burn_in = count_iterations(result.settings)
    beta_columns = ["beta_scale", *(f"beta_{size}px" for size in result.scale_labels)]
    rows = []
    for chain, c2_trace in enumerate(result.c2_trace):
        for iteration, c2_draws in enumerate(c2_trace):
            row: Row = {"chain": chain + 1, "iteration": iteration + 1, "burn_in": iteration < burn_in}
            for label, c2 in enumerate(c2_draws.tolist(), 1):
                row[f"c2_class_{label}"] = c2
            row.update(zip(beta_columns, result.granularity_trace[chain, iteration].tolist(), strict=True))
            rows.append(row)
    return rows


def write_table(path: Path, rows: Sequence[Row], settings: Settings | None, overwrite: bool) -> None:
    """Write a CSV file. Every row ends with any settings, the software's version and the format's version."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    stamp: Row = {}
    if settings:
        stamp["settings"] = json.dumps(asdict(settings))
    stamp["mfseg_version"] = get_software_version()
    stamp["table_version"] = VERSIONS["class table" if "class" in columns else "table"]
    with (
        write_atomically(path, overwrite) as hidden,
        # The byte-order mark makes Excel read UTF-8.
        hidden.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow([*map(_make_cell, columns), *stamp])
        for row in rows:
            cells = map(_make_cell, map(row.get, columns))
            writer.writerow([*cells, *stamp.values()])


def _make_cell(value: Any) -> Any:
    """Leave NaN empty, and put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, str):
        return _defuse_formulas(value)
    return value


@lru_cache(maxsize=1024)  # Names and units repeat in every row.
def _defuse_formulas(text: str) -> str:
    return _FORMULA_START.sub(r"\g<0>'", escape_controls(text, keep="\t\r\n"))
