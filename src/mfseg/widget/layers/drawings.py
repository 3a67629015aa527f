"""Reading what a user drew, in a Labels or Shapes layer, where it lies over a plane or volume."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image as ImageLayer
from napari.layers import Shapes
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage.draw import polygon

from mfseg._jit import Array
from mfseg.io.limits import MAX_MASK_VALUES, check_limit
from mfseg.session.viewing import Reader
from mfseg.widget.layers import world
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.world import Shape

_ELLIPSE_VERTICES = 96


class _Outline(NamedTuple):
    kind: str  # napari's name for it, such as "polygon"
    vertices: Array  # in the plane's pixels
    width: float
    label: int


def make_drawing_reader(layer: Any, plane: Plane, viewer: Any) -> Reader:
    """Line a layer up with a plane now, on the GUI thread. Raise `ValueError` if it does not fit."""
    if isinstance(layer, Shapes):
        return Reader(partial(_rasterise, _list_outlines(layer, plane, viewer.dims), plane.shape))

    name = f"The layer “{layer.name}”"
    twin = _find_scaled_twin(layer, plane, viewer)
    placed = layer if twin is None else twin
    levels = [(data, _map_to_array(placed, data.shape, plane, viewer.dims)) for data in world.list_levels(layer)]
    data, mapping = min(levels, key=lambda level: _measure_mismatch(level[1]))

    # The plane lies between the indices `first` and `last` of the layer, and runs along its `moving` axes.
    corners = np.transpose(list(product(*((0, size - 1) for size in plane.shape), [1])))
    indices = np.floor(mapping @ corners + 0.5).astype(int)
    first = indices.min(axis=1)
    last = indices.max(axis=1)
    ends = np.subtract(data.shape, 1)
    moving = mapping[:, :-1].any(axis=1)
    must_fit = twin is None and world.is_unplaced(layer)
    if moving.sum() < 2 or (must_fit and not _is_meant_for(plane, first[moving], last[moving], ends[moving])):
        raise ValueError(
            f"{name} has shape {world.get_shape(layer)}, but “{plane.layer.name}” has {plane.shape}. "
            "Give it a scale or position that lines them up, or draw it anew with this panel's buttons."
        )

    letters = np.array(list(plane.axes.rjust(layer.ndim)[-layer.ndim :]))  # a space for an axis that the image lacks
    channels = (letters == "C") & ~moving
    first[channels] = 0  # a stroke counts on whichever channel it was painted
    last[channels] = ends[channels]
    if (last < 0).any() or (first > ends).any() or ends[letters == " "].any():
        raise ValueError(f"{name} does not cover the plane of “{plane.layer.name}” that is in use.")
    note = ""
    if twin is not None:
        note = f"{name} has no scale, so it was lined up with “{twin.name}” pixel for pixel."
    elif (first < 0).any() or (last > ends).any():
        note = f"{name} covers only a part of “{plane.layer.name}”."

    first = first.clip(0)
    last = last.clip(max=ends)
    check_limit(name, last - first + 1, MAX_MASK_VALUES, "pixels over this plane")
    window = tuple(map(slice, first.tolist(), (last + 1).tolist()))
    mapping[:, -1] -= first
    mapping[channels] = 0
    return Reader(partial(_resample, data, window, channels, mapping, plane.shape), note)


def merge_channels(labels: Array, axis: int) -> Array:
    """Drop an axis along which labels are repeated, keeping whatever was painted on any one of the copies."""
    copies = np.moveaxis(labels, axis, 0)
    usual = np.sort(copies[:3], axis=0)[1 if len(copies) > 2 else 0]  # the median, or of two the lower
    merged = usual.copy()
    for copy in copies:
        np.copyto(merged, copy, where=copy != usual)
    return merged


# Labels layers


def _find_scaled_twin(layer: Any, plane: Plane, viewer: Any) -> Any:
    """Return the calibrated image that a mask of its shape belongs to, if the mask was opened without a scale."""
    if not world.is_unplaced(layer):
        return None
    steps = world.compute_world_matrix(plane.layer, viewer.dims, plane.full_shape)[:-1, :-1]
    own_matrix = world.compute_world_matrix(layer, viewer.dims)
    if np.allclose(steps, np.eye(len(steps))) and np.allclose(own_matrix, np.eye(len(own_matrix))):
        return None
    images = [other for other in viewer.layers if isinstance(other, ImageLayer)]
    for image in [plane.layer, *images]:
        if world.get_shape(image)[-layer.ndim :] == world.get_shape(layer) and not world.is_unplaced(image):
            return image
    return None


def _map_to_layer(layer: Any, shape: Shape | None, plane: Plane, dims: Any) -> Array:
    """Return the matrix from the indices of the plane's layer to those of another layer's level of `shape`.

    napari lines layers up by their last axes, so the one with fewer gets leading axes that stay as they are.
    """
    size = max(layer.ndim, len(plane.axes)) + 1
    from_plane = np.eye(size)
    from_layer = np.eye(size)
    n_plane = len(plane.axes) + 1
    n_layer = layer.ndim + 1
    from_plane[-n_plane:, -n_plane:] = world.compute_world_matrix(plane.layer, dims, plane.full_shape)
    from_layer[-n_layer:, -n_layer:] = world.compute_world_matrix(layer, dims, shape)
    return np.linalg.solve(from_layer, from_plane)


def _map_to_array(placed: Any, shape: Shape, plane: Plane, dims: Any) -> Array:
    """Return the matrix from a plane's ([depth,] row, column, 1) to an array of `shape` that lies as `placed` does."""
    matrix = _map_to_layer(placed, world.get_shape(placed)[: -len(shape)] + shape, plane, dims)
    matrix = matrix[-1 - len(shape) : -1, -1 - len(plane.axes) :]
    mapping = np.column_stack([matrix[:, plane.spanned], matrix @ [*plane.corner, 1]]).round(6)
    mapping[: -len(plane.axes)] = 0  # these are axes that the plane's layer lacks
    return mapping


