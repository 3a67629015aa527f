"""To and from napari's coordinates. No other module does this arithmetic.

A layer's transforms lead to coordinates in its own units. napari draws all layers, and keeps its sliders, in
`dims.units`, which are the smallest units among the layers; those are the world here.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine

from mfseg._jit import Array
from mfseg.image.geometry import OTHER, Axis, Geometry, get_unit_kind, get_unit_name, guess_axis_kind, normalise_unit


def levels_of(layer: Any) -> list[Any]:
    return list(layer.data) if getattr(layer, "multiscale", False) else [layer.data]


def shape_of(layer: Any) -> tuple[int, ...]:
    """Of the finest level, without a colour axis."""
    return tuple(levels_of(layer)[0].shape[: layer.ndim])


def _physical(layer: Any) -> Any:
    return CompositeAffine(layer.scale, layer.translate, rotate=layer.rotate, shear=layer.shear)


def own_matrix(layer: Any, shape: tuple[int, ...] | None = None) -> Array:
    """From indices to the layer's own units; of the pyramid level that has `shape`, if one is given."""
    matrix = np.asarray(layer.affine.affine_matrix) @ _physical(layer).affine_matrix
    if shape is None:
        return np.asarray(matrix)
    factors = np.divide(shape_of(layer), shape)
    level = np.diag([*factors, 1.0])
    level[:-1, -1] = (factors - 1) / 2
    return np.asarray(matrix @ level)


def world_matrix(layer: Any, dims: Any, shape: tuple[int, ...] | None = None) -> Array:
    """From the layer's indices to the world."""
    factors = np.ones(layer.ndim + 1)
    if dims.units is not None and len(dims.units) >= layer.ndim:
        for axis, (own, shared) in enumerate(zip(layer.units, dims.units[-layer.ndim :], strict=True)):
            if own != shared and (1 * own).is_compatible_with(shared):
                factors[axis] = (1 * own).to(shared).magnitude
    return np.asarray(factors[:, None] * own_matrix(layer, shape))


def widened(matrix: Array, n_axes: int) -> Array:
    """With leading axes that it leaves as they are, as napari lines up layers of fewer dimensions."""
    wide = np.eye(n_axes + 1)
    wide[-len(matrix) :, -len(matrix) :] = matrix
    return wide


def index_in_view(layer: Any, dims: Any, shape: tuple[int, ...]) -> Array:
    position = np.linalg.solve(world_matrix(layer, dims, shape), [*dims.point[-layer.ndim :], 1])[:-1]
    return np.asarray(np.clip(np.round(position), 0, np.subtract(shape, 1)).astype(int))


def is_unplaced(layer: Any) -> bool:
    """Whether the layer has been given no scale, position or unit."""
    return np.allclose(own_matrix(layer), np.eye(layer.ndim + 1)) and not any(symbols(layer))


def symbols(layer: Any) -> list[str]:
    return [normalise_unit(str(unit)) for unit in layer.units]


def axis_names(layer: Any) -> list[str]:
    """The layer's axis labels, or else an xarray's dimensions; empty where they are only numbers."""
    dimensions = getattr(levels_of(layer)[0], "dims", None) or [""] * layer.ndim
    names = []
    for label, dimension in zip(layer.axis_labels, dimensions, strict=False):
        given = [name for name in map(str, (label, dimension)) if not name.lstrip("axisdm_- ").isdecimal()]
        names.append(given[0] if given else "")
    return names


def layer_geometry(layer: Any, shape: tuple[int, ...]) -> Geometry:
    axes = []
    for name, unit in zip(axis_names(layer), symbols(layer), strict=True):
        kind = guess_axis_kind(name)
        axes.append(Axis(name, get_unit_kind(unit) or OTHER if kind == OTHER else kind, unit=unit))
    return Geometry(tuple(axes)).with_affine(own_matrix(layer, shape))


