"""Tables for people to read, in a report, a terminal or a window."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import TYPE_CHECKING

from mfseg.io.documents.tables import Row
from mfseg.report.cells import DESCRIPTORS, format_exponent, format_length, format_number, format_range, share_text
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


def make_class_tables(rows: Sequence[Row]) -> list[Table]:
    """The sizes and exponents of the classes, then what they look like."""
    return [by_class(rows, columns) for columns in (_measured, _described)] if rows else []


def make_exponent_table(rows: Sequence[Row]) -> Table:
    return by_class(rows, _exponents)


def make_object_table(rows: Sequence[Row]) -> Table:
    """For the rows of `Objects.classes`, with their names and units."""
    table = by_class(rows, _objects)
    filled = [column for column in range(len(table.headings)) if any(line[column].text for line in table.lines)]
    return Table(
        [table.headings[column] for column in filled], [[line[column] for column in filled] for line in table.lines]
    )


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
    area, qualifier = format_number(row["area"], 4), ""
    if "area_low" in row:
        area += f"\n({format_number(row['area_low'], 4)} to {format_number(row['area_high'], 4)})"
        qualifier = " (sensitivity range)"
    return {f"Share{qualifier}": share_text(row, "\n"), _extent(row["area_unit"]) + qualifier: area, **_exponents(row)}


def _exponents(row: Row) -> dict[str, str]:
    return {
        "c1 (95%)": format_exponent(row, "c1", "\n"),
        "c2 (95%)": format_exponent(row, "c2", "\n"),
        "Range": format_range(row),
    }


def _described(row: Row) -> dict[str, str]:
    strength, grain, direction = row.get("direction_strength"), format_length(row, "grain_size"), ""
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
        f"D10, D50, D90, {unit}": ", ".join(filter(None, (_number(row[name]) for name in ("d10", "d50", "d90")))),
        "Elongation": _number(row["mean_elongation"]),
        f"Skeleton length, {unit}": _number(row.get("skeleton_length"), 4),
        f"Mean width, {unit}": _number(row.get("mean_width")),
    }


def _number(value: float | None, digits: int = 3) -> str:
    return "" if value is None or not math.isfinite(value) else format_number(value, digits)


def _span(low: float, high: float, digits: int = 3) -> str:
    return f"{_number(low, digits)} to {_number(high, digits)}" if math.isfinite(low) else ""


def make_group_tables(comparison: Comparison) -> list[Table]:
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


def make_check_table(check: PointCheck, legend: Legend, unit: str) -> Table:
    """Return the areas and Dice that a spot check gives. `unit` is that of its areas."""
    lines = []
    for at, (name, colour) in enumerate(zip(legend.names, legend.colours, strict=True)):
        low, high = check.share_interval[at]
        texts = (
            f"{check.labelled_share[at]:.1%}",
            f"{check.share[at]:.1%} ({low:.1%} to {high:.1%})",
            f"{_number(check.area[at])} ({_span(*check.area_interval[at])})",
            "{:.2f} ({:.2f} to {:.2f})".format(check.dice[at], *check.dice_interval[at]),
        )
        lines.append([Cell(name, colour), *map(Cell, texts)])
    return Table(["Class", "Labelled share", "Checked share (95%)", f"{_extent(unit)} (95%)", "Dice (95%)"], lines)


def make_score_table(rows: Sequence[Row], key: str = "file") -> Table:
    """Return a line for each file, or each other `key`, from the rows that `score_rows` gives."""
    lines = []
    for name, own_rows in _group_by(rows, key).items():
        first = own_rows[0]
        texts = [name, f"{first['error']:.2%}", "", "", "", "nothing: the truth is empty"]
        headline = _headline_rows(own_rows)
        if headline:
            dice, iou, distance = (fmean(row[column] for row in headline) for column in ("dice", "iou", "hausdorff95"))
            by_class = "  ".join(f"{row['true_class']}: {row['dice']:.3f}" for row in own_rows)
            subject = "mean" if len(headline) == len(own_rows) else "the object"
            texts[2:] = (
                f"{dice:.3f}",
                f"{iou:.3f}",
                f"{format_number(distance, 3)} {first['length_unit']}",
                f"{subject} ({by_class})",
            )
        texts.append("not scored" if first["unlabelled"] == "ignore" else "background")
        lines.append([Cell(text) for text in texts])
    return Table([key.capitalize(), "Error", "Dice", "IoU", "Hausdorff 95%", "Dice of", "Truth 0 is"], lines)


def summarise_scores(rows: Sequence[Row]) -> list[str]:
    """Return sentences on the mean over several files, and on any pixels that were not scored."""
    by_file = list(_group_by(rows, "file").values())
    sentences = []
    if len(by_file) > 1:
        text = f"Mean of {len(by_file)} files: error {fmean(own[0]['error'] for own in by_file):.2%}"
        headlines = list(filter(None, map(_headline_rows, by_file)))
        for title, column in (("Dice", "dice"), ("IoU", "iou")) if headlines else ():
            text += f", {title} {fmean(fmean(row[column] for row in headline) for headline in headlines):.3f}"
        sentences.append(text + (". Empty truths count only in the error." if len(headlines) < len(by_file) else "."))
    n_left_out = sum(own[0]["pixels_left_out"] for own in by_file)
    if n_left_out:
        sentences.append(
            f"{n_left_out:,} pixels of the truth have label 0, as they were not analysed, and were not scored."
        )
    return sentences


def _headline_rows(rows: Sequence[Row]) -> Sequence[Row]:
    """Return the row of the object if the truth is one on a background of 0, none if it is empty, or else all."""
    values = [row["true_class"] for row in rows]
    return rows[1:] if values[0] == 0 and len(values) <= 2 else rows


def _group_by(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups
