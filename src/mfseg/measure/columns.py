"""What the columns of our tables hold: which of them are measures, and in what unit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

_NOT_MEASURES = {"class", "object", "plane", "band", "table_version", "p", "integration"}
_LENGTH_WORDS = (  # a column whose name has one of these holds lengths
    "d10",
    "d50",
    "d90",
    "diameter",
    "distance",
    "feret",
    "grain_size",
    "hausdorff",
    "intercept",
    "length",
    "perimeter",
    "scaling_from",
    "scaling_to",
    "width",
)


def list_measures(table: pd.DataFrame) -> list[str]:
    """Return the columns that hold measured numbers, which can be compared or plotted."""
    numbers = table.select_dtypes("number")
    return [column for column in numbers if column not in _NOT_MEASURES and numbers[column].notna().any()]


def is_direction(measure: str) -> bool:
    """Return whether a column holds angles from 0° to 180°, of which the two ends are the same direction."""
    return "orientation" in measure or measure == "direction"


def find_unit(row: Mapping[str, Any], measure: str) -> str:
    """Return the unit of one cell of a row, or "" if it has none."""
    area_unit = str(row.get("area_unit", ""))
    if measure.endswith("_pixels"):
        return "pixel"
    if is_direction(measure) or measure == "tilt":
        return "degrees"
    if measure == "density" and area_unit:
        return f"per {area_unit}"
    if "area" in measure.split("_"):
        return area_unit
    if any(word in measure for word in _LENGTH_WORDS):
        return str(row.get("length_unit", ""))
    return ""


def find_column_unit(table: pd.DataFrame, measure: str) -> str:
    """Return the unit of a whole column, or "" if it has none. Refuse a column that is in several units."""
    unit_columns = [column for column in ("area_unit", "length_unit") if column in table]
    measured_rows = table.loc[table[measure].notna(), unit_columns]
    distinct_rows = measured_rows.dropna().drop_duplicates().to_dict("records")
    units = list(dict.fromkeys(find_unit(row, measure) for row in distinct_rows or [{}]))
    if len(units) > 1:
        raise ValueError(
            f"{measure} is in {units[0]} for some images and in {units[1]} for others. Give every image a pixel size, "
            "so that all can be measured in one unit."
        )
    return units[0]
