"""Convert between OME-Zarr's description of an image and a geometry.

This follows the "multiscales", "axes" and "coordinateTransformations" metadata of the OME-NGFF specification.
Versions up to 0.5 are read, and 0.5 is written.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, permutations
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from mfseg._jit import Array
from mfseg.image.geometry import (
    CHANNEL,
    OTHER,
    SPACE,
    TIME,
    Axis,
    Geometry,
    get_unit_kind,
    get_unit_name,
    guess_axis_kind,
)

_STACK_NAMES = {TIME: "t", CHANNEL: "c", SPACE: "z"}  # These may come before rows and columns, in this order.


class _Transform(BaseModel):
    type: Literal["identity", "scale", "translation"]
    scale: list[float] | float = 1
    translation: list[float] | float = 0


class _Axis(BaseModel):
    name: str
    type: str | None = None
    unit: str | None = None


def make_named_geometry(names: Sequence[Any]) -> Geometry:
    """Return an uncalibrated geometry whose axes have these names, and the kinds that the names suggest."""
    return Geometry(tuple(Axis(str(name or ""), guess_axis_kind(str(name))) for name in names))


def read_multiscale_geometry(multiscale: dict[str, Any], n_axes: int) -> Geometry:
    """Return the geometry of the finest level of one entry of "multiscales"."""
    steps, origins = _compose_transforms(multiscale, n_axes)
    entries = multiscale.get("axes", "tczyx"[-n_axes:])  # Before version 0.3 the axes were always these.
    if len(entries) != n_axes:
        raise ValueError(f"it describes {len(entries)} axes, and its array has {n_axes}")
    axes = []
    for entry, step, origin in zip(entries, steps, origins, strict=True):
        if isinstance(entry, str):  # Version 0.3 lists only names.
            entry = {"name": entry}
        axis = _Axis.model_validate(entry)
        kind = axis.type if axis.type in _STACK_NAMES else guess_axis_kind(axis.name)
        axes.append(Axis(axis.name, kind).with_calibration(abs(step), axis.unit, origin))
    if not (steps < 0).any():
        return Geometry(tuple(axes))
    mirror = np.diag(np.where(steps < 0, -1.0, 1.0))
    return Geometry(tuple(axes), tuple(map(tuple, mirror.tolist())))


def _compose_transforms(multiscale: dict[str, Any], n_axes: int) -> tuple[Array, Array]:
    """Return the steps and origins that result from the finest level's own transforms, then the shared ones."""
    steps = np.ones(n_axes)
    origins = np.zeros(n_axes)
    for owner in (multiscale["datasets"][0], multiscale):
        for transform in map(_Transform.model_validate, owner.get("coordinateTransformations") or []):
            if transform.type != "identity" and np.shape(getattr(transform, transform.type)) != (n_axes,):
                raise ValueError(f"its {transform.type} transform does not have {n_axes} numbers")
            with np.errstate(all="ignore"):
                steps = steps * transform.scale
                origins = origins * transform.scale + transform.translation
    return steps, origins


def _choose_stack_kinds(axes: Sequence[Axis]) -> tuple[str, ...] | None:
    """Return kinds that make these stack axes valid in this order, or None if there are none.

    An axis of unknown kind takes any kind that is free: depth for preference, then time, then channel.
    """
    candidates = combinations(_STACK_NAMES, len(axes))
    for kinds in sorted(candidates, key=lambda kinds: (CHANNEL in kinds, SPACE not in kinds)):
        if all(axis.kind in (kind, OTHER) for axis, kind in zip(axes, kinds, strict=True)):
            return kinds
    return None


def choose_stack_order(geometry: Geometry) -> tuple[int, ...]:
    """Return an order of the stack's axes that OME-Zarr allows. If there is none, return their present order."""
    stack_axes = tuple(range(len(geometry.axes) - 2))
    if len(stack_axes) <= len(_STACK_NAMES):
        for order in permutations(stack_axes):
            if _choose_stack_kinds([geometry.axes[axis] for axis in order]):
                return order
    return stack_axes


def describe_multiscale(geometry: Geometry) -> dict[str, Any] | None:
    """Return an entry of "multiscales" with one level, or None if OME-Zarr cannot describe these axes."""
    stack_kinds = _choose_stack_kinds(geometry.axes[:-2])
    if stack_kinds is None:
        return None
    default_names = [_STACK_NAMES[kind] for kind in stack_kinds] + ["y", "x"]
    entries = []
    for axis, kind, default_name in zip(geometry.axes, (*stack_kinds, SPACE, SPACE), default_names, strict=True):
        entry: dict[str, Any] = {"name": default_name, "type": kind}
        if axis.name and axis.kind == kind:
            entry["name"] = axis.name
        if get_unit_kind(axis.unit) == kind:
            entry["unit"] = get_unit_name(axis.unit)
        entries.append(entry)
    if len({entry["name"] for entry in entries}) < len(entries):  # The names must differ.
        for entry, default_name in zip(entries, default_names, strict=True):
            entry["name"] = default_name
    level = {"path": "0", "coordinateTransformations": _describe_transforms(geometry)}
    return {"name": "mfseg", "axes": entries, "datasets": [level]}


def _describe_transforms(geometry: Geometry) -> list[dict[str, Any]]:
    """Return a scale and any translation. OME-Zarr has no rotation, so a turned image or a map keeps only its steps."""
    linear = geometry.affine[:-1, :-1]
    if geometry.on_map or (linear != np.diag(linear.diagonal())).any():
        return [{"type": "scale", "scale": [float(axis.step) for axis in geometry.axes]}]
    transforms = [{"type": "scale", "scale": linear.diagonal().tolist()}]
    origins = geometry.affine[:-1, -1]
    if origins.any():
        transforms.append({"type": "translation", "translation": origins.tolist()})
    return transforms
