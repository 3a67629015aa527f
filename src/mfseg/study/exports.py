"""The CSV files and the report that a study writes into its folder. They are never read back."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mfseg.api.progress import Progress
from mfseg.io.documents.tables import write_table
from mfseg.io.masks.reading import Tell
from mfseg.study.folder import Folder
from mfseg.study.publishing import publish
from mfseg.study.tables import Tables

SUMMARY = "summary.csv"
PER_IMAGE = "per_image.csv"
OBJECTS = "objects.csv"
OBJECT_SUMMARY = "object_summary.csv"
SPECTRA = "spectra.csv"
SCORES = "scores.csv"
_ATTEMPTS = 3  # after that, the process that keeps changing the study will export it


def export_all(folder: Folder, progress: Progress, tell: Tell) -> None:
    """Write every table that the study has the options for, and its report if it has one."""
    if not folder.store.is_writable:
        return
    for _ in range(_ATTEMPTS):
        tables = Tables(folder, progress)
        if not publish(folder, _list_writers(tables, tell), tell, tables.state):
            continue
        report = folder.store.get("report", str)
        if report is None:
            return
        from mfseg.study.reporting import write_study_report  # matplotlib and jinja2 are slow to import

        if publish(folder, {report: partial(write_study_report, tables)}, tell, tables.state):
            return


def _list_writers(tables: Tables, tell: Tell) -> dict[str, Callable[[Path], Any]]:
    def table_writer(rows: Any, with_settings: bool = True) -> Callable[[Path], None]:
        return partial(write_table, rows=rows, settings=tables.settings if with_settings else None, overwrite=False)

    writers = {SUMMARY: table_writer(tables.summary)}
    try:
        if tables.objects:
            writers[OBJECTS] = table_writer(tables.objects.objects)
            writers[OBJECT_SUMMARY] = table_writer(tables.objects.classes)
        writers[PER_IMAGE] = table_writer(tables.per_image, with_settings=False)
        if tables.spectra is not None:
            writers[SPECTRA] = table_writer(tables.spectra)
        if tables.scores:
            writers[SCORES] = table_writer(tables.scores.rows, with_settings=False)
    except ValueError as error:  # one new image that cannot be measured must not hold back the summary
        tell(f"Some tables could not be written. {error}")
    return writers
