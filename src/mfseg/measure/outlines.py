"""From masks to polygons and back. x and y count pixels from the image's top left corner, as in QuPath and ImageJ."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from mfseg._jit import Array

_THINNEST_LINE = 0.75  # half the width at which a line or point covers pixels without a gap


@dataclass(frozen=True)
class Outline:
    """A shapely geometry in one plane, and what is known of its class."""

    shape: Any
    label: int | None = None
    name: str = ""
    colour: str = ""
    plane: int = 0
    measurements: Mapping[str, float] = field(default_factory=dict)


def trace(mask: Array, top: int = 0, left: int = 0) -> Any:
    """The polygon or multipolygon, with its holes, that follows the edges of these pixels exactly."""
    rows, columns = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    runs = shapely.box(columns[::2] + left, rows[::2] + top, columns[1::2] + left, rows[::2] + top + 1)
    return shapely.union_all(runs).simplify(0)


def rasterise(outlines: Sequence[Outline], shape: tuple[int, int, int]) -> Array:
    """(planes, H, W) labels at the pixels whose centres the outlines cover. The smaller of two lies on top."""
    labels = np.zeros(shape, np.uint8)
    for outline in sorted(outlines, key=lambda one: -one.shape.area):
        area = outline.shape if outline.shape.area else outline.shape.buffer(_THINNEST_LINE)
        left, top, right, bottom = np.clip(area.bounds, 0, [shape[2], shape[1]] * 2)
        rows, columns = slice(int(top), int(np.ceil(bottom))), slice(int(left), int(np.ceil(right)))
        y, x = np.ogrid[rows, columns]
        shapely.prepare(area)
        labels[outline.plane, rows, columns][shapely.intersects_xy(area, x + 0.5, y + 0.5)] = outline.label or 1
    return labels
