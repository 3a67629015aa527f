"""c1 and c2 of each class in each channel, and how much each channel matters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace

from mfseg.api.class_tables import tabulate_classes
from mfseg.api.estimating import estimate
from mfseg.api.images import Image
from mfseg.api.labelled import Labelled
from mfseg.api.progress import Progress, ignore_progress
from mfseg.image.prepared import NothingToAnalyse
from mfseg.io.documents.tables import Row
from mfseg.io.source import Index
from mfseg.sampling.legend import Legend
from mfseg.sampling.results import Result

_SAME_IN_ALL_BANDS = ("plane", "pixels", "share", "area", "area_unit", "predicted_error")


def tabulate_bands(
    image: Image,
    index: Index,
    result: Result,
    legend: Legend,
    bands: Sequence[int] = (),
    progress: Progress = ignore_progress,
) -> list[Row]:
    """Return a row for each band and each class that is present in the result of one part of an image.

    By default, the bands are those that the result used. A flat or empty band gets a note in place of numbers.
    """
    pixels, mask = image.read_whole(index, result.settings)
    labelled = Labelled.of_segmentation(result.labels, image.geometry, image.ndim, legend)
    settings = asdict(replace(result.settings, bands=()))
    bands = bands or result.settings.bands or range(pixels.shape[-1])
    rows = []
    for done, band in enumerate(bands, 1):
        importance = None if result.band_importance is None else float(result.band_importance[band])
        try:
            values = pixels[..., band : band + 1]
            measured = estimate(values, result.labels, mask=mask, channel_axis=-1, spacing=image.spacing, **settings)
            class_rows = tabulate_classes(labelled, {(): measured})
        except NothingToAnalyse as error:
            class_rows = [
                {**row, "note": str(error), "notices": "flat-channel"} for row in tabulate_classes(labelled, {})
            ]
        for row in class_rows:
            if row["pixels"]:
                own_columns = {column: value for column, value in row.items() if column not in _SAME_IN_ALL_BANDS}
                rows.append({"band": band, "importance": importance, **own_columns})
        progress(done, len(bands))
    return rows
