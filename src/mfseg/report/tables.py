"""Tables for people to read, in a report, a terminal or a window."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import TYPE_CHECKING

from mfseg.io.documents.tables import Row
from mfseg.notices import format_count
from mfseg.report.cells import DESCRIPTORS, format_exponent, format_interval, format_length, format_number, format_range
from mfseg.sampling.legend import Legend

if TYPE_CHECKING:
    from mfseg.measure.groups import Comparison
    from mfseg.measure.point_checks import PointCheck

_CLEAR_DIRECTION = 0.15  # the least `direction_strength` at which the angle is shown
_NO_COLOUR = "#808080"

Line = dict[str, str]
"""One line of a table: the text under each heading."""


@dataclass(frozen=True)
class Cell:
    """The text of one cell, and the colour of any swatch before it."""

    text: str
    colour: str = ""


@dataclass(frozen=True)
class Table:
    """Headings, and lines that have a cell under each."""

    headings: Sequence[str]
    lines: Sequence[Sequence[Cell]]

    @property
    def footnote(self) -> str:
        """The sentence that explains the asterisk of a descriptor, or "" if the table has none."""
        columns = [column for column, heading in enumerate(self.headings) if heading.startswith("c1")]
        if any("*" in line[column].text for line in self.lines for column in columns):
            return DESCRIPTORS
        return ""

    def texts(self) -> list[list[str]]:
        """Return the text of each cell, on one line."""
        return [[cell.text.replace("\n", " ") for cell in line] for line in self.lines]

    def shorten(self, n_lines: int) -> Table:
        """Return the table with only its first lines."""
        return Table(self.headings, self.lines[:n_lines])


def _make_table(lines: Sequence[Line], legend: Legend | None = None) -> Table:
    """Turn lines of text into a table. With a legend, each line begins with its class."""
    headings = list(lines[0])
    cells = [[Cell(text) for text in line.values()] for line in lines]
    if legend is None:
        return Table(headings, cells)
    for line_cells, name, colour in zip(cells, legend.names, legend.colours, strict=True):
        line_cells.insert(0, Cell(name, colour))
    return Table(["Class", *headings], cells)


# Tables with a line for each class


def make_class_tables(rows: Sequence[Row]) -> list[Table]:
    """Return a table of the sizes and exponents of the classes, and one of what they look like."""
    if not rows:
        return []
    return [_make_class_table(rows, _format_size_and_exponents), _make_class_table(rows, _format_texture)]


def make_exponent_table(rows: Sequence[Row]) -> Table:
    """Return a table of the c1 and c2 of each class."""
    return _make_class_table(rows, _format_exponents)


def make_spectrum_table(rows: Sequence[Row]) -> Table:
    """Return a table of the rows that `tabulate_spectrum` gives."""
    return _make_class_table(rows, _format_spectrum)


def make_object_table(rows: Sequence[Row]) -> Table:
    """Return a table of the rows of `ObjectTables.classes`, without the columns that are empty throughout."""
    table = _make_class_table(rows, _format_objects)
    filled = [column for column in range(len(table.headings)) if any(line[column].text for line in table.lines)]
    headings = [table.headings[column] for column in filled]
    lines = [[line[column] for column in filled] for line in table.lines]
    return Table(headings, lines)


def _make_class_table(rows: Sequence[Row], format_row: Callable[[Row], Line]) -> Table:
    """Return a line for each row: its file and its plane if any row has one, its class, and then its numbers."""
    place_headings = {}
    if any(row.get("file") for row in rows):
        place_headings["file"] = "File"
    if any(row.get("plane") for row in rows):
        is_volume = rows[0].get("area_unit", "").endswith(("³", "voxel"))
        place_headings["plane"] = "Index" if is_volume else "Plane"

    lines = []
    for row in rows:
        place = [Cell(str(row.get(column, ""))) for column in place_headings]
        name = row["name"] or f"Class {row['class']}"
        colour = check_colour(row["colour"] or _NO_COLOUR)
        numbers = [Cell(text) for text in format_row(row).values()]
        lines.append([*place, Cell(name, colour), *numbers])
    return Table([*place_headings.values(), "Class", *format_row(rows[0])], lines)


def check_colour(colour: str) -> str:
    """Refuse anything but "#rrggbb". A colour comes from a file, and goes into the style of a page."""
    return Legend(colours=[colour]).colours[0]


def _name_size(area_unit: str) -> str:
    """Return the heading of a column of areas or volumes."""
    if area_unit.endswith("²"):
        return f"Area, {area_unit}"
    return f"Volume, {area_unit}"


def _format_size_and_exponents(row: Row) -> Line:
    return {
        "Share": f"{row['share']:.1%}",
        _name_size(row["area_unit"]): format_number(row["area"], 4),
        **_format_exponents(row),
    }


def _format_exponents(row: Row) -> Line:
    return {
        "c1 (95%)": format_exponent(row, "c1", "\n"),
        "c2 (95%)": format_exponent(row, "c2", "\n"),
        "Range": format_range(row),
    }


def _format_spectrum(row: Row) -> Line:
    return {
        "c1 (95%)": format_exponent(row, "c1", "\n"),
        "c2 (95%)": format_exponent(row, "c2", "\n"),
        "c3": "" if row["c3"] is None else f"{row['c3']:.3f}",
        "hmin": "" if row["hmin"] is None else f"{row['hmin']:.2f}",
        "Range": format_range(row),
        "Verdict": row.get("verdict", ""),
    }


def _format_texture(row: Row) -> Line:
    grain_size = format_length(row, "grain_size")
    direction = ""
    strength = row.get("direction_strength")
    if strength is not None:  # the texture was measured
        grain_size = grain_size or "no typical size"
        angle = f"{row['direction']:.0f}°" if strength >= _CLEAR_DIRECTION else "none"
        direction = f"{angle} ({strength:.2f})"
    return {
        "Mean level": format_number(row.get("mean_level"), 4),
        "Contrast (SD)": format_number(row.get("contrast")),
        "Grain size": grain_size,
        "Direction (strength)": direction,
    }


def _format_objects(row: Row) -> Line:
    unit = row["length_unit"]
    percentiles = [format_number(row[column]) for column in ("d10", "d50", "d90")]
    return {
        "Objects": f"{row['count']:,}",
        _name_size(row["area_unit"]): format_number(row["object_area"], 4),
        f"Mean diameter, {unit}": format_number(row["mean_diameter"]),
        f"D10, D50, D90, {unit}": ", ".join(text for text in percentiles if text),
        "Elongation": format_number(row["mean_elongation"]),
        f"Skeleton length, {unit}": format_number(row.get("skeleton_length"), 4),
        f"Mean width, {unit}": format_number(row.get("mean_width")),
    }


# Groups and spot checks


def make_group_tables(comparison: Comparison) -> list[Table]:
    """Return a table of the groups, and one of the difference between each two."""
    groups = [
        {
            "Group": group.group,
            f"{comparison.unit.capitalize()}s": str(group.n),
            "Mean": format_number(group.mean, 4),
            "SD": format_number(group.sd),
            "95% interval": format_interval(group.low, group.high, 4),
        }
        for group in comparison.groups.itertuples()
    ]
    differences = [
        {
            "Groups": f"{pair.second} − {pair.first}",
            "Difference": format_number(pair.difference),
            "95% interval": format_interval(pair.low, pair.high),
            "p": format_number(pair.p, 2),
        }
        for pair in comparison.differences.itertuples()
    ]
    return [_make_table(groups), _make_table(differences)]


def make_check_table(check: PointCheck, legend: Legend, area_unit: str) -> Table:
    """Return the share, area and Dice that a spot check gives for each class."""
    lines = []
    for position in range(len(legend.names)):
        share_low, share_high = check.share_interval[position]
        dice_low, dice_high = check.dice_interval[position]
        area = format_number(check.area[position])
        area_interval = format_interval(*check.area_interval[position])
        lines.append(
            {
                "Labelled share": f"{check.labelled_share[position]:.1%}",
                "Checked share (95%)": f"{check.share[position]:.1%} ({share_low:.1%} to {share_high:.1%})",
                f"{_name_size(area_unit)} (95%)": f"{area} ({area_interval})",
                "Dice (95%)": f"{check.dice[position]:.2f} ({dice_low:.2f} to {dice_high:.2f})",
            }
        )
    return _make_table(lines, legend)


# Scores against a truth


def make_score_table(rows: Sequence[Row], column: str = "file") -> Table:
    """Return a line for each file, or for each value of another column, from the rows of `tabulate_score`."""
    lines = []
    for name, class_rows in _group_rows(rows, column).items():
        lines.append({column.capitalize(): name, **_format_score(class_rows)})
    return _make_table(lines)


def _format_score(class_rows: Sequence[Row]) -> Line:
    """Sum up the rows of one file, of which there is one for each true class."""
    first_row = class_rows[0]
    line = {
        "Error": f"{first_row['error']:.2%}",
        "Dice": "",
        "IoU": "",
        "Hausdorff 95%": "",
        "Dice of": "nothing: the truth is empty",
        "Truth 0 is": "not scored" if first_row["unlabelled"] == "ignore" else "background",
    }
    headline_rows = _select_headline_rows(class_rows)
    if not headline_rows:
        return line

    line["Dice"] = f"{_average(headline_rows, 'dice'):.3f}"
    line["IoU"] = f"{_average(headline_rows, 'iou'):.3f}"
    distance = format_number(_average(headline_rows, "hausdorff95"))
    line["Hausdorff 95%"] = f"{distance} {first_row['length_unit']}" if distance else "a class was missed"
    subject = "mean" if len(headline_rows) == len(class_rows) else "the object"
    each_class = "  ".join(f"{row['true_class']}: {row['dice']:.3f}" for row in class_rows)
    line["Dice of"] = f"{subject} ({each_class})"
    return line


def summarise_scores(rows: Sequence[Row]) -> list[str]:
    """Return sentences on the mean over several files, and on any pixels that were not scored."""
    files = list(_group_rows(rows, "file").values())
    sentences = []
    if len(files) > 1:
        sentences.append(_describe_mean_score(files))
    n_left_out = sum(class_rows[0]["pixels_left_out"] for class_rows in files)
    if n_left_out:
        pixels = format_count(n_left_out, "pixel of the truth was", "pixels of the truth were")
        sentences.append(f"{pixels} not scored, because the labels are 0 (not analysed) there.")
    return sentences


def _describe_mean_score(files: Sequence[Sequence[Row]]) -> str:
    error = fmean(class_rows[0]["error"] for class_rows in files)
    text = f"Mean of {len(files)} files: error {error:.2%}"
    headlines = [rows for rows in map(_select_headline_rows, files) if rows]
    if headlines:
        dice = fmean(_average(rows, "dice") for rows in headlines)
        iou = fmean(_average(rows, "iou") for rows in headlines)
        text += f", Dice {dice:.3f}, IoU {iou:.3f}"
    if len(headlines) < len(files):
        return f"{text}. Empty truths count only in the error."
    return f"{text}."


def _select_headline_rows(class_rows: Sequence[Row]) -> Sequence[Row]:
    """Return the rows that a file's scores are averaged over.

    These are all its rows, unless the truth is one object on a background of 0, or that background alone.
    """
    if class_rows[0]["true_class"] == 0 and len(class_rows) <= 2:
        return class_rows[1:]
    return class_rows


def _average(rows: Sequence[Row], column: str) -> float:
    return fmean(row[column] for row in rows)


def _group_rows(rows: Sequence[Row], column: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return groups
