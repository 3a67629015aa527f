"""The parts of a report's overview: groups, objects, spectra and a spot check."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from mfseg.api.objects import ObjectTables
from mfseg.api.spot_checks import SpotCheck
from mfseg.io.documents.tables import Row
from mfseg.measure.groups import Comparison, find_column_unit, list_measures
from mfseg.measure.points import PointCheck
from mfseg.report.charts import Chart, plot_groups, plot_histograms
from mfseg.report.methods import describe_objects
from mfseg.report.page import Finding
from mfseg.report.spectra import METHOD, make_spectrum_table
from mfseg.report.tables import (
    make_check_table,
    make_group_tables,
    make_object_table,
    make_score_table,
    summarise_scores,
)

_MOST_ROWS = 600  # of a table in a report
POINT_METHOD = (
    "Areas were checked by stratified point counting. Pixels were stratified by label and uncertainty, and the class "
    "at random points of each stratum was named without sight of the label. Intervals are 95% credible intervals, "
    "from a Dirichlet posterior in each stratum."
)


def present_groups(comparison: Comparison) -> Finding:
    key = f"Each dot is one {comparison.unit}; each bar is a group's mean with its 95% interval."
    sentences = [key, str(comparison), *map(str, comparison.notices)]
    return Finding("Groups", sentences, make_group_tables(comparison), plot_groups(comparison).inline())


def present_spot_check(check: SpotCheck, outcome: PointCheck) -> Finding:
    sentences = [str(outcome), *map(str, outcome.notices), POINT_METHOD]
    return Finding("Spot check", sentences, [make_check_table(outcome, check.legend, check.area_unit)])


def present_spectra(rows: Sequence[Row]) -> Finding:
    return Finding("Multifractal spectra", [METHOD.format(**rows[0])], [make_spectrum_table(rows[:_MOST_ROWS])], "")


def present_objects(tables: ObjectTables) -> Finding:
    chart = plot_object_histogram(tables.objects).inline() if tables.objects else ""
    method = describe_objects(tables.options, tables.classes[0]["area_unit"])
    return Finding("Objects", [method], [make_object_table(tables.classes[:_MOST_ROWS])], chart)


def present_scores(rows: Sequence[Row]) -> Finding:
    return Finding("Scores against the truth", summarise_scores(rows), [make_score_table(rows[:_MOST_ROWS])])


def plot_object_histogram(rows: Sequence[Row], measure: str = "diameter") -> Chart:
    """Return a histogram of one column of a table of objects, with a panel for each class."""
    table = pd.DataFrame(rows)
    if table.empty:
        raise ValueError("There are no objects, so there is no histogram.")
    if measure not in list_measures(table):
        raise ValueError(f"Objects have no {measure!r}. They have: {', '.join(list_measures(table))}.")
    panels = [
        (objects["name"].iloc[0], objects["colour"].iloc[0], objects[measure].to_numpy(float))
        for _, objects in table.groupby("class")
    ]
    unit = find_column_unit(table, measure)
    return plot_histograms(panels, measure.replace("_", " ") + (f" ({unit})" if unit else ""))