def _measure_mismatch(mapping: Array) -> float:
    """Return |log s|, where s is the root mean square of the steps in an array for one step in the plane."""
    steps = mapping[:, :-1]
    return abs(np.log(np.linalg.norm(steps) / np.sqrt(steps.shape[1]) + 1e-12))


def _is_meant_for(plane: Plane, first: Array, last: Array, ends: Array) -> bool:
    """Return whether a layer that nobody has placed is as large as a plane, or is a whole that the plane is part of."""
    if tuple(ends + 1) == plane.shape[-len(ends) :]:
        return True
    has_same_extent = np.abs([first, last - ends]).max() <= 1
    return not world.is_unplaced(plane.layer) and bool(has_same_extent or first.any())


def _resample(data: Any, window: tuple[slice, ...], channels: Array, mapping: Array, shape: Shape) -> Array:
    """Return the nearest value of `data[window]` for each pixel of a plane, masked where there is none."""
    block = np.asarray(data[window])
    for axis in np.flatnonzero(channels).tolist():
        block = np.expand_dims(merge_channels(block, axis), axis)
    steps = mapping[:, :-1]
    if np.array_equal(steps[steps.any(axis=1)], np.eye(len(shape))) and block.size == np.prod(shape):
        return block.reshape(shape).copy()  # the grids are the same, but the user goes on painting on the layer

    # With a leading axis, scipy cannot take a (2, 3) matrix for a homogeneous one.
    mapping = np.pad(mapping, ((1, 0), (0, 0)))
    sample = partial(ndimage.affine_transform, output_shape=shape, order=0, mode="grid-constant")
    values = sample(block[None], mapping[:, :-1], mapping[:, -1])
    is_covered = sample(np.ones_like(block[None], bool), mapping[:, :-1], mapping[:, -1])
    return np.ma.masked_array(values, ~is_covered)


# Shapes layers


def _list_outlines(layer: Shapes, plane: Plane, dims: Any) -> list[_Outline]:
    """Return the shapes that lie on a plane or in a volume. Each pair of face and edge colour is one class."""
    to_layer = _map_to_layer(layer, None, plane, dims)
    own_axes = slice(-1 - len(plane.axes), None)
    to_plane = np.linalg.inv(to_layer)[own_axes]
    to_layer = to_layer[:, own_axes]
    pixel_length = np.linalg.norm(to_layer[:-1, plane.spanned[-1]])
    stacked = [axis for axis, letter in enumerate(plane.axes) if letter == "Z"]
    spanned = [axis for axis in plane.spanned if axis >= len(plane.axes) - layer.ndim]

    outlines = []
    labels: dict[tuple[float, ...], int] = {}
    shapes = zip(layer.data, layer.shape_type, layer.edge_width, layer.face_color, layer.edge_color, strict=True)
    for vertices, kind, width, face, edge in shapes:
        label = labels.setdefault((*face, *edge), len(labels) + 1)
        points = np.tile(to_layer @ [*plane.corner, 1], (len(vertices), 1))  # this fills the axes that the layer lacks
        points[:, -1 - layer.ndim : -1] = vertices
        points = points @ to_plane.T
        if (np.abs(points[:, stacked] - plane.corner[stacked]) < 0.5).all():
            outlines.append(_Outline(kind, points[:, spanned], float(width / pixel_length), label))
    return outlines


def _rasterise(outlines: list[_Outline], shape: Shape) -> Array:
    """Draw outlines as labels. In a volume, a shape marks the plane that it was drawn on, or all if it is 2-D."""
    labels = np.zeros(shape, np.uint16)
    for kind, vertices, width, label in outlines:
        target = labels
        if vertices.shape[1] == 3:
            flat_axis = np.ptp(vertices, axis=0).argmin()
            position = round(vertices[:, flat_axis].mean())
            if position not in range(shape[flat_axis]):
                continue
            target = np.moveaxis(labels, flat_axis, 0)[position]
            vertices = np.delete(vertices, flat_axis, axis=1)
        rows, columns = _list_pixels(kind, vertices, width, target.shape[-2:])
        target[..., rows, columns] = label
    return labels


def _list_pixels(kind: str, vertices: Array, width: float, shape: Shape) -> tuple[Array, ...]:
    """Return the rows and the columns of the pixels that a shape covers."""
    if kind in ("line", "path"):
        canvas = Image.new("1", (shape[1], shape[0]))
        ImageDraw.Draw(canvas).line(vertices[:, ::-1].ravel().tolist(), 1, max(round(width), 1), "curve")
        return np.asarray(canvas).nonzero()
    if kind == "ellipse":  # napari stores the corners of its box
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_VERTICES, endpoint=False)
        half_axes = (vertices[[1, 3]] - vertices[0]) / 2
        vertices = vertices.mean(axis=0) + np.column_stack([np.cos(angles), np.sin(angles)]) @ half_axes
    return polygon(vertices[:, 0], vertices[:, 1], shape)
