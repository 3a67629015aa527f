"""Labels, scribbles and truths stay on their image when it is rescaled or moved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, Signal

from mfseg.widget.layers import world
from mfseg.widget.layers.planes import Plane
from mfseg.widget.layers.roles import OVER, move_to, role


def set_pixel_size(layers: Sequence[Any], plane: Plane, size: Sequence[float] | None, unit: str) -> None:
    """Of the plane's layer and its fellow channels. None goes back to pixels."""
    axes, steps = plane.spanned[-len(size or (0, 0)) :], world.layer_geometry(plane.layer, plane.full_shape).axes
    scale, units = np.array(plane.layer.scale, float), list(map(str, plane.layer.units))
    for axis, side in zip(axes, size or (None, None), strict=True):
        scale[axis] = scale[axis] * side / abs(steps[axis].step) if side else 1.0
        units[axis] = unit if side else "pixel"
    for layer in layers:
        move_to(layer, {"scale": scale, "units": tuple(units)})


class Following(QObject):
    moved = Signal(object)  # an image, once its layers have followed

    def __init__(self, parent: Any, viewer: Any, chosen_for: Callable[[Any], list[Any]]) -> None:
        """`chosen_for` gives the user's own layers that belong to an image."""
        super().__init__(parent)
        self._viewer, self._chosen_for = viewer, chosen_for
        self._placements: dict[Any, dict[str, Any]] = {}  # by unique_id
        viewer.layers.events.inserted.connect(self._on_insert)
        for layer in viewer.layers:
            self._watch(layer)

    def _on_insert(self, event: Any) -> None:
        self._watch(event.value)

    def _watch(self, layer: Any) -> None:
        if isinstance(layer, Image) and not role(layer):
            self._placements[layer.unique_id] = world.placement(layer)
            for name in ("scale", "translate", "rotate", "shear", "affine", "units"):
                getattr(layer.events, name).connect(self._follow)

    def _follow(self, event: Any) -> None:
        image = event.source
        before, after = self._placements[image.unique_id], world.placement(image)
        self._placements[image.unique_id], chosen = after, self._chosen_for(image)
        for layer in self._viewer.layers:
            belongs = layer.metadata.get(OVER) == str(image.unique_id) or layer in chosen
            if belongs and layer.ndim == image.ndim == len(before["scale"]):
                there = np.allclose(world.own_matrix(layer), world.own_matrix(image), rtol=1e-9, atol=0)
                move_to(layer, after if there else world.carried(world.placement(layer), before, after))
        self.moved.emit(image)
