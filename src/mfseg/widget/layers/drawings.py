"""Read what a user drew, in a Labels or Shapes layer, where it lies over a plane or volume."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from napari.layers import Image as ImageLayer
from napari.layers import Shapes
from PIL import Image, ImageDraw
from skimage.draw import polygon

from mfseg._jit import Array
from mfseg.io.limits import MAX_MASK_VALUES, check_limit
from mfseg.session.viewing import Reader
from mfseg.widget.layers import world
from mfseg.widget.layers.planes import Plane

_PIXELS_AT_ONCE = 2**19


def drawing_reader(layer: Any, plane: Plane, viewer: Any) -> Reader:
    """Check the layer now, on the GUI thread."""
    if isinstance(layer, Shapes):
        return Reader(partial(_rasterise, _outlines(layer, plane, viewer.dims), plane.shape))
    placed, note = layer, ""
    if (twin := _scaled_twin(layer, plane, viewer)) is not None:
        placed = twin
        note = f"“{layer.name}” has no scale, so it was lined up with “{twin.name}” pixel for pixel."
    levels = world.levels_of(layer)
    steps = [_steps(placed, tuple(level.shape), plane, viewer.dims) for level in levels]
    n_axes = len(plane.shape)
    level = int(np.argmin([abs(np.log(np.linalg.norm(one[:, :-1]) / np.sqrt(n_axes) + 1e-12)) for one in steps]))
    data, mapping = levels[level], steps[level]
    corners = mapping @ np.transpose(list(product(*((0, size - 1) for size in plane.shape), [1])))
    first, last = np.floor(corners.min(axis=1) + 0.5).astype(int), np.floor(corners.max(axis=1) + 0.5).astype(int)
    in_plane, sizes = np.abs(mapping[:, :-1]).max(axis=1) > 1e-9, np.array(data.shape)
    if np.count_nonzero(in_plane) < 2 or (
        placed is layer and world.is_unplaced(layer) and not _fits(first, last, sizes, in_plane, plane)
    ):
        raise ValueError(
            f"The layer “{layer.name}” has shape {tuple(levels[0].shape)}, but “{plane.layer.name}” is "
            f"{'×'.join(map(str, plane.shape))} pixels. Give it a scale or position that lines them up, "
            "or use a Draw button, which makes a layer on the right grid."
        )
    own_axes = np.arange(layer.ndim) + len(plane.axes) - layer.ndim
    channels = np.array([axis >= 0 and plane.axes[axis] == "C" for axis in own_axes]) & ~in_plane
    first[channels], last[channels] = 0, sizes[channels] - 1  # scribbles count on any channel
    if (last < 0).any() or (first >= sizes).any() or (sizes[own_axes < 0] > 1).any():
        raise ValueError(f"The layer “{layer.name}” does not cover the plane of “{plane.layer.name}” that is in use.")
    if not note and ((first < 0).any() or (last >= sizes).any()):
        note = f"“{layer.name}” is placed over only part of “{plane.layer.name}”."
    first, last = np.maximum(first, 0), np.minimum(last, sizes - 1)
    check_limit(f"The layer “{layer.name}”", last - first + 1, MAX_MASK_VALUES, "pixels over this plane")
    return Reader(partial(_resample, data, mapping, first, last, channels, plane.shape), note)


def merged_copies(labels: Array, axis: int) -> Array:
    """Labels that are repeated on each channel, with what was painted on any one of them."""
    copies = np.moveaxis(labels, axis, 0)
    usual = np.sort(copies[:3], axis=0)[(len(copies[:3]) - 1) // 2]
    merged = usual.copy()
    for copy in copies:
        np.copyto(merged, copy, where=copy != usual)
    return np.asarray(merged)


def _scaled_twin(layer: Any, plane: Plane, viewer: Any) -> Any:
    """The calibrated image that a mask of its shape belongs to, when the mask was opened without a scale."""
    if not world.is_unplaced(layer):
        return None
    shape = world.shape_of(layer)
    here = world.world_matrix(plane.layer, viewer.dims, plane.full_shape)[:-1, :-1]
    if np.allclose(here, np.eye(len(here))) and np.allclose(
        world.world_matrix(layer, viewer.dims), np.eye(layer.ndim + 1)
    ):
        return None
    images = [one for one in viewer.layers if isinstance(one, ImageLayer) and not world.is_unplaced(one)]
    alike = (one for one in [plane.layer, *images] if world.shape_of(one)[-layer.ndim :] == shape)
    return next((one for one in alike if not world.is_unplaced(one)), None)


def _between(layer: Any, shape: tuple[int, ...] | None, plane: Plane, dims: Any) -> Array:
    """From the plane's layer to the indices of `layer`, both widened to the larger number of axes."""
    n_axes = max(layer.ndim, len(plane.axes))
    here = world.widened(world.world_matrix(plane.layer, dims, plane.full_shape), n_axes)
    return np.asarray(np.linalg.solve(world.widened(world.world_matrix(layer, dims, shape), n_axes), here))


