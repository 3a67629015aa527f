"""Where layers lie in napari's coordinates.

A layer's transforms lead to coordinates in its own units. napari draws all layers, and keeps its sliders, in
`dims.units`, which are the smallest units among the layers; those are the *world* here. Every matrix is homogeneous:
for a layer of n axes it is (n + 1, n + 1), and multiplies the column (index 0, ..., index n - 1, 1).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.transforms.transform_utils import compose_linear_matrix

from mfseg._jit import Array
from mfseg.image.geometry import OTHER, Axis, Geometry, get_unit_kind, get_unit_name, guess_axis_kind, normalise_unit

Shape = tuple[int, ...]
Placement = dict[str, Any]
"""The arguments of a layer that say where it lies: the `TRANSFORMS`, "units" and "axis_labels"."""
TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine")
_NAMES = ("units", "axis_labels")


def list_levels(layer: Any) -> list[Any]:
    """Return the arrays of a layer's pyramid, with the finest first. Most layers have only one."""
    return list(layer.data) if layer.multiscale else [layer.data]


def get_shape(layer: Any) -> Shape:
    """Return the shape of the finest level, without an axis of red, green and blue."""
    return tuple(list_levels(layer)[0].shape[: layer.ndim])


def list_unit_symbols(layer: Any) -> list[str]:
    """Return the unit of each axis, such as "µm", or "" for pixels."""
    return [normalise_unit(str(unit)) for unit in layer.units]


def list_axis_names(layer: Any) -> list[str]:
    """Return the layer's axis labels, or else an xarray's dimensions, with "" for those that are only numbers."""
    dimensions = getattr(list_levels(layer)[0], "dims", None) or layer.axis_labels
    names = []
    for candidates in zip(layer.axis_labels, dimensions, strict=False):
        real_names = (name for name in map(str, candidates) if not name.lstrip("axisdm_- ").isdecimal())
        names.append(next(real_names, ""))
    return names


# Matrices


def compose_matrix(placement: Placement) -> Array:
    """Return the matrix from the indices of a layer with this placement to its own units."""
    return placement["affine"] @ _compose_inner_matrix(placement)


def compute_own_matrix(layer: Any, shape: Shape | None = None) -> Array:
    """Return the matrix from a layer's indices, or from those of its pyramid level of `shape`, to its own units."""
    matrix = compose_matrix(get_placement(layer))
    if shape is None:
        return matrix
    factors = np.divide(get_shape(layer), shape)
    to_finest = np.diag([*factors, 1.0])
    to_finest[:-1, -1] = (factors - 1) / 2  # a coarse pixel's centre lies amid the fine ones that it covers
    return matrix @ to_finest


def compute_world_matrix(layer: Any, dims: Any, shape: Shape | None = None) -> Array:
    """Return `compute_own_matrix`, carried on into the units of the world."""
    matrix = compute_own_matrix(layer, shape)
    if len(dims.units or ()) >= layer.ndim:
        for axis, (own, shared) in enumerate(zip(layer.units, dims.units[-layer.ndim :], strict=True)):
            if own != shared and own.is_compatible_with(shared):
                matrix[axis] *= (1 * own).to(shared).magnitude
    return matrix


def is_unplaced(layer: Any) -> bool:
    """Return whether a layer has been given no scale, position or unit."""
    return np.allclose(compute_own_matrix(layer), np.eye(layer.ndim + 1)) and not any(list_unit_symbols(layer))


def read_geometry(layer: Any, shape: Shape) -> Geometry:
    """Return what a layer itself says of the axes of its pyramid level of `shape`."""
    axes = []
    for name, unit in zip(list_axis_names(layer), list_unit_symbols(layer), strict=True):
        kind = guess_axis_kind(name)
        if kind == OTHER:
            kind = get_unit_kind(unit) or OTHER
        axes.append(Axis(name, kind, unit=unit))
    return Geometry(tuple(axes)).with_affine(compute_own_matrix(layer, shape))


# Placements


def get_placement(layer: Any) -> Placement:
    placement = {name: getattr(layer, name) for name in TRANSFORMS + _NAMES}
    placement["affine"] = layer.affine.affine_matrix
    return placement


