"""The parts of a report's overview: groups, objects, spectra and a spot check."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from mfseg.api.objects import ObjectTables
from mfseg.api.spot_checks import SpotCheck
from mfseg.io.documents.tables import Row
from mfseg.measure.groups import Comparison, measures_in, unit_of
from mfseg.measure.points import PointCheck
from mfseg.report.charts import Chart, group_chart, histogram_chart
from mfseg.report.methods import describe_objects
from mfseg.report.page import Finding
from mfseg.report.spectra import METHOD, spectrum_table
from mfseg.report.tables import check_table, group_tables, object_table, score_table, summarise_scores

_MOST_ROWS = 600  # of a table in a report
POINT_METHOD = (
    "Areas were checked by stratified point counting. Pixels were stratified by label and uncertainty, and the class "
    "at random points of each stratum was named without sight of the label. Intervals are 95% credible intervals, "
    "from a Dirichlet posterior in each stratum."
)


def group_finding(comparison: Comparison) -> Finding:
    key = f"Each dot is one {comparison.unit}; each bar is a group's mean with its 95% interval."
    sentences = [key, str(comparison), *map(str, comparison.notices)]
    return Finding("Groups", sentences, group_tables(comparison), group_chart(comparison).inline())


def check_finding(check: SpotCheck, outcome: PointCheck) -> Finding:
    sentences = [str(outcome), *map(str, outcome.notices), POINT_METHOD]
    return Finding("Spot check", sentences, [check_table(outcome, check.legend, check.area_unit)])


def spectrum_finding(rows: Sequence[Row]) -> Finding:
    return Finding("Multifractal spectra", [METHOD.format(**rows[0])], [spectrum_table(rows[:_MOST_ROWS])], "")


def object_finding(tables: ObjectTables) -> Finding:
    chart = object_histogram(tables.objects).inline() if tables.objects else ""
    method = describe_objects(tables.options, tables.classes[0]["area_unit"])
    return Finding("Objects", [method], [object_table(tables.classes[:_MOST_ROWS])], chart)


def score_finding(rows: Sequence[Row]) -> Finding:
    return Finding("Scores against the truth", summarise_scores(rows), [score_table(rows[:_MOST_ROWS])])


def object_histogram(rows: Sequence[Row], measure: str = "diameter") -> Chart:
    """Return a histogram of one column of a table of objects, with a panel for each class."""
    table = pd.DataFrame(rows)
    if table.empty:
        raise ValueError("There are no objects, so there is no histogram.")
    if measure not in measures_in(table):
        raise ValueError(f"Objects have no {measure!r}. They have: {', '.join(measures_in(table))}.")
    panels = [
        (objects["name"].iloc[0], objects["colour"].iloc[0], objects[measure].to_numpy(float))
        for _, objects in table.groupby("class")
    ]
    unit = unit_of(table, measure)
    return histogram_chart(panels, measure.replace("_", " ") + (f" ({unit})" if unit else ""))