def _steps(placed: Any, shape: tuple[int, ...], plane: Plane, dims: Any) -> Array:
    """The matrix from (row, column, 1), after any depth, to an array of `shape` that lies as `placed` does."""
    matrix = _between(placed, (*world.shape_of(placed)[: -len(shape)], *shape), plane, dims)
    extra = len(matrix) - 1 - len(plane.axes)
    columns = [*matrix[:, np.add(plane.spanned, extra)].T, matrix @ [*np.zeros(extra), *plane.origin, 1]]
    mapping = np.array(columns).T[-1 - len(shape) : -1].round(6)
    mapping[: max(len(shape) - len(plane.axes), 0)] = 0  # axes that the plane's layer lacks
    return np.asarray(mapping)


def _fits(first: Array, last: Array, sizes: Array, in_plane: Array, plane: Plane) -> bool:
    """Whether a layer that nobody has placed can be meant for the plane: as large, or a whole that it is part of."""
    same_extent = (np.abs(first[in_plane]) <= 1).all() and (np.abs(last + 1 - sizes)[in_plane] <= 1).all()
    return tuple(sizes[in_plane]) == plane.shape[-np.count_nonzero(in_plane) :] or (
        not world.is_unplaced(plane.layer) and (same_extent or bool(first[in_plane].any()))
    )


def _resample(data: Any, mapping: Array, first: Array, last: Array, channels: Array, shape: tuple[int, ...]) -> Array:
    """The nearest pixel of `data` for each pixel of the plane. `first` and `last` bound those that are needed."""
    block = np.asarray(data[tuple(slice(int(low), int(high) + 1) for low, high in zip(first, last, strict=True))])
    for axis in np.flatnonzero(channels):
        block = np.expand_dims(merged_copies(block, int(axis)), axis)
    mapping, first = mapping * ~channels[:, None], first * ~channels
    moving = mapping[mapping[:, :-1].any(axis=1), :-1]
    if np.array_equal(moving, np.eye(len(shape))) and block.size == np.prod(shape):  # the same grid
        return block.reshape(shape).copy()  # the user goes on painting on the layer
    result, step = np.ma.masked_all(shape, block.dtype), max(_PIXELS_AT_ONCE // int(np.prod(shape[1:])), 1)
    column = (-1, *[1] * len(shape))
    for top in range(0, shape[0], step):
        places = np.ix_(np.arange(top, min(top + step, shape[0])), *map(np.arange, shape[1:]))
        exact = [sum(by * place for by, place in zip(row, places, strict=False)) + row[-1] for row in mapping]
        at = np.floor(np.array(exact) + 0.5).astype(int) - first.reshape(column)
        inside = np.clip(at, 0, np.subtract(block.shape, 1).reshape(column))
        result[top : top + step] = np.ma.masked_array(block[tuple(inside)], (inside != at).any(axis=0))
    return result


def _outlines(layer: Shapes, plane: Plane, dims: Any) -> list[tuple[str, Array, float, int]]:
    """Kind, vertices on the plane, line width and class of each shape. Each colour is one class."""
    outlines, colours = [], []
    to_layer = _between(layer, None, plane, dims)
    to_plane, extra = np.linalg.inv(to_layer), len(to_layer) - 1 - len(plane.axes)
    stacked = [axis for axis, letter in enumerate(plane.axes) if letter == "Z"]
    pixel = np.linalg.norm(to_layer[:-1, plane.spanned[-1] + extra])
    shapes = zip(layer.data, layer.shape_type, layer.edge_width, layer.face_color, layer.edge_color, strict=True)
    for vertices, kind, width, face, edge in shapes:
        points = np.tile(to_layer @ [*np.zeros(extra), *plane.origin, 1], (len(vertices), 1))
        points[:, -1 - layer.ndim : -1] = vertices
        points = (points @ to_plane.T)[:, extra:]
        if (colour := (*face, *edge)) not in colours:
            colours.append(colour)
        if (np.abs(points[:, stacked] - plane.origin[stacked]) < 0.5).all():
            spanned = [axis for axis in plane.spanned if axis >= len(plane.axes) - layer.ndim]
            outlines.append((kind, points[:, spanned], float(width / pixel), colours.index(colour) + 1))
    return outlines


def _rasterise(outlines: list[tuple[str, Array, float, int]], shape: tuple[int, ...]) -> Array:
    """In a volume, a shape marks the plane that it was drawn on; one from a 2-D layer marks every plane."""
    labels = np.zeros(shape, np.uint16)
    for kind, points, width, label in outlines:
        target = labels
        if points.shape[1] == 3:
            flat = int(np.ptp(points, axis=0).argmin())
            if not 0 <= (at := round(points[:, flat].mean())) < shape[flat]:
                continue
            target, points = np.moveaxis(labels, flat, 0)[at], np.delete(points, flat, axis=1)
        rows, columns = _covered(kind, points, width, target.shape[-2:])
        target[..., rows, columns] = label
    return labels


def _covered(kind: str, points: Array, width: float, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The rows and columns of a shape's pixels."""
    if kind in ("line", "path"):
        canvas = Image.new("1", (shape[1], shape[0]))
        ImageDraw.Draw(canvas).line(points[:, ::-1].ravel().tolist(), 1, max(round(width), 1), "curve")
        return np.nonzero(np.asarray(canvas))
    if kind == "ellipse":  # stored as the corners of its box
        angles = np.linspace(0, 2 * np.pi, 96, endpoint=False)[:, None]
        points = (
            points.mean(axis=0)
            + (np.cos(angles) * (points[1] - points[0]) + np.sin(angles) * (points[3] - points[0])) / 2
        )
    return tuple(polygon(points[:, 0], points[:, 1], shape))
