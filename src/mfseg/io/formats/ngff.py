"""OME-Zarr's description of axes and transforms, to a geometry and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, permutations
from typing import Any

import numpy as np

from mfseg.image.geometry import (
    CHANNEL,
    OTHER,
    SPACE,
    TIME,
    Axis,
    Geometry,
    kind_of_name,
    unit_kind,
    unit_name,
    unit_symbol,
)

_LEADING = {TIME: "t", CHANNEL: "c", SPACE: "z"}  # what may come before rows and columns, in this order


def geometry_of_names(names: Sequence[Any]) -> Geometry:
    return Geometry(tuple(Axis(str(name or ""), kind_of_name(str(name))) for name in names))


def geometry_of_pyramid(pyramid: dict[str, Any], n_axes: int) -> Geometry:
    """That of the finest level: its own transforms, then those that all levels share."""
    listed = [one if isinstance(one, dict) else {"name": one} for one in pyramid.get("axes", "tczyx"[-n_axes:])]
    if len(listed) != n_axes:
        raise ValueError(f"it describes {len(listed)} axes, and its array has {n_axes}")
    matrix = np.eye(n_axes + 1)
    for owner in (pyramid["datasets"][0], pyramid):
        for transform in owner.get("coordinateTransformations") or []:
            if (kind := transform["type"]) == "identity":
                continue
            if kind not in ("scale", "translation") or np.shape(transform.get(kind)) != (n_axes,):
                raise ValueError(f"its {kind} transform is not a scale or translation with {n_axes} numbers")
            with np.errstate(all="ignore"):
                if kind == "scale":
                    matrix[:-1] *= np.array(transform[kind], float)[:, None]
                else:
                    matrix[:-1, -1] += np.array(transform[kind], float)
    axes = []
    for one, step, origin in zip(listed, matrix.diagonal(), matrix[:-1, -1], strict=False):
        name, unit = str(one["name"]), unit_symbol(str(one.get("unit") or ""))
        kind = one["type"] if one.get("type") in (SPACE, TIME, CHANNEL) else kind_of_name(name)
        axes.append(Axis(name, kind).measured(abs(step), unit, origin))
    signs = np.where(matrix.diagonal()[:-1] < 0, -1.0, 1.0)
    return Geometry(tuple(axes), tuple(map(tuple, np.diag(signs).tolist())) if (signs < 0).any() else None)


def _leading_kinds(axes: Sequence[Axis]) -> tuple[str, ...] | None:
    """The types that make these axes valid in this order. One of unknown kind takes any type that is free."""
    choices = sorted(combinations(_LEADING, len(axes)), key=lambda kinds: (CHANNEL in kinds, SPACE not in kinds))
    fitting = (one for one in choices if all(axis.kind in (kind, OTHER) for axis, kind in zip(axes, one, strict=True)))
    return next(fitting, None)


def stack_order(geometry: Geometry) -> tuple[int, ...]:
    """The order of the stack's axes that OME-Zarr allows: time, channel, depth. As they are, if none does."""
    stacked = range(len(geometry.axes) - 2)
    orders = permutations(stacked) if len(stacked) <= len(_LEADING) else ()
    return next((order for order in orders if _leading_kinds([geometry.axes[at] for at in order])), tuple(stacked))


def pyramid_of_geometry(geometry: Geometry) -> dict[str, Any] | None:
    """None if OME-Zarr cannot describe these axes. It has no rotation, so a turned image keeps only its steps."""
    if (leading := _leading_kinds(geometry.axes[:-2])) is None:
        return None
    kinds, usual = (*leading, SPACE, SPACE), [*(_LEADING[kind] for kind in leading), "y", "x"]
    names = [axis.name if axis.kind == kind else "" for axis, kind in zip(geometry.axes, kinds, strict=True)]
    names = [name or default for name, default in zip(names, usual, strict=True)]
    described = [
        {"name": name, "type": kind, **({"unit": unit_name(axis.unit)} if unit_kind(axis.unit) == kind else {})}
        for axis, name, kind in zip(
            geometry.axes, names if len(set(names)) == len(names) else usual, kinds, strict=True
        )
    ]
    linear = geometry.affine[:-1, :-1]
    if geometry.on_map or (linear != np.diag(linear.diagonal())).any():
        geometry = Geometry(tuple(replace(axis, origin=0.0) for axis in geometry.axes))
    transforms = [{"type": "scale", "scale": geometry.affine.diagonal()[:-1].tolist()}]
    if (origins := geometry.affine[:-1, -1]).any():
        transforms.append({"type": "translation", "translation": origins.tolist()})
    return {"name": "mfseg", "axes": described, "datasets": [{"path": "0", "coordinateTransformations": transforms}]}
