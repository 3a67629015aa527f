"""What the plugin made a layer for, and which image it belongs to. Both are kept in the layer's metadata."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Labels

from mfseg.sampling.legend import Legend
from mfseg.widget.layers.colours import label_style
from mfseg.widget.layers.planes import Plane

OVER = "mfseg_over"  # holds the unique_id of the image
SAVED = "saved labels"  # the role of labels that were opened from a file, or that the user has kept
_FULL_STACK_PIXELS = 2**30


def role(layer: Any) -> str | None:
    """Return "truth", "scribbles", "labels", "uncertainty" and so on, or None for a layer that is not ours."""
    return None if layer is None else layer.metadata.get("mfseg", {}).get("role")


def is_image(layer: Any) -> bool:
    return isinstance(layer, Image) and not role(layer)


def is_over(layer: Any, image: Any) -> bool:
    return bool(layer.metadata.get(OVER) == str(image.unique_id))


def make_metadata(purpose: str, image: Any, **record: Any) -> dict[str, Any]:
    return {"mfseg": {**record, "role": purpose}, OVER: str(image.unique_id)}


def brush_size(shape: tuple[int, ...]) -> int:
    return max(min(shape[-2:]) // 32, 3)


def make_drawing_layer(plane: Plane, purpose: str, legend: Legend, values: Any = None) -> Labels:
    """Return a Labels layer on the image's grid. `values` are of all its planes; without them it is empty."""
    is_whole = values is not None or bool(np.prod(plane.full_shape, dtype=float) <= _FULL_STACK_PIXELS)
    if values is not None:
        data = plane.embed(values)
    else:
        data = np.zeros(plane.full_shape, np.uint8) if is_whole else plane.embed(np.zeros(plane.shape, np.uint8))
    layer = Labels(
        data,
        name=f"{plane.layer.name} {purpose}",
        opacity=0.8,
        metadata=make_metadata(purpose, plane.layer),
        **label_style(legend, data.ndim),
        **plane.placement(is_whole),
    )
    layer.brush_size = brush_size(plane.shape)
    return layer


def insert_quietly(layers: Any, position: int, layer: Any) -> None:
    """Add a layer, and leave the active one as it is, so that the brush stays in the user's hand."""
    active = layers.selection.active
    if active is None:
        layers.insert(position, layer)
        return
    with layers.selection.events.blocker_all():
        layers.insert(position, layer)
        layers.selection.active = active


def move_to(layer: Any, placement: dict[str, Any]) -> None:
    """Set only what differs, since napari redraws for each."""
    for name, value in placement.items():
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        is_same = (
            list(map(str, current)) == list(map(str, value)) if name == "units" else np.array_equal(current, value)
        )
        if not is_same:
            setattr(layer, name, value)
