"""The parts of a report's overview: groups, objects, spectra and a spot check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mfseg.io.documents.tables import Row
from mfseg.report.charts import Chart, group_chart
from mfseg.report.page import Finding
from mfseg.report.spectra import METHOD, spectrum_table
from mfseg.report.tables import check_table, group_tables, object_table
from mfseg.sampling.legend import Legend

if TYPE_CHECKING:
    from mfseg.measure.groups import Comparison
    from mfseg.measure.points import PointCheck

POINT_METHOD = (
    "Areas were checked by stratified point counting. Pixels were stratified by label and uncertainty, and the class "
    "at random points of each stratum was named without sight of the label. Intervals are 95% credible intervals, "
    "from a Dirichlet posterior in each stratum."
)


def group_finding(comparison: Comparison) -> Finding:
    key = f"Each dot is one {comparison.unit}; each bar is a group's mean with its 95% interval."
    sentences = [key, str(comparison), *map(str, comparison.notices)]
    return Finding("Groups", sentences, group_tables(comparison), group_chart(comparison).inline())


def check_finding(check: PointCheck, legend: Legend, pixel_area: float, unit: str) -> Finding:
    """`unit` is that of `pixel_area`, such as µm²."""
    sentences = [str(check), *map(str, check.notices), POINT_METHOD]
    return Finding("Spot check", sentences, [check_table(check, legend, pixel_area, unit)])


def spectrum_finding(rows: Sequence[Row]) -> Finding:
    return Finding("Multifractal spectra", [METHOD.format(**rows[0])], [spectrum_table(rows)], "")


def object_finding(rows: Sequence[Row], method: str = "", histogram: Chart | None = None) -> Finding:
    """For rows that each sum up the objects of one class in one image."""
    return Finding("Objects", [method] if method else [], [object_table(rows)], histogram.inline() if histogram else "")
