"""c1 and c2 of each class in each channel, and how much each channel matters."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.api.estimating import estimate
from mfseg.image.geometry import Geometry
from mfseg.image.prepared import NothingToAnalyse
from mfseg.io.documents.tables import Row, class_rows, notice_codes
from mfseg.sampling.results import Result

_SAME_IN_ALL_BANDS = ("pixels", "share", "area", "area_unit")


def band_rows(pixels: Array, result: Result, geometry: Geometry, arguments: dict[str, Any]) -> list[Row]:
    """A row for each band and each class that is present. A flat or empty band gets a note instead of numbers."""
    present, rows = (np.flatnonzero(result.area) + 1).tolist(), list[Row]()
    settings = asdict(replace(result.settings, bands=()))
    for band in result.settings.bands or range(pixels.shape[-1]):
        importance = None if result.band_importance is None else float(result.band_importance[band])
        try:
            measured = estimate(pixels[..., band : band + 1], result.labels, **arguments, **settings)
            found = class_rows(measured, geometry, result.labels.ndim)
            found = [
                {**row, "notices": notice_codes(measured.notices, at)} for at, row in zip(present, found, strict=True)
            ]
        except NothingToAnalyse as error:
            found = [{"scaling_holds": False, "note": str(error), "notices": "flat-channel"}] * len(present)
        for number, row in zip(present, found, strict=True):
            kept = {name: value for name, value in row.items() if name not in _SAME_IN_ALL_BANDS}
            rows.append({"band": band, "importance": importance, **kept, "class": number})
    return rows
