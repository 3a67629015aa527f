"""Sections of a report, for files that are read in parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.batch.stacks import BatchResult
from mfseg.io.documents.settings import settings_from
from mfseg.io.documents.tables import Row
from mfseg.io.images import open_image
from mfseg.io.source import Index, Window
from mfseg.io.volumes import Imagery, as_volumes
from mfseg.report.methods import methods_paragraph
from mfseg.report.overlays import View, views
from mfseg.report.page import Section, figures, with_scaling
from mfseg.sampling.legend import PALETTE
from mfseg.settings import Settings


def batch_section(
    title: str,
    source: Imagery,
    batch: BatchResult,
    rows: list[Row],
    settings: Settings,
    notes: Sequence[str],
    applied: bool,
) -> Section:
    """The table has every plane or volume; the pictures and plots are of the middle one that holds data."""
    classes, ndim = batch.classes, len(source.shape)
    if not batch.estimates:
        return Section(title, [*notes, "It holds no data."])
    key = list(batch.estimates)[len(batch.estimates) // 2]
    index = key if len(source.indices()) > 1 else source.indices()[0]
    shown = views(
        lambda box: source.read(index, box),
        lambda box: np.asarray(batch.labels[(*key, *box)]),
        source.shape,
        classes.colours,
        source.spacing,
    )
    methods = methods_paragraph(
        classes.model, replace(settings, n_classes=max(classes.n_classes, 2)), classes.scales, ndim, applied
    )
    section = Section(title, [*notes, *_which(source, index)], rows, figures(shown), settings=settings, methods=methods)
    return with_scaling(section, batch.estimates[key], classes, ndim)


def kept_section(title: str, source: Imagery, output: Path, record: dict[str, Any], rows: list[Row]) -> Section:
    """For labels of an earlier run, whose record holds the table but not what was plotted."""
    index, shown = source.indices()[len(source.indices()) // 2], middle_views(source, output, record.get("colours"))
    notes = [
        f"Model: {record.get('model')}. Kept from an earlier run; for its plots, segment it again with --overwrite."
    ]
    settings, methods = settings_from(record["settings"]), ""
    if record.get("corrected"):
        notes = ["These labels were corrected by the user."]
    if "scales" in record:  # earlier releases did not record them
        counted = replace(settings, n_classes=max(len(record["names"]), 2))
        methods = methods_paragraph(record["model"], counted, record["scales"], len(source.shape), record["applied"])
    return Section(title, notes + _which(source, index), rows, figures(shown), settings=settings, methods=methods)


def middle_views(source: Imagery, output: Path | None, colours: Sequence[str] | None) -> list[View]:
    """Of the middle plane or volume, with the labels in `output` if there are any."""
    middle = len(source.indices()) // 2
    stored = open_image(output) if output else None
    labels = as_volumes(stored) if stored and source.spacing else stored

    def read_labels(box: Window) -> Array:
        if labels is None:
            return np.zeros([span.stop - span.start for span in box], np.uint8)
        return np.asarray(np.ma.filled(labels.read(labels.indices()[middle], box), 0)[..., 0])

    read = partial(source.read, source.indices()[middle])
    return views(read, read_labels, source.shape, colours or PALETTE, source.spacing)


def _which(source: Imagery, index: Index) -> list[str]:
    what = "plane" if source.spacing is None else "volume"
    return [f"Pictures and plots are of {what} {' '.join(map(str, index))}."] if len(source.indices()) > 1 else []
