"""Strokes, truths and regions in saved work: labels as runs, and shapes as their vertices."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mfseg._jit import Array
from mfseg.io.limits import MAX_AXES, check_limit

MAX_DRAWN_PIXELS = 2**31
_MAX_VERTICES = 100_000
_FEWEST_VERTICES = {"line": 2, "path": 2, "polygon": 2, "rectangle": 4, "ellipse": 4}


@dataclass(frozen=True, eq=False)
class Outline:
    kind: str
    vertices: Array
    width: float
    colours: Array  # (2, 4): of its face and its edge


@dataclass(frozen=True, eq=False)
class Drawn:
    name: str
    placement: dict[str, Any]  # napari's layer arguments, as JSON
    labels: Array | None = None
    outlines: tuple[Outline, ...] = ()


def typed(value: Any, *kinds: type) -> Any:
    if type(value) not in kinds:
        raise ValueError(f"found {type(value).__name__} in place of {kinds[0].__name__}")
    return value


def checked_shape(saved: Any) -> tuple[int, ...]:
    if not 2 <= len(saved) <= MAX_AXES or min(typed(size, int) for size in saved) < 1:
        raise ValueError(f"a shape must be 2 to {MAX_AXES} positive sizes")
    return tuple(saved)


def checked_placement(saved: dict[str, Any], n_axes: int) -> dict[str, Any]:
    square, n_shears = (n_axes, n_axes), n_axes * (n_axes - 1) // 2
    scale, _, rotate, affine, _ = (
        _numbers(saved[name], name, *shapes)
        for name, *shapes in (
            ("scale", (n_axes,)),
            ("translate", (n_axes,)),
            ("rotate", square),
            ("affine", (n_axes + 1, n_axes + 1)),
            ("shear", (n_shears,), square),
        )
    )
    if not (scale.all() and np.linalg.det(rotate) and np.linalg.det(affine)):
        raise ValueError("a layer's transform cannot be inverted")
    for name in ("units", "axis_labels"):
        if len([typed(text, str) for text in saved[name]]) != n_axes:
            raise ValueError(f"a layer needs {n_axes} {name}")
    if not all(len(unit) < 50 and unit.isidentifier() for unit in saved["units"]):  # napari evaluates expressions
        raise ValueError("a unit must be a plain name, such as micrometer")
    return saved


def _numbers(saved: Any, name: str, *shapes: tuple[int, ...]) -> Array:
    values = np.array(saved, float)
    if values.shape not in shapes or not (np.abs(values) < 1e15).all():
        raise ValueError(f"{name} should be finite numbers of shape {shapes[0]}")
    return values


def n_pixels(saved: dict[str, Any] | None) -> int:
    return math.prod(checked_shape(saved["shape"])) if saved and "shape" in saved else 0


def drawn_document(drawn: Drawn | None) -> dict[str, Any] | None:
    if drawn is None:
        return None
    document: dict[str, Any] = {"name": drawn.name, "placement": drawn.placement}
    if drawn.labels is None:
        check_limit(drawn.name, [sum(len(one.vertices) for one in drawn.outlines)], _MAX_VERTICES, "vertices")
        shapes = [
            {"kind": one.kind, "vertices": one.vertices.tolist(), "width": one.width, "colours": one.colours.tolist()}
            for one in drawn.outlines
        ]
        return {**document, "shapes": shapes}
    flat = drawn.labels.ravel()
    starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
    lengths = np.diff(starts, append=flat.size)
    values = flat[starts].astype(np.int64)
    return {**document, "shape": drawn.labels.shape, "values": values.tolist(), "lengths": lengths.tolist()}


def drawn_from(saved: dict[str, Any] | None) -> Drawn | None:
    """The caller has held `n_pixels` to its limit."""
    if saved is None:
        return None
    name, n_axes = typed(saved["name"], str), len(saved.get("shape") or saved["placement"]["scale"])
    placement = checked_placement(saved["placement"], len(checked_shape([1] * n_axes)))
    if "shape" in saved:
        return Drawn(name, placement, _labels(saved))
    check_limit(name, [sum(len(one["vertices"]) for one in saved["shapes"])], _MAX_VERTICES, "vertices")
    return Drawn(name, placement, None, tuple(_outline(one, n_axes) for one in saved["shapes"]))


def _labels(saved: dict[str, Any]) -> Array:
    values, lengths = ([typed(number, int) for number in saved[key]] for key in ("values", "lengths"))
    if len(values) != len(lengths) or sum(lengths) != n_pixels(saved) or min(lengths) < 1:
        raise ValueError(f"the runs of “{saved['name']}” do not fill its shape")
    dtype = np.result_type(np.min_scalar_type(min(values)), np.min_scalar_type(max(values)))
    if dtype.kind not in "iu":
        raise ValueError(f"the labels of “{saved['name']}” are out of range")
    check_limit(saved["name"], [n_pixels(saved), dtype.itemsize], MAX_DRAWN_PIXELS, "bytes")
    labels, start = np.zeros(n_pixels(saved), dtype), 0  # what is never painted takes no memory
    for value, length in zip(values, lengths, strict=True):
        if value:
            labels[start : start + length] = value
        start += length
    return labels.reshape(saved["shape"])


def _outline(saved: dict[str, Any], n_axes: int) -> Outline:
    count = len(saved["vertices"])
    if count < _FEWEST_VERTICES.get(saved["kind"], math.inf):
        raise ValueError("a shape is of no known kind, or has too few vertices")
    vertices, colours = (
        _numbers(saved["vertices"], "vertices", (count, n_axes)),
        _numbers(saved["colours"], "colours", (2, 4)),
    )
    return Outline(saved["kind"], vertices, float(_numbers(saved["width"], "width", ())), colours)
