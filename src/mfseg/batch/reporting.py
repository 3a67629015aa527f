"""Sections of a report, for files that are read in parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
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
from mfseg.report.overlays import views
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
    labels = open_image(output) if source.spacing is None else as_volumes(open_image(output))
    middle = len(source.indices()) // 2
    index, own = source.indices()[middle], labels.indices()[middle]

    def read_labels(box: Window) -> Array:
        return np.asarray(np.ma.filled(labels.read(own, box), 0)[..., 0])

    colours = record.get("colours") or PALETTE
    shown = views(lambda box: source.read(index, box), read_labels, source.shape, colours, source.spacing)
    notes = [f"Model: {record['model']}. Kept from an earlier run; for its plots, segment it again with --overwrite."]
    return Section(
        title, notes + _which(source, index), rows, figures(shown), settings=settings_from(record["settings"])
    )


def _which(source: Imagery, index: Index) -> list[str]:
    what = "plane" if source.spacing is None else "volume"
    return [f"Pictures and plots are of {what} {' '.join(map(str, index))}."] if len(source.indices()) > 1 else []
