"""Bands as text, and what a worker does to measure them one by one. Nothing here touches Qt."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from mfseg.api.estimating import estimate
from mfseg.image.units import NothingToAnalyse
from mfseg.sampling.results import Estimate
from mfseg.settings import is_auto
from mfseg.widget.jobs.messages import Controls, Finished


def parse_channels(text: str, n_bands: int) -> tuple[int, ...]:
    """Numbers and ranges such as "0-3, 7". All bands are the empty tuple."""
    bands = set[int]()
    for part in re.sub(r"\s*[-–]\s*", "-", text.lower()).replace(",", " ").split():
        if part == "all":
            return ()
        if not (found := re.fullmatch(r"([0-9]{1,6})(?:-([0-9]{1,6}))?", part)):
            raise ValueError(f"“{part}” is not a band. Write numbers and ranges, such as 0-3, 7.")
        first, last = sorted((int(found[1]), int(found[2] or found[1])))
        if last >= n_bands:
            raise ValueError(f"There is no band {last}: the image has {n_bands}, numbered from 0.")
        bands.update(range(first, last + 1))
    return () if len(bands) == n_bands else tuple(sorted(bands))


def channels_text(bands: Sequence[int]) -> str:
    runs = ([band for _, band in run] for _, run in groupby(enumerate(bands), lambda pair: pair[1] - pair[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def measure_channels(
    finished: Finished, bands: Sequence[int], controls: Controls
) -> Iterator[tuple[int, Estimate | None]]:
    """c1 and c2 of the classes that are present, in each band alone; None for a band that is dead."""
    prepared, asked, labels = finished.prepared, finished.request.settings, finished.result.labels
    assert prepared.raw_channels is not None
    found = is_auto(asked.scales) or asked.scaling_range == "found"
    options: dict[str, Any] = {"scales": "auto" if found else asked.scales, "seed": asked.seed}
    for band in bands:
        if controls.stop or controls.abandoned:
            return
        try:
            spacing = finished.request.plane.spacing
            yield band, estimate(prepared.raw_channels[band], labels, mask=prepared.valid, spacing=spacing, **options)
        except NothingToAnalyse:
            yield band, None
