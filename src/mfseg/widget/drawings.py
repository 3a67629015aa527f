"""Read what a user drew, in a Labels or Shapes layer, onto a plane's grid."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from PIL import Image, ImageDraw
from skimage.draw import polygon

from mfseg.compute import Array
from mfseg.widget.planes import Plane


def drawing_reader(layer: Any, plane: Plane) -> Callable[[], Array]:
    """Check the layer now, on the GUI thread, and return a function that a worker can call for its pixels."""
    if isinstance(layer, Shapes):
        return partial(_rasterise, _outlines(layer, plane), plane.shape)
    levels = list(layer.data) if layer.multiscale else [layer.data]
    skipped = len(plane.axes) - layer.ndim
    displayed = [axis - skipped for axis in plane.displayed] if layer.ndim > 2 else [0, 1]
    matching = [
        data for data in levels if min(displayed) >= 0 and tuple(data.shape[a] for a in displayed) == plane.shape
    ]
    if not matching:
        raise ValueError(
            f"The layer “{layer.name}” has shape {tuple(levels[0].shape)}, but “{plane.layer.name}” is "
            f"{plane.shape[0]}×{plane.shape[1]} pixels. "
            "The Draw buttons make a layer on the right grid."
        )
    world = (plane.to_world @ [*plane.origin, 1])[:-1]
    position = layer.world_to_data([*np.zeros(max(-skipped, 0)), *world])
    key: list[Any] = [round(value) for value in position]
    for axis, size in enumerate(matching[0].shape):
        if axis in displayed or (axis + skipped >= 0 and plane.axes[axis + skipped] == "C"):
            key[axis] = slice(None)
        elif not 0 <= key[axis] < size or (axis + skipped < 0 and size > 1):
            raise ValueError(
                f"The layer “{layer.name}” does not cover the plane of “{plane.layer.name}” that is in use."
            )
    kept = [axis for axis, part in enumerate(key) if isinstance(part, slice)]
    channels = tuple(place for place, axis in enumerate(kept) if axis not in displayed)
    return lambda: np.array(np.asarray(matching[0][tuple(key)]).max(axis=channels))  # strokes count on any channel


def _outlines(layer: Shapes, plane: Plane) -> list[tuple[str, Array, float, int]]:
    """Kind, vertices on the plane, line width and class of each shape. Each colour is one class."""
    outlines, colours = [], []
    to_data = np.linalg.inv(plane.to_world)
    stacked = [axis for axis, letter in enumerate(plane.axes) if letter == "Z"]
    shapes = zip(layer.data, layer.shape_type, layer.edge_width, layer.face_color, layer.edge_color, strict=True)
    for vertices, kind, width, face, edge in shapes:
        world = np.tile(plane.to_world @ [*plane.origin, 1], (len(vertices), 1))
        shared = min(layer.ndim, len(plane.axes))
        world[:, -1 - shared : -1] = np.array([layer.data_to_world(vertex) for vertex in vertices])[:, -shared:]
        points = world @ to_data.T
        if (colour := (*face, *edge)) not in colours:
            colours.append(colour)
        if (np.abs(points[:, stacked] - plane.origin[stacked]) < 0.5).all():
            pixels = width * abs(layer.scale[-1]) / np.linalg.norm(plane.to_world[:-1, plane.displayed[1]])
            outlines.append((kind, points[:, plane.displayed], float(pixels), colours.index(colour) + 1))
    return outlines


def _rasterise(outlines: list[tuple[str, Array, float, int]], shape: tuple[int, int]) -> Array:
    labels = np.zeros(shape, np.uint16)
    for kind, points, width, label in outlines:
        if kind in ("line", "path"):
            canvas = Image.new("1", shape[::-1])
            ImageDraw.Draw(canvas).line(points[:, ::-1].ravel().tolist(), 1, max(round(width), 1), "curve")
            labels[np.asarray(canvas)] = label
            continue
        if kind == "ellipse":  # stored as the corners of its box
            angles = np.linspace(0, 2 * np.pi, 96, endpoint=False)[:, None]
            points = (
                points.mean(axis=0)
                + (np.cos(angles) * (points[1] - points[0]) + np.sin(angles) * (points[3] - points[0])) / 2
            )
        labels[polygon(points[:, 0], points[:, 1], shape)] = label
    return labels
