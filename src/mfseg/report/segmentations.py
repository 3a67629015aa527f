"""The report of one segmented image."""

from __future__ import annotations

from pathlib import Path

from mfseg.api.files import Segmentation, legend_of
from mfseg.report.methods import describe_methods
from mfseg.report.page import write_report
from mfseg.report.sections import describe_image, middle_index


def report_segmentation(path: Path, segmentation: Segmentation, overwrite: bool, saved: Path | None = None) -> None:
    """Write the report. `saved` is the file of the labels, which is needed if they were made in tiles."""
    image = segmentation.image
    estimates = segmentation.batch.estimates
    estimate = segmentation.result or estimates.get(middle_index(image))
    notes = [segmentation.describe(), *map(str, segmentation.list_remarks())]
    labels = saved or segmentation.batch.labels
    section = describe_image(image, labels, legend_of(segmentation.classes), segmentation.rows, estimate, notes)
    methods = describe_methods(segmentation.classes, segmentation.settings, image.ndim, segmentation.applied)
    write_report(path, image.name, [section], overwrite, methods=[methods], settings=segmentation.settings)
