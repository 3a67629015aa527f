"""Read the JSON files of labelme. Each type of shape covers the pixels that labelme's `shape_to_mask` gives it."""

from __future__ import annotations

import io
import math
from collections import defaultdict
from typing import Any

import numpy as np
import shapely
from PIL import Image
from pydantic import Base64Bytes, BaseModel, FiniteFloat

from mfseg.io.outlines.canvas import Canvas
from mfseg.measure.outlines import Outline, fill_rings, trace

_STROKE_RADIUS = 5  # labelme draws lines and points with this radius.


class _Shape(BaseModel):
    label: str
    points: list[tuple[FiniteFloat, FiniteFloat]]
    shape_type: str | None = None
    group_id: int | None = None
    mask: Base64Bytes | None = None


class _Document(BaseModel):
    shapes: list[_Shape]
    imageHeight: int | None = None
    imageWidth: int | None = None


def read_labelme(contents: Any, canvas: Canvas) -> list[Outline]:
    """Return an outline for each shape. Shapes with one label and one group ID are parts of one object."""
    document = _Document.model_validate(contents)
    size = document.imageHeight, document.imageWidth
    if all(size) and size != canvas.shape[-2:]:
        raise ValueError(f"it was drawn on an image of shape {size}, and this one has shape {canvas.shape[-2:]}")
    parts_by_object = defaultdict(list)
    for number, shape in enumerate(document.shapes):
        group = f"shape {number}" if shape.group_id is None else shape.group_id
        parts_by_object[shape.label, group].append(_make_shape(shape))
    plane = canvas.find_plane(None, None)
    return [
        Outline(shapely.union_all(parts), name=label, plane=plane, is_own_name=True)
        for (label, _), parts in parts_by_object.items()
    ]


def _make_shape(shape: _Shape) -> Any:
    """Return the area that one of labelme's shapes covers."""
    points = shape.points
    match shape.shape_type:
        case "polygon" | "oriented_rectangle" | None:
            return fill_rings([np.array(points)])
        case "rectangle":
            return shapely.MultiPoint(points).envelope
        case "circle":
            return shapely.Point(points[0]).buffer(math.dist(*points), quad_segs=64)
        case "line" | "linestrip":
            return shapely.LineString(points).buffer(_STROKE_RADIUS, cap_style="flat")
        case "point" | "points":
            return shapely.MultiPoint(points).buffer(_STROKE_RADIUS)
        case "mask":
            left, top = map(int, points[0])
            picture = Image.open(io.BytesIO(shape.mask or b""), formats=["PNG"])
            return trace(np.asarray(picture) > 0, top, left)
    raise ValueError(f"its shapes of the type {shape.shape_type!r} are not known")
