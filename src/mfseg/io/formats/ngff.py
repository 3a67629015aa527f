"""OME-Zarr's description of axes and transforms, to a geometry and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, permutations
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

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

_LEADING = {TIME: "t", CHANNEL: "c", SPACE: "z"}  # what may come before rows and columns, in this order


def geometry_of_names(names: Sequence[Any]) -> Geometry:
    return Geometry(tuple(Axis(str(name or ""), guess_axis_kind(str(name))) for name in names))


class _Transform(BaseModel):
    type: Literal["identity", "scale", "translation"]
    scale: list[float] | float = 1
    translation: list[float] | float = 0


class _Axis(BaseModel):
    name: str
    type: str | None = None
    unit: str | None = None


def geometry_of_pyramid(pyramid: dict[str, Any], n_axes: int) -> Geometry:
    """Return the geometry of the finest level: its own transforms, then those that all levels share."""
    steps = np.ones(n_axes)
    origins = np.zeros(n_axes)
    for owner in (pyramid["datasets"][0], pyramid):
        for transform in map(_Transform.model_validate, owner.get("coordinateTransformations") or []):
            if transform.type != "identity" and np.shape(getattr(transform, transform.type)) != (n_axes,):
                raise ValueError(f"its {transform.type} transform does not have {n_axes} numbers")
            with np.errstate(all="ignore"):
                steps = steps * transform.scale
                origins = origins * transform.scale + transform.translation
    listed = pyramid.get("axes", "tczyx"[-n_axes:])
    if len(listed) != n_axes:
        raise ValueError(f"it describes {len(listed)} axes, and its array has {n_axes}")
    axes = []
    for entry, step, origin in zip(listed, steps, origins, strict=True):
        axis = _Axis(name=entry) if isinstance(entry, str) else _Axis.model_validate(entry)
        kind = axis.type if axis.type in _LEADING else guess_axis_kind(axis.name)
        axes.append(Axis(axis.name, kind).measured(abs(step), axis.unit, origin))
    signs = np.where(steps < 0, -1.0, 1.0)
    return Geometry(tuple(axes), tuple(map(tuple, np.diag(signs).tolist())) if (signs < 0).any() else None)


def _choose_leading_kinds(axes: Sequence[Axis]) -> tuple[str, ...] | None:
    """Return the types that make these axes valid in this order.

    An axis of unknown kind takes any type that is free.
    """
    choices = sorted(combinations(_LEADING, len(axes)), key=lambda kinds: (CHANNEL in kinds, SPACE not in kinds))
    fitting = (
        choice for choice in choices if all(axis.kind in (kind, OTHER) for axis, kind in zip(axes, choice, strict=True))
    )
    return next(fitting, None)


def stack_order(geometry: Geometry) -> tuple[int, ...]:
    """Return the order of the stack's axes that OME-Zarr allows: time, channel, depth.

    If there is none, they stay as they are.
    """
    stacked = range(len(geometry.axes) - 2)
    orders = permutations(stacked) if len(stacked) <= len(_LEADING) else ()
    return next(
        (order for order in orders if _choose_leading_kinds([geometry.axes[at] for at in order])), tuple(stacked)
    )


def pyramid_of_geometry(geometry: Geometry) -> dict[str, Any] | None:
    """Describe a geometry as OME-Zarr does, or return None if it cannot.

    It has no rotation, so a turned image keeps only its steps.
    """
    leading = _choose_leading_kinds(geometry.axes[:-2])
    if leading is None:
        return None
    kinds = (*leading, SPACE, SPACE)
    usual = [*(_LEADING[kind] for kind in leading), "y", "x"]
    names = [axis.name if axis.kind == kind else "" for axis, kind in zip(geometry.axes, kinds, strict=True)]
    names = [name or default for name, default in zip(names, usual, strict=True)]
    described = [
        {"name": name, "type": kind, **({"unit": get_unit_name(axis.unit)} if get_unit_kind(axis.unit) == kind else {})}
        for axis, name, kind in zip(
            geometry.axes, names if len(set(names)) == len(names) else usual, kinds, strict=True
        )
    ]
    linear = geometry.affine[:-1, :-1]
    if geometry.on_map or (linear != np.diag(linear.diagonal())).any():
        geometry = Geometry(tuple(replace(axis, origin=0.0) for axis in geometry.axes))
    transforms = [{"type": "scale", "scale": geometry.affine.diagonal()[:-1].tolist()}]
    origins = geometry.affine[:-1, -1]
    if origins.any():
        transforms.append({"type": "translation", "translation": origins.tolist()})
    return {"name": "mfseg", "axes": described, "datasets": [{"path": "0", "coordinateTransformations": transforms}]}