def placement(layer: Any) -> dict[str, Any]:
    """The layer arguments that say where it lies."""
    named = {name: np.array(getattr(layer, name)) for name in ("scale", "translate", "rotate", "shear")}
    return {**named, "affine": layer.affine.affine_matrix, "units": layer.units, "axis_labels": layer.axis_labels}


def carried(own: dict[str, Any], before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    """The placement that keeps a layer on the same pixels of an image, whose own went from `before` to `after`."""
    old, new = (
        CompositeAffine(one["scale"], one["translate"], rotate=one["rotate"], shear=one["shear"])
        for one in (before, after)
    )
    scale = own["scale"] / before["scale"] * after["scale"]
    return {**after, "scale": scale, "translate": new(old.inverse(own["translate"]))}


def placement_over(layer: Any, shape: tuple[int, ...], corner: Array, cells: Array) -> dict[str, Any]:
    """Layer arguments for an array that starts at `corner` of the level with `shape`, in cells of so many pixels."""
    factors = np.divide(shape_of(layer), shape)
    return {
        "scale": layer.scale * factors * cells,
        "translate": _physical(layer)(corner * factors + (factors * cells - 1) / 2),
        "rotate": layer.rotate,
        "shear": layer.shear,
        "affine": layer.affine.affine_matrix,
        "units": layer.units,
        "axis_labels": layer.axis_labels,
    }


def placement_of(geometry: Geometry) -> dict[str, Any]:
    """Layer arguments for a file's array.

    A map gets only its steps, since napari would show it upside down. A tilted stack, which napari cannot slice, is
    set straight.
    """
    turned = np.array(geometry.direction or np.eye(len(geometry.axes)))
    if geometry.on_map:
        known = (replace(axis, origin=0.0) if get_unit_name(axis.unit) else Axis(axis.name) for axis in geometry.axes)
        geometry = Geometry(tuple(known))
    elif turned[:-2, -2:].any() or turned[-2:, :-2].any():
        geometry = _straightened(geometry, turned)
    placement: dict[str, Any] = {
        "scale": tuple(axis.step for axis in geometry.axes),
        "units": tuple(axis.unit if get_unit_name(axis.unit) else "pixel" for axis in geometry.axes),
        "axis_labels": tuple(axis.name or str(at) for at, axis in enumerate(geometry.axes, -len(geometry.axes))),
    }
    if geometry.direction is None:
        return {**placement, "translate": tuple(axis.origin for axis in geometry.axes)}
    return {**placement, "affine": geometry.affine / [*placement["scale"], 1]}


def _straightened(geometry: Geometry, turned: Array) -> Geometry:
    """In coordinates along its own axes, so that a mask with the same tilt lies on it, whichever way it is stored."""
    nearest = np.abs(turned).argmax(axis=0)
    signs = np.sign(turned[nearest, np.arange(len(turned))])
    for axis in (-2, -1):  # within a slice, the head is up
        signs[axis] *= -1 if geometry.axes[nearest[axis]].name == "z" else 1
    matrix = np.diag([*(signs * [axis.step for axis in geometry.axes]), 1.0])
    matrix[:-1, -1] = signs * np.linalg.solve(turned, geometry.affine[:-1, -1])
    return Geometry(geometry.axes).with_affine(matrix)


def matrix_of(placement: dict[str, Any]) -> Array:
    """What `own_matrix` gives for a layer that was made with the arguments from `placement_of`."""
    matrix = np.diag([*placement["scale"], 1.0])
    matrix[:-1, -1] = placement.get("translate", 0)
    return np.asarray(placement.get("affine", np.eye(len(matrix))) @ matrix)


def as_json(placement: dict[str, Any]) -> dict[str, Any]:
    return {
        name: list(map(str, value)) if name in ("units", "axis_labels") else np.asarray(value).tolist()
        for name, value in placement.items()
    }


def from_json(saved: dict[str, Any]) -> dict[str, Any]:
    numbers = {name: np.array(saved[name], float) for name in ("scale", "translate", "rotate", "shear", "affine")}
    return {**numbers, **{name: tuple(map(str, saved[name])) for name in ("units", "axis_labels")}}
