"""The parts of a report's overview: groups, a spot check, scores, objects and spectra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from mfseg.api.objects import ObjectTables
from mfseg.api.spot_checks import SpotCheck
from mfseg.io.documents.tables import Row
from mfseg.measure.columns import find_column_unit, list_measures
from mfseg.measure.groups import Comparison
from mfseg.measure.point_checks import PointCheck
from mfseg.report import methods, tables
from mfseg.report.charts import Chart, plot_groups, plot_histograms
from mfseg.report.page import Finding

_MOST_LINES = 600  # of a table in a report


def present_groups(comparison: Comparison) -> Finding:
    """Return the plot, the tables and the test of a comparison of groups."""
    caption = f"Each dot is one {comparison.unit}; each bar is a group's mean with its 95% interval."
    return Finding(
        "Groups",
        sentences=[caption, str(comparison), *map(str, comparison.notices)],
        tables=tables.make_group_tables(comparison),
        chart=plot_groups(comparison).inline(),
    )


def present_spot_check(check: SpotCheck, outcome: PointCheck) -> Finding:
    """Return the areas and the accuracy that the answers of a spot check give."""
    return Finding(
        "Spot check",
        sentences=[str(outcome), *map(str, outcome.notices), methods.SPOT_CHECK],
        tables=[tables.make_check_table(outcome, check.legend, check.area_unit)],
    )


def present_scores(rows: Sequence[Row]) -> Finding:
    """Return the scores of each image against its truth, and their mean."""
    return _present_table("Scores against the truth", tables.make_score_table(rows), tables.summarise_scores(rows))


def present_objects(measured: ObjectTables) -> Finding:
    """Return the counts and sizes of each image's objects, and a histogram of all their diameters."""
    method = methods.describe_objects(measured.options, measured.classes[0]["area_unit"])
    finding = _present_table("Objects", tables.make_object_table(measured.classes), [method])
    if not measured.objects:
        return finding
    return replace(finding, chart=plot_object_histogram(measured.objects).inline())


def present_spectra(rows: Sequence[Row]) -> Finding:
    """Return the exponents of each class of each image."""
    method = methods.describe_spectra(rows[0]["wavelet"], rows[0]["p"])
    return _present_table("Multifractal spectra", tables.make_spectrum_table(rows), [method])


def _present_table(title: str, table: tables.Table, sentences: Sequence[str]) -> Finding:
    """Return a finding with as much of a table as a page can hold."""
    if len(table.lines) > _MOST_LINES:
        remark = f"The table shows the first {_MOST_LINES} of {len(table.lines):,} rows. The CSV files have them all."
        sentences = [remark, *sentences]
    return Finding(title, sentences, [table.shorten(_MOST_LINES)])


def plot_object_histogram(rows: Sequence[Row], measure: str = "diameter") -> Chart:
    """Return a histogram of one column of a table of objects, with a panel for each class."""
    table = pd.DataFrame(rows)
    if table.empty:
        raise ValueError("No objects were found, so there is no histogram to draw.")
    measures = list_measures(table)
    if measure not in measures:
        raise ValueError(f"The objects have no measure {measure!r}. Choose from: {', '.join(measures)}.")

    panels = []
    for _, objects in table.groupby("class"):
        first_object = objects.iloc[0]
        panels.append((first_object["name"], first_object["colour"], objects[measure].to_numpy(float)))
    quantity = measure.replace("_", " ")
    unit = find_column_unit(table, measure)
    if unit:
        quantity += f" ({unit})"
    return plot_histograms(panels, quantity)
