"""Tables for people to read, in a report, a terminal or a window."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mfseg.io.documents.tables import DESCRIPTORS, Row, interval_text, length_text, number_text, range_text, share_text
from mfseg.sampling.legend import Legend

if TYPE_CHECKING:
    from mfseg.measure.groups import Comparison
    from mfseg.measure.points import PointCheck

_CLEAR_DIRECTION = 0.15


@dataclass(frozen=True)
class Cell:
    text: str
    colour: str = ""  # of a swatch before the text


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    lines: Sequence[Sequence[Cell]]

    @property
    def footnote(self) -> str:
        exponents = [at for at, heading in enumerate(self.headings) if heading.startswith("c1")]
        return DESCRIPTORS if any("*" in line[at].text for line in self.lines for at in exponents) else ""

    def texts(self) -> list[list[str]]:
        return [[cell.text.replace("\n", " ") for cell in line] for line in self.lines]


def class_tables(rows: Sequence[Row]) -> list[Table]:
    """The sizes and exponents of the classes, then what they look like."""
    return [by_class(rows, columns) for columns in (_measured, _described)] if rows else []


def exponent_table(rows: Sequence[Row]) -> Table:
    return by_class(rows, _exponents)


def object_table(rows: Sequence[Row]) -> Table:
    """For the rows of `Objects.classes`, with their names and units."""
    return by_class(rows, _objects)


def by_class(rows: Sequence[Row], columns: Callable[[Row], dict[str, str]]) -> Table:
    leading = {key: title for key, title in (("file", "File"), ("plane", "Index")) if any(row.get(key) for row in rows)}
    lines = [
        [
            *(Cell(str(row.get(key, ""))) for key in leading),
            Cell(row["name"] or f"Class {row['class']}", Legend((), [row["colour"] or "#808080"]).colours[0]),
            *map(Cell, columns(row).values()),
        ]
        for row in rows
    ]
    return Table([*leading.values(), "Class", *columns(rows[0])], lines)


def _extent(unit: str) -> str:
    return f"{'Area' if unit.endswith('²') else 'Volume'}, {unit}"


def _measured(row: Row) -> dict[str, str]:
    area, qualifier = number_text(row["area"], 4), ""
    if "area_low" in row:
        area += f"\n({number_text(row['area_low'], 4)} to {number_text(row['area_high'], 4)})"
        qualifier = " (sensitivity range)"
    return {f"Share{qualifier}": share_text(row, "\n"), _extent(row["area_unit"]) + qualifier: area, **_exponents(row)}


def _exponents(row: Row) -> dict[str, str]:
    return {
        "c1 (95%)": interval_text(row, "c1", "\n"),
        "c2 (95%)": interval_text(row, "c2", "\n"),
        "Range": range_text(row),
    }


def _described(row: Row) -> dict[str, str]:
    strength, grain, direction = row.get("direction_strength"), length_text(row, "grain_size"), ""
    if strength is not None:
        angle = f"{row['direction']:.0f}°" if strength >= _CLEAR_DIRECTION else "none"
        grain, direction = grain or "no typical size", f"{angle} ({strength:.2f})"
    return {
        "Mean level": _number(row.get("mean_level"), 4),
        "Contrast (SD)": _number(row.get("contrast")),
        "Grain size": grain,
        "Direction (strength)": direction,
    }


def _objects(row: Row) -> dict[str, str]:
    unit = row["length_unit"]
    return {
        "Objects": f"{row['count']:,}",
        _extent(row["area_unit"]): _number(row["object_area"], 4),
        f"Mean diameter, {unit}": _number(row["mean_diameter"]),
        "Elongation": _number(row["mean_elongation"]),
        f"Spacing, {unit}": _number(row["mean_neighbour_distance"]),
        f"Intercept, {unit}": _number(row["mean_intercept"]),
    }


def _number(value: float | None, digits: int = 3) -> str:
    return "" if value is None or not math.isfinite(value) else number_text(value, digits)


def _span(low: float, high: float, digits: int = 3) -> str:
    return f"{_number(low, digits)} to {_number(high, digits)}" if math.isfinite(low) else ""


def group_tables(comparison: Comparison) -> list[Table]:
    """The groups, then their differences."""
    groups = [
        [one.group, str(one.n), _number(one.mean, 4), _number(one.sd), _span(one.low, one.high, 4)]
        for one in comparison.groups.itertuples()
    ]
    differences = [
        [f"{one.second} − {one.first}", _number(one.difference), _span(one.low, one.high), _number(one.p, 2)]
        for one in comparison.differences.itertuples()
    ]
    headings = (
        ["Group", f"{comparison.unit.capitalize()}s", "Mean", "SD", "95% interval"],
        ["Groups", "Difference", "95% interval", "p"],
    )
    return [
        Table(titles, [list(map(Cell, line)) for line in lines])
        for titles, lines in zip(headings, (groups, differences), strict=True)
    ]


def check_table(check: PointCheck, legend: Legend, pixel_area: float, unit: str) -> Table:
    """The areas and Dice that a spot check gives. `unit` is that of `pixel_area`."""
    lines = []
    for at, (name, colour) in enumerate(zip(legend.names, legend.colours, strict=True)):
        low, high = check.share_interval[at]
        texts = (
            f"{check.labelled_share[at]:.1%}",
            f"{check.share[at]:.1%} ({low:.1%} to {high:.1%})",
            f"{_number(check.area[at] * pixel_area)} ({_span(*check.area_interval[at] * pixel_area)})",
            "{:.2f} ({:.2f} to {:.2f})".format(check.dice[at], *check.dice_interval[at]),
        )
        lines.append([Cell(name, colour), *map(Cell, texts)])
    return Table(["Class", "Labelled share", "Checked share (95%)", f"{_extent(unit)} (95%)", "Dice (95%)"], lines)