def move_to(layer: Any, placement: Placement) -> None:
    """Set those parts of a layer's placement that differ, since napari redraws for each."""
    present = to_json(get_placement(layer))
    for name, value in to_json(placement).items():
        if value != present[name]:
            setattr(layer, name, placement[name])


def carry_along(own: Placement, before: Placement, after: Placement) -> Placement:
    """Return the placement that keeps a layer on the same pixels of an image that went from `before` to `after`."""
    corner_in_image = np.linalg.solve(_compose_inner_matrix(before), [*own["translate"], 1])
    scale = own["scale"] / before["scale"] * after["scale"]
    return after | {"scale": scale, "translate": _compose_inner_matrix(after)[:-1] @ corner_in_image}


def place_over(layer: Any, shape: Shape, corner: Any, cells: Any = 1) -> Placement:
    """Place an array from the index `corner` of a layer's level of `shape`, in cells of so many of its pixels."""
    placement = get_placement(layer)
    factors = np.divide(get_shape(layer), shape)
    first_centre = corner * factors + (factors * cells - 1) / 2
    translate = _compose_inner_matrix(placement)[:-1] @ [*first_centre, 1]
    return placement | {"scale": layer.scale * factors * cells, "translate": translate}


def place_file(geometry: Geometry) -> Placement:
    """Return the placement of a file's array.

    A map gets only its steps, since napari would show it upside down. A tilted stack, which napari cannot slice, is
    set straight.
    """
    n_axes = len(geometry.axes)
    direction = np.array(geometry.direction or np.eye(n_axes))
    if geometry.on_map:
        steps = (replace(axis, origin=0.0) if get_unit_name(axis.unit) else Axis(axis.name) for axis in geometry.axes)
        geometry = Geometry(tuple(steps))
    elif direction[:-2, -2:].any() or direction[-2:, :-2].any():
        geometry = _straighten(geometry, direction)

    scale = tuple(axis.step for axis in geometry.axes)
    placement = {
        "scale": scale,
        "translate": tuple(axis.origin for axis in geometry.axes),
        "affine": np.eye(n_axes + 1),
        "units": tuple(axis.unit if get_unit_name(axis.unit) else "pixel" for axis in geometry.axes),
        "axis_labels": tuple(axis.name or str(number) for number, axis in enumerate(geometry.axes, -n_axes)),
    }
    if geometry.direction is not None:
        placement |= {"translate": np.zeros(n_axes), "affine": geometry.affine / [*scale, 1]}
    return placement


def to_json(placement: Placement) -> dict[str, Any]:
    return {
        name: list(map(str, value)) if name in _NAMES else np.asarray(value).tolist()
        for name, value in placement.items()
    }


def from_json(saved: dict[str, Any]) -> Placement:
    transforms: Placement = {name: np.array(saved[name], float) for name in TRANSFORMS}
    return transforms | {name: tuple(map(str, saved[name])) for name in _NAMES}


def _compose_inner_matrix(placement: Placement) -> Array:
    """Return the matrix that napari applies before a layer's "affine": scale, shear, rotate, and then translate."""
    matrix = np.eye(len(placement["scale"]) + 1)
    matrix[:-1, :-1] = compose_linear_matrix(
        placement.get("rotate", 0), placement["scale"], placement.get("shear", [0])
    )
    matrix[:-1, -1] = placement["translate"]
    return matrix


def _straighten(geometry: Geometry, direction: Array) -> Geometry:
    """Use coordinates along a stack's own axes, so that a mask with the same tilt lies on it however it is stored."""
    nearest_axes = np.abs(direction).argmax(axis=0)
    signs = np.sign(direction[nearest_axes].diagonal())
    for axis in (-2, -1):
        if geometry.axes[nearest_axes[axis]].name == "z":  # within a slice, the head is up
            signs[axis] *= -1
    matrix = np.diag([*(signs * [axis.step for axis in geometry.axes]), 1.0])
    matrix[:-1, -1] = signs * np.linalg.solve(direction, geometry.affine[:-1, -1])
    return Geometry(geometry.axes).with_affine(matrix)
